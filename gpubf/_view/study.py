"""What one `gpubf view` has opened, and the choices that each new tab starts from."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, cast

import numpy as np

from gpubf._api.looks import LookOptions, look_of
from gpubf._api.signatures import defaults_of
from gpubf._api.source_map import SourceMap
from gpubf._api.workflow import overridden
from gpubf._campaign.plan import grid_in
from gpubf._campaign.readings import Table
from gpubf._campaign.thumbnails import Frame, photo_for_page
from gpubf._errors import InputError
from gpubf._geometry.grid import Grid
from gpubf._plotting.picture import Look
from gpubf._propagation.medium import Medium
from gpubf._spectra.bands import Series
from gpubf._spectra.lines import Lines
from gpubf._view.choices import Choices, Row, Side, centres_of
from gpubf._view.runs import Inputs, Measured, Run, Stored, labels_of, lines_of, measured
from gpubf.diagnostics._array import first_frequency, first_plane


@dataclass(frozen=True, kw_only=True)
class Wishes:
    """Where the command line asks to start. `grid` may lack any key, so the sectors come once the grid is known."""

    side: Side
    band: float | None
    series: Series
    grid: Table
    medium: Table
    sectors_on: Callable[[Grid], list[Table]]
    dynamic_range: float
    vmax: float | None


@dataclass(frozen=True, eq=False)
class Study:
    """The runs by their labels. `guess` is the axis and the place of a plane that nobody has asked for.

    A photograph and flat outlines were placed along the `first_axes`.
    """

    runs: dict[str, Run]
    inputs: Inputs
    look: Look
    photo: dict[str, Any] | None
    start: Choices
    guess: tuple[str, float] | None
    first_axes: list[str]

    @property
    def can_move(self) -> bool:
        """Whether the grid and the medium can be changed: not beside steering vectors, and not for stored maps."""
        return "steering" not in self.inputs.imaging and any(isinstance(run, Measured) for run in self.runs.values())

    def doubts_of(self, grid: Table, frame: Frame) -> Iterator[str]:
        """Yield a warning while the plane is where it was proposed, or is turned away from the photograph."""
        if self.guess is not None and np.array_equal(grid[self.guess[0]], self.guess[1]):
            axis, place = self.guess
            yield f"{axis} = {place:g} m is only a guess, and levels depend on it. Move the plane to the model."
        has_flat_overlays = self.photo is not None or any(line.shape[1] == 2 for line in self.look.outlines)
        if has_flat_overlays and frame.names != self.first_axes:
            along = " and ".join(self.first_axes)
            yield f"The photograph or outline was placed along {along}, so it does not fit this plane."


def _first_grid(given: Table, run: Measured) -> tuple[Table, tuple[str, float] | None]:
    """Return the grid, with a proposal for all that was not given, and the study's `guess`."""
    if "mesh" in given or given.keys() == {"x", "y", "z", "step"}:
        return given, None
    if run.steering is not None or run.csm.mics is None:
        raise InputError("Steering vectors belong to their own points. Give --x, --y, --z and --step, or a --mesh.")
    grid = first_plane(run.csm.mics, given)
    guessed = [(axis, grid[axis]) for axis in "xyz" if axis not in given and np.size(grid[axis]) == 1]
    return grid, guessed[0] if guessed else None


def _first_row(run: Measured | SourceMap, c: float, series: Series) -> Row:
    """Return a row that the run has, and at which its array works well."""
    if isinstance(run, Measured):
        mics, lines, stored_bands = run.csm.mics, Lines.of_spectra(run.csm._spectra), None
    elif (stored_lines := lines_of(run)) is not None:
        mics, lines, stored_bands = run.settings.get("mics"), stored_lines, run._series
    else:
        return Row(1000, series)  # any will do
    chosen = stored_bands or (series if len(lines.frequencies) > 1 else None)
    centres = centres_of(lines, chosen)
    wanted = float(np.median(centres)) if mics is None else first_frequency(mics, c)
    return Row(float(centres[np.abs(centres - wanted).argmin()]), chosen)


def open_study(files: Sequence[Path | Stored], inputs: Inputs, asked: Wishes) -> Study:
    """Read and average the files, and fill in what the wishes leave open."""
    look = look_of(cast(LookOptions, {**defaults_of(LookOptions), **inputs.model}), [])
    c = (overridden(None, asked.medium) or Medium()).c
    opened = [each if isinstance(each, Stored) else measured(each, inputs, asked.medium) for each in files]
    runs = dict(zip(labels_of([run.path for run in opened]), opened, strict=True))
    first = next((run for run in opened if isinstance(run, Measured)), None)
    grid, guess = ({}, None) if first is None else _first_grid(asked.grid, first)
    shown = opened[0].load().map if isinstance(opened[0], Stored) else opened[0]
    points = cast(Grid, shown.grid) if isinstance(shown, SourceMap) else grid_in(grid)
    labels = list(runs) if len(runs) == 2 else list(runs)[:1]  # just two runs start side by side
    start = Choices(
        sides=tuple(replace(asked.side, run=label) for label in labels),
        row=_first_row(shown, c, asked.series) if asked.band is None else Row(asked.band, asked.series),
        grid=grid,
        medium=asked.medium,
        sectors={f"sector{count}": table for count, table in enumerate(asked.sectors_on(points), 1)},
        dynamic_range=asked.dynamic_range,
        vmax=asked.vmax,
    )
    photo = photo_for_page(look.photo) if look.photo else None
    axes = Frame.of(points).names
    return Study(runs=runs, inputs=inputs, look=look, photo=photo, start=start, guess=guess, first_axes=axes)
