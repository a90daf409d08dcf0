"""How a body moves: round a shaft, or along a path. Times are seconds from a file's first sample."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gpubf._types import Vector

RAD_S_PER_RPM = math.pi / 30
_LOOKS_PER_TURN = 2  # at the speed. More would see the jitter of the pulses
_LEAST_LOOKS = 8


@dataclass(frozen=True, eq=False)
class Shaft:
    """The unit vector `axis` through the point `about`, in metres. Angles count anticlockwise about it."""

    axis: Vector
    about: Vector

    @cached_property
    def _basis(self) -> np.ndarray:
        axis = np.array(self.axis)
        first = np.eye(3)[np.abs(axis).argmin()]
        first = first - (first @ axis) * axis
        first /= np.linalg.norm(first)
        return np.array([first, np.cross(axis, first), axis])

    def to_frame(self, positions: np.ndarray) -> np.ndarray:
        """Return positions (..., 3) in coordinates whose z axis is the shaft."""
        return (positions - self.about) @ self._basis.T

    def cylindrical(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the radii, angles and heights (...) of positions (..., 3)."""
        x, y, height = np.moveaxis(self.to_frame(positions), -1, 0)
        return np.hypot(x, y), np.arctan2(y, x), height

    def cartesian(self, radius: Any, angle: Any, height: Any) -> np.ndarray:
        """Undo `cylindrical`. The three arguments are broadcast."""
        local = np.broadcast_arrays(radius * np.cos(angle), radius * np.sin(angle), height)
        return np.stack(local, axis=-1) @ self._basis + self.about


class Motion(ABC):
    """The motion of a rigid body."""

    @property
    @abstractmethod
    def _known(self) -> tuple[float, float]:
        """From when to when the motion is known. Beyond that it goes on at its last speed."""

    @property
    @abstractmethod
    def _is_still(self) -> bool:
        """The body never moves."""

    @abstractmethod
    def _places(self, points: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Return where the body's points (n, 3) are at some times (T,), as (T, n, 3) in metres."""

    @abstractmethod
    def _turn_rate(self) -> float:
        """Return how fast its points change their direction at most, in rad/s."""


def _continued(spline: Any, times: np.ndarray) -> np.ndarray:
    """Return a spline's values, and beyond its ends those of its tangents there."""
    inside = np.clip(times, spline.x[0], spline.x[-1])
    return spline(inside) + (spline(inside, 1).T * (times - inside)).T


@dataclass(frozen=True, eq=False)
class Spin(Motion):
    """A rotation at the mean speed `rpm`. It has turned by one more step of `_per_turn` at each of the `_pulses`."""

    rpm: float
    axis: Vector
    about: Vector
    _pulses: np.ndarray | None = None
    _per_turn: float = 1

    @cached_property
    def _shaft(self) -> Shaft:
        return Shaft(self.axis, self.about)

    @cached_property
    def _spline(self) -> Any:
        from scipy.interpolate import CubicSpline

        assert self._pulses is not None
        step = math.copysign(2 * math.pi / self._per_turn, self.rpm)
        return CubicSpline(self._pulses, step * np.arange(len(self._pulses)))

    @property
    def _known(self) -> tuple[float, float]:
        return (-math.inf, math.inf) if self._pulses is None else (float(self._pulses[0]), float(self._pulses[-1]))

    @property
    def _is_still(self) -> bool:
        return self.rpm == 0

    def _angle(self, times: np.ndarray) -> np.ndarray:
        """Return φ (T,) in radians. It is 0 at the first sample, or at the first pulse."""
        return self.rpm * RAD_S_PER_RPM * times if self._pulses is None else _continued(self._spline, times)

    def _sped_up(self, factor: float) -> "Spin":
        """Return the rotation at a multiple of the speed."""
        if factor == 0:
            return Spin(0, self.axis, self.about)
        return Spin(self.rpm * factor, self.axis, self.about, self._pulses, self._per_turn / abs(factor))

    def _speed_between(self, start: float, stop: float) -> tuple[float, float]:
        """Return the mean speed over some time, and its standard deviation, in rad/s."""
        if self._pulses is None:
            return self.rpm * RAD_S_PER_RPM, 0.0
        looks = max(_LEAST_LOOKS, round(_LOOKS_PER_TURN * abs(self.rpm) / 60 * (stop - start)))
        times, step = np.linspace(start, stop, looks + 1, retstep=True)
        speeds = np.diff(self._angle(times)) / step
        return float(speeds.mean()), float(speeds.std())

    def _places(self, points: np.ndarray, times: np.ndarray) -> np.ndarray:
        radius, angle, height = self._shaft.cylindrical(points)
        return self._shaft.cartesian(radius, angle + self._angle(times)[:, None], height)

    def _turn_rate(self) -> float:
        if self._pulses is None:
            return abs(self.rpm) * RAD_S_PER_RPM
        return 2 * math.pi / self._per_turn / float(np.diff(self._pulses).min())


@dataclass(frozen=True, eq=False)
class Track(Motion):
    """A body that keeps its heading, on the cubic spline through `positions` (K, 3) in metres at `times` (K,)."""

    times: np.ndarray
    positions: np.ndarray

    @cached_property
    def _spline(self) -> Any:
        from scipy.interpolate import CubicSpline

        return CubicSpline(self.times, self.positions)

    @property
    def _known(self) -> tuple[float, float]:
        return float(self.times[0]), float(self.times[-1])

    @property
    def _is_still(self) -> bool:
        return not np.ptp(self.positions, axis=0).any()

    def _places(self, points: np.ndarray, times: np.ndarray) -> np.ndarray:
        return _continued(self._spline, times)[:, None] + points

    def _velocities(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the times (T,) of the rows and of their middles, and the velocities (T, 3) there in m/s."""
        times = np.sort(np.concatenate([self.times, (self.times[1:] + self.times[:-1]) / 2]))
        return times, self._spline(times, 1)

    def _turn_rate(self) -> float:
        times, velocities = self._velocities()
        fastest = np.linalg.norm(velocities, axis=1).max()
        return float(np.linalg.norm(self._spline(times, 2), axis=1).max() / fastest) if fastest else 0.0


def motion_record(motion: Motion) -> dict[str, Any]:
    """Return a motion as plain values."""
    if isinstance(motion, Track):
        return {"times": motion.times, "positions": motion.positions}
    assert isinstance(motion, Spin)
    pulses = {} if motion._pulses is None else {"pulses": motion._pulses, "pulses_per_turn": motion._per_turn}
    return {"rpm": motion.rpm, "axis": motion.axis, "about": motion.about, **pulses}


def motion_from(record: dict[str, Any]) -> Motion:
    """Return the motion of `motion_record`."""
    if "times" in record:
        return Track(record["times"], record["positions"])
    return Spin(record["rpm"], record["axis"], record["about"], record.get("pulses"), record.get("pulses_per_turn", 1))
