"""The maps that some choices ask for, from spectra that are never averaged again."""

from functools import partial
from typing import cast

from gpubf._api.methods import METHODS
from gpubf._api.source_map import SourceMap
from gpubf._api.spectra import CrossSpectra
from gpubf._api.workflow import overridden
from gpubf._campaign.plan import grid_in
from gpubf._campaign.thumbnails import Frame
from gpubf._errors import InputError, warn, with_doubts
from gpubf._geometry.grid import Grid
from gpubf._spectra.lines import Lines
from gpubf._spectra.welch import lines_between
from gpubf._view.choices import Choices, Side
from gpubf._view.recent import Recent
from gpubf._view.runs import Loaded, Measured, Stored, lines_of
from gpubf._view.screen import Outcome, Pane
from gpubf._view.study import Study
from gpubf.weights._names import tuned

_MOST_PIXELS = 1024  # along an axis; a finer map shows the highest of each pixel's points
_MOST_POINTS = 2**20  # a slip of the finger should not fill the memory


def _framed(grid: Grid) -> Frame:
    """Return a grid's frame, or refuse a grid that the viewer cannot show."""
    if len(grid) > _MOST_POINTS:
        raise InputError(f"The grid has {len(grid)} points, too many to explore. Use a larger step, or `gpubf map`.")
    frame = Frame.of(grid, _MOST_PIXELS)
    if len(frame.axes) < 2:
        raise InputError(f"{grid} is no plane, box or surface, so it makes no picture. Give it two ranges or more.")
    return frame


class Maps:
    """One tab's maps. It keeps the last few."""

    def __init__(self, study: Study) -> None:
        self._study = study
        self._loaded = Recent(2)
        self._spectra = Recent(2)
        self._grids = Recent(1)
        self._panes = Recent(4)
        self._whole_maps = Recent(2)

    def key(self, choices: Choices, side: Side) -> object:
        """Return what decides a side's map, apart from the row."""
        is_stored = isinstance(self._study.runs[side.run], Stored)
        return side.run if is_stored else (side, choices.grid, choices.medium, choices.exclude)

    def _stored(self, run: Stored) -> Loaded:
        return self._loaded.get(run.path, run.load)

    def _spectra_in_use(self, run: Measured, exclude: tuple[int, ...], *, blocks: bool) -> dict[str, CrossSpectra]:
        def without() -> dict[str, CrossSpectra]:
            if unknown := set(exclude) - {*run.csm._numbers, *run.inputs.files.get("exclude", ())}:
                raise InputError(f"{run.path.name} has no channel {min(unknown)} in use. Take it off the list.")
            spectra = run.with_blocks() if blocks else run.spectra
            return {name: each._without(exclude) for name, each in spectra.items()}

        return self._spectra.get((run.path, exclude, blocks), without)

    def _imaged(self, choices: Choices, side: Side, run: Measured, limits: tuple[float | None, ...]) -> SourceMap:
        """Return the map of the lines within the limits."""
        method = METHODS[side.method]
        W = tuned(side.weighting, side.tuning)
        grid = self._grids.get(choices.grid, partial(grid_in, choices.grid))
        _framed(grid)  # which refuses a grid before it is mapped in vain
        spectra = self._spectra_in_use(run, choices.exclude, blocks=W._needs_blocks)
        selected = {name: each.select(*limits) for name, each in spectra.items()}
        arguments = {**self._study.inputs.imaging, **selected, "W": W}
        if run.steering is None:
            arguments["medium"] = overridden(run.csm.medium, choices.medium)
        else:
            arguments["steering"] = run.steering_for(lines_between(run.csm.frequencies, *limits))
        taken = {name: value for name, value in arguments.items() if method.takes(name)}
        return method(grid=grid, **taken, **side.options, **self._study.inputs.machine)

    def whole(self, choices: Choices, side: Side) -> SourceMap:
        """Return a side's map of all lines, and repeat its warnings."""
        run = self._study.runs[side.run]
        if isinstance(run, Stored):
            return self._stored(run).map
        compute = partial(with_doubts, partial(self._imaged, choices, side, run, (None, None)))
        whole, doubts = self._whole_maps.get(self.key(choices, side), compute)
        for doubt in doubts:
            warn(doubt)
        return whole

    def pane(self, choices: Choices, side: Side) -> Pane:
        """Return a side's map of the chosen row, with nothing yet of what follows from it."""
        run = self._study.runs[side.run]
        if isinstance(run, Stored):
            compute = partial(self._stored_pane, choices, side, run)
        else:
            compute = partial(self._measured_pane, choices, side, run)
        return self._panes.get((self.key(choices, side), choices.row), compute)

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
        lines = Lines.of_spectra(run.csm._spectra)
        method = METHODS[side.method]

        def one_row() -> SourceMap:
            # Beamforming one row again is quick, and its warnings then concern that row alone.
            if not method.gives.is_blurred and self._whole_maps.known(self.key(choices, side)):
                return choices.row.one_of(self.whole(choices, side))
            return choices.row.one_of(self._imaged(choices, side, run, choices.row.limits(lines)))

        row, doubts = with_doubts(one_row)
        frame = _framed(cast(Grid, row.grid))
        blocks = tuned(side.weighting, side.tuning)._needs_blocks
        return Pane(
            side=side,
            run=run,
            map=row,
            doubts=(*self._study.doubts_of(choices.grid, frame), *run.doubts, *doubts),
            frame=frame,
            lines=lines,
            csm=self._spectra_in_use(run, choices.exclude, blocks=blocks)["csm"],
            whole_csm=run.csm,
            health=Outcome(run.health),
        )
