"""Results for other programs: CSV and MAT."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from gpubf._errors import InputError
from gpubf._io.writing import write_whole

_MAT_BYTES = 2**31  # MATLAB reads no larger variable from version 5
_SIGNED_NUMBER = re.compile(r"[-+]\d+([.,]\d+)?")


def _cell(value: Any) -> Any:
    """Keep text from being run as a formula by a spreadsheet. Numbers are written in full."""
    if not isinstance(value, str) or _SIGNED_NUMBER.fullmatch(value):
        return value
    if value.lstrip().startswith(("=", "+", "-", "@")) or value.startswith(("\t", "\r")):
        return "'" + value
    return value


def csv_bytes(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> bytes:
    """Return UTF-8 with commas and decimal points. Text is quoted, so a semicolon in a name starts no new cell."""
    text = io.StringIO()
    csv.writer(text).writerow(map(_cell, header))
    csv.writer(text, quoting=csv.QUOTE_NONNUMERIC).writerows([_cell(value) for value in row] for row in rows)
    return text.getvalue().encode(errors="replace")


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Write `csv_bytes`."""
    write_whole(path, csv_bytes(header, rows))


def _for_matlab(tree: dict[str, Any]) -> dict[str, Any]:
    kept = {name: value for name, value in tree.items() if value is not None}
    return {name: _for_matlab(value) if isinstance(value, dict) else value for name, value in kept.items()}


def write_mat(path: Path, tree: dict[str, Any]) -> None:
    """Write a MAT v5 file, in which dictionaries are structs."""
    from scipy.io import savemat

    if any(getattr(value, "nbytes", 0) >= _MAT_BYTES for value in tree.values()):
        raise InputError(f"{path} would hold an array of over 2 GB, which MAT v5 cannot. Save it as .h5 instead.")
    buffer = io.BytesIO()
    savemat(buffer, _for_matlab(tree), oned_as="column")
    write_whole(path, buffer.getbuffer())
