"""The work on one recording. A result carries the fingerprint of all it came from, and is redone when that changes."""

import hashlib
import json
import warnings
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, cast

from gpubf._api.machine import MachineOptions
from gpubf._api.meaning import Gives
from gpubf._api.methods import METHODS
from gpubf._api.source_map import SourceMap
from gpubf._api.stored import load, read_csm
from gpubf._api.workflow import open_measurement, overridden, spectra_of
from gpubf._campaign.outputs import INPUT_NOTE, SPECTRA, summary_note
from gpubf._campaign.plan import COMPANIONS, Plan, grid_in, joint_sectors, sector_in, weighting_in
from gpubf._campaign.report import thumbnails
from gpubf._errors import GpubfError, GpubfWarning, OutputError, warn
from gpubf._io import store
from gpubf._io.files import reading
from gpubf._io.steering_files import read_steering
from gpubf._io.writing import write_whole
from gpubf._version import __version__


@dataclass(eq=False)
class Outcome:
    """What a task did: it made `path`, found it up to date, or failed with `error`."""

    path: Path
    stamp: str = ""
    computed: bool = False
    error: str | None = None
    warnings: list[str] = field(default_factory=list)
    summary: dict[str, Any] = field(default_factory=dict)


def _file_digest(path: Path) -> str:
    with reading(path, "a file"), path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _fingerprint(*parts: Any) -> str:
    """Hash settings, with each file in them replaced by its content."""
    text = json.dumps(
        [__version__, *parts],
        sort_keys=True,
        default=lambda item: _file_digest(item) if isinstance(item, Path) else repr(item),
    )
    return hashlib.sha256(text.encode()).hexdigest()


def _read_note(path: Path) -> dict[str, Any]:
    try:
        note = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return {}
    return note if isinstance(note, dict) else {}


def _attempt(outcome: Outcome, work: Callable[[], None]) -> Outcome:
    """Run a task so that its failure is its own."""
    try:
        work()
    except GpubfError as error:
        outcome.error = str(error)
    except Exception as error:  # even a fault in gpubf must not stop the other recordings
        outcome.error = f"{type(error).__name__}: {error}"
    return outcome


def _doubts(work: Callable[[], Any]) -> tuple[Any, list[str]]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", GpubfWarning)
        result = work()
    return result, list(dict.fromkeys(str(each.message) for each in caught if each.category is GpubfWarning))


def _later_settings(plan: Plan) -> dict[str, Any]:
    """Return the settings that settle what a file leaves open."""
    steered = all("steering" in settings for settings in plan.maps.values())
    return {**plan.medium, "response": "response" in plan.spectra or None, "steering": steered or None}


def _partners(plan: Plan, path: Path) -> list[Path]:
    """Return the files that one is mapped with: the backgrounds, and for a background the runs too."""
    companions = [settings[key] for settings in plan.maps.values() for key in COMPANIONS if key in settings]
    runs = list(plan.recordings.values()) if path in companions else []
    return [other for other in dict.fromkeys(runs + companions) if other != path]


def make_spectra(plan: Plan, recording: Path, folder: Path, machine: dict[str, Any]) -> Outcome:
    """Bring `folder/_spectra.h5` up to date."""
    outcome, note_path = Outcome(folder / SPECTRA), folder / INPUT_NOTE

    def work() -> None:
        with reading(recording, "a recording"):
            status = recording.stat()
        # Reading gigabytes to hash them is skipped while the file has not been touched.
        seen, old = [str(recording), status.st_size, status.st_mtime_ns, status.st_ctime_ns], _read_note(note_path)
        note = {
            **old,
            "seen": seen,
            "digest": old.get("digest") if old.get("seen") == seen else _file_digest(recording),
        }
        outcome.stamp = _fingerprint(note["digest"], plan.files, plan.spectra)
        later, partners = _later_settings(plan), _partners(plan, recording)
        stale, opened = store.stored_text(outcome.path, "stamp") != outcome.stamp, _fingerprint(outcome.stamp, later)
        if stale or note.get("opened") != opened:  # a new medium changes no spectra, but may settle a doubt
            measurement, note["doubts"] = _doubts(lambda: open_measurement(recording, plan.files, later, partners))
            note["opened"] = opened
        if stale:
            csm, note["warnings"] = _doubts(lambda: spectra_of(measurement, plan.spectra, machine, partners))
            make_folder(folder)
            store.save(outcome.path, "spectra", {**csm._record(), "stamp": outcome.stamp})
            outcome.computed = True
        if note != old:
            write_whole(note_path, json.dumps(note).encode())
        outcome.warnings = note["doubts"] + note.get("warnings", [])

    return _attempt(outcome, work)


def make_folder(folder: Path) -> None:
    """Create a folder and those above it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise OutputError(f"{folder} cannot be made: {error.strerror}. Choose another output, or make room.") from error


def _sector_levels(plan: Plan, bands: SourceMap, machine: dict[str, Any]) -> dict[str, list[list[Any]]]:
    """Return each sector's table. A sector serves all maps, and its reference only those that need one."""
    if not bands._has_levels:
        if plan.sectors:
            warn(f"{bands.settings['method']} gives a picture, so the sectors have no levels by it.")
        return {label: [] for label in plan.sectors}
    (joint, sources), spectra = joint_sectors(plan.sectors), {}
    if joint and bands._gives is Gives.LINEAR_MAP:
        spectra = bands.integrate_jointly(joint, sources=sources, **machine)
    elif joint and bands._gives is Gives.FUNCTIONAL_MAP:
        warn("A functional map cannot be integrated jointly, so its sectors' levels hold each other's lobes.")
    keys = ("source", "dynamic_range") if bands._gives.is_blurred else ("dynamic_range",)
    for label, settings in plan.sectors.items():
        if label not in spectra:
            options = {key: settings[key] for key in keys if key in settings}
            spectra[label] = bands.integrate(sector_in(settings), **options, **machine)
    return {label: spectra[label]._table() for label in plan.sectors}


def _summary(plan: Plan, source_map: SourceMap, machine: dict[str, Any]) -> dict[str, Any]:
    bands = source_map.bands(**asdict(plan.series))
    made = {key: source_map.settings[key] for key in ("method", "weighting", "device")}
    return {
        **made,
        "picture": not bands._has_levels,
        "levels": _sector_levels(plan, bands, machine),
        **thumbnails(bands, cast(MachineOptions, machine)),
    }


def make_map(plan: Plan, label: str, path: Path, machine: dict[str, Any], spectra: dict[str, Outcome]) -> Outcome:
    """Bring one map and its summary up to date. `spectra` holds "csm", and any of `COMPANIONS`."""
    outcome, note_path = Outcome(path), summary_note(path)
    settings = {key: value for key, value in plan.maps[label].items() if key not in COMPANIONS}

    def image() -> SourceMap:
        inputs = {key: read_csm(each.path) for key, each in spectra.items()}
        options = {**machine, **inputs, **settings, "grid": grid_in(plan.grid)}
        if "W" in settings:
            options["W"] = weighting_in(settings)
        if "steering" in settings:
            options["steering"] = read_steering(settings["steering"], inputs["csm"].frequencies)
        else:
            options["medium"] = overridden(inputs["csm"].medium, plan.medium)
        return METHODS[options.pop("method")](**options)

    def work() -> None:
        for key, each in spectra.items():
            if each.error is not None:
                raise GpubfError(each.error if key == "csm" else f"Its {key} failed: {each.error}")
        outcome.stamp = _fingerprint(
            {key: each.stamp for key, each in spectra.items()}, plan.grid, plan.medium, settings
        )
        if store.stored_text(path, "stamp") != outcome.stamp:
            made, doubts = _doubts(image)
            store.save(path, "map", {**made._record(), "stamp": outcome.stamp, "warnings": json.dumps(doubts)})
            outcome.computed = True
        stamp = _fingerprint(outcome.stamp, plan.sectors, plan.series)
        if (note := _read_note(note_path)).get("stamp") != stamp:
            stored = load(path)
            assert isinstance(stored, SourceMap)
            summary, doubts = _doubts(lambda: _summary(plan, stored, machine))
            note = {
                **summary,
                "stamp": stamp,
                "warnings": json.loads(store.stored_text(path, "warnings") or "[]") + doubts,
            }
            write_whole(note_path, json.dumps(note).encode())
        of_files = [doubt for each in spectra.values() for doubt in each.warnings]
        outcome.summary, outcome.warnings = note, list(dict.fromkeys(of_files)) + note["warnings"]

    return _attempt(outcome, work)
