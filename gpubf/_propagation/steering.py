"""Steering vectors, tile by tile: from a medium's rays, or from the user.

A field describes the points on the host. Bound to some lines on a device, it is a `Steering`.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike

from gpubf._backend import Array, Backend, Rays, Unstored, Waves, complex_of, over_tiles
from gpubf._backend.cpu import NumpyBackend
from gpubf._propagation.dipole import DipolePart
from gpubf._propagation.medium import Medium
from gpubf._propagation.memo import Memo
from gpubf._propagation.rotating import fine_ring, loses_orders
from gpubf._propagation.tracer import Tracer
from gpubf._propagation.vectors import DipoleSteering, KeptOrders, Steering, Vectors
from gpubf._types import Vector

_RAY_BYTES = 16  # a path and a spreading length, in double
NEPERS_PER_DB = math.log(10) / 20


@dataclass(frozen=True, eq=False)
class ModelField:
    """Sources at `points` (N, 3), heard at `mics` (M, 3) through a medium at `frequencies` (F,).

    They are monopoles, unless `dipole` is their axis.
    """

    mics: np.ndarray
    points: np.ndarray
    frequencies: np.ndarray
    medium: Medium
    distance: float  # a typical one, in metres
    dipole: Vector | None = None

    @classmethod
    def of(
        cls, mics: np.ndarray, points: np.ndarray, frequencies: np.ndarray, medium: Medium, dipole: Vector | None = None
    ) -> "ModelField":
        distance = float(np.linalg.norm(mics - points[len(points) // 2], axis=1).mean())
        return cls(mics, points, frequencies, medium, distance, dipole)

    @property
    def unit(self) -> float:
        """A typical |g|, in 1/m."""
        return 1 / (4 * math.pi * self.distance)

    @cached_property
    def tracer(self) -> Tracer:
        return self.medium._tracer(self.mics)

    @property
    def can_vanish(self) -> bool:
        """Some point may go unheard: its rays are not found, cancel, or die away."""
        return self.tracer.searches or not self.same_power

    @cached_property
    def _loses_orders(self) -> np.ndarray:
        """(F,) booleans: the lines in which some point's field has orders that a turned ring does not keep."""
        if (frame := self.medium.rotation) is None or frame.orders is None or frame.rpm == 0:
            return np.zeros(len(self.frequencies), bool)
        return loses_orders(frame, self.mics, self.points, self.frequencies, self.medium.c)

    @property
    def same_power(self) -> bool:
        """All lines share |g|². Absorption, a near field and rays that interfere make it depend on frequency."""
        is_plain = self.tracer.rays == 1 and self.medium.humidity is None and self.dipole is None
        return is_plain and not self._loses_orders.any()

    @cached_property
    def longest(self) -> float:
        """A bound on cτ of a direct ray in metres: the farthest way, against the flow."""
        return float(self.tracer.farthest(self.mics, self.points) / (1 - np.linalg.norm(self.medium.mach)))

    def __len__(self) -> int:
        return len(self.points)

    def at(self, points: np.ndarray) -> "ModelField":
        """Return the field of other points, in the same unit."""
        return replace(self, points=points)

    def heard_by(self, channels: np.ndarray) -> "ModelField":
        """Return the field at some of the microphones, in the same unit."""
        return replace(self, mics=self.mics[channels])

    def on_host(self, lines: np.ndarray, points: slice | np.ndarray = slice(None)) -> np.ndarray:
        """Return g / unit of some lines and points, (F, N, M) in double."""
        return self.bind(NumpyBackend(threads=1), lines, np.float64).tile(points).g.swapaxes(1, 2)

    def travel_times(self) -> np.ndarray:
        """Return those of each point's first ray to each microphone, (N, M) in seconds."""
        path, _ = self.tracer.on_host(self.mics, self.points)
        return path[0].T / self.medium.c

    def by_line(self, points: np.ndarray) -> "GivenField":
        """Return the field of a few points (F, S, 3) that differ from line to line."""
        vectors = [self.at(own).on_host(np.array([line]))[0] for line, own in enumerate(points)]
        return GivenField(np.array(vectors) * self.unit, self.unit)

    def bind(self, backend: Backend, lines: np.ndarray, dtype: DTypeLike, memo: Memo | None = None) -> Steering:
        plain = self._whole_field(backend, lines, dtype, memo)
        beyond = self._loses_orders[lines]
        if self.medium.rotation is None or not beyond.any():
            return plain
        places, mixing = fine_ring(self.medium.rotation, self.mics)
        fine = replace(self, mics=places)._whole_field(backend, lines[beyond], dtype, memo)
        return KeptOrders(backend, plain, fine, beyond=beyond, mixing=mixing, dtype=dtype)

    def _whole_field(self, backend: Backend, lines: np.ndarray, dtype: DTypeLike, memo: Memo | None) -> Steering:
        def rays_of(tracer: Tracer) -> Steering:
            return _RaySteering(self, tracer, backend, lines, dtype, memo or Memo())

        if self.dipole is None:
            return rays_of(self.tracer)
        far, near = (rays_of(DipolePart(self.tracer, self.dipole, near=is_near)) for is_near in (False, True))
        k = 2 * np.pi * self.frequencies[lines] / self.medium.c
        factors = np.divide(-1j, k, out=np.zeros(len(k), complex), where=k > 0)  # at 0 Hz it would be infinite
        return DipoleSteering(backend, far, near, backend.upload(factors[:, None, None], complex_of(dtype)))


class _RaySteering(Steering):
    """Hands a medium's rays to the backend, which turns them into vectors."""

    def __init__(
        self, field: ModelField, tracer: Tracer, backend: Backend, lines: np.ndarray, dtype: DTypeLike, memo: Memo
    ) -> None:
        self._backend = backend
        self._dtype = np.dtype(dtype)
        self._memo = memo
        self._distance, self._tracer = field.distance, tracer
        self._mics = backend.upload(self._tracer.to_frame(field.mics))
        self._points = backend.upload(self._tracer.origins(field.points))
        frequencies = field.frequencies[lines]
        decay = field.medium.absorption(frequencies) * NEPERS_PER_DB
        cycles = frequencies / field.medium.c
        self._waves = Waves(backend.upload(cycles), backend.upload(decay, dtype), lossless=not decay.any())
        self._same_power = field.same_power
        # A dipole's two parts share one memo, and so do a turned ring's microphones and its even places.
        self._part = (tracer.part, field.mics.tobytes())
        rays = self._tracer.rays * len(field.mics)
        self.point_bytes = 2 * _RAY_BYTES * rays  # with their amplitudes and phases
        direct = self._tracer.rays == 1 and field.dipole is None and np.dtype(dtype) == np.float32 and backend.queued
        self._pack = backend.packing(cycles, decay, field.longest) if direct else None
        self.can_fuse = self._pack is not None
        keep = self._tracer.searches and _RAY_BYTES * rays * len(field) <= backend.budget.aside
        self._kept = memo.get(("search", self._part), lambda: self._search(self._points)) if keep else None

    def _search(self, points: Array) -> tuple[Array, Array]:
        """Trace in tiles of their own, since a search needs far more memory than the rays that it finds."""
        backend, tracer, mics = self._backend, self._tracer, self._mics
        if backend.queued:  # where it searches in registers
            return tracer.trace(backend, mics, points)
        path, spreading = backend.xp.empty((2, tracer.rays, len(mics), len(points)))

        def work(span: slice) -> None:
            path[:, :, span], spreading[:, :, span] = tracer.trace(backend, mics, points[span])

        over_tiles(backend, len(points), backend.tile_width(len(mics) * tracer.search_bytes, 1), work)
        return path, spreading

    def _traced(self, points: slice | Array) -> tuple[Array, Array]:
        if self._kept is not None:
            path, spreading = (self._backend.xp.ascontiguousarray(each[:, :, points]) for each in self._kept)
            return path, spreading
        if self._tracer.searches:
            return self._search(self._points[points])
        return self._tracer.trace(self._backend, self._mics, self._points[points])

    def rays(self, points: slice | Array) -> Rays:
        """Return the rays of some points, with amplitudes in the field's unit."""
        path, spreading = self._traced(points)
        return Rays(path, (self._distance / spreading).astype(self._dtype, copy=False))

    def unstored(self, points: slice | Array) -> Unstored:
        assert self._pack is not None
        return self._pack(*self._traced(points), self._distance)

    def each(self, points: Array) -> Array:
        return self._backend.steer_each(self.rays(points.reshape(-1)), self._waves)

    def _with_power(self, points: slice | Array) -> tuple[Rays, Array | None]:
        """Return the rays, and |g|² if all lines share it."""

        def make() -> tuple[Array, Array, Array | None]:
            rays = self.rays(points)
            power = rays.amplitude * rays.amplitude if self._same_power else None
            return rays.path, rays.amplitude, power

        if isinstance(points, slice):
            key = ("rays", self._part, points.start, points.stop, self._dtype)
            path, amplitude, power = self._memo.get(key, make)
        else:
            path, amplitude, power = make()
        return Rays(path, amplitude), power

    def tile(self, points: slice | Array) -> Vectors:
        rays, power = self._with_power(points)
        return Vectors(self._backend.steer(rays, self._waves), power)

    def in_turn(self, points: slice) -> Iterator[Vectors]:
        rays, power = self._with_power(points)
        for g in self._backend.steer_in_turn(rays, self._waves):
            yield Vectors(g, power)


@dataclass(frozen=True, eq=False)
class GivenField:
    """A user's steering vectors, (F, N, M) or (1, N, M) for all lines. `unit` is a typical |g|."""

    vectors: np.ndarray
    unit: float
    can_vanish = True

    @classmethod
    def of(cls, vectors: np.ndarray) -> "GivenField":
        return cls(vectors, float(np.abs(vectors[0]).max()))

    def __len__(self) -> int:
        return self.vectors.shape[1]

    def rows_of(self, lines: np.ndarray) -> np.ndarray:
        """Return the row of `vectors` that serves each of some lines."""
        return lines if len(self.vectors) > 1 else np.zeros_like(lines)

    def heard_by(self, channels: np.ndarray) -> "GivenField":
        """Return the field at some of the microphones, in the same unit."""
        return replace(self, vectors=self.vectors[:, :, channels])

    def on_host(self, lines: np.ndarray, points: slice | np.ndarray = slice(None)) -> np.ndarray:
        """Return g / unit of some lines and points, (F, N, M)."""
        return self.vectors[self.rows_of(lines)][:, points] / self.unit

    def bind(self, backend: Backend, lines: np.ndarray, dtype: DTypeLike, memo: Memo | None = None) -> Steering:
        return _GivenSteering(self, backend, lines, dtype)


class _GivenSteering(Steering):
    point_bytes = 0

    def __init__(self, field: GivenField, backend: Backend, lines: np.ndarray, dtype: DTypeLike) -> None:
        self._field, self._backend = field, backend
        self._dtype = complex_of(dtype)
        self._rows = field.rows_of(lines)
        fits = len(lines) * field.vectors[0].size * self._dtype.itemsize <= backend.budget.kept
        self._kept = self._upload(self._rows, slice(None)) if fits and backend.queued else None

    def _upload(self, rows: np.ndarray, points: slice | np.ndarray) -> Array:
        chosen = np.stack([self._field.vectors[row, points].T for row in rows])
        return self._backend.upload(chosen / self._field.unit, self._dtype)

    def tile(self, points: slice | Array) -> Vectors:
        if self._kept is not None:
            return Vectors(self._backend.xp.ascontiguousarray(self._kept[:, :, points]))
        on_host = points if isinstance(points, slice) else self._backend.download(points)
        return Vectors(self._upload(self._rows, on_host))

    def each(self, points: Array) -> Array:
        backend = self._backend
        if self._kept is not None:
            chosen = self._kept.swapaxes(1, 2)[backend.xp.arange(len(self._rows))[:, None], points]
            return backend.xp.ascontiguousarray(chosen.swapaxes(1, 2))
        chosen = self._field.vectors[self._rows[:, None], backend.download(points)]
        return backend.upload(chosen.swapaxes(1, 2) / self._field.unit, self._dtype)

    def in_turn(self, points: slice) -> Iterator[Vectors]:
        if self._kept is not None:
            yield self.tile(points)
            return
        for lines in self._backend.line_groups(len(self._rows)):
            yield Vectors(self._upload(self._rows[lines], points))


Field = ModelField | GivenField
