"""The paper's three measures of a map with one source. Each returns one value for each row, (F,)."""

import numpy as np

from gpubf._api.source_map import SourceMap
from gpubf._errors import InputError
from gpubf._geometry.grid import Grid, lattice_steps

__all__ = ["resolution", "snr", "spr"]

_ONE_DB_DOWN = 10**-0.1


def _relative(source_map: SourceMap) -> np.ndarray:
    """Return the rows clipped at zero, over their peaks."""
    if not isinstance(source_map, SourceMap):
        raise InputError(f"A measure needs a SourceMap, but got {type(source_map).__name__}.")
    peaks = source_map.values.max(axis=1, keepdims=True)
    if (peaks <= 0).any():
        raise InputError(
            f"Row {(peaks <= 0).argmax()} of the map has no positive value, so it has no source to measure."
        )
    return np.maximum(source_map.values, 0) / peaks


def _grid(source_map: SourceMap) -> Grid:
    if source_map.grid is None:
        raise InputError("This measure needs the points' places, which a map from steering vectors lacks.")
    return source_map.grid


def resolution(source_map: SourceMap) -> np.ndarray:
    """Measure the main lobe's reach.

    Parameters
    ----------
    source_map : SourceMap
        Of one source.

    Returns
    -------
    ndarray (F,)
        The greatest distance in metres from the peak to a point within 1 dB of it.

    Examples
    --------
    >>> from gpubf import Grid, SourceMap, metrics
    >>> line = SourceMap.from_values([0.1, 0, 1, 0.9, 0], Grid.box((0, 0.4), 0, 1, 0.1), 2000)
    >>> metrics.resolution(line).round(1).tolist()
    [0.1]
    """
    rows, points = _relative(source_map), _grid(source_map).points
    return np.array([np.linalg.norm(points[row >= _ONE_DB_DOWN] - points[row.argmax()], axis=1).max() for row in rows])


def snr(source_map: SourceMap) -> np.ndarray:
    """Measure the highest sidelobe.

    Parameters
    ----------
    source_map : SourceMap
        Of one source.

    Returns
    -------
    ndarray (F,)
        How many dB below the peak a second region appears; infinity if none does. Diagonal points connect.

    Examples
    --------
    >>> from gpubf import Grid, SourceMap, metrics
    >>> line = SourceMap.from_values([0.1, 0, 1, 0.9, 0], Grid.box((0, 0.4), 0, 1, 0.1), 2000)
    >>> metrics.snr(line).round(1).tolist()
    [10.0]
    """
    from scipy import ndimage

    rows, grid = _relative(source_map), _grid(source_map)
    if len(grid.shape) == 1 and lattice_steps(grid) is None:
        raise InputError("snr needs to know which points are neighbours. Use Grid.plane, or give the Grid a shape.")
    result = np.full(len(rows), np.inf)
    for index, row in enumerate(rows.reshape(-1, *grid.shape)):
        # A new region starts at a local maximum; only a plateau can be one without starting any.
        is_maximum = (row == ndimage.maximum_filter(row, 3, mode="nearest")) & (row > 0)
        for level in np.unique(row[is_maximum])[::-1]:
            _, regions = ndimage.label(row >= level, np.ones((3,) * row.ndim))
            if regions > 1:
                result[index] = abs(10 * np.log10(level))
                break
    return result


def spr(source_map: SourceMap) -> np.ndarray:
    """Measure the source-to-pattern ratio.

    Parameters
    ----------
    source_map : SourceMap
        Of one source.

    Returns
    -------
    ndarray (F,)
        The peak over the mean of the map clipped at zero, in dB.

    Examples
    --------
    >>> from gpubf import Grid, SourceMap, metrics
    >>> line = SourceMap.from_values([0.1, 0, 1, 0.9, 0], Grid.box((0, 0.4), 0, 1, 0.1), 2000)
    >>> metrics.spr(line).round(1).tolist()
    [4.0]
    """
    return -10 * np.log10(_relative(source_map).mean(axis=1))
