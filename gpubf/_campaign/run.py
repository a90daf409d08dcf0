"""Run a plan: spectra once for each recording, then its maps, then the report."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from gpubf._campaign.cluster import connect
from gpubf._campaign.entries import entries_of
from gpubf._campaign.exponents import fits_of
from gpubf._campaign.outputs import LEFTOVER
from gpubf._campaign.page import write_page
from gpubf._campaign.plan import Plan
from gpubf._campaign.sources import Sources, sources_of
from gpubf._campaign.spreadsheets import write_tables
from gpubf._campaign.tasks import Outcome, make_folder, make_map, make_sound, make_spectra
from gpubf._errors import BackendError
from gpubf._extras import extra


@dataclass(frozen=True)
class Tally:
    """How many spectra and maps were computed, how many maps were up to date, and how many maps and sounds failed."""

    spectra: int
    maps: int
    kept: int
    failed: int
    doubts: list[str]


def _result(future: Any) -> Outcome:
    try:
        return future.result()
    except Exception as error:  # the tasks catch their own errors, so this one is Dask's
        return Outcome(Path(), error=f"Its worker was lost, or could not run it ({type(error).__name__}: {error}).")


def submit_all(
    plan: Plan, sources: Sources, machine: dict[str, Any], submit: Callable[..., Any]
) -> tuple[dict[Path, Any], dict[tuple[str, str], Any]]:
    """Hand all tasks to `submit(task, *arguments)`. Return what it gives for the spectra, and for the maps."""
    spectra = {folder: submit(make_spectra, plan, each, folder, machine) for folder, each in sources.by_folder.items()}
    maps = {}
    for run in plan.runs.values():
        for label, settings in plan.maps.items():
            inputs = {key: spectra[folder] for key, folder in sources.inputs(run, settings).items()}
            target = sources.layout.recordings[run.path] / sources.layout.maps[label]
            maps[run.label, label] = submit(make_map, plan, run, label, target, machine, inputs)
    return spectra, maps


def submit_sounds(
    plan: Plan, sources: Sources, machine: dict[str, Any], submit: Callable[..., Any], spectra: dict[Path, Any]
) -> dict[tuple[str, str], Any]:
    """Do the same for the sounds, given what `submit` gave for the spectra."""
    sounds = {}
    for run in plan.runs.values():
        folder = sources.layout.recordings[run.path]
        for label, name in sources.layout.sounds.items():
            sounds[run.label, name] = submit(make_sound, plan, run, label, folder / name, machine, spectra[folder])
    return sounds


def write_report(
    plan: Plan, sources: Sources, spectra: dict[Path, Outcome], maps: dict[tuple[str, str], Outcome]
) -> list[str]:
    """Write the tables and the page. Return the warnings that the user has not heard yet."""
    entries = entries_of(plan, maps)
    fits, doubts = fits_of(plan, entries)
    write_tables(plan, entries, fits)
    digests = {sources.by_folder[folder].path: outcome.digest for folder, outcome in spectra.items()}
    write_page(plan, entries, fits, digests, sources.doubts + plan.doubts + doubts)
    if doubted := sum(bool(entry.warnings) for entry in entries):
        doubts.append(f"{doubted} map(s) have warnings. Read them in the report.")
    return doubts


def run_plan(
    plan: Plan,
    workers: int | None,
    scheduler: str | None,
    machine: dict[str, Any],
    tell: Callable[[str, Outcome], None],
) -> Tally:
    """Do what is missing or out of date. `tell(what, outcome)` hears of each map as it ends."""
    extra("bokeh", "A campaign's report")  # now, not after the work
    make_folder(plan.output)
    for leftover in (*plan.output.glob(LEFTOVER), *plan.output.glob(f"*/{LEFTOVER}")):
        with suppress(OSError):
            leftover.unlink()
    sources = sources_of(plan)

    with connect(scheduler, workers, len(plan.runs) * len(plan.maps)) as (client, local):
        from distributed import as_completed

        machine = {**local, **machine, "progress": False}
        submit = partial(client.submit, pure=False)
        computing, mapping = submit_all(plan, sources, machine, submit)
        listening = submit_sounds(plan, sources, machine, submit, computing)
        keys = {future: key for key, future in mapping.items()}
        outcomes = {}
        for future in as_completed(keys, loop=client.loop):
            key = keys[future]
            outcomes[key] = _result(future)
            tell(" / ".join(key), outcomes[key])
        sounds = {" / ".join(key): _result(future) for key, future in listening.items()}
        if client.status != "running":
            raise BackendError("The scheduler was lost. Run the campaign again: finished results are kept.")
        spectra = {folder: _result(future) for folder, future in computing.items()}
    doubts = write_report(plan, sources, spectra, {key: outcomes[key] for key in mapping})
    for what, outcome in sounds.items():  # the report has no place for them, so their warnings are told here
        tell(what, replace(outcome, warnings=[]))
        doubts += [f"{what}: {doubt}" for doubt in outcome.warnings]
    failed = sum(outcome.error is not None for outcome in (*outcomes.values(), *sounds.values()))
    computed = sum(outcome.computed for outcome in spectra.values())
    done = [outcome for outcome in outcomes.values() if outcome.error is None]
    made = sum(outcome.computed for outcome in done)
    return Tally(spectra=computed, maps=made, kept=len(done) - made, failed=failed, doubts=doubts)
