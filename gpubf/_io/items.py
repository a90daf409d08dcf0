"""The named items of MAT, NumPy and plain HDF5 files, as plain records."""

import math
import re
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from gpubf._checks import within_limit
from gpubf._io.files import decoded, reading

LONGEST_TEXT = 2**16  # entries or characters; more is no label


def leaf_of(name: str) -> str:
    """Return the last part of a name."""
    return name.rpartition("/")[2]


def key_of(name: str) -> str:
    """Return the last part of a name, in lower case and without punctuation."""
    return re.sub(r"[^a-z0-9]", "", leaf_of(name).lower())


def holder_of(name: str) -> str:
    """Return the group, struct or array that an item belongs to; "" at the top."""
    return name.rpartition("/")[0]


def complex_from(real: np.ndarray, imaginary: np.ndarray) -> np.ndarray:
    """Join two parts. A NaN or an infinity stays in its own."""
    result = real.astype(np.result_type(real, imaginary, 1j))
    result.imag = imaginary
    return result


@dataclass(frozen=True, eq=False)
class Variable:
    """An array of numbers in a file. Inside `with open() as data`, `data` is sliced like an array.

    `reversed` marks MAT v7.3, whose axes are stored in the opposite order to MATLAB's. `shape` is as stored.
    An `attribute` is named as if it lay inside its owner. `whole` marks integers.
    """

    path: Path
    name: str
    shape: tuple[int, ...]
    open: Callable[[], AbstractContextManager[Any]]
    reversed: bool = False
    unit: str | None = None
    attribute: bool = False
    whole: bool = False

    @cached_property
    def key(self) -> str:
        return key_of(self.name)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def is_called(self, name: str) -> bool:
        """Tell whether this is its full name, with slashes or dots between the parts."""
        return name.strip("/") in (self.name, self.name.replace("/", "."))

    def read(self) -> np.ndarray:
        """Return the whole array, with the axes as its writer saw them."""
        within_limit(8 * self.size, "bytes in one variable", f"{self.path}: {self.name}", "Split the file.")
        with reading(self.path, "an array"), self.open() as data:
            values = np.asarray(data[...])
        if values.dtype.names:
            values = complex_from(*(values[part] for part in values.dtype.names))
        return values.T if self.reversed else values


@dataclass(frozen=True, eq=False)
class Text:
    """A string in a file, or a list of them."""

    name: str
    lines: tuple[str, ...]

    @cached_property
    def key(self) -> str:
        return key_of(self.name)


Item = Variable | Text


def held(path: Path, name: str, value: np.ndarray, *, attribute: bool = False, unit: str | None = None) -> Variable:
    """Return a variable that is in memory already."""
    opener = partial(nullcontext, value)
    return Variable(path, name, value.shape, opener, unit=unit, attribute=attribute, whole=value.dtype.kind in "iu")


def _as_text(entry: Any) -> Any:
    if isinstance(entry, np.ndarray) and entry.dtype.kind == "U" and entry.size <= 1:  # a cell of MATLAB's
        return "".join(entry.ravel())
    return decoded(entry) if isinstance(entry, bytes) else entry


def texts_in(name: str, value: Any) -> list[Text]:
    """Return a value as one `Text`, or nothing if it is not made of strings."""
    entries = np.asarray(value)
    if entries.dtype.kind not in "SUO" or not 0 < entries.size <= LONGEST_TEXT:
        return []
    lines = [_as_text(entry) for entry in entries.ravel().tolist()]
    if not all(isinstance(line, str) for line in lines):
        return []
    return [Text(name, tuple(line.strip("\0 \t\r\n") for line in lines))]
