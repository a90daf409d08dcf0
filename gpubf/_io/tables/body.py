"""Which rows of a text are the table's body. A channel's row with a slip in it never passes for a title or a footer."""

import re
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from gpubf._errors import InputError, warn
from gpubf._io.tables.cells import Layout, Pattern, Row
from gpubf._io.tables.columns import Column, Subject, parse_number
from gpubf._io.tables.header import is_unit
from gpubf._io.tables.headings import Role, role_of, stem_of
from gpubf._io.tables.totals import is_summary_label

_STARTS_AS_NUMBER = re.compile(r"[-+]?[.,]?\d|[-+]?(nan|inf)$", re.IGNORECASE)
_MISSING = re.compile(r"|-+|\?+|[-+]?(nan|inf)|n[./]?a\.?|null|none|tbd|missing|#\S*", re.IGNORECASE)
_ROW_NUMBER = re.compile(r"(\D*)(\d{1,9})(?!\d|\.\d)")
_END_MARK = re.compile(r"end|ende|eof|\W{2,}", re.IGNORECASE)


def _usual_pattern(rows: list[Row], path: Path, least_columns: int) -> Pattern:
    patterns = Counter(row.pattern for row in rows if not row.is_comment)
    merits = {pattern: count * sum(pattern) for pattern, count in patterns.items() if sum(pattern) >= least_columns}
    if not merits:
        raise InputError(f"{path} holds no table with {least_columns} or more columns of numbers. Check the file.")
    return max(merits, key=merits.__getitem__)


def _pandas_header(rows: list[Row]) -> Row | None:
    """Return the header 0, 1, 2, … that pandas writes over unnamed columns, if there is one."""
    first = next(index for index, row in enumerate(rows) if any(row.pattern))
    row, later = rows[first], rows[first + 1 :]
    named = [cell for cell in row.cells if cell]
    if named != [str(index) for index in range(len(named))]:
        return None
    if len(named) == 1 and later and later[0].cell(row.cells.index("0")) == "1":  # channel 0, with empty cells
        return None
    has_fractions = any("." in cell or "," in cell for each in later for cell in each.cells)
    return row if has_fractions or not row.cell(0) else None


def _resembles(row: Row, regular: Layout) -> bool:
    """Tell whether most of a row's cells start as numbers where the others have numbers."""
    usual = regular.usual
    starts = [bool(_STARTS_AS_NUMBER.match(cell)) for cell in row.cells]
    agreeing = sum(start and numeric for start, numeric in zip(starts, usual, strict=False))
    if len(starts) != len(usual):
        lacks_the_last = regular.separator is not None and agreeing == sum(starts) > max(2, sum(usual) / 2)
        return lacks_the_last or (len(starts) > 1 and all(starts))
    is_prose = regular.separator is None and sum(map(str.isalpha, row.cells)) > 1
    return 2 * agreeing > sum(usual) or (sum(usual) == 2 and agreeing == 1 and not is_prose)


def _is_plausible(cell: str, column: Column) -> bool:
    """Tell whether a cell holds a number of the size and the form of those in a column."""
    value = parse_number(cell)
    if value is None or (value > 1 and cell.isdigit() and not any(map(str.isdigit, column.cells))):
        return False
    margin = 2 * max(np.ptp(column.values), abs(np.median(column.values)) / 2)
    return bool(column.values.min() - margin <= value <= column.values.max() + margin)


def _continues_numbering(row: Row, nearest: list[Row]) -> bool:
    """Tell whether "Mic 1" comes before "Mic 2" and "Mic 3", or 8 after 7 and 6."""
    if len(nearest) < 2 or len(row.cells) > len(nearest[0].cells) + 1:
        return False
    found = [match for each in (row, *nearest[:2]) if (match := _ROW_NUMBER.match(" ".join(each.cells)))]
    if len(found) < 3 or len({match[1] for match in found}) > 1:
        return False
    own, next_one, next_but_one = (int(match[2]) for match in found)
    step = own - next_one
    return abs(step) == 1 and next_one - next_but_one == step


def _has_label_of_series(row: Row, regular: Layout) -> bool:
    labels = [cell for cell, is_number in zip(regular.body[0].cells, regular.usual, strict=True) if not is_number]
    stems = {stem_of(label) for label in labels if any(map(str.isdigit, label))}
    return len(row.cells) <= len(regular.usual) and any(stem_of(cell) in stems for cell in row.cells)


def _is_shifted(row: Row, regular: Layout) -> bool:
    """Recognise a row between spaces that lacks one cell."""
    numbers = [cell for cell, is_number in zip(row.cells, row.pattern, strict=True) if is_number]
    if regular.separator is not None or len(row.cells) != len(regular.usual) - 1:
        return False
    if len(numbers) < sum(regular.usual) - 1 or all(map(str.isdigit, numbers)):
        return False
    columns = [regular.column(index) for index in regular.numeric]
    return all(any(_is_plausible(cell, column) for column in columns) for cell in numbers)


def _is_channel(row: Row, regular: Layout) -> bool:
    """Tell whether a row above or below the regular ones is a channel's, though it differs from them."""
    is_above = row.line < regular.body[0].line
    if _resembles(row, regular) or _continues_numbering(row, regular.body if is_above else regular.body[::-1]):
        return True
    if is_above and row.cells == [str(len(regular.body))]:  # the number of rows
        return False
    if _has_label_of_series(row, regular) or _is_shifted(row, regular):
        return True
    numeric = regular.numeric
    filled = [index for index in numeric if not _MISSING.fullmatch(row.cell(index))]
    if not filled:
        return any(row.cell(index).strip("-") for index in numeric)  # such as n/a; dashes may be a rule
    labelled = any(row.cell(index) for index, is_number in enumerate(regular.usual) if not is_number)
    if labelled and 2 * len(filled) <= len(numeric):  # such as "Temperature, 20"
        return False
    if regular.separator is None and len(numeric) > 1:  # between spaces, an empty cell shifts those after it
        return all(row.pattern[index] for index in filled) and len(filled) >= min(2, len(row.cells))
    return all(_is_plausible(row.cell(index), regular.column(index)) for index in filled)


def _lines_up(row: Row, regular: Layout) -> bool:
    """Tell whether a row's cells are sure to stand in the same columns as those of the regular rows."""
    size = len(regular.usual)
    if regular.separator is not None and row.width == regular.body[0].width:
        return True
    has_numbers = all(index < len(row.cells) and row.pattern[index] for index in regular.numeric)
    if regular.separator is None:
        return has_numbers and row.pattern[:size] == regular.usual[: len(row.cells)] and not any(row.pattern[size:])
    return has_numbers and not any(row.pattern[size:])


def _warn_of_bare_label(row: Row, neighbour: Row, path: Path) -> None:
    """Warn of a row at the body's edge that is no longer than a label or a value, and may be a channel's."""
    label, next_label = row.cell(0), neighbour.cell(0)
    starts_with_label = not neighbour.pattern[0] and role_of(next_label) in (Role.UNKNOWN, Role.NUMBER, Role.CHANNEL)
    if row.is_comment or abs(row.line - neighbour.line) > 1 or not (starts_with_label or len(neighbour.cells) == 1):
        return
    is_phrase = ":" in label or (" " in label and next_label[-1:].isdigit())
    is_short = len(label.split()) <= len(next_label.split()) and all(row.pattern[1:])
    if is_short and not (is_phrase or is_unit(label) or is_summary_label(label) or _END_MARK.fullmatch(label)):
        warn(f"{path}, line {row.line}: {row.text!r:.60} is left out. If it is a channel, fill in its numbers.")


def find_body(rows: list[Row], separator: str | None, path: Path, subject: Subject) -> Layout:
    """Sort the rows into those above the table, its body, and the rest."""
    usual = _usual_pattern(rows, path, subject.least_columns)
    plain = [row for row in rows if not row.is_comment]
    counting = _pandas_header(plain)
    regular_rows = [row for row in plain if row.pattern == usual and row is not counting]
    regular = Layout(above=[], body=regular_rows, others=[], usual=usual, separator=separator)
    if not regular.body:
        raise InputError(f"{path} holds a header but no rows of numbers. Check the file.")

    layout = replace(regular, above=[], body=[], others=[])
    for row in rows:
        is_outside = not regular.body[0].line <= row.line <= regular.body[-1].line
        if row.is_comment or row is counting or (row.pattern != usual and is_outside and _is_note(row, regular)):
            outside = layout.others if layout.body else layout.above
            outside.append(row)
        elif row.pattern == usual or _lines_up(row, regular):
            layout.body.append(row)
        else:
            hint = " If the commas are decimal marks too, save it with semicolons." if separator == "," else ""
            raise InputError(
                f"{path}, line {row.line}: {row.cells!r:.80} does not fit the other rows, which have {sum(usual)} "
                f"numbers in {len(usual)} columns. Mend or remove that line.{hint}"
            )

    follows_header = len(layout.above) > 1 and subject.is_named_by(layout.above[-2].cells)
    if follows_header and not subject.is_named_by(layout.above[-1].cells):
        _warn_of_bare_label(layout.above[-1], layout.body[0], path)
    for row in layout.others:
        _warn_of_bare_label(row, layout.body[-1], path)
    return layout


def _is_note(row: Row, regular: Layout) -> bool:
    """Tell whether a row above or below the regular ones is a title, a header, a summary or a footer."""
    if is_summary_label(next(filter(None, row.cells), "")):
        return True
    is_mostly_numbers = 2 * sum(row.pattern) >= max(len(row.cells), 1)
    return not _is_channel(row, regular) and not (row.line > regular.body[-1].line and is_mostly_numbers)
