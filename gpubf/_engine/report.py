"""What a deconvolution reports."""

from dataclasses import dataclass, fields

import numpy as np


@dataclass(frozen=True, eq=False)
class Report:
    """How a deconvolution went. Each field has an entry or a row for each line, or is None if it does not apply.

    Parameters
    ----------
    status : ndarray of str
        "converged", "iteration limit", or "stalled" where rounding ended the search above the limit on the gap.
    iterations : ndarray of int
        The steps, rounds or sweeps taken. For `orthogonal` and `music`, the eigenvectors that count as sound.
    residual : ndarray
        ‖Hq − I‖, in the unscaled I. For the methods that model the CSM, its misfit over its norm.
    gap : ndarray, optional
        The largest violation of the optimality conditions, relative to that of an empty map. For the likelihood
        fit, the share of the microphones' power that its last round moved. For CLEAN, the peak left over the first.
    alpha : ndarray, optional
        The regularisation.
    delta : ndarray, optional
        The predicted noise sqrt(Σ_n Var I_n), in the unscaled I.
    noise : ndarray (F, M), optional
        What the likelihood fit finds at each microphone beside the sources, in Pa²: its own noise, any background, and
        the sound that the model misses. It is 0 for a channel that is masked.
    dynamic_range : ndarray, optional
        How far, in dB, a small sector of the likelihood fit or of CLEAN may lie under the sum of all sources. A fainter
        one gives a warning.

    Examples
    --------
    >>> import gpubf
    >>> csm = gpubf.simulate.blocks(gpubf.simulate.spiral(16), [gpubf.simulate.Monopole((0, 0, 1))], [2000, 3000])
    >>> gpubf.cmf(csm, [(0, 0, 1), (0.2, 0, 1)]).report.status.tolist()
    ['converged', 'converged']
    """

    status: np.ndarray
    iterations: np.ndarray
    residual: np.ndarray
    gap: np.ndarray | None = None
    alpha: np.ndarray | None = None
    delta: np.ndarray | None = None
    noise: np.ndarray | None = None
    dynamic_range: np.ndarray | None = None


def report_record(report: Report) -> dict[str, np.ndarray]:
    """Return the fields that apply."""
    return {field.name: value for field in fields(report) if (value := getattr(report, field.name)) is not None}


def report_of_lines(report: Report, lines: np.ndarray) -> Report:
    """Return the report of some lines."""
    return Report(**{name: values[lines] for name, values in report_record(report).items()})


def joined(pieces: list[tuple[np.ndarray, Report]], count: int) -> Report:
    """Return one report from (lines, their report). Where a line was done again, the last counts."""
    records = [report_record(report) for _, report in pieces]
    together = Report(**{name: np.concatenate([record[name] for record in records]) for name in records[0]})
    place = {line: index for index, line in enumerate(np.concatenate([lines for lines, _ in pieces]).tolist())}
    return report_of_lines(together, np.array([place[line] for line in range(count)]))
