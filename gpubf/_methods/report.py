"""What a deconvolution reports."""

from dataclasses import dataclass, fields

import numpy as np

from gpubf._checks import listing
from gpubf._errors import warn
from gpubf._methods.problem import Problem


@dataclass(frozen=True, eq=False)
class Report:
    """One entry for each frequency line, (F,). A field that does not apply to the method is None.

    status: "converged", "iteration limit", or "stalled" where rounding ended the search above the limit on the gap.
    gap: the largest violation of the optimality conditions, relative to that of an empty map.
    alpha, delta: the regularisation, and the predicted noise sqrt(Σ_n Var I_n).
    residual: ‖Hq − I‖, in the unscaled I as delta is; for CLEAN-SC and CMF, the CSM's misfit over its norm.
    """

    status: np.ndarray
    iterations: np.ndarray
    residual: np.ndarray
    gap: np.ndarray | None = None
    alpha: np.ndarray | None = None
    delta: np.ndarray | None = None

    @classmethod
    def _blank(cls, lines: int, *extras: str) -> "Report":
        optional = {name: np.zeros(lines) for name in extras}
        return cls(np.full(lines, "converged", "U15"), np.zeros(lines, int), np.zeros(lines), **optional)

    def _record(self) -> dict[str, np.ndarray | None]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def _note(self, lines: np.ndarray, **values: np.ndarray) -> None:
        for name, value in values.items():
            getattr(self, name)[lines] = value


def name_lines(problem: Problem, which: np.ndarray) -> str:
    """Return words for the lines where `which` is true."""
    frequencies = problem.spectra.frequencies
    return f"line {listing(np.flatnonzero(which))}" if frequencies is None else listing(frequencies[which], "Hz")


def warn_of_status(problem: Problem, report: Report, method: str) -> None:
    """Warn of the lines that did not converge."""
    remedies = {"iteration limit": "Raise max_iterations", "stalled": 'Use precision="double"'}
    for status, remedy in remedies.items():
        if (which := report.status == status).any() and report.gap is not None:
            warn(
                f"{method} did not converge ({status}) at {name_lines(problem, which)}: the optimality gap is up to "
                f"{report.gap[which].max():.1e}. {remedy}, or use a larger alpha."
            )
