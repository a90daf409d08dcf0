"""Warnings of measurements that map to wrong levels: silent channels, a loud background, and short blocks."""

import numpy as np

from gpubf._engine.problem import Problem
from gpubf._errors import warn
from gpubf._geometry.grid import Grid, place_text
from gpubf._geometry.mics import aperture
from gpubf._propagation.medium import Medium
from gpubf._propagation.steering import ModelField
from gpubf._spectra.cross import dead_channels
from gpubf.weights._shading import Shading
from gpubf.weights._weighting import TOLERATED_DB

_SILENT = 0.01  # of the median channel's power
_CHANCE = 4  # standard deviations


def _pair_weights(problem: Problem) -> np.ndarray:
    """Return the pairs' weights (M, M) for an estimate: the mask, and a shading's mean over the lines."""
    if not isinstance(problem.weighting, Shading):
        return problem.mask.astype(float)
    nu = problem.weighting.nu / problem.weighting.nu.max(axis=1, keepdims=True)
    return problem.mask * (nu.T @ nu)


def warn_of_silent_channels(problem: Problem) -> None:
    """Warn of channels in use that hear next to nothing in most lines. Their pairs count, but add no power."""
    spectra, weights = problem.spectra, _pair_weights(problem)
    used, dead = weights.any(axis=1), dead_channels(spectra)
    heard = (~dead & used).any(axis=1)
    if not heard.any():
        return
    auto = spectra.autospectra[heard]
    hearing = used & (dead[heard].mean(axis=0) <= 0.5)
    usual = np.median(auto[:, hearing if hearing.any() else used], axis=1, keepdims=True)
    silent = used & ((dead[heard] | (auto < _SILENT * usual)).mean(axis=0) > 0.5)
    if silent.any():
        kept = max(weights[np.ix_(~silent, ~silent)].sum() / weights.sum(), 1e-10)
        # A W from the spectra trusts a quiet channel most.
        loss = "far too" if problem.weighting._estimated else f"about {-10 * np.log10(kept):.1f} dB"
        numbers = ",".join(str(spectra.number(channel)) for channel in np.flatnonzero(silent))
        warn(
            f"Channel {numbers.replace(',', ', ')}: silent, or over 20 dB under the others, so levels read {loss} "
            f"low. Check the calibration, or pass exclude= (--exclude {numbers})."
        )


def warn_of_loud_background(problem: Problem) -> None:
    """Warn of lines in which the background is louder than the run that should contain it."""
    if problem.background is None:
        return
    both = (problem.spectra, problem.background)
    run, background = (each.autospectra[:, problem.live].sum(axis=1) for each in both)
    scatter = np.sqrt(sum(1 / (each.effective_blocks or np.inf) for each in both))
    if (loud := (background > run * 10 ** (TOLERATED_DB / 10) * np.exp(_CHANCE * scatter)) & (run > 0)).any():
        warn(
            f"The background is up to {10 * np.log10((background[loud] / run[loud]).max()):.1f} dB louder than the run "
            f"at {problem.name_lines(loud)}, so more is subtracted than the run holds, and levels are wrong. Check "
            "that the two are not swapped, and have the same calibration and speed."
        )


def free_field(problem: Problem, mics: np.ndarray | None, points: np.ndarray) -> ModelField | None:
    """Return a field that has vectors anywhere: the problem's, or still air in place of given vectors."""
    if isinstance(problem.field, ModelField):
        return problem.field.at(points)
    if mics is None or problem.spectra.frequencies is None:
        return None
    return ModelField(mics, points, problem.spectra.frequencies, Medium(), 1 / (4 * np.pi * problem.field.unit))


def warn_of_short_blocks(problem: Problem, mics: np.ndarray | None, places: np.ndarray) -> bool:
    """Warn if broadband sources at `places` (S, 3) lose level, and tell whether they do.

    Two microphones' blocks share only the window's autocorrelation at the difference of their travel times.
    """
    framing = problem.spectra.framing
    if framing is None or len(places) == 0 or (field := free_field(problem, mics, places)) is None:
        return False
    weights, kept = _pair_weights(problem), []
    for place, times in zip(places, field.travel_times(), strict=True):
        power = 1 / np.maximum(((field.mics - place) ** 2).sum(axis=1), 1e-12)
        shared = framing.shared_at(np.abs(times[:, None] - times))
        kept.append(power @ (weights * shared) @ power / (power @ weights @ power))
    worst = int(np.argmin(kept))
    loss = -10 * np.log10(max(kept[worst], 1e-10))
    if loss > TOLERATED_DB:
        warn(
            f"Broadband sound from {place_text(places[worst])} reads {loss:.1f} dB low, because blocks of "
            f"{len(framing.window)} samples are short against its delays across the array. Use a larger block_size."
        )
    return bool(loss > TOLERATED_DB)


def warn_of_short_blocks_at_peak(problem: Problem, mics: np.ndarray | None, grid: Grid, values: np.ndarray) -> bool:
    """Do the same where a map (F, N) is loudest at the array."""
    framing = problem.spectra.framing
    if framing is None or mics is None:
        return False
    medium = problem.field.medium if isinstance(problem.field, ModelField) else Medium()
    longest = aperture(mics) / (medium.c * (1 - np.linalg.norm(medium.mach)))
    if framing.shared_at(longest) > 10 ** (-TOLERATED_DB / 10):  # no place can lose as much
        return False
    centre = mics.mean(axis=0)
    squares = ((grid.points - centre) ** 2).sum(axis=1) + mics.var(axis=0).sum()
    return warn_of_short_blocks(problem, mics, grid.points[[(values.sum(axis=0) / squares).argmax()]])
