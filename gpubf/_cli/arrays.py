"""`gpubf array`."""

from typing import Any

import click
import numpy as np

from gpubf import diagnostics
from gpubf._api.channels import remaining
from gpubf._api.recording import read_mics
from gpubf._cli import options as shared
from gpubf._cli.options import Numbers, take
from gpubf._errors import InputError
from gpubf._geometry.mics import METRES
from gpubf._propagation.medium import Medium
from gpubf._spectra.bands import Series

_USUAL_RANGE = {"fmin": 500.0, "fmax": 20000.0}  # Hz


def _frequencies(options: shared.Options) -> Any:
    limits = take(options, "fmin", "fmax")
    if options["frequencies"] is not None:
        if limits:
            raise InputError(f"--frequencies lists them all, so --{next(iter(limits))} has no effect. Leave it out.")
        return options["frequencies"]
    series, (low, high) = Series(), ({**_USUAL_RANGE, **limits}).values()
    if low > high:
        raise InputError(f"--fmin is {low:g} Hz, which is above --fmax, {high:g} Hz. Give both.")
    return [series.label(band) for band in range(series.snap(low), series.snap(high) + 1)]


@click.command(cls=shared.Command)
@click.argument("mics")
@click.option("--units", type=click.Choice(list(METRES), case_sensitive=False), help="Of the file.")
@click.option("--exclude", type=shared.ChannelList(), metavar="1,7", help="Microphones to drop, counted from 0.")
@click.option("--fmin", type=float, metavar="HZ", help="The lowest third octave.  [default: 500]")
@click.option("--fmax", type=float, metavar="HZ", help="The highest.  [default: 20000]")
@click.option("--frequencies", type=Numbers(), metavar="HZ...", help="Just these.")
@click.option("--distance", type=float, metavar="M", help="Of a source on the array's axis.  [default: 1]")
@click.option("--position", type=Numbers(3), metavar="X Y Z", help="The source's place, in place of that.")
@click.option("--view", type=float, metavar="DEGREES", help="How far to each side sidelobes count.  [default: 30]")
@click.option("--remove-diagonal/--keep-diagonal", default=False, help="[default: keep]")
@click.option("--c", type=float, metavar="M/S", help="The speed of sound.  [default: 343]")
@click.option("--mach", type=Numbers(1, 3), metavar="MX [MY MZ]", help="The flow's Mach vector.")
@shared.output("-o", "--output", help="The figures, as .csv.")
@shared.output("--plot", help="A picture of the array and of the figures.")
@shared.MACHINE
def array(mics: str, **options: Any) -> None:
    """Give a geometry's beamwidth and highest sidelobe over frequency."""
    shared.check_outputs([mics], [options["output"]], [options["plot"]])
    positions = read_mics(mics, units=options["units"])
    pattern = diagnostics.array_pattern(
        positions[remaining(np.arange(len(positions)), options["exclude"], len(positions))],
        _frequencies(options),
        medium=Medium(**take(options, "c", "mach")),
        **take(options, "distance", "position", "view", "remove_diagonal", *shared.MACHINE_KEYS),
    )
    click.echo(repr(pattern))
    if options["output"]:
        pattern.save(options["output"])
    if options["plot"]:
        pattern.plot(path=options["plot"])
