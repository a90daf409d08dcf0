"""TDMS recordings, through npTDMS. Memory is that of the file's largest segment."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from gpubf._errors import InputError
from gpubf._spectra.recording import Read, Samples, rate_from_step


def _choose(file: Any, path: Path, count: int | None, group: str | None) -> list[Any]:
    """Return the channels of one group that share a length and a rate, in file order."""
    sets: dict[tuple[str, int, Any], list[Any]] = {}
    for channel in (channel for each in file.groups() for channel in each.channels()):
        if len(channel) and channel.dtype.kind in "iuf" and group in (None, channel.group_name):
            sets.setdefault((channel.group_name, len(channel), channel.properties.get("wf_increment")), []).append(
                channel
            )
    if len({key[1:] for key in sets}) == 1 and count == sum(map(len, sets.values())):  # one group for each module
        return [channel for channels in sets.values() for channel in channels]
    largest = max(map(len, sets.values()), default=0)
    found = [channels for channels in sets.values() if len(channels) == count]
    found = found or [channels for channels in sets.values() if len(channels) == largest]
    if len(found) != 1:
        held = ", ".join(f"{each.name!r} ({len(each.channels())} channels)" for each in file.groups()[:12])
        raise InputError(
            f"{path} has {len(found) or 'no'} sets of channels that could be the microphones; its groups are "
            f"{held or 'none'}. Name a group with variable=."
        )
    return found[0]


class _Cursor:
    """Reads forward through the segments, since npTDMS reads a whole segment for any part of it."""

    def __init__(self, file: Any, names: list[tuple[str, str]]) -> None:
        self._chunks, self._names = file.data_chunks(), names
        self._pieces: list[list[tuple[int, np.ndarray]]] = [[] for _ in names]
        self._ends = np.zeros(len(names), int)

    def read(self, start: int, stop: int) -> np.ndarray:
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


def tdms_samples(path: Path, count: int | None, group: str | None) -> Samples:
    """Describe the microphones' channels, of which there may be `count`, or those in `group`."""
    try:
        from nptdms import TdmsFile
    except ImportError as error:
        raise InputError(f'{path} is a TDMS file, which needs npTDMS. Run pip install ".[formats]".') from error

    # Given a name, npTDMS would trust an index file beside it, which may be stale.
    with path.open("rb") as stream, TdmsFile.open(stream) as file:
        if file.file_status.incomplete_final_segment:
            raise EOFError("its last segment is incomplete")
        channels = _choose(file, path, count, group)
        names, length = [(channel.group_name, channel.name) for channel in channels], len(channels[0])
        step, unit = (channels[0].properties.get(key) for key in ("wf_increment", "unit_string"))

    @contextmanager
    def opened() -> Iterator[Read]:
        with path.open("rb") as stream, TdmsFile.open(stream) as file:
            yield _Cursor(file, names).read

    return Samples(str(path), length, len(names), opened, rate_from_step(step, 1e-9), unit=unit or "Pa")
