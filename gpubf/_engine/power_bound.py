"""Sources cannot be louder than the microphones heard: Σ_n q_n |g_n|² ≤ t."""

import numpy as np

from gpubf._backend import Array, adjoint, diagonal
from gpubf._engine.batch import Batch
from gpubf._engine.problem import Problem
from gpubf._errors import warn

_REBUILDS = 50
_LOUD_DB = 0.5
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


def warn_of_pedestal(problem: Problem, spent: np.ndarray, remedy: str) -> None:
    """Warn where Σ q |g|², (F,) in the device's unit, exceeds the microphones' total power."""
    heard = problem.spectra.autospectra[:, problem.live].sum(axis=1) / problem.level
    if (loud := (spent > heard * 10 ** (_LOUD_DB / 10)) & (heard > 0)).any():
        warn(
            f"The sources found at {problem.name_lines(loud)} are up to "
            f"{10 * np.log10((spent[loud] / heard[loud]).max()):.1f} dB louder than the microphones heard, so sums "
            f"over them read high. {remedy}."
        )
    if (unknown := (spent > 0) & (heard <= 0)).any():
        warn(
            f"The CSM has no diagonal at {problem.name_lines(unknown)}, so nothing shows whether the sources found are "
            f"louder than the microphones heard. Sums over them may read many dB high. {remedy}."
        )


def warn_of_leftover(problem: Problem, spent: np.ndarray) -> None:
    """Warn where Σ q |g|² exceeds what the microphones heard above the background.

    The bound does not prevent that, since the scatter that a subtraction leaves has a positive part too.
    """
    assert problem.background is not None
    both, live = (problem.spectra, problem.background), problem.live
    run, background = (each.autospectra[:, live].sum(axis=1) for each in both)
    # Var tr C = tr C² / J
    variance = sum(
        np.linalg.norm(each.matrix[:, live][:, :, live], axis=(1, 2)) ** 2 / (each.effective_blocks or np.inf)
        for each in both
    )
    most = (np.maximum(run - background, 0) + _BEYOND_CHANCE * np.sqrt(variance)) / problem.level
    if (loud := (spent > most * 10 ** (_LOUD_DB / 10)) & (run > 0)).any():
        warn(
            f"The sources found at {problem.name_lines(loud)} are louder than the microphones heard above the "
            "background, so sums over them read high. Take levels from max_likelihood, which models the background."
        )
