"""Sources cannot be louder than the microphones heard: Σ_n q_n |g_n|² ≤ t."""

import numpy as np

from gpubf._backend import Array, adjoint
from gpubf._errors import warn
from gpubf._methods.batch import Batch
from gpubf._methods.problem import Problem
from gpubf._methods.report import name_lines

_REBUILDS = 50
_LOUD_DB = 0.5


def source_costs(batch: Batch) -> Array:
    """Return |g_n|² over the microphones in use, (F, N)."""
    live = batch.backend.upload(batch.problem.live[None, None], batch.dtype)
    out = batch.xp.empty((len(batch.lines), batch.size), batch.dtype)

    def work(span: slice) -> None:
        out[:, span] = (live @ batch.backend.power(batch.steering.tile(span)[0]))[:, 0]

    batch.tiles(work, 0)
    return out


def heard_power(batch: Batch) -> np.ndarray:
    """Return t = tr X, (F,), where X is the CSM with its masked entries rebuilt from its positive part."""
    problem, live = batch.problem, np.flatnonzero(batch.problem.live)
    mask = problem.mask[np.ix_(live, live)]
    measured = problem.imaged(batch.lines)[:, live[:, None], live]
    X = measured * mask
    for _ in range(0 if mask.diagonal().all() else _REBUILDS):
        values, vectors = np.linalg.eigh(X)
        X = np.where(mask, measured, (vectors * np.maximum(values, 0)[:, None]) @ adjoint(vectors))
    return np.maximum(X.diagonal(0, 1, 2).real.sum(axis=1), 0)


def warn_of_pedestal(problem: Problem, spent: np.ndarray, remedy: str = "Pass bound_power=True") -> None:
    """Warn where Σ q |g|², (F,) in the device's unit, exceeds the microphones' total power."""
    heard = problem.spectra.autospectra[:, problem.live].sum(axis=1) / problem.level
    if (loud := (spent > heard * 10 ** (_LOUD_DB / 10)) & (heard > 0)).any():
        warn(
            f"The sources found at {name_lines(problem, loud)} are up to "
            f"{10 * np.log10((spent[loud] / heard[loud]).max()):.1f} dB louder than the microphones heard, so sums "
            f"over them read high. {remedy}."
        )
