"""A run table, read and checked: one row for each recording, with what it sets and the user's own cells."""

import os
import re
from collections import Counter
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from gpubf._campaign.columns import (
    KNOWN,
    SETTINGS,
    UNITS,
    Heading,
    channel_numbers,
    decimal_marks,
    is_number,
    meant_as,
    quantity,
    scale_of,
)
from gpubf._campaign.patterns import absolute
from gpubf._campaign.readings import Table
from gpubf._checks import listing
from gpubf._errors import InputError
from gpubf._io.files import as_path
from gpubf._io.tables.records import Records, read_records

_BLANK, _NONE = ("", "-", "–", "—"), "none"
_MOST_FAULTS = 10  # in one message
_FAHRENHEIT_RANGE = 115  # Under it, a temperature in kelvin is rarer than one in °F
_STANDS_FOR = {"mach": "speed", "speed": "mach"}


@dataclass(frozen=True)
class Row:
    """One run: its number in the file, its `settings` in gpubf's units, and the user's `own` cells by heading.

    A setting that is None switches the campaign's off. `baseline` is the cell's text.
    """

    number: int
    recording: Path
    settings: Table
    baseline: str | None
    own: dict[str, str]


@dataclass(frozen=True)
class RunTable:
    """The rows, the settings that have a column, the user's own headings, and what is in doubt about them."""

    path: Path
    folder: Path  # the campaign file's
    rows: list[Row] = field(default_factory=list)
    settings: list[str] = field(default_factory=list)
    own: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    def place(self, number: int) -> str:
        return f"{self.path.name}, row {number}"

    def files_named(self, cell: str) -> list[Path]:
        """Return the files that a cell may name: beside the campaign file, or else beside the table."""
        names = (as_path(text) for text in (cell, cell.replace("\\", "/")))
        places = (absolute(base / name) for name in names for base in (self.folder, self.path.parent))
        return list(dict.fromkeys(filter(os.path.isfile, places)))


def refuse_faults(table: RunTable, faults: dict[int, str]) -> None:
    """Raise one error for all rows that have a fault, so that they can be mended at once."""
    if faults:
        lines = [f"{table.place(number)}: {fault}" for number, fault in sorted(faults.items())]
        more = [f"{len(lines) - _MOST_FAULTS} more rows have faults."] if len(lines) > _MOST_FAULTS else []
        raise InputError("\n".join(lines[:_MOST_FAULTS] + more))


def _merit(row: list[str]) -> int:
    """Rate a row as the header: mostly by its known columns, and then by its filled cells."""
    names = {Heading.of(cell).name for cell in row}
    if "recording" not in names:
        return 0
    return len(names & set(KNOWN)) * len(KNOWN) + sum(map(bool, row))


def _with_units_row(records: Records, headings: list[Heading]) -> tuple[list[Heading], dict[int, list[str]]]:
    """Take a row of units, if one stands under the header."""
    rows = dict(records.rows)
    first = dict(zip((each.name for each in headings), next(iter(rows.values()), []), strict=False))
    stated = {name: cell for name, cell in first.items() if name in UNITS and cell}
    names_a_recording = first.get("recording", "").strip("[]()") not in _BLANK
    if names_a_recording or any(re.search(r"\d", cell) for cell in stated.values()):
        return headings, rows
    if stated:
        del rows[min(rows)]
    return [replace(each, unit=stated.get(each.name, each.unit)) for each in headings], rows


def _check_headings(headings: list[Heading], table: RunTable) -> None:
    names = Counter(each.name if each.name in KNOWN else each.text for each in headings if each.text)
    if twice := [name for name, count in names.items() if count > 1]:
        raise InputError(f"{table.path} has two columns named {twice[0]}. Remove or rename one.")
    for heading in headings:
        if heading.name in UNITS:
            try:
                scale_of(heading.name, heading.unit)
            except InputError as error:
                raise InputError(f"{table.path}: {error}") from error
        meant = None if heading.name in KNOWN else meant_as(heading.name)
        if meant is not None and meant not in names and _STANDS_FOR.get(meant) not in names:
            table.doubts.append(
                f"{table.path.name}: the column {heading.text!r} counts as your own, and sets nothing. If it is meant "
                f"to set {meant}, name it so."
            )


@dataclass(frozen=True)
class _Reader:
    """Turns one row's cells into values. `marks` are the decimal marks that the table is seen to use."""

    table: RunTable
    headings: list[Heading]
    marks: set[str]
    separator: str | None

    def _doubt(self, number: int, text: str) -> None:
        self.table.doubts.append(f"{self.table.place(number)}: {text}")

    def _file(self, cell: str, name: str) -> Path:
        found = self.table.files_named(cell)
        if not found:
            raise InputError(f"the {name} {cell!r:.200} does not exist in {self.table.folder}. Check the path.")
        if not all(found[0].samefile(other) for other in found):
            raise InputError(f"the {name} {cell!r} may be {found[0]} or {found[1]}. Write its whole path.")
        return found[0]

    def _exclude(self, cell: str) -> list[int]:
        channels = channel_numbers(cell)
        # Where commas are decimal marks, a spreadsheet writes channel 3 as 3,0 and cuts 3,20 to 3,2.
        if self.separator not in (",", None) and re.fullmatch(r"\d+,\d", cell) and channels[1] <= channels[0]:
            raise InputError(
                f"exclude is {cell}, which may be a number with a decimal comma. Put a space between channels, and "
                "format the column as text."
            )
        return channels

    def _number(self, cell: str, heading: Heading, number: int) -> float:
        value, has_unit = quantity(cell, heading, self.marks)
        if heading.name == "humidity" and 0 < value <= 1 and "%" not in cell:
            raise InputError(
                f"humidity is {cell}, but counts in per cent. Write {100 * value:g}, in a cell that is not formatted "
                f"as a percentage. For air so dry, write {value:g} %RH."
            )
        if heading.name == "temperature" and not has_unit and value < _FAHRENHEIT_RANGE:
            self._doubt(number, f"temperature counts as {value:g} K. Head its column [K], [°C] or [°F] to settle that.")
        return value

    def _setting(self, cell: str, heading: Heading, number: int) -> Any:
        name = heading.name
        if cell.lower() == _NONE and name in ("background", "calibration", "exclude"):
            return None
        if name == "exclude":
            return self._exclude(cell)
        if name == "background" or (name == "calibration" and not is_number(cell)):
            return self._file(cell, name)
        if name == "mach" and len(parts := re.split(r",?\s+|;\s*", cell.strip("[]() "))) == 3:
            return [self._number(part, heading, number) for part in parts]
        return self._number(cell, heading, number)

    def _check_width(self, cells: list[str], number: int) -> None:
        if self.separator == "," and len(cells) > len(self.headings):
            raise InputError(
                f"it has {len(cells)} cells, but the header has {len(self.headings)}. Write decimal points, and put "
                "quotes round a cell that holds a comma."
            )
        beyond = [cell for cell in cells[len(self.headings) :] if cell]
        between = [cell for cell, each in zip(cells, self.headings, strict=False) if cell and not each.text]
        if unheaded := beyond + between:
            self._doubt(number, f"the cell {unheaded[0]!r:.40} has no heading, so it is left out.")
        if self.separator is not None and any(each.text for each in self.headings[len(cells) :]):
            self._doubt(
                number,
                f"it has {len(cells)} cells under {len(self.headings)} headings, so the last count as empty. If one is "
                "missing further left, the others have moved: add the separators.",
            )

    def row(self, number: int, cells: list[str]) -> Row:
        self._check_width(cells, number)
        named = list(zip(self.headings, cells + [""] * len(self.headings), strict=False))
        given = {each.name: (each, cell) for each, cell in named if each.name in KNOWN and cell not in _BLANK}
        if "recording" not in given:
            raise InputError('it names no recording. Name one, or start the row with "# " to pass over it.')
        _, recording = given.pop("recording")
        _, baseline = given.pop("baseline", (None, _NONE))
        return Row(
            number=number,
            recording=self._file(recording, "recording"),
            settings={name: self._setting(cell, each, number) for name, (each, cell) in given.items()},
            baseline=None if baseline.lower() == _NONE else baseline,
            own={each.text: cell for each, cell in named if each.text and each.name not in KNOWN},
        )


def _repeats(rows: list[Row]) -> dict[int, str]:
    """Return a fault for each row whose recording stands in an earlier one."""
    first: dict[Path, int] = {}
    faults = {}
    for row in rows:
        if row.recording in first:
            faults[row.number] = (
                f"the run {row.recording.name} stands in row {first[row.recording]} already. Remove one of the two. "
                "For two parts of one recording, give it a second name by a link."
            )
        else:
            first[row.recording] = row.number
    return faults


def warn_of_gaps(table: RunTable, names: tuple[str, ...], outcome: str) -> None:
    """Note the rows that leave out what others give, as cells do that were merged or are meant as "ditto"."""
    lacking = [row.number for row in table.rows if not row.settings.keys() & set(names)]
    if 0 < len(lacking) < len(table.rows):
        table.doubts.append(
            f"{table.path.name}, row {listing(lacking)}: {' or '.join(names)} is empty, and does not carry over from "
            f"the row above. {outcome}. Fill it in to settle that."
        )


def read_run_table(path: Path, folder: Path, sheet: str | None) -> RunTable:
    """Read a table, or raise the faults of all its rows. Paths count from the campaign's `folder`."""
    if (records := read_records(path, _merit, sheet)) is None:
        raise InputError(
            f"{path} has no column named recording. Head the files' names so, and save it as .xlsx, or as CSV with "
            "commas, semicolons or tabs."
        )
    headings, rows = _with_units_row(records, [Heading.of(text) for text in records.headings])
    if not rows:
        raise InputError(f"{path} has no row under its header. Give each recording one.")
    table = RunTable(
        path,
        folder,
        settings=[each.name for each in headings if each.name in SETTINGS],
        own=[each.text for each in headings if each.text and each.name not in KNOWN],
    )
    _check_headings(headings, table)
    numbers = (cell for row in rows.values() for each, cell in zip(headings, row, strict=False) if each.name in UNITS)
    reader = _Reader(table, headings, decimal_marks(numbers), records.separator)
    faults = {}
    for number, cells in rows.items():
        try:
            table.rows.append(reader.row(number, cells))
        except InputError as error:
            faults[number] = str(error)
    refuse_faults(table, faults | _repeats(table.rows))
    return table
