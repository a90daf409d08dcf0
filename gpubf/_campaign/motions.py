"""A campaign's work on recordings that are followed, not averaged: moving maps, and sounds."""

from pathlib import Path
from typing import Any

from gpubf._api.listening import listen
from gpubf._api.motion_settings import motion_in
from gpubf._api.moving import beamform_moving
from gpubf._api.recording import Recording
from gpubf._api.source_map import SourceMap
from gpubf._api.workflow import SPECTRA_KEYS, as_recording, open_measurement
from gpubf._campaign.plan import Plan, grid_in, source_in
from gpubf._campaign.readings import Table
from gpubf._campaign.runs import Run
from gpubf._errors import held_warnings, warn


def _recording(run: Run, function: str) -> Recording:
    with held_warnings():  # the spectra's task has told them
        return as_recording(open_measurement(run.path, run.files), run.path, function)


def moving_map(plan: Plan, run: Run, options: Table) -> SourceMap:
    """Return a run's map by `beamform_moving`, with the options of its table."""
    recording = _recording(run, "beamform_moving")
    blocks = {key: plan.spectra[key] for key in SPECTRA_KEYS if key in plan.spectra}
    if run.given.get("background"):
        warn("beamform_moving subtracts no background, so this run's is still in its levels.")
    grid = grid_in(plan.grid, plan.turn(run))
    medium = run.medium(recording.medium)
    motion = motion_in(run.path, run.files, recording.channels)
    return beamform_moving(recording, grid, motion, medium=medium, **blocks, **options)


def write_sound(plan: Plan, run: Run, settings: Table, path: Path, machine: dict[str, Any]) -> None:
    """Write what a point of a run sends. The point turns with the model."""
    recording = _recording(run, "listen")
    point = source_in({"source": settings["point"]}, plan.turn(run))
    options = {**machine, "medium": run.medium(recording.medium), "response": plan.spectra.get("response")}
    sound = listen(recording, point, motion_in(run.path, run.files, recording.channels), **options)
    sound.save(path, full_scale=settings.get("full_scale", 1))
