"""What one `gpubf view` has opened, and the choices that each new tab starts from."""

from collections.abc import Callable, Sequence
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
from gpubf._campaign.thumbnails import photo_for_page
from gpubf._errors import InputError
from gpubf._geometry.grid import Grid
from gpubf._plotting.picture import Look
from gpubf._propagation.medium import Medium
from gpubf._spectra.bands import Series
from gpubf._spectra.lines import Lines
from gpubf._view.choices import Choices, Row
from gpubf._view.runs import Inputs, Measured, Run, Stored, labels_of, lines_of, measured
from gpubf.diagnostics._array import first_frequency, first_plane


@dataclass(frozen=True, eq=False)
class Study:
    """The runs by their labels. `guess` is the axis and the place of a plane that nobody has asked for."""

    runs: dict[str, Run]
    inputs: Inputs
    look: Look
    photo: dict[str, Any] | None
    start: Choices
    guess: tuple[str, float] | None

    @property
    def can_move(self) -> bool:
        """Whether the grid and the medium can be changed: not beside steering vectors, and not for stored maps."""
        return "steering" not in self.inputs.imaging and any(isinstance(run, Measured) for run in self.runs.values())


def _first_grid(given: Table, run: Measured) -> tuple[Table, tuple[str, float] | None]:
    """Return the grid, with a proposal for all that was not given, and the study's `guess`."""
    if "mesh" in given or given.keys() == {"x", "y", "z", "step"}:
        return given, None
    if run.steering is not None or run.csm.mics is None:
        raise InputError("Steering vectors belong to their own points. Give --x, --y, --z and --step, or a --mesh.")
    grid = first_plane(run.csm.mics, given)
    guessed = [(axis, grid[axis]) for axis in "xyz" if axis not in given and np.size(grid[axis]) == 1]
    return grid, guessed[0] if guessed else None


def _first_row(run: Measured | SourceMap, medium: Table, series: Series | None) -> Row:
    """Return a row that the run has, and at which its array works well."""
    bands = None
    if isinstance(run, Measured):
        mics, lines = run.csm.mics, Lines.of_spectra(run.csm._spectra)
    elif (stored := lines_of(run)) is None:
        return Row(1000, series)
    else:
        mics, lines, bands = run.settings.get("mics"), stored, run._series
    series = bands or (series if len(lines.frequencies) > 1 else None)
    centres = Row(0, series).centres(lines)
    c = (overridden(None, medium) or Medium()).c
    wanted = float(np.median(centres)) if mics is None else first_frequency(mics, c)
    return Row(float(centres[np.abs(centres - wanted).argmin()]), series)


def open_study(
    files: Sequence[Path | Stored], inputs: Inputs, asked: Choices, sectors_on: Callable[[Grid], list[Table]]
) -> Study:
    """Read and average the files. `asked` may lack parts of the grid, and a frequency of 0 is none.

    `sectors_on` gives the first sectors, once the grid is known.
    """
    look = look_of(cast(LookOptions, {**defaults_of(LookOptions), **inputs.model}), [])
    overridden(None, asked.medium)
    opened = [each if isinstance(each, Stored) else measured(each, inputs, asked.medium) for each in files]
    runs = dict(zip(labels_of([run.path for run in opened]), opened, strict=True))
    first = next((run for run in opened if isinstance(run, Measured)), None)
    grid, guess = ({}, None) if first is None else _first_grid(asked.grid, first)
    shown = opened[0].load().map if isinstance(opened[0], Stored) else opened[0]
    row = asked.row if asked.row.frequency else _first_row(shown, asked.medium, asked.row.series)
    points = cast(Grid, shown.grid) if isinstance(shown, SourceMap) else grid_in(grid)
    sectors = {f"sector{count}": table for count, table in enumerate(sectors_on(points), 1)}
    sides = tuple(replace(asked.sides[0], run=label) for label in list(runs)[: 2 if len(runs) == 2 else 1])
    start = replace(asked, sides=sides, row=row, grid=grid, sectors=sectors)
    return Study(runs, inputs, look, photo_for_page(look.photo) if look.photo else None, start, guess)
