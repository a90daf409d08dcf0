"""`gpubf view`."""

import asyncio
import threading
import webbrowser
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from typing import Any

import click
import numpy as np

from gpubf._api.moving import MOVING, any_method_named
from gpubf._api.workflow import FILE_KEYS, SPECTRA_KEYS
from gpubf._campaign.plan import COMPANIONS
from gpubf._campaign.thumbnails import MOST_DYNAMIC_RANGE
from gpubf._checks import number
from gpubf._cli import options as shared
from gpubf._cli import results
from gpubf._cli.imaging_flags import grid_flags, imaging_flags, refuse_idle_flags, weighting_flags
from gpubf._cli.method_flags import add_method_flags, dashed, given_flags
from gpubf._cli.options import Options, take
from gpubf._cli.sectors import flat_sector_flags, flat_sectors
from gpubf._errors import InputError
from gpubf._extras import extra
from gpubf._io.files import as_path
from gpubf._spectra.bands import Series
from gpubf._view.choices import Side
from gpubf._view.runs import Inputs, Stored, stored_maps
from gpubf._view.study import Study, Wishes, open_study

_PATHS = ("mics", "calibration", "response", "mesh", "steering", "photo", *COMPANIONS)
_MODEL_FLAGS = ("photo", "extent", "outline", "cmap", "opacity")
_OF_ANY_FILE = {
    *("file", "others", "port", "no_browser", "band", "fraction", "proportional", "dynamic_range", "vmax"),
    *("sector", "circle", "polygon", *_MODEL_FLAGS, *shared.MACHINE_KEYS),
}


def _absolute(path: str) -> Path:
    """Return a path that holds in any folder, as the exported command and campaign need it."""
    file = as_path(path)
    return file.resolve() if ".." in file.parts else file.absolute()  # a link keeps its name where it can


def _with_plain_values(options: Options) -> Options:
    paths = {key: _absolute(options[key]) for key in _PATHS if isinstance(options[key], str)}
    channels = {
        key: [int(each) if each.is_integer() else each for each in np.ravel(numbers).tolist()]
        for key, numbers in take(options, "exclude", "channels").items()
    }
    return {**options, **paths, **channels, "outline": [_absolute(each) for each in options["outline"]] or None}


def _side(options: Options) -> Side:
    if (method := any_method_named(options["method"])) is MOVING:
        raise InputError(
            "The viewer maps spectra, which a moving map has none of. Store it with `gpubf map -o`, and view that."
        )
    refuse_idle_flags(method, options)
    own = {**given_flags(method, options), **take(options, "remove_diagonal", "std")}
    return Side("", method.name, *weighting_flags(options), own)


def _study(names: tuple[str, ...], options: Options) -> Study:
    paths = dict.fromkeys(map(_absolute, names))
    files: list[Path | Stored] = []
    for path in paths:
        files += stored_maps(path) or [path]
    idle = [name for name in shared.order_of_flags() if name not in _OF_ANY_FILE]
    if idle and all(isinstance(each, Stored) for each in files):
        raise InputError(f"--{dashed(idle[0])} does not apply to a stored map. Leave it out, or view its recording.")
    inputs = Inputs(
        files=take(options, *FILE_KEYS),
        spectra=take(options, *SPECTRA_KEYS),
        imaging=take(options, "reference", "precision", "dipole", "steering", *COMPANIONS),
        machine=take(options, *shared.MACHINE_KEYS),
        model=take(options, *_MODEL_FLAGS),
    )
    asked = Wishes(
        side=_side(options),
        band=options["band"],
        series=Series(options["fraction"], proportional=options["proportional"]),
        grid=grid_flags(options),
        medium=shared.medium_flags(options),
        sectors_on=partial(flat_sectors, options),
        dynamic_range=number(options["dynamic_range"], "--dynamic-range", most=MOST_DYNAMIC_RANGE),
        vmax=options["vmax"],
    )
    return open_study(files, inputs, asked)


async def _serve(study: Study, port: int | None, *, opens_browser: bool) -> None:
    from gpubf._view.server import Viewer  # only now, since it needs the extra

    with closing(Viewer(study, port)) as viewer:
        click.echo(f"Open {viewer.url} in a browser. Ctrl+C here ends it.")
        if opens_browser:  # a browser in the terminal would not return
            threading.Thread(target=webbrowser.open, args=(viewer.url,), daemon=True).start()
        else:
            click.echo(f"From another machine: ssh -L {viewer.port}:localhost:{viewer.port} USER@THIS-MACHINE")
        await asyncio.Event().wait()


@click.command(cls=shared.Command)
@shared.MEASUREMENT
@shared.ROTATION
@click.argument("others", nargs=-1)
@shared.GRID
@imaging_flags
@results.band_flags
@flat_sector_flags
@results.picture_flags
@shared.MACHINE
@click.option("--port", type=click.IntRange(0, 65535), help="[default: 5006, or any if that is taken]")
@click.option("--no-browser", is_flag=True, help="Only print the address.")
def view(file: str, others: tuple[str, ...], port: int | None, no_browser: bool, **options: Any) -> None:
    """Explore recordings, CSMs, stored maps or a campaign's results in the browser.

    The options set where it starts. What they leave out of the grid is proposed from the array.
    """
    for module in ("bokeh", "tomlkit"):
        extra(module, "gpubf view", "view")
    study = _study((file, *others), _with_plain_values(options))
    with suppress(KeyboardInterrupt):
        asyncio.run(_serve(study, port, opens_browser=not no_browser))


add_method_flags(view)
