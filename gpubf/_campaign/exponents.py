"""Power laws over speed, through runs that are otherwise alike."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from gpubf._api.comparable import require_comparable
from gpubf._api.spectrum import Spectrum
from gpubf._campaign.entries import Entry
from gpubf._campaign.plan import Plan
from gpubf._campaign.tasks import with_doubts
from gpubf._errors import InputError
from gpubf._spectra.statistics import PowerLaw, power_law

_SAME_SPEED = 1.05  # speeds within this factor count as one
_SAME_ANGLE = 0.25  # degrees, as a turntable repeats them
_ROUNDING = 1e-6  # of a band
_CLEAR = 2  # standard deviations above zero, under which a level's logarithm says little


@dataclass(frozen=True)
class Fit:
    """A sector's power law. Its `kind` is "overall", "band" for one `frequency`, or "strouhal" for one `strouhal`."""

    map: str
    sector: str
    kind: str
    frequency: float | None
    strouhal: float | None
    law: PowerLaw
    group: str
    runs: list[str]
    speeds: list[float]


def _spans_speeds(entries: list[Entry]) -> bool:
    return max(each.speed for each in entries) > _SAME_SPEED * min(each.speed for each in entries)


def _cell(entry: Entry, column: str) -> str:
    value = entry.run.own.get(column, entry.run.given.get(column, ""))
    return f"{value:g}" if isinstance(value, float) else str(value)


def _is_configuration(column: str, entries: list[Entry]) -> bool:
    """Tell whether some text of a column stands at two speeds. A run's number and a nominal speed do not."""
    texts = {_cell(entry, column) for entry in entries}
    return any(_spans_speeds([entry for entry in entries if _cell(entry, column) == text]) for text in texts)


def _nominal_angles(entries: list[Entry]) -> dict[float, float]:
    """Return each angle's median among those that lie close above the lowest of them."""
    clusters: list[list[float]] = []
    for angle in sorted(entry.run.angle for entry in entries):
        if not clusters or angle - clusters[-1][0] > _SAME_ANGLE:
            clusters.append([])
        clusters[-1].append(angle)
    return {angle: cluster[len(cluster) // 2] for cluster in clusters for angle in cluster}


def _groups(plan: Plan, entries: list[Entry]) -> dict[str, list[Entry]]:
    """Return the runs of one map that differ in speed alone, by words for what they share."""
    assert plan.table is not None
    columns = plan.report.get("group_by")
    if columns is None:
        columns = [name for name in plan.table.settings if name == "angle"]
        columns += [name for name in plan.table.own if _is_configuration(name, entries)]
    angles, by_label = _nominal_angles(entries), {entry.run.label: entry for entry in entries}
    backgrounds = {run.companions(each).get("background") for run in plan.runs.values() for each in plan.maps.values()}
    groups: dict[str, list[Entry]] = {}
    for entry in entries:
        texts = {name: f"{angles[entry.run.angle]:g}" if name == "angle" else _cell(entry, name) for name in columns}
        name = ", ".join(f"{column} = {text}" for column, text in texts.items()) or "all"
        groups.setdefault(f"{name}, as a background" if entry.run.path in backgrounds else name, []).append(entry)
    if "group_by" in plan.report:
        return groups
    # A run beside its own baseline, at one speed, is another configuration, even if no column says so.
    for name, members in list(groups.items()):
        baselines = {each: by_label.get(each.run.baseline or "") for each in members}
        changed = [each for each, own in baselines.items() if own in members and own and not _spans_speeds([each, own])]
        if changed:
            groups[name] = [each for each in members if each not in changed]
            groups[f"{name}, with a baseline"] = changed
    return {name: members for name, members in groups.items() if members}


def _level_at(spectrum: Spectrum, frequency: float) -> tuple[float, float]:
    """Return the power of a whole band at any frequency, and its deviation; 0 beyond the bands or beside a gap."""
    series, bands, covered = spectrum._series, np.array(spectrum._bands), spectrum._covered_widths()
    assert series is not None
    shares = np.maximum(1 - np.abs(bands - np.log(frequency / series.centre(0)) / series.log_width), 0)
    used = np.flatnonzero(shares > _ROUNDING)
    if shares.sum() < 1 - _ROUNDING or (spectrum.values[used] <= 0).any():
        return 0.0, 0.0
    powers = spectrum.values[used]
    relative = 0.0 if spectrum.std is None else np.linalg.norm(shares[used] * spectrum.std[used] / powers)
    if covered is not None:  # bands that hold too many or too few lines would tilt a fit across them
        powers = powers * [np.ptp(series.edges(band)) for band in bands[used]] / covered[used]
    value = float(np.prod(powers ** shares[used]))
    return value, float(value * relative)


def _have_one_range(totals: list[Spectrum]) -> bool:
    try:
        return not any(with_doubts(partial(require_comparable, totals[0], other))[1] for other in totals)
    except InputError:
        return False


def _laws(
    spectra: list[Spectrum], speeds: np.ndarray, length: float | None
) -> Iterator[tuple[str, float | None, float | None, PowerLaw | None]]:
    """Yield the kind, the frequency and the Strouhal number of each fit, and its law if it has one."""
    has_bars, series = all(each.std is not None for each in spectra), spectra[0]._series
    assert series is not None

    def law(levels: list[tuple[float, float]]) -> PowerLaw | None:
        """Fit all of the runs or none, since leaving the weak ones out would flatten the law."""
        values, std = np.transpose(levels)
        return power_law(speeds, values, std if has_bars else None) if (values > _CLEAR * std).all() else None

    if _have_one_range(totals := [each.overall() for each in spectra]):
        yield "overall", None, None, law([(each.values[0], 0 if each.std is None else each.std[0]) for each in totals])
    bands = spectra[int(speeds.argmin())]._bands
    for band in bands:
        yield "band", series.label(band), None, law([_level_at(each, series.centre(band)) for each in spectra])
    if length is not None:
        for strouhal in (series.centre(band) * length / speeds.min() for band in bands):
            levels = [_level_at(each, strouhal * speed / length) for each, speed in zip(spectra, speeds, strict=True)]
            yield "strouhal", None, strouhal, law(levels)


def fits_of(plan: Plan, entries: list[Entry]) -> list[Fit]:
    """Fit each sector of each map, in each group of a run table's runs that spans several speeds."""
    fits = []
    for label in plan.maps if plan.table is not None else ():
        moving = [each for each in entries if each.map == label and each.spectra and each.speed and each.run.row]
        for group, members in _groups(plan, moving).items():
            runs, speeds = [each.run.label for each in members], [each.speed for each in members]
            for sector in plan.sectors if _spans_speeds(members) else ():
                laws = _laws([each.spectra[sector] for each in members], np.array(speeds), plan.model.get("length"))
                fits += [
                    Fit(label, sector, kind, frequency, strouhal, law, group, runs, speeds)
                    for kind, frequency, strouhal, law in laws
                    if law is not None
                ]
    return fits
