"""From choices to screens: which calls of the library they need, in which order, and which are known already."""

from collections import OrderedDict
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from gpubf._api.difference import Difference
from gpubf._api.machine import MachineOptions
from gpubf._api.methods import METHODS
from gpubf._api.source_map import SourceMap
from gpubf._api.spectra import CrossSpectra
from gpubf._api.spectrum import Spectrum
from gpubf._api.workflow import overridden
from gpubf._campaign.plan import grid_in, sector_in
from gpubf._campaign.readings import Table
from gpubf._campaign.thumbnails import Frame
from gpubf._errors import GpubfError, InputError, warn, with_doubts
from gpubf._geometry.grid import Grid
from gpubf._spectra.lines import Lines
from gpubf._spectra.welch import lines_between
from gpubf._view.choices import LETTERS, Choices, Side
from gpubf._view.runs import Loaded, Measured, Stored, lines_of
from gpubf._view.screen import Comparison, Outcome, Pane, Screen
from gpubf._view.study import Study
from gpubf.diagnostics._health import check
from gpubf.weights._names import tuned

Value = TypeVar("Value")
_MOST_PIXELS = 1024  # along an axis; a finer map shows the highest of each pixel's points
_MOST_POINTS = 2**20  # a slip of the finger should not fill the memory


class Recent:
    """The last few results, by the plain values that decide them."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._results: OrderedDict[str, Any] = OrderedDict()

    def known(self, key: object) -> Any:
        """Return a result, or None."""
        if (text := repr(key)) in self._results:
            self._results.move_to_end(text)
        return self._results.get(text)

    def get(self, key: object, compute: Callable[[], Value]) -> Value:
        """Return a result, and compute it unless it is known."""
        if (result := self.known(key)) is None:
            self._results[repr(key)] = result = compute()
            if len(self._results) > self._size:
                self._results.popitem(last=False)
        return result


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
    if second.value is None or first.value is None:
        return (
            Outcome() if first.is_pending or second.is_pending else Outcome(error="A and B do not both have a level.")
        )
    difference = _attempt(partial(second.value.minus, first.value))
    inherited = ("See the warnings of A and B.",) if first.doubts or second.doubts else ()
    return replace(difference, doubts=difference.doubts + inherited)


def _framed(grid: Grid) -> Frame:
    if len(grid) > _MOST_POINTS:
        raise InputError(f"The grid has {len(grid)} points, too many to explore. Use a larger step, or `gpubf map`.")
    if len((frame := Frame.of(grid, _MOST_PIXELS)).axes) < 2:
        raise InputError(f"{grid} is no plane, box or surface, so it makes no picture. Give it two ranges or more.")
    return frame


class Explorer:
    """One tab's computations. `announce` hears what is about to be done. Only one thread may use it at a time."""

    def __init__(self, study: Study, announce: Callable[[str], None]) -> None:
        self._study, self._announce, self._machine = study, announce, study.inputs.machine
        self._loaded, self._spectra, self._grids = Recent(2), Recent(2), Recent(1)
        self._panes, self._whole_maps, self._differences = Recent(4), Recent(2), Recent(1)
        self._outcomes = Recent(64)  # these are small

    def screens(self, choices: Choices) -> Iterator[Screen]:
        """Yield the maps as soon as they are there, and then the same with each further result.

        An error in a map is raised. Any other is that part's outcome.
        """
        panes = [self._pane(choices, index) for index in range(len(choices.sides))]
        steps = self._steps(choices, panes)
        outcomes = [self._outcomes.known(step.key) or Outcome() for step in steps]
        yield self._screen(choices, panes, steps, outcomes)
        for place, step in enumerate(steps):
            if outcomes[place].is_pending:
                self._announce(step.label)
                outcomes[place] = self._outcomes.get(step.key, partial(_attempt, step.compute))
                yield self._screen(choices, panes, steps, outcomes)

    def _map_key(self, choices: Choices, side: Side) -> object:
        """Return what decides a side's map, apart from the row."""
        is_stored = isinstance(self._study.runs[side.run], Stored)
        return side.run if is_stored else (side, choices.grid, choices.medium, choices.exclude)

    def _stored(self, run: Stored) -> Loaded:
        return self._loaded.get(run.path, run.load)

    def _spectra_in_use(self, run: Measured, exclude: tuple[int, ...], *, blocks: bool) -> dict[str, CrossSpectra]:
        def without() -> dict[str, CrossSpectra]:
            if unknown := set(exclude) - set(run.csm._numbers):
                raise InputError(f"{run.path.name} has no channel {min(unknown)} in use. Take it off the list.")
            return {
                name: each._without(exclude) for name, each in (run.with_blocks() if blocks else run.spectra).items()
            }

        return self._spectra.get((run.path, exclude, blocks), without)

    def _imaged(self, choices: Choices, side: Side, run: Measured, limits: tuple[float | None, ...]) -> SourceMap:
        """Return the map of the lines within the limits."""
        method, W, imaging = METHODS[side.method], tuned(side.weighting, side.tuning), self._study.inputs.imaging
        grid = self._grids.get(choices.grid, partial(grid_in, choices.grid))
        _framed(grid)
        spectra = self._spectra_in_use(run, choices.exclude, blocks=W._needs_blocks)
        arguments = {**imaging, **{name: each.select(*limits) for name, each in spectra.items()}, "W": W}
        if run.steering is None:
            arguments["medium"] = overridden(run.csm.medium, choices.medium)
        else:
            arguments["steering"] = run.steering_for(lines_between(run.csm.frequencies, *limits))
        taken = {name: value for name, value in arguments.items() if method.takes(name)}
        return method(grid=grid, **taken, **side.options, **self._machine)

    def _whole_map(self, choices: Choices, side: Side) -> SourceMap:
        """Return a side's map of all lines, and repeat its warnings."""
        run = self._study.runs[side.run]
        if isinstance(run, Stored):
            return self._stored(run).map
        compute = partial(with_doubts, partial(self._imaged, choices, side, run, (None, None)))
        whole, doubts = self._whole_maps.get(self._map_key(choices, side), compute)
        for doubt in doubts:
            warn(doubt)
        return whole

    def _pane(self, choices: Choices, index: int) -> Pane:
        side = choices.sides[index]
        run = self._study.runs[side.run]
        self._announce(f"Map {LETTERS[index]}")
        if isinstance(run, Stored):
            compute = partial(self._stored_pane, choices, side, run)
        else:
            compute = partial(self._measured_pane, choices, side, run)
        return self._panes.get((self._map_key(choices, side), choices.row), compute)

    def _stored_pane(self, choices: Choices, side: Side, run: Stored) -> Pane:
        loaded = self._stored(run)
        row, doubts = with_doubts(partial(choices.row.one_of, loaded.map))
        return Pane(
            side=side,
            run=run,
            map=row,
            doubts=(*loaded.doubts, *doubts),
            frame=_framed(cast(Grid, row.grid)),
            lines=lines_of(loaded.map),
            stored=loaded.map,
            csm=loaded.csm,
            whole_csm=loaded.csm,
        )

    def _measured_pane(self, choices: Choices, side: Side, run: Measured) -> Pane:
        lines, method = Lines.of_spectra(run.csm._spectra), METHODS[side.method]

        def one_row() -> SourceMap:
            # Beamforming one row again is quick, and its warnings then concern that row alone.
            if not method.gives.is_blurred and self._whole_maps.known(self._map_key(choices, side)):
                return choices.row.one_of(self._whole_map(choices, side))
            return choices.row.one_of(self._imaged(choices, side, run, choices.row.limits(lines)))

        row, doubts = with_doubts(one_row)
        if (guess := self._study.guess) is not None and np.array_equal(choices.grid[guess[0]], guess[1]):
            doubts.insert(
                0, "{} = {:g} m is only a guess, and levels depend on it. Move the plane to the model.".format(*guess)
            )
        blocks = tuned(side.weighting, side.tuning)._needs_blocks
        return Pane(
            side=side,
            run=run,
            map=row,
            doubts=(*run.doubts, *doubts),
            frame=_framed(cast(Grid, row.grid)),
            lines=lines,
            csm=self._spectra_in_use(run, choices.exclude, blocks=blocks)["csm"],
            whole_csm=run.csm,
            health=Outcome(run.health),
        )

    def _level(self, pane: Pane, sector: Table) -> Spectrum:
        return pane.map.integrate(sector_in(sector), **self._machine)

    def _spectrum(self, choices: Choices, pane: Pane, sector: Table) -> Spectrum:
        region = sector_in(sector)
        if not pane.map._has_levels or not region.contains(cast(Grid, pane.map.grid)).any():
            return self._level(pane, sector)  # which refuses it, before all lines are mapped in vain
        return choices.row.all_of(self._whole_map(choices, pane.side)).integrate(region, **self._machine)

    def _steps(self, choices: Choices, panes: list[Pane]) -> list[Step]:
        """Return all that follows from the maps, the quick things first."""
        quick, slow, slowest = [], [], []
        for index, pane in enumerate(panes):
            of, whole = f"of {LETTERS[index]}", self._map_key(choices, pane.side)
            row, count = (whole, choices.row), choices.listed_sources
            for name, sector in choices.sectors.items():
                level, spectrum = partial(self._level, pane, sector), partial(self._spectrum, choices, pane, sector)
                quick.append(Step(index, "levels", name, f"Level {of} in {name}", ("level", row, sector), level))
                key = ("spectrum", whole, choices.row.series, sector)
                slowest.append(Step(index, "spectra", name, f"Spectrum {of} in {name}", key, spectrum))
            strongest = partial(pane.map._checked_peak, cast(MachineOptions, self._machine))
            quick.append(Step(index, "strongest", None, f"Peak {of}", ("strongest", row), strongest))
            if count:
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
        key = [self._map_key(choices, side) for side in choices.sides], choices.row
        return Comparison(
            is_of_one_run=first.run.origin == second.run.origin,
            map=self._differences.get(key, partial(_attempt, partial(second.map.minus, first.map))),
            levels={name: _less(second.levels[name], first.levels[name]) for name in choices.sectors},
            spectra={name: _less(second.spectra[name], first.spectra[name]) for name in choices.sectors},
        )
