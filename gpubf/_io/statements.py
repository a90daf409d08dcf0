"""What a file states of its channels, settled for those in use. Readers only report; this decides for all formats."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass

import numpy as np

from gpubf._checks import listing
from gpubf._errors import InputError, warn
from gpubf._io.quantities import PRESSURE, TIME, VOLTAGE, bracketed, size_of, stated_unit
from gpubf._io.tables.calibration import Calibration
from gpubf._spectra.recording import Channel, Doubt, Samples

_SAME_RATE = 1e-7  # relative: a step stored in single precision
_CLOCK_ROUNDING = 2e-6  # s: two time stamps, each cut to a microsecond
_HARMLESS_LAG = 1e-3  # samples: under 0.2° at Nyquist's frequency
_TRIM_DB = 10.0  # a calibration this near to a file's own conversion only trims it
_NAMED = 6  # channels in a message


def name_channels(stated: tuple[Channel, ...], numbers: Iterable[int]) -> str:
    """Return words such as "channels 2 ('mic C'), 3 ('mic D')"."""
    names = [f"{number} ({stated[number].name!r})" if stated[number].name else str(number) for number in numbers]
    more = f" and {len(names) - _NAMED} more" if len(names) > _NAMED else ""
    return f"channel{'s' if len(names) > 1 else ''} {', '.join(names[:_NAMED])}{more}"


def seconds_per(label: object) -> tuple[float, tuple[Doubt, ...]]:
    """Return the size in s of a time axis' unit, and a doubt if it is none of time."""
    unit = stated_unit(label)
    if unit is None:
        return 1.0, ()
    if size := size_of(unit, TIME) or size_of(bracketed(unit), TIME):
        return size, ()
    doubt = Doubt(f"the time axis is in {unit!r}, which is taken as seconds. Pass sample_rate=.", ("sample_rate",))
    return 1.0, (doubt,)


def _by_value(samples: Samples, numbers: np.ndarray, field: str) -> str:
    """Return words that tell which channels state which value of a field."""
    groups: dict[object, list[int]] = {}
    for number in numbers:
        groups.setdefault(getattr(samples.stated[number], field), []).append(number)
    parts = [
        f"{'none' if value is None else repr(value)} in {name_channels(samples.stated, own)}"
        for value, own in groups.items()
    ]
    return "; ".join(parts[:_NAMED])


def tell_doubts(samples: Samples, numbers: np.ndarray, given: Collection[str]) -> None:
    """Refuse a faulty channel among `numbers`, and warn once of each doubt that no `given` argument settles."""
    doubted: dict[Doubt, list[int]] = {}
    for number in numbers:
        channel = samples.stated[number]
        if channel.fault is not None:
            raise InputError(f"{samples.name}, {name_channels(samples.stated, [number])}: {channel.fault}")
        for doubt in channel.doubts:
            doubted.setdefault(doubt, []).append(number)
    for doubt, own in doubted.items():
        if not any(argument in given for argument in doubt.settled_by):
            which = "" if len(own) == samples.channels else f", {name_channels(samples.stated, own)}"
            warn(f"{samples.name}{which}: {doubt.text}")


def check_order(samples: Samples, listed: np.ndarray) -> None:
    """Warn of channels whose names count in another order than the file has them, as in ai1, ai10, ai2."""
    names = [re.fullmatch(r"(\D*(?:\d+\D+)*?)(\d{1,4})", samples.stated[number].name) for number in listed]
    found = [name for name in names if name]
    if len(found) < len(listed) or len({name[1] for name in found}) != 1:
        return
    counted = np.array([int(name[2]) for name in found])
    is_unbroken = (np.diff(np.sort(counted)) == 1).all()
    if is_unbroken and (np.diff(counted) < 0).any():
        warn(
            f"{samples.name} stores its channels in the order {listing(counted)} by their names, and they are taken "
            f"so. If the geometry follows the names, pass channels={listed[np.argsort(counted)].tolist()}."
        )


def common_rate(samples: Samples, numbers: np.ndarray) -> float | None:
    """Return the rate in Hz of the channels `numbers`, if any states one."""
    rates = [rate for number in numbers if (rate := samples.stated[number].rate) is not None]
    if rates and max(rates) - min(rates) > _SAME_RATE * max(rates):
        raise InputError(
            f"{samples.name} has channels of different rates, in Hz: {_by_value(samples, numbers, 'rate')}. Pick the "
            "microphones with channels=, or exclude the others."
        )
    return rates[0] if rates else None


@dataclass(frozen=True, eq=False)
class Alignment:
    """The `length` samples that channels share. `shifts` and `lags` are as in `Signals`, both (M,) in samples."""

    length: int
    shifts: np.ndarray
    lags: np.ndarray


def aligned(samples: Samples, numbers: np.ndarray, rate: float) -> Alignment:
    """Bring the channels `numbers`, sampled at `rate` Hz, to one time axis."""
    channels = [samples.stated[number] for number in numbers]
    earliest = min((each.clock for each in channels if each.clock is not None), default=0.0)
    clocks = np.array([0.0 if each.clock is None else each.clock - earliest for each in channels])
    starts = clocks + [each.start for each in channels]
    lead = (starts.max() - starts) * rate
    lengths = np.array([each.length for each in channels])
    if lead.any() and not (lengths - lead).min() >= 1:
        raise InputError(
            f"{samples.name}: its channels start up to {np.ptp(starts):g} s apart, and share no stretch of time. Pick "
            "those of one run with channels= or variable=."
        )
    shifts = np.rint(lead).astype(int)
    rounding = rate * (2 * max(each.start_rounding for each in channels) + (_CLOCK_ROUNDING if clocks.any() else 0))
    lags = np.where(np.abs(shifts - lead) > max(rounding, _HARMLESS_LAG), shifts - lead, 0.0)
    if lead.any() and (rounding > 0.5 or (clocks.any() and lags.any())):
        warn(
            f"{samples.name}: its channels start up to {lead.max():.6g} samples apart, and are aligned by that. But "
            "these times are rounded or come from separate clocks, so they may be off by a sample or more. Check the "
            "map of a known source, or export the channels with one start time."
        )
    left = lengths - shifts
    if np.ptp(lengths) and np.ptp(left):
        warn(
            f"{samples.name} has channels of different lengths: {_by_value(samples, numbers, 'length')}. The "
            f"{left.min()} samples that they share are used. Check that none lost samples on the way."
        )
    return Alignment(int(left.min()), shifts, lags)


def head_start(samples: Samples, number: int) -> float:
    """Return the seconds that a channel recorded before the usual one of the others started."""
    own = samples.stated[number]
    others = samples.stated[:number] + samples.stated[number + 1 :]
    leads = [
        each.start - own.start + (each.clock - own.clock if each.clock is not None and own.clock is not None else 0)
        for each in others
    ]
    return float(np.median(leads)) if leads else 0.0


def _own_gains(channels: list[Channel]) -> np.ndarray:
    """Return (M,) Pa per stored unit by the file's statements; NaN where the unit is no pressure."""
    sizes = [1.0 if each.unit is None else size_of(each.unit, PRESSURE) or np.nan for each in channels]
    return np.array(sizes) * [each.scale for each in channels]


def are_pressures(samples: Samples, numbers: np.ndarray) -> bool:
    """Tell whether some channels can be in Pa with no calibration: none states a unit that is no pressure."""
    return not np.isnan(_own_gains([samples.stated[number] for number in numbers])).any()


def stated_gains(samples: Samples, numbers: np.ndarray) -> np.ndarray:
    """Return (M,) Pa per stored unit for channels that have no calibration."""
    channels = [samples.stated[number] for number in numbers]
    gains = _own_gains(channels)
    foreign = np.isnan(gains)
    unstated = np.array([each.unit is None for each in channels])
    if foreign.any():
        warn(
            f"{samples.name} is in units of {_by_value(samples, numbers[foreign], 'unit')}, so levels are not in Pa. "
            "Pass calibration= (--calibration), which is 1 if the samples are pascals."
        )
    elif unstated.any() and any(size_of(each.unit, PRESSURE) not in (None, 1) for each in channels):
        warn(
            f"{samples.name} has the units {_by_value(samples, numbers, 'unit')}. Those without one are taken as Pa. "
            "If they are not, pass calibration=."
        )
    return np.where(foreign, [each.scale for each in channels], gains)


def per_stored_unit(samples: Samples, numbers: np.ndarray, calibration: Calibration) -> np.ndarray:
    """Return what brings factors in Pa/V or Pa/mV to the unit of voltage that each channel states, (M,)."""
    if calibration.volts is None:
        return np.ones(len(numbers))
    channels = [samples.stated[number] for number in numbers]
    volts = [size_of(each.unit, VOLTAGE) if each.scale == 1 else None for each in channels]
    if calibration.volts != 1 and None in volts:
        warn(
            f"{calibration.said}, and the factors multiply the samples as they are. If those are in volts, convert the "
            "factors to Pa/V: times 1000 for Pa/mV."
        )
    return np.array([size or calibration.volts for size in volts]) / calibration.volts


def _ignores_units(channels: list[Channel], gains: np.ndarray) -> bool:
    """Tell whether factors are alike for channels whose units are not."""
    volts = np.array([size_of(each.unit, VOLTAGE) or np.nan for each in channels])
    kinds = {(size_of(each.unit, PRESSURE), size_of(each.unit, VOLTAGE), each.scale) for each in channels if each.unit}
    if len(kinds) > 1 and np.ptp(gains) == 0:
        return True
    known = ~np.isnan(volts) & (gains != 0)
    if len(set(volts[known])) < 2:
        return False
    per_unit = np.abs(gains[known])
    per_volt = per_unit / volts[known]
    return bool(np.ptp(np.log(per_unit)) < np.ptp(np.log(per_volt)))


def check_calibration(samples: Samples, numbers: np.ndarray, gains: np.ndarray) -> None:
    """Warn where factors (M,), which multiply the stored numbers, go against the units that the file states."""
    channels = [samples.stated[number] for number in numbers]
    own = _own_gains(channels)
    stated = np.array([each.unit is not None or each.scale != 1 for each in channels])
    with np.errstate(divide="ignore", invalid="ignore"):
        excess = 20 * np.log10(np.abs(gains / own))
    against = stated & (gains != 0) & (np.abs(excess) > _TRIM_DB)
    scales = sorted({each.scale for each, gain in zip(channels, own, strict=True) if np.isnan(gain)} - {1.0})
    meaning = "A calibration multiplies the stored numbers, in place of the file's units"
    if against.any():
        warn(
            f"{samples.name} states {listing(np.unique(own[against]))} Pa per unit for "
            f"{name_channels(samples.stated, numbers[against])}, and the calibration differs from that by "
            f"{max(excess[against], key=abs):+.0f} dB. {meaning}: give each channel its whole factor, or leave it out."
        )
    elif _ignores_units(channels, gains):
        warn(
            f"{samples.name} has the units {_by_value(samples, numbers, 'unit')}, but the calibration treats them "
            f"alike. {meaning}: give each channel its own factor."
        )
    elif scales:
        warn(f"{samples.name} states a scale of {listing(scales)}. {meaning} and scale: check that it includes that.")
