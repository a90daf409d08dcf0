"""The campaign file that gives a screen's numbers again."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import tomlkit

from gpubf._api.methods import METHODS
from gpubf._campaign.readings import Table
from gpubf._view.choices import Side
from gpubf._view.repeating import file_keys, imaging_keys, look_options, series_keys
from gpubf._view.runs import Inputs, Measured
from gpubf._view.screen import Pane, Screen
from gpubf.weights._names import tuned, weighting_record

CAMPAIGN = "view.toml"
_OUTPUT = "view-results"  # not the usual folder, whose report it would replace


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
    return _table({**table, **imaging_keys(side, inputs), **backend})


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
    if any(name not in "xyz" for pane in screen.panes for name in pane.frame.names):
        return "# This map's grid is turned, but a campaign gives its sectors at 0°. Draw them on a run at 0°.\n"
    measured = {letter: pane for letter, pane in screen.lettered.items() if isinstance(pane.run, Measured)}
    content: Table = {}
    if measured:
        maps: dict[str, Table] = {}
        for letter, pane in measured.items():
            if (table := _map_table(pane.side, inputs)) not in maps.values():
                maps[letter] = table
        recordings = list(dict.fromkeys(pane.run.path for pane in measured.values()))
        model = {key: value for key, value in inputs.model.items() if key in ("photo", "extent", "outline")}
        tables = {"spectra": inputs.spectra, "medium": choices.medium, "grid": choices.grid, "model": model}
        content = _table({"recordings": recordings, "output": _OUTPUT, **file_keys(screen, inputs)})
        content |= {name: _table(table) for name, table in tables.items()} | {"maps": maps}
    sound = {name for pane in screen.panes for name in pane.sound_sectors}
    content["sectors"] = {name: _table(sector) for name, sector in choices.sectors.items() if name in sound}
    look = look_options(screen, screen.panes[0], inputs)
    content["report"] = series_keys(screen) | {key: look[key] for key in ("dynamic_range", "cmap") if key in look}
    if choices.vmax is not None:
        content["report"]["vmax"] = choices.vmax
    remarks = "".join(f"# {remark}\n" for remark in _remarks(screen, measured))
    return remarks + "\n" + tomlkit.dumps({key: value for key, value in content.items() if value != {}})
