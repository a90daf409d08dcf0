"""What the least-squares methods share: the solver's settings, the power bound, and the warnings."""

from dataclasses import dataclass

import numpy as np

from gpubf._checks import finite_array, flag, number, whole
from gpubf._engine.estimate import Estimate, Found
from gpubf._engine.imager import Imager
from gpubf._engine.power_bound import warn_of_pedestal
from gpubf._engine.problem import Problem
from gpubf._engine.report import Report
from gpubf._errors import InputError, warn
from gpubf._nnls.solver import Quadratic, Solver
from gpubf._types import Numbers

_REMEDIES = {"iteration limit": "Raise max_iterations", "stalled": 'Use precision="double"'}


@dataclass(frozen=True)
class Limits:
    """The feasible set, and when to stop."""

    bound_power: bool
    max_iterations: int
    optimality: float | None

    @classmethod
    def checked(cls, *, bound_power: bool, max_iterations: int, optimality: float | None) -> "Limits":
        gap = None if optimality is None else number(optimality, "optimality", above=0)
        return cls(flag(bound_power, "bound_power"), whole(max_iterations, "max_iterations"), gap)


def alphas_of(value: Numbers, lines: int) -> np.ndarray:
    """Return a user's α for each line."""
    if isinstance(value, str):
        raise InputError(f"alpha is {value!r}, but this method cannot search for it. Give a number, such as 0.")
    alpha = finite_array(value, "alpha")
    if alpha.shape not in ((), (lines,)) or (alpha < 0).any():
        raise InputError(
            f"alpha must be one number or one for each of the {lines} lines, and not negative, but is {value}."
        )
    return np.broadcast_to(alpha, lines).copy()


class SourceSolver(Solver):
    """Finds a batch's sources q ≥ 0, which spend Σ_n q_n |g_n|² of what the microphones heard."""

    def __init__(self, imager: Imager, quadratic: Quadratic, limits: Limits) -> None:
        self._costs = imager.backend.download(imager.steering_power()).astype(float)
        bound = (self._costs, imager.heard_power()) if limits.bound_power else None
        super().__init__(quadratic, limits.max_iterations, limits.optimality, bound)

    def estimate(self, residual: np.ndarray, delta: np.ndarray | None = None) -> Estimate:
        """Return the last solution with its report."""
        last = self.solution
        report = Report(last.status, last.iterations, residual, gap=last.gap, alpha=last.alpha, delta=delta)
        return Estimate(last.x, report, spent=(last.x * self._costs).sum(axis=1))


def warn_of_solution(problem: Problem, found: Found, limits: Limits, method: str) -> None:
    """Warn of lines that did not converge, and of sources that are too loud to be true."""
    report = found.report
    assert report is not None and report.gap is not None
    for status, remedy in _REMEDIES.items():
        if (which := report.status == status).any():
            warn(
                f"{method} did not converge ({status}) at {problem.name_lines(which)}: the optimality gap is up to "
                f"{report.gap[which].max():.1e}. {remedy}, or use a larger alpha."
            )
    if not limits.bound_power:
        warn_of_pedestal(problem, found.spent, "Pass bound_power=True")
