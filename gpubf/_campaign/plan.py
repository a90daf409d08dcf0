"""A campaign file, checked, with its paths resolved and its names made safe."""

import difflib
import glob
import hashlib
import os
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, cast

from gpubf._api.averaging import WelchOptions
from gpubf._api.joint_integration import named_points, named_sources, require_distinct
from gpubf._api.methods import method_named
from gpubf._api.options import ImagingOptions
from gpubf._api.recording import read_mics
from gpubf._api.signatures import defaults_of
from gpubf._api.workflow import FILE_KEYS, grid_of, overridden
from gpubf._campaign.outputs import SPECTRA, Layout, is_result, refuse_losses
from gpubf._campaign.readings import Table, settled
from gpubf._campaign.toml_text import read_toml
from gpubf._campaign.trials import Sample
from gpubf._checks import flag, number
from gpubf._errors import InputError
from gpubf._geometry.grid import Grid
from gpubf._geometry.sector import Sector
from gpubf._io.channel_files import read_calibration
from gpubf._io.files import as_path
from gpubf._spectra.bands import Series
from gpubf.weights._names import weighting_from, weighting_of
from gpubf.weights._weighting import BuiltIn

COMPANIONS = ("background", "weights_from")
_MAP_FILES = (*COMPANIONS, "steering")
_SET_ELSEWHERE = {"mics", "frequencies", "medium", "progress"}  # shared options that are no keys of a map
_MEDIUM = ("c", "mach", "shear_layer", "temperature", "humidity", "pressure")
_SHAPES = {"box": ("x", "y", "z"), "circle": ("centre", "radius"), "polygon": ("vertices",)}
_RESERVED = re.compile(r"index\.html|levels\.csv|(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)


def safe_names(labels: Iterable[str]) -> dict[str, str]:
    """Return a distinct file name for each label. None leads out of its folder or starts with "." or "_"."""
    plain = {label: re.sub(r"[^\w.+-]", "_", label).strip("._-")[:60] for label in labels}
    counts = Counter(name.lower() for name in plain.values())
    return {
        label: name
        if name == label and name and counts[name.lower()] == 1 and not _RESERVED.fullmatch(name)
        else f"{name.replace('.', '_') or 'unnamed'}-{hashlib.sha256(label.encode(errors='replace')).hexdigest()[:8]}"
        for label, name in plain.items()
    }


def _table(value: Any, where: str, keys: Iterable[str] | None = None, required: Iterable[str] = ()) -> Table:
    """Return a table with its keys in the library's spelling."""
    if not isinstance(value, dict):
        raise InputError(f"{where} must be a table of key = value lines, but is {value!r:.60}.")
    if keys is None:
        return value
    known, result = {key.lower(): key for key in keys}, {}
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


def weighting_in(settings: Table) -> BuiltIn:
    """Return a map's W: a name, or a table such as { kind = "IVF", folds = 5 }."""
    W = settings.get("W", "conventional")
    if not isinstance(W, dict):
        return cast(BuiltIn, weighting_of(W))  # no class of a user's can stand in a file
    try:
        weighting = weighting_from({key if key in ("L", "W") else key.lower(): item for key, item in W.items()})
    except TypeError as error:
        raise InputError(f"W = {W} has the wrong arguments ({error}). See gpubf.weights.") from error
    if weighting is None:
        raise InputError("A dense W needs its matrix. Use the library for that.")
    return weighting


def grid_in(settings: Table) -> Grid:
    """Return the grid of a [grid] table."""
    grid = grid_of(*(settings[key] for key in ("x", "y", "z", "step")))
    return grid.rotated(**settings["rotated"]) if "rotated" in settings else grid


def sector_in(settings: Table) -> Sector:
    """Return the box, circle or polygon that a table's keys describe."""
    kinds = [kind for kind, keys in _SHAPES.items() if settings.keys() & set(keys)]
    if len(kinds) != 1 or (kinds == ["circle"] and not settings.keys() >= set(_SHAPES["circle"])):
        raise InputError("A sector needs x, y or z; or centre and radius; or vertices. Give just one of these.")
    return getattr(Sector, kinds[0])(**{key: settings[key] for key in _SHAPES[kinds[0]] if key in settings})


@dataclass(frozen=True, eq=False)
class Plan:
    """Plain values, so that they can be fingerprinted and sent to workers. Labels are the user's own text."""

    title: str
    output: Path
    recordings: dict[str, Path]
    files: Table
    spectra: Table
    grid: Table
    medium: Table
    maps: dict[str, Table]
    sectors: dict[str, Table]
    series: Series
    dynamic_range: float


def layout_of(plan: Plan) -> Layout:
    """Return where a plan's results lie. Stored campaigns depend on these names."""
    names = safe_names(plan.recordings)
    recordings = {path: plan.output / names[label] for label, path in plan.recordings.items()}
    named = {settings[key] for settings in plan.maps.values() for key in COMPANIONS if key in settings}
    extras = sorted(named - recordings.keys())
    stems = Counter(path.stem for path in extras)
    labels = {path: path.stem if stems[path.stem] == 1 else str(path) for path in extras}
    extra_names = safe_names(labels.values())
    return Layout(
        output=plan.output,
        recordings=recordings,
        companions={path: plan.output / f"_{extra_names[label]}" for path, label in labels.items()},
        maps={label: f"{name}.h5" for label, name in safe_names(plan.maps).items()},
    )


def _absolute(path: Path) -> Path:
    """Links are not followed, since a recording's name is that of the link."""
    return Path(os.path.abspath(path))


def _resolved(table: Table, keys: Iterable[str], folder: Path) -> Table:
    return {
        **table,
        **{key: _absolute(folder / as_path(table[key])) for key in keys if isinstance(table.get(key), str)},
    }


def _files_in(*tables: Table) -> dict[Path, str]:
    """Return the files that some tables name, each with its key."""
    return {value: key for table in tables for key, value in table.items() if isinstance(value, Path)}


def _matches(pattern: Path, folder: Path, output: Path, others: set[Path]) -> list[Path]:
    """Return a pattern's files, less `others` and results. A plain name stays even if it is missing, to fail alone."""
    if (folder / pattern).exists() or not glob.has_magic(str(pattern)):
        return [_absolute(folder / pattern)]

    def is_recording(path: Path) -> bool:
        if path.is_dir() or path in others or path.suffix == ".tdms_index":
            return False
        if pattern.name == SPECTRA and path.parent.parent.resolve() != output.resolve():
            return True  # another campaign's spectra, asked for by name
        return not is_result(path)

    found = (_absolute(folder / name) for name in sorted(glob.glob(str(pattern), root_dir=folder, recursive=True)))
    if not (files := list(filter(is_recording, found))):
        raise InputError(f"No recording matches {str(pattern)!r} in {folder}. Check the pattern.")
    return files


def _recordings(patterns: Any, folder: Path, output: Path, others: set[Path]) -> dict[str, Path]:
    """Return the recordings by label: the name without its ending, or the path where names repeat."""
    patterns = patterns if isinstance(patterns, list) else [patterns]
    paths = dict.fromkeys(path for pattern in patterns for path in _matches(as_path(pattern), folder, output, others))
    if not paths:
        raise InputError('recordings is empty. List files or patterns, such as ["runs/*.h5"].')
    stems = Counter(path.stem for path in paths)
    root = Path(os.path.commonpath([path.parent for path in paths]))
    recordings: dict[str, Path] = {}
    for path in paths:
        label = path.stem if stems[path.stem] == 1 else path.relative_to(root).as_posix()
        if label in recordings:
            raise InputError(f"{recordings[label]} and {path} would both be reported as {label!r}. Rename one.")
        recordings[label] = path
    return recordings


def _sector(value: Any, label: str, grid: Grid) -> Table:
    where = f"[sectors.{label}]"

    def points_held(settings: Table) -> bytes:
        if not (inside := sector_in(settings).contains(grid)).any():
            raise InputError(f"{where} holds no point of {grid}. Enlarge or move the sector.")
        return inside.tobytes()

    keys = ("source", "dynamic_range", "jointly", *(key for shape in _SHAPES.values() for key in shape))
    settings = settled(_table(value, where, keys), where, points_held)
    points_held(settings)
    if flag(settings.get("jointly", False), f"{where} jointly") and "dynamic_range" in settings:
        raise InputError(f"{where} has dynamic_range, which does not apply with jointly. Leave one of them out.")
    return settings


def joint_sectors(sectors: dict[str, Table]) -> tuple[dict[str, Sector], dict[str, Any]]:
    """Return the sectors that are integrated together, and the sources of those that have one."""
    joint = {label: settings for label, settings in sectors.items() if settings.get("jointly")}
    sources = {label: settings["source"] for label, settings in joint.items() if "source" in settings}
    return {label: sector_in(settings) for label, settings in joint.items()}, sources


def _check_joint_sectors(sectors: dict[str, Table], grid: Grid) -> None:
    joint, sources = joint_sectors(sectors)
    if len(joint) == 1:
        raise InputError(f"Only [sectors.{next(iter(joint))}] has jointly = true. Give it to its neighbours too.")
    if joint:
        require_distinct(named_points(joint, grid), named_sources(sources, joint), grid)


def _map(value: Any, label: str, folder: Path) -> Table:
    where = f"[maps.{label}]"
    names = [item for key, item in _table(value, where).items() if key.lower() == "method"]
    method = method_named(names[0] if names else "beamform")
    shared = sorted(defaults_of(ImagingOptions).keys() - _SET_ELSEWHERE)
    keys = ("method", *filter(method.takes, ("W", *(option.name for option in method.options), *shared)))
    unused = {key.lower() for key in ("W", *shared) if not method.takes(key)}
    if idle := [key for key in value if key.lower().replace("-", "_") in unused]:
        raise InputError(f"{where}: {idle[0]} does not apply to {method.name}. Leave it out.")
    settings = _resolved(_table(value, where, keys), _MAP_FILES, folder)
    for key in _MAP_FILES:
        if key in settings and not isinstance(settings[key], Path):
            raise InputError(
                f"{where}: {key} must be {'a recording' if key in COMPANIONS else 'a file'}'s path in quotes."
            )
    weighting_in(settings)
    words = {
        key: settings[key].lower()
        for key in ("W", "alpha", "backend", "precision")
        if isinstance(settings.get(key), str)
    }
    return {**settings, **words, "method": method.name}


def read_plan(path: Path) -> Plan:
    """Read a campaign file. Faults that would fail every recording or lose a file are raised here, before any work."""
    folder, tables = _absolute(path).parent, ("spectra", "grid", "medium", "maps", "sectors", "report")
    top = _table(
        read_toml(path),
        str(path),
        ("title", "recordings", "output", *FILE_KEYS, *tables),
        ("recordings", "grid", "maps"),
    )
    files = _resolved({key: top[key] for key in FILE_KEYS if key in top}, ("mics", "calibration"), folder)
    if isinstance(files.get("mics"), Path):
        read_mics(files["mics"], units=files.get("units"))
    if isinstance(files.get("calibration"), Path):
        read_calibration(files["calibration"])
    grid = _table(top["grid"], "[grid]", ("x", "y", "z", "step", "rotated"), ("x", "y", "z", "step"))
    if "rotated" in grid:
        grid["rotated"] = _table(grid["rotated"], "[grid] rotated", ("axis", "degrees", "about"), ("axis", "degrees"))
    grid = settled(grid, "[grid]", grid_in)
    medium = _table(top.get("medium", {}), "[medium]", _MEDIUM)
    if "shear_layer" in medium:
        medium["shear_layer"] = _table(medium["shear_layer"], "shear_layer", ("point", "normal"), ("point", "normal"))
    overridden(None, medium)
    maps = {label: _map(value, label, folder) for label, value in _table(top["maps"], "[maps]").items()}
    if not maps:
        raise InputError(f'{path} asks for no map. Add a table such as [maps.weighted] with W = "iv-d".')
    points = grid_in(grid)
    sectors = {
        label: _sector(value, label, points) for label, value in _table(top.get("sectors", {}), "[sectors]").items()
    }
    _check_joint_sectors(sectors, points)
    spectra = _resolved(_table(top.get("spectra", {}), "[spectra]", defaults_of(WelchOptions)), ("response",), folder)
    if isinstance(spectra.get("window"), str):
        spectra["window"] = spectra["window"].lower()
    if any(weighting_in(settings)._needs_blocks for settings in maps.values()):
        spectra.setdefault("keep_blocks", True)
    report = _table(top.get("report", {}), "[report]", ("fraction", "base", "proportional", "dynamic_range"))
    output = _absolute(folder / as_path(top.get("output", "results")))
    shared = {_absolute(path): "the campaign file", **_files_in(files, spectra)}
    steering = {settings["steering"] for settings in maps.values() if "steering" in settings}
    recordings = _recordings(top["recordings"], folder, output, shared.keys() | steering)

    sample = Sample(tuple(recordings.values()))
    files = settled(files, str(path), sample.try_files)
    spectra = settled(spectra, "[spectra]", partial(sample.try_spectra, files))
    maps = {
        label: settled(settings, f"[maps.{label}]", partial(sample.try_map, files, spectra))
        for label, settings in maps.items()
    }
    plan = Plan(
        title=str(top.get("title", path.stem)),
        output=output,
        recordings=recordings,
        files=files,
        spectra=spectra,
        grid=grid,
        medium=medium,
        maps=maps,
        sectors=sectors,
        series=Series(report.get("fraction", 3), report.get("base", 10), report.get("proportional", False)),
        dynamic_range=number(report.get("dynamic_range", 15), "dynamic_range", above=0, most=50),
    )
    inputs = shared | _files_in(*maps.values()) | dict.fromkeys(recordings.values(), "a recording")
    refuse_losses(layout_of(plan), inputs)
    return plan
