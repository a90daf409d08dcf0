"""`gpubf demo` and `gpubf airfoil`."""

from pathlib import Path
from typing import Any

import click

from gpubf import _airfoil, _demo
from gpubf._cli import options as shared
from gpubf._io.wheels import fetch


@click.command(cls=shared.Command)
@shared.output("-o", "--output", default="gpubf-demo.png", show_default=True, help="The picture.")
@shared.MACHINE
def demo(output: Path, **options: Any) -> None:
    """Map a simulated scene in four ways, side by side."""
    loud, quiet = _demo.LEVELS
    click.echo(f"Two sources of {loud} and {quiet} dB, between the grid's points, by imperfect microphones:")
    readings = _demo.demo(output, shared.take(options, *shared.MACHINE_KEYS))
    for reading in readings:
        click.echo(f"  {reading.name:15} {reading.text}")
    click.echo("iv-f and iv-model sharpen the picture, but read low. max_likelihood is sharp, and keeps the levels.")
    click.echo(f"Ran on {readings[0].source_map.settings['device']}, and wrote {output}")


@click.command(cls=shared.Command)
@click.argument("folder", default="airfoil", type=click.Path(file_okay=False, path_type=Path))
@shared.MACHINE
def airfoil(folder: Path, **options: Any) -> None:
    """Fetch a measured airfoil into FOLDER, by default airfoil, and map it.

    pip downloads the two wheels that hold it, 18 MB, unless they lie in the folder. Nothing is installed, and each
    file's SHA-256 is checked.
    """
    click.echo("An airfoil in an open jet, published by the Acoular Development Team under the BSD-3 licence.")
    fetched = fetch(_airfoil.FILES, folder)
    for file in _airfoil.FILES:
        click.echo(f"  {'Fetched' if file in fetched else 'Found'} {folder / file.name}, and its hash is right")
    picture = folder / "airfoil.png"
    levels = _airfoil.map_airfoil(folder, picture, shared.take(options, *shared.MACHINE_KEYS))
    click.echo(f"Its trailing edge in the {_airfoil.BAND} Hz third octave, in dB re 20 µPa at 1 m:")
    for name, level in levels.items():
        click.echo(f"  {name:25} {level:.1f} dB")
    click.echo(f"Wrote {picture}")
