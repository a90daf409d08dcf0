"""How channels are counted in files that keep them one by one, among other signals."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gpubf._checks import listing
from gpubf._errors import InputError, warn
from gpubf._spectra.recording import Channel


@dataclass(frozen=True, eq=False)
class Request:
    """What the arguments tell a reader. The channel numbers are not yet checked."""

    microphones: int | None  # rows of the geometry
    factors: int | None  # entries of the calibration
    channels: np.ndarray | None
    exclude: np.ndarray
    variable: str | None
    given: Mapping[str, Any]  # all arguments that are not None, those of later steps too

    @property
    def count(self) -> int | None:
        """How many channels the file should have, if that is known."""
        return self.microphones if self.channels is None else None

    @property
    def numbers(self) -> np.ndarray:
        """All channel numbers that were named."""
        return self.exclude if self.channels is None else np.concatenate([self.channels, self.exclude])

    def suits(self, size: int) -> bool:
        """Tell whether the arguments can be meant for so many channels."""
        listed = size if self.channels is None else len(self.channels)
        return self.count in (None, size) and self.factors in (None, size, listed) and bool((self.numbers < size).all())


@dataclass(frozen=True)
class Numbering:
    """Channel n is the file's record `records[n]`. `microphones` are the channels to use by default, if not all."""

    records: list[int]
    microphones: list[int] | None = None


def sets_of(channels: list[Channel], likeness: Callable[[Channel], Hashable]) -> list[list[int]]:
    """Return the indices of each set of like channels, in file order."""
    sets: dict[Hashable, list[int]] = {}
    for index, channel in enumerate(channels):
        sets.setdefault(likeness(channel), []).append(index)
    return list(sets.values())


def _matching(channels: list[Channel], count: int) -> list[int] | None:
    """Return the one set of `count` like channels, whatever their groups."""
    likenesses: tuple[Callable[[Channel], Hashable], ...] = (
        lambda each: None,
        lambda each: (each.rate, each.length),
        lambda each: (each.rate, each.length, each.group),
        lambda each: (each.rate, each.length, each.unit),
        lambda each: each.rate,
    )
    for likeness in likenesses:
        if found := [members for members in sets_of(channels, likeness) if len(members) == count]:
            return found[0] if len(found) == 1 else None
    return None


def _warn_of_numbers(
    path: Path, channels: list[Channel], records: list[int], places: list[int], named: np.ndarray
) -> None:
    numbers = [int(number) for number in named if 0 <= number < len(records)]
    if moved := [number for number in dict.fromkeys(numbers) if places[records[number]] != number]:
        first = channels[records[moved[0]]].name
        warn(
            f"{path}: channels are counted among {len(records)} signals here, so {listing(moved)} are the file's "
            f"channels {listing(places[records[number]] for number in moved)}, from {first!r} on. "
            "Check that these are meant. In a TDMS file, variable= counts within one group."
        )


def _among_usual(
    path: Path, channels: list[Channel], places: list[int], usual: list[int], request: Request
) -> Numbering:
    first = channels[usual[0]]
    inside = set(usual)
    others = [each for index, each in enumerate(channels) if index not in inside]
    alike = [each for each in others if (each.rate, each.unit) == (first.rate, first.unit)]
    # Beside other groups' slow signals, exclude= can only mean the geometry's rows.
    if request.channels is not None or alike or any(each.group == first.group for each in others):
        _warn_of_numbers(path, channels, usual, places, request.numbers)
    if alike and request.channels is None and request.microphones is None and request.factors is None:
        warn(
            f"{path}: {len(usual)} channels are read, and {len(alike)} more of that rate and unit are left out, from "
            f"{alike[0].name!r} on. Pass the geometry as mics=, or name a group with variable=."
        )
    return Numbering(usual)


def numbered(
    path: Path, channels: list[Channel], places: list[int], usual: list[int] | None, request: Request
) -> Numbering:
    """Count among the format's `usual` choice of channels if the arguments suit that, and else over all.

    `places` are the channels' positions in the file, where records that are no signals count too.
    """
    if usual is not None and request.suits(len(usual)):
        return _among_usual(path, channels, places, usual, request)
    every = list(range(len(channels)))
    count = request.microphones or request.factors
    microphones = _matching(channels, count) if count and request.channels is None else None
    groups = sets_of(channels, lambda each: each.group)
    if request.channels is None and microphones is None and usual is None and len(groups) > 1:
        held = ", ".join(f"{channels[members[0]].group!r} ({len(members)} channels)" for members in groups[:12])
        raise InputError(
            f"{path} has several sets of channels that could be the microphones; its groups are {held}. Name a group "
            "with variable=, or pick them with channels=."
        )
    _warn_of_numbers(path, channels, every, places, request.numbers)
    return Numbering(every, microphones)
