"""What the least-squares methods share: the solver's settings, the power bound, and the warnings."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from gpubf._checks import choice, flag, number, numeric, whole
from gpubf._engine.estimate import Estimate, Found, Work
from gpubf._engine.imager import Imager
from gpubf._engine.power_bound import warn_of_loud_sources
from gpubf._engine.problem import Problem
from gpubf._engine.report import Report
from gpubf._errors import InputError, warn
from gpubf._geometry.grid import Grid
from gpubf._nnls.solver import Setup
from gpubf._nnls.task import Solution, Stopping, dot
from gpubf._types import Numbers

_NEAREST = 9  # neighbours of a point in a list, itself included
_REMEDIES = {"iteration limit": "Raise max_iterations", "stalled": 'Use precision="double"'}


@dataclass(frozen=True)
class Limits:
    """The feasible set, when to stop, and the route."""

    bound_power: bool
    max_iterations: int
    optimality: float | None
    solver: str

    @classmethod
    def checked(cls, *, bound_power: bool, max_iterations: int, optimality: float | None, solver: str) -> "Limits":
        choice(solver, "solver", ("auto", "projected-gradient"))
        gap = None if optimality is None else number(optimality, "optimality", above=0)
        return cls(flag(bound_power, "bound_power"), whole(max_iterations, "max_iterations"), gap, solver)

    @property
    def work(self) -> Work:
        return Work.PSF if self.solver == "projected-gradient" else Work.LEAST_SQUARES


def alphas_of(value: Numbers, lines: int) -> np.ndarray:
    """Return a user's α for each line."""
    if isinstance(value, str):
        raise InputError(f"alpha is {value!r}, but this method cannot search for it. Give a number, such as 0.")
    alpha = numeric(value, "alpha")  # it may be infinite, as in a report's line that has no source
    if alpha.shape not in ((), (lines,)) or alpha.dtype.kind == "c" or not (alpha >= 0).all():
        raise InputError(
            f"alpha must be one number or one for each of the {lines} lines, and not negative, but is {value}."
        )
    return np.broadcast_to(alpha, lines).astype(float)


def _neighbours(grid: Grid | None, size: int) -> np.ndarray:
    """Return the neighbours (k, N) of each point. Points that have no places count as a row."""
    shape = (size,) if grid is None else grid.shape
    if grid is not None and len(shape) == 1 and size > _NEAREST:
        from scipy.spatial import KDTree

        return KDTree(grid.points).query(grid.points, _NEAREST)[1].T
    padded = np.pad(np.arange(size).reshape(shape), 1, mode="edge")
    return np.lib.stride_tricks.sliding_window_view(padded, shape).reshape(-1, size)


class Sources:
    """Sets up the solver of a batch's sources q ≥ 0, which spend Σ_n q_n |g_n|² of what the microphones heard."""

    def __init__(self, imager: Imager, grid: Grid | None, limits: Limits) -> None:
        self._imager = imager
        self._costs = imager.steering_power().astype(float)
        self.setup = Setup(
            stopping=Stopping.of(limits.max_iterations, limits.optimality, imager.dtype),
            bound=(self._costs, imager.heard_power()) if limits.bound_power else None,
            neighbours=partial(_neighbours, grid, imager.shape[1]),
            room=imager.room,
            steps_only=limits.solver == "projected-gradient",
        )

    def estimate(self, last: Solution, residual: np.ndarray, delta: np.ndarray | None = None) -> Estimate:
        """Return a solution with its report."""
        report = Report(last.status, last.iterations, residual, gap=last.gap, alpha=last.alpha, delta=delta)
        return Estimate(last.x, report, spent=self._imager.backend.download(dot(last.x, self._costs)))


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
    warn_of_loud_sources(problem, found.spent, None if limits.bound_power else "Pass bound_power=True")
