"""The exact minimum of ½ xᵀQx − cᵀx over x ≥ 0, for a small dense Q, on the host and in double.

Each accepted iterate minimises the objective on its own support, and is strictly lower than the last. No support
can therefore come twice, and the method cannot cycle as plain block pivoting does.
"""

import math

import numpy as np

_RIDGE = 1e-14  # neighbouring columns can be dependent to rounding
_RIDGE_GROWTH = 100  # after a factorisation has failed
_FIRST_BLOCK = 16  # of the unknowns that join at once
_ROUNDS_PER_UNKNOWN = 20  # only a safeguard, since the method cannot cycle
_MOST_MULTIPLIERS = 100  # that the search for the bound tries
_ON_THE_BOUND = 1e-12  # of the budget


class _Faces:
    """Solves Q x = c with x held at zero outside an index."""

    def __init__(self, Q: np.ndarray) -> None:
        from scipy.linalg import lapack

        self.Q, self._lapack = Q, lapack

    def solve(self, index: np.ndarray, right: np.ndarray) -> np.ndarray:
        ridge = _RIDGE
        while len(index) and ridge < 1:
            block = self.Q.take(index, axis=0).take(index, axis=1)
            block.ravel()[:: len(index) + 1] *= 1 + ridge
            _, solution, failed = self._lapack.dposv(block.T, right[index], lower=True, overwrite_a=True)
            if not failed:
                return solution
            ridge *= _RIDGE_GROWTH
        return np.zeros(len(index))

    def prune(self, index: np.ndarray, c: np.ndarray) -> np.ndarray:
        """Drop all negative entries at once until none is left. That is quick, but need not descend."""
        values = self.solve(index, c)
        while (values <= 0).any():
            index = index[values > 0]
            values = self.solve(index, c)
        x = np.zeros(len(c))
        x[index] = values
        return x

    def descend(self, x: np.ndarray, index: np.ndarray, c: np.ndarray) -> np.ndarray:
        """Walk from x towards each face's minimum, as far as x ≥ 0 allows (Lawson and Hanson)."""
        here = x[index]
        values = self.solve(index, c)
        while (blocked := values <= 0).any():
            lengths = here[blocked] / np.maximum(here[blocked] - values[blocked], 1e-300)
            here = np.maximum(here + lengths.min() * (values - here), 0)
            kept = ~blocked
            kept[blocked] = lengths > lengths.min()
            index, here = index[kept], here[kept]
            values = self.solve(index, c)
        x = np.zeros(len(c))
        x[index] = values
        return x


def _minimise(faces: _Faces, c: np.ndarray, support: np.ndarray, slack: float) -> np.ndarray:
    Q = faces.Q
    x = faces.prune(support, c)
    pull, block = c - Q @ x, _FIRST_BLOCK

    def lower(trial: np.ndarray) -> np.ndarray | None:
        """Return the pull at `trial`, if the objective is lower there than at x."""
        # As a product of differences, the fall in the objective does not cancel.
        following = c - Q @ trial
        return following if (trial - x) @ (pull + following) > 0 else None

    for _ in range(_ROUNDS_PER_UNKNOWN * (len(c) + 1)):
        wanted = np.flatnonzero((x == 0) & (pull > slack))
        if len(wanted) == 0:
            break
        wanted = wanted[np.argsort(-pull[wanted])]
        # The strongest are neighbours and nearly alike, so a block takes some from all down the list.
        chosen = wanted[:: math.ceil(len(wanted) / block)]
        index = np.concatenate([np.flatnonzero(x), chosen])
        trial = faces.prune(index, c)
        following = lower(trial)
        if following is None:
            trial = faces.descend(x, index, c)
            following = lower(trial)
            block = max(_FIRST_BLOCK, block // 2)
        elif block < len(wanted):
            block *= 2
        if following is not None:
            x, pull = trial, following
        elif len(chosen) > 1:
            block = 1
        else:
            break  # rounding hides what is left to gain
    return x


def solve_small(
    Q: np.ndarray, c: np.ndarray, start: np.ndarray, slack: float, bound: tuple[np.ndarray, float, float] | None = None
) -> np.ndarray:
    """Return the minimiser, searched from the support of `start`. Gradients above −`slack` count as optimal.

    `bound` = (cost, budget, a guess of the multiplier μ) adds cost·x ≤ budget. The minimiser for c − μ·cost spends
    less as μ grows, piecewise linearly, so Newton's method inside a bracket ends on the exact μ.
    """
    faces, support = _Faces(Q), np.flatnonzero(start)
    if bound is None:
        return _minimise(faces, c, support, slack)
    cost, budget, multiplier = bound
    low = 0.0
    high = max((c / cost).max(), 0.0)
    zero_tried = False
    multiplier = min(multiplier, high)
    for _ in range(_MOST_MULTIPLIERS):
        x = _minimise(faces, c - multiplier * cost, support, slack)
        excess, support = cost @ x - budget, np.flatnonzero(x)
        zero_tried |= multiplier == 0
        on_the_bound = abs(excess) <= _ON_THE_BOUND * budget
        needs_no_bound = excess < 0 and multiplier == 0
        if on_the_bound or needs_no_bound or high - low <= slack / cost.max():
            break
        low, high = (multiplier, high) if excess > 0 else (low, multiplier)
        direction = faces.solve(support, cost)
        newton = multiplier + excess / (cost[support] @ direction) if len(support) else -np.inf
        if len(support) and newton >= 0:
            # If the support holds, this is the answer, and it is on the bound to rounding.
            trial = x.copy()
            trial[support] -= (newton - multiplier) * direction
            if trial.min() >= 0 and (c - newton * cost - Q @ trial).max() <= slack:
                x = trial
                break
        fallback = 0.0 if low == 0 and not zero_tried else (low + high) / 2
        multiplier = newton if low < newton < high else fallback
    spent = cost @ x
    return x * (budget / spent) if spent > budget else x
