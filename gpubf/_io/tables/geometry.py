"""Which columns of a table are the microphones' coordinates."""

import re
from pathlib import Path

import numpy as np

from gpubf._errors import InputError, warn
from gpubf._io.tables.columns import Column, Subject, Table
from gpubf._io.tables.formats import table_in
from gpubf._io.tables.geometry_units import units_of_axes
from gpubf._io.tables.headings import AXES, Role, is_plain_axis, role_of, stem_of
from gpubf._io.tables.lengths import ANY_LENGTH, METRES_PER_UNIT, length_unit, without_brackets, words_of
from gpubf._io.tables.order import check_order, is_numbering
from gpubf._io.tables.totals import check_rows_are_channels

MIC_KEYS = ("mics", "microphonepositionsm", "micpos", "micpositions", "positions", "pos", "geometry", "xyz", "coords")
_GEOMETRY = Subject("a geometry", (*AXES, Role.POLAR), least_columns=2, keys=MIC_KEYS)

_THIRD_AXIS = {"height", "depth", "h", "höhe", "tiefe", "vertical", "up"}
_SAYS_POLAR = re.compile(
    r"\b(polar|cylindrical|spherical)\W*(coord|form|$)|polarkoord|\b(r|radius)\b(\W*[\[(]\w+[\])])?\W+(and )?"
    r"(phi|theta|angle|azimuth)\b(?!\W*\d)",
    re.IGNORECASE,
)
_NAME = re.compile(r"\w[^\s,;|]*")
_NUMBER_WITH_UNIT = re.compile(rf"[-+]?[\d.,]+\s*(?:{ANY_LENGTH})")
_SERIAL_RATIO = 100  # whole numbers so much larger than the other columns are no coordinates

Coordinates = dict[Role, Column]


def read_positions(path: Path, units: str | None, variable: str | None = None) -> np.ndarray:
    """Return (M, 3) metres. Without `units`, those that the file states count, or else metres."""
    table = table_in(path, _GEOMETRY, variable)
    coordinates = _by_name(table) or _by_position(table)
    values = {axis: table.numbers_in(column) for axis, column in coordinates.items()}
    check_rows_are_channels(table, list(coordinates.values()))
    check_order(table, list(coordinates.values()))
    result = np.zeros((len(table.places), 3))
    for axis, unit in units_of_axes(table, coordinates, units).items():
        result[:, AXES.index(axis)] = values[axis] * METRES_PER_UNIT[unit]
    return result


def _unclear(table: Table) -> InputError:
    headings = ", ".join(repr(column.heading) for column in table.numeric_columns if column.heading)
    headed = f" ({headings:.200})" if headings else ""
    return InputError(
        f"{table.path} has {len(table.numeric_columns)} columns of numbers{headed}, "
        "and it is not clear which are x, y and z. Add a header that names each of them once. If commas are both "
        "separators and decimal marks, save it with semicolons."
    )


def _polar(table: Table) -> InputError:
    return InputError(
        f"{table.path} holds polar coordinates. Convert them, as in x = r cos φ and y = r sin φ, and head the columns "
        "x, y and z."
    )


def _is_series(columns: list[Column]) -> bool:
    """Recognise headings that only number the columns, such as Var1, Var2, Var3 or x1, x2, x3."""
    return len(columns) > 1 and len({stem_of(without_brackets(column.heading)) for column in columns}) == 1


def _by_name(table: Table) -> Coordinates:
    """Return the columns that are headed as axes; nothing if there are none."""
    named = table.with_role(*AXES)
    if not named or (_is_series(named) and len({column.heading for column in named}) == len(named) <= 3):
        return {}
    coordinates = {}
    for axis in AXES:
        columns = table.with_role(axis)
        columns = [column for column in columns if is_plain_axis(column.heading)] or columns
        if len(columns) > 1:
            raise _unclear(table)
        if columns:
            coordinates[axis] = columns[0]
    if len(coordinates) < 3:
        coordinates |= _missing_axis(table, coordinates)
    if len(coordinates) < 2:
        raise _polar(table) if table.with_role(Role.POLAR) else _unclear(table)
    return coordinates


def _missing_axis(table: Table, coordinates: Coordinates) -> Coordinates:
    """Return the column that stands for an axis which the header lacks, if there is one."""
    axis = next(axis for axis in AXES if axis not in coordinates)
    unknown = [column for column in table.numeric_columns if column.role is Role.UNKNOWN]
    unknown = [column for column in unknown if column.values.any() and not column.counts_rows]
    heights = [column for column in unknown if _THIRD_AXIS & set(words_of(column.heading)[:1])]
    if len(heights) == 1:
        return {axis: heights[0]}
    if len(coordinates) < 2:
        return {}
    for column in unknown:
        if column.heading:
            warn(
                f"{table.path} has no column {axis.value}, so {axis.value} is 0, and the column {column.heading!r} is "
                f"not used. If that is {axis.value}, head it so."
            )
        elif table.columns.index(column) > 0 or not column.is_rising:
            if len(unknown) > 1 or column is not table.numeric_columns[-1]:
                raise _unclear(table)
            warn(f"{table.path}: the last column has no heading, and is taken as {axis.value}. Give it one.")
            return {axis: column}
    return {}


def _by_position(table: Table) -> Coordinates:
    """Take two or three columns in their order, once those that are known to be something else are set aside."""
    if table.with_role(Role.POLAR) or any(map(_SAYS_POLAR.search, table.statements())):
        raise _polar(table)
    columns = table.numeric_columns
    if not _is_series(columns):
        columns = [column for column in columns if not is_numbering(column)]
        columns = [column for column in columns if column.role in (*AXES, Role.UNKNOWN, Role.NUMBER)]
    columns = _without_index(table, columns)
    with_units = [column for column in table.text_columns if all(map(_NUMBER_WITH_UNIT.fullmatch, column.cells))]
    suspects = columns if len(columns) > 2 else columns + with_units
    for column in suspects:
        table.numbers_in(column)  # refuses a gap, which explains more than the count of columns would
    if len(columns) not in (2, 3):
        raise _unclear(table)
    _check_none_is_a_number(table, columns)

    order = ", ".join(axis.value for axis in AXES[: len(columns)])
    if not _is_series(columns):
        headings = ", ".join(repr(column.heading) for column in columns)
        warn(f"{table.path}: the columns {headings} are taken as {order}. Head them so, if that is what they are.")
    for note in table.notes:
        _check_axes_in_note(table, note, order)
    return dict(zip(AXES, columns, strict=False))


def _without_index(table: Table, columns: list[Column]) -> list[Column]:
    """Drop the first columns, if they number the rows though no heading says so."""
    while len(columns) > 3 and (columns[0].counts_rows or (len(columns) == 4 and columns[0].is_rising)):
        columns = columns[1:]
    if len(columns) != 3 or columns[0].heading or not columns[0].is_rising:
        return columns
    if columns[1].heading:
        return columns[1:]
    # A title may be meant as the header of the last two. With no text at all, such a table is refused as ambiguous.
    if table.notes and columns[0].counts_rows and all((column.values % 1).any() for column in columns[1:]):
        warn(f"{table.path}: the columns are taken as number, x, y. Add a header that names them.")
        return columns[1:]
    return columns


def _check_axes_in_note(table: Table, note: str, order: str) -> None:
    """Hold the order in which the columns are taken against a header that does not line up with them, or a title."""
    roles = [role_of(word) for word in _NAME.findall(without_brackets(note)) if not length_unit(word)]
    headed = [role.value for role in roles if role in AXES]
    if len(set(headed)) > 1 and ", ".join(headed) != order and 4 * roles.count(Role.UNKNOWN) <= len(roles):
        raise InputError(
            f"{table.path}: the header {note!r:.80} does not line up with the columns. Give each column one heading, "
            "and part them with commas or semicolons."
        )
    mentioned = list(dict.fromkeys(word for word in words_of(note) if word in ("x", "y", "z")))
    if len(mentioned) == len(order.split()) and ", ".join(mentioned) != order:
        warn(f"{table.path} says {note!r:.80}, but its columns are taken as {order}. Add a header that names them.")


def _check_none_is_a_number(table: Table, columns: list[Column]) -> None:
    """Catch a column of channel or serial numbers among coordinates that have no names."""
    count = len(table.places)
    if count <= 3:  # so few coordinates may look like anything
        return
    for column in columns:
        others = [other.values for other in columns if other is not column]
        among_fractions = all((values % 1).any() and 2 * len(set(values)) > count for values in others)
        is_first_of_three = len(columns) == 3 and column is columns[0]
        if column.counts_rows and (is_first_of_three or among_fractions):
            raise InputError(
                f"{table.path} is ambiguous: one column counts the rows, so they may be number, x, y or x, y, z. Add a "
                "header row."
            )
        if column.is_whole and len(set(column.values)) == count and among_fractions:
            if column.values.min() > _SERIAL_RATIO * np.abs(others).max():
                raise _unclear(table)
            warn(
                f"{table.path}: column {table.columns.index(column) + 1} is taken as a coordinate, though it alone "
                "holds whole numbers. Add a header that names x, y and z."
            )
