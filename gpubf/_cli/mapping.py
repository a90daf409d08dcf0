"""`gpubf map`."""

from typing import Any

import click
import numpy as np

from gpubf._api.meaning import require_levels
from gpubf._api.methods import Method
from gpubf._api.motion_settings import motion_in
from gpubf._api.moving import MOVING, any_method_named
from gpubf._api.moving_forms import FORMS
from gpubf._api.recording import Recording
from gpubf._api.workflow import SPECTRA_KEYS, Measurement, spectra_of
from gpubf._campaign.plan import COMPANIONS, grid_in
from gpubf._cli import options as shared
from gpubf._cli import results
from gpubf._cli.imaging_flags import grid_flags, imaging_flags, refuse_idle_flags, weighting_flags
from gpubf._cli.method_flags import add_method_flags, dashed, given_flags
from gpubf._cli.options import Options, take
from gpubf._cli.sectors import Sectors
from gpubf._errors import InputError
from gpubf._geometry.grid import Grid
from gpubf._io.files import as_path
from gpubf._io.steering_files import read_steering
from gpubf._spectra.bands import Series
from gpubf._spectra.framing import Framing
from gpubf._spectra.lines import Lines
from gpubf.weights._names import tuned
from gpubf.weights._weighting import BuiltIn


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
    lines = {**take(options, *SPECTRA_KEYS), "keep_blocks": W._needs_blocks}
    paths, machine = {"csm": file, **take(options, *COMPANIONS)}, take(options, *shared.MACHINE_KEYS)
    spectra = {}
    for name, path in paths.items():
        partners = [other for other in paths.values() if other != path]
        measurement = shared.measurement(path, options, partners, run=None if name == "csm" else file)
        if options["band"] is not None:
            lines = {**_band_limits(series, options, measurement), **lines}
        spectra[name] = spectra_of(measurement, lines, machine, partners)
    if options["steering"] is None:
        return spectra
    return {**spectra, "steering": read_steering(as_path(options["steering"]), spectra["csm"].frequencies)}


def _moving_inputs(file: str, options: Options, series: Series) -> dict[str, Any]:
    """Return those of `beamform_moving`."""
    recording = shared.recording(file, options, "beamform-moving")
    if (motion := motion_in(file, options, recording.channels)) is None:
        raise InputError("--method beamform-moving needs a motion. Give --rpm, --tacho or --trajectory.")
    limits = {} if options["band"] is None else _band_limits(series, options, recording)
    return {"recording": recording, "motion": motion, **limits, **take(options, *SPECTRA_KEYS, "form")}


def _method(options: Options) -> Method:
    """Return the method. Along a trajectory there is only one, so it need not be named."""
    if options["trajectory"] is not None and "method" not in shared.order_of_flags():
        options["method"] = dashed(MOVING.name)
    method = any_method_named(options["method"])
    if options["form"] is not None and method is not MOVING:
        raise InputError(f"--form does not apply to --method {options['method']}. Leave it out.")
    return method


def _grid(options: Options) -> Grid:
    table = grid_flags(options)
    if "mesh" not in table and (missing := [name for name in ("x", "y", "z", "step") if name not in table]):
        raise InputError(f"Missing option '--{missing[0]}'. A grid needs --x, --y, --z and --step, or a --mesh.")
    return grid_in(table)


@click.command("map", cls=shared.Command)
@shared.MEASUREMENT
@shared.ROTATION
@shared.TRAJECTORY
@shared.GRID
@imaging_flags
@click.option("--form", type=click.Choice(FORMS), help="For beamform-moving: direct is the slow reference.")
@results.result_flags
@shared.MACHINE
def map_command(file: str, **options: Any) -> None:
    """Map a recording or a CSM, and integrate a sector of it."""
    files = take(options, "mics", "calibration", "response", "steering", "mesh", "trajectory", *COMPANIONS)
    method, grid = _method(options), _grid(options)
    sectors = Sectors.of(options, grid)
    results.check_before_the_work([file, *files.values()], options, sectors)
    refuse_idle_flags(method, options)
    W = tuned(*weighting_flags(options))
    own = {
        **given_flags(method, options),
        **take(options, "remove_diagonal", "reference", "std", "precision", "dipole"),
    }
    if method.takes("W"):
        own["W"] = W
    series = results.series_of(options)
    if sectors.regions:
        require_levels(method.gives, dashed(method.name))
        sectors.check(grid, method.gives)
    machine = take(options, *shared.MACHINE_KEYS)
    inputs = _moving_inputs(file, options, series) if method is MOVING else _inputs(file, options, W, series)
    result = method(grid=grid, **inputs, **own, **machine)
    results.deliver(results.converted(result, series, options), sectors, options, grey_out=bool(options["std"]))


add_method_flags(map_command)
