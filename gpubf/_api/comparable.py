"""Whether two results measure the same thing, so that they may be subtracted or share a scale."""

import numpy as np

from gpubf._api.levels import Levels
from gpubf._api.meaning import Gives
from gpubf._checks import name_rows
from gpubf._errors import InputError, warn

_SAME_PLACE = 1e-6  # metres
_UNEQUAL_DB = 0.2  # by which the widths that two rows cover may differ without a word


def require_same_unit(first: Levels, second: Levels) -> None:
    """Refuse unlike units, and levels that apply at unlike distances."""
    units = [each._conversion.unit if each._has_levels else "a picture's own" for each in (first, second)]
    if units[0] != units[1]:
        raise InputError(f"One result's unit is {units[0]}, and the other's is {units[1]}. Convert both alike.")
    references = [each.settings.get("reference") for each in (first, second)]
    if None not in references and references[0] != references[1]:
        raise InputError(
            f"One result's levels apply at the reference {references[0]} m, and the other's at {references[1]} m. Map "
            "both with the same."
        )


def rows_in_words(result: Levels) -> str:
    """Return the kind of rows that a result has. Like kinds have like words."""
    if result._conversion.overall:
        return "an overall level"
    if (series := result._series) is not None:
        return f"bands of 1/{series.fraction} octave" + ("" if series.base == 10 else " to base 2")
    if result._lines is not None and result._lines.band_fraction is not None:
        return f"bands of 1/{result._lines.band_fraction} octave"
    return "lines"


def require_same_kind_of_rows(first: Levels, second: Levels) -> None:
    """Refuse lines beside bands, and unlike bands, lines or ranges."""
    if rows_in_words(first) != rows_in_words(second):
        raise InputError(
            f"One result holds {rows_in_words(first)}, and the other {rows_in_words(second)}. Give both the same bands."
        )
    if first._conversion.overall:
        _require_same_range(first, second)
    if rows_in_words(first) != "lines" or first._conversion.is_density:
        return
    own, other = (None if each._lines is None else each._lines.width for each in (first, second))
    if own and other and not np.isclose(own, other, rtol=1e-4):
        raise InputError(f"One result's lines are {own:g} Hz wide, the other's {other:g}. Compare densities or bands.")


def _same_frequencies(first: Levels, second: Levels) -> bool:
    own, other = first.frequencies, second.frequencies
    if len(first.values) != len(second.values) or (own is None) != (other is None):
        return False
    return own is None or other is None or bool(np.allclose(own, other, rtol=1e-6, atol=0))


def _require_same_range(first: Levels, second: Levels) -> None:
    """Refuse overall levels whose first or last lines lie more than a line apart."""
    if first._lines is None or second._lines is None:
        return
    ends = []
    slack = 0.0
    for result, lines in ((first, first._lines), (second, second._lines)):
        held = lines.frequencies[result._plain_group().lines]
        ends.append(np.array([held.min(), held.max()]))
        slack = max(slack, lines.width or 1e-6 * held.max())
    if np.abs(ends[0] - ends[1]).max() >= slack * (1 - 1e-9):
        raise InputError(f"One level is {first._caption(None)}, and the other {second._caption(None)}. Select alike.")


def _check_widths(first: Levels, second: Levels) -> None:
    own, other = first._covered_widths(), second._covered_widths()
    if own is None or other is None or first._conversion.is_density:
        return
    misses = np.abs(10 * np.log10(own / other))
    if (misses > _UNEQUAL_DB).any():
        warn(
            f"The two results' lines cover unlike parts of {name_rows(misses > _UNEQUAL_DB, first.frequencies)}, which "
            f"moves a broadband difference by up to {misses.max():.1f} dB. Compare their density(), or compute all of "
            "each band, with proportional bands."
        )


def _check_points(first: Levels, second: Levels) -> None:
    own, other = first._grid, second._grid
    same = first.values.shape == second.values.shape and (own is None) == (other is None)
    if not same or (own is not None and other is not None and np.abs(own.points - other.points).max() > _SAME_PLACE):
        raise InputError(
            f"The maps lie on different grids, {own} and {other}. Map both on one, or compare their sectors' spectra."
        )
    if Gives(first.settings["meaning"]).is_blurred != Gives(second.settings["meaning"]).is_blurred:
        warn(
            "One map shows each source as a lobe, and the other as points, so their difference is mostly that of the "
            "methods. Compare their sectors' spectra."
        )


def require_comparable(first: Levels, second: object) -> None:
    """Refuse two results whose values do not stand for the same thing, row by row and point by point."""
    if not isinstance(second, Levels) or first.values.ndim != second.values.ndim:
        raise InputError(f"A {type(first).__name__} is compared with another, but got {type(second).__name__}.")
    if not (first._has_levels and second._has_levels):
        raise InputError("A picture has no levels to subtract. Use beamform or a deconvolution.")
    require_same_unit(first, second)
    require_same_kind_of_rows(first, second)
    if not _same_frequencies(first, second):
        raise InputError(
            f"The rows differ: one result has {len(first.values)} for {first._caption(None)}, and the other "
            f"{len(second.values)} for {second._caption(None)}. Use like bands(), and select() what they share."
        )
    _check_widths(first, second)
    if first.values.ndim == 2:
        _check_points(first, second)
