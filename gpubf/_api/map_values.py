"""A map's values in other arrangements: as a user brings them, and as a table."""

from collections.abc import Iterator

import numpy as np

from gpubf._checks import finite_array, numeric
from gpubf._errors import InputError, warn
from gpubf._geometry.grid import Grid
from gpubf._types import ArrayLike

_FROM_DB = "If they are in dB, pass 4e-10 * 10 ** (db / 10)"
_USUAL_PEAK_DB = (20, 200)
_EVEN = 0.55  # of a line's peak. A map in dB has its median above this, and one in Pa² far below
_LEAST_VALUES = 20  # to judge that by


def rows_of(value: ArrayLike, name: str, lines: int, grid: Grid) -> np.ndarray:
    """Return a checked copy, (F, N), of values that are flat or in the grid's shape."""
    if np.ma.is_masked(value):
        raise InputError(f"{name} has masked entries, which would count with their hidden values. Use .filled(0).")
    if np.isneginf(numeric(value, name).real).any():
        raise InputError(f"{name} holds −inf, but must be in Pa². {_FROM_DB}.")
    values = finite_array(value, name)
    row_shapes = [(len(grid),), grid.shape]
    shapes = [(lines, *shape) for shape in row_shapes]
    fits = values.shape in shapes or (lines == 1 and values.shape in row_shapes)
    if lines == 0 or not fits:
        raise InputError(
            f"{name} has shape {values.shape}, but {lines} line(s) on this grid need "
            f"{' or '.join(map(str, dict.fromkeys(shapes)))}. Put the lines first, and the grid's axes in their order."
        )
    return values.reshape(lines, len(grid))


def warn_of_decibels(values: np.ndarray) -> None:
    """Warn of powers that lie far below zero, or that are as large, even and fractional as levels in dB are."""
    peak = values.max()
    positive = [row[row > 0] for row in values]
    evenness = [np.median(row) / row.max() for row in positive if len(row) >= _LEAST_VALUES]
    even = bool(evenness) and _EVEN < np.median(evenness) < 1
    like_levels = even and _USUAL_PEAK_DB[0] <= peak <= _USUAL_PEAK_DB[1] and (values % 1).any()
    far_below_zero = -values.min() > max(peak, 1)
    if like_levels or far_below_zero:
        warn(f"values run from {values.min():.3g} to {peak:.3g}, as levels in dB would, but count as Pa². {_FROM_DB}.")


def relative_decibels(values: np.ndarray) -> np.ndarray:
    """Return dB relative to the highest value along the last axis, and −inf where a value is not positive."""
    peaks = values.max(axis=-1, keepdims=True)
    with np.errstate(divide="ignore"):
        return 10 * np.log10(np.maximum(values, 0) / np.where(peaks > 0, peaks, 1))


def table_of(
    frequencies: np.ndarray | None, grid: Grid | None, figures: dict[str, np.ndarray | None]
) -> tuple[list[str], Iterator[tuple]]:
    """Return a header, and one row for each line and point of those `figures` (F, N) that there are."""
    present = {name: values for name, values in figures.items() if values is not None}
    lines, size = next(iter(present.values())).shape
    columns: dict[str, np.ndarray] = {}
    if frequencies is None:
        columns["line"] = np.arange(lines)[:, None]
    else:
        columns["frequency_hz"] = frequencies[:, None]
    if grid is None:
        columns["point"] = np.arange(size)
    else:
        columns.update(zip(("x_m", "y_m", "z_m"), grid.points.T, strict=True))
    columns.update(present)

    def rows() -> Iterator[tuple]:
        wide = np.broadcast_arrays(*columns.values())
        for line in range(lines):
            yield from zip(*(column[line].tolist() for column in wide), strict=True)

    return list(columns), rows()
