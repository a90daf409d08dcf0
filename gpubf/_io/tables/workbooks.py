"""The sheets of an Excel or OpenDocument workbook, with every cell as text."""

import datetime
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from gpubf._extras import extra
from gpubf._io.files import reading

Cells = list[list[str]]
UNCALCULATED = "#FORMULA"  # stands for a formula that was saved without its value
_OPENINGS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # a zip archive, and the container of .xls
_PERCENT_FORMATS = {"9": "0%", "10": "0.00%"}  # which files do not spell out
_NUMBER_THEN_TEXT = re.compile(r'(?:General|[#0?.,]+)((?:"[^"]*"|\\.|[ %°])+)')
_TIMES_100 = "a bare %"  # in quotes, that sign is only shown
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
    letters = reference.rstrip("0123456789")
    column = 0
    for letter in letters:
        column = 26 * column + ord(letter) - ord("A") + 1
    return int(reference[len(letters) :]) - 1, column - 1


def _shown_units(archive: zipfile.ZipFile) -> list[str]:
    """Return the text that each cell style shows after a number, such as the km/h of 0.0" km/h"."""
    from defusedxml.ElementTree import fromstring

    if "xl/styles.xml" not in archive.namelist():
        return []
    styles = fromstring(archive.read("xl/styles.xml"))
    codes = {each.get("numFmtId"): each.get("formatCode") for each in styles.iterfind("{*}numFmts/{*}numFmt")}
    formats = ((_PERCENT_FORMATS | codes).get(each.get("numFmtId"), "") for each in styles.iterfind("{*}cellXfs/{*}xf"))
    matches = (_NUMBER_THEN_TEXT.fullmatch(code.partition(";")[0]) for code in formats)
    shown = (found[1].strip() if found else "" for found in matches)
    return [_TIMES_100 if text == "%" else re.sub(r'["\\]', "", text).strip() for text in shown]


def _as_shown(cell: Any, units: list[str]) -> str | None:
    """Return the text of an .xlsx file's cell, where calamine's would lack something."""
    value, kind, style = cell.findtext("{*}v"), cell.get("t", "n"), int(cell.get("s", 0))
    if kind == "e":
        return value or "#N/A"
    if not value:
        return UNCALCULATED if cell.find("{*}f") is not None and kind != "str" else None
    if kind != "n" or style >= len(units) or not units[style]:
        return None
    return f"{_text(100 * float(value))} %" if units[style] == _TIMES_100 else f"{_text(float(value))} {units[style]}"


def _corrections(path: Path) -> Iterator[tuple[str, str, str]]:
    """Yield the sheet, the reference and the text of errors, which calamine leaves empty, and of formats' units."""
    from defusedxml.ElementTree import fromstring

    if not zipfile.is_zipfile(path):
        return
    with zipfile.ZipFile(path) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            return
        units = _shown_units(archive)
        parts = {each.get("Id"): each.get("Target") for each in fromstring(archive.read("xl/_rels/workbook.xml.rels"))}
        for sheet in fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
            part = parts.get(sheet.get(_RELATION), "")
            name = part[1:] if part.startswith("/") else f"xl/{part}"
            if name not in archive.namelist():
                continue
            for cell in fromstring(archive.read(name)).iterfind(".//{*}c[@r]"):
                if (text := _as_shown(cell, units)) is not None:
                    yield sheet.get("name"), cell.get("r"), text


def _put(cells: Cells, row: int, column: int, text: str) -> None:
    cells.extend([] for _ in range(row + 1 - len(cells)))
    cells[row].extend([""] * (column + 1 - len(cells[row])))
    cells[row][column] = text


def read_workbook(path: Path) -> dict[str, Cells]:
    """Return each sheet's rows, from its first. Cells that are merged downwards all have the value."""
    calamine = extra("python_calamine", "A workbook")
    sheets = {}
    with reading(path, "a workbook"), path.open("rb") as file:
        workbook = calamine.CalamineWorkbook.from_filelike(file)
        for about in workbook.sheets_metadata:
            if about.typ != calamine.SheetTypeEnum.WorkSheet:
                continue
            sheet = workbook.get_sheet_by_name(about.name)
            cells = [list(map(_text, row)) for row in sheet.to_python(skip_empty_area=False)]
            sheets[about.name] = cells
            for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
                for row in range(top + 1, min(bottom + 1, len(cells))):
                    _put(cells, row, left, "".join(cells[top][left : left + 1]))
        for name, reference, text in _corrections(path):
            _put(sheets[name], *_place(reference), text)
    return sheets
