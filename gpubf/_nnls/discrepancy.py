"""Morozov's discrepancy principle: the largest α whose residual stays within a target, by a search.

The dual needs no search. This is for the lines that it leaves, and for projected gradient.
"""

import math
from typing import Protocol

import numpy as np

from gpubf._nnls.task import WITHIN

_MOST_TRIALS = 15
_USUAL_SLOPE, _LEAST_SLOPE = 0.7, 0.05  # of the miss over log α. The first stands in until there are two trials
_LONGEST_STEP = 5.0  # in log α
_ROUGH_MISS, _FINAL_MISS = 5, 0.5  # times WITHIN: how near to its aim each search brings the residual


class Trial(Protocol):
    def __call__(self, alpha: np.ndarray, lines: np.ndarray, *, rough: bool = False) -> np.ndarray:
        """Solve some lines (F booleans) for α (F,), and return the residuals of all. `rough` is enough for those."""


def _next_trial(points: list[tuple[float, float]]) -> float:
    """Return log α from the (log α, miss) so far. The miss rises with α, and is near linear in these coordinates."""
    low = max((point for point in points if point[1] < 0), default=None)
    high = min((point for point in points if point[1] >= 0), default=None)
    b, fb = points[-1]
    a, fa = points[-2] if len(points) > 1 else (b - 1, fb - _USUAL_SLOPE)
    slope = (fb - fa) / (b - a) if b != a else 0.0
    guess = b - min(max(fb / max(slope, _LEAST_SLOPE), -_LONGEST_STEP), _LONGEST_STEP)
    if low is None or high is None:
        return guess
    return guess if low[0] < guess < high[0] else (low[0] + high[0]) / 2


def by_discrepancy(solve: Trial, first: np.ndarray, whole: np.ndarray, target: np.ndarray, lines: np.ndarray) -> None:
    """Solve `lines` (F booleans) so that the residual meets `target`. Where even α = 0 misses it, α stays 0.

    `first` is the α to begin with, and `whole` the residual at x = 0, which must be above the target. All are (F,).
    """
    aim = target * (1 - WITHIN / 2)
    searching = lines.copy()
    least = np.zeros(len(target))
    alpha = first.copy()
    reached = solve(alpha, lines, rough=True)
    if (doubtful := searching & (reached > target)).any():  # α = 0 is the dearest, so it is tried only where needed
        least[doubtful] = solve(np.zeros_like(alpha), doubtful)[doubtful]
        searching &= least < target * (1 - WITHIN)

    def odds(line: int, value: float) -> float:
        floor = 1e-12 * aim[line] ** 2
        return math.log(max(value**2 - least[line] ** 2, floor) / max(whole[line] ** 2 - value**2, floor)) / 2

    found = searching.copy()
    for rough in (True, False):
        trials: list[list[tuple[float, float]]] = [[] for _ in target]
        if not rough:
            searching, reached = found.copy(), solve(alpha, found)
        for _ in range(_MOST_TRIALS):
            searching &= np.abs(reached - aim) > target * WITHIN * (_ROUGH_MISS if rough else _FINAL_MISS)
            if not searching.any():
                break
            for line in np.flatnonzero(searching).tolist():
                trials[line].append((math.log(alpha[line]), odds(line, reached[line]) - odds(line, aim[line])))
                alpha[line] = math.exp(_next_trial(trials[line]))
            reached = solve(alpha, searching, rough=rough)
    for line in np.flatnonzero(searching).tolist():  # unconverged solves can make the residual jump
        alpha[line] = math.exp(max((at for at, miss in trials[line] if miss < 0), default=-math.inf))
    solve(alpha, searching)
