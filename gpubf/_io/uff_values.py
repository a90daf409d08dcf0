"""Where the values of a UFF dataset 58 lie, as text or as binary numbers."""

import math
import re
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np

LONGEST_LINE = 4096
_SINGLE, _DOUBLE = 13, 20  # characters of a number
_LINE = 80  # characters that a line of numbers may fill
_LITTLE_ENDIAN, _IEEE_754 = 1, 2  # as a dataset 58b names its byte order, and its format of numbers


@dataclass(frozen=True)
class Values:
    """Points of the type `point` from byte `offset` on: the field "value", and "time" if each has its own.

    Text has `across` points on each line of `line_bytes`.
    """

    offset: int
    point: np.dtype
    across: int = 0
    line_bytes: int = 0

    def read(self, file: BinaryIO, start: int, stop: int, field: str = "value") -> np.ndarray:
        """Return a field of the points from `start` to before `stop`."""
        size = self.point.itemsize
        if not self.across:
            file.seek(self.offset + start * size)
            return np.frombuffer(file.read((stop - start) * size), self.point)[field]
        first = start // self.across
        lines = math.ceil(stop / self.across) - first
        file.seek(self.offset + first * self.line_bytes)
        text = file.read(lines * self.line_bytes).ljust(lines * self.line_bytes).replace(b"D", b"E")
        cells = np.frombuffer(text, np.uint8).reshape(lines, -1)[:, : self.across * size].copy().view(self.point)
        return cells.ravel()[start - first * self.across : stop - first * self.across][field].astype(float)


def _point(time: str | None, value: str, parts: int = 1) -> np.dtype:
    fields = [("time", time), ("value", value), ("imaginary", value if parts == 2 else None)]
    return np.dtype([(name, kind) for name, kind in fields if kind is not None])


def text_values(file: BinaryIO, count: int, *, double: bool, even: bool) -> Values:
    """Describe `count` real values that start here, and move past them."""
    offset = file.tell()
    point = _point(None if even else f"S{_SINGLE}", f"S{_DOUBLE if double else _SINGLE}")
    across = _LINE // point.itemsize
    line_bytes = max(len(file.readline(LONGEST_LINE)), across * point.itemsize)
    file.seek(offset + (count - 1) // across * line_bytes - 1)
    if file.read(1) != b"\n":
        raise ValueError("its lines of values are missing or differ in length")
    file.readline(LONGEST_LINE)
    return Values(offset, point, across, line_bytes)


def binary_values(file: BinaryIO, label: list[bytes], count: int, *, double: bool, even: bool, parts: int) -> Values:
    """Describe `count` values of 1 or 2 `parts` that start here, and move past them.

    pyuff writes doubles whatever its header says, and miscounts the bytes. So the closing -1 tells the layout.
    """
    if int(label[2]) != _IEEE_754:
        raise ValueError("its numbers are not in IEEE 754 format")
    offset = file.tell()
    order = "<" if int(label[1]) == _LITTLE_ENDIAN else ">"
    stated = _point(None if even else f"{order}f4", f"{order}f8" if double else f"{order}f4", parts)
    all_double = _point(None if even else f"{order}f8", f"{order}f8", parts)

    def closes(point: np.dtype) -> bool:
        file.seek(offset + count * point.itemsize)
        return re.match(rb"[\s\0]*-1 *(\r?\n|$)", file.read(LONGEST_LINE)) is not None

    point = next(filter(closes, (stated, all_double)), stated)
    file.seek(offset + count * point.itemsize)
    return Values(offset, point)
