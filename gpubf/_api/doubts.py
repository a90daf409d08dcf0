"""Warnings of measurements that map to wrong levels: odd channels, an unlike background, and short blocks."""

from collections.abc import Callable

import numpy as np

from gpubf._engine.problem import Problem
from gpubf._errors import warn
from gpubf._geometry.grid import Grid, place_text
from gpubf._geometry.mics import aperture
from gpubf._propagation.medium import Medium
from gpubf._propagation.steering import ModelField
from gpubf._spectra.cross import Spectra, dead_channels
from gpubf.weights._shading import Shading
from gpubf.weights._weighting import TOLERATED_DB

SILENT = 0.01  # of the median channel's power
_LOUD = 30  # times that power
FEW_BLOCKS = 100  # of a short measurement: where the number is not known, chance coherence is taken to be that of these
_FAR_METRES, _FAR_APERTURES = 100, 100  # beyond both, a grid is more likely in the wrong unit
_EVEN_LINES = 3  # the fewest whose spacing tells their width
_SAME_SPACING = 1.05  # a ratio of two spacings
_CHANCE = 4  # standard deviations


def _pair_weights(problem: Problem) -> np.ndarray:
    """Return the pairs' weights (M, M) for an estimate: the mask, and a shading's mean over the lines."""
    if not isinstance(problem.weighting, Shading):
        return problem.mask.astype(float)
    nu = problem.weighting.nu / problem.weighting.nu.max(axis=1, keepdims=True)
    return problem.mask * (nu.T @ nu)


def name_channels(spectra: Spectra, which: np.ndarray) -> tuple[str, str]:
    """Return words for the channels where `which` (M,) is true, and the advice to exclude them."""
    numbers = [str(spectra.number(channel)) for channel in np.flatnonzero(which)]
    return f"Channel {', '.join(numbers)}", f"Check the calibration, or pass exclude= (--exclude {','.join(numbers)})."


def warn_of_silent_channels(spectra: Spectra, silent: np.ndarray, loss_db: float | None) -> None:
    """Warn that levels read low for the channels where `silent` (M,) is true. None is a loss with no bound."""
    names, remedy = name_channels(spectra, silent)
    loss = "far too" if loss_db is None else f"about {loss_db:.1f} dB"
    warn(f"{names}: silent, or over 20 dB under the others, so levels read {loss} low. {remedy}")


def against_the_median(spectra: Spectra, used: np.ndarray) -> np.ndarray:
    """Return each channel's power (M,) over the median one's, as it is in most lines. A dead channel has 0."""
    dead = dead_channels(spectra)
    heard = (~dead & used).any(axis=1)
    if not heard.any():
        return np.ones(spectra.channels)
    auto = np.where(dead, 0, spectra.autospectra)[heard]
    hearing = used & (dead[heard].mean(axis=0) <= 0.5)
    usual = np.median(auto[:, hearing if hearing.any() else used], axis=1, keepdims=True)
    return np.median(np.divide(auto, usual, out=np.ones(auto.shape), where=usual > 0), axis=0)


def _coherent_gains(spectra: Spectra, used: np.ndarray) -> np.ndarray:
    """Return how much more power (M,) each channel shares with the others than the median one does, beyond chance."""
    auto = spectra.autospectra
    chance = _CHANCE * auto * np.median(auto[:, used], axis=1, keepdims=True) / (spectra.effective_blocks or FEW_BLOCKS)
    shared = np.array([np.median(np.abs(matrix[:, used]), axis=1) ** 2 for matrix in spectra.matrix])
    usual = np.median(shared[:, used], axis=1, keepdims=True)
    return np.median(np.divide(shared - chance, usual, out=np.zeros(auto.shape), where=usual > 0), axis=0)


def warn_of_odd_channels(problem: Problem, *, estimated: bool) -> None:
    """Warn of channels in use that hear next to nothing, or far too much, in most lines.

    `estimated`: the weights come from the spectra, and so trust a quiet channel most, and a loud one least.
    """
    spectra = problem.spectra
    weights = _pair_weights(problem)
    used = weights.sum(axis=1) > 0
    powers = against_the_median(spectra, used)
    if (silent := used & (powers < SILENT)).any():  # their pairs count, but add no power
        kept = max(weights[np.ix_(~silent, ~silent)].sum() / weights.sum(), 1e-10)
        warn_of_silent_channels(spectra, silent, None if estimated else -10 * np.log10(kept))
    elif (loud := used & (powers > _LOUD)).any() and not estimated:
        gains = _coherent_gains(spectra, used)
        loud &= gains > _LOUD  # and not just noisy
        if loud.any():
            names, remedy = name_channels(spectra, loud)
            warn(f"{names}: up to {10 * np.log10(gains[loud].max()):.0f} dB too loud, so levels read high. {remedy}")
    if problem.background is not None:
        missing = used & (against_the_median(problem.background, used) < SILENT * np.minimum(powers, 1))
        if missing.any():
            names, remedy = name_channels(spectra, missing)
            warn(f"{names}: silent in the background, so too little is subtracted, and levels read high. {remedy}")


def _spacing(spectra: Spectra) -> float | None:
    """Return the lines' width in Hz, or else their least distance."""
    if spectra.framing is not None:
        return spectra.framing.line_width
    lines = () if spectra.frequencies is None or spectra.band_fraction else np.unique(spectra.frequencies)
    return float(np.diff(lines).min()) if len(lines) > 1 else None


def warn_of_other_lines(spectra: Spectra, background: Spectra) -> None:
    """Warn of a background whose lines lie closer than the run's, and so hold less of a broadband sound each."""
    own, other = _spacing(spectra), _spacing(background)
    # Lines that were picked from a spectrum lie further apart than they are wide.
    picked = spectra.framing is None and (spectra.frequencies is None or len(spectra.frequencies) < _EVEN_LINES)
    if own is not None and other is not None and other < own / _SAME_SPACING and not picked:
        warn(
            f"The background's lines are {other:g} Hz apart, and the run's {own:g} Hz. If they are that much narrower, "
            f"{10 * np.log10(own / other):.1f} dB too little is subtracted. Use the same block size for both."
        )


def warn_of_other_response(spectra: Spectra, background: Spectra) -> None:
    """Warn if the microphones' responses were divided out of just one of a run and its background."""
    if {spectra.equalised, background.equalised} == {True, False}:
        having, lacking = ("run", "background") if spectra.equalised else ("background", "run")
        warn(
            f"The microphones' response was divided out of the {having}, but not out of the {lacking}. They no longer "
            f"match, and levels can be several dB off. Compute the {lacking}'s spectra again with the same response."
        )


def warn_of_far_grid(mics: np.ndarray, grid: Grid) -> None:
    """Warn of a grid that seems to be in millimetres, whose levels would be up to 60 dB high."""
    centre = mics.mean(axis=0)
    # Its middle would not do: a grid round a model at the origin stays there in any unit.
    distance = np.linalg.norm(np.maximum(grid.points.max(axis=0) - centre, centre - grid.points.min(axis=0)))
    if distance <= _FAR_METRES:
        return
    width = aperture(mics)
    if distance > _FAR_APERTURES * width:
        warn(
            f"The grid reaches {distance:.0f} m from an array that is {width:.2g} m wide. A grid's lengths are in "
            "metres, whatever the geometry's file has. If they were meant as millimetres, divide them by 1000."
        )


def warn_of_loud_background(problem: Problem) -> None:
    """Warn of lines in which the background is louder than the run that should contain it."""
    if problem.background is None:
        return
    if np.array_equal(problem.background.matrix, problem.spectra.matrix):
        warn("The background is the run itself, so nothing is left to map. Name the recording without the source.")
    both = (problem.spectra, problem.background)
    run, background = (each.autospectra[:, problem.live].sum(axis=1) for each in both)
    scatter = np.sqrt(sum(1 / (each.effective_blocks or np.inf) for each in both))
    allowed = run * 10 ** (TOLERATED_DB / 10) * np.exp(_CHANCE * scatter)
    loud = (background > allowed) & (run > 0)
    if loud.any():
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
    paths, spreading = field.tracer.on_host(field.mics, places)
    weights = np.tile(_pair_weights(problem), (len(paths), len(paths)))  # an echo counts as a further microphone
    kept = []
    for place in range(len(places)):
        times = paths[:, :, place].ravel() / field.medium.c
        power = np.maximum(np.abs(spreading[:, :, place].ravel()), 1e-6) ** -2.0
        shared = framing.shared_at(np.abs(times[:, None] - times))
        kept.append(power @ (weights * shared) @ power / (power @ weights @ power))
    worst = int(np.argmin(kept))
    loss = -10 * np.log10(max(kept[worst], 1e-10))
    if loss > TOLERATED_DB:
        warn(
            f"Broadband sound from {place_text(places[worst])} reads {loss:.1f} dB low, because blocks of "
            f"{len(framing.window)} samples are short against its delays across the array"
            f"{', and those of its echo' if len(paths) > 1 else ''}. Use a larger block_size."
        )
    return bool(loss > TOLERATED_DB)


def loudest_point(mics: np.ndarray, grid: Grid, values: np.ndarray) -> np.ndarray:
    """Return the place (3,) at which a map (F, N) is loudest at the array."""
    squares = ((grid.points - mics.mean(axis=0)) ** 2).sum(axis=1) + mics.var(axis=0).sum()
    return grid.points[(values.sum(axis=0) / squares).argmax()]


def warn_of_short_blocks_at_peak(
    problem: Problem, mics: np.ndarray | None, grid: Grid, values: Callable[[], np.ndarray]
) -> bool:
    """Do the same where a map is loudest at the array. `values` gives it, (F, N), only if a place could lose level."""
    framing = problem.spectra.framing
    if framing is None or mics is None:
        return False
    medium = problem.field.medium if isinstance(problem.field, ModelField) else Medium()
    longest = aperture(mics) / (medium.c * (1 - np.linalg.norm(medium.mach)))
    if medium.floor is None and framing.shared_at(longest) > 10 ** (-TOLERATED_DB / 10):  # no place can lose as much
        return False
    return warn_of_short_blocks(problem, mics, loudest_point(mics, grid, values())[None])
