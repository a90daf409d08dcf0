"""The commands and the campaign file that give a screen's numbers again."""

import os
import shlex
import subprocess
from collections.abc import Iterator
from pathlib import Path
from typing import Any, cast

import numpy as np
import tomlkit

from gpubf._api.methods import METHODS
from gpubf._campaign.outputs import safe_names
from gpubf._campaign.readings import Table
from gpubf._geometry.grid import Grid
from gpubf._view.choices import LETTERS, Side
from gpubf._view.fields import text_of
from gpubf._view.runs import Inputs, Measured, Stored
from gpubf._view.screen import Pane, Screen
from gpubf.weights._names import tuned, weighting_record

CAMPAIGN = "view.toml"
_OUTPUT = "view-results"  # not the usual folder, whose report it would replace
_EVERYWHERE = (-1000.0, 1000.0)  # metres


def _words(value: Any) -> list[str]:
    if isinstance(value, dict):
        return [word for item in value.values() for word in _words(item)]
    return [str(value)] if isinstance(value, str | Path) else text_of(value).split()


def _flags(table: Table) -> list[str]:
    """Return the flags of a campaign's keys."""
    words = []
    for key, value in table.items():
        flag = key.replace("_", "-")
        if key == "remove_diagonal":
            words.append("--remove-diagonal" if value else "--keep-diagonal")
        elif isinstance(value, bool):
            words.append(f"--{flag}" if value else f"--no-{flag}")
        elif key == "outline":
            words += [word for path in value for word in ("--outline", str(path))]
        else:
            words += [f"--{flag}", *_words(value)]
    return words


def _files(screen: Screen, inputs: Inputs) -> Table:
    """Return the keys that open a file, with the channels that were clicked away."""
    exclude = sorted({*np.ravel(inputs.files.get("exclude", ())).tolist(), *screen.choices.exclude})
    return {**inputs.files, **({"exclude": exclude} if exclude else {})}


def _imaging(side: Side, inputs: Inputs) -> Table:
    """Return a method's arguments other than its weighting."""
    return {**side.options, **{key: value for key, value in inputs.imaging.items() if METHODS[side.method].takes(key)}}


def _making(screen: Screen, pane: Pane, inputs: Inputs, limits: Table) -> list[str]:
    """Return the start of a command that makes or loads a pane's map, of the lines within some limits."""
    if isinstance(pane.run, Stored):
        return ["gpubf", "show", str(pane.run.path), *_flags({**limits, **inputs.machine})]
    choices, side = screen.choices, pane.side
    grid = {"mesh_units" if key == "units" else key: value for key, value in choices.grid.items()}
    method = {"method": side.method.replace("_", "-")}
    if METHODS[side.method].takes("W"):
        method |= {"weighting": side.weighting, **side.tuning}
    tables = (_files(screen, inputs), inputs.spectra | limits, choices.medium, grid, method, _imaging(side, inputs))
    return [
        "gpubf",
        "map",
        str(pane.run.path),
        *(word for table in (*tables, inputs.machine) for word in _flags(table)),
    ]


def _series(screen: Screen) -> Table:
    if (series := screen.choices.row.series) is None:
        return {}
    return {"fraction": series.fraction, **({"proportional": True} if series.proportional else {})}


def _one_row(screen: Screen, pane: Pane, inputs: Inputs) -> list[str]:
    if pane.map.frequencies is None:
        return _making(screen, pane, inputs, {})
    frequency = float(pane.map.frequencies[0])
    if screen.choices.row.series is None:
        return _making(screen, pane, inputs, {"fmin": frequency, "fmax": frequency})
    limits = {}
    if isinstance(pane.run, Measured) and pane.run.steering is not None:  # its file may not say which line is which
        limits = {"fmin": pane.run.csm.frequencies.min(), "fmax": pane.run.csm.frequencies.max()}
    return _making(screen, pane, inputs, limits) + _flags({"band": frequency, **_series(screen)})


def _all_rows(screen: Screen, pane: Pane, inputs: Inputs) -> list[str]:
    in_bands = screen.choices.row.series is not None and pane.map.frequencies is not None
    return _making(screen, pane, inputs, {}) + (_flags({"bands": True, **_series(screen)}) if in_bands else [])


def _sector_flags(sector: Table, grid: Grid) -> list[str]:
    if "radius" in sector:
        return _flags({"circle": sector})
    if "vertices" in sector:
        return _flags({"polygon": sector})
    along = [axis for axis, length in zip("xyz", np.ptp(grid.points, axis=0), strict=True) if length > 1e-9]
    return _flags(
        {"sector": sector if list(sector) == along[:2] else {axis: sector.get(axis, _EVERYWHERE) for axis in "xyz"}}
    )


def look_options(screen: Screen, pane: Pane | None, inputs: Inputs) -> Table:
    """Return the options of a pane's picture, or with no pane those of the difference's."""
    options = {**inputs.model, "dynamic_range": screen.choices.dynamic_range}
    if pane is None:
        return {key: value for key, value in options.items() if key != "cmap"}
    return options if (vmax := screen.vmax(pane)) is None else {**options, "vmax": vmax}


def _commands(screen: Screen, inputs: Inputs) -> Iterator[list[str]]:
    names, comparison = safe_names(screen.choices.sectors), screen.comparison

    def shape(name: str, pane: Pane) -> list[str]:
        return _sector_flags(screen.choices.sectors[name], cast(Grid, pane.map.grid))

    for letter, pane in zip(LETTERS, screen.panes, strict=False):
        only = shape(pane.sound_sectors[0], pane) if len(pane.sound_sectors) == 1 else []
        look, stored = _flags(look_options(screen, pane, inputs)), ["-o", f"view-{letter}.h5"] if comparison else []
        yield [*_one_row(screen, pane, inputs), *only, *look, "--plot", f"view-{letter}.png", *stored]
        for name in pane.sound_sectors:
            yield [
                *_all_rows(screen, pane, inputs),
                *shape(name, pane),
                "--spectrum",
                f"view-{letter}-{names[name]}.csv",
            ]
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


def _plain(value: Any) -> Any:
    """Return a value as TOML can hold it, with what is nested in one line."""
    if isinstance(value, dict):
        table = tomlkit.inline_table()
        table.update({key: _plain(item) for key, item in value.items()})
        return table
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return str(value) if isinstance(value, Path) else value


def _table(table: Table) -> Table:
    return {key: _plain(value) for key, value in table.items()}


def _map_table(side: Side, inputs: Inputs) -> Table:
    table: Table = {"method": side.method}
    if METHODS[side.method].takes("W"):
        record = weighting_record(tuned(side.weighting, side.tuning))
        table["W"] = {key: item for key, item in record.items() if item is not None} if side.tuning else side.weighting
    backend = {key: value for key, value in inputs.machine.items() if key == "backend"}  # it sets the precision
    return _table({**table, **_imaging(side, inputs), **backend})


def _remarks(screen: Screen, measured: dict[str, Pane]) -> Iterator[str]:
    if measured:
        yield f"gpubf run {CAMPAIGN}"
    if len(measured) < len(screen.panes):
        yield "A stored map does not name its recording. Add the sectors to the campaign that made it."
    if measured and screen.choices.row.series is None:
        yield f"The report gives bands. The single lines are in the maps under {_OUTPUT}, for `gpubf show`."


def campaign(screen: Screen, inputs: Inputs) -> str:
    """Return a campaign file that maps each run on the screen in each way, and integrates the sectors."""
    choices = screen.choices
    if any(axis["name"] not in "xyz" for pane in screen.panes for axis in pane.frame.axes):
        return "# This map's grid is turned, but a campaign gives its sectors at 0°. Draw them on a run at 0°.\n"
    measured = {own: pane for own, pane in zip(LETTERS, screen.panes, strict=False) if isinstance(pane.run, Measured)}
    content: Table = {}
    if measured:
        maps: dict[str, Table] = {}
        for letter, pane in measured.items():
            if (table := _map_table(pane.side, inputs)) not in maps.values():
                maps[letter] = table
        recordings = list(dict.fromkeys(pane.run.path for pane in measured.values()))
        model = {key: value for key, value in inputs.model.items() if key in ("photo", "extent", "outline")}
        tables = {"spectra": inputs.spectra, "medium": choices.medium, "grid": choices.grid, "model": model}
        content = _table({"recordings": recordings, "output": _OUTPUT, **_files(screen, inputs)})
        content |= {name: _table(table) for name, table in tables.items()} | {"maps": maps}
    sound = {name for pane in screen.panes for name in pane.sound_sectors}
    content["sectors"] = {name: _table(sector) for name, sector in choices.sectors.items() if name in sound}
    look = look_options(screen, screen.panes[0], inputs)
    content["report"] = _series(screen) | {key: look[key] for key in ("dynamic_range", "cmap") if key in look}
    if choices.vmax is not None:
        content["report"]["vmax"] = choices.vmax
    remarks = "".join(f"# {remark}\n" for remark in _remarks(screen, measured))
    return remarks + "\n" + tomlkit.dumps({key: value for key, value in content.items() if value != {}})
