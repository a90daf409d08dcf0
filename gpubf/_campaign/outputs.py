"""The files that a campaign writes: where they lie, how to know them again, and what they may never replace."""

import hashlib
import json
import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gpubf._errors import InputError, OutputError
from gpubf._io import store
from gpubf._io.files import kind_of
from gpubf._io.writing import PARTIAL

PAGE, LEVELS, OVERALL, EXPONENTS = "index.html", "levels.csv", "levels-overall.csv", "levels-exponents.csv"
SPECTRA, INPUT_NOTE = "_spectra.h5", "_input.json"  # in each recording's folder of results
LEFTOVER = f".*.{'[0-9a-f]' * 8}{PARTIAL}"  # the pattern of what a killed run was writing
_LEVELS_OPENING = re.compile(rb"^\W*recording\W+map\W+method\W")  # also as a spreadsheet saves it again
_OPENINGS = {
    PAGE: re.compile(rb"<title>gpubf report</title>"),
    LEVELS: _LEVELS_OPENING,
    OVERALL: _LEVELS_OPENING,
    EXPONENTS: re.compile(rb"^\W*map\W+sector\W+kind\W"),
}
_RESERVED = re.compile(r"index\.html|levels(-overall|-exponents)?\.csv|(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.I)
_OTHER_OUTPUT = "Choose another output folder, or rename the file or the map."


def short_hash(text: str) -> str:
    """Return eight characters that tell texts apart in a file's name."""
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:8]


def safe_names(labels: Iterable[str]) -> dict[str, str]:
    """Return a distinct file name for each label. None leads out of its folder or starts with "." or "_"."""
    plain = {label: re.sub(r"[^\w.+-]", "_", label).strip("._-")[:60] for label in labels}
    counts = Counter(name.lower() for name in plain.values())
    names = {}
    for label, name in plain.items():
        if name and name == label and counts[name.lower()] == 1 and not _RESERVED.fullmatch(name):
            names[label] = name
        else:
            names[label] = f"{name.replace('.', '_') or 'unnamed'}-{short_hash(label)}"
    return names


def summary_note(map_path: Path) -> Path:
    """Return where a map's levels and pictures are noted."""
    return map_path.with_name(f"_{map_path.stem}.summary.json")


def sound_note(sound_path: Path) -> Path:
    """Return where a sound's stamp and warnings are noted."""
    return sound_path.with_name(f"_{sound_path.stem}.sound.json")


def read_note(path: Path) -> dict[str, Any]:
    """Return what a note holds, or nothing if it is missing or damaged."""
    try:
        note = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return {}
    return note if isinstance(note, dict) else {}


def stored_warnings(map_path: Path) -> list[str]:
    """Return the warnings that a campaign has stored in a map's file."""
    return json.loads(store.stored_text(map_path, "warnings") or "[]")


@dataclass(frozen=True)
class Layout:
    """The folder of results for each recording and background, and the file name of each map and sound by its label."""

    output: Path
    recordings: dict[Path, Path]
    companions: dict[Path, Path]  # the other way round. Backgrounds and the like get spectra only
    maps: dict[str, str]
    sounds: dict[str, str]
    has_sectors: bool
    has_table: bool

    @property
    def folders(self) -> dict[Path, Path]:
        """The file whose spectra each folder holds."""
        return {folder: path for path, folder in self.recordings.items()} | self.companions

    def files(self) -> Iterator[tuple[Path, str]]:
        """Yield every file that is written, and what it holds."""
        yield self.output / PAGE, "the report"
        yield self.output / LEVELS, "the table of levels"
        if self.has_sectors:
            yield self.output / OVERALL, "the table of overall levels"
        if self.has_sectors and self.has_table:
            yield self.output / EXPONENTS, "the table of exponents"
        for folder, recording in self.folders.items():
            yield folder / SPECTRA, f"the spectra of {recording}"
            yield folder / INPUT_NOTE, f"a note on {recording}"
        for recording, folder in self.recordings.items():
            for label, name in self.maps.items():
                yield folder / name, f"the map {label!r} of {recording}"
                yield summary_note(folder / name), f"a note on the map {label!r} of {recording}"
            for label, name in self.sounds.items():
                yield folder / name, f"the sound {label!r} of {recording}"
                yield sound_note(folder / name), f"a note on the sound {label!r} of {recording}"


def _opens_as_report(path: Path) -> bool:
    """Tell whether a file starts as a campaign's page or table of that name does."""
    try:
        with path.open("rb") as file:
            return _OPENINGS[path.name].search(file.read(1000)) is not None
    except OSError:
        return False


def is_result(path: Path) -> bool:
    """Tell whether a file is a campaign's, or a map or levels that gpubf saved. A CSM that a user stored is not."""
    if path.name in (PAGE, INPUT_NOTE) or any(map(path.match, ("_*.summary.json", "_*.sound.json", LEFTOVER))):
        return True
    if path.suffix == ".wav" and os.path.exists(sound_note(path)):
        return True
    if not os.path.isfile(path):
        return False
    if path.name in _OPENINGS:
        return _opens_as_report(path)
    try:
        kind = store.stored_kind(path)
        damaged = kind is None and kind_of(path) == "text"
    except InputError:
        kind, damaged = None, True
    if damaged:  # then only its name and its note tell
        return path.name == SPECTRA or (path.suffix == ".h5" and os.path.exists(summary_note(path)))
    if kind == "spectra":
        return path.name == SPECTRA and bool(store.stored_text(path, "stamp"))
    return kind is not None


def _identity(path: Path) -> tuple[int, int] | str:
    """Return what two names of one file share, as `os.path.samefile` compares it, or where a missing file would be."""
    try:
        status = path.stat()
    except OSError:
        return os.path.realpath(path)
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.realpath(path)  # some shares give no number


def _holds_data(path: Path) -> bool:
    """Tell whether the place of a result is taken by something that a campaign could not make again."""
    if not os.path.isfile(path) or path.stat().st_size == 0:
        return False
    if path.name in _OPENINGS:
        return not _opens_as_report(path)
    return path.suffix == ".h5" and not is_result(path)


def refuse_losses(layout: Layout, inputs: dict[Path, str]) -> None:
    """Refuse a layout that would replace an input, someone's data or one of its own files. `inputs` gives each role."""
    read = {_identity(path): f"{role}, {path}" for path, role in inputs.items()}
    written: dict[str, str] = {}
    has_run = any(os.path.exists(folder / INPUT_NOTE) for folder in layout.folders)
    for path, content in layout.files():
        if (role := read.get(_identity(path))) is not None:
            raise OutputError(f"{path} would hold {content}, but it is an input: {role}. {_OTHER_OUTPUT}")
    for path, content in layout.files():
        if _holds_data(path) and not (has_run and path.name in (PAGE, LEVELS)):  # its own report may be damaged
            raise OutputError(
                f"{path} would hold {content}, but it exists and is no campaign's result. {_OTHER_OUTPUT}"
            )
        place = os.path.realpath(path).lower()  # many disks ignore letter case
        if place in written:
            raise OutputError(
                f"{path} would hold both {written[place]} and {content}. Rename one of them, or remove the link that "
                "joins their folders."
            )
        written[place] = content
