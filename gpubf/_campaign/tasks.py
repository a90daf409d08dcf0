"""The work on one recording. A result carries the fingerprint of all it came from, and is redone when that changes."""

import hashlib
import json
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from gpubf._api.methods import METHODS
from gpubf._api.motion_settings import RunFile, turned
from gpubf._api.moving import MOVING
from gpubf._api.source_map import SourceMap
from gpubf._api.spectra import CrossSpectra
from gpubf._api.stored import load, read_csm
from gpubf._api.workflow import Measurement, open_measurement, spectra_of
from gpubf._campaign.motions import moving_map, write_sound
from gpubf._campaign.outputs import INPUT_NOTE, SPECTRA, read_note, sound_note, stored_warnings, summary_note
from gpubf._campaign.plan import COMPANIONS, Plan, grid_in, weighting_in
from gpubf._campaign.readings import Table
from gpubf._campaign.runs import Run
from gpubf._campaign.sources import Source, excluded, without_exclude
from gpubf._campaign.summaries import summary_of
from gpubf._errors import GpubfError, OutputError, with_doubts
from gpubf._io import store
from gpubf._io.files import reading
from gpubf._io.steering_files import read_steering
from gpubf._io.triangles import deflated
from gpubf._io.writing import write_whole
from gpubf._version import __version__


@dataclass(eq=False)
class Outcome:
    """What a task did: it made `path`, found it up to date, or failed with `error`.

    Spectra also tell the `digest` of their file, and as `content` a stamp that holds whichever channels are excluded.
    """

    path: Path
    stamp: str = ""
    digest: str = ""
    content: str = ""
    computed: bool = False
    error: str | None = None
    warnings: list[str] = field(default_factory=list)
    summary: dict[str, Any] = field(default_factory=dict)


def file_digest(path: Path) -> str:
    """Return a file's SHA-256."""
    with reading(path, "a file"), path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _fingerprint(*parts: Any) -> str:
    """Hash settings, with each file in them replaced by its content."""
    text = json.dumps(
        [__version__, *parts],
        sort_keys=True,
        default=lambda item: file_digest(item) if isinstance(item, Path) else repr(item),
    )
    return hashlib.sha256(text.encode()).hexdigest()


def _attempt(outcome: Outcome, work: Callable[[], None]) -> Outcome:
    """Run a task so that its failure is its own."""
    try:
        work()
    except GpubfError as error:
        outcome.error = str(error)
    except Exception as error:  # even a fault in gpubf must not stop the other recordings
        outcome.error = f"{type(error).__name__}: {error}"
    return outcome


def _later_settings(plan: Plan, run: Run) -> dict[str, Any]:
    """Return the settings that settle what a file leaves open."""
    steered = all("steering" in settings for settings in plan.maps.values())
    flow = {"mach": medium.mach} if run.flow and (medium := run.medium(None)) else {}
    return {**run.air, **flow, "response": "response" in plan.spectra or None, "steering": steered or None}


def _turning(plan: Plan, source: Source) -> list[Any]:
    """Return what else decides spectra that are turned. A background's follow the tacho of its run."""
    if not plan.turns_the_ring:
        return []
    if source.path == source.run.path or "tacho" not in source.files:
        return ["turned"]
    with reading(source.run.path, "a recording"):
        status = source.run.path.stat()
    return ["turned", status.st_size, status.st_mtime_ns, source.run.files.get("start"), source.run.files.get("stop")]


def _spectra(
    plan: Plan, source: Source, measurement: Measurement, later: Table, machine: dict[str, Any]
) -> CrossSpectra:
    if plan.turns_the_ring:
        run = None if source.path == source.run.path else RunFile(source.run.path, source.run.files)
        measurement = turned(measurement, source.path, {**source.files, **later}, run=run)
    return spectra_of(measurement, plan.spectra, machine, source.partners)


def _with_digest(note: dict[str, Any], recording: Path) -> dict[str, Any]:
    """Return a note with its recording's SHA-256. Gigabytes are read for that only if the file has been touched."""
    with reading(recording, "a recording"):
        status = recording.stat()
    seen = [str(recording), status.st_size, status.st_mtime_ns, status.st_ctime_ns]
    digest = note.get("digest") if note.get("seen") == seen else file_digest(recording)
    return {**note, "seen": seen, "digest": digest}


def make_spectra(plan: Plan, source: Source, folder: Path, machine: dict[str, Any]) -> Outcome:
    """Bring `folder/_spectra.h5` up to date."""
    outcome = Outcome(folder / SPECTRA)
    note_path = folder / INPUT_NOTE

    def work() -> None:
        old = read_note(note_path)
        note = _with_digest(old, source.path)
        outcome.digest = note["digest"]
        turning = _turning(plan, source)
        outcome.content = _fingerprint(outcome.digest, without_exclude(source.files), plan.spectra, *turning)
        outcome.stamp = _fingerprint(outcome.content, source.files.get("exclude"))
        later = _later_settings(plan, source.run)
        stale = store.stored_text(outcome.path, "stamp") != outcome.stamp
        opened = _fingerprint(outcome.stamp, later)
        if stale or note.get("opened") != opened:  # a new medium changes no spectra, but may settle a doubt
            measurement, note["doubts"] = with_doubts(
                lambda: open_measurement(source.path, source.files, later, source.partners)
            )
            note["opened"] = opened
        if stale:
            csm, note["warnings"] = with_doubts(lambda: _spectra(plan, source, measurement, later, machine))
            make_folder(folder)
            store.save(outcome.path, "spectra", {**deflated(csm._record()), "stamp": outcome.stamp})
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


def make_map(
    plan: Plan, run: Run, label: str, path: Path, machine: dict[str, Any], spectra: dict[str, Outcome]
) -> Outcome:
    """Bring one map and its summary up to date. `spectra` holds "csm", and any of `COMPANIONS`."""
    outcome = Outcome(path)
    note_path = summary_note(path)
    settings = {key: value for key, value in plan.maps[label].items() if key not in COMPANIONS}
    turn = plan.turn(run)

    def image() -> SourceMap:
        if settings["method"] == MOVING.name:
            return moving_map(plan, run, machine | {key: value for key, value in settings.items() if key != "method"})
        inputs = {key: read_csm(each.path) for key, each in spectra.items()}
        if plan.table is not None:
            inputs |= {key: inputs[key]._without(excluded(run.files)) for key in inputs.keys() & set(COMPANIONS)}
        options = {**machine, **inputs, **settings, "grid": grid_in(plan.grid, turn)}
        if "W" in settings:
            options["W"] = weighting_in(settings)
        if "steering" in settings:
            options["steering"] = read_steering(settings["steering"], inputs["csm"].frequencies)
        else:
            options["medium"] = run.medium(inputs["csm"].medium)
        return METHODS[options.pop("method")](**options)

    def work() -> None:
        for key, each in spectra.items():
            if each.error is not None:
                raise GpubfError(each.error if key == "csm" else f"Its {key} failed: {each.error}")
        stamps = {key: each.stamp if key == "csm" else each.content for key, each in spectra.items()}
        outcome.stamp = _fingerprint(stamps, plan.grid, turn, run.air, run.flow, settings)
        made = None
        if store.stored_text(path, "stamp") != outcome.stamp:
            made, doubts = with_doubts(image)
            store.save(path, "map", {**made._record(), "stamp": outcome.stamp, "warnings": json.dumps(doubts)})
            outcome.computed = True
        stamp = _fingerprint(outcome.stamp, plan.sectors, plan.series)
        note = read_note(note_path)
        if note.get("stamp") != stamp:
            stored = made or load(path)
            assert isinstance(stored, SourceMap)
            summary, doubts = with_doubts(lambda: summary_of(plan, run, stored, machine))
            note = {**summary, "stamp": stamp, "warnings": stored_warnings(path) + doubts}
            write_whole(note_path, json.dumps(note).encode())
        of_files = [doubt for each in spectra.values() for doubt in each.warnings]
        outcome.summary = note
        outcome.warnings = list(dict.fromkeys(of_files)) + note["warnings"]

    return _attempt(outcome, work)


def make_sound(plan: Plan, run: Run, label: str, path: Path, machine: dict[str, Any], spectra: Outcome) -> Outcome:
    """Bring one sound up to date. The run's `spectra` tell whether its recording has changed."""
    outcome = Outcome(path)
    note_path = sound_note(path)
    settings = plan.sounds[label]

    def work() -> None:
        if spectra.error is not None:
            raise GpubfError(spectra.error)
        outcome.stamp = _fingerprint(spectra.stamp, plan.turn(run), run.air, run.flow, settings)
        note = read_note(note_path)
        if note.get("stamp") != outcome.stamp or not path.is_file():
            _, doubts = with_doubts(lambda: write_sound(plan, run, settings, path, machine))
            note = {"stamp": outcome.stamp, "warnings": doubts}
            outcome.computed = True
            write_whole(note_path, json.dumps(note).encode())
        outcome.warnings = note["warnings"]

    return _attempt(outcome, work)
