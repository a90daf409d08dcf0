"""Lines of text split into cells: any separator, decimal commas, quotes and comments."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from gpubf._errors import InputError
from gpubf._io.tables.columns import PLAIN_CHARACTERS, Column, parse_number
from gpubf._io.tables.headings import Role, role_of

_COMMENT = re.compile(r"\s*(#(?![A-Z][A-Z/0]*[!?]|N/?[AV]\b|##+[,;\t])|%|//)\s*")  # not a spreadsheet's #DIV/0!
_SEPARATOR_HINT = re.compile(r'"?sep=."?\s*', re.IGNORECASE)
_LABEL = r"(?i:mi[ck]|mi[ck]ro(?:ph|f)one?|ch|channel|kanal|sensor|point) \d+(?!\S)"
_WORD_WITH_UNIT = r"\S+(?: +[\[(][^\])]*[\])])?"
_SPACED_CELL = re.compile(rf'"([^"]*)"|({_LABEL}|{_WORD_WITH_UNIT})')  # "Mic 1" and "x [mm]" are one cell each
_TWO_WHOLE_NUMBERS = re.compile(r"\s*([-+]?\d+),\d+(e[-+]?\d+)?\s*", re.IGNORECASE)
_LABEL_AND_TWO_WHOLE_NUMBERS = re.compile(r"[^,]*\S\s+([-+]?\d+),\d+\s*")
_COMMA_BEFORE_DIGIT = re.compile(r",\d")
_LINES_TO_JUDGE = 200

Pattern = tuple[bool, ...]  # which cells of a row are numbers


@dataclass(frozen=True, eq=False)
class Row:
    """One line. `cells` lacks the empty ones at its end, which `width` counts. `remark` is a comment after them."""

    line: int
    text: str
    cells: list[str]
    width: int
    is_comment: bool
    remark: str

    @cached_property
    def pattern(self) -> Pattern:
        return _pattern(self.cells)

    def cell(self, index: int) -> str:
        return self.cells[index] if index < len(self.cells) else ""


@dataclass(frozen=True)
class Layout:
    """A text's rows, sorted. `usual` marks the columns that hold numbers, and `others` is comments and footers."""

    above: list[Row]
    body: list[Row]
    others: list[Row]
    usual: Pattern
    separator: str | None

    @property
    def numeric(self) -> list[int]:
        """The indices of the columns that hold numbers."""
        return [index for index, is_number in enumerate(self.usual) if is_number]

    def column(self, index: int, heading: str = "") -> Column:
        return Column.of_cells(heading, [row.cell(index) for row in self.body])


def split(line: str, separator: str | None) -> list[str]:
    """Return a line's cells, up to the last that is not empty. None stands for spaces."""
    cells = _all_cells(line, separator)
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _all_cells(line: str, separator: str | None) -> list[str]:
    if separator is None:
        return [quoted or bare for quoted, bare in _SPACED_CELL.findall(line)]
    return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]


def _pattern(cells: list[str]) -> Pattern:
    return tuple(parse_number(cell) is not None for cell in cells)


def _separator(lines: list[str], path: Path, least_columns: int) -> str | None:
    """Return the separator under which most lines hold numbers in the same columns."""

    def merit(separator: str | None) -> tuple[int, int]:
        """Rank by the lines that have the usual pattern, and then by how few of its cells are text."""
        patterns = (_pattern(split(line, separator)) for line in lines[-_LINES_TO_JUDGE:])
        counts = Counter(pattern for pattern in patterns if sum(pattern) >= least_columns)
        pattern, count = counts.most_common(1)[0] if counts else ((), 0)
        return count, -pattern.count(False)

    of_spaces = merit(None)
    for separator in ";\t|":
        usual = 2 * sum(separator in line for line in lines) >= len(lines)
        if usual and 2 * merit(separator)[0] >= max(of_spaces[0], 1):
            return separator
    of_commas = merit(",")
    if not of_commas[0] or not any("," in line for line in lines):
        return None
    if _has_spaced_commas(lines[-_LINES_TO_JUDGE:]):
        return ","
    if least_columns == 1 and of_commas[0] <= of_spaces[0] and (numbers := _before_lone_commas(lines)):
        return "," if _commas_separate(lines, numbers, path) else None
    return "," if of_commas >= of_spaces else None


def _has_spaced_commas(lines: list[str]) -> bool:
    """Recognise "1, 0.5, 0.25", which would also give some numbers if it were split at its spaces."""
    spaced = [line for line in lines if ", " in line and not _COMMA_BEFORE_DIGIT.search(line)]
    by_commas, by_spaces = (sum(sum(_pattern(split(line, each))) for line in spaced) for each in (",", None))
    return 2 * len(spaced) > len(lines) and by_commas >= by_spaces


def _before_lone_commas(lines: list[str]) -> list[int]:
    """Return the 1 of each line such as "1,25" or "Mic 1,25", if most lines are such."""
    matches = (_TWO_WHOLE_NUMBERS.fullmatch(line) or _LABEL_AND_TWO_WHOLE_NUMBERS.fullmatch(line) for line in lines)
    numbers = [int(found[1]) for found in matches if found]
    return numbers if 2 * len(numbers) >= sum(any(map(str.isdigit, line)) for line in lines) else []


def _commas_separate(lines: list[str], numbers: list[int], path: Path) -> bool:
    """Decide whether "1,25" is a row's number and a value, or one number."""
    texts = [cells for line in lines if len(cells := split(line, ",")) == 2 and not any(_pattern(cells))]
    if any(
        role_of(first) in (Role.CHANNEL, Role.NUMBER, Role.OTHER, Role.FACTOR) and role_of(second) is not Role.UNKNOWN
        for first, second in texts
    ):
        return True
    if len(numbers) < 2 or not (np.diff(np.sort(numbers)) == 1).all():
        return False
    if texts or not any(map(_TWO_WHOLE_NUMBERS.fullmatch, lines)):
        return True
    raise InputError(f"{path} is ambiguous: its commas may be decimal marks or separators. Add a header row.")


def _row(number: int, line: str, separator: str | None) -> Row:
    if mark := _COMMENT.match(line):
        text, remark = line[mark.end() :], ""
    else:
        text, _, remark = line.partition(" # ")
    return Row(
        line=number,
        text=text,
        cells=split(text, separator),
        width=len(_all_cells(text, separator)),
        is_comment=bool(mark),
        remark=remark.strip(),
    )


def read_rows(text: str, path: Path, least_columns: int) -> tuple[list[Row], str | None]:
    """Return the rows that are not empty, and their separator."""
    lines = {
        number: line
        for number, line in enumerate(text.translate(PLAIN_CHARACTERS).split("\n"), 1)
        if line.strip(' \t,;|"') and not _SEPARATOR_HINT.fullmatch(line)
    }
    try:
        separator = _separator([line for line in lines.values() if not _COMMENT.match(line)], path, least_columns)
        return [_row(number, line, separator) for number, line in lines.items()], separator
    except csv.Error as error:
        raise InputError(f"{path} is not a table ({error}). Check that this is the right file.") from error
