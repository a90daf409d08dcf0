"""`gpubf map`."""

from collections import Counter
from dataclasses import asdict, replace
from typing import Any, cast

import click
import numpy as np

from gpubf import weights
from gpubf._api.machine import MachineOptions
from gpubf._api.meaning import require_levels
from gpubf._api.methods import METHODS, Method, method_named
from gpubf._api.places import warn_of_coarse_step
from gpubf._api.recording import Recording
from gpubf._api.source_map import SourceMap
from gpubf._api.spectrum import Spectrum
from gpubf._api.workflow import Measurement, grid_of, spectra_of
from gpubf._cli import options as shared
from gpubf._cli.method_flags import add_method_flags, dashed, given_flags
from gpubf._cli.options import Numbers, Options, take
from gpubf._cli.sectors import Sectors, sector_flags
from gpubf._errors import InputError, warn
from gpubf._geometry.grid import place_text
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


def _series(options: Options) -> Series:
    series = Series(options["fraction"], proportional=options["proportional"])
    if series != Series() and options["band"] is None and not options["bands"]:
        warn("--fraction and --proportional have no effect without --band or --bands, so the rows are lines.")
    return series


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


def _describe(source_map: SourceMap, spectra: dict[str, Spectrum], machine: MachineOptions) -> None:
    settings, peak = source_map.settings, source_map._strongest(options=machine)
    if (shown := source_map._hidden_share(peak, None, machine)) is not None:
        warn_of_coarse_step(shown, source_map._caption(None))
    click.echo(
        f"{settings['method']}, {settings['weighting']}, on {settings['device']} in {settings['precision']} precision"
    )
    level = f"{peak.db:.1f} dB" if source_map._has_levels else "of a picture with no levels"
    click.echo(f"Peak {level} at {place_text(np.asarray(peak.point))}, {source_map._caption(None)}")
    if source_map.report is not None:
        counts = Counter(source_map.report.status)
        click.echo("Lines: " + ", ".join(f"{count} {status}" for status, count in counts.items()))
    for name, spectrum in spectra.items():
        click.echo(("" if len(spectra) == 1 else f"sector {name}: ") + spectrum.settings["sector"])
        for frequency, _, db, std, low, high in spectrum._table():
            interval = "" if std is None else f"   95 %: {low:.1f} to {high:.1f}"
            click.echo(f"{frequency:10g} Hz {db:7.1f} dB{interval}")


@click.command("map", cls=shared.Command)
@shared.MEASUREMENT
@shared.grid_options(required=True)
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
@click.option("--band", type=float, metavar="HZ", help="Map just the band at this centre.")
@click.option("--bands", is_flag=True, help="Sum all lines into bands.")
@click.option("--fraction", type=int, default=3, show_default=True, help="Bands to an octave.")
@click.option("--proportional", is_flag=True, help="Share a line on the edge of two bands between them.")
@sector_flags
@shared.output("-o", "--output", multiple=True, help="The map, as .h5, .mat or .csv. May be repeated.")
@shared.output("--plot", help="A picture of the map, summed over its rows.")
@click.option(
    "--dynamic-range",
    type=click.FloatRange(0, min_open=True),
    default=15.0,
    show_default=True,
    help="Of the picture, in dB.",
)
@shared.output("--spectrum", help="The sector's spectrum, as .csv, .h5 or .mat.")
@shared.output("--spectrum-plot", help="A picture of the sector's spectrum.")
@click.option(
    "--precision", type=click.Choice(["single", "double"]), help="[default: double on the CPU, single on a GPU]"
)
@shared.MACHINE
def map_command(file: str, **options: Any) -> None:
    """Map a recording or a CSM, and integrate a sector of it."""
    inputs = [file, *take(options, "mics", "calibration", "response", "steering", *_COMPANIONS).values()]
    method, sectors = method_named(options["method"]), Sectors.of(options)
    results = [*dict.fromkeys(options["output"]), *sectors.files(options["spectrum"])]
    shared.check_outputs(inputs, results, [options["plot"], options["spectrum_plot"]])
    _refuse_idle_flags(method, options)
    W = _weighting(options)
    own = {**given_flags(method, options), **take(options, "remove_diagonal", "reference", "std", "precision")}
    if method.takes("W"):
        own["W"] = W
    grid, series = grid_of(**take(options, "x", "y", "z", "step")), _series(options)
    if sectors.regions:
        require_levels(method.gives, dashed(method.name))
        sectors.check(grid, method.gives)
    machine = take(options, *shared.MACHINE_KEYS)
    result = method(grid=grid, **_inputs(file, options, W, series), **own, **machine)
    if options["band"] is not None:
        result = result.band(options["band"], **asdict(series))
    elif options["bands"]:
        result = result.bands(**asdict(series))
    for path in options["output"]:
        result.save(path)
    spectra = sectors.spectra(result, machine)
    _describe(result, spectra, cast(MachineOptions, machine))
    sectors.write(spectra, options)
    if options["plot"]:
        significance = 2 if options["std"] else None
        result.plot(dynamic_range=options["dynamic_range"], significance=significance, path=options["plot"])


add_method_flags(map_command)
