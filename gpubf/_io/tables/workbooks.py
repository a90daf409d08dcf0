"""The sheets of an Excel or OpenDocument workbook, with every cell as text."""

import datetime
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from gpubf._extras import extra
from gpubf._io.files import reading

Cells = list[list[str]]
UNCALCULATED = "#FORMULA"  # stands for a formula that was saved without its value
_OPENINGS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # a zip archive, and the container of .xls
_RELATION = "{http://schemas.openxmlformats.org/officeDocument/2006/relationships}id"


def is_workbook(path: Path) -> bool:
    """Tell a workbook from text, whatever its name."""
    with reading(path, "a file"), path.open("rb") as file:
        return file.read(4) in _OPENINGS


def _text(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, float):
        return f"{value:.15g}"  # the digits that a spreadsheet keeps
    return value.isoformat(" ") if isinstance(value, datetime.datetime) else str(value).strip()


def _place(reference: str) -> tuple[int, int]:
    """Return the row and the column of a reference such as C4, from 0."""
    letters, column = reference.rstrip("0123456789"), 0
    for letter in letters:
        column = 26 * column + ord(letter) - ord("A") + 1
    return int(reference[len(letters) :]) - 1, column - 1


def _faulty_cells(path: Path) -> Iterator[tuple[str, str, str]]:
    """Yield the sheet, the reference and the text of an .xlsx file's errors, which calamine reads as empty cells."""
    from defusedxml.ElementTree import fromstring

    if not zipfile.is_zipfile(path):
        return
    with zipfile.ZipFile(path) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            return
        parts = {each.get("Id"): each.get("Target") for each in fromstring(archive.read("xl/_rels/workbook.xml.rels"))}
        for sheet in fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
            part = parts.get(sheet.get(_RELATION), "")
            if (name := part[1:] if part.startswith("/") else f"xl/{part}") not in archive.namelist():
                continue
            for cell in fromstring(archive.read(name)).iterfind(".//{*}c[@r]"):
                value = cell.findtext("{*}v")
                if cell.get("t") == "e":
                    yield sheet.get("name"), cell.get("r"), value or "#N/A"
                elif cell.find("{*}f") is not None and not value and cell.get("t") != "str":
                    yield sheet.get("name"), cell.get("r"), UNCALCULATED


def _put(cells: Cells, row: int, column: int, text: str) -> None:
    cells.extend([] for _ in range(row + 1 - len(cells)))
    cells[row].extend([""] * (column + 1 - len(cells[row])))
    cells[row][column] = text


def read_workbook(path: Path) -> dict[str, Cells]:
    """Return each sheet's rows, from its first. Cells that are merged downwards all have the value."""
    calamine, sheets = extra("python_calamine", "A workbook"), {}
    with reading(path, "a workbook"), path.open("rb") as file:
        workbook = calamine.CalamineWorkbook.from_filelike(file)
        for about in workbook.sheets_metadata:
            if about.typ != calamine.SheetTypeEnum.WorkSheet:
                continue
            sheet = workbook.get_sheet_by_name(about.name)
            cells = sheets[about.name] = [list(map(_text, row)) for row in sheet.to_python(skip_empty_area=False)]
            for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
                for row in range(top + 1, min(bottom + 1, len(cells))):
                    _put(cells, row, left, "".join(cells[top][left : left + 1]))
        for name, reference, text in _faulty_cells(path):
            _put(sheets[name], *_place(reference), text)
    return sheets
