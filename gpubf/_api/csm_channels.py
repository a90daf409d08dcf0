"""Which of a stored CSM's channels are used."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpubf._api.channels import SAME_PLACE, entries_in_use, numbers_in, remaining, require_one_mic_each
from gpubf._api.recording import Recording, listed_mics
from gpubf._checks import listing
from gpubf._errors import InputError
from gpubf._spectra.cross import Spectra


@dataclass(frozen=True, eq=False)
class Choice:
    """The `rows` (M,) of the stored matrix, their `numbers` (M,) in the recording, and their positions (M, 3) in m."""

    rows: np.ndarray
    numbers: np.ndarray | None
    mics: np.ndarray | None


def alone(spectra: Spectra, stored_mics: np.ndarray | None, given: Mapping[str, Any]) -> Choice:
    """Apply the `given` mics and exclude."""
    numbers = np.arange(spectra.channels) if spectra.numbers is None else spectra.numbers
    mics = listed_mics(given["mics"]) if "mics" in given else stored_mics
    count = int(numbers.max()) + 1
    if spectra.numbers is not None and mics is not None and len(mics) > len(numbers) and (np.diff(numbers) > 0).all():
        # The geometry may still list channels that were excluded before the spectra were stored.
        before = np.union1d(numbers, numbers_in(given.get("exclude"), "exclude"))
        if len(before) == len(mics):
            mics = mics[np.isin(before, numbers)]
            count = int(before.max()) + 1
    require_one_mic_each(mics, spectra.channels)
    if "exclude" not in given:
        return Choice(np.arange(spectra.channels), spectra.numbers, mics)
    kept = remaining(numbers, given["exclude"], count)
    return Choice(np.flatnonzero(kept), numbers[kept], None if mics is None else mics[kept])


def _by_number(numbers: np.ndarray, recording: Recording, given: Mapping[str, Any]) -> np.ndarray | None:
    """Return the rows for spectra that know their channels' numbers."""
    used = recording.channels
    listed = recording._signals.listed
    if np.isin(used, numbers).all() and ("channels" in given or (np.diff(numbers) > 0).all()):
        return (used[:, None] == numbers).argmax(axis=1)
    # They come from a recording that is laid out otherwise, so only their order can count.
    if len(numbers) == len(listed):
        return np.flatnonzero(np.isin(listed, used))
    left = np.flatnonzero(~np.isin(numbers, numbers_in(given.get("exclude"), "exclude")))
    return left if len(left) == len(used) and "channels" not in given else None


def _by_count(name: str, count: int, recording: Recording) -> np.ndarray | None:
    """Return the rows for a CSM with those of the microphones, of the channels in use, or of all channels."""
    signals = recording._signals
    if count == len(signals.channels) < len(signals.listed):
        return np.arange(count)
    if count in (len(signals.listed), signals.samples.channels):
        return entries_in_use(np.arange(count), name, signals.listed, signals.channels, signals.samples.channels)
    return None


def _same_places(mics: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Return (M, K) booleans: which of two sets of positions coincide."""
    return np.abs(mics[:, None] - others).max(axis=2) <= SAME_PLACE


def _by_place(stored_mics: np.ndarray | None, recording: Recording, given: Mapping[str, Any]) -> np.ndarray | None:
    """Return the rows of the recording's microphones, if the stored geometry is a part of the recording's.

    A row is -1 where the CSM lacks that microphone.
    """
    if stored_mics is None or recording.mics is None:
        return None
    listed = listed_mics(given.get("mics"))
    if listed is not None and len(listed) == len(stored_mics) and "channels" not in given:
        return None  # the given geometry replaces the stored one row by row
    same = _same_places(recording.mics, stored_mics)
    is_stored = same.any(axis=1)
    all_listed = listed is not None and _same_places(stored_mics, listed).any(axis=1).all()
    unambiguous = same.sum(axis=1).max() == 1
    if (is_stored.all() or all_listed) and unambiguous:
        return np.where(is_stored, same.argmax(axis=1), -1)
    return None


def beside(
    name: str, spectra: Spectra, stored_mics: np.ndarray | None, given: Mapping[str, Any], recording: Recording
) -> Choice:
    """Take the channels that a recording uses, whether or not the CSM was stored without the excluded ones."""
    require_one_mic_each(stored_mics, spectra.channels)
    used = recording.channels
    rows = _by_place(stored_mics, recording, given)
    if rows is None and spectra.numbers is not None:
        rows = _by_number(spectra.numbers, recording, given)
    elif rows is None:
        rows = _by_count(name, spectra.channels, recording)
    if rows is None or (rows < 0).any():
        which = "" if spectra.numbers is None else f" ({listing(spectra.numbers)})"
        raise InputError(
            f"{name} has {spectra.channels} channels{which}, which are not the {len(used)} that "
            f"{recording._signals.samples.name} uses. Exclude the same channels in both, or store the CSM with all."
        )
    if "mics" in given or stored_mics is None:
        return Choice(rows, used, recording.mics)
    return Choice(rows, used, stored_mics[rows])
