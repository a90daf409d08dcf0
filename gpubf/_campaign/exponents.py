"""Power laws over speed, through runs that are otherwise alike."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gpubf._api.spectrum import Spectrum
from gpubf._campaign.entries import Entry
from gpubf._campaign.plan import Plan
from gpubf._spectra.statistics import PowerLaw, power_law

_SAME_SPEED = 1.05  # speeds within this factor count as one
_SAME_ANGLE = 0.25  # degrees, as a turntable repeats them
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
    groups: dict[str, list[Entry]] = {}
    for entry in entries:
        texts = {name: f"{angles[entry.run.angle]:g}" if name == "angle" else _cell(entry, name) for name in columns}
        groups.setdefault(", ".join(f"{name} = {text}" for name, text in texts.items()) or "all", []).append(entry)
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


def _law(speeds: np.ndarray, values: np.ndarray, std: np.ndarray | None) -> PowerLaw | None:
    """Fit all of the runs or none, since leaving the weak ones out would flatten the law."""
    return power_law(speeds, values, std) if (values > (0 if std is None else _CLEAR * std)).all() else None


def _level_at(spectrum: Spectrum, frequency: float) -> tuple[float, float]:
    """Return a band's power and its deviation, between the bands' exact centres; 0 outside them or beside a gap."""
    assert spectrum._series is not None
    bands = np.array(spectrum._bands)
    place = bands[0] + np.log(frequency / spectrum._series.centre(bands[0])) / spectrum._series.log_width
    shares = np.maximum(1 - np.abs(bands - place), 0)
    used = shares > 1e-6
    if shares.sum() < 1 - 1e-6 or (spectrum.values[used] <= 0).any():
        return 0.0, 0.0
    value = float(np.prod(spectrum.values[used] ** shares[used]))
    return value, 0.0 if spectrum.std is None else value * float(
        np.linalg.norm((shares * spectrum.std)[used] / spectrum.values[used])
    )


def _laws(
    spectra: list[Spectrum], speeds: np.ndarray, length: float | None
) -> Iterator[tuple[str, float | None, float | None, PowerLaw | None]]:
    """Yield the kind, the frequency and the Strouhal number of each fit, and its law if it has one."""
    has_bars, series = all(each.std is not None for each in spectra), spectra[0]._series
    assert series is not None

    def at(frequencies: np.ndarray) -> PowerLaw | None:
        values, std = np.transpose([_level_at(*pair) for pair in zip(spectra, frequencies, strict=True)])
        return _law(speeds, values, std if has_bars else None)

    if len({each._bands for each in spectra}) == 1:
        totals = [each.overall() for each in spectra]
        std = np.array([each.std[0] for each in totals if each.std is not None])
        yield (
            "overall",
            None,
            None,
            _law(speeds, np.array([each.values[0] for each in totals]), std if has_bars else None),
        )
    slowest = spectra[int(speeds.argmin())]
    for band in slowest._bands:
        yield "band", series.label(band), None, at(np.full(len(speeds), series.centre(band)))
    for band in slowest._bands if length is not None else ():
        strouhal = series.centre(band) * (length or 0) / speeds.min()
        yield "strouhal", None, strouhal, at(series.centre(band) * speeds / speeds.min())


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
