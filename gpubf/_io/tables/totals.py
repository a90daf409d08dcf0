"""Rows that have a channel's form but are none, such as the sums or means that a spreadsheet leaves under a table."""

import re

import numpy as np

from gpubf._errors import InputError, warn
from gpubf._io.tables.columns import Column, Table
from gpubf._io.tables.headings import stem_of

_SUMMARY = re.compile(
    r"\W*(?:(?:grand |column |array )?(?:totals?|sums?|means?|averages?|avg|median|std|stdev|stddev|centroid|summe"
    r"|gesamt\w*|mittel\w*|durchschnitt|schwerpunkt|moyenne|somme|standard dev\w*)(?:[\W_].*)?"
    r"|(?:min|max|minimum|maximum|range|count|sd|rms|ave|[σ∑øμ])\W*)",
    re.IGNORECASE,
)
# The chance that a true channel agrees so well with the sum or the mean of the others.
_REFUSE_BELOW, _WARN_BELOW = 1e-4, 3e-3
_FINEST_STEP = 1e-7  # of the largest value: what single precision keeps
_FEWEST_ROWS = 3  # that a summary is looked for under
_SURELY_A_SUM = 2.5  # times the largest value of the other rows


def is_summary_label(text: str) -> bool:
    """Recognise a label such as "Total" or "Mean:"."""
    return bool(_SUMMARY.fullmatch(text))


def without_labelled_totals(table: Table) -> Table:
    """Drop the rows at either end whose label calls them a summary."""

    def is_summary(row: int) -> bool:
        if any(column.counts_rows and column.is_rising for column in table.columns):
            return False
        return any(
            is_summary_label(column.cells[row]) and column.cells.count(column.cells[row]) == 1
            for column in table.columns
        )

    start, stop = 0, len(table.places)
    while stop > 1 and is_summary(stop - 1):
        stop -= 1
    while start < stop - 1 and is_summary(start):
        start += 1
    for row in range(start, stop):
        if is_summary_label(label := table.columns[0].cells[row]) and is_summary(row):
            raise InputError(f"{table.path}, {table.places[row]}: {label!r} is not a channel. Remove that row.")
    return table.rows(slice(start, stop))


def check_rows_are_channels(table: Table, used: list[Column]) -> None:
    """Judge the rows at the table's ends by their values in the `used` columns."""
    _check_unlabelled_totals(table, used)
    _check_stray_ends(table, used)


def _check_stray_ends(table: Table, used: list[Column]) -> None:
    """Warn of a first or last row such as "Temperature, 20", which has the form of "Mic 1, 0.95"."""
    labels = table.columns[0]
    if labels.has_numbers or len(labels.cells) <= _FEWEST_ROWS:
        return
    stems = [stem_of(cell) for cell in labels.cells]
    for row in (0, -1):
        is_odd = stems.count(stems[row]) == 1 and len(set(stems[1:-1])) == 1
        if is_odd and any(_stands_out(column.values[row], column.values[1:-1]) for column in used):
            warn(f"{table.path}, {table.places[row]}: {labels.cells[row]!r} is read as a channel. If not, remove it.")


def _stands_out(value: float, others: np.ndarray) -> bool:
    return abs(value) > 1 and value % 1 == 0 and bool((others % 1).all())


def _step(values: np.ndarray) -> float:
    """Return the power of ten to which the values are rounded."""
    finest = max(_FINEST_STEP * np.abs(values).max(), 1e-30)
    step = 1.0
    while step > finest and np.abs(values - step * np.round(values / step)).max() > 1e-3 * finest:
        step /= 10
    return step


def _is_evenly_spaced(values: np.ndarray, step: float) -> bool:
    levels = np.unique(values)
    return len(levels) < 3 or bool(np.ptp(np.diff(levels)) <= 1.5 * step)


def _is_centre(point: np.ndarray, others: np.ndarray, step: float) -> bool:
    """Tell whether the others lie on rings round the point, as they do round an array's middle microphone."""
    close = np.diff(np.sort(np.linalg.norm(others - point, axis=1))) <= 3 * step
    return bool((np.r_[close, False] | np.r_[False, close]).all())


def _chance(values: np.ndarray, *, of_sums: bool) -> float | None:
    """Return how likely the last row is to match the others' sums, or means, by accident. None if it does not match."""
    last, others = values[-1], values[:-1]
    steps = np.array([_step(column) for column in values.T])
    expected = others.sum(axis=0) if of_sums else others.mean(axis=0)
    tolerance = steps * (1 + np.sqrt(len(others))) / 2 if of_sums else steps
    if (np.abs(last - expected) > tolerance).any():
        return None
    if not of_sums and _is_centre(last, others, steps[np.ptp(values, axis=0) > 0].max(initial=0)):
        return 1.0
    if of_sums and len(others) > _FEWEST_ROWS and (np.abs(last) > _SURELY_A_SUM * np.abs(others).max(axis=0)).any():
        return 0.0
    chance = 1.0
    for column, step, allowed in zip(values.T, steps, tolerance, strict=True):
        if abs(column[-1]) > allowed and not _is_evenly_spaced(column, step):  # the origin, or a grid, proves nothing
            chance *= min(1.0, 2 * allowed / np.ptp(column)) * step / _step(column[:-1])  # more digits: computed
    return chance


def _is_series_of_labels(column: Column) -> bool:
    is_distinct = len(set(column.cells)) == len(column.cells)
    return not column.has_numbers and is_distinct and len(set(map(stem_of, column.cells))) == 1


def _check_unlabelled_totals(table: Table, used: list[Column]) -> None:
    """Refuse a last row, or last but one, that holds the sums or the means of those above it."""
    spare = [column for column in table.columns if column not in used]
    if any(column.counts_rows or _is_series_of_labels(column) for column in spare):
        return
    values = np.column_stack([column.values for column in used])
    if not np.isfinite(values).all():
        return
    for row in range(max(len(values) - 2, _FEWEST_ROWS), len(values)):
        lacks_label = any(all(column.cells[:row]) and not column.cells[row] for column in spare[:1])
        for name, of_sums in (("sums", True), ("means", False)):
            if (chance := _chance(values[: row + 1], of_sums=of_sums)) is None:
                continue
            finding = f"{table.path}, {table.places[row]}: the row holds the {name} of the rows before it"
            if lacks_label or chance < _REFUSE_BELOW:
                raise InputError(f"{finding}. Remove it; or, if it is a channel, add a column that numbers the rows.")
            if chance < _WARN_BELOW:
                warn(f"{finding}, but is read as a channel. Remove it, or add a column that numbers the rows.")
