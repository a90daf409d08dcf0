"""Time records in Universal File Format 58 and 58b. Read here, because pyuff holds a whole file in memory."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import BinaryIO

import numpy as np

from gpubf._checks import within_limit
from gpubf._errors import InputError
from gpubf._io.files import decoded
from gpubf._io.numbering import Request, numbered
from gpubf._io.quantities import PRESSURE, SIGNAL, TIME, Units, bracketed, size_of, stated_unit
from gpubf._io.statements import seconds_per
from gpubf._io.uff_values import LONGEST_LINE, Values, binary_values, text_values
from gpubf._spectra.recording import Channel, Doubt, Read, Samples, rate_from_step

_ROUNDING = 5e-6  # relative, of a time with six digits
_UNEVEN = 0.01  # of a step: how far a time may miss its place, beyond rounding
_TIMES_AT_ONCE = 2**16
_HEADER_LINES = 11  # of a dataset 58
_TITLE, _FUNCTION, _DATA_FORM, _ABSCISSA, _ORDINATE = 0, 5, 6, 7, 8  # the lines among them that are read
_TIME_FUNCTIONS = (0, 1)  # the function types general and time response
_REAL, _DOUBLE = (2, 4), (4, 6)  # among the ordinate's data types
_PRESSURES = (2, 15, 21)  # the specific data types stress, pressure and sound pressure
_OTHER_QUANTITIES = {
    5: "temperature",
    8: "length",
    9: "force",
    11: "velocity",
    12: "acceleration",
    13: "force",
    19: "rpm",
}


@dataclass(frozen=True)
class _Record:
    """A time record, before the file's system of units is applied."""

    channel: Channel
    values: Values
    even: bool
    is_pressure: bool


def _rest_of_dataset(file: BinaryIO) -> Iterator[bytes]:
    while (line := file.readline(LONGEST_LINE)).strip() != b"-1":
        if not line:
            raise EOFError("a dataset has no closing -1")
        yield line


def _skip_to_end(file: BinaryIO) -> None:
    for _ in _rest_of_dataset(file):
        pass


def _text(field: bytes) -> str:
    return decoded(field).strip()


def _number(field: bytes) -> float:
    return float(field.upper().replace(b"D", b"E").strip() or 0)


def _axis_unit(line: bytes, units: Units) -> str | None:
    """Return an axis' unit, or else one of `units` that its label ends in."""
    label, unit = _text(line[26:46]), _text(line[47:])
    in_label = bracketed(label)
    return stated_unit(unit) or (in_label if size_of(in_label, units) else None)


def _time_column(file: BinaryIO, values: Values, count: int) -> tuple[float, float | None, float]:
    """Return the first time, the step or None if there is no one step, and the step's relative rounding."""
    first, last = (float(values.read(file, row, row + 1, "time")[0]) for row in (0, count - 1))
    if not last > first:
        return first, None, 0.0
    step = (last - first) / (count - 1)
    for start in range(0, count, _TIMES_AT_ONCE):
        times = values.read(file, start, min(start + _TIMES_AT_ONCE, count), "time")
        miss = np.abs(times - first - step * np.arange(start, start + len(times)))
        if not (miss <= _UNEVEN * step + 2 * _ROUNDING * (np.abs(times) + 2 * abs(first))).all():
            return first, None, 0.0
    return first, step, _ROUNDING * (abs(first) + abs(last)) / (last - first)


def _time_record(file: BinaryIO, header: list[bytes], values: Values, count: int, *, even: bool) -> _Record:
    step: float | None
    if even:
        start = _number(header[_DATA_FORM][30:43])
        step = _number(header[_DATA_FORM][43:56])
        rounding = _ROUNDING
    else:
        start, step, rounding = _time_column(file, values, count)
    seconds, doubts = seconds_per(_axis_unit(header[_ABSCISSA], TIME))
    codes = [int(field) for field in re.findall(rb"-?\d+", header[_ORDINATE][:25])]
    quantity, length_power, force_power = [*codes, 0, 0, 0][:3]  # those that are left out are 0
    channel = Channel(
        length=count,
        rate=None if step is None else rate_from_step(step * seconds, rounding),
        unit=_axis_unit(header[_ORDINATE], SIGNAL) or _OTHER_QUANTITIES.get(quantity),
        start=start * seconds,
        start_rounding=abs(start) * seconds * _ROUNDING,
        name=stated_unit(_text(header[_TITLE])) or "",
        doubts=doubts,
        fault="its times are not evenly spaced. Resample it, or leave it out." if step is None else None,
    )
    is_pressure = quantity in _PRESSURES or (length_power, force_power) == (-2, 1)
    return _Record(channel, values, even, is_pressure)


def _function(file: BinaryIO, label: list[bytes]) -> _Record | None:
    """Read a dataset 58 up to its end. Return None unless it is a real time record."""
    header = [file.readline(LONGEST_LINE) for _ in range(_HEADER_LINES)]
    data_type, count, spacing = (int(field) for field in header[_DATA_FORM].split()[:3])
    real, double = data_type in _REAL, data_type in _DOUBLE
    even = spacing == 1
    wanted = int(header[_FUNCTION][:5]) in _TIME_FUNCTIONS and real and (even or count > 1)
    values = None
    if label[0] == b"58b":
        values = binary_values(file, label, count, double=double, even=even, parts=1 if real else 2)
    elif wanted:
        values = text_values(file, count, double=double, even=even)
    _skip_to_end(file)
    if values is None or not wanted:
        return None
    end = file.tell()
    record = _time_record(file, header, values, count, even=even)
    file.seek(end)
    return record


def _pressure_unit(file: BinaryIO) -> float:
    """Read a dataset 164 or 156 up to its end, and return its unit of pressure in Pa."""
    lines = list(_rest_of_dataset(file))
    factors = [_number(field) for field in lines[1].split()] if len(lines) > 1 else []
    per_metre, per_newton = [*factors, 1.0, 1.0][:2]  # those that are left out are 1
    return per_metre**2 / per_newton if per_metre > 0 and per_newton > 0 else 1.0


def _in_system(record: _Record, pascals: float) -> Channel:
    """Apply the file's system of units, whose unit of pressure is so many `pascals`."""
    channel = record.channel
    labelled = size_of(channel.unit, PRESSURE)
    label_settles = channel.unit is not None and (labelled is None or np.isclose(labelled, pascals, rtol=1e-3))
    if np.isclose(pascals, 1) or label_settles:
        return channel
    if channel.unit is None and record.is_pressure:
        return replace(channel, unit="Pa", scale=pascals)
    taken = f"labelled {channel.unit!r}, which counts" if channel.unit else "not marked as pressures, and taken as Pa"
    text = (
        f"the file's system of units (dataset 164) has pressures in {pascals:g} Pa, but the samples are {taken}. If "
        f"they are in the system's unit, pass calibration={pascals:g}."
    )
    return replace(channel, doubts=(*channel.doubts, Doubt(text, ("calibration",))))


def _records(path: Path) -> list[_Record]:
    records: list[_Record] = []
    systems: list[float] = []
    in_force: list[int] = []  # for each record, the last system before it, or else the first
    with path.open("rb") as file:
        while line := file.readline(LONGEST_LINE):
            if not line.strip():
                continue
            if not line.strip().endswith(b"-1"):
                raise ValueError(f"{line[:30]!r} stands where a dataset should start")
            label = file.readline(LONGEST_LINE).lower().split()
            if label[0] in (b"164", b"156"):
                systems.append(_pressure_unit(file))
            elif label[0] not in (b"58", b"58b"):
                _skip_to_end(file)
            elif record := _function(file, label):
                records.append(record)
                in_force.append(max(len(systems) - 1, 0))
                within_limit(len(records), "channels", str(path), "Split the file.")
    if not systems:
        return records
    return [replace(each, channel=_in_system(each, systems[own])) for each, own in zip(records, in_force, strict=True)]


@contextmanager
def _read(path: Path, values: list[Values], numbers: np.ndarray, shifts: np.ndarray) -> Iterator[Read]:
    with path.open("rb") as file:

        def read(start: int, stop: int) -> np.ndarray:
            pairs = zip(numbers.tolist(), shifts.tolist(), strict=True)
            return np.stack([values[number].read(file, start + shift, stop + shift) for number, shift in pairs], axis=1)

        yield read


def uff_samples(path: Path, request: Request) -> Samples:
    """Describe the time records, which are the channels in file order."""
    records = _records(path)
    channels = [record.channel for record in records]
    if all(channel.fault for channel in channels):
        raise InputError(f"{path} holds no real, evenly sampled time record (dataset 58). Export the time signals.")
    even = [index for index, record in enumerate(records) if record.even]
    alike = len({(channels[index].length, channels[index].rate) for index in even}) == 1
    numbering = numbered(path, channels, list(range(len(channels))), even if alike else None, request)
    opener = partial(_read, path, [records[index].values for index in numbering.records])
    return Samples(str(path), tuple(channels[index] for index in numbering.records), opener, numbering.microphones)
