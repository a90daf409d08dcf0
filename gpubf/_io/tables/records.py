"""A table of text under a header, as CSV or in a workbook. The header is the row that names a key column."""

import csv
import io
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from gpubf._errors import InputError
from gpubf._io.files import read_text
from gpubf._io.tables.workbooks import Cells, is_workbook, read_workbook

Merit = Callable[[list[str]], int]  # how well a row would do as the header; 0 if it is none
_SEPARATORS = ";\t,|"
_COMMENT = re.compile(r"^(#|%|//)\s+")


@dataclass(frozen=True)
class Records:
    """The rows under a header by their numbers in the file, from 1. `separator` is None in a workbook."""

    headings: list[str]
    rows: dict[int, list[str]]
    separator: str | None


def _split(text: str, separator: str, path: Path) -> Cells:
    try:
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
        return [[cell.strip() for cell in row] for row in reader]
    except csv.Error as error:
        raise InputError(f"{path} is not a table ({error}). Check that this is the right file.") from error


def _uncommented(row: list[str]) -> list[str]:
    return [_COMMENT.sub("", row[0], count=1).strip(), *row[1:]] if row else row


def _best(cells: Cells, merit: Merit) -> int:
    return max((merit(_uncommented(row)) for row in cells), default=0)


def _under_header(cells: Cells, merit: Merit, separator: str | None) -> Records:
    top = max(range(len(cells)), key=lambda index: merit(_uncommented(cells[index])))
    headings = _uncommented(cells[top])
    rows = {
        number: row
        for number, row in enumerate(cells[top + 1 :], top + 2)
        if any(row) and row != cells[top] and not _COMMENT.match(row[0])
    }
    return Records(headings, rows, separator)


def _refuse_swallowed_rows(records: Records, separator: str, path: Path) -> None:
    """A quote that is never closed makes one cell of the rows after it."""
    least = max(len(records.headings) - 2, 1)
    for number, row in records.rows.items():
        if any(line.count(separator) >= least for cell in row for line in cell.split("\n")[1:]):
            raise InputError(f"{path.name}, row {number}: a quote opens a cell that takes in later rows. Close it.")


def _sheet(path: Path, merit: Merit, name: str | None) -> Cells:
    sheets = read_workbook(path)
    if name is not None:
        if name not in sheets:
            raise InputError(f"{path} has no sheet {name!r}. Its sheets are {', '.join(map(repr, sheets))}.")
        return sheets[name]
    fitting = [name for name, cells in sheets.items() if _best(cells, merit)]
    if len(fitting) > 1:
        raise InputError(f"{path} has such a table in the sheets {', '.join(map(repr, fitting))}. Choose with sheet =.")
    return sheets[fitting[0]] if fitting else []


def read_records(path: Path, merit: Merit, sheet: str | None = None) -> Records | None:
    """Return the table, or None if no row can be its header. Titles, empty rows and comments are passed over."""
    if is_workbook(path):
        separator = None
        cells = _sheet(path, merit, sheet)
    elif sheet is not None:
        raise InputError(f"{path} is text, which has no sheets. Leave sheet out.")
    else:
        text = read_text(path)
        readings = {each: _split(text, each, path) for each in _SEPARATORS}
        separator = max(readings, key=lambda each: _best(readings[each], merit))
        cells = readings[separator]
    if not _best(cells, merit):
        return None
    records = _under_header(cells, merit, separator)
    if separator is not None:
        _refuse_swallowed_rows(records, separator, path)
    return records
