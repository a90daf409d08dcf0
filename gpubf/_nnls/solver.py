"""Minimise f(x) + ½α‖x‖² over x ≥ 0, and cost·x ≤ budget if given, for a convex quadratic f and a batch of lines.

Accelerated projected gradient runs on the device and finds the support roughly. It is slow to converge on
ill-conditioned problems, so rounds of exact solves finish the work: each takes the support and the entries that
want to join it, and none can raise the objective.
"""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from gpubf._backend import Array, Backend
from gpubf._nnls.active_set import solve_small

_COLD_STEPS, _WARM_STEPS, _MOST_STEPS = 60, 20, 320  # between two looks at the gap
_POWER_STEPS = 10
_NEWCOMERS = 384  # the least number of entries that a round may add
_EASY_CONDITION = 1e4  # up to this, a thousand steps or so converge
_DEAR_ROUND = 2500  # the support at which the exact rounds cost as much as those steps
_LEAST_EXACT = 64  # unknowns that an exact round may take, however small the budget
_EXACT_BYTES = 48  # for each entry of its matrix: six arrays in double
_ROUGH = 1e-5
_OPTIMALITY = {"f": 2e-6, "d": 1e-10}  # a little above the usual rounding of the gradient
_ROUNDING = {"f": 1e-4, "d": 1e-8}  # what rounding may leave of the gap when an exact round finds nothing to change


class Quadratic(Protocol):
    """f(x) = ½ xᵀQx − cᵀx + const for each of F lines. x is (F, N)."""

    backend: Backend
    dtype: np.dtype
    shape: tuple[int, int]

    def gradient(self, x: Array, *, homogeneous: bool = False) -> Array:
        """Return Qx − c, or Qx, as a new device array."""

    def restricted(self, line: int, index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return those rows and columns of one line's Q and c, on the host and in double."""


@dataclass(eq=False)
class Solution:
    """x (F, N) on the host, and for each line: α, the gap, the iterations so far, and "converged" or why not."""

    x: np.ndarray
    alpha: np.ndarray
    gap: np.ndarray
    iterations: np.ndarray
    status: np.ndarray


def _thinned(index: np.ndarray, most: int) -> np.ndarray:
    """Return at most so many of the entries, evenly spread."""
    return index[:: math.ceil(len(index) / most)]


class Solver:
    """Solves one problem for a series of α, each time starting from the last solution.

    The gap is the largest violation of the optimality conditions, over the largest gradient at x = 0. `bound` is
    (cost (F, N), budget (F,)) on the host. An iteration is a gradient step or an exact round.
    """

    def __init__(
        self,
        problem: Quadratic,
        max_iterations: int,
        optimality: float | None = None,
        bound: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> None:
        self._problem, self._backend, self._bound = problem, problem.backend, bound
        self._limit, self._optimality = max_iterations, optimality or _OPTIMALITY[problem.dtype.char]
        self._rounding = optimality or _ROUNDING[problem.dtype.char]
        lines, size = problem.shape
        # The unknowns of an exact round, which runs on the host whatever the backend.
        self._most = max(_LEAST_EXACT, math.isqrt(self._backend.budget.host // _EXACT_BYTES))
        self._device_bound = None if bound is None else (self._upload(bound[0]), self._upload(bound[1]))
        self._kept: dict[int, tuple[np.ndarray, np.ndarray, np.ndarray]] = {}
        zeros = np.zeros((lines, size))
        self.solution = Solution(
            x=zeros,
            alpha=np.zeros(lines),
            gap=np.zeros(lines),
            iterations=np.zeros(lines, int),
            status=np.full(lines, "iteration limit"),
        )
        self._scale = np.maximum(np.abs(self._gradient(zeros)).max(axis=1), 1e-300)
        self.largest_eigenvalue = self._power_iteration()

    def _upload(self, array: np.ndarray) -> Array:
        return self._backend.upload(array, self._problem.dtype)

    def _gradient(self, x: np.ndarray) -> np.ndarray:
        return self._backend.download(self._problem.gradient(self._upload(x))).astype(float)

    def _power_iteration(self) -> np.ndarray:
        xp = self._backend.xp
        x = self._upload(np.random.default_rng(0).standard_normal(self._problem.shape) + 1)
        for _ in range(_POWER_STEPS):
            x = self._problem.gradient(x / xp.linalg.norm(x, axis=1, keepdims=True), homogeneous=True)
        return self._backend.download(xp.linalg.norm(x, axis=1)).astype(float)

    def _accelerate(self, alpha: np.ndarray, steps: int) -> np.ndarray:
        """Return the iterate after `steps` steps. Nothing in the loop waits for the device."""
        start = self._upload(self.solution.x)
        x, y, age = start.copy(), start.copy(), self._backend.xp.zeros(len(alpha), self._problem.dtype)
        step, ridge = self._upload(1 / (1.2 * self.largest_eigenvalue + alpha)), self._upload(alpha)
        for _ in range(steps):
            self._backend.projected_step(x, y, self._problem.gradient(y), age, step, ridge, self._device_bound)
        return self._backend.download(x)

    def _judge(self, line: int, gradient: np.ndarray) -> tuple[np.ndarray, float]:
        """Record a line's gap, and return the Lagrangian's gradient and the bound's multiplier."""
        x, multiplier = self.solution.x[line], 0.0
        slope = gradient + self.solution.alpha[line] * x
        if self._bound is not None:
            cost, budget = self._bound[0][line], self._bound[1][line]
            if cost @ x >= budget * (1 - 1e-5):
                multiplier = max(0.0, -(slope @ x) / (cost @ x) if x.any() else (-slope / cost).max())
                slope = slope + multiplier * cost
        self.solution.gap[line] = np.where(x > 0, np.abs(slope), -slope).max(initial=0) / self._scale[line]
        return slope, multiplier

    def _working_set(self, line: int, slope: np.ndarray, exact: bool) -> np.ndarray:
        x = self.solution.x[line]
        support, others = np.flatnonzero(x), np.flatnonzero(x == 0)
        room = self._most if exact or self.solution.alpha[line] > 0 else min(self._most, 3 * _NEWCOMERS)
        if len(support) > room:  # gradient steps leave a wide, low skirt round each peak
            return np.sort(np.argsort(-x)[: room // 2]) if len(support) > 8 * room else _thinned(support, room)
        room = min(room - len(support), max(_NEWCOMERS, len(support) // 2))
        others = others[np.argsort(slope[others])]
        wanted = int((slope[others] < 0).sum())
        return np.union1d(support, _thinned(others[:wanted], room) if wanted > room > 0 else others[:room])

    def _restricted(self, line: int, index: np.ndarray, slope: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return (index, Q, c); the last ones again if they hold every entry that matters."""
        if line in self._kept:
            matters = (self.solution.x[line] > 0) | (slope < -self._optimality * self._scale[line])
            if matters[self._kept[line][0]].sum() == matters.sum():
                return self._kept[line]
        if self._problem.shape[0] * len(index) ** 2 > self._most**2:
            self._kept.clear()
        self._kept.pop(line, None)
        self._kept[line] = (index, *self._problem.restricted(line, index))
        return self._kept[line]

    def _finish(self, line: int, slope: np.ndarray, multiplier: float, exact: bool) -> bool:
        """Solve exactly on a working set, and tell whether the support changed."""
        x = self.solution.x[line]
        index, Q, c = self._restricted(line, self._working_set(line, slope, exact), slope)
        bound = None if self._bound is None else (self._bound[0][line, index], self._bound[1][line], multiplier)
        diagonal = Q.diagonal().copy()
        np.fill_diagonal(Q, diagonal + self.solution.alpha[line])
        values = solve_small(Q, c, x[index], 1e-3 * self._optimality * self._scale[line], bound)
        np.fill_diagonal(Q, diagonal)
        before = x > 0
        x[:] = 0
        x[index] = values
        return bool((before != (x > 0)).any())

    def _prefers_steps(self, line: int, was_exact: bool) -> bool:
        """Tell whether gradient steps should go on, because the support is too large for an exact round to pay."""
        count, alpha = np.count_nonzero(self.solution.x[line]), self.solution.alpha[line]
        if alpha > self.largest_eigenvalue[line] / _EASY_CONDITION and count > _DEAR_ROUND:
            return True
        # Without regularisation, the wide support of the steps says nothing about the solution's.
        return bool(count > 0.8 * self._most and (was_exact or alpha > 0))

    def solve(self, alpha: np.ndarray, lines: np.ndarray | None = None, *, rough: bool = False) -> Solution:
        """Solve for α (F,), or only the lines where `lines` is true. An infinite α gives x = 0.

        A `rough` solution is good enough to judge its residual, and to start the next from.
        """
        result, goal = self.solution, max(self._optimality, _ROUGH) if rough else self._optimality
        active = np.ones(len(alpha), bool) if lines is None else lines.copy()
        result.alpha[active], result.status[active] = alpha[active], "converged"
        empty = active & np.isinf(alpha)
        result.x[empty], result.gap[empty] = 0, 0
        active &= ~empty
        exact, stalled = np.zeros((2, len(alpha)), bool)  # an exact round has run; the last one changed nothing
        stepping, steps, used = active.copy(), _WARM_STEPS if result.x.any() else _COLD_STEPS, 0
        while active.any():
            if stepping.any():
                steps = min(steps, self._limit - used)
                result.x[stepping] = self._accelerate(np.where(active, alpha, 0.0), steps)[stepping]
                result.iterations[stepping] += steps
                used, steps = used + steps, min(2 * steps, _MOST_STEPS)
            gradients, stepping = self._gradient(result.x), np.zeros_like(active)
            for line in np.flatnonzero(active).tolist():
                slope, multiplier = self._judge(line, gradients[line])
                if result.gap[line] <= (max(goal, self._rounding) if stalled[line] else goal):
                    active[line] = False
                elif stalled[line] or used >= self._limit:
                    active[line], result.status[line] = False, "stalled" if stalled[line] else "iteration limit"
                elif self._prefers_steps(line, exact[line]):
                    stepping[line] = True
                else:
                    stalled[line] = not self._finish(line, slope, multiplier, exact[line]) and exact[line]
                    exact[line] = True
                    result.iterations[line] += 1
            if (active & ~stepping).any():
                used += 1
        return result
