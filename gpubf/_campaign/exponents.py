"""Power laws over speed, through runs that are otherwise alike."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from gpubf._api.comparable import require_comparable
from gpubf._api.spectrum import Spectrum
from gpubf._campaign.entries import Entry
from gpubf._campaign.groups import differing_columns, groups_of, spans_speeds
from gpubf._campaign.plan import Plan
from gpubf._errors import InputError, with_doubts
from gpubf._spectra.statistics import PowerLaw, power_law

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
    differ_in: list[str]  # the user's own columns that were passed over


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
    has_bars = all(each.std is not None for each in spectra)
    series = spectra[0]._series
    assert series is not None

    def law(levels: list[tuple[float, float]]) -> PowerLaw | None:
        """Fit all of the runs or none, since leaving the weak ones out would flatten the law."""
        values, std = np.transpose(levels)
        if not (values > _CLEAR * std).all():
            return None
        return power_law(speeds, values, std if has_bars else None)

    totals = [each.overall() for each in spectra]
    if _have_one_range(totals):
        yield "overall", None, None, law([(each.values[0], 0 if each.std is None else each.std[0]) for each in totals])
    bands = spectra[int(speeds.argmin())]._bands
    for band in bands:
        yield "band", series.label(band), None, law([_level_at(each, series.centre(band)) for each in spectra])
    if length is not None:
        for strouhal in (series.centre(band) * length / speeds.min() for band in bands):
            levels = [_level_at(each, strouhal * speed / length) for each, speed in zip(spectra, speeds, strict=True)]
            yield "strouhal", None, strouhal, law(levels)


def _fits_in(plan: Plan, group: str, members: list[Entry]) -> Iterator[Fit]:
    speeds, runs = np.array([each.speed for each in members]), [each.run.label for each in members]
    shared = partial(Fit, map=members[0].map, group=group, runs=runs, differ_in=differing_columns(plan, members))
    for sector in plan.sectors:
        spectra = [each.spectra[sector] for each in members]
        for kind, frequency, strouhal, law in _laws(spectra, speeds, plan.model.get("length")):
            if law is not None:
                yield shared(sector=sector, kind=kind, frequency=frequency, strouhal=strouhal, law=law)


def fits_of(plan: Plan, entries: list[Entry]) -> tuple[list[Fit], list[str]]:
    """Fit each sector of each map, in each group of a run table's runs that spans speeds. Return the doubts too."""
    if plan.table is None:
        return [], []
    fits: list[Fit] = []
    doubts: list[str] = []
    for label in plan.maps:
        groups, unsure = groups_of(plan, [each for each in entries if each.map == label and each.spectra])
        doubts += unsure
        for group, members in groups.items():
            if spans_speeds(members):
                fits += _fits_in(plan, group, members)
    return fits, list(dict.fromkeys(doubts))
