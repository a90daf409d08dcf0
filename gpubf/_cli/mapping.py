"""`gpubf map`."""

from dataclasses import replace
from typing import Any

import click
import numpy as np

from gpubf import weights
from gpubf._api.meaning import require_levels
from gpubf._api.methods import METHODS, Method, method_named
from gpubf._api.recording import Recording
from gpubf._api.workflow import Measurement, grid_of, spectra_of
from gpubf._cli import options as shared
from gpubf._cli import results
from gpubf._cli.method_flags import add_method_flags, dashed, given_flags
from gpubf._cli.options import Numbers, Options, take
from gpubf._cli.sectors import Sectors
from gpubf._errors import InputError
from gpubf._geometry.grid import Grid
from gpubf._io.channel_files import METRES
from gpubf._io.files import as_path
from gpubf._io.steering_files import read_steering
from gpubf._spectra.bands import Series
from gpubf._spectra.framing import Framing
from gpubf._spectra.lines import Lines
from gpubf.weights._names import NAMED
from gpubf.weights._weighting import BuiltIn

_COMPANIONS = ("background", "weights_from")
_WEIGHTING_FLAGS = ("weighting", "shrinkage", "folds", "loading")


def _refuse_idle_flags(method: Method, options: Options) -> None:
    """Refuse the flags of shared arguments that a method lacks."""
    for name in take(options, *_WEIGHTING_FLAGS, "remove_diagonal", "weights_from", "std"):
        if not method.takes("W" if name in _WEIGHTING_FLAGS else name):
            flag = "keep_diagonal" if options[name] is False else name
            raise InputError(f"--{dashed(flag)} does not apply to --method {options['method']}. Leave it out.")


def _weighting(options: Options) -> BuiltIn:
    name, tuning = options["weighting"] or "conventional", take(options, "shrinkage", "folds")
    if tuning and not name.startswith("iv-f"):
        raise InputError(f"--{next(iter(tuning))} belongs to --weighting iv-f, not {name}.")
    if options["loading"] is not None:
        if name != "capon":
            raise InputError(f"--loading belongs to --weighting capon, not {name}.")
        return weights.RAB(options["loading"])
    return replace(NAMED[name], **tuning)


def _band_limits(series: Series, options: Options, measurement: Measurement) -> dict[str, float]:
    """Return fmin and fmax for the lines that count towards --band."""
    band = series.snap(options["band"])
    if isinstance(measurement, Recording):
        framing = Framing.of(options["block_size"], 0, "hann", measurement.sample_rate)
        frequencies = np.arange(len(framing.window) // 2 + 1) * framing.line_width
        lines = Lines(frequencies, framing.line_width)
    else:
        lines = Lines.of_spectra(measurement._spectra)
    held = lines.frequencies[lines.group(series, band)[band].lines]
    return {"fmin": held.min(), "fmax": held.max()}


def _inputs(file: str, options: Options, W: BuiltIn, series: Series) -> dict[str, Any]:
    """Return the method's arguments that come from files."""
    if options["steering"] and (air := list(take(options, *shared.MEDIUM_KEYS, "shear_layer"))):
        raise InputError(
            f"--steering replaces the medium's vectors, so --{dashed(air[0])} has no effect. Leave it out."
        )
    lines = {**take(options, *shared.SPECTRA_KEYS), "keep_blocks": W._needs_blocks}
    paths, machine = {"csm": file, **take(options, *_COMPANIONS)}, take(options, *shared.MACHINE_KEYS)
    spectra = {}
    for name, path in paths.items():
        partners = [other for other in paths.values() if other != path]
        measurement = shared.measurement(path, options, partners)
        if options["band"] is not None:
            lines = {**_band_limits(series, options, measurement), **lines}
        spectra[name] = spectra_of(measurement, lines, machine, partners)
    if options["steering"] is None:
        return spectra
    return {**spectra, "steering": read_steering(as_path(options["steering"]), spectra["csm"].frequencies)}


def _grid(options: Options) -> Grid:
    axes = take(options, "x", "y", "z")
    if options["mesh"] is not None:
        if axes:
            raise InputError(f"--mesh gives the points, so --{next(iter(axes))} has no effect. Leave it out.")
        if isinstance(options["step"], tuple):
            raise InputError("On a --mesh, --step is the same in all directions. Give one number.")
        return Grid.from_mesh(options["mesh"], units=options["mesh_units"] or "m", step=options["step"])
    if options["mesh_units"] is not None:
        raise InputError("--mesh-units belongs to a --mesh. Name one, or leave it out.")
    if missing := [name for name in ("x", "y", "z", "step") if options[name] is None]:
        raise InputError(f"Missing option '--{missing[0]}'. A grid needs --x, --y, --z and --step, or a --mesh.")
    return grid_of(**axes, step=options["step"])


@click.command("map", cls=shared.Command)
@shared.MEASUREMENT
@shared.GRID
@click.option("--mesh", metavar="FILE", help="Map on a model's surface, at its corners or about a --step apart.")
@click.option("--mesh-units", type=click.Choice(list(METRES), case_sensitive=False), help="[default: m]")
@click.option("--weighting", type=click.Choice(list(NAMED), case_sensitive=False), help="[default: conventional]")
@click.option("--shrinkage", callback=shared.number_or_text, metavar="0..1|auto", help="For iv-f.")
@click.option("--folds", type=int, help="Cross-fit iv-f over so many runs of blocks.")
@click.option("--loading", type=float, help="Diagonal loading for capon, relative to the mean autospectrum.")
@click.option("--method", default="beamform", show_default=True, metavar=dashed("|".join(METHODS)))
@click.option("--remove-diagonal/--keep-diagonal", default=None, help="[default: remove, except for functional]")
@click.option("--reference", type=Numbers(1, 3), metavar="R | X Y Z", help="Where levels apply.  [default: 1 m]")
@click.option("--background", metavar="FILE", help="A recording or CSM to subtract, or for max-likelihood to model.")
@click.option("--weights-from", metavar="FILE", help="A recording or CSM to estimate the weights from.")
@click.option("--steering", metavar="FILE", help="Your own steering vectors, (F, N, M), in place of a medium's.")
@click.option("--std", is_flag=True, default=None, help="Error bars; the plot greys out values under two of them.")
@results.result_flags
@click.option(
    "--precision", type=click.Choice(["single", "double"]), help="[default: double on the CPU, single on a GPU]"
)
@shared.MACHINE
def map_command(file: str, **options: Any) -> None:
    """Map a recording or a CSM, and integrate a sector of it."""
    inputs = [file, *take(options, "mics", "calibration", "response", "steering", "mesh", *_COMPANIONS).values()]
    method, grid = method_named(options["method"]), _grid(options)
    sectors = Sectors.of(options, grid)
    results.check_before_the_work(inputs, options, sectors)
    _refuse_idle_flags(method, options)
    W = _weighting(options)
    own = {**given_flags(method, options), **take(options, "remove_diagonal", "reference", "std", "precision")}
    if method.takes("W"):
        own["W"] = W
    series = results.series_of(options)
    if sectors.regions:
        require_levels(method.gives, dashed(method.name))
        sectors.check(grid, method.gives)
    machine = take(options, *shared.MACHINE_KEYS)
    result = method(grid=grid, **_inputs(file, options, W, series), **own, **machine)
    results.deliver(results.converted(result, series, options), sectors, options, grey_out=bool(options["std"]))


add_method_flags(map_command)
