"""A campaign file, checked, with its paths resolved."""

import difflib
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any

from gpubf._api.averaging import WelchOptions
from gpubf._api.joint_integration import named_points, named_sources, require_distinct
from gpubf._api.looks import outlines_of, photo_of
from gpubf._api.motion_settings import check_motion, is_rotating
from gpubf._api.moving import MOVING, any_method_named
from gpubf._api.options import ImagingOptions
from gpubf._api.recording import read_mics
from gpubf._api.signatures import defaults_of
from gpubf._api.workflow import FILE_KEYS, overridden
from gpubf._campaign.outputs import refuse_losses
from gpubf._campaign.patterns import absolute, recordings_of
from gpubf._campaign.plan import COMPANIONS, SHAPES, Plan, grid_in, joint_sectors, sector_in, weighting_in
from gpubf._campaign.readings import Table, settled
from gpubf._campaign.run_table import RunTable, read_run_table
from gpubf._campaign.runs import runs_of
from gpubf._campaign.sources import sources_of
from gpubf._campaign.thumbnails import MOST_DYNAMIC_RANGE
from gpubf._campaign.toml_text import read_toml
from gpubf._campaign.trials import Sample
from gpubf._checks import flag, number, vector
from gpubf._errors import InputError, warn
from gpubf._geometry.grid import Grid
from gpubf._geometry.turn import Turn
from gpubf._io.files import as_path
from gpubf._io.tables.calibration import read_calibration
from gpubf._plotting.picture import LEVEL_COLOURS, colour_map
from gpubf._spectra.bands import Series

_MAP_FILES = (*COMPANIONS, "steering")
_SET_ELSEWHERE = {"mics", "frequencies", "medium", "progress"}  # shared options that are no keys of a map
_MEDIUM = ("c", "mach", "shear_layer", "floor", "temperature", "humidity", "pressure")
_TABLES = ("spectra", "grid", "model", "medium", "maps", "sectors", "sounds", "report")
_REPORT: Table = {"dynamic_range": 15, "vmax": None, "cmap": LEVEL_COLOURS, "density": False, "a_weighted": False}
_BANDS = ("fraction", "base", "proportional")
_SHAPE_KEYS = tuple(key for keys in SHAPES.values() for key in keys)
_SECTOR_KEYS = ("source", "dynamic_range", "jointly", "sphere", "span", *_SHAPE_KEYS)
_TOP_KEYS = ("title", "recordings", "runs", "sheet", "output", *FILE_KEYS, *_TABLES)


def _table(value: Any, where: str, keys: Iterable[str] | None = None, required: Iterable[str] = ()) -> Table:
    """Return a table with its keys in the library's spelling."""
    if not isinstance(value, dict):
        raise InputError(f"{where} must be a table of key = value lines, but is {value!r:.60}.")
    if keys is None:
        return value
    known = {key.lower(): key for key in keys}
    result = {}
    for key, item in value.items():
        if (name := known.get(key.strip().lower().replace("-", "_"))) is None:
            near = difflib.get_close_matches(key.lower(), known, 1)
            advice = f"Did you mean {known[near[0]]}?" if near else f"Its keys are {', '.join(known.values())}."
            raise InputError(f"{where} has the unknown key {key!r}. {advice}")
        if name in result:
            raise InputError(f"{where} sets {name} twice, in different spellings. Keep one.")
        result[name] = item
    if missing := sorted(set(required) - result.keys()):
        raise InputError(f"{where} lacks the key {missing[0]}. Add it.")
    return result


def _resolved(table: Table, keys: Iterable[str], folder: Path) -> Table:
    """Return a table in which the texts under some keys have become absolute paths."""
    return table | {key: absolute(folder / as_path(table[key])) for key in keys if isinstance(table.get(key), str)}


def _files_in(*tables: Table) -> dict[Path, str]:
    """Return the files that some tables name, each with its key."""
    return {value: key for table in tables for key, value in table.items() if isinstance(value, Path)}


def _sector(value: Any, label: str, grid: Grid) -> Table:
    where = f"[sectors.{label}]"

    def points_held(settings: Table) -> bytes:
        if not (inside := sector_in(settings).contains(grid)).any():
            raise InputError(f"{where} holds no point of {grid}. Enlarge or move the sector.")
        return inside.tobytes()

    settings = settled(_table(value, where, _SECTOR_KEYS), where, points_held)
    points_held(settings)
    if flag(settings.get("jointly", False), f"{where} jointly") and "dynamic_range" in settings:
        raise InputError(f"{where} has dynamic_range, which does not apply with jointly. Leave one of them out.")
    if "span" in settings:
        number(settings["span"], f"{where} span", above=0)
    return settings


def _map(value: Any, label: str, folder: Path) -> Table:
    where = f"[maps.{label}]"
    names = [item for key, item in _table(value, where).items() if key.lower() == "method"]
    method = any_method_named(names[0] if names else "beamform")
    shared = sorted(defaults_of(ImagingOptions).keys() - _SET_ELSEWHERE)
    own = [option.name for option in method.options]
    keys = ["method", *filter(method.takes, ["W", "form", *own, *shared])]
    unused = {key.lower() for key in ("W", *shared) if not method.takes(key)}
    if idle := [key for key in value if key.lower().replace("-", "_") in unused]:
        raise InputError(f"{where}: {idle[0]} does not apply to {method.name}. Leave it out.")
    settings = _resolved(_table(value, where, keys), _MAP_FILES, folder)
    for key in _MAP_FILES:
        if key in settings and not isinstance(settings[key], Path):
            kind = "a recording" if key in COMPANIONS else "a file"
            raise InputError(f"{where}: {key} must be {kind}'s path in quotes.")
    weighting_in(settings)
    words = {
        key: settings[key].lower()
        for key in ("W", "form", "alpha", "backend", "precision")
        if isinstance(settings.get(key), str)
    }
    return {**settings, **words, "method": method.name}


def _grid(value: Any, folder: Path) -> Table:
    axes = ("x", "y", "z")
    grid = _resolved(_table(value, "[grid]", (*axes, "step", "rotated", "mesh", "units")), ["mesh"], folder)
    if "mesh" not in grid:
        _table(grid, "[grid]", (*axes, "step", "rotated"), required=(*axes, "step"))
    elif idle := [axis for axis in axes if axis in grid]:
        raise InputError(f"[grid] takes its points from mesh, so {idle[0]} has no effect. Leave it out.")
    if "rotated" in grid:
        needed = ("axis", "degrees")
        grid["rotated"] = _table(grid["rotated"], "[grid] rotated", (*needed, "about"), required=needed)
    return settled(grid, "[grid]", grid_in)


def _model(value: Any, folder: Path) -> Table:
    keys = ("axis", "about", "length", "outline", "photo", "extent")
    model = _resolved(_table(value, "[model]", keys), ("outline", "photo"), folder)
    if isinstance(model.get("axis"), str):
        model["axis"] = model["axis"].lower()
    if model.keys() & {"axis", "about"}:
        _table(model, "[model]", keys, required=("axis", "about"))
        Turn.of(model["axis"], 0, model["about"])
    if "length" in model:
        number(model["length"], "[model] length", above=0)
    outlines_of(model.get("outline"))
    photo_of(model.get("photo"), model.get("extent"))
    return model


def _medium(value: Any) -> Table:
    medium = _table(value, "[medium]", _MEDIUM)
    if "shear_layer" in medium:
        layer = _table(medium["shear_layer"], "shear_layer", ("point", "normal", "radius"))
        keys = ("point", "radius" if "radius" in layer else "normal")
        medium["shear_layer"] = _table(layer, "shear_layer", keys, required=keys)
    if "floor" in medium:
        keys = ("point", "normal")
        medium["floor"] = _table(medium["floor"], "floor", (*keys, "reflection"), required=keys)
    overridden(None, medium)
    return medium


def _sound(value: Any, label: str) -> Table:
    where = f"[sounds.{label}]"
    settings = _table(value, where, ("point", "full_scale"), required=("point",))
    number(settings.get("full_scale", 1), f"{where} full_scale", above=0)
    return {**settings, "point": vector(settings["point"], f"{where} point").tolist()}


def _check_motion(files: Table, maps: dict[str, Table]) -> None:
    check_motion(files)
    for label, settings in maps.items():
        if settings["method"] == MOVING.name and not (is_rotating(files) or "trajectory" in files):
            raise InputError(
                f"[maps.{label}]: beamform_moving needs a motion. Give rpm, tacho or trajectory at the top."
            )
        if settings["method"] != MOVING.name and "trajectory" in files:
            raise InputError(f'[maps.{label}]: only method = "beamform_moving" follows a trajectory. Set that.')


def _report(value: Any, table: RunTable | None) -> Table:
    report = _REPORT | _table(value, "[report]", (*_BANDS, *_REPORT, "group_by"))
    number(report["dynamic_range"], "dynamic_range", above=0, most=MOST_DYNAMIC_RANGE)
    colour_map(report["cmap"])
    if report["vmax"] is not None:
        number(report["vmax"], "vmax")
    for key in ("density", "a_weighted"):
        flag(report[key], key)
    if "group_by" in report:
        known = {name.lower(): name for name in ([] if table is None else table.settings + table.own)}
        wanted = report["group_by"] if isinstance(report["group_by"], list) else [report["group_by"]]
        if unknown := [name for name in wanted if str(name).lower() not in known]:
            raise InputError(
                f"group_by names {unknown[0]!r}, but the run table has {', '.join(known) or 'no columns'}."
            )
        report["group_by"] = [known[name.lower()] for name in wanted]
    return report


def _run_table(top: Table, path: Path) -> RunTable | None:
    if "runs" in top:
        sheet = None if top.get("sheet") is None else str(top["sheet"])
        return read_run_table(absolute(path.parent / as_path(top["runs"])), path.parent, sheet)
    if "recordings" not in top:
        raise InputError(f"{path} lacks the key recordings. Add it, or name a run table with runs.")
    if "sheet" in top:
        raise InputError("sheet belongs to a run table. Name one with runs, or leave sheet out.")
    return None


def _check_steering(plan: Plan) -> None:
    """Steering vectors from a file are for one grid and one flow."""
    steered = [label for label, each in plan.maps.items() if "steering" in each]
    if plan.table is None or not steered:
        return
    if turned := [run for run in plan.runs.values() if run.angle]:
        raise InputError(
            f"{plan.table.place(turned[0].row or 0)}: angle turns the grid, but the steering vectors of "
            f"[maps.{steered[0]}] are for its points at 0°. Give each angle a campaign of its own."
        )
    if len({repr((run.flow, run.air)) for run in plan.runs.values()}) > 1:
        plan.table.doubts.append(
            f"The runs differ in flow or air, but [maps.{steered[0]}] maps them all with one file of steering vectors."
        )


def _files(top: Table, folder: Path) -> Table:
    """Return the keys that open a recording."""
    files = _resolved({key: top[key] for key in FILE_KEYS if key in top}, ("mics", "calibration", "trajectory"), folder)
    if isinstance(files.get("mics"), Path):
        read_mics(files["mics"], units=files.get("units"))
    if isinstance(files.get("calibration"), Path):
        read_calibration(files["calibration"])
    return files


def _sectors(value: Any, grid: Grid) -> dict[str, Table]:
    sectors = {label: _sector(each, label, grid) for label, each in _table(value, "[sectors]").items()}
    joint, sources = joint_sectors(sectors)
    if len(joint) == 1:
        raise InputError(f"Only [sectors.{next(iter(joint))}] has jointly = true. Give it to its neighbours too.")
    if joint:
        require_distinct(named_points(joint, grid), named_sources(sources, joint), grid)
    return sectors


def _spectra(value: Any, folder: Path, maps: dict[str, Table]) -> Table:
    spectra = _resolved(_table(value, "[spectra]", defaults_of(WelchOptions)), ("response",), folder)
    if isinstance(spectra.get("window"), str):
        spectra["window"] = spectra["window"].lower()
    if any(weighting_in(settings)._needs_blocks for settings in maps.values()):
        spectra.setdefault("keep_blocks", True)
    return spectra


def read_plan(path: Path) -> Plan:
    """Read a campaign file. Faults that would fail every recording or lose a file are raised here, before any work."""
    folder = absolute(path).parent
    top = _table(read_toml(path), str(path), _TOP_KEYS, required=("grid", "maps"))
    files = _files(top, folder)
    grid = _grid(top["grid"], folder)
    model = _model(top.get("model", {}), folder)
    medium = _medium(top.get("medium", {}))
    maps = {label: _map(value, label, folder) for label, value in _table(top["maps"], "[maps]").items()}
    if not maps:
        raise InputError(f'{path} asks for no map. Add a table such as [maps.weighted] with W = "iv-d".')
    _check_motion(files, maps)
    sectors = _sectors(top.get("sectors", {}), grid_in(grid))
    spectra = _spectra(top.get("spectra", {}), folder, maps)
    table = _run_table(top, absolute(path))
    report = _report(top.get("report", {}), table)
    output = absolute(folder / as_path(top.get("output", "results")))
    rows = [] if table is None else table.rows
    shared = {absolute(path): "the campaign file", **_files_in(files, spectra, grid, model)}
    if table is not None:
        shared[table.path] = "the run table"
    steering = {settings["steering"] for settings in maps.values() if "steering" in settings}
    others = shared.keys() | steering | _files_in(*(row.settings for row in rows)).keys()
    recordings = recordings_of([row.recording for row in rows], top.get("recordings", []), folder, output, others)

    sample = Sample(tuple(recordings.values()))
    files = settled(files, str(path), sample.try_files)
    spectra = settled(spectra, "[spectra]", partial(sample.try_spectra, files))
    maps = {
        label: settled(settings, f"[maps.{label}]", partial(sample.try_map, files, spectra))
        for label, settings in maps.items()
    }
    plan = Plan(
        path=absolute(path),
        title=str(top.get("title", path.stem)),
        output=output,
        runs=runs_of(recordings, table, files, medium, can_turn="axis" in model),
        table=table,
        files=files,
        spectra=spectra,
        grid=grid,
        model=model,
        maps=maps,
        sectors=sectors,
        sounds={label: _sound(value, label) for label, value in _table(top.get("sounds", {}), "[sounds]").items()},
        series=Series(**{key: report[key] for key in _BANDS if key in report}),
        report=report,
    )
    _check_steering(plan)
    own_files = [*(row.settings for row in rows), *(run.files for run in plan.runs.values())]
    inputs = shared | _files_in(*maps.values(), *own_files) | dict.fromkeys(recordings.values(), "a recording")
    sources = sources_of(plan)
    refuse_losses(sources.layout, inputs)
    for doubt in sources.doubts + plan.doubts:
        warn(doubt)
    return plan
