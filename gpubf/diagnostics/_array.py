"""What the geometry allows: the useful frequencies, and which FFT sign focuses."""

import numpy as np

from gpubf._api.spectra import CrossSpectra
from gpubf._geometry.grid import Grid
from gpubf._geometry.mics import aperture
from gpubf._methods.beamform import beamform
from gpubf._propagation.medium import Medium

_LINES = 6
_DEPTHS = (0.35, 0.5, 0.7, 1.0, 1.5, 2.5)  # in apertures


def _frame(mics: np.ndarray) -> np.ndarray:
    """Return rows: the array's two main directions, then its normal."""
    offsets = mics - mics.mean(axis=0)
    return np.linalg.eigh(offsets.T @ offsets)[1].T[::-1]


def useful_range(mics: np.ndarray, c: float) -> tuple[float, float]:
    """Return Hz: from a main lobe of ±15° at −3 dB, up to a sidelobe of −6 dB within a view of ±30°.

    The upper end is infinite if there is none up to 100 wavelengths across the array.
    """
    flat = (mics - mics.mean(axis=0)) @ _frame(mics)[:2].T
    angles = np.linspace(0, np.pi, 360 if np.ptp(flat[:, 1]) > 1e-6 else 1, endpoint=False)
    along = flat @ [np.cos(angles), np.sin(angles)]
    step = 0.1 / aperture(mics)  # cycles per metre
    turn, phases, pattern = np.exp(2j * np.pi * step * along), np.ones(along.shape, complex), np.empty(1000)
    for index in range(len(pattern)):
        pattern[index] = np.abs(phases.mean(axis=0)).max() ** 2
        phases *= turn
    low = c * step * int((pattern < 0.5).argmax()) / np.sin(np.radians(15))
    beyond = np.flatnonzero((pattern >= 0.25) & np.maximum.accumulate(pattern < 0.25))
    return float(low), float(c * step * beyond[0]) if len(beyond) else np.inf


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
    lines = np.argsort(np.abs(wavelengths - 15))[:_LINES]
    points = _surroundings(mics, wavelengths[lines].max()) if grid is None else grid.points
    size = np.abs(csm.matrix[lines] * mask).mean(axis=(1, 2), keepdims=True)
    matrix = csm.matrix[lines] / np.where(size > 0, size, 1)
    own, other = (
        beamform(
            each,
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
        .values.max(axis=1)
        .sum()
        for each in (matrix, matrix.conj())
    )
    return float(other / own) if own > 0 else None
