"""Channel numbers, and tables that have an entry for each channel."""

import numpy as np

from gpubf._checks import finite_array
from gpubf._errors import InputError, warn
from gpubf._types import Numbers

Channels = Numbers | set[int]
SAME_PLACE = 1e-6  # metres, between two positions of one microphone


def numbers_in(value: Channels | None, name: str) -> np.ndarray:
    """Return an argument's channel numbers (K,), not yet checked against a count."""
    if value is None:
        value = []
    elif isinstance(value, set):
        value = sorted(value)
    numbers = finite_array(value, name).ravel()
    if np.asarray(value).dtype == bool:
        raise InputError(f"{name} takes channel numbers, not booleans. Use numpy.flatnonzero.")
    return numbers


def channel_list(value: Channels | None, name: str, count: int) -> np.ndarray:
    """Return channel numbers, checked against the `count` that there are."""
    numbers = numbers_in(value, name)
    wrong = numbers[(numbers < 0) | (numbers >= count) | (numbers % 1 != 0)]
    if len(wrong):
        raise InputError(
            f"{name} names channel {wrong[0]:g}, but there are {count} channels, numbered 0 to {count - 1}."
        )
    return numbers.astype(int)


def remaining(channels: np.ndarray, exclude: Channels | None, count: int) -> np.ndarray:
    """Return booleans: which of `channels` are not excluded."""
    kept = ~np.isin(channels, channel_list(exclude, "exclude", count))
    if not kept.any():
        raise InputError(f"exclude leaves none of the {len(channels)} channels. Keep at least two.")
    return kept


def require_one_mic_each(mics: np.ndarray | None, count: int) -> None:
    """Refuse a geometry (M, 3) that does not match a CSM's `count` of channels."""
    if mics is not None and len(mics) != count:
        raise InputError(f"The geometry has {len(mics)} microphones, but the CSM has {count} channels.")


def entries_in_use(table: np.ndarray, name: str, listed: np.ndarray, used: np.ndarray, total: int) -> np.ndarray:
    """Return the entries (..., M) of the `used` channels.

    The table has one for each of the `listed` microphones, or else for each of the file's `total` channels.
    """
    if table.shape[-1] != len(listed):
        return table[..., used]
    entries = table[..., np.isin(listed, used)]
    if len(listed) == total and not np.array_equal(entries, table[..., used], equal_nan=True):
        warn(
            f"channels= reorders all {total} channels, so {name} could be in either order. It is taken in the order "
            "of channels=, as the geometry is. If it is in the file's order, reorder it likewise."
        )
    return entries
