"""The virtual rotating array: a ring's signals, turned with the shaft order by order.

With the orders P_n that fit the samples p_m at the angles θ_m, the turned ring hears

    p'_m = p_m + Σ_n P_n exp(inθ_m) (exp(inφ) − 1).

What no order holds stays as it is. So an even ring's own noise stays white, and its CSM keeps its full rank.
"""

from dataclasses import dataclass

import numpy as np

from gpubf._backend import Array, Backend, complex_of, over_tiles
from gpubf._errors import InputError
from gpubf._geometry.grid import place_text
from gpubf._geometry.motion import Shaft, Spin
from gpubf._motion.task import phasors

_ROUND = 0.01  # of the radius: how far a microphone may lie from the circle
_MOST_CONDITION = 10  # of the fit. One dead channel of 64 gives 8 with all orders
_LEAST_ORDERS = 2
_SAMPLE_BYTES = 64  # for each sample that is turned: its orders and their phasors, with their temporaries
_ANY_ARRAY = "For any other array, use beamform_moving (--method beamform-moving)."


@dataclass(frozen=True, eq=False)
class Ring:
    """Microphones at `angles` (M,) on a circle round a shaft. They lay `wobble` from it, as an rms in metres."""

    radius: float
    height: float
    angles: np.ndarray
    wobble: float
    orders: int  # the highest that they can tell from the others

    @classmethod
    def of(cls, mics: np.ndarray, numbers: np.ndarray, shaft: Shaft) -> "Ring":
        """Return the ring of the microphones (M, 3), which have these channels' numbers, or refuse them."""
        radii, angles, heights = shaft.cylindrical(mics)
        radius, height = float(np.median(radii)), float(np.median(heights))
        off = np.hypot(radii - radius, heights - height)
        if not off.max() < _ROUND * radius:
            raise InputError(
                f"The array is no ring round the shaft, which runs along {shaft.axis} through "
                f"{place_text(np.array(shaft.about))}: channel {numbers[off.argmax()]} lies {1000 * off.max():.0f} mm "
                f"off the circle of {radius:.3g} m. For a ring, check axis and about, or exclude what is not on it. "
                + _ANY_ARRAY
            )
        for orders in range((len(mics) - 1) // 2, _LEAST_ORDERS - 1, -1):
            if np.linalg.cond(_modes(angles, orders)) <= _MOST_CONDITION:
                return cls(radius, height, angles, wobble=float(np.sqrt(np.mean(off**2))), orders=orders)
        raise InputError(f"These {len(mics)} microphones are too few for a ring, or leave too wide a gap. {_ANY_ARRAY}")


def _modes(angles: np.ndarray, orders: int) -> np.ndarray:
    """Return exp(inθ), (M, 2K + 1), for n from −K to K."""
    return np.exp(1j * np.outer(angles, np.arange(-orders, orders + 1)))


@dataclass(frozen=True, eq=False)
class RingTurning:
    """Turns by φ(t − lag) + Ω·lag, since what arrives now was sent a travel time `lag` ago. Ω is the mean `speed`.

    `analysis` (M, 2K) gives the real and imaginary parts of P_1 … P_K from stored samples, and `synthesis` undoes that.
    """

    spin: Spin
    speed: float
    lag: float
    analysis: np.ndarray
    synthesis: np.ndarray

    @classmethod
    def of(cls, ring: Ring, gains: np.ndarray, spin: Spin, *, speed: float, lag: float) -> "RingTurning":
        modes = _modes(ring.angles, ring.orders)
        positive = slice(ring.orders + 1, None)
        analysis = np.ascontiguousarray(np.linalg.pinv(modes)[positive].T * gains[:, None]).view(float)
        synthesis = np.ascontiguousarray(2 * modes[:, positive].conj() / gains[:, None]).view(float).T
        return cls(spin, speed, lag, analysis, synthesis)

    def __call__(self, backend: Backend, samples: Array, times: np.ndarray) -> Array:
        """Return samples (T, M) that were taken at `times` (T,), as the turning ring hears them."""
        xp, dtype = backend.xp, samples.dtype
        orders = len(self.synthesis) // 2
        analysis, synthesis = (backend.upload(each[None], dtype) for each in (self.analysis, self.synthesis))
        angles = backend.upload((self.spin._angle(times - self.lag) + self.speed * self.lag)[None, :, None])
        per_radian = backend.upload(np.arange(1, orders + 1) / (-2 * np.pi))
        phasor = phasors(backend, dtype)
        result = xp.empty(samples.shape, dtype)

        def work(rows: slice) -> None:
            change = phasor(angles[:, rows] * per_radian) - 1
            change *= (samples[None, rows] @ analysis).view(complex_of(dtype))
            result[rows] = samples[rows] + (change.view(dtype) @ synthesis)[0]

        over_tiles(backend, len(times), backend.tile_width(_SAMPLE_BYTES * samples.shape[1], 1), work)
        return result
