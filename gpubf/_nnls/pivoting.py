"""One descent on a small dense problem, by block pivoting. Its shapes are fixed, so all lines take its steps together.

A step minimises over a face, where some unknowns are held at zero. At first all negative ones are held at once, and old
ones that are pulled again are freed, which is quick but need not descend. A line where that fails starts again, and
walks towards each face's minimum only as far as y ≥ 0 allows (Lawson and Hanson).
"""

from typing import NamedTuple

import numpy as np

from gpubf._backend import Array, Backend
from gpubf._nnls.task import TINY, dot

_EXCHANGES = 8  # steps in which unknowns may be freed again
_MOST_STEPS = 300
_SOLVED = 1e-3  # of the gradient: what a factorisation may leave of it, or else it has failed
_WORTHWHILE = 1e-3  # of what one held unknown could gain. With less, the exchanges have gone round in a circle
_ON_THE_BOUND = 1e-12  # of the budget


class Model(NamedTuple):
    """Minimise g·d + ½ dᵀ(Q + diag(ridge))d over y = x + d ≥ 0, with cost·y ≤ budget.

    Q is (F, K, K), the budget (F,), and the rest (F, K).
    """

    Q: Array
    ridge: Array
    x: Array
    g: Array
    cost: Array
    budget: Array

    def gradient(self, y: Array) -> Array:
        d = y - self.x
        return self.g + (self.Q @ d[:, :, None])[:, :, 0] + self.ridge * d


class _Face(NamedTuple):
    """The minimum y (F, K), the Lagrangian's `slope` there, the objective's `decrease` (F,), and if it is `sound`."""

    y: Array
    slope: Array
    decrease: Array
    sound: Array


def _face(backend: Backend, model: Model, free: Array) -> _Face:
    xp, base, cost = backend.xp, model.x * free, model.cost
    start = model.gradient(base)
    solved = backend.solve_free(model.Q, model.ridge, free, xp.stack([start, cost], axis=1))
    y, of_cost = base - solved[:, 0], solved[:, 1]
    multiplier = xp.maximum(dot(cost, y) - model.budget, 0) / xp.maximum(dot(cost, of_cost), TINY)
    y = y - multiplier[:, None] * of_cost
    held_back, d = multiplier[:, None] * cost, y - model.x
    slope = model.gradient(y) + held_back
    spent = dot(cost, d)
    # Along the bound, the multiplier's part of both gradients would cancel, and leave its rounding.
    off_the_bound = xp.abs(spent) > _ON_THE_BOUND * model.budget
    decrease = multiplier * spent * off_the_bound - dot(model.g + held_back + slope, d) / 2
    sound = xp.abs(slope * free).max(axis=1) <= _SOLVED * xp.abs(start).max(axis=1)
    return _Face(y, slope, decrease, sound)


def descend(backend: Backend, model: Model, admitted: Array, going: np.ndarray) -> tuple[Array, np.ndarray]:
    """Return a face's minimum y ≥ 0, (F, K), and whether it is lower than x, (F,) on the host. If not, y is x.

    Only the lines that are `going` (F,) move, and only their unknowns that are `admitted` (F, K).
    """
    xp, old = backend.xp, model.x > 0
    stakes = _WORTHWHILE / xp.maximum(2 * (model.Q.diagonal(0, 1, 2) + model.ridge), TINY)
    result, here, free = model.x, model.x, admitted
    going, walking, lower = going.copy(), np.zeros_like(going), np.zeros_like(going)
    for turn in range(_MOST_STEPS):
        face = _face(backend, model, free)
        negative = face.y < 0
        following = face.y > 0
        if turn < _EXCHANGES:
            following = following | (old & ~free & (face.slope < 0))
        pull = xp.minimum(face.slope, 0) * (admitted & ~free)
        least = (pull * pull * stakes).max(axis=1) * backend.upload(~walking)
        seen = [face.sound, negative.sum(axis=1) == 0, face.decrease > least, (following & ~free).sum(axis=1) > 0]
        sound, feasible, fell, freed = backend.download(xp.stack(seen))
        if (done := going & sound & feasible & fell).any():
            result = xp.where(backend.upload(done[:, None]), face.y, result)
            lower = lower | done
        failed = feasible & ~fell & (walking | ~freed)
        going &= sound & ~done & ~(failed & walking)
        if not going.any():
            break
        if walking.any():
            lengths = xp.where(negative, here / xp.maximum(here - face.y, TINY), 1.0)
            length = lengths.min(axis=1, keepdims=True)
            walks = backend.upload(walking[:, None])
            following = xp.where(walks, free & ~(negative & (lengths <= length)), following)
            here = xp.where(walks, xp.maximum(here + length * (face.y - here), 0) * following, here)
        free = xp.where(backend.upload(failed[:, None]), admitted, following)
        walking |= failed
    return result, lower
