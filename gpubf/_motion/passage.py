"""What an array hears of points that move. All is taken at the time of emission, so no root is searched for."""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpubf._backend import Array, Backend, over_tiles
from gpubf._backend.cpu import NumpyBackend
from gpubf._geometry.motion import Motion
from gpubf._propagation.medium import Medium
from gpubf._propagation.tracer import Tracer

_INSTANT = 1e-6  # seconds to each side, for the Doppler factor
_DIRECTIONS = np.array([each for each in itertools.product((-1, 0, 1), repeat=3) if np.abs(each).sum() in (1, 3)])
_HEARD_BYTES = 96  # for one microphone, point and time, with the temporaries


class Heard(NamedTuple):
    """Of n points at T times, as (T, n, M) in double: a source q gives the pressure p(t + delay) = amplitude · q(t).

    `delay` is in seconds, and `doppler` is D = d(t + delay)/dt: a frequency f arrives as f/D. `amplitude` is 1/(4πℓD).
    """

    delay: Array
    doppler: Array
    amplitude: Array

    def weights(self) -> Array:
        """Return u = a / Σ_m a², with which Σ_m u_m p_m estimates q."""
        return self.amplitude / (self.amplitude * self.amplitude).sum(axis=-1, keepdims=True)


@dataclass(frozen=True, eq=False)
class Passage:
    """A body's `motion` past the microphones (M, 3), through a medium that has one ray for each."""

    mics: np.ndarray
    motion: Motion
    medium: Medium

    @cached_property
    def tracer(self) -> Tracer:
        return self.medium._tracer(self.mics)

    @property
    def ray_bytes(self) -> int:
        """The working memory of `heard` for one point and time."""
        return len(self.mics) * (_HEARD_BYTES + self.tracer.search_bytes)

    def heard(self, backend: Backend, points: np.ndarray, times: np.ndarray) -> Heard:
        """Return what arrives of the sound that the body's points (n, 3) send at some times (T,)."""
        xp, tracer, c = backend.xp, self.tracer, self.medium.c
        mics = backend.upload(tracer.to_frame(self.mics))

        def traced(shift: float) -> tuple[Array, Array]:
            places = self.motion._places(points, times + shift).reshape(-1, 3)
            return tracer.trace(backend, mics, backend.upload(tracer.origins(places)))

        def by_point(values: Array) -> Array:
            return xp.ascontiguousarray(values.reshape(-1, len(times), len(points)).transpose(1, 2, 0))

        before, spreading = traced(-_INSTANT)
        after, later_spreading = traced(_INSTANT)
        doppler = 1 + (after - before) * (0.5 / (_INSTANT * c))
        spreading = (spreading + later_spreading) * (2 * math.pi)  # 4πℓ, of their mean
        if tracer.searches:  # a ray that does not exist has a path that means nothing
            doppler = xp.where(spreading == np.inf, 1.0, doppler)
        return Heard(
            delay=by_point((before + after) * (0.5 / c)),
            doppler=by_point(doppler),
            amplitude=by_point(1 / (spreading * doppler)),
        )

    def on_host(self, points: np.ndarray, times: np.ndarray) -> Heard:
        """Return the same from the CPU, for a few points."""
        return self.heard(NumpyBackend(threads=1), points, times)

    def arrivals(self, backend: Backend, points: np.ndarray, time: float) -> tuple[float, float]:
        """Return when the first and the last microphone hear what any of the points (N, 3) sends at one time."""

        def work(span: slice) -> Array:
            delay = self.heard(backend, points[span], np.array([time])).delay
            return backend.xp.stack([delay.min(), delay.max()])

        found = over_tiles(backend, len(points), backend.tile_width(self.ray_bytes, 1), work)
        delays = backend.download(backend.xp.stack(found))
        return time + float(delays.min()), time + float(delays.max())


def outermost(points: np.ndarray) -> np.ndarray:
    """Return up to 14 of the points (n, 3): those farthest along the axes and the diagonals."""
    return points[np.unique((points @ _DIRECTIONS.T).argmax(axis=0))]


def moments(start: float, stop: float, count: int) -> np.ndarray:
    """Return rising times that fill a span evenly, and yet keep step with no rotation."""
    golden = (math.sqrt(5) - 1) / 2
    return start + (stop - start) * (np.arange(count) + (0.5 + golden * np.arange(count) ** 2) % 1) / count
