"""Tables of numbers as people save them: any separator, decimal commas, titles, headers and empty rows."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from itertools import compress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpubf._errors import InputError

_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([ed][-+]?\d+)?", re.IGNORECASE | re.ASCII)
_COMMENT = re.compile(r"\s*(#(?![A-Z][A-Z/0]*[!?]|N/?[AV]\b|##+[,;\t])|%|//)\s*")  # not a spreadsheet's #DIV/0!
_SPACES = str.maketrans({"\xa0": " ", "\u202f": " ", "\u2009": " ", "\u200b": "", "\u2212": "-", "\u2013": "-"})


Cells = list[str]
Pattern = tuple[bool, ...]  # which cells of a row are numbers


class _Row(NamedTuple):
    line: int
    cells: Cells
    comment: bool


@dataclass(frozen=True, eq=False)
class Table:
    """The numeric columns (rows, columns), and their headings in lower case; "" where there is none."""

    values: np.ndarray
    headings: list[str]

    def is_index(self, column: int) -> bool:
        """Tell whether a column counts the rows from 0 or 1, in any order."""
        values = np.sort(self.values[:, column])
        return len(values) > 1 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def parse_number(text: str) -> float | None:
    """Return a number written with a decimal point or comma, or None."""
    text = text.translate(_SPACES).strip().strip("'")
    return float(text.lower().replace(",", ".").replace("d", "e")) if _NUMBER.fullmatch(text) else None


def _split(line: str, separator: str | None) -> list[str]:
    if separator is None:  # a unit in brackets belongs to the heading before it
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+(?: +[\[(][^\])]*[\])])?', line)]
    cells = [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _uncommented(line: str) -> str:
    """Return a comment's text, which may be the header; or a row without the comment after it."""
    return line[mark.end() :] if (mark := _COMMENT.match(line)) else line.partition(" # ")[0]


def _pattern(cells: Cells) -> Pattern:
    return tuple(parse_number(cell) is not None for cell in cells)


def _separator(lines: list[str], path: Path, least_columns: int) -> str | None:
    """Return the separator under which most lines hold numbers in the same columns; None stands for spaces."""

    def merit(separator: str | None) -> tuple[int, int]:
        rows = [pattern for line in lines[-200:] if sum(pattern := _pattern(_split(line, separator))) >= least_columns]
        pattern, count = Counter(rows).most_common(1)[0] if rows else ((), 0)
        return count, -pattern.count(False)

    for separator in ";\t|":
        usual = 2 * sum(separator in line for line in lines) >= len(lines)
        if usual and 2 * merit(separator)[0] >= max(merit(None)[0], 1):
            return separator
    if merit(",") < merit(None) or not any("," in line for line in lines):
        return None
    pairs = [line.split(",") for line in lines if re.fullmatch(r"\s*[-+]?\d+,\d+(e[-+]?\d+)?\s*", line, re.IGNORECASE)]
    if least_columns == 1 and pairs and merit(",") == merit(None):  # "1,25" is one number, or a row number and another
        if len(pairs) < 2 or not (np.diff([int(first) for first, _ in pairs]) == 1).all():
            return None
        if not any("," in line and not any(_pattern(_split(line, ","))) for line in lines):
            raise InputError(f"{path} is ambiguous: its commas may be decimal marks or separators. Add a header row.")
    return ","


def _is_counting(cells: Cells, rows: list[Cells]) -> bool:
    """Recognise the header 0, 1, 2, … that pandas writes over unnamed columns."""
    named = [cell for cell in cells if cell]
    return named == [str(i) for i in range(len(named))] and any(
        re.search(r"[.,]", cell) for row in rows for cell in row
    )


def _sort_rows(rows: list[_Row], usual: Pattern, path: Path, hint: str) -> tuple[list[Cells], list[Cells]]:
    """Return the rows above the numbers, and the rows of numbers. Text below them is a footer; all else is a slip."""
    above: list[Cells] = []
    body: list[Cells] = []
    last = max(index for index, row in enumerate(rows) if not row.comment and _pattern(row.cells) == usual)
    for index, (line, cells, comment) in enumerate(rows):
        pattern = _pattern(cells)
        counting = not body and _is_counting(cells, [later.cells for later in rows[index + 1 :]])
        if pattern == usual and not comment and not counting:
            body.append(cells)
        elif not body and (comment or counting or not _resembles(cells, usual)):
            above.append(cells)
        elif not comment and (index < last or any(pattern) or _resembles(cells, usual)):
            raise InputError(
                f"{path}, line {line}: {cells!r:.80} does not fit the other rows, which have {sum(usual)} numbers in "
                f"{len(usual)} columns. Mend or remove that line.{hint}"
            )
    if not body:
        raise InputError(f"{path} holds a header but no rows of numbers. Check the file.")
    return above, body


def read_table(text: str, path: Path, least_columns: int) -> Table:
    """Parse a table. One that lies on its side, with a few long rows, is turned upright."""
    numbered = [(n, line) for n, line in enumerate(text.translate(_SPACES).split("\n"), 1) if line.strip(' \t,;|"')]
    plain = [line for _, line in numbered if not _COMMENT.match(line) and not re.fullmatch(r'"?sep=."?\s*', line, re.I)]
    try:
        separator = _separator(plain, path, least_columns)
        rows = [_Row(n, _split(_uncommented(line), separator), bool(_COMMENT.match(line))) for n, line in numbered]
    except csv.Error as error:
        raise InputError(f"{path} is not a table ({error}). Check that this is the right file.") from error
    patterns = Counter(_pattern(row.cells) for row in rows if not row.comment)
    merits = {pattern: count * sum(pattern) for pattern, count in patterns.items() if sum(pattern) >= least_columns}
    if not merits:
        raise InputError(f"{path} holds no table with {least_columns} or more columns of numbers. Check the file.")
    usual = max(merits, key=merits.__getitem__)
    hint = " If the commas are decimal marks too, save it with semicolons." if separator == "," else ""
    above, body = _sort_rows(rows, usual, path, hint)
    ends_empty = separator is not None and all(line.rstrip(" ").endswith(separator) for line in plain[-len(body) :])
    if ends_empty and above and len(above[-1]) > len(usual):
        raise InputError(f"{path}: the column {above[-1][len(usual)]!r} has no values. Fill or remove it.")
    numbers = [list(compress(cells, usual)) for cells in body]
    marks = {mark for mark in ".," for row in numbers for cell in row if mark in cell}
    if len(marks) == 2:
        raise InputError(f"{path} is ambiguous: its numbers hold both points and commas. Use one decimal mark only.")
    values = np.array([[parse_number(cell) for cell in row] for row in numbers], float)
    wide = len(values) <= 4 and values.shape[1] > max(len(values), 4 if least_columns > 1 else 2)
    if wide and (separator != "," or marks):  # whole numbers between commas may be decimals that were cut in two
        return Table(values.T, ["" if usual[0] else cells[0].lower() for cells in body])
    return Table(values, [heading.lower() for heading in compress(_headings(above, len(usual)), usual)])


def _resembles(cells: Cells, usual: Pattern) -> bool:
    """Tell a row of numbers with a slip in it from a title or a header."""
    starts = [bool(re.match(r"[-+]?[.,]?\d|(nan|inf)$", cell, re.IGNORECASE)) for cell in cells]
    if len(cells) == len(usual):
        return 2 * sum(a and b for a, b in zip(starts, usual, strict=True)) > sum(usual) or (
            sum(usual) == 2 and any(starts)
        )
    return len(cells) > 1 and all(starts)


def _headings(above: list[Cells], width: int) -> list[str]:
    """Return the header, joined with a row of units below it. A header may lack the index column's heading."""
    if width == 1 and above:
        return [" ".join(above[-1])]
    fitting = [cells for cells in above[-2:] if len(cells) in (width, width - 1) and cells]
    if not above or not fitting or fitting[-1] is not above[-1]:
        return [""] * width
    units = all(re.fullmatch(r"[\[(]?(|-|m|mm|cm|in|pa/\w+|m?v/pa)[\])]?", cell, re.IGNORECASE) for cell in fitting[-1])
    rows = [[""] * (width - len(cells)) + cells for cells in (fitting if units else fitting[-1:])]
    return [" ".join(column).strip() for column in zip(*rows, strict=True)]
