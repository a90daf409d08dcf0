"""What the two least-squares methods share: the solver's settings, the power bound and the report."""

from dataclasses import dataclass

import numpy as np

from gpubf._methods.batch import Batch
from gpubf._methods.power_bound import heard_power, source_costs, warn_of_pedestal
from gpubf._methods.problem import Problem
from gpubf._methods.report import Report, warn_of_status
from gpubf._nnls.solver import Quadratic, Solution, Solver


@dataclass(frozen=True)
class Limits:
    """The feasible set, and when to stop."""

    bound_power: bool
    max_iterations: int
    optimality: float | None


class Sources:
    """Collects the batches' solutions: `values` (F, N) in the unscaled I, and `report`."""

    def __init__(self, problem: Problem, limits: Limits, *extras: str) -> None:
        self._problem, self._limits = problem, limits
        self.values, self._spent = np.empty(problem.shape), np.zeros(problem.shape[0])
        self.report = Report._blank(problem.shape[0], "gap", "alpha", *extras)

    def solver(self, batch: Batch, quadratic: Quadratic) -> tuple[Solver, np.ndarray]:
        """Return the batch's solver, and each source's cost |g|²."""
        limits, backend = self._limits, batch.backend
        costs = backend.download(source_costs(batch)).astype(float)
        bound = (costs, heard_power(batch)) if limits.bound_power else None
        return Solver(quadratic, limits.max_iterations, limits.optimality, bound), costs

    def keep(self, batch: Batch, solution: Solution, costs: np.ndarray, residual: np.ndarray) -> None:
        """Store a batch's result."""
        self.values[batch.lines] = solution.x * self._problem.scale[batch.lines, None]
        self._spent[batch.lines] = (solution.x * costs).sum(axis=1)
        self.report._note(
            batch.lines,
            status=solution.status,
            iterations=solution.iterations,
            gap=solution.gap,
            alpha=solution.alpha,
            residual=residual,
        )

    def judge(self, method: str) -> None:
        """Warn of lines that did not converge, and of sources that are too loud to be true."""
        warn_of_status(self._problem, self.report, method)
        if not self._limits.bound_power:
            warn_of_pedestal(self._problem, self._spent)
