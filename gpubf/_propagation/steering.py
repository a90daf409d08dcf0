"""Steering vectors, tile by tile: from a medium, or from the user."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpubf._backend import Array, Backend, Waves, complex_of, over_tiles
from gpubf._backend.cpu import NumpyBackend
from gpubf._propagation.flow import uniform_flow
from gpubf._propagation.medium import Medium
from gpubf._propagation.shear import layer_frame, shear_layer

# g (F, M, n), and |g|² as (1, M, n) where it is the same for all lines
Vectors = tuple[Array, Array | None]


class Steering(ABC):
    """The vectors of some lines on a device, divided by their field's `unit` so that they are of order 1."""

    point_bytes: int  # working memory for one point, once for all lines

    @abstractmethod
    def tile(self, points: Any) -> Vectors:
        """Return all lines for a slice or a device index array of points."""

    def in_turn(self, points: slice) -> Iterator[tuple[slice, Vectors]]:
        """Yield the same, as many lines at a time as suits the backend."""
        vectors = self.tile(points)
        yield slice(0, vectors[0].shape[0]), vectors


@dataclass(frozen=True, eq=False)
class ModelField:
    """Monopoles at `points` (N, 3), heard at `mics` (M, 3) through a medium at `frequencies` (F,)."""

    mics: np.ndarray
    points: np.ndarray
    frequencies: np.ndarray
    medium: Medium
    distance: float  # a typical one, in metres

    @classmethod
    def of(cls, mics: np.ndarray, points: np.ndarray, frequencies: np.ndarray, medium: Medium) -> "ModelField":
        distance = float(np.linalg.norm(mics - points[len(points) // 2], axis=1).mean())
        return cls(mics, points, frequencies, medium, distance)

    @property
    def unit(self) -> float:
        return 1 / (4 * math.pi * self.distance)

    def __len__(self) -> int:
        return len(self.points)

    def at(self, points: np.ndarray) -> "ModelField":
        """Return the field of other points, in the same unit."""
        return replace(self, points=points)

    def by_line(self, points: np.ndarray) -> "GivenField":
        """Return the field of a few points (F, S, 3) that differ from line to line. It is traced on the host."""
        host = NumpyBackend(threads=1)
        fields = (self.at(own).bind(host, np.array([line]), np.float64) for line, own in enumerate(points))
        return GivenField(np.array([field.tile(slice(None))[0][0].T for field in fields]) * self.unit, self.unit)

    def bind(self, backend: Backend, lines: np.ndarray, dtype: Any) -> Steering:
        return _ModelSteering(self, backend, lines, dtype)


class _ModelSteering(Steering):
    def __init__(self, field: ModelField, backend: Backend, lines: np.ndarray, dtype: Any) -> None:
        self._backend, self._dtype, self._distance = backend, dtype, field.distance
        medium, mics, points = field.medium, field.mics, field.points
        self._mach, self._refracted = medium.mach, medium.shear_layer is not None and any(medium.mach)
        if medium.shear_layer is not None and self._refracted:
            frame = layer_frame(medium.shear_layer, np.array(medium.mach), mics)
            mics, points = ((where - medium.shear_layer.point) @ frame.T for where in (mics, points))
        self._mics, self._points = backend.upload(mics), backend.upload(points)
        frequencies = field.frequencies[lines]
        decay = medium.absorption(frequencies) * (math.log(10) / 20)
        self._waves = Waves(backend.upload(frequencies / medium.c), backend.upload(decay, dtype), not decay.any())
        self.point_bytes = len(mics) * 32
        self._traced: Array = None
        if self._refracted and 16 * len(mics) * len(points) <= backend.memory / 8:
            self._traced = self._trace(self._points)  # dear enough to keep between passes

    def _trace(self, points: Array) -> Array:
        backend, count = self._backend, self._mics.shape[0]
        rays = backend.xp.empty((2, count, points.shape[0]))

        def work(span: slice) -> None:
            rays[0, :, span], rays[1, :, span] = shear_layer(backend, self._mics, points[span], math.hypot(*self._mach))

        over_tiles(backend, points.shape[0], backend.tile_width(count * 320, 1), work)
        return rays

    def _rays(self, points: Any) -> tuple[Array, Array, Array | None]:
        if not self._refracted:
            path, spreading = uniform_flow(self._backend, self._mics, self._points[points], self._mach)
        else:
            rays = self._trace(self._points[points]) if self._traced is None else self._traced[:, :, points]
            path, spreading = (self._backend.xp.ascontiguousarray(rays[part]) for part in (0, 1))
        amplitude = (self._distance / spreading).astype(self._dtype, copy=False)
        return path, amplitude, (amplitude * amplitude)[None] if self._waves.lossless else None

    def tile(self, points: Any) -> Vectors:
        path, amplitude, power = self._rays(points)
        return self._backend.steer(path, amplitude, self._waves), power

    def in_turn(self, points: slice) -> Iterator[tuple[slice, Vectors]]:
        path, amplitude, power = self._rays(points)
        for lines, g in self._backend.steer_in_turn(path, amplitude, self._waves):
            yield lines, (g, power)


@dataclass(frozen=True, eq=False)
class GivenField:
    """A user's steering vectors, (F, N, M) or (1, N, M) for all lines."""

    vectors: np.ndarray
    unit: float

    @classmethod
    def of(cls, vectors: np.ndarray) -> "GivenField":
        return cls(vectors, float(np.abs(vectors[0]).max()))

    def __len__(self) -> int:
        return self.vectors.shape[1]

    def bind(self, backend: Backend, lines: np.ndarray, dtype: Any) -> Steering:
        return _GivenSteering(self, backend, lines, dtype)


class _GivenSteering(Steering):
    point_bytes = 0

    def __init__(self, field: GivenField, backend: Backend, lines: np.ndarray, dtype: Any) -> None:
        self._field, self._backend, self._dtype = field, backend, complex_of(dtype)
        self._rows = lines if len(field.vectors) > 1 else np.zeros_like(lines)
        fits = len(lines) * field.vectors[0].size * self._dtype.itemsize <= backend.memory / 4
        self._resident = self._upload(self._rows, slice(None)) if fits and backend.queued else None

    def _upload(self, rows: np.ndarray, points: Any) -> Array:
        chosen = np.stack([self._field.vectors[row, points].T for row in rows])
        return self._backend.upload(chosen / self._field.unit, self._dtype)

    def tile(self, points: Any) -> Vectors:
        if self._resident is not None:
            return self._backend.xp.ascontiguousarray(self._resident[:, :, points]), None
        return self._upload(self._rows, points if isinstance(points, slice) else self._backend.download(points)), None

    def in_turn(self, points: slice) -> Iterator[tuple[slice, Vectors]]:
        if self._backend.queued:
            yield from super().in_turn(points)
        else:
            for line in range(len(self._rows)):
                yield slice(line, line + 1), (self._upload(self._rows[line : line + 1], points), None)


Field = ModelField | GivenField
