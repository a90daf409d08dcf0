"""Morozov's discrepancy principle: the largest α whose residual stays within a target."""

import math
from collections.abc import Callable

import numpy as np

from gpubf._nnls.solver import Solution, Solver

_WITHIN = 1e-3  # of the target, from below
_MOST_TRIALS = 15


def _next_trial(points: list[tuple[float, float]]) -> float:
    """Return log α from the (log α, miss) so far. The miss rises with α, and is near linear in these coordinates."""
    low = max((point for point in points if point[1] < 0), default=None)
    high = min((point for point in points if point[1] >= 0), default=None)
    (a, fa), (b, fb) = points[-2:] if len(points) > 1 else ((points[0][0] - 1, points[0][1] - 0.7), points[0])
    slope = (fb - fa) / (b - a) if b != a else 0.0
    guess = b - min(max(fb / max(slope, 0.05), -5.0), 5.0)
    if low is None or high is None:
        return guess
    return guess if low[0] < guess < high[0] else (low[0] + high[0]) / 2


def by_discrepancy(
    solver: Solver, residual: Callable[[np.ndarray], np.ndarray], target: np.ndarray, lines: np.ndarray
) -> Solution:
    """Solve `lines` (F booleans) so that `residual(x)`, (F,), meets `target`.

    Where x = 0 already meets it, α is infinite. Where even α = 0 misses it, α stays 0.
    """
    whole, aim = residual(np.zeros_like(solver.solution.x)), target * (1 - _WITHIN / 2)
    searching, least = lines & (whole > target), np.zeros(len(target))
    alpha = np.full(len(target), np.inf)
    alpha[searching] = 0.1 * solver.largest_eigenvalue[searching] * (aim[searching] / whole[searching]) ** 2
    reached = residual(solver.solve(alpha, lines, rough=True).x)
    if (doubtful := searching & (reached > target)).any():  # α = 0 is the dearest, so it is tried only where needed
        least[doubtful] = residual(solver.solve(np.zeros_like(alpha), doubtful).x)[doubtful]
        searching &= least < target * (1 - _WITHIN)

    def odds(line: int, value: float) -> float:
        floor = 1e-12 * aim[line] ** 2
        return math.log(max(value**2 - least[line] ** 2, floor) / max(whole[line] ** 2 - value**2, floor)) / 2

    found = searching.copy()
    for rough in (True, False):
        trials: list[list[tuple[float, float]]] = [[] for _ in target]
        if not rough:
            searching, reached = found.copy(), residual(solver.solve(alpha, found).x)
        for _ in range(_MOST_TRIALS):
            searching &= np.abs(reached - aim) > target * _WITHIN * (5 if rough else 0.5)
            if not searching.any():
                break
            for line in np.flatnonzero(searching).tolist():
                trials[line].append((math.log(alpha[line]), odds(line, reached[line]) - odds(line, aim[line])))
                alpha[line] = math.exp(_next_trial(trials[line]))
            reached = residual(solver.solve(alpha, searching, rough=rough).x)
    for line in np.flatnonzero(searching).tolist():  # unconverged solves can make the residual jump
        alpha[line] = math.exp(max((at for at, miss in trials[line] if miss < 0), default=-math.inf))
    return solver.solve(alpha, searching)
