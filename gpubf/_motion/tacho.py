"""A shaft's pulses: found in a tacho's signal, and checked for gaps and doubles."""

from collections.abc import Iterator

import numpy as np

from gpubf._errors import InputError

_LOW, _HIGH = 0.3, 0.7  # of the way from the low level to the high one: a pulse rises from under one to over the other
_LEAST_PULSES = 4  # to know the speed, and to see a gap
_NEIGHBOURS = 7  # intervals, whose median each is held against
_EVEN = 1.3  # the most that an interval may differ from that, as a ratio
_NOISE = 0.3  # of the intervals. If more are odd, they are no pulses


class NoPulses(InputError):
    """A signal is not that of a tacho whose shaft turns."""


def _is_odd(ratios: np.ndarray) -> np.ndarray:
    return np.maximum(ratios, 1 / ratios) > _EVEN


def check_pulses(times: np.ndarray, name: str) -> None:
    """Refuse pulses (K,), in seconds, that are too few, or among which one is missing or doubled."""
    from scipy.ndimage import median_filter

    if len(times) < _LEAST_PULSES:
        raise NoPulses(
            f"{name} has {len(times)} pulse(s), but the shaft's angle needs {_LEAST_PULSES}. Check the channel, use a "
            "longer stretch, or give the speed as rpm."
        )
    gaps = np.diff(times)
    if (gaps <= 0).any():
        at = int((gaps <= 0).argmax())
        raise InputError(f"{name}: pulse {at + 1}, at {times[at + 1]:.6g} s, is not after the last. Sort the times.")
    if _is_odd(gaps[1:] / gaps[:-1]).all() and not _is_odd(gaps[2:] / gaps[:-2]).any():
        raise InputError(f"{name}: every pulse is doubled, from {times[0]:.4f} s on. Mask one of the shaft's marks.")
    ratios = gaps / median_filter(gaps, _NEIGHBOURS, mode="mirror")
    odd = _is_odd(ratios)
    if odd.sum() > max(_LEAST_PULSES, _NOISE * len(odd)):
        raise NoPulses(
            f"{name} has no steady pulses: {odd.sum()} of its {len(gaps)} intervals are odd. Check that this is the "
            "tacho's channel, which counts from 0, and that the rotor turns."
        )
    if odd.any():
        at = int(odd.argmax())
        fault = "a pulse is missing" if ratios[at] > 1 else "a pulse is doubled"
        raise InputError(
            f"{name}: {fault} between {times[at]:.4f} s and {times[at + 1]:.4f} s, which are {1000 * gaps[at]:.3g} ms "
            f"apart where {1000 * gaps[at] / ratios[at]:.3g} ms are usual ({odd.sum()} of {len(gaps)} intervals are "
            "odd). Choose start and stop to leave that time out."
        )


def _levels(signal: np.ndarray) -> Iterator[tuple[float, float]]:
    """Yield the low and the high level, and then those of pulses that are too brief for the percentiles."""
    low, high = np.percentile(signal, [0.1, 99.9])
    yield float(low), float(high)
    middle = float(np.median(signal))
    reach = np.sort(signal[np.argsort(-np.abs(signal - middle))[:_LEAST_PULSES]])[_LEAST_PULSES // 2]
    yield min(middle, float(reach)), max(middle, float(reach))


def _rises(signal: np.ndarray, low: float, high: float) -> np.ndarray:
    """Return where each pulse last crosses the middle, in samples."""
    if not high > low:
        return np.zeros(0)
    level = (signal - low) / (high - low)
    decided = np.flatnonzero((level < _LOW) | (level > _HIGH))
    is_high = level[decided] > _HIGH
    tops = decided[1:][is_high[1:] & ~is_high[:-1]]
    crossings = np.flatnonzero((level[:-1] < 0.5) & (level[1:] >= 0.5))
    before = crossings[np.searchsorted(crossings, tops) - 1]
    return before + (0.5 - level[before]) / (level[before + 1] - level[before])


def pulses_in(signal: np.ndarray, start: float, sample_rate: float, name: str) -> np.ndarray:
    """Return the checked times (K,) of the rising edges in a signal (S,) whose first sample lies at `start`."""
    levels = _levels(signal) if len(signal) >= 2 * _LEAST_PULSES else [(0.0, 0.0)]  # which give no pulses
    faults = []
    for low, high in levels:
        times = start + _rises(signal, low, high) / sample_rate
        try:
            check_pulses(times, name)
            return times
        except InputError as fault:
            unevenness = np.ptp(np.log(np.diff(times))) if len(times) >= _LEAST_PULSES else np.inf
            faults.append((unevenness, fault))
    raise min(faults, key=lambda each: each[0])[1]  # that of the levels with the most even pulses
