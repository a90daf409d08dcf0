"""The choice between two readings of one value: as TOML has it, or with decimal commas and Windows paths.

TOML's reading holds wherever it is usable. The key alone mostly tells that; the rest is tried on the campaign.
"""

import glob
import itertools
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from gpubf._errors import GpubfError, held_warnings, warn

Table = dict[str, Any]


class _Undecided(list):
    """A list as TOML has it, whose key could also take its reading with decimal commas."""

    def __init__(self, written: list, mended: list) -> None:
        super().__init__(written)
        self.mended = mended


def _suits(key: str, value: list) -> bool:
    """Tell whether a key could take these numbers, whatever else the campaign says."""
    try:
        numbers = np.array(value, float)
    except (TypeError, ValueError, OverflowError):  # ragged, or not numbers
        return False
    distinct = len(np.unique(numbers)) == numbers.size
    match key:
        case "x" | "y" | "z":
            return numbers.size <= 2
        case "step":
            return numbers.size <= 3 and bool((numbers > 0).all())
        case "mach" | "point" | "normal" | "axis" | "about" | "dipole" | "reference" | "source":
            return numbers.shape[-1] == 3
        case "extent":
            return numbers.size == 4
        case "outline" | "centre" | "vertices":
            return numbers.shape[-1] in (2, 3)
        case "mics":
            return 3 in numbers.shape
        case "exclude" | "channels":
            return distinct and all(number.is_integer() for number in numbers.flat)
        case "frequencies":
            return distinct
        case "calibration" | "response" | "variances" | "d":
            return bool(numbers.all())
        case "shrinkage":
            return bool((numbers <= 1).all())
        case "window":
            return bool(np.trim_zeros(numbers.ravel()).all())
    return True


def _is_name(text: str, folder: Path) -> bool:
    """Tell whether a text can be meant as a name: it has no backslash or control character, or such a file exists."""
    if "\\" not in text and min(text, default=" ") >= " ":
        return True
    if "\0" in text:
        return False
    name = os.path.expanduser(text)
    return os.path.exists(folder / name) or bool(glob.glob(name, root_dir=folder, recursive=True))


def _chosen(key: str, written: Any, mended: Any, folder: Path) -> Any:
    if written == mended or key == "title":
        return written
    if isinstance(written, dict):
        return chosen(written, mended, folder)
    if isinstance(written, str):
        return written if _is_name(written, folder) else mended
    if isinstance(written, list) and any(isinstance(item, str) for item in written):
        return [_chosen(key, *pair, folder) for pair in zip(written, mended, strict=True)]
    if isinstance(written, list) and _suits(key, mended):
        return _Undecided(written, mended) if _suits(key, written) else mended
    return written


def chosen(written: Table, mended: Table, folder: Path) -> Table:
    """Merge two readings of a table, value by value. Where a key takes both, TOML's stands until `settled`."""
    pairs = zip(written.items(), mended.values(), strict=True)
    return {key: _chosen(key.strip().lower(), value, other, folder) for (key, value), other in pairs}


def _variants(value: Any) -> list[Any]:
    """Return every way to read a value or a table, TOML's first."""
    if isinstance(value, dict):
        return [dict(zip(value, items, strict=True)) for items in itertools.product(*map(_variants, value.values()))]
    return [list(value), value.mended] if isinstance(value, _Undecided) else [value]


def settled(table: Table, where: str, trial: Callable[[Table], object]) -> Table:
    """Return the first reading of a table that works, or else TOML's. Warn if another works and means something else.

    `trial` returns what a reading means, or raises a `GpubfError`. It is not called for a table with one reading.
    """
    variants = _variants(table)
    if len(variants) == 1:
        return table
    working = []
    for variant in variants:
        with suppress(GpubfError), held_warnings():
            working.append((variant, trial(variant)))
    if not working:
        return variants[0]
    taken, meaning = working[0]
    if rivals := [variant for variant, other in working[1:] if other != meaning]:
        key = next(key for key in taken if taken[key] != rivals[0][key])
        warn(
            f"{where}: {key} is read as {taken[key]!s:.80}, but with decimal commas it would be "
            f"{rivals[0][key]!s:.80}. Write decimal points, and a space after each comma that separates."
        )
    return taken
