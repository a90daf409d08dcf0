"""`gpubf map`."""

from collections import Counter
from dataclasses import asdict, replace
from typing import Any, cast

import click
import numpy as np

from gpubf import weights
from gpubf._api.integration import points_in
from gpubf._api.machine import MachineOptions
from gpubf._api.meaning import require_levels
from gpubf._api.methods import METHODS, method_named
from gpubf._api.places import warn_of_coarse_step
from gpubf._api.recording import Recording
from gpubf._api.source_map import SourceMap
from gpubf._api.spectrum import Spectrum
from gpubf._api.workflow import Measurement, grid_of, spectra_of
from gpubf._cli import options as shared
from gpubf._cli.method_flags import add_method_flags, dashed, given_flags
from gpubf._cli.options import Numbers, Options, take
from gpubf._errors import InputError, warn
from gpubf._geometry.grid import place_text
from gpubf._geometry.sector import Sector
from gpubf._io.files import as_path
from gpubf._io.steering_files import read_steering
from gpubf._spectra.bands import Series
from gpubf._spectra.framing import Framing
from gpubf._spectra.lines import Lines
from gpubf.weights._names import NAMED
from gpubf.weights._weighting import BuiltIn

_COMPANIONS = ("background", "weights_from")


def _weighting(options: Options) -> BuiltIn:
    name, tuning = options["weighting"], take(options, "shrinkage", "folds")
    if tuning and not name.startswith("iv-f"):
        raise InputError(f"--{next(iter(tuning))} belongs to --weighting iv-f, not {name}.")
    if options["loading"] is not None:
        if name != "capon":
            raise InputError(f"--loading belongs to --weighting capon, not {name}.")
        return weights.RAB(options["loading"])
    return replace(NAMED[name], **tuning)


def _sector(options: Options) -> Sector | None:
    given = take(options, "sector", "circle", "polygon")
    if len(given) > 1:
        raise InputError("Give one of --sector, --circle and --polygon. For several sectors, use `gpubf run`.")
    if not given:
        if idle := list(take(options, "source", "spectrum", "spectrum_plot")):
            raise InputError(f"--{dashed(idle[0])} needs a sector. Add --sector, --circle or --polygon.")
        return None
    ((kind, numbers),) = given.items()
    if kind == "circle":
        return Sector.circle(numbers[:2], numbers[2])
    if np.size(numbers) % 2:
        raise InputError("--polygon takes two coordinates for each vertex, but got an odd count.")
    pairs = np.reshape(numbers, (-1, 2))
    if kind == "polygon":
        return Sector.polygon(pairs)
    axes = "xyz" if len(pairs) == 3 else [axis for axis in "xyz" if np.size(options[axis]) == 2]
    return Sector.box(**dict(zip(axes, pairs, strict=False)))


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


def _describe(source_map: SourceMap, spectrum: Spectrum | None, machine: MachineOptions) -> None:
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
    if spectrum is not None:
        click.echo(spectrum.settings["sector"])
        for frequency, _, db, std, low, high in spectrum._table():
            interval = "" if std is None else f"   95 %: {low:.1f} to {high:.1f}"
            click.echo(f"{frequency:10g} Hz {db:7.1f} dB{interval}")


@click.command("map", cls=shared.Command)
@shared.MEASUREMENT
@shared.grid_options(required=True)
@click.option(
    "--weighting", type=click.Choice(list(NAMED), case_sensitive=False), default="conventional", show_default=True
)
@click.option("--shrinkage", callback=shared.number_or_text, metavar="0..1|auto", help="For iv-f.")
@click.option("--folds", type=int, help="Cross-fit iv-f over so many runs of blocks.")
@click.option("--loading", type=float, help="Diagonal loading for capon, relative to the mean autospectrum.")
@click.option("--method", default="beamform", show_default=True, metavar=dashed("|".join(METHODS)))
@click.option("--remove-diagonal/--keep-diagonal", default=None, help="[default: remove, except for functional]")
@click.option("--reference", type=Numbers(1, 3), metavar="R | X Y Z", help="Where levels apply.  [default: 1 m]")
@click.option("--background", metavar="FILE", help="A recording or CSM to subtract.")
@click.option("--weights-from", metavar="FILE", help="A recording or CSM to estimate the weights from.")
@click.option("--steering", metavar="FILE", help="Your own steering vectors, (F, N, M), in place of a medium's.")
@click.option("--std", is_flag=True, default=None, help="Error bars; the plot greys out values under two of them.")
@click.option("--band", type=float, metavar="HZ", help="Map just the band at this centre.")
@click.option("--bands", is_flag=True, help="Sum all lines into bands.")
@click.option("--fraction", type=int, default=3, show_default=True, help="Bands to an octave.")
@click.option("--proportional", is_flag=True, help="Share a line on the edge of two bands between them.")
@click.option("--sector", type=Numbers(4, 6), metavar="LOW HIGH LOW HIGH", help="Integrate a box, on the grid's axes.")
@click.option("--circle", type=Numbers(3), metavar="X Y RADIUS", help="Integrate a circle.")
@click.option("--polygon", type=Numbers(), metavar="X,Y X,Y ...", help="Integrate a polygon.")
@click.option(
    "--source",
    type=Numbers(3, 6),
    metavar="X Y Z [X Y Z]",
    help="The integration's reference: a point, or a whole line.",
)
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
    results = [*dict.fromkeys(options["output"]), options["spectrum"]]
    shared.check_outputs(inputs, results, [options["plot"], options["spectrum_plot"]])
    method, W, sector = method_named(options["method"]), _weighting(options), _sector(options)
    own = {**given_flags(method, options), **take(options, "remove_diagonal", "reference", "std", "precision")}
    grid, series = grid_of(**take(options, "x", "y", "z", "step")), _series(options)
    if sector is not None:  # refused now rather than after the work
        require_levels(method.gives, dashed(method.name))
        points_in(sector, grid)
    machine = take(options, *shared.MACHINE_KEYS)
    result = method(grid=grid, W=W, **_inputs(file, options, W, series), **own, **machine)
    if options["band"] is not None:
        result = result.band(options["band"], **asdict(series))
    elif options["bands"]:
        result = result.bands(**asdict(series))
    for path in options["output"]:
        result.save(path)
    source = options["source"] and np.reshape(options["source"], (-1, 3))
    spectrum = None if sector is None else result.integrate(sector, source=source, **machine)
    _describe(result, spectrum, cast(MachineOptions, machine))
    if spectrum is not None and options["spectrum"]:
        spectrum.save(options["spectrum"])
    if spectrum is not None and options["spectrum_plot"]:
        spectrum.plot(path=options["spectrum_plot"])
    if options["plot"]:
        significance = 2 if options["std"] else None
        result.plot(dynamic_range=options["dynamic_range"], significance=significance, path=options["plot"])


add_method_flags(map_command)
