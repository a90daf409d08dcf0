"""The medium in which a rotor stands still: rays to a ring of microphones that turns with it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpubf._backend import Array, Backend
from gpubf._errors import InputError
from gpubf._geometry.grid import place_text
from gpubf._geometry.motion import RAD_S_PER_RPM, Shaft
from gpubf._propagation.tracer import Tracer
from gpubf._types import Vector

_ANGLES_PER_ORDER = 8  # so that no order folds onto the turned ones up to seven times the limit on frequency


@dataclass(frozen=True)
class TurningFrame:
    """A shaft and its mean speed. The rest tells how a ring was turned, and so what levels can lose.

    orders: the highest circumferential order that was turned.  lag: the travel time that was allowed for, in seconds.
    scatter: the speed's standard deviation in rpm.  wobble: the microphones' rms distance from their circle in metres.
    """

    rpm: float
    axis: Vector
    about: Vector
    orders: int | None = None
    lag: float = 0.0
    scatter: float = 0.0
    wobble: float = 0.0

    @property
    def shaft(self) -> Shaft:
        return Shaft(self.axis, self.about)


def orders_for(x: Any) -> Any:
    """Return the orders that hold a wave round a circle to 1e-3, if its phase changes by up to x in a radian."""
    return x + 2 * x ** (1 / 3) + 2


def loses_orders(
    frame: TurningFrame, mics: np.ndarray, points: np.ndarray, frequencies: np.ndarray, c: float
) -> np.ndarray:
    """Return booleans (F,): where the field of some point (N, 3) may have more orders than were turned."""
    b, _, high = frame.shaft.cylindrical(mics[0])
    rho, _, low = frame.shaft.cylindrical(points)
    s = (np.hypot(high - low, b + rho) - np.hypot(high - low, b - rho)).max() / 2  # the most of bρ sin ψ / R
    slowest = max(c - abs(frame.rpm) * RAD_S_PER_RPM * s, 1e-3 * c)
    return orders_for(2 * np.pi * frequencies * s / slowest) > frame.orders


def fine_ring(frame: TurningFrame, mics: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return A even places (A, 3) round a ring, and what takes their turned orders to its microphones (M, A)."""
    assert frame.orders is not None
    radii, angles, heights = frame.shaft.cylindrical(mics)
    fine = np.linspace(0, 2 * np.pi, _ANGLES_PER_ORDER * (frame.orders + 1), endpoint=False)
    kept = np.arange(-frame.orders, frame.orders + 1)
    mixing = (np.exp(1j * np.outer(angles, kept)) @ np.exp(-1j * np.outer(kept, fine))).real / len(fine)
    return frame.shaft.cartesian(radii.mean(), fine, heights.mean()), mixing


def refuse_supersonic_rotor(shaft: Shaft, speed: float, points: np.ndarray, c: float, mach: Vector) -> None:
    """Refuse points (n, 3) that go faster than sound through the air, at a speed in rad/s."""
    radii = shaft.cylindrical(points)[0]
    flow = shaft.to_frame(np.add(shaft.about, mach))
    room = np.sqrt(1 - flow[2] ** 2) - np.hypot(flow[0], flow[1])  # the most that Ωρ/c may be
    if abs(speed) * radii.max() >= room * c:
        raise InputError(
            f"At {abs(speed) / RAD_S_PER_RPM:.0f} rpm the point {place_text(points[radii.argmax()])}, "
            f"{radii.max():.3g} m from the shaft, goes faster than sound. Keep the points within "
            f"{room * c / abs(speed):.3g} m of the shaft, or check the speed and the shaft's place."
        )


class RotatingFlow(Tracer):
    """The shaft is the z axis. It turns at Ω, in a flow along it at the Mach number m.

    A point lies at the radius ρ and the angle α, and a microphone at b and θ, higher by h. Newton's method solves

        ψ = θ − α + Ωτ,      R = sqrt(h² + β²(b² + ρ² − 2bρ cos ψ)),      cτ = (R − h m)/β².

    Its slope is the Doppler factor D = 1 − Ω bρ sin ψ / (cR), and ℓ = RD.
    """

    searches = True
    search_bytes = 128  # on the CPU, sixteen arrays in double

    def __init__(self, frame: TurningFrame, c: float, mach: Vector) -> None:
        self._shaft = frame.shaft
        self._speed = frame.rpm * RAD_S_PER_RPM
        self._c, self._mach = c, mach

    def to_frame(self, positions: np.ndarray) -> np.ndarray:
        return self._shaft.to_frame(positions)

    def farthest(self, mics: np.ndarray, points: np.ndarray) -> float:
        b, _, high = self._shaft.cylindrical(mics)
        rho, _, low = self._shaft.cylindrical(points)
        return float(np.hypot(b.max() + rho.max(), max(high.max() - low.min(), low.max() - high.min())))

    def check(self, mics: np.ndarray, points: np.ndarray) -> None:
        refuse_supersonic_rotor(self._shaft, self._speed, points, self._c, self._mach)

    def trace(self, backend: Backend, mics: Array, points: Array) -> tuple[Array, Array]:
        return backend.rotating_rays(mics, points, self._speed / self._c, float(np.dot(self._mach, self._shaft.axis)))
