"""`gpubf csm`, `gpubf calibrate`, `gpubf check` and `gpubf run`."""

from pathlib import Path
from typing import Any

import click
import numpy as np

from gpubf import diagnostics
from gpubf._api.calibration import response_table
from gpubf._api.motion_settings import motion_in
from gpubf._api.motions import Rotation
from gpubf._api.recording import Recording
from gpubf._api.workflow import SPECTRA_KEYS, grid_of, spectra_of
from gpubf._campaign.campaign_file import read_plan
from gpubf._campaign.outputs import PAGE
from gpubf._campaign.run import run_plan
from gpubf._campaign.tasks import Outcome
from gpubf._cli import options as shared
from gpubf._cli.options import Numbers, take
from gpubf._errors import InputError
from gpubf._io.destinations import destination, inputs_among
from gpubf._io.response_files import write_response


@click.command(cls=shared.Command)
@shared.MEASUREMENT
@shared.ROTATION
@shared.output("-o", "--output", required=True, help="The HDF5 file to write.")
@click.option("--format", type=click.Choice(["gpubf", "benchmark"]), default="gpubf", show_default=True)
@click.option("--keep-blocks", is_flag=True, help="Store the blocks too, for --folds.")
@shared.output("--plot", help="A picture of the microphones' spectra.")
@shared.MACHINE
def csm(file: str, **options: Any) -> None:
    """Store a recording's cross spectra for reuse."""
    inputs = [file, *take(options, "mics", "calibration", "response").values()]
    shared.check_outputs(inputs, [options["output"]], [options["plot"]])
    lines = take(options, *SPECTRA_KEYS, "keep_blocks")
    spectra = spectra_of(shared.measurement(file, options), lines, take(options, *shared.MACHINE_KEYS))
    spectra.save(options["output"], format=options["format"])
    click.echo(f"Wrote {spectra} to {options['output']}")
    if spectra.medium is not None and spectra.medium.rotation is not None:
        click.echo(f"The ring was turned at {spectra.medium.rotation.rpm:.1f} rpm.")
    if options["plot"]:
        spectra.plot(path=options["plot"])


@click.command(cls=shared.Command)
@shared.MEASUREMENT
@click.option("--position", type=Numbers(3), required=True, metavar="X Y Z", help="The loudspeaker's, in metres.")
@shared.output("-o", "--output", required=True, help="The file for --response, as .h5, .mat or .npz.")
@shared.MACHINE
def calibrate(file: str, position: tuple[float, ...], output: Path, **options: Any) -> None:
    """Find the microphones' gains and phases from a loudspeaker's recording, and write a file for --response."""
    if output.suffix.lower() not in (".h5", ".hdf5", ".mat", ".npz"):
        raise InputError(f"{output} has an ending that --response does not read. Use .h5, .mat or .npz.")
    if options["response"] is not None:
        raise InputError("With --response, the new file would hold only what that one leaves over. Leave it out.")
    destination(output, inputs_among(file, *take(options, "mics", "calibration").values()))
    lines, machine = take(options, *SPECTRA_KEYS), take(options, *shared.MACHINE_KEYS)
    table = response_table(spectra_of(shared.measurement(file, options), lines, machine), position, None)
    write_response(output, table)
    assert table.unsure is not None
    known, sure = table.frequencies, table.values[~table.unsure]
    click.echo(
        f"Wrote the responses of {table.values.shape[1]} channels, {known[0]:g} to {known[-1]:g} Hz, to {output}"
    )
    if len(sure):
        gains, phases = 20 * np.log10(np.abs(sure)), np.angle(sure, deg=True)
        click.echo(f"They scatter by {gains.std():.1f} dB and {phases.std():.0f}°.")


@click.command(cls=shared.Command)
@shared.MEASUREMENT
@shared.TACHO
@shared.GRID
def check(file: str, **options: Any) -> None:
    """Report on a measurement's health. The exit status is 1 if there is an alarm.

    A grid is optional: it tells the test of the FFT sign where the sources are.
    """
    axes = take(options, "x", "y", "z")
    if len(axes) not in (0, 3):
        raise InputError("A grid needs all of --x, --y and --z. Give the rest, or none.")
    grid = grid_of(**axes, step=options["step"] or 0.02) if axes else None
    measurement, lines = shared.as_made(file, options), take(options, *SPECTRA_KEYS)
    if isinstance(measurement, Recording):
        health = diagnostics.check(measurement, grid=grid, **lines)
    else:
        health = diagnostics.check(spectra_of(measurement, lines, {}), grid=grid)
    click.echo(f"{file}\n{health}")
    if isinstance(measurement, Recording) and isinstance(
        pulses := motion_in(file, options, measurement.channels), Rotation
    ):
        click.echo(f"The tacho gives {pulses.rpm:.1f} steady pulses in a minute.")
    if health.alarms:
        raise SystemExit(1)


@click.command(cls=shared.Command)
@click.argument("campaign", type=click.Path(path_type=Path))
@click.option(
    "--workers", type=click.IntRange(1), help="Local workers.  [default: one for each GPU, or else each core]"
)
@click.option("--scheduler", metavar="ADDRESS", help="A running Dask scheduler, whose workers see the same files.")
@shared.BACKEND
@shared.MEMORY
def run(campaign: Path, workers: int | None, scheduler: str | None, **options: Any) -> None:
    """Map all recordings of a campaign file, and write a report. The exit status is 1 if any failed."""
    if workers and scheduler:
        raise InputError("--workers starts local workers, but --scheduler brings its own. Give one of them.")

    def tell(what: str, outcome: Outcome) -> None:
        if outcome.error is not None:
            click.echo(f"FAILED {what}: {outcome.error}", err=True)
        elif outcome.computed:
            doubts = f" ({len(outcome.warnings)} warning(s), see the report)" if outcome.warnings else ""
            click.echo(f"done   {what}{doubts}")

    plan = read_plan(campaign)
    tally = run_plan(plan, workers, scheduler, take(options, "backend", "memory"), tell)
    click.echo(
        f"Computed {tally.spectra} spectra and {tally.maps} maps; {tally.kept} up to date; {tally.failed} failed."
    )
    for doubt in tally.doubts:
        click.echo(f"Warning: {doubt}", err=True)
    click.echo(f"Report: {plan.output / PAGE}")
    if tally.failed:
        raise SystemExit(1)
