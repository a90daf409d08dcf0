"""Sources cannot be louder than the microphones heard: Σ_n q_n |g_n|² ≤ t."""

import numpy as np

from gpubf._backend import adjoint
from gpubf._engine.problem import Problem
from gpubf._errors import warn

_REBUILDS = 50
_LOUD_DB = 0.5


def heard_power(problem: Problem, lines: np.ndarray) -> np.ndarray:
    """Return t = tr X for some lines, where X is the CSM with its masked entries rebuilt from its positive part."""
    live = np.flatnonzero(problem.live)
    mask = problem.mask[np.ix_(live, live)]
    measured = problem.imaged(lines)[:, live[:, None], live]
    X = measured * mask
    if not mask.diagonal().all():
        for _ in range(_REBUILDS):
            values, vectors = np.linalg.eigh(X)
            X = np.where(mask, measured, (vectors * np.maximum(values, 0)[:, None]) @ adjoint(vectors))
    return np.maximum(X.diagonal(0, 1, 2).real.sum(axis=1), 0)


def warn_of_pedestal(problem: Problem, spent: np.ndarray, remedy: str) -> None:
    """Warn where Σ q |g|², (F,) in the device's unit, exceeds the microphones' total power."""
    heard = problem.spectra.autospectra[:, problem.live].sum(axis=1) / problem.level
    if (loud := (spent > heard * 10 ** (_LOUD_DB / 10)) & (heard > 0)).any():
        warn(
            f"The sources found at {problem.name_lines(loud)} are up to "
            f"{10 * np.log10((spent[loud] / heard[loud]).max()):.1f} dB louder than the microphones heard, so sums "
            f"over them read high. {remedy}."
        )
