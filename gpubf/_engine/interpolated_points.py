"""The points of a fit on a fine lattice, whose passes go over its skeleton alone."""

import numpy as np

from gpubf._backend import Array
from gpubf._engine.batch import Batch
from gpubf._engine.living_points import DEAD, Form, LivingPoints
from gpubf._engine.skeleton import Skeleton
from gpubf._geometry.grid import Grid

_LEFT_OUT = 1e-19  # a form's error is the root of this, and the rounds multiply it
_FAITHFUL = 1e-7  # of a probe's typical form: the error allowed at any point
_LEAST_POINTS = 1000  # with fewer, finding the skeleton takes longer than it saves
_WORTH_IT = 0.3  # of the points. With more nodes than that, dropping dead and faint points saves more


class InterpolatedPoints:
    """It answers as the `LivingPoints` of the `whole` lattice do, once those have made a pass."""

    def __init__(self, batch: Batch, skeleton: Skeleton, whole: LivingPoints) -> None:
        backend, self._xp = batch.backend, batch.xp
        self._nodes = LivingPoints(batch.at(skeleton.field, single=False))
        self.q = whole.q
        self._to_nodes = skeleton.to_nodes(backend, batch.dtype)
        self._to_points = skeleton.to_points(backend, batch.dtype)
        self._powers = whole.powers()

    def form_of(self, X: Array) -> Form:
        values = self._to_points(self._nodes.times(self._nodes.form_of(X)))
        return lambda _: values

    def times(self, factor: Form) -> Array:
        return self.q * factor(None)

    def multiply(self, factor: Form) -> Array:
        self.q = self.q * self._xp.maximum(factor(None), 0)
        return self._nodes.outer_sum(self._to_nodes(self.q))

    def powers(self) -> np.ndarray:
        return self._powers

    def sort_out(self) -> None:
        self.q = self.q * (self.q > DEAD * self.q.max(axis=1, keepdims=True))


def points_of(batch: Batch, grid: Grid | None) -> LivingPoints | InterpolatedPoints:
    """Return the batch's points: interpolated, if that pays and a random matrix's form holds at every one of them."""
    whole = LivingPoints(batch)
    channels = batch.problem.spectra.channels
    if batch.dtype != np.float64 or batch.careful or batch.size < _LEAST_POINTS:
        return whole
    skeleton = Skeleton.of(batch, grid, _LEFT_OUT, unit_length=True)
    if skeleton is None or len(skeleton.index) > _WORTH_IT * batch.size:
        return whole
    entries = np.random.default_rng(0).standard_normal((channels, 2 * channels)).view(complex) / 2
    probe = batch.xp.zeros((len(batch.lines), 1, 1)) + batch.backend.upload(entries + entries.conj().T)
    exact = whole.times(whole.form_of(probe))
    points = InterpolatedPoints(batch, skeleton, whole)
    error = batch.xp.abs(points.times(points.form_of(probe)) - exact).max(axis=1)
    return points if (batch.backend.download(error) <= _FAITHFUL).all() else whole
