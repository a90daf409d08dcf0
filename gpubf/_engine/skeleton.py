"""A sparser lattice, from whose nodes a fine one can be interpolated.

G_n = g_n g_nᴴ is band-limited along each axis. So G ≈ P G_nodes, where P is a Kronecker product over the axes.
"""

import math
from dataclasses import dataclass

import numpy as np

from gpubf._backend import Array, Backend
from gpubf._engine.batch import Batch
from gpubf._geometry.grid import Grid, lattice_steps
from gpubf._propagation.steering import ModelField

_Axis = tuple[np.ndarray, np.ndarray | None]  # its nodes (k,), and its P (n, k) unless they are all of its points
_RUNS = 7  # of points along an axis, evenly spread over the others, from which its interpolation is found
_PROBES = 3  # for each point of an axis
_WORTH_IT = 0.9  # of an axis's points. With more nodes than that, all are kept
_LONGEST_AXIS = 700  # beyond which its SVD would take longer than they save


def _runs(shape: tuple[int, ...], axis: int) -> np.ndarray:
    """Return the points (runs, n) of some lattice lines along an axis, with those at its edges among them."""
    every = np.moveaxis(np.arange(math.prod(shape)).reshape(shape), axis, -1)
    others = every.shape[:-1]
    count = math.ceil(_RUNS ** (1 / len(others))) if others else 1
    spread = [np.unique(np.linspace(0, size - 1, count).round().astype(int)) for size in others]
    return every[np.ix_(*spread)].reshape(-1, shape[axis])


def _interpolation(g: np.ndarray, left_out: float) -> _Axis:
    """Return an axis, from vectors (runs, n, M) along it."""
    from scipy.linalg import qr

    # Random forms |aᴴg|² span what the G do. Their SVD reaches twice as many digits as the eigenvectors of K would.
    runs, size, mics = g.shape
    a = np.random.default_rng(0).standard_normal((runs, mics, 2 * math.ceil(_PROBES * size / runs))).view(complex)
    forms = (np.abs(g @ a) ** 2).swapaxes(0, 1).reshape(size, -1)
    vectors, values, _ = np.linalg.svd(np.transpose(np.linalg.qr(forms.T, mode="r")))
    tails = np.cumsum(values[::-1] ** 2)[::-1]  # what is left out if the basis ends before each vector
    basis = vectors[:, tails > left_out / 2 * (values**2).sum()]  # half is their mean
    if not 0 < basis.shape[1] <= _WORTH_IT * len(basis):
        return np.arange(len(basis)), None
    nodes = np.sort(qr(basis.T, mode="r", pivoting=True)[1][: basis.shape[1]])
    return nodes, np.linalg.solve(basis[nodes].T, basis.T).T


class Interpolation:
    """A Kronecker product on the device, which is called on vectors (…, n) in its precision."""

    def __init__(self, backend: Backend, factors: list[tuple[int, np.ndarray | None]], dtype: np.dtype) -> None:
        """Each axis has its length and the matrix that multiplies it from the right, or None."""
        self._factors = [(size, None if each is None else backend.upload(each[None], dtype)) for size, each in factors]

    def __call__(self, x: Array) -> Array:
        leading = x.shape[:-1]
        for size, matrix in self._factors:  # each step moves the lattice's first axis to the end
            x = x.reshape(math.prod(leading), size, -1).swapaxes(1, 2)
            x = x if matrix is None else x @ matrix
        return x.reshape(*leading, -1)


@dataclass(frozen=True, eq=False)
class Skeleton:
    """The `field` at the nodes, and their `index` among the lattice's points."""

    field: ModelField
    index: np.ndarray
    shape: tuple[int, ...]
    axes: list[_Axis]

    @classmethod
    def of(cls, batch: Batch, grid: Grid | None, left_out: float, *, unit_length: bool = False) -> "Skeleton | None":
        """Return the one that leaves out that share of Σ‖G_n‖² at the batch's highest line, or None if none applies.

        It serves the vectors as they are, or scaled to `unit_length`.
        """
        field = batch.problem.field
        if grid is None or not isinstance(field, ModelField) or len(grid) != len(field) or lattice_steps(grid) is None:
            return None
        highest = batch.lines[[field.frequencies[batch.lines].argmax()]]
        axes: list[_Axis] = [(np.arange(size), None) for size in grid.shape]
        for axis, size in enumerate(grid.shape):
            if size <= _LONGEST_AXIS:
                runs = _runs(grid.shape, axis)
                g = field.at(field.points[runs.ravel()]).on_host(highest)[0].reshape(*runs.shape, -1)
                lengths = np.linalg.norm(g, axis=2, keepdims=True)
                if np.isfinite(lengths).all() and lengths.all():
                    axes[axis] = _interpolation(g / lengths if unit_length else g, left_out)
        if all(P is None for _, P in axes):
            return None
        index = np.ravel_multi_index(np.ix_(*(kept for kept, _ in axes)), grid.shape).ravel()
        return cls(field.at(field.points[index]), index, grid.shape, axes)

    def to_points(self, backend: Backend, dtype: np.dtype) -> Interpolation:
        """Return P, which interpolates values at the nodes."""
        return Interpolation(backend, [(len(kept), None if P is None else P.T) for kept, P in self.axes], dtype)

    def to_nodes(self, backend: Backend, dtype: np.dtype) -> Interpolation:
        """Return Pᵀ, which gathers sources at the points."""
        return Interpolation(backend, [(size, P) for size, (_, P) in zip(self.shape, self.axes, strict=True)], dtype)

    def overlaps(self, backend: Backend, dtype: np.dtype) -> Interpolation:
        """Return PᵀP."""
        return Interpolation(backend, [(len(kept), None if P is None else P.T @ P) for kept, P in self.axes], dtype)
