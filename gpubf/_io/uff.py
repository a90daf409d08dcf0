"""Time records in Universal File Format 58 and 58b. Read here, because pyuff holds a whole file in memory."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from gpubf._checks import within_limit
from gpubf._errors import InputError
from gpubf._spectra.recording import Read, Samples, rate_from_step

_LONGEST_LINE = 4096
_TEXT_FIELDS = {2: (6, 13), 4: (4, 20)}  # for each data type: the values on a line, and their width


@dataclass(frozen=True)
class _Channel:
    """Where one record's values lie: binary ones of `dtype`, or text lines of `line_bytes`."""

    offset: int
    count: int
    step: float
    unit: str
    kind: int
    dtype: str | None
    line_bytes: int

    def read(self, file: BinaryIO, start: int, stop: int) -> np.ndarray:
        if self.dtype is not None:
            size = np.dtype(self.dtype).itemsize
            file.seek(self.offset + start * size)
            return np.frombuffer(file.read((stop - start) * size), self.dtype)
        across, width = _TEXT_FIELDS[self.kind]
        first, lines = start // across, -(-stop // across) - start // across
        file.seek(self.offset + first * self.line_bytes)
        text = file.read(lines * self.line_bytes).ljust(lines * self.line_bytes).replace(b"D", b"E")
        cells = np.frombuffer(text, np.uint8).reshape(lines, -1)[:, : across * width].copy().view(f"S{width}")
        return cells.ravel()[start - first * across : stop - first * across].astype(float)


def _skip_to_end(file: BinaryIO) -> None:
    while (line := file.readline(_LONGEST_LINE)).strip() != b"-1":
        if not line:
            raise EOFError("a dataset has no closing -1")


def _record(file: BinaryIO, label: list[bytes]) -> _Channel | None:
    """Read a dataset 58 up to its end. Return None unless it is a real, evenly sampled time record."""
    header = [file.readline(_LONGEST_LINE).decode("latin-1") for _ in range(11)]
    kind, count, even = (int(field) for field in header[6].split()[:3])
    step, offset = float(header[6][43:56].upper().replace("D", "E")), file.tell()
    wanted = int(header[5][:5]) in (0, 1) and kind in _TEXT_FIELDS and even == 1
    dtype, line_bytes = None, 0
    if label[0] == b"58b":
        if int(label[2]) != 2:
            raise ValueError("its numbers are not in IEEE 754 format")
        dtype = f"{'<' if int(label[1]) == 1 else '>'}f{2 * kind}"
        file.seek(offset + (count * 2 * kind if wanted else int(label[4])))
    elif wanted:
        across, width = _TEXT_FIELDS[kind]
        line_bytes = max(len(file.readline(_LONGEST_LINE)), across * width)
        file.seek(offset + (count - 1) // across * line_bytes - 1)
        if file.read(1) != b"\n":
            raise ValueError("its lines of values are missing or differ in length")
        file.readline(_LONGEST_LINE)
    _skip_to_end(file)
    if not wanted:
        return None
    unit = header[8][47:].strip()
    return _Channel(offset=offset, count=count, step=step, unit=unit, kind=kind, dtype=dtype, line_bytes=line_bytes)


def uff_samples(path: Path) -> Samples:
    """Describe the time records, which are the channels in file order."""
    channels: list[_Channel] = []
    with path.open("rb") as file:
        while line := file.readline(_LONGEST_LINE):
            if not line.strip():
                continue
            if not line.strip().endswith(b"-1"):
                raise ValueError(f"{line[:30]!r} stands where a dataset should start")
            label = file.readline(_LONGEST_LINE).lower().split()
            if label[0] not in (b"58", b"58b"):
                _skip_to_end(file)
            elif channel := _record(file, label):
                channels.append(channel)
                within_limit(len(channels), "channels", str(path), "Split the file.")
    if not channels:
        raise InputError(f"{path} holds no real, evenly sampled time record (dataset 58). Export the time signals.")
    if len({(channel.count, channel.step) for channel in channels}) > 1:
        raise InputError(f"{path} has time records of different lengths or rates. Export the microphones on their own.")

    @contextmanager
    def opened() -> Iterator[Read]:
        with path.open("rb") as file:
            yield lambda start, stop: np.stack([channel.read(file, start, stop) for channel in channels], axis=1)

    first = channels[0]
    unit = "Pa" if first.unit.upper() in ("", "NONE") else first.unit
    return Samples(str(path), first.count, len(channels), opened, rate_from_step(first.step, 5e-6), unit=unit)
