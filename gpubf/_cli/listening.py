"""`gpubf listen`."""

from pathlib import Path
from typing import Any

import click
import numpy as np

from gpubf._api import listening
from gpubf._api.levels import decibels
from gpubf._api.motion_settings import motion_in
from gpubf._checks import number
from gpubf._cli import options as shared
from gpubf._cli.options import Numbers, take
from gpubf._errors import InputError
from gpubf._geometry.grid import place_text


@click.command(cls=shared.Command)
@shared.RECORDING
@shared.RESPONSE
@shared.MEDIUM
@shared.ROTATION
@shared.TRAJECTORY
@click.option(
    "--point", "points", type=Numbers(3), multiple=True, required=True, metavar="X Y Z", help="One for each channel."
)
@shared.output("-o", "--output", required=True, help="The WAV file to write.")
@click.option("--full-scale", type=float, metavar="PA", help="The pressure that is stored as 1.  [default: 1]")
@shared.MACHINE
def listen(file: str, points: tuple[tuple[float, ...], ...], output: Path, **options: Any) -> None:
    """Write the sound that is sent from points, at rest or moving, in Pa at 1 m."""
    if output.suffix.lower() != ".wav":
        raise InputError(f"{output} would hold a WAV file. Name it .wav.")
    scale = 1.0 if options["full_scale"] is None else number(options["full_scale"], "--full-scale", above=0)
    shared.check_outputs([file, *take(options, "mics", "calibration", "response", "trajectory").values()], [output])
    recording, further = shared.recording(file, options, "listen"), take(options, "response", *shared.MACHINE_KEYS)
    sound = listening.listen(recording, points, motion_in(file, options, recording.channels), **further)
    sound.save(output, full_scale=scale)
    samples = sound.read()
    click.echo(f"Wrote {sound.duration:.4g} s from {sound.start:.4g} s on to {output}. Its 1 is {scale:g} Pa at 1 m.")
    for point, level in zip(points, decibels(samples.var(axis=0)), strict=True):
        click.echo(f"{level:7.1f} dB at {place_text(np.array(point))}")
    if (peak := np.abs(samples).max()) > scale:
        click.echo(f"The file holds its peak of {peak:.3g} Pa, but players clip that. For them, add --full-scale.")
