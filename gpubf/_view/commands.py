"""The commands that give a screen's numbers again."""

import os
import shlex
import subprocess
from collections.abc import Iterator
from pathlib import Path
from typing import Any, cast

import numpy as np

from gpubf._api.methods import METHODS
from gpubf._campaign.outputs import safe_names
from gpubf._campaign.readings import Table
from gpubf._geometry.grid import Grid
from gpubf._view.fields import text_of
from gpubf._view.repeating import file_keys, imaging_keys, look_options, series_keys
from gpubf._view.runs import Inputs, Measured, Stored
from gpubf._view.screen import Pane, Screen

_EVERYWHERE = (-1000.0, 1000.0)  # metres


def _words(value: Any) -> list[str]:
    if isinstance(value, dict):
        return [word for item in value.values() for word in _words(item)]
    return [str(value)] if isinstance(value, str | Path) else text_of(value).split()


def _flags(table: Table) -> list[str]:
    """Return the flags of a campaign's keys."""
    words = []
    for key, value in table.items():
        flag = "round-jet" if key == "shear_layer" and "radius" in value else key.replace("_", "-")
        if key == "remove_diagonal":
            words.append("--remove-diagonal" if value else "--keep-diagonal")
        elif isinstance(value, bool):
            words.append(f"--{flag}" if value else f"--no-{flag}")
        elif key == "outline":
            words += [word for path in value for word in ("--outline", str(path))]
        else:
            words += [f"--{flag}", *_words(value)]
    return words


def _making(screen: Screen, pane: Pane, inputs: Inputs, limits: Table) -> list[str]:
    """Return the start of a command that makes or loads a pane's map, of the lines within some limits."""
    if isinstance(pane.run, Stored):
        return ["gpubf", "show", str(pane.run.path), *_flags({**limits, **inputs.machine})]
    choices, side = screen.choices, pane.side
    grid = {"mesh_units" if key == "units" else key: value for key, value in choices.grid.items()}
    method = {"method": side.method.replace("_", "-")}
    if METHODS[side.method].takes("W"):
        method |= {"weighting": side.weighting, **side.tuning}
    tables = (
        file_keys(screen, inputs),
        inputs.spectra | limits,
        choices.medium,
        grid,
        method,
        imaging_keys(side, inputs),
        inputs.machine,
    )
    flags = [word for table in tables for word in _flags(table)]
    return ["gpubf", "map", str(pane.run.path), *flags]


def _one_row(screen: Screen, pane: Pane, inputs: Inputs) -> list[str]:
    if pane.map.frequencies is None:
        return _making(screen, pane, inputs, {})
    frequency = float(pane.map.frequencies[0])
    if screen.choices.row.series is None:
        return _making(screen, pane, inputs, {"fmin": frequency, "fmax": frequency})
    limits = {}
    if isinstance(pane.run, Measured) and pane.run.steering is not None:  # its file may not say which line is which
        limits = {"fmin": pane.run.csm.frequencies.min(), "fmax": pane.run.csm.frequencies.max()}
    return _making(screen, pane, inputs, limits) + _flags({"band": frequency, **series_keys(screen)})


def _all_rows(screen: Screen, pane: Pane, inputs: Inputs) -> list[str]:
    in_bands = screen.choices.row.series is not None and pane.map.frequencies is not None
    return _making(screen, pane, inputs, {}) + (_flags({"bands": True, **series_keys(screen)}) if in_bands else [])


def _sector_flags(sector: Table, grid: Grid) -> list[str]:
    if "radius" in sector:
        return _flags({"circle": sector})
    if "vertices" in sector:
        return _flags({"polygon": sector})
    along = [axis for axis, length in zip("xyz", np.ptp(grid.points, axis=0), strict=True) if length > 1e-9]
    if list(sector) != along[:2]:  # four numbers would count along those
        sector = {axis: sector.get(axis, _EVERYWHERE) for axis in "xyz"}
    return _flags({"sector": sector})


def _commands(screen: Screen, inputs: Inputs) -> Iterator[list[str]]:
    names = safe_names(screen.choices.sectors)
    comparison = screen.comparison

    def shape(name: str, pane: Pane) -> list[str]:
        return _sector_flags(screen.choices.sectors[name], cast(Grid, pane.map.grid))

    for letter, pane in screen.lettered.items():
        only = shape(pane.sound_sectors[0], pane) if len(pane.sound_sectors) == 1 else []
        look = _flags(look_options(screen, pane, inputs))
        stored = ["-o", f"view-{letter}.h5"] if comparison else []
        yield [*_one_row(screen, pane, inputs), *only, *look, "--plot", f"view-{letter}.png", *stored]
        for name in pane.sound_sectors:
            file = f"view-{letter}-{names[name]}.csv"
            yield [*_all_rows(screen, pane, inputs), *shape(name, pane), "--spectrum", file]
    if comparison is None:
        return
    less = ["gpubf", "show", "view-B.h5", "--minus", "view-A.h5"]
    if comparison.map.error is None:
        yield [*less, *_flags(look_options(screen, None, inputs)), "--plot", "view-difference.png"]
    for name, level in comparison.levels.items():
        if level.error is None:
            yield [*less, *shape(name, screen.panes[1])]


def commands(screen: Screen, inputs: Inputs) -> list[str]:
    """Return one line for each picture, and one for each sector's spectrum."""
    join = subprocess.list2cmdline if os.name == "nt" else shlex.join
    return [join(words) for words in _commands(screen, inputs)]
