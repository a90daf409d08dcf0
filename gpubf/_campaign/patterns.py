"""The recordings that a campaign's names and patterns stand for, and their labels."""

import glob
import os
from collections import Counter
from pathlib import Path
from typing import Any

from gpubf._campaign.outputs import SPECTRA, is_result
from gpubf._errors import InputError
from gpubf._io.files import as_path


def absolute(path: Path) -> Path:
    """Links are not followed, since a recording's name is that of the link."""
    return Path(os.path.abspath(path))


def _matches(pattern: Path, folder: Path, output: Path, others: set[Path]) -> list[Path]:
    """Return a pattern's files, less `others` and results. A plain name stays even if it is missing, to fail alone."""
    if (folder / pattern).exists() or not glob.has_magic(str(pattern)):
        return [absolute(folder / pattern)]

    def is_recording(path: Path) -> bool:
        if path.is_dir() or path in others or path.suffix == ".tdms_index":
            return False
        if pattern.name == SPECTRA and path.parent.parent.resolve() != output.resolve():
            return True  # another campaign's spectra, asked for by name
        return not is_result(path)

    found = (absolute(folder / name) for name in sorted(glob.glob(str(pattern), root_dir=folder, recursive=True)))
    if not (files := list(filter(is_recording, found))):
        raise InputError(f"No recording matches {str(pattern)!r} in {folder}. Check the pattern.")
    return files


def recordings_of(listed: list[Path], patterns: Any, folder: Path, output: Path, others: set[Path]) -> dict[str, Path]:
    """Return a table's recordings and those of some patterns by label: the name, or the path where names repeat."""
    patterns = patterns if isinstance(patterns, list) else [patterns]
    matches = (path for pattern in patterns for path in _matches(as_path(pattern), folder, output, others))
    paths = dict.fromkeys((*listed, *matches))
    if not paths:
        raise InputError('recordings is empty. List files or patterns, such as ["runs/*.h5"].')
    stems = Counter(path.stem for path in paths)
    root = Path(os.path.commonpath([path.parent for path in paths]))
    recordings: dict[str, Path] = {}
    for path in paths:
        label = path.stem if stems[path.stem] == 1 else path.relative_to(root).as_posix()
        if label in recordings:
            raise InputError(f"{recordings[label]} and {path} would both be reported as {label!r}. Rename one.")
        recordings[label] = path
    return recordings
