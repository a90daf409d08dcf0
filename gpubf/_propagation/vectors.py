"""What gives the engine its steering vectors on a device, and such sources of vectors that combine others."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from gpubf._backend import Array, Backend, Unstored


class Vectors(NamedTuple):
    """Steering vectors g (F, M, n), and |g|² as (1, M, n) where it is the same for all lines."""

    g: Array
    power: Array | None = None


class Steering(ABC):
    """The vectors of some lines on a device, divided by their field's `unit` so that they are of order 1."""

    point_bytes: int  # working memory for one point, once for all lines
    can_fuse = False  # it has `unstored`

    def unstored(self, points: slice | Array) -> Unstored:
        """Return the vectors of `tile` as a table of rays, for the fused kernels."""
        raise NotImplementedError

    @abstractmethod
    def each(self, points: Array) -> Array:
        """Return g, (F, M, S), at each line's own points (F, S)."""

    @abstractmethod
    def tile(self, points: slice | Array) -> Vectors:
        """Return all lines for a slice or a device index array of points."""

    @abstractmethod
    def in_turn(self, points: slice) -> Iterator[Vectors]:
        """Yield the same for each of the backend's `line_groups`. Each is valid until the next is asked for."""


class DipoleSteering(Steering):
    """A far field, and a near field that is multiplied by `factors` 1/(ik), (F, 1, 1)."""

    def __init__(self, backend: Backend, far: Steering, near: Steering, factors: Array) -> None:
        self._backend, self._far, self._near, self._factors = backend, far, near, factors
        self.point_bytes = 4 * far.point_bytes  # each part traces from two places

    def each(self, points: Array) -> Array:
        return self._far.each(points) + self._near.each(points) * self._factors

    def tile(self, points: slice | Array) -> Vectors:
        return Vectors(self._far.tile(points).g + self._near.tile(points).g * self._factors)

    def in_turn(self, points: slice) -> Iterator[Vectors]:
        groups = self._backend.line_groups(len(self._factors))
        for lines, far, near in zip(groups, self._far.in_turn(points), self._near.in_turn(points), strict=True):
            yield Vectors(far.g + near.g * self._factors[lines])


class KeptOrders(Steering):
    """A turned ring's vectors. Where `beyond` (F,) is true, a line has only the orders that the ring keeps.

    `fine` gives those lines at A even angles round the ring, and `mixing` (M, A) takes them to the microphones.
    """

    def __init__(
        self,
        backend: Backend,
        plain: Steering,
        fine: Steering,
        *,
        beyond: np.ndarray,
        mixing: np.ndarray,
        dtype: DTypeLike,
    ) -> None:
        self._backend, self._plain, self._fine, self._beyond = backend, plain, fine, beyond
        self._rows = backend.upload(np.flatnonzero(beyond))
        self._mixing = backend.upload(mixing[None], dtype)
        self.point_bytes = plain.point_bytes + 2 * fine.point_bytes  # with its vectors

    def _mixed(self, g: Array) -> Array:
        return (self._mixing @ g.view(self._mixing.dtype)).view(g.dtype)

    def each(self, points: Array) -> Array:
        g = self._plain.each(points)
        g[self._rows] = self._mixed(self._fine.each(points[self._rows]))
        return g

    def tile(self, points: slice | Array) -> Vectors:
        g = self._plain.tile(points).g
        g[self._rows] = self._mixed(self._fine.tile(points).g)
        return Vectors(g)

    def in_turn(self, points: slice) -> Iterator[Vectors]:
        if self._backend.queued:
            yield self.tile(points)
            return
        fine = self._fine.in_turn(points)
        for is_beyond, plain in zip(self._beyond, self._plain.in_turn(points), strict=True):
            yield Vectors(self._mixed(next(fine).g) if is_beyond else plain.g)
