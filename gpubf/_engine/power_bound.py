"""Sources cannot be louder than the microphones heard: Σ_n q_n |g_n|² ≤ t."""

import numpy as np

from gpubf._backend import Array, adjoint, diagonal
from gpubf._engine.batch import Batch
from gpubf._engine.problem import Problem
from gpubf._errors import warn

_REBUILDS = 50  # rounds that fill in the masked entries
_LOUD_DB = 0.5  # above what was heard, from which sources cause a warning
_BEYOND_CHANCE = 2  # standard deviations


def heard_power(batch: Batch) -> Array:
    """Return t = tr X, (F,), where X is the CSM with its masked entries rebuilt from its positive part."""
    problem, backend, xp = batch.problem, batch.backend, batch.xp
    X = measured = problem.imaged(backend, batch.lines) * backend.upload(problem.mask, float)
    if not problem.mask.diagonal()[problem.live].all():
        gaps = backend.upload(~problem.mask & np.outer(problem.live, problem.live), float)
        for _ in range(_REBUILDS):
            values, vectors = backend.eigh(X)
            X = measured + gaps * ((vectors * xp.maximum(values, 0)[:, None]) @ adjoint(vectors))
    return xp.maximum(diagonal(X).sum(axis=1), 0)


def _heard_above_background(problem: Problem) -> np.ndarray:
    """Return the most that tr C − tr B may be, given their scatter, (F,) in the device's unit."""
    assert problem.background is not None
    both = (problem.spectra, problem.background)
    pairs = np.ix_(problem.live, problem.live)
    run, background = (each.autospectra[:, problem.live].sum(axis=1) for each in both)
    # Var tr C = tr C² / J
    variance = sum(
        np.array([np.linalg.norm(C[pairs]) for C in each.matrix]) ** 2 / (each.effective_blocks or np.inf)
        for each in both
    )
    return (np.maximum(run - background, 0) + _BEYOND_CHANCE * np.sqrt(variance)) / problem.level


def warn_of_loud_sources(problem: Problem, spent: np.ndarray, remedy: str | None) -> None:
    """Warn where Σ q |g|², (F,) in the device's unit, exceeds what the microphones heard, or heard above a background.

    `remedy` tells how to get the bound, and is None if it was applied. It prevents only the first, since the scatter
    that a subtraction leaves has a positive part too.
    """
    heard = problem.spectra.autospectra[:, problem.live].sum(axis=1) / problem.level
    margin = 10 ** (_LOUD_DB / 10)
    loud = np.zeros(len(spent), bool) if remedy is None else (spent > heard * margin) & (heard > 0)
    if loud.any():
        warn(
            f"The sources found at {problem.name_lines(loud)} are up to "
            f"{10 * np.log10((spent[loud] / heard[loud]).max()):.1f} dB louder than the microphones heard, so sums "
            f"over them read high. {remedy}."
        )
    if remedy is not None and (unknown := (spent > 0) & (heard <= 0)).any():
        warn(
            f"The CSM has no diagonal at {problem.name_lines(unknown)}, so nothing shows whether the sources found are "
            f"louder than the microphones heard. Sums over them may read many dB high. {remedy}."
        )
    if problem.background is None:
        return
    leftover = (spent > _heard_above_background(problem) * margin) & (heard > 0) & ~loud
    if leftover.any():
        warn(
            f"The sources found at {problem.name_lines(leftover)} are louder than the microphones heard above the "
            "background, so sums over them read high. Take levels from max_likelihood, which models the background."
        )
