"""The header among the rows above a table, joined with the row of units under it."""

import re
from dataclasses import dataclass

from gpubf._io.tables.cells import Layout, Row, split
from gpubf._io.tables.columns import Subject
from gpubf._io.tables.headings import AXES, LONGEST_HEADING, Role, is_plain_axis, role_of
from gpubf._io.tables.lengths import length_unit, without_brackets, words_of
from gpubf._io.tables.sensitivities import is_signal_unit

_PREAMBLE = re.compile(r"^\W*(columns?|cols|format|fields|order|spalten|variables)\s*[:=]\s*", re.IGNORECASE)
_WIDE_GAP = re.compile(r"\s{2,}")
_PUNCTUATION = re.compile(r"[,;|\t]")
_AFTER_INDEX = re.compile(r"no\.?|nr\.?|number|id|#", re.IGNORECASE)
_AFTER_AXIS = re.compile(r"pos\.?|positions?|coord\w*", re.IGNORECASE)
_JOINING = ("in", "and", "re", "1")
_NAME_END = re.compile(r"[\s_/\[(]")
_FREE_NUMBER = re.compile(r"(?<!\S)\d")
_PROSE = re.compile(r"\s(of|at|for|the|with|by|on|is|are|from|vom|der|bei|=)\s|:\s", re.IGNORECASE)
_MEASURED = (*AXES, Role.FACTOR)
_ROWS_TO_SEARCH = 50
_MOST_WORDS = 3  # in the heading of a column that is not known; more make a title


@dataclass(frozen=True)
class Header:
    """A heading for each column, and the `rows` that they were made from."""

    headings: list[str]
    rows: list[Row]


def is_unit(cell: str) -> bool:
    """Tell whether a cell holds a unit and nothing else."""
    name = cell[:LONGEST_HEADING].strip("[]() ")
    return bool(length_unit(cell)) or (is_signal_unit(name) and len(words_of(name)[0]) <= 2)


def _continues(phrase: str, word: str, *, with_second_words: bool) -> bool:
    """Tell whether a word belongs to the heading before it."""
    if is_unit(word) or word.startswith("/") or (phrase.endswith((" /", " in")) and role_of(word) is Role.UNKNOWN):
        return True
    if not with_second_words or role_of(word) in AXES:
        return False
    if role_of(phrase) in (Role.CHANNEL, Role.NUMBER) and _AFTER_INDEX.fullmatch(word):
        return True
    return word in _JOINING or bool(role_of(phrase) in AXES and _AFTER_AXIS.fullmatch(_NAME_END.split(word)[0]))


def _phrases(words: list[str], *, with_second_words: bool) -> list[str]:
    """Join "x in mm" or "Mic No" again, which a split at spaces took apart."""
    phrases: list[str] = []
    for word in words:
        if phrases and _continues(phrases[-1], word, with_second_words=with_second_words):
            phrases[-1] += f" {word}"
        else:
            phrases.append(word)
    return phrases


def _readings(row: Row, separator: str | None) -> list[list[str]]:
    """Return the ways to split a header. A comment need not use the separator of the numbers."""
    text = _PREAMBLE.sub("", row.text).strip(" ")
    own = split(text, separator) if text != row.text else row.cells
    if separator is not None and len(own) > 1:
        return [own]
    at_wide_gaps = _WIDE_GAP.split(text)
    if _PROSE.search(without_brackets(text)):
        return [at_wide_gaps] if len(at_wide_gaps) > 1 else []
    punctuated = [cell.strip() for cell in _PUNCTUATION.split(text)]
    if len(punctuated) > 1:
        is_prose = any(role_of(cell) in AXES and not is_plain_axis(cell) for cell in punctuated)  # "z up, x downstream"
        return [] if is_prose or _FREE_NUMBER.search(text) else [punctuated, own]
    words = split(text, None)
    return [at_wide_gaps, _phrases(words, with_second_words=False), _phrases(words, with_second_words=True), words]


def _aligned(cells: list[str], layout: Layout, subject: Subject) -> list[str] | None:
    """Return the headings from the first column on, or None if the cells cannot be the header of these columns."""
    usual = layout.usual
    missing = len(usual) - len(cells)
    sought = [index for index, cell in enumerate(cells) if role_of(cell) in subject.roles]
    if missing == 0:
        return cells
    if missing < 0 and layout.separator is None:  # a last column of remarks may be empty
        return cells if sought[-1] < len(usual) and role_of(cells[-1]) is Role.OTHER else None
    if missing < 0:
        return cells if sought[-1] < max(row.width for row in layout.body) else None
    if layout.separator is None:
        # Between spaces a label may take several columns, so the count must run from the side that has none.
        from_right = all(usual[sought[0] + missing :])
        from_left = all(usual[: sought[-1] + 1])
    else:
        from_right = all(usual[index + missing] for index in sought)
        from_left = all(usual[index] for index in sought)
    leading = [layout.column(index) for index in range(missing)]
    lacks_index = all(column.is_whole or not column.has_numbers for column in leading)
    has_index = role_of(cells[0]) in (Role.CHANNEL, Role.NUMBER) or not cells[0]
    if from_right and lacks_index and not (has_index and from_left):
        return [""] * missing + cells
    return cells + [""] * missing if from_left else None


def _is_unfamiliar_header(row: Row, layout: Layout) -> bool:
    """Tell a header that names none of the columns looked for from a title that has as many parts."""
    names = [without_brackets(cell) for cell in row.cells]
    if len(names) != len(layout.usual) or _PROSE.search(without_brackets(row.text)):
        return False
    if any(len(name.split()) > _MOST_WORDS or _FREE_NUMBER.search(name) for name in names):
        return False
    if layout.separator is not None or len(names) == 1:
        return True
    first, *others = row.cells
    are_plain_words = all(role_of(cell) is Role.UNKNOWN and not is_unit(cell) for cell in others)
    starts_with_index = role_of(first) is not Role.UNKNOWN and layout.column(0).is_whole
    return (starts_with_index and are_plain_words) or sum(map(_has_unit, row.cells)) > 1


def _has_unit(heading: str) -> bool:
    return heading != without_brackets(heading) or any(map(is_unit, heading.split("_")[1:]))


def is_row_of_units(row: Row) -> bool:
    """Recognise "mm, mm, mm" or "Unit; -; Pa/V"."""
    cells = [cell for cell in row.cells if cell.strip("-[]() #")]
    others = [cell for cell in cells if not is_unit(cell)]
    if not others:
        return bool(cells)
    is_labelled = len(cells) > 1 and others == row.cells[:1] and words_of(others[0]) in (["unit"], ["units"])
    return is_labelled or not any(map(without_brackets, cells))


def _holds_units(row: Row, headings: list[str], layout: Layout) -> bool:
    """Right under the header, a row that repeats one word holds units too, though none that is known."""
    cells = [cell for cell in row.cells if any(map(str.isalpha, cell))]
    repeats = len(cells) > 1 and 2 * max(map(cells.count, cells)) > len(cells)
    has_unit = any(is_unit(cell) for cell in row.cells if cell != "in")
    is_aligned = row.width == len(headings) and (layout.separator is not None or not row.is_comment)
    return is_row_of_units(row) or repeats or (is_aligned and has_unit and " in " not in row.text)


def _with_units(header: Header, layout: Layout) -> Header:
    """Join the rows of units under the header to it."""
    headings, rows = list(header.headings), list(header.rows)
    for row in layout.above[layout.above.index(rows[0]) + 1 :]:
        if not _holds_units(row, headings, layout) or len(row.cells) > len(headings):
            continue
        units = [cell.strip("[]()") for cell in row.cells]
        if layout.separator is not None and row.width > 1:
            offset = max(0, min(len(headings) - row.width, len(headings) - rows[0].width))
        elif len(units) == len(headings):
            offset = 0
        elif len(units) > 1 and len(set(units)) == 1:  # between spaces it is not clear which columns they stand under
            units = [units[0] if role_of(heading) in _MEASURED else "" for heading in headings]
            offset = 0
        else:
            continue
        for index, unit in enumerate(units, offset):
            if unit and role_of(headings[index]) not in (Role.CHANNEL, Role.NUMBER):
                headings[index] = f"{headings[index]} [{unit}]".strip()
        rows.append(row)
    return Header(headings, rows)


def _fits_the_values(headings: list[str], layout: Layout, subject: Subject) -> bool:
    """Rule out a title such as "Calibration data", whose first word falls on the labels or the channels' numbers."""
    columns = [layout.column(index, heading) for index, heading in enumerate(headings)]
    if layout.separator is None and any(column.role in AXES and column.counts_rows for column in columns[:1]):
        return all(column.role is not Role.UNKNOWN for column in columns)
    if subject.least_columns == 1 and any(column.role is Role.UNKNOWN and column.has_numbers for column in columns):
        columns = [column for column in columns if not column.is_whole or len(set(column.cells)) < len(column.cells)]
    return subject.is_named_by([column.heading for column in columns if column.has_numbers or not any(column.cells)])


def _familiar_header(row: Row, layout: Layout, subject: Subject) -> Header | None:
    readings = [cells for cells in _readings(row, layout.separator) if subject.is_named_by(cells)]
    for cells in sorted(readings, key=lambda cells: abs(len(cells) - len(layout.usual))):
        if (headings := _aligned(cells, layout, subject)) and _fits_the_values(headings, layout, subject):
            return Header(headings, [row])
    return None


def find_header(layout: Layout, subject: Subject) -> Header | None:
    """Return the row that names most columns; among equals, the nearest to the numbers."""
    rows = [row for row in reversed(layout.above[-_ROWS_TO_SEARCH:]) if not is_row_of_units(row)]
    rows = [row for row in rows if len(row.text) <= LONGEST_HEADING * (len(layout.usual) + 1)]
    candidates = [header for row in rows if (header := _familiar_header(row, layout, subject))]
    if rows and not subject.is_named_by(rows[0].cells) and _is_unfamiliar_header(rows[0], layout):
        candidates.insert(0, Header(rows[0].cells, rows[:1]))
    if candidates:
        best = max(candidates, key=lambda header: sum(role_of(each) is not Role.UNKNOWN for each in header.headings))
        return _with_units(best, layout)
    if layout.above and is_row_of_units(last := layout.above[-1]) and len(last.cells) == len(layout.usual):
        units = ["" if role_of(cell) is Role.OTHER else cell.strip("[]()") for cell in last.cells]
        return Header([f"[{unit}]" if unit else "" for unit in units], [last])
    return None
