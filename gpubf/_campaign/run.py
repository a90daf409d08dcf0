"""Run a plan: spectra once for each recording, then its maps, then the report."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gpubf._campaign.cluster import connect
from gpubf._campaign.outputs import LEFTOVER
from gpubf._campaign.plan import COMPANIONS, Plan, layout_of
from gpubf._campaign.report import Entry, write_report
from gpubf._campaign.tasks import Outcome, make_folder, make_map, make_spectra
from gpubf._errors import BackendError


@dataclass(frozen=True)
class Tally:
    """How many spectra and maps were computed, how many maps were up to date, and how many failed."""

    spectra: int
    maps: int
    kept: int
    failed: int


def _result(future: Any) -> Outcome:
    try:
        return future.result()
    except Exception as error:  # the tasks catch their own errors, so this one is Dask's
        return Outcome(Path(), error=f"Its worker was lost, or could not run it ({type(error).__name__}: {error}).")


def run_plan(
    plan: Plan,
    workers: int | None,
    scheduler: str | None,
    machine: dict[str, Any],
    tell: Callable[[str, Outcome], None],
) -> Tally:
    """Do what is missing or out of date. `tell(what, outcome)` hears of each map as it ends."""
    make_folder(plan.output)
    for leftover in (*plan.output.glob(LEFTOVER), *plan.output.glob(f"*/{LEFTOVER}")):
        with suppress(OSError):
            leftover.unlink()
    layout = layout_of(plan)

    with connect(scheduler, workers, len(plan.recordings) * len(plan.maps)) as (client, local):
        from distributed import as_completed

        machine = {**local, **machine, "progress": False}
        spectra = {
            path: client.submit(make_spectra, plan, path, folder, machine, pure=False)
            for path, folder in layout.folders.items()
        }
        jobs = {}
        for recording, path in plan.recordings.items():
            for label, settings in plan.maps.items():
                inputs = {
                    "csm": spectra[path],
                    **{key: spectra[settings[key]] for key in COMPANIONS if key in settings},
                }
                target = layout.recordings[path] / layout.maps[label]
                jobs[client.submit(make_map, plan, label, target, machine, inputs, pure=False)] = recording, label
        outcomes = {}
        for future in as_completed(jobs, loop=client.loop):
            outcomes[jobs[future]] = outcome = _result(future)
            tell(" / ".join(jobs[future]), outcome)
        if client.status != "running":
            raise BackendError("The scheduler was lost. Run the campaign again: finished results are kept.")
        computed = sum(_result(future).computed for future in spectra.values())
    write_report(
        plan, [Entry(*key, outcomes[key].summary, outcomes[key].warnings, outcomes[key].error) for key in jobs.values()]
    )
    done = [outcome for outcome in outcomes.values() if outcome.error is None]
    made = sum(outcome.computed for outcome in done)
    return Tally(computed, made, len(done) - made, len(outcomes) - len(done))
