"""TDMS recordings, through npTDMS. Memory is that of the file's largest segment."""

import os
import re
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from gpubf._errors import InputError
from gpubf._io.files import reading
from gpubf._io.items import Item, held, key_of, texts_in
from gpubf._io.leftovers import factor_doubt, is_factor, unit_doubts
from gpubf._io.numbering import Request, numbered, sets_of
from gpubf._io.quantities import SIGNAL, bracketed, size_of, stated_unit
from gpubf._io.scope import Scope
from gpubf._io.statements import seconds_per
from gpubf._io.surroundings import stated_air
from gpubf._io.variables import UNIT_KEYS, Variables
from gpubf._spectra.recording import Channel, Doubt, Read, Samples, rate_from_step

_LEAD_IN = 28  # bytes before each segment
_FLAGS_AT, _LENGTH_AT = 4, 12  # bytes into the lead-in
_BIG_ENDIAN = 1 << 6  # among the flags
_STEP_ROUNDING = 1e-9  # relative, of a step in double precision that was typed or calculated
_UNKNOWN_LENGTH = 2**64 - 1
_EPOCH = np.datetime64("1904-01-01")  # LabVIEW's time zero


@contextmanager
def _open(path: Path) -> Iterator[Any]:
    try:
        from nptdms import TdmsFile
    except ImportError as error:
        raise InputError(f'{path} is a TDMS file, which needs npTDMS. Run pip install ".[formats]".') from error

    # Given a name, npTDMS would trust an index file beside it, which may be stale.
    with path.open("rb") as stream, TdmsFile.open(stream) as file:
        yield file


def _ends_in_unknown_length(path: Path) -> bool:
    """Tell a last segment whose length was never filled in from one that was cut off."""
    with path.open("rb") as file:
        while len(lead_in := file.read(_LEAD_IN)) == _LEAD_IN:
            (length,) = struct.unpack_from(">Q" if lead_in[_FLAGS_AT] & _BIG_ENDIAN else "<Q", lead_in, _LENGTH_AT)
            if length == _UNKNOWN_LENGTH:
                return True
            file.seek(length, os.SEEK_CUR)
    return False


def _scale_doubts(levels: list[dict[str, Any]]) -> tuple[Doubt, ...]:
    """npTDMS hands out the raw numbers where it lacks a scale. `levels`: a channel's properties, then those above."""
    from nptdms.scaling import get_scaling

    for properties in levels:
        kinds = [str(value) for key, value in properties.items() if re.fullmatch(r"NI_Scale\[\d+\]_Scale_Type", key)]
        if kinds and properties.get("NI_Scaling_Status") != "scaled" and properties.get("NI_Number_Of_Scales") != 0:
            if get_scaling(properties, {}, {}) is not None:
                return ()
            text = (
                f"npTDMS cannot apply the scale {' and '.join(map(repr, kinds))}, so the samples are the raw numbers. "
                "Export them scaled, or make sure that calibration= is in Pa per raw unit."
            )
            return (Doubt(text),)
    return ()


def _items(path: Path, properties: dict[str, Any], prefix: str = "") -> Iterator[Item]:
    for key, value in properties.items():
        name = prefix + key.replace("/", " per ")
        if isinstance(value, int | float):
            yield held(path, name, np.array(value), attribute=True)
        else:
            yield from texts_in(name, value)


def _unit_doubts(path: Path, properties: dict[str, Any]) -> tuple[Doubt, ...]:
    """Return what its other properties say of a channel that has no unit."""
    rest = Variables(path, "TDMS", list(_items(path, properties)))
    factors = [factor_doubt(each.name) for each in rest.numbers if is_factor(each) and each.read() != 1]
    return (*unit_doubts(rest.texts), *factors)


def _report(path: Path, channel: Any, levels: list[dict[str, Any]], latest: np.datetime64) -> Channel:
    properties = {key: value for level in reversed(levels) for key, value in level.items()}
    seconds, doubts = seconds_per(properties.get("wf_xunit_string"))
    step = properties.get("wf_increment")
    own = [value for key, value in channel.properties.items() if key_of(key) in UNIT_KEYS]
    labels = (properties.get("unit_string"), properties.get("NI_UnitDescription"), *own)
    unit = next(filter(None, map(stated_unit, labels)), None)
    if unit is None and size_of(bracketed(channel.name), SIGNAL):
        unit = bracketed(channel.name)
    if unit is None:
        doubts += _unit_doubts(path, properties)
    return Channel(
        length=len(channel),
        rate=None if step is None else rate_from_step(float(step) * seconds, _STEP_ROUNDING),
        unit=unit,
        start=float(properties.get("wf_start_offset", 0)) * seconds,
        clock=_clock(properties.get("wf_start_time"), latest),
        name=f"{channel.group_name}/{channel.name}",
        group=channel.group_name,
        doubts=doubts + _scale_doubts(levels),
    )


def _latest_stamp(signals: list[Any]) -> np.datetime64:
    stamps = (channel.properties.get("wf_start_time") for channel in signals)
    return max((stamp for stamp in stamps if isinstance(stamp, np.datetime64)), default=_EPOCH)


def _clock(stamp: Any, latest: np.datetime64) -> float | None:
    """Return a stamp in s after `latest`. Zero is a time among relative stamps, but a blank among dates."""
    if not isinstance(stamp, np.datetime64) or (stamp == _EPOCH and latest > _EPOCH + np.timedelta64(365, "D")):
        return None
    return float((stamp - latest) / np.timedelta64(1, "s"))


def _air(path: Path, file: Any, used: list[Channel], request: Request) -> dict[str, Any] | None:
    """Return the air from the properties of the microphones' groups, of the file, and of groups without channels."""
    own = dict.fromkeys(channel.group for channel in used)
    # These names rank them in that order.
    holders = [("", file), *(("group/", file[name]) for name in own)]
    holders += [(f"{group.name}/", group) for group in file.groups() if not group.channels()]
    items = [item for prefix, holder in holders for item in _items(path, holder.properties, prefix)]
    scope = Scope(Variables(path, "TDMS", items), held(path, "group/samples", np.empty(0)), rivals=())
    return stated_air(scope, request.given, vital=False)


def _usual(channels: list[Channel], count: int | None, *, unfinished: bool) -> list[int] | None:
    """Return one group's `count` like channels, or else the most; or all, if they are alike and `count` in all."""

    def timing(channel: Channel) -> tuple[float | None, int | None]:
        return channel.rate, None if unfinished else channel.length

    if len(sets_of(channels, timing)) == 1 and count == len(channels):
        return list(range(count))
    sets = sets_of(channels, lambda each: (each.group, timing(each)))
    found = [members for members in sets if len(members) == count]
    found = found or [members for members in sets if len(members) == max(map(len, sets))]
    return found[0] if len(found) == 1 else None


class _Cursor:
    """Reads forward through the segments, since npTDMS reads a whole segment for any part of it.

    For rows that it has passed, it starts again from the first segment.
    """

    def __init__(self, file: Any, names: list[tuple[str, str]], shifts: np.ndarray) -> None:
        self._file = file
        self._names = names
        self._shifts = shifts
        self._rewind()

    def _rewind(self) -> None:
        self._chunks = self._file.data_chunks()
        # For each channel: the pieces that are held, each with its first row; and the row that comes next.
        self._pieces: list[list[tuple[int, np.ndarray]]] = [[] for _ in self._names]
        self._ends = -self._shifts

    def _has_passed(self, row: int) -> bool:
        firsts = [pieces[0][0] if pieces else end for pieces, end in zip(self._pieces, self._ends, strict=True)]
        return row < max(firsts)

    def read(self, start: int, stop: int) -> np.ndarray:
        if self._has_passed(start):
            self._rewind()
        for pieces in self._pieces:
            pieces[:] = [(first, values) for first, values in pieces if first + len(values) > start]
        while self._ends.min() < stop:
            chunk = next(self._chunks)
            for index, (group, name) in enumerate(self._names):
                if len(values := chunk[group][name][:]):
                    if self._ends[index] + len(values) > start:
                        self._pieces[index].append((int(self._ends[index]), values))
                    self._ends[index] += len(values)
        return np.stack(
            [
                np.concatenate([values[max(start - first, 0) : max(stop - first, 0)] for first, values in pieces])
                for pieces in self._pieces
            ],
            axis=1,
        )


@contextmanager
def _read(path: Path, names: list[tuple[str, str]], numbers: np.ndarray, shifts: np.ndarray) -> Iterator[Read]:
    with _open(path) as file:
        yield _Cursor(file, [names[number] for number in numbers], shifts).read


def tdms_groups(path: Path) -> list[str]:
    """Return the names of a file's groups."""
    with reading(path, "TDMS"), _open(path) as file:
        return [group.name for group in file.groups()]


def tdms_samples(path: Path, request: Request) -> Samples:
    """Describe the channels of the file, or of the group that is asked for."""
    with _open(path) as file:
        unfinished = file.file_status.incomplete_final_segment
        if unfinished and not _ends_in_unknown_length(path):
            raise EOFError("its last segment is incomplete")
        every = [each for group in file.groups() if request.variable in (None, group.name) for each in group.channels()]
        places = [place for place, each in enumerate(every) if len(each) and each.dtype.kind in "iuf"]
        if not places:
            groups = ", ".join(f"{each.name!r} ({len(each.channels())} channels)" for each in file.groups()[:12])
            raise InputError(
                f"{path} has no sets of channels that could be the microphones; its groups are {groups or 'none'}. "
                "Name a group with variable=."
            )
        signals = [every[place] for place in places]
        latest = _latest_stamp(signals)
        channels = [
            _report(path, each, [each.properties, file[each.group_name].properties, file.properties], latest)
            for each in signals
        ]
        numbering = numbered(path, channels, places, _usual(channels, request.count, unfinished=unfinished), request)
        stated = tuple(channels[record] for record in numbering.records)
        listed = numbering.microphones if request.channels is None else request.channels.tolist()
        air = _air(path, file, [each for n, each in enumerate(stated) if listed is None or n in listed], request)
    names = [(signals[record].group_name, signals[record].name) for record in numbering.records]
    return Samples(str(path), stated, partial(_read, path, names), numbering.microphones, medium=air)
