"""Which form of the PSF serves which route of the least-squares solvers."""

from functools import cached_property

import numpy as np

from gpubf._backend import Array
from gpubf._engine.batch import Batch
from gpubf._engine.operator import MatrixFreePsf, Operator, Psf, StoredPsf, can_store, psf_operator
from gpubf._engine.problem import Problem
from gpubf._engine.skeleton import Skeleton
from gpubf._engine.skeleton_psf import SkeletonPsf
from gpubf._geometry.grid import Grid

_SMALL = 25  # points for each microphone, up to which a stored PSF gives the faster product
_FEW = 400  # points, up to which it does so with any array, since it is a single call
_PRODUCTS = 200  # that a solve takes, and that storing must not outweigh
# The share of K's trace that a skeleton leaves out: for a diagonal W in single and in double precision, and for any
# other, whose weights magnify what is weak.
_LEFT_OUT_IN_SINGLE, _LEFT_OUT_IN_DOUBLE, _LEFT_OUT = 1e-10, 1e-11, 1e-13


def is_small(problem: Problem) -> bool:
    """Tell whether a stored PSF would be the faster."""
    return problem.shape[1] <= max(_FEW, _SMALL * problem.spectra.channels)


def _node_flops(batch: Batch) -> int:
    """Return the operations of a matrix-free product, for each point."""
    return 8 * batch.problem.spectra.channels**2


def _quicker(batch: Batch, gains: Array) -> Psf:
    """Return H, stored if that pays within one solve."""
    entry_flops = 2 * batch.factors[0].feature_reals
    pays = is_small(batch.problem) and batch.size <= max(_FEW, _PRODUCTS * _node_flops(batch) / entry_flops)
    return StoredPsf(batch, gains) if pays and can_store(batch) else MatrixFreePsf(batch, gains)


class PsfChoice:
    """Makes each form of one batch's H when it is first asked for. `gains` are (parts, F, N)."""

    def __init__(self, batch: Batch, gains: Array, grid: Grid | None) -> None:
        self.batch, self._gains, self._grid = batch, gains, grid
        self.node_flops = _node_flops(batch)

    @cached_property
    def exact(self) -> Psf:
        """H itself."""
        return _quicker(self.batch, self._gains)

    def for_many_steps(self, rows: np.ndarray) -> Psf:
        """Return H of some lines, stored if it fits."""
        everything = len(rows) == len(self.batch.lines)
        if isinstance(self.exact, StoredPsf):
            return self.exact if everything else self.exact.of_lines(rows)
        if everything:
            return psf_operator(self.batch, self._gains)
        return psf_operator(self.batch.of_lines(rows), self._gains[:, self.batch.backend.upload(rows)])

    def rough(self, *, single: bool) -> Operator:
        """Return a cheaper H: on a skeleton where one applies, and in `single` precision if that is allowed."""
        batch, field = self.batch, self.batch.problem.field
        if isinstance(self.exact, StoredPsf):
            return self.exact
        if not batch.factors[0].by_power:
            left_out = _LEFT_OUT
        elif single or batch.dtype == np.float32:
            left_out = _LEFT_OUT_IN_SINGLE
        else:
            left_out = _LEFT_OUT_IN_DOUBLE
        if len(batch.parts) == 1 and (skeleton := Skeleton.of(batch, self._grid, left_out)):
            nodes = batch.at(skeleton.field, single=single)
            kernel = _quicker(nodes, batch.xp.ones((1, *nodes.shape), nodes.dtype))
            return SkeletonPsf(batch, nodes, kernel, self._gains[0], skeleton)
        if single and batch.dtype != np.float32:
            other = batch.at(field, single=True)
            if other.dtype == np.float32:
                return MatrixFreePsf(other, self._gains.astype(np.float32))
        return self.exact
