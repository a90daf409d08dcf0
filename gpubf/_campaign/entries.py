"""What is reported of each map of each run: its sectors' spectra in each quantity, and less its baseline's."""

from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from gpubf._api.difference import Difference
from gpubf._api.meaning import Gives
from gpubf._api.spectrum import Spectrum
from gpubf._campaign.plan import Plan
from gpubf._campaign.runs import Run, stated_rpm
from gpubf._campaign.summaries import spectrum_from
from gpubf._campaign.tasks import Outcome
from gpubf._errors import InputError, with_doubts

_OTHER_RPM = 0.1  # the share by which a tacho's speed may differ from the run table's
_OTHER_SPEED = 0.012  # beyond which a baseline's speed shows in a difference, by 0.25 dB at the fifth power


@dataclass(frozen=True, eq=False)
class Entry:
    """One map of one run, or the `error` for which there is none. Spectra and differences are by sector.

    `differences` are those of the bands that the run shares with its baseline.
    """

    run: Run
    map: str
    summary: dict[str, Any]
    warnings: list[str]
    error: str | None
    spectra: dict[str, Spectrum] = field(default_factory=dict)
    differences: dict[str, Difference] = field(default_factory=dict)
    overall_differences: dict[str, Difference] = field(default_factory=dict)

    @property
    def has_levels(self) -> bool:
        return self.error is None and self.summary["settings"]["meaning"] != Gives.PICTURE

    @property
    def speed(self) -> float:
        """Of the flow, in m/s."""
        return self.summary["speed"]


def quantities(spectrum: Spectrum, span: float | None) -> dict[str, Spectrum]:
    """Return a sector's spectrum in each quantity that it has."""
    found = {"level": spectrum, "a_weighted": spectrum.a_weighted()}
    with suppress(InputError):  # a CSM's lines may have no known width
        found["density"] = spectrum.density()
    return found if span is None else {**found, "per_metre": spectrum.per_metre(span)}


def _shared_bands(own: Spectrum, other: Spectrum) -> Difference:
    assert own.frequencies is not None and other.frequencies is not None
    if not len(shared := np.intersect1d(own.frequencies, other.frequencies)):
        raise InputError("They have no band in common.")
    return own.select(shared[0], shared[-1]).minus(other.select(shared[0], shared[-1]))


def _compare(entry: Entry, baseline: Entry) -> None:
    """Fill in an entry's differences, and add the doubts about them to its warnings."""
    name = f"its baseline, {baseline.run.label}"
    if baseline.error is not None:
        entry.warnings.append(f"There is no difference from {name}, which failed.")
        return
    if entry.speed and baseline.speed and abs(ratio := entry.speed / baseline.speed - 1) > _OTHER_SPEED:
        entry.warnings.append(
            f"This run's speed differs from that of {name}, by {ratio:+.1%}. At the fifth power that is "
            f"{50 * np.log10(1 + ratio):+.1f} dB, which the difference includes and its interval does not."
        )
    for sector, own in entry.spectra.items():
        other = baseline.spectra[sector]
        try:
            entry.differences[sector], doubts = with_doubts(partial(_shared_bands, own, other))
            entry.warnings.extend(f"Sector {sector!r}, against {name}: {doubt}" for doubt in doubts)
            entry.overall_differences[sector], _ = with_doubts(partial(own.overall().minus, other.overall()))
        except InputError as error:
            entry.warnings.append(f"Sector {sector!r} cannot be compared whole with {name}. {error}")
    if entry.spectra and set(baseline.warnings) - set(entry.warnings):
        entry.warnings.append(f"The differences rest on {name}, which has warnings of its own.")


def _compare_speeds(entry: Entry) -> None:
    """Add a doubt if the tacho gave another speed than the run table has."""
    stated, used = stated_rpm(entry.run.own), entry.summary.get("settings", {}).get("rpm")
    if stated is not None and used and abs(abs(stated / used) - 1) > _OTHER_RPM:
        entry.warnings.append(
            f"The tacho gives {abs(used):.0f} rpm, but the run table has {stated:g}. Check pulses_per_turn."
        )


def entries_of(plan: Plan, outcomes: dict[tuple[str, str], Outcome]) -> list[Entry]:
    """Return an entry for the outcome of each run's label and map's label."""
    entries = {}
    for (run, label), outcome in outcomes.items():
        notes = outcome.summary["spectra"] if outcome.error is None else {}
        spectra = {sector: spectrum_from(notes[sector]) for sector in plan.sectors if sector in notes}
        entries[run, label] = Entry(
            run=plan.runs[run],
            map=label,
            summary=outcome.summary,
            warnings=list(outcome.warnings),
            error=outcome.error,
            spectra=spectra,
        )
    for entry in entries.values():
        _compare_speeds(entry)
        if plan.report["density"] and any(each._covered_widths() is None for each in entry.spectra.values()):
            entry.warnings.append("The lines are too few or too uneven to show their width, so there is no dB/Hz.")
        if entry.has_levels and entry.run.baseline is not None:
            _compare(entry, entries[entry.run.baseline, entry.map])
    return list(entries.values())
