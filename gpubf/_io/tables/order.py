"""Columns that number a table's rows, and whether the rows are in their order."""

import re

import numpy as np

from gpubf._errors import InputError, warn
from gpubf._io.tables.columns import Column, Table
from gpubf._io.tables.headings import Role, stem_of

_LAST_NUMBER = re.compile(r"(\d{1,9})\D*$")
_SERIALS_FROM = 4  # times the number of rows: larger numbers tell the microphones apart, but do not order them


def is_numbering(column: Column) -> bool:
    """Tell whether a column is headed as the rows' numbers or names, and holds such."""
    with_fraction = int(np.count_nonzero(np.nan_to_num(column.values) % 1))
    return column.role in (Role.CHANNEL, Role.NUMBER) and 2 * with_fraction < len(column.values)


def _numbers_of(column: Column) -> np.ndarray | None:
    """Return the numbers that a column gives the rows: its own, or those in a series of labels such as "Mic 12"."""
    if column.has_numbers:
        return column.values[~np.isnan(column.values)]
    stems = [stem_of(cell) for cell in column.cells]
    usual = max(stems[:3] + stems[-3:], key=stems.count)
    series = [_LAST_NUMBER.search(cell) for cell, stem in zip(column.cells, stems, strict=True) if stem == usual]
    if usual.count("0") != 1 or 2 * len(series) <= len(stems):
        return None
    return np.array([float(found[1]) for found in series if found])


def _numberings(table: Table, used: list[Column]) -> list[tuple[Column, np.ndarray]]:
    """Return the columns with the best claim to give the order: channels, then other headed numbers, then any."""
    spare = [column for column in table.columns if column not in used]
    headed = [column for column in spare if is_numbering(column)]
    channels = [column for column in headed if column.role is Role.CHANNEL]
    unknown = [column for column in spare if column.role is Role.UNKNOWN]
    others = [column for column in unknown if column.counts_rows or not column.has_numbers]
    for columns in (channels, headed, others):
        if found := [(column, numbers) for column in columns if (numbers := _numbers_of(column)) is not None]:
            return found
    return []


def _warn_of_wiring(table: Table, used: list[Column]) -> None:
    """Warn of labels such as ai0 to ai55, under an unknown heading, that order numbered rows in another way."""
    for column in table.text_columns:
        numbers = _numbers_of(column) if column.role is Role.UNKNOWN and column not in used else None
        if numbers is None or column.heading == table.free_labels or (np.diff(numbers) > 0).all():
            continue
        if np.ptp(numbers) + 1 == len(set(numbers)) == len(table.places):
            warn(
                f"{table.path}: the column {column.heading!r} counts the rows in another order. The rows' order is "
                'taken as the channels\'. Sort by that column if it gives the wiring, or else add a column "channel".'
            )


def check_order(table: Table, used: list[Column]) -> None:
    """Refuse rows that are numbered out of order. Warn where the numbers may mean something else."""
    numberings = _numberings(table, used)
    in_order = [column for column, numbers in numberings if (np.diff(numbers) > 0).all()]
    if in_order and in_order[0].role is not Role.CHANNEL and is_numbering(in_order[0]):
        _warn_of_wiring(table, used)
    for column, numbers in numberings:
        if column.has_numbers and (not all(column.cells) or (numbers % 1).any()):
            row = next(row for row, cell in enumerate(column.cells) if not cell or column.values[row] % 1 > 0)
            raise InputError(
                f"{table.path}, {table.places[row]}: the row has no whole number in the column {column.heading!r}. "
                "Number it, or remove it if it is not a channel."
            )
        if column in in_order:
            continue
        distinct = len(set(numbers)) == len(numbers)
        unbroken = distinct and np.ptp(numbers) == len(numbers) - 1
        problem = "its rows are not in the order of their numbers" + (f" ({column.heading})" if column.heading else "")
        if column.role is Role.CHANNEL:
            certain = distinct
        else:
            certain = distinct and numbers.max() <= len(table.places) and column.heading != table.free_labels
        if certain and not in_order:
            raise InputError(
                f"{table.path} is ambiguous: {problem}. Sort it by channel; or, if it is in the channels' order "
                "already, remove those numbers."
            )
        small = numbers.max() <= _SERIALS_FROM * len(numbers)
        if column.role is Role.CHANNEL or unbroken or (small and (distinct or column.role is Role.NUMBER)):
            warn(f"{table.path}: {problem}. The rows' order is taken as the channels'. Sort it if that is wrong.")
