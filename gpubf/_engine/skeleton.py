"""A fine lattice's PSF from a few of its points.

K[n, s] = Re⟨G_s, G_n⟩ is band-limited along each axis. So K ≈ P K_nodes Pᵀ, where the nodes are a sparser lattice, and
P, a Kronecker product over the axes, interpolates from them.
"""

import math
from copy import copy

import numpy as np

from gpubf._backend import Array, over_tiles
from gpubf._engine.batch import Batch
from gpubf._engine.operator import Operator
from gpubf._engine.psf import own_columns
from gpubf._propagation.steering import ModelField

Axis = tuple[np.ndarray, np.ndarray | None]  # its nodes (k,), and its P (n, k) unless they are all of its points
_RUNS = 7  # of points along an axis, evenly spread over the others, from which its interpolation is found
_WORTH_IT = 0.9  # of an axis's points. With more nodes than that, all are kept
_COLUMN_COPIES = 3  # that interpolating a column takes
_LONGEST_AXIS = 1000  # beyond which its eigenvectors would take longer than they save


def _runs(shape: tuple[int, ...], axis: int) -> np.ndarray:
    """Return the points (runs, n) of some lattice lines along an axis, with those at its edges among them."""
    every = np.moveaxis(np.arange(math.prod(shape)).reshape(shape), axis, -1)
    others = every.shape[:-1]
    count = math.ceil(_RUNS ** (1 / len(others))) if others else 1
    spread = [np.unique(np.linspace(0, size - 1, count).round().astype(int)) for size in others]
    return every[np.ix_(*spread)].reshape(-1, shape[axis])


def _interpolation(g: np.ndarray, left_out: float) -> Axis:
    """Return an axis, from vectors (runs, n, M) along it."""
    from scipy.linalg import qr

    products = g.conj() @ g.swapaxes(1, 2)
    values, vectors = np.linalg.eigh((products.real**2 + products.imag**2).sum(axis=0))
    basis = vectors[:, np.cumsum(np.maximum(values, 0)) > left_out * values.sum()]
    if not 0 < basis.shape[1] <= _WORTH_IT * len(basis):
        return np.arange(len(basis)), None
    nodes = np.sort(qr(basis.T, mode="r", pivoting=True)[1][: basis.shape[1]])
    return nodes, np.linalg.solve(basis[nodes].T, basis.T).T


def axes_of(field: ModelField, shape: tuple[int, ...], lines: np.ndarray, left_out: float) -> list[Axis]:
    """Return each axis's nodes and P, which leave out that share of K's trace at the highest of the lines."""
    highest, axes = lines[[field.frequencies[lines].argmax()]], list[Axis]()
    for axis, size in enumerate(shape):
        runs = _runs(shape, axis)
        g = field.at(field.points[runs.ravel()]).on_host(highest)[0] if size <= _LONGEST_AXIS else None
        if g is None or not np.isfinite(g).all():
            axes.append((np.arange(size), None))
        else:
            axes.append(_interpolation(g.reshape(*runs.shape, -1), left_out))
    return axes


def nodes_of(axes: list[Axis]) -> np.ndarray:
    """Return the nodes' numbers among the lattice's points."""
    shape = [len(kept if P is None else P) for kept, P in axes]
    return np.ravel_multi_index(np.ix_(*(kept for kept, _ in axes)), shape).ravel()


class SkeletonPsf(Operator):
    """H ≈ diag(gains) P K_nodes Pᵀ, for a map of one part.

    The batches are on the `whole` lattice and on its `nodes`, whose
    K is `kernel`.
    """

    def __init__(self, whole: Batch, nodes: Batch, kernel: Operator, gains: Array, axes: list[Axis]) -> None:
        backend, self.dtype, self.nodes = nodes.backend, nodes.dtype, nodes.size
        self._backend, self._gains = backend, gains.astype(self.dtype, copy=False)
        self._whole, self._nodes, self._inner = whole, nodes, kernel
        # For each axis: its length before the step, and the matrix that it is multiplied with from the right.
        self._to_nodes = [(len(kept if P is None else P), self._upload(P)) for kept, P in axes]
        self._to_points = [(len(kept), self._upload(None if P is None else P.T)) for kept, P in axes]
        self._overlaps = [(len(kept), self._upload(None if P is None else P.T @ P)) for kept, P in axes]
        self._smooth = backend.upload(nodes_of(axes)) if nodes.factors[0].by_power else None

    def _upload(self, matrix: np.ndarray | None) -> Array | None:
        return None if matrix is None else self._backend.upload(matrix[None], self.dtype)

    @staticmethod
    def _along_axes(x: Array, steps: list[tuple[int, Array | None]]) -> Array:
        """Apply a Kronecker product to the last axis. Each step moves the lattice's first axis to the end."""
        leading = x.shape[:-1]
        for size, matrix in steps:
            x = x.reshape(math.prod(leading), size, -1).swapaxes(1, 2)
            x = x if matrix is None else x @ matrix
        return x.reshape(*leading, -1)

    def _kernel(self, x: Array) -> Array:
        return self._along_axes(self._inner.apply(self._along_axes(x, self._to_nodes)), self._to_points)

    def apply(self, q: Array) -> Array:
        return self._kernel(q) * self._gains

    def transposed(self, r: Array) -> Array:
        return self._kernel(r * self._gains)

    def of_lines(self, rows: np.ndarray) -> Operator:
        other, chosen = copy(self), self._backend.upload(rows)
        other._inner, other._gains = self._inner.of_lines(rows), self._gains[chosen]
        other._whole, other._nodes = self._whole.of_lines(rows), self._nodes.of_lines(rows)
        return other

    def columns_at(self, points: Array) -> Array:
        """These are K between the nodes and the points."""
        return own_columns(self._nodes, self._whole, points)

    def paired(self, columns: Array) -> Array:
        if self._smooth is not None:  # the gains interpolate as well as K does, so no column need leave the nodes
            gains = self._gains[:, None, self._smooth]
            return self._along_axes((columns * gains).astype(self.dtype, copy=False), self._overlaps) * gains.astype(
                float
            )
        weights, out = (self._gains * self._gains)[:, None], self._backend.xp.empty(columns.shape)
        width = self._backend.tile_width(_COLUMN_COPIES * weights[0].nbytes, len(columns))

        def work(span: slice) -> None:
            images = self._along_axes(columns[:, span].astype(self.dtype, copy=False), self._to_points)
            images *= weights
            out[:, span] = self._along_axes(images, self._to_nodes)

        over_tiles(self._backend, columns.shape[1], width, work)
        return out
