"""What every format makes of a file with one row for each channel: its columns, and all else that it says."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from gpubf._errors import InputError
from gpubf._io.tables.headings import AXES, Role, role_of

_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([ed][-+]?\d+)?", re.IGNORECASE | re.ASCII)
# Long text is judged in parts, to bound the work.
_STATEMENT = re.compile(r".{1,300}$|.{1,300}\.\s|.{1,300}", re.DOTALL)
MOST_BARE_COLUMNS = 4  # of a table without headings: a number, x, y and z
PLAIN_CHARACTERS = str.maketrans(
    {"\xa0": " ", "\u202f": " ", "\u2009": " ", "\u200b": "", "\u2212": "-", "\u2013": "-"}
)


def parse_number(text: str) -> float | None:
    """Return a number written with a decimal point or comma, or None."""
    text = text.translate(PLAIN_CHARACTERS).strip().strip("'")
    if not _NUMBER.fullmatch(text):
        return None
    value = float(text.lower().replace(",", ".").replace("d", "e"))
    return value if math.isfinite(value) else None  # 12E345 is a serial number


@dataclass(frozen=True)
class Subject:
    """What a table is read for. It takes `least_columns` columns with these `roles`, or an array with a usual key."""

    name: str
    roles: tuple[Role, ...]
    least_columns: int
    keys: tuple[str, ...]

    def is_named_by(self, headings: Sequence[str]) -> bool:
        """Tell whether these headings name enough of the columns that are looked for."""
        return sum(role_of(heading) in self.roles for heading in headings) >= self.least_columns


@dataclass(frozen=True, eq=False)
class Column:
    """A heading, which may be "", over cells as they are written. `values` is NaN where a cell is not a number."""

    heading: str
    cells: tuple[str, ...]
    values: np.ndarray

    @classmethod
    def of_cells(cls, heading: str, cells: Sequence[str]) -> "Column":
        return cls(heading, tuple(cells), np.array([parse_number(cell) for cell in cells], float))

    @classmethod
    def of_values(cls, heading: str, values: np.ndarray) -> "Column":
        return cls(heading, tuple(map(str, values.tolist())), values)

    @cached_property
    def role(self) -> Role:
        return role_of(self.heading)

    @property
    def has_numbers(self) -> bool:
        return not np.isnan(self.values).all()

    @property
    def is_whole(self) -> bool:
        """Whether all cells are whole numbers from 0 up."""
        return bool(np.isfinite(self.values).all() and (self.values % 1 == 0).all() and self.values.min() >= 0)

    @property
    def is_rising(self) -> bool:
        """Whether the cells are whole numbers that rise from row to row."""
        return self.is_whole and bool((np.diff(self.values) > 0).all())

    @property
    def counts_rows(self) -> bool:
        """Whether the cells count the rows from 0 or 1, in any order."""
        values = np.sort(self.values)
        return len(values) > 1 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


@dataclass(frozen=True, eq=False)
class Table:
    """A file's columns, and its `notes`: titles, comments, footers, attributes and names.

    `places` tells where each row is, such as "line 4". `free_labels` is the heading of a column that the format
    defines to have no bearing on the channels' order.
    """

    path: Path
    columns: tuple[Column, ...]
    places: tuple[str, ...]
    notes: tuple[str, ...] = ()
    free_labels: str | None = None

    @classmethod
    def of_arrays(cls, path: Path, columns: Sequence[Column], notes: Sequence[str] = ()) -> "Table":
        """Return the table of a file that has no lines, so that its rows are counted from 0."""
        places = tuple(f"row {row}" for row in range(len(columns[0].values)))
        return cls(path, tuple(columns), places, tuple(filter(None, notes)))

    @property
    def numeric_columns(self) -> list[Column]:
        return [column for column in self.columns if column.has_numbers]

    @property
    def text_columns(self) -> list[Column]:
        return [column for column in self.columns if not column.has_numbers]

    def with_role(self, *roles: Role) -> list[Column]:
        return [column for column in self.columns if column.role in roles]

    def rows(self, kept: slice) -> "Table":
        """Return the table with some of its rows."""
        columns = tuple(Column(each.heading, each.cells[kept], each.values[kept]) for each in self.columns)
        return replace(self, columns=columns, places=self.places[kept])

    def statements(self) -> list[str]:
        """Return the notes, and each different cell of the text columns under its heading, such as "unit: mm"."""
        cells = [
            f"{column.heading}: {cell}" if column.heading else cell
            for column in self.text_columns
            for cell in column.cells
            if cell
        ]
        first = self.columns[0]
        heads_labels = first.role not in (*AXES, Role.FACTOR) and (first.is_rising or not first.has_numbers)
        corner = [first.heading] if heads_labels and first.heading else []  # as in "mm, x, y, z"
        texts = dict.fromkeys([*self.notes, *corner, *cells])
        return [part for text in texts for part in _STATEMENT.findall(text)]

    def numbers_in(self, column: Column) -> np.ndarray:
        """Return a column's values. A cell without a number is refused."""
        if not any(column.cells):
            raise InputError(f"{self.path}: the column {column.heading!r} has no values. Fill or remove it.")
        gaps = np.flatnonzero(np.isnan(column.values))
        if len(gaps):
            name = f"the column {column.heading!r}" if column.heading else f"column {self.columns.index(column) + 1}"
            raise InputError(
                f"{self.path}, {self.places[gaps[0]]}: {name} has {column.cells[gaps[0]]!r:.40} in place of a number. "
                "Fill it in, or remove the row if it is not a channel."
            )
        return column.values
