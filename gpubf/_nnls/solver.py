"""Send each line down the route that suits it: the dual, the working set, or projected gradient."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, NamedTuple

import numpy as np

from gpubf._backend import Array
from gpubf._nnls.discrepancy import by_discrepancy
from gpubf._nnls.dual import Dual
from gpubf._nnls.projected_gradient import ProjectedGradient
from gpubf._nnls.task import (
    EASY_CONDITION,
    TINY,
    WITHIN,
    Form_co,
    Forms,
    LeastSquares,
    Solution,
    Stopping,
    Task,
    dot,
    largest_eigenvalue,
)
from gpubf._nnls.working_set import WorkingSet

_ROUGH = 1e-5  # a gap that is enough to judge the residual, and to start the next α from
_TOO_CLOSE = 1e-2  # of ‖b‖. Under such a residual, fits whose gaps are alike in single precision may be dBs apart
_TOO_FLAT = 3e-4  # likewise for the mean gradient over its scale, where there is no such residual
_FIRST_ALPHA = 0.1  # of the largest eigenvalue, times the squared share of ‖b‖ that may be left: where a search starts


@dataclass(frozen=True, eq=False)
class Setup:
    """What a solver needs beside its quadratic."""

    stopping: Stopping
    bound: tuple[Array, Array] | None  # the cost (F, N) and the budget (F,), on the device
    neighbours: Callable[[], np.ndarray]  # lists those of each unknown, (k, N)
    room: int  # bytes
    steps_only: bool  # all goes by projected gradient


class Outcome(NamedTuple):
    """Each line's ‖Hx − b‖ and ‖b‖, and whether single precision cannot be trusted with it. All (F,) on the host."""

    residual: np.ndarray
    whole: np.ndarray
    needs_double: np.ndarray


class Solver(Generic[Form_co]):
    """Solves one batch for any α. Its `solution` has x on the device."""

    def __init__(self, forms: Forms[Form_co], setup: Setup) -> None:
        self._forms, self._setup, self._stopping = forms, setup, setup.stopping
        self._backend, xp = forms.backend, forms.backend.xp
        self.solution = Solution.start(xp.zeros(forms.shape))
        self._pull = self._first_pull().astype(float)
        cost, budget = setup.bound or (xp.zeros(forms.shape), xp.ones(forms.shape[0]))
        self._task = Task(cost, budget, xp.maximum(xp.abs(self._pull).max(axis=1), TINY), setup.bound is not None)
        self._stepping: tuple[np.ndarray, ProjectedGradient] | None = None

    def _first_pull(self) -> Array:
        return -self._forms.exact.gradient(self.solution.x)

    @cached_property
    def _largest(self) -> np.ndarray:
        return largest_eigenvalue(self._working_forms[1], self._forms.shape)

    @cached_property
    def _working_forms(self) -> tuple[Form_co, Form_co]:
        return self._forms.exact, self._forms.rough(single=False)

    @cached_property
    def _working_set(self) -> WorkingSet:
        return WorkingSet(*self._working_forms, self._task, self._setup.neighbours(), self._setup.room)

    def _suits_steps(self, alpha: np.ndarray) -> np.ndarray:
        """Tell for each line whether α is so large that gradient steps beat the working set."""
        return alpha * EASY_CONDITION >= self._largest

    def _clear(self, lines: np.ndarray) -> None:
        self.solution.x = self.solution.x * self._backend.upload(~lines[:, None])

    def _by_steps(self, lines: np.ndarray, goal: float, limit: int) -> None:
        backend, solution = self._backend, self.solution
        if self._stepping is None or lines[self._stepping[0]].sum() < lines.sum():
            rows = np.flatnonzero(lines)
            self._stepping = None  # its PSF goes before the next is made
            task = self._task.of_lines(backend.upload(rows))
            self._stepping = rows, ProjectedGradient(self._forms.for_many_steps(rows), task, self._stopping)
        rows, route = self._stepping
        place = backend.upload(rows)
        own = route.solution
        chosen = lines[rows]
        own.x = backend.download(solution.x[place])
        own.alpha, own.iterations = solution.alpha[rows], solution.iterations[rows]
        route.solve(chosen, goal, limit)
        solution.x[place] = backend.upload(own.x)
        solution.iterations[rows] = own.iterations
        solution.gap[lines], solution.status[lines] = own.gap[chosen], own.status[chosen]

    def solve(self, alpha: np.ndarray, lines: np.ndarray, *, rough: bool = False, used: int = 0) -> None:
        """Solve some lines (F booleans) for α (F,), from the last solution. An infinite α gives x = 0.

        A `rough` solution is good enough to judge its residual. `used` iterations have gone into this α already.
        """
        solution, stopping = self.solution, self._stopping
        goal = max(stopping.gap, _ROUGH) if rough else stopping.gap
        before = solution.iterations.copy()
        solution.alpha[lines] = alpha[lines]
        if (empty := lines & np.isinf(alpha)).any():
            self._clear(empty)
            solution.gap[empty], solution.status[empty] = 0, "converged"
        left = lines & ~empty
        sparse = np.zeros_like(left) if self._setup.steps_only else left.copy()
        if (alpha[sparse] > 0).any():
            sparse &= ~self._suits_steps(alpha)
        if sparse.any():
            left = (left & ~sparse) | self._working_set.solve(solution, sparse, goal, stopping.less(used))
        if left.any():
            used += (solution.iterations - before)[left].max()
            self._by_steps(left, goal, stopping.less(used).iterations)

    def is_flat(self) -> np.ndarray:
        """Tell for each line (F,) whether the unknowns at zero are held there too weakly for single precision."""
        backend, xp, x, alpha = self._backend, self._backend.xp, self.solution.x, self.solution.alpha
        ridge = backend.upload(np.where(np.isinf(alpha), 0, alpha)[:, None])
        slope, _, _ = self._task.judge(xp, x, self._forms.exact.gradient(x) + ridge * x)
        flat = backend.download((xp.abs(slope).mean(axis=1) < _TOO_FLAT * self._task.scale) & (x.max(axis=1) > 0))
        return flat & ~self._suits_steps(alpha) if (alpha[flat] > 0).any() else flat


class LeastSquaresSolver(Solver[LeastSquares]):
    """Has the dual too, and so the discrepancy principle."""

    def _first_pull(self) -> Array:
        return self._forms.exact.transposed(self._forms.exact.b)

    def _suits_steps(self, alpha: np.ndarray) -> np.ndarray:
        return np.zeros(len(alpha), bool)  # the dual has taken those

    def residual(self) -> np.ndarray:
        """Return ‖Hx − b‖, (F,) on the host."""
        exact = self._forms.exact
        misfit = exact.apply(self.solution.x).astype(float) - exact.b
        return np.sqrt(self._backend.download(dot(misfit, misfit)))

    def _trial(self, alpha: np.ndarray, lines: np.ndarray, *, rough: bool = False) -> np.ndarray:
        self.solve(alpha, lines, rough=rough)
        return self.residual()

    def solve_or_search(self, given: np.ndarray, target: np.ndarray, node_flops: int) -> Outcome:
        """Solve for a `given` α (F,). Where that is NaN, take the largest α whose residual is within `target` (F,).

        If x = 0 is within it, α is infinite. If even α = 0 misses it, α is 0.
        """
        b = self._forms.exact.b.astype(float)
        solution = self.solution
        square, pull = self._backend.download(self._backend.xp.stack([dot(b, b), self._pull.max(axis=1)]))
        whole = np.sqrt(square)
        empty = pull <= 0  # then x = 0 for every α
        evident = np.select([whole <= target, empty], [np.inf, 0], np.nan)  # NaN where it takes a search
        alpha = np.where(np.isnan(given), evident, given)
        searched = np.isnan(alpha)
        regular = np.isfinite(alpha) & (alpha > 0) & ~empty
        aim = np.where(searched, target * (1 - WITHIN / 2), 0)
        fixed = ~searched
        certified = np.zeros(len(alpha), bool)
        if self._setup.steps_only:
            first = _FIRST_ALPHA * self._largest * (aim / np.maximum(whole, TINY)) ** 2 if searched.any() else aim
        elif (searched | regular).any():
            dual = Dual(self._forms, self._task, self._stopping, node_flops)
            left = dual.solve(solution, self._pull, np.where(regular, alpha, 0), aim)
            certified = (searched | regular) & ~left
            searched = searched & left
            fixed = fixed & (left | ~regular)
            first = solution.alpha.copy()
            self._clear(left)
        if fixed.any():
            self.solve(alpha, fixed, used=solution.iterations[fixed].max())
        if searched.any():
            by_discrepancy(self._trial, first, whole, target, searched)
        residual = self.residual()
        astray = searched & (solution.alpha > 0) & (np.abs(residual - aim) > WITHIN * target)
        return Outcome(residual, whole, needs_double=astray | (~certified & (residual < _TOO_CLOSE * whole)))
