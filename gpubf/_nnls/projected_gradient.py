"""The route for a wide support where the dual does not apply, and for what the other routes leave.

Accelerated projected gradient runs on the device and finds the support roughly. It is slow to converge on
ill-conditioned problems, so rounds of exact solves on the host finish the work: each takes the support and the
entries that want to join it, and none can raise the objective.
"""

import math

import numpy as np

from gpubf._backend import Array
from gpubf._nnls.active_set import solve_small
from gpubf._nnls.task import EASY_CONDITION, Quadratic, Solution, Stopping, Task, largest_eigenvalue

_COLD_STEPS, _WARM_STEPS, _MOST_STEPS = 60, 20, 320  # between two looks at the gap
_NEWCOMERS = 384  # the least number of entries that a round may add
_FIRST_ROUND = 3 * _NEWCOMERS  # the most unknowns of the first exact round at α = 0
_WIDE_SKIRT = 8  # times a round's room: of such a support it takes the highest entries, and not an even spread
_FULL = 0.8  # of the most unknowns: a support that leaves too little room for newcomers
_STEP_MARGIN = 1.2  # on the largest eigenvalue, which power iteration finds too low
_SLACK = 1e-3  # of the gap that is wanted: what an exact round may leave
_DEAR_ROUND = 2500  # the support at which the exact rounds cost as much as a thousand steps
_LEAST_EXACT = 64  # unknowns that an exact round may take, however small the budget
_EXACT_BYTES = 48  # for each entry of its matrix: six arrays in double


def _thinned(index: np.ndarray, most: int) -> np.ndarray:
    """Return at most so many of the entries, evenly spread."""
    return index[:: math.ceil(len(index) / most)]


class ProjectedGradient:
    """Solves some lines for a series of α. Its `solution` is on the host, and each solve starts from it.

    An iteration is a gradient step or an exact round.
    """

    def __init__(self, problem: Quadratic, task: Task, stopping: Stopping) -> None:
        self._problem, self._backend, self._stopping = problem, problem.backend, stopping
        # The unknowns of an exact round, which runs on the host whatever the backend.
        self._most = max(_LEAST_EXACT, math.isqrt(self._backend.budget.host // _EXACT_BYTES))
        download = self._backend.download
        self._task = Task(download(task.cost), download(task.budget), download(task.scale), task.bounded)
        self._bound = (self._upload(self._task.cost), self._upload(self._task.budget)) if self._task.bounded else None
        self._kept: dict[int, tuple[np.ndarray, np.ndarray, np.ndarray]] = {}
        self.solution = Solution.start(np.zeros(task.cost.shape))
        self._largest = largest_eigenvalue(problem, task.cost.shape)

    def _upload(self, array: np.ndarray) -> Array:
        return self._backend.upload(array, self._problem.dtype)

    def _gradient(self, x: np.ndarray) -> np.ndarray:
        return self._backend.download(self._problem.gradient(self._upload(x))).astype(float)

    def _accelerate(self, alpha: np.ndarray, steps: int) -> np.ndarray:
        """Return the iterate after `steps` steps. Nothing in the loop waits for the device."""
        start = self._upload(self.solution.x)
        x = start.copy()
        y = start.copy()
        age = self._backend.xp.zeros(len(alpha), self._problem.dtype)
        step, ridge = self._upload(1 / (_STEP_MARGIN * self._largest + alpha)), self._upload(alpha)
        for _ in range(steps):
            self._backend.projected_step(x, y, self._problem.gradient(y), age, step, ridge, self._bound)
        return self._backend.download(x)

    def _working_set(self, line: int, slope: np.ndarray, exact: bool) -> np.ndarray:
        x = self.solution.x[line]
        support, others = np.flatnonzero(x), np.flatnonzero(x == 0)
        room = self._most if exact or self.solution.alpha[line] > 0 else min(self._most, _FIRST_ROUND)
        if len(support) > _WIDE_SKIRT * room:  # gradient steps leave a wide, low skirt round each peak
            return np.sort(np.argsort(-x)[: room // 2])
        if len(support) > room:
            return _thinned(support, room)
        room = min(room - len(support), max(_NEWCOMERS, len(support) // 2))
        others = others[np.argsort(slope[others])]
        wanted = int((slope[others] < 0).sum())
        return np.union1d(support, _thinned(others[:wanted], room) if wanted > room > 0 else others[:room])

    def _restricted(self, line: int, index: np.ndarray, slope: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return (index, Q, c); the last ones again if they hold every entry that matters."""
        if line in self._kept:
            matters = (self.solution.x[line] > 0) | (slope < -self._stopping.gap * self._task.scale[line])
            if matters[self._kept[line][0]].sum() == matters.sum():
                return self._kept[line]
        if len(self.solution.x) * len(index) ** 2 > self._most**2:
            self._kept.clear()
        self._kept.pop(line, None)
        self._kept[line] = (index, *self._problem.restricted(line, index))
        return self._kept[line]

    def _finish(self, line: int, slope: np.ndarray, multiplier: float, exact: bool) -> bool:
        """Solve exactly on a working set, and tell whether the support changed."""
        x = self.solution.x[line]
        index, Q, c = self._restricted(line, self._working_set(line, slope, exact), slope)
        bound = (self._task.cost[line, index], self._task.budget[line], multiplier) if self._task.bounded else None
        diagonal = Q.diagonal().copy()
        np.fill_diagonal(Q, diagonal + self.solution.alpha[line])
        values = solve_small(Q, c, x[index], _SLACK * self._stopping.gap * self._task.scale[line], bound)
        np.fill_diagonal(Q, diagonal)
        before = x > 0
        x[:] = 0
        x[index] = values
        return bool((before != (x > 0)).any())

    def _prefers_steps(self, line: int, was_exact: bool) -> bool:
        """Tell whether gradient steps should go on, because the support is too large for an exact round to pay."""
        count = np.count_nonzero(self.solution.x[line])
        alpha = self.solution.alpha[line]
        if alpha > self._largest[line] / EASY_CONDITION and count > _DEAR_ROUND:
            return True
        # Without regularisation, the wide support of the steps says nothing about the solution's.
        return bool(count > _FULL * self._most and (was_exact or alpha > 0))

    def solve(self, lines: np.ndarray, goal: float, limit: int) -> None:
        """Bring the `lines` (F booleans) of `solution` to a gap of `goal`, at its α, in at most `limit` iterations."""
        result, active = self.solution, lines.copy()
        alpha = np.where(active, result.alpha, 0.0)
        result.status[active] = "converged"
        exact, stalled = np.zeros((2, len(alpha)), bool)  # an exact round has run; the last one changed nothing
        stepping = active.copy()
        steps = _WARM_STEPS if result.x[active].any() else _COLD_STEPS
        used = 0
        while active.any():
            if stepping.any():
                steps = min(steps, limit - used)
                result.x[stepping] = self._accelerate(alpha, steps)[stepping]
                result.iterations[stepping] += steps
                used, steps = used + steps, min(2 * steps, _MOST_STEPS)
            gradients = self._gradient(result.x) + alpha[:, None] * result.x
            stepping = np.zeros_like(active)
            slopes, multipliers, gaps = self._task.judge(np, result.x, gradients)
            for line in np.flatnonzero(active).tolist():
                result.gap[line] = gaps[line]
                if gaps[line] <= (max(goal, self._stopping.rounding) if stalled[line] else goal):
                    active[line] = False
                elif stalled[line] or used >= limit:
                    active[line] = False
                    result.status[line] = "stalled" if stalled[line] else "iteration limit"
                elif self._prefers_steps(line, exact[line]):
                    stepping[line] = True
                else:
                    changed = self._finish(line, slopes[line], multipliers[line], exact[line])
                    stalled[line] = exact[line] and not changed
                    exact[line] = True
                    result.iterations[line] += 1
            if (active & ~stepping).any():
                used += 1
