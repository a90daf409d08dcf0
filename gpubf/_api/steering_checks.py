"""Warnings of the usual slips in a user's steering vectors, and of a floor that cancels a medium's."""

import math
from dataclasses import replace

import numpy as np

from gpubf._errors import InputError, warn
from gpubf._geometry.grid import Grid, place_text
from gpubf._propagation.medium import Medium, medium_from
from gpubf._propagation.steering import ModelField

_PLAUSIBLE_DB = 12  # from a free monopole: a floor and a flush array give 6 dB each
_CLEARLY_BETTER = 0.15  # in likeness, which runs from 0 to 1
_SAME_LENGTH, _OTHER_LENGTH = 1e-5, 1e-2  # relative spreads
_CANCELLED, _NEARLY_CANCELLED = 1e-8, 0.02  # of a source's power at the array
_POINTS, _LINES = 64, 16  # that are looked at


def _spread(count: int, most: int) -> np.ndarray:
    return np.unique(np.linspace(0, count - 1, most).round().astype(int))


def _warn_of_unit(vectors: np.ndarray, distances: np.ndarray) -> None:
    """Other programs scale their vectors to 1, to 1/M or to 1/r."""
    gains = np.sqrt(np.mean(np.abs(vectors * (4 * np.pi * distances)) ** 2, axis=2))
    excess = 20 * math.log10(max(np.median(gains), np.finfo(float).tiny))
    if abs(excess) > _PLAUSIBLE_DB:
        strength, levels = ("stronger", "lower") if excess > 0 else ("weaker", "higher")
        warn(
            f"steering is {abs(excess):.0f} dB {strength} than a monopole's 1/(4πr), so levels read that much {levels} "
            "than with gpubf's own vectors. Scale it as gpubf.steering does, unless that gain is real."
        )
        return
    lengths = np.linalg.norm(vectors, axis=2)
    free = np.linalg.norm(1 / np.maximum(distances, 1e-9), axis=1)
    if np.ptp(lengths) < _SAME_LENGTH * lengths.max() and np.ptp(free) > _OTHER_LENGTH * free.max():
        warn(
            f"All vectors of steering have one length, as if normalised, so levels are up to "
            f"{20 * np.abs(np.log10(gains)).max():.1f} dB off a monopole's. Scale them as gpubf.steering does."
        )


def _likeness(a: np.ndarray, b: np.ndarray) -> float:
    """Return the mean of |aᴴb| / (|a||b|) over vectors along the last axis."""
    sizes = np.linalg.norm(a, axis=-1) * np.linalg.norm(b, axis=-1)
    return float(np.mean(np.abs((a.conj() * b).sum(axis=-1)) / np.maximum(sizes, np.finfo(float).tiny)))


def warn_of_slips(vectors: np.ndarray, grid: Grid, mics: np.ndarray, frequencies: np.ndarray | None) -> None:
    """Warn of vectors (F or 1, N, M) in another unit, or that look far more like a monopole's when rearranged."""
    lines, points = _spread(len(vectors), _LINES), _spread(len(grid), _POINTS)
    distances = np.linalg.norm(grid.points[points, None] - mics, axis=2)
    sample = vectors[np.ix_(lines, points)]
    _warn_of_unit(sample, distances)
    if frequencies is None or len(frequencies) != len(vectors) or not distances.all():
        return
    free = ModelField.of(mics, grid.points[points], frequencies, Medium()).on_host(lines)
    x_fastest = np.arange(len(grid)).reshape(grid.shape[::-1]).T.ravel()
    transposed = vectors[np.ix_(lines, x_fastest[points])]
    backwards = vectors[::-1][np.ix_(lines, points)]
    mended = {
        "conjugated. gpubf's are exp(−ikr) / (4πr), so pass their conjugate": sample.conj(),
        "ordered with the grid's first axis changing fastest. Follow the order of grid.points": transposed,
        "in the reverse order of lines. Follow the CSM's frequencies": backwards,
    }
    likeness = {slip: _likeness(each, free) for slip, each in mended.items()}
    slip = max(likeness, key=lambda each: likeness[each])
    if likeness[slip] > _likeness(sample, free) + _CLEARLY_BETTER:
        warn(f"The steering vectors seem to be {slip}, or places and levels will be wrong.")


def check_cancelling(field: ModelField) -> None:
    """Refuse points whose echo in the floor cancels their sound, and warn of those where it nearly does."""
    floor = field.medium.floor
    heard = np.flatnonzero(field.frequencies > 0)
    if floor is None or len(heard) == 0:
        return
    heights = np.abs((field.points - floor.point) @ np.array(floor.normal))
    nearest = np.argsort(heights)[:_POINTS]
    lines = heard[_spread(len(heard), _LINES)]
    lowest = field.at(field.points[nearest])
    free = replace(lowest, medium=medium_from({**vars(field.medium), "floor": None}))
    with_echo, alone = ((np.abs(each.on_host(lines)) ** 2).sum(axis=2) for each in (lowest, free))
    left = np.divide(with_echo, alone, out=np.ones(alone.shape), where=alone > 0)
    line, point = np.unravel_index(left.argmin(), left.shape)
    kind = "a source" if field.dipole is None else "a dipole with this axis"
    if left.max(axis=0).min() < _CANCELLED:
        raise InputError(
            f"At {place_text(lowest.points[point])}, on the floor, {kind} is cancelled by its echo, so it has no "
            "level. Begin the grid a tenth of a wavelength above the floor."
        )
    if left.min() < _NEARLY_CANCELLED:
        warn(
            f"At {place_text(lowest.points[point])} and {field.frequencies[lines[line]]:g} Hz, the floor's echo "
            f"cancels all but {left.min():.1%} of {kind}. So any sound reads far too loud there, or passes for a "
            "source. Begin the grid a tenth of a wavelength above the floor, or raise fmin."
        )
