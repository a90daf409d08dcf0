"""Tables of numbers as people save them in text: with titles, headers, comments and footers, upright or not."""

from itertools import pairwise
from pathlib import Path

from gpubf._errors import InputError, warn
from gpubf._io.tables.body import find_body
from gpubf._io.tables.cells import Layout, Row, read_rows
from gpubf._io.tables.columns import MOST_BARE_COLUMNS, Column, Subject, Table
from gpubf._io.tables.header import Header, find_header, is_unit
from gpubf._io.tables.headings import stem_of
from gpubf._io.tables.lengths import without_brackets
from gpubf._io.tables.totals import is_summary_label


def read_table(text: str, path: Path, subject: Subject) -> Table:
    """Parse a table. One that lies on its side is turned upright."""
    rows, separator = read_rows(text, path, subject.least_columns)
    layout = find_body(rows, separator, path, subject)
    if len(_decimal_marks(layout)) == 2:
        raise InputError(f"{path} is ambiguous: its numbers hold both points and commas. Use one decimal mark only.")
    header = find_header(layout, subject)
    if _lies_on_its_side(layout, header, subject):
        return _turned(layout, path)
    if len(layout.usual) == 1:
        _check_empty_lines(text.split("\n"), layout, header, path)
    return _upright(layout, header or Header([], []), path)


def _decimal_marks(layout: Layout) -> set[str]:
    numbers = (row.cell(index) for row in layout.body for index in layout.numeric)
    return {mark for cell in numbers for mark in ".," if mark in cell}


def _notes(layout: Layout, used: list[Row]) -> tuple[str, ...]:
    """Return the text of the rows that are neither the body nor `used`, and the remarks after all rows."""
    joint = " " if layout.separator is None else ", "
    unused = [row for row in (*layout.above, *layout.others) if row not in used]
    texts = [joint.join(filter(None, row.cells)) if len(row.cells) > 1 else row.cell(0) for row in unused]
    remarks = [row.remark for row in (*layout.above, *layout.body, *layout.others)]
    return tuple(filter(None, texts + remarks))


def _upright(layout: Layout, header: Header, path: Path) -> Table:
    width = max(len(header.headings), *(len(row.cells) for row in layout.body))
    headings = header.headings + [""] * (width - len(header.headings))
    columns = [layout.column(index, heading) for index, heading in enumerate(headings)]
    if any(is_summary_label(row.remark) for row in layout.body):
        columns.append(Column.of_cells("remark", [row.remark for row in layout.body]))
    places = tuple(f"line {row.line}" for row in layout.body)
    filled = tuple(column for column in columns if column.heading or any(column.cells))
    return Table(path, filled, places, _notes(layout, header.rows))


def _check_empty_lines(lines: list[str], layout: Layout, header: Header | None, path: Path) -> None:
    """In a single column, an empty cell is an empty line."""
    if '""' in lines:  # as pandas writes a missing value
        number = lines.index('""') + 1
        raise InputError(f"{path}, line {number}: the cell is empty. Fill it in, or remove the line.")
    rows = layout.body
    if header and not header.rows[-1].is_comment and " " not in without_brackets(header.headings[0]):  # not a title
        rows = [header.rows[-1], *rows]
    gaps = [
        before.line + 1
        for before, after in pairwise(rows)
        if after.line > before.line + 1 and not "".join(lines[before.line : after.line - 1]).strip(" \t,;|")
    ]
    if 0 < len(gaps) < len(layout.body) - 1:  # a gap after every row is double spacing
        warn(
            f"{path}, line {gaps[0]} is empty and is skipped, which leaves {len(layout.body)} values. If it stands for "
            "a channel, fill it in; otherwise remove it."
        )


def _is_series(labels: list[str]) -> bool:
    """Tell whether most labels differ only in a number, as "Mic 1" and "Mic 2" do."""
    stems = [stem_of(label) for label in labels if any(map(str.isdigit, label))]
    return bool(stems) and 2 * max(map(stems.count, stems)) > len(labels)


def _lies_on_its_side(layout: Layout, header: Header | None, subject: Subject) -> bool:
    headings = header.headings if header and len(header.rows[0].cells) > 1 else []
    if subject.is_named_by(headings) and not _is_series(headings):
        return False
    names = [row.cell(0) for row in layout.body if not any(map(str.isdigit, without_brackets(row.cell(0))))]
    if sum(layout.usual) > 1 and len(names) == len(layout.body) == len(set(names)) and subject.is_named_by(names):
        return True
    rows, columns = len(layout.body), sum(layout.usual)
    is_wide = rows <= MOST_BARE_COLUMNS and columns > max(rows, 2 * subject.least_columns)
    # Whole numbers between commas may be decimals that were cut in two.
    return is_wide and (layout.separator != "," or bool(_decimal_marks(layout)))


def _labels(layout: Layout, first: int, count: int) -> list[str]:
    """Return the row of the channels' labels in a table on its side, from its first column on; or nothing."""
    rows = [row for row in (*layout.above[::-1], *layout.others) if _is_series(row.cells) and row.width >= count]
    if not rows and layout.separator is not None:
        rows = layout.above[-1:]
    cells = rows[0].cells if rows else []
    if rows and rows[0].width == first + count:  # the last labels may be empty
        return cells + [""] * (first + count - len(cells))
    if len(cells) == count:
        return [""] * first + cells
    return cells if len(cells) > count else []


def _turned(layout: Layout, path: Path) -> Table:
    """Make a column of each row. The text before and after its numbers is its heading and its unit."""
    numeric = sorted({index for row in layout.body for index, is_number in enumerate(row.pattern) if is_number})
    first, last = numeric[0], numeric[-1]
    labels = _labels(layout, first, last + 1 - first)
    width = max(len(labels), *(len(row.cells) for row in layout.body))
    labels = labels + [""] * (width - len(labels))
    series = {stem_of(labels[index]) for index in numeric} - {""}

    def is_channel(index: int) -> bool:
        cells = [row.cell(index) for row in layout.body]
        if index in numeric or stem_of(labels[index]) in series:
            return True
        if index == 0 or not any(cells) or any(map(is_unit, cells)):
            return False
        return index > first or cells[0].lower() == "nan"

    channels = [index for index in range(width) if is_channel(index)]
    if len(layout.body) == 1 and not series and "" in layout.body[0].cells:
        warn(f"{path}, line {layout.body[0].line} has an empty cell, which is skipped. If it is a channel, fill it in.")
    columns = [Column.of_cells("label", [labels[index] for index in channels])] if series else []
    for row in layout.body:
        texts = dict.fromkeys(cell for index, cell in enumerate(row.cells) if cell and index not in channels)
        heading = " ".join(f"[{text.strip('[]()')}]" if is_unit(text) else text for text in texts)
        columns.append(Column.of_cells(heading, [row.cell(index) for index in channels]))
    return Table(path, tuple(columns), tuple(f"column {index + 1}" for index in channels), _notes(layout, []))
