"""What `gpubf map` and `gpubf show` do with a map: sum it into bands, convert, integrate, print, save and draw it."""

from collections import Counter
from dataclasses import asdict
from typing import Any, TypeVar, cast

import click
import numpy as np

from gpubf import plot
from gpubf._api.display import motion_in_words
from gpubf._api.looks import LookOptions, look_of
from gpubf._api.machine import MachineOptions
from gpubf._api.quantities import Quantities
from gpubf._api.signatures import defaults_of
from gpubf._api.source_map import SourceMap
from gpubf._api.spectrum import Spectrum
from gpubf._cli import options as shared
from gpubf._cli.options import Numbers, Options, take
from gpubf._cli.sectors import Sectors, sector_flags
from gpubf._errors import InputError, warn
from gpubf._geometry.grid import place_text
from gpubf._spectra.bands import Series

Rows = TypeVar("Rows", bound=Quantities)
_POSITIVE = click.FloatRange(0, min_open=True)
_LOOK_FLAGS = ("dynamic_range", "vmax", "cmap", "contours", "photo", "extent", "opacity")
PICTURE_FLAGS = ("plot", "sheet", "spectrum_plot")

band_flags = shared.together(
    click.option("--band", type=float, metavar="HZ", help="Just the band at this centre."),
    click.option("--fraction", type=int, default=3, show_default=True, help="Bands to an octave."),
    click.option("--proportional", is_flag=True, help="Share a line on the edge of two bands between them."),
)
picture_flags = shared.together(
    click.option("--dynamic-range", type=_POSITIVE, default=15.0, show_default=True, help="Of the pictures, in dB."),
    click.option("--vmax", type=float, metavar="DB", help="The top of their colours.  [default: the peak]"),
    click.option("--cmap", metavar="NAME", help="A colour map of matplotlib's."),
    click.option("--photo", metavar="FILE", help="A photograph to lie under the map."),
    click.option("--extent", type=Numbers(4), metavar="LEFT RIGHT BOTTOM TOP", help="Of the photograph, in metres."),
    click.option("--opacity", type=float, help="Of the colours.  [default: 1, or 0.75 over a photograph]"),
    click.option(
        "--outline", multiple=True, metavar="FILE", help="A table of points along the model. May be repeated."
    ),
)
result_flags = shared.together(
    click.option("--bands", is_flag=True, help="Sum all lines into bands."),
    band_flags,
    click.option("--density", is_flag=True, help="Levels in dB/Hz."),
    click.option("--a-weighted", is_flag=True, help="Levels in dB(A)."),
    click.option("--overall", is_flag=True, help="Sum all rows into one level."),
    click.option("--per-metre", type=_POSITIVE, metavar="SPAN", help="Levels for each metre of a span of so many."),
    click.option("--scaled", type=_POSITIVE, metavar="FACTOR", help="Multiply the powers."),
    sector_flags,
    shared.output("-o", "--output", multiple=True, help="The map, as .h5, .mat, .csv or .vtu. May be repeated."),
    shared.output("--plot", help="A picture of the map, summed over its rows."),
    shared.output("--sheet", help="A picture of each band, side by side."),
    picture_flags,
    click.option("--contours", type=_POSITIVE, metavar="DB", help="Draw a line every so many dB."),
    shared.output("--spectrum", help="The sector's spectrum, as .csv, .h5 or .mat."),
    shared.output("--spectrum-plot", help="A picture of the sector's spectrum."),
)


def series_of(options: Options) -> Series:
    """Return the bands that the flags ask for."""
    series = Series(options["fraction"], proportional=options["proportional"])
    if series != Series() and options["band"] is None and not options["bands"]:
        warn("--fraction and --proportional have no effect without --band or --bands, so the rows stay as they are.")
    return series


def look_flags(options: Options, sectors: Sectors) -> LookOptions:
    """Return the pictures' options. Several sectors are drawn with their numbers."""
    drawn = sectors.regions if len(sectors.regions) > 1 else list(sectors.regions.values())
    return cast(LookOptions, {**take(options, *_LOOK_FLAGS), "outline": options["outline"] or None, "sectors": drawn})


def check_before_the_work(inputs: list[Any], options: Options, sectors: Sectors) -> None:
    """Refuse outputs that would lose a file, and pictures that could not be drawn."""
    results = [*dict.fromkeys(options["output"]), *sectors.files(options["spectrum"])]
    shared.check_outputs(
        [*inputs, options["photo"], *options["outline"]], results, [options[flag] for flag in PICTURE_FLAGS]
    )
    look_of(cast(LookOptions, {**defaults_of(LookOptions), **look_flags(options, sectors)}), [])
    styled = [*take(options, *_LOOK_FLAGS[1:]), *(["outline"] if options["outline"] else [])]
    if styled and not (options["plot"] or options["sheet"]):
        raise InputError(f"--{styled[0]} needs a picture. Add --plot or --sheet.")
    if options["overall"] and options["density"]:
        raise InputError("--overall integrates over frequency, which undoes --density. Give one of them.")
    if options["overall"] and options["spectrum_plot"]:
        raise InputError("--overall leaves one level, so --spectrum-plot has no curve to draw. Give one of them.")


def converted(result: Rows, series: Series, options: Options) -> Rows:
    """Return a result in the bands and the unit that the flags ask for."""
    if options["density"]:  # first, since bands of densities need not be covered whole
        result = result.density()
    if options["band"] is not None:
        result = result.band(options["band"], **asdict(series))
    elif options["bands"]:
        result = result.bands(**asdict(series))
    if options["a_weighted"]:
        result = result.a_weighted()
    if options["per_metre"] is not None:
        result = result.per_metre(options["per_metre"])
    if options["scaled"] is not None:
        result = result.scaled(options["scaled"])
    return result.overall() if options["overall"] else result


def print_rows(rows: list[list[Any]], unit: str) -> None:
    """Print rows of a frequency, a level and the two ends of its interval."""
    for frequency, db, low, high in rows:
        interval = "" if low is None else f"   95 %: {low:.1f} to {high:.1f}"
        place = f"{'overall':>13}" if frequency is None else f"{frequency:10g} Hz"
        click.echo(f"{place} {'none' if db is None else format(db, '.1f'):>7} {unit}{interval}")


def describe_spectra(spectra: dict[str, Spectrum]) -> None:
    """Print the levels of sectors."""
    for name, spectrum in spectra.items():
        click.echo(("" if len(spectra) == 1 else f"sector {name}: ") + spectrum.settings["sector"])
        print_rows([[row[0], row[2], *row[4:]] for row in spectrum._table()], spectrum._db_unit)


def describe_map(source_map: SourceMap, machine: Options) -> None:
    """Print what made a map, and its strongest source."""
    settings, peak = source_map.settings, source_map._checked_peak(cast(MachineOptions, machine))
    ran_on = [f"on {settings['device']} in {settings['precision']} precision"] if "device" in settings else []
    click.echo(", ".join([*source_map._made_by(), *ran_on]))
    if (motion := motion_in_words(settings)) is not None:
        click.echo(motion)
    level = f"{peak.db:.1f} {source_map._db_unit}" if source_map._has_levels else "of a picture with no levels"
    place = f"point {peak.point_index}" if peak.point is None else place_text(np.asarray(peak.point))
    click.echo(f"Peak {level} at {place}, {source_map._caption(None)}")
    if source_map.report is not None:
        counts = Counter(source_map.report.status)
        click.echo("Lines: " + ", ".join(f"{count} {status}" for status, count in counts.items()))


def in_bands(source_map: SourceMap) -> SourceMap:
    """Return a map for a sheet: in third octaves, if it has more lines than fit."""
    is_crowded = source_map._series is None and len(source_map.values) > plot._MOST_COLUMNS
    return source_map.bands() if is_crowded else source_map


def deliver(source_map: SourceMap, sectors: Sectors, options: Options, *, grey_out: bool) -> None:
    """Save, integrate, describe and draw one map."""
    machine, look = take(options, *shared.MACHINE_KEYS), look_flags(options, sectors)
    for path in options["output"]:
        source_map.save(path)
    spectra = sectors.spectra(source_map, machine)
    describe_map(source_map, machine)
    describe_spectra(spectra)
    sectors.write(spectra, options)
    if options["plot"]:
        source_map.plot(significance=2 if grey_out else None, path=options["plot"], **look)
    if options["sheet"]:
        plot.sheet(in_bands(source_map), path=options["sheet"], **look)
