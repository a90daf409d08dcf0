"""What the geometry allows: the useful frequencies, a first plane, and which FFT sign focuses."""

import math
from typing import Any

import numpy as np

from gpubf._api.spectra import CrossSpectra
from gpubf._errors import InputError
from gpubf._geometry.grid import Grid
from gpubf._geometry.mics import aperture
from gpubf._methods.beamform import beamform
from gpubf._propagation.medium import Medium

_LINES = 6  # on which the FFT sign is tested
_FOCUSING_WAVELENGTHS = 15  # across the array, to which those lines are nearest
_DEPTHS = (0.35, 0.5, 0.7, 1.0, 1.5, 2.5)  # in apertures
_HALF_VIEW = math.tan(math.radians(30))  # as in `useful_range`
_PATTERN_STEPS = 1000  # each of a tenth of a wavelength across the array
_STEPS_ACROSS = 60  # of a proposed plane, at least
_USUAL_DISTANCES = (0.3, 4)  # of a model from its array, in apertures


def _frame(mics: np.ndarray) -> np.ndarray:
    """Return rows: the array's two main directions, then its normal."""
    offsets = mics - mics.mean(axis=0)
    return np.linalg.eigh(offsets.T @ offsets)[1].T[::-1]


def _highest_pattern(along: np.ndarray, step: float) -> np.ndarray:
    """Return the far-field pattern at each `step` in cycles per metre, in the direction in which it is highest.

    `along` (M, D) holds the microphones' places along D directions.
    """
    turn = np.exp(2j * np.pi * step * along)
    phases = np.ones(along.shape, complex)
    pattern = np.empty(_PATTERN_STEPS)
    for index in range(_PATTERN_STEPS):
        pattern[index] = np.abs(phases.mean(axis=0)).max() ** 2
        phases *= turn
    return pattern


def useful_range(mics: np.ndarray, c: float) -> tuple[float, float]:
    """Return Hz: from a main lobe of ±15° at −3 dB, up to a sidelobe of −6 dB within a view of ±30°.

    The upper end is infinite if there is none up to 100 wavelengths across the array. An array too narrow to have a
    main lobe by then counts as a line, and is judged along it.
    """
    flat = (mics - mics.mean(axis=0)) @ _frame(mics)[:2].T
    angles = np.linspace(0, np.pi, 360, endpoint=False)
    step = 0.1 / aperture(mics)  # cycles per metre
    pattern = _highest_pattern(flat @ [np.cos(angles), np.sin(angles)], step)
    if not (pattern < 0.5).any():
        pattern = _highest_pattern(flat[:, :1], step)
    low = c * step * int((pattern < 0.5).argmax()) / np.sin(np.radians(15))
    beyond = np.flatnonzero((pattern >= 0.25) & np.maximum.accumulate(pattern < 0.25))
    return float(low), float(c * step * beyond[0]) if len(beyond) else np.inf


def first_frequency(mics: np.ndarray, c: float) -> float:
    """Return Hz: the middle of the useful range, on a logarithmic scale."""
    low, high = useful_range(mics, c) if aperture(mics) > 0 else (1000, 1000)
    return math.sqrt(low * min(high, 50 * low))


def _round_step(length: float) -> float:
    """Return the greatest of 1, 2, 2.5 and 5 times a power of ten that is no more than a length."""
    power = math.floor(math.log10(length))
    steps = [float(f"{digits}e{power}") for digits in (1, 2, 2.5, 5)]
    return max(step for step in steps if step <= length * (1 + 1e-9))


def first_plane(mics: np.ndarray, given: dict[str, Any]) -> dict[str, Any]:
    """Return x, y, z and step in metres for microphones (M, 3): those `given`, and a proposal for the others.

    The plane lies across the axis in which the array is thinnest, and spans a view of ±30°. It goes through the
    origin if a model could be there, and else lies one aperture away.
    """
    centre = dict(zip("xyz", mics.mean(axis=0).tolist(), strict=True))
    size = aperture(mics)
    if size == 0:
        raise InputError("All microphones are in one place, so they cannot locate anything. Check the geometry.")
    thinnest = sorted("zyx", key=lambda axis: round(float(mics[:, "xyz".index(axis)].std()) / size, 6))
    flat = [axis for axis in thinnest if np.size(given.get(axis, ())) == 1]
    normal = (flat or [axis for axis in thinnest if axis not in given] or thinnest)[0]
    offset = centre[normal]
    is_apart = _USUAL_DISTANCES[0] < abs(offset) / size < _USUAL_DISTANCES[1]
    decimals = 1 - math.floor(math.log10(size))  # which give two digits of the aperture
    grid = {normal: 0.0 if is_apart else round(offset + size, decimals), **given}
    reach = _HALF_VIEW * max(abs(float(np.mean(grid[normal])) - offset), _USUAL_DISTANCES[0] * size)
    widths = [float(np.ptp(given[axis])) if axis in given else 2 * reach for axis in "xyz" if axis != normal]
    step = _round_step((max(widths) or reach) / _STEPS_ACROSS)
    for axis in centre.keys() - grid.keys():
        grid[axis] = tuple(round(round((centre[axis] + side * reach) / step) * step, 9) for side in (-1, 1))
    return {**{axis: grid[axis] for axis in "xyz"}, "step": given.get("step", step)}


def _surroundings(mics: np.ndarray, wavelengths: float) -> np.ndarray:
    """Return points within ±45° on both sides of the array, finely enough for its main lobe."""
    ticks = np.linspace(-1, 1, int(np.clip(3 * wavelengths, 15, 61)))
    rays = np.stack(np.meshgrid(ticks, ticks, [1, -1]), axis=-1).reshape(-1, 3) @ _frame(mics)
    return mics.mean(axis=0) + np.concatenate([depth * aperture(mics) * rays for depth in _DEPTHS])


def focus_ratio(
    csm: CrossSpectra, mics: np.ndarray, grid: Grid | None, medium: Medium, mask: np.ndarray
) -> float | None:
    """Return the conjugated CSM's peak over the CSM's own, on the grid or else round the array; None if no peak."""
    wavelengths = csm.frequencies * aperture(mics) / medium.c
    lines = np.argsort(np.abs(wavelengths - _FOCUSING_WAVELENGTHS))[:_LINES]
    points = _surroundings(mics, wavelengths[lines].max()) if grid is None else grid.points
    size = np.abs(csm.matrix[lines] * mask).mean(axis=(1, 2), keepdims=True)
    matrix = csm.matrix[lines] / np.where(size > 0, size, 1)

    def summed_peaks(matrix: np.ndarray) -> float:
        source_map = beamform(
            matrix,
            points,
            mics=mics,
            frequencies=csm.frequencies[lines],
            medium=medium,
            mask=mask,
            backend="numpy",
            reference=mics.mean(axis=0) + 1e-6,
            precision="single",
            progress=False,
        )
        return source_map.values.max(axis=1).sum()

    own, other = summed_peaks(matrix), summed_peaks(matrix.conj())
    return float(other / own) if own > 0 else None
