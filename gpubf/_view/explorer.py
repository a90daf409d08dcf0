"""From choices to screens: which calls of the library they need, in which order, and which are known already."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, TypeVar, cast

from gpubf._api.difference import Difference
from gpubf._api.machine import MachineOptions
from gpubf._api.spectrum import Spectrum
from gpubf._campaign.plan import sector_in
from gpubf._campaign.readings import Table
from gpubf._errors import GpubfError, with_doubts
from gpubf._geometry.grid import Grid
from gpubf._view.choices import LETTERS, Choices
from gpubf._view.maps import Maps
from gpubf._view.recent import Recent
from gpubf._view.screen import Comparison, Outcome, Pane, Screen
from gpubf._view.study import Study
from gpubf.diagnostics._health import check

Value = TypeVar("Value")


class Step(NamedTuple):
    """A call that fills a part of a pane, for one sector or for none. `label` stands beside its progress."""

    pane: int
    part: str
    sector: str | None
    label: str
    key: object
    compute: Callable[[], Any]


def _attempt(compute: Callable[[], Value]) -> Outcome[Value]:
    try:
        value, doubts = with_doubts(compute)
    except GpubfError as error:
        return Outcome(error=str(error))
    return Outcome(value, tuple(doubts))


def _less(second: Outcome[Spectrum], first: Outcome[Spectrum]) -> Outcome[Difference]:
    if first.is_pending or second.is_pending:
        return Outcome()
    if second.value is None or first.value is None:
        return Outcome(error="A and B do not both have a level.")
    difference = _attempt(partial(second.value.minus, first.value))
    inherited = ("See the warnings of A and B.",) if first.doubts or second.doubts else ()
    return replace(difference, doubts=difference.doubts + inherited)


class Explorer:
    """One tab's computations. `announce` hears what is about to be done. Only one thread may use it at a time."""

    def __init__(self, study: Study, announce: Callable[[str], None]) -> None:
        self._maps = Maps(study)
        self._announce = announce
        self._machine = study.inputs.machine
        self._differences = Recent(1)
        self._outcomes = Recent(64)  # they are small

    def screens(self, choices: Choices) -> Iterator[Screen]:
        """Yield the maps as soon as they are there, and then the same with each further result.

        An error in a map is raised. Any other is that part's outcome.
        """
        panes = []
        for letter, side in zip(LETTERS, choices.sides, strict=False):
            self._announce(f"Map {letter}")
            panes.append(self._maps.pane(choices, side))
        steps = self._steps(choices, panes)
        outcomes = [self._outcomes.known(step.key) or Outcome() for step in steps]
        yield self._screen(choices, panes, steps, outcomes)
        for place, step in enumerate(steps):
            if outcomes[place].is_pending:
                self._announce(step.label)
                outcomes[place] = self._outcomes.get(step.key, partial(_attempt, step.compute))
                yield self._screen(choices, panes, steps, outcomes)

    def _level(self, pane: Pane, sector: Table) -> Spectrum:
        return pane.map.integrate(sector_in(sector), **self._machine)

    def _spectrum(self, choices: Choices, pane: Pane, sector: Table) -> Spectrum:
        region = sector_in(sector)
        if not pane.map._has_levels or not region.contains(cast(Grid, pane.map.grid)).any():
            return self._level(pane, sector)  # which refuses it, before all lines are mapped in vain
        return choices.row.all_of(self._maps.whole(choices, pane.side)).integrate(region, **self._machine)

    def _steps(self, choices: Choices, panes: list[Pane]) -> list[Step]:
        """Return all that follows from the maps, the quick things first."""
        quick, slow, slowest = [], [], []
        for index, pane in enumerate(panes):
            of = f"of {LETTERS[index]}"
            whole = self._maps.key(choices, pane.side)  # the keys of the map of all lines, and of the chosen row
            row = (whole, choices.row)
            for name, sector in choices.sectors.items():
                level = partial(self._level, pane, sector)
                quick.append(Step(index, "levels", name, f"Level {of} in {name}", ("level", row, sector), level))
                spectrum = partial(self._spectrum, choices, pane, sector)
                key = ("spectrum", whole, choices.row.series, sector)
                slowest.append(Step(index, "spectra", name, f"Spectrum {of} in {name}", key, spectrum))
            strongest = partial(pane.map._checked_peak, cast(MachineOptions, self._machine))
            quick.append(Step(index, "strongest", None, f"Peak {of}", ("strongest", row), strongest))
            if count := choices.listed_sources:
                sources = partial(pane.map.sources, count, **self._machine)
                slow.append(Step(index, "sources", None, f"Sources {of}", ("sources", row, count), sources))
            if pane.health.is_pending and pane.csm is not None:
                slow.append(Step(index, "health", None, f"Check {of}", ("health", whole), partial(check, pane.csm)))
        return quick + slow + slowest

    def _screen(self, choices: Choices, panes: list[Pane], steps: list[Step], outcomes: list[Outcome]) -> Screen:
        parts: list[dict[str, Any]] = [{"levels": {}, "spectra": {}} for _ in panes]
        for step, outcome in zip(steps, outcomes, strict=True):
            if step.sector is None:
                parts[step.pane][step.part] = outcome
            else:
                parts[step.pane][step.part][step.sector] = outcome
        filled = tuple(replace(pane, **own) for pane, own in zip(panes, parts, strict=True))
        comparison = self._compared(choices, *filled) if len(filled) == 2 else None
        return Screen(choices, filled, comparison, not any(outcome.is_pending for outcome in outcomes))

    def _compared(self, choices: Choices, first: Pane, second: Pane) -> Comparison:
        key = [self._maps.key(choices, side) for side in choices.sides], choices.row
        return Comparison(
            is_of_one_run=first.run.origin == second.run.origin,
            map=self._differences.get(key, partial(_attempt, partial(second.map.minus, first.map))),
            levels={name: _less(second.levels[name], first.levels[name]) for name in choices.sectors},
            spectra={name: _less(second.spectra[name], first.spectra[name]) for name in choices.sectors},
        )
