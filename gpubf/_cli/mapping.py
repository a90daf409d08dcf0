"""`gpubf map`."""

import inspect
from collections import Counter
from typing import Any

import click
import numpy as np

from gpubf import weights
from gpubf._api.integration import points_in
from gpubf._api.source_map import SourceMap
from gpubf._api.spectrum import Spectrum
from gpubf._api.workflow import METHODS, grid_of, method_named, spectra_of
from gpubf._cli import options as shared
from gpubf._cli.options import Numbers, Options, take
from gpubf._errors import InputError
from gpubf._geometry.sector import Sector
from gpubf._spectra.bands import Series
from gpubf.weights._names import NAMED, weighting_of
from gpubf.weights._weighting import Weighting

_METHOD_KEYS = ("alpha", "tau", "bound_power", "max_iterations", "sweeps", "relaxation", "gain", "gamma")
_COMPANIONS = ("background", "weights_from")


def _weighting(options: Options) -> Weighting:
    name, tuning = options["weighting"], take(options, "shrinkage", "folds")
    if tuning and not name.startswith("iv-f"):
        raise InputError(f"--{next(iter(tuning))} belongs to --weighting iv-f, not {name}.")
    if options["loading"] is not None:
        if name != "capon":
            raise InputError(f"--loading belongs to --weighting capon, not {name}.")
        return weights.RAB(options["loading"])
    return weights.IVF(**{**weighting_of(name)._fields(), **tuning}) if tuning else weighting_of(name)


def _sector(options: Options) -> Sector | None:
    given = take(options, "sector", "circle", "polygon")
    if len(given) > 1:
        raise InputError("Give one of --sector, --circle and --polygon. For several sectors, use `gpubf run`.")
    if not given:
        for name in take(options, "source", "spectrum", "spectrum_plot"):
            raise InputError(f"--{name.replace('_', '-')} needs a sector. Add --sector, --circle or --polygon.")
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


def _describe(source_map: SourceMap, spectrum: Spectrum | None) -> None:
    settings, peak = source_map.settings, source_map.peak()
    click.echo(
        f"{settings['method']}, {settings['weighting']}, on {settings['device']} in {settings['precision']} precision"
    )
    place = ", ".join(f"{value:.4g}" for value in np.round(np.asarray(peak.point), 9) + 0.0)
    click.echo(f"Peak {peak.db:.1f} dB at ({place}) m, {source_map._total(None)[2]}")
    if source_map.report is not None:
        click.echo(
            "Lines: " + ", ".join(f"{count} {status}" for status, count in Counter(source_map.report.status).items())
        )
    if spectrum is not None:
        click.echo(spectrum.settings["sector"])
        for frequency, _, db, std, low, high in spectrum._table():
            click.echo(
                f"{frequency:10g} Hz {db:7.1f} dB" + ("" if std is None else f"   95 %: {low:.1f} to {high:.1f}")
            )


@click.command("map", cls=shared.Command)
@shared.MEASUREMENT
@shared.grid_options(required=True)
@click.option(
    "--weighting", type=click.Choice(list(NAMED), case_sensitive=False), default="conventional", show_default=True
)
@click.option("--shrinkage", callback=shared.number_or_text, metavar="0..1|auto", help="For iv-f.")
@click.option("--folds", type=int, help="Cross-fit iv-f over so many runs of blocks.")
@click.option("--loading", type=float, help="Diagonal loading for capon, relative to the mean autospectrum.")
@click.option("--method", default="beamform", show_default=True, metavar="|".join(METHODS).replace("_", "-"))
@click.option(
    "--alpha",
    callback=shared.number_or_text,
    metavar="NUMBER|discrepancy|discrepancy-band",
    help="For damas-nnls and cmf.",
)
@click.option("--tau", type=float, help="Of the discrepancy principle.  [default: 1.5]")
@click.option("--bound-power", is_flag=True, default=None, help="Sources no louder than the microphones heard.")
@click.option("--max-iterations", type=int, help="For damas-nnls, cmf and clean-sc.")
@click.option("--sweeps", type=int, help="For damas.  [default: 100]")
@click.option("--relaxation", type=float, help="For damas.  [default: 1]")
@click.option("--gain", type=float, help="For clean-sc.  [default: 0.6]")
@click.option("--gamma", type=float, help="For functional.  [default: 8]")
@click.option("--remove-diagonal/--keep-diagonal", default=None, help="[default: remove, except for functional]")
@click.option("--reference", type=Numbers(1, 3), metavar="R | X Y Z", help="Where levels apply.  [default: 1 m]")
@click.option("--background", metavar="FILE", help="A recording or CSM to subtract.")
@click.option("--weights-from", metavar="FILE", help="A recording or CSM to estimate the weights from.")
@click.option("--std", is_flag=True, default=None, help="Error bars; the plot greys out values under two of them.")
@click.option("--band", type=float, metavar="HZ", help="Map just the band at this centre.")
@click.option("--bands", is_flag=True, help="Sum all lines into bands.")
@click.option("--fraction", type=int, default=3, show_default=True, help="Bands to an octave.")
@click.option("--sector", type=Numbers(4, 6), metavar="LOW HIGH LOW HIGH", help="Integrate a box, on the grid's axes.")
@click.option("--circle", type=Numbers(3), metavar="X Y RADIUS", help="Integrate a circle.")
@click.option("--polygon", type=Numbers(), metavar="X,Y X,Y ...", help="Integrate a polygon.")
@click.option(
    "--source", type=Numbers(3, 6), metavar="X Y Z [X Y Z]", help="The integration's reference point or line."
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
    inputs = [file, *take(options, "mics", "calibration", "response", *_COMPANIONS).values()]
    shared.refuse_overwriting(inputs, [*options["output"], options["spectrum"]])
    method, W, sector = method_named(options["method"]), _weighting(options), _sector(options)
    for name in take(options, *_METHOD_KEYS).keys() - inspect.signature(method).parameters.keys():
        raise InputError(f"--{name.replace('_', '-')} does not apply to --method {options['method']}. Leave it out.")
    grid, series = grid_of(**take(options, "x", "y", "z", "step")), Series(options["fraction"])
    if sector is not None:
        points_in(sector, grid)
    lines, machine = (
        {**take(options, *shared.SPECTRA_KEYS), "keep_blocks": W._needs_blocks},
        take(options, *shared.MACHINE_KEYS),
    )
    if options["band"] is not None:
        low, high = series.edges(series.snap(options["band"]))
        lines = {"fmin": low, "fmax": high, **lines}
    paths = {"csm": file, **take(options, *_COMPANIONS)}
    spectra = {name: spectra_of(shared.measurement(path, options), lines, machine) for name, path in paths.items()}
    own = take(options, *_METHOD_KEYS, "remove_diagonal", "reference", "std", "precision")
    result = method(grid=grid, W=W, **spectra, **own, **machine)
    if options["band"] is not None:
        result = result.band(options["band"], series.fraction)
    elif options["bands"]:
        result = result.bands(series.fraction)
    for path in options["output"]:
        result.save(path)
    source = options["source"] and np.reshape(options["source"], (-1, 3))
    spectrum = None if sector is None else result.integrate(sector, source=source, **machine)
    _describe(result, spectrum)
    if spectrum is not None and options["spectrum"]:
        spectrum.save(options["spectrum"])
    if spectrum is not None and options["spectrum_plot"]:
        spectrum.plot(path=options["spectrum_plot"])
    if options["plot"]:
        result.plot(
            dynamic_range=options["dynamic_range"], significance=2 if options["std"] else None, path=options["plot"]
        )
