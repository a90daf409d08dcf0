"""`gpubf show`."""

import os
from pathlib import Path
from typing import Any

import click

from gpubf import plot
from gpubf._api.comparable import rows_in_words
from gpubf._api.difference import Difference
from gpubf._api.source_map import SourceMap
from gpubf._api.spectra import CrossSpectra
from gpubf._api.spectrum import Spectrum
from gpubf._api.stored import load
from gpubf._cli import options as shared
from gpubf._cli import results
from gpubf._cli.method_flags import dashed
from gpubf._cli.options import Options, take
from gpubf._cli.sectors import Sectors
from gpubf._errors import InputError, warn
from gpubf._plotting.figures import new_axes, save_figure
from gpubf._spectra.bands import Series
from gpubf._spectra.lines import Lines

_SECTOR_FLAGS = {"sector", "circle", "polygon", "sphere", "source", "jointly", "spectrum", "spectrum_plot"}
_ROW_FLAGS = {"fmin", "fmax", "band", "bands", "fraction", "proportional", "minus"}
_UNIT_FLAGS = {"density", "a_weighted", "overall", "per_metre", "scaled"}
_MAP_LOOK_FLAGS = {"dynamic_range", "vmax", "cmap", "contours", "photo", "extent", "opacity", "outline"}


def _refuse(flags: set[str], what: str) -> None:
    if given := [name for name in shared.order_of_flags() if name in flags]:
        raise InputError(f"--{dashed(given[0])} does not apply to {what}. Leave it out.")


def _labels(files: tuple[str, ...]) -> list[str]:
    """Return the parts in which some paths differ, such as the runs of results/*/weighted.h5."""
    parts = [Path(os.path.abspath(file)).with_suffix("").parts for file in files]
    common = set.intersection(*map(set, parts))
    labels = [" / ".join(part for part in own if part not in common) for own in parts]
    return labels if len(set(labels)) == len(files) and all(labels) else list(files)


def _prepared(file: str, series: Series, options: Options) -> Any:
    """Return a stored result, cut to the range and converted."""
    result = load(file)
    if isinstance(result, Difference):
        _refuse(_ROW_FLAGS | _UNIT_FLAGS | _SECTOR_FLAGS | {"sheet"}, "a stored difference")
        return result
    if limits := take(options, "fmin", "fmax"):
        result = result.select(**limits)
    return result if isinstance(result, CrossSpectra) else results.converted(result, series, options)


def _bandwidth(curve: CrossSpectra | Spectrum | Difference) -> str | None:
    """Return words for the width of a curve's rows, if its levels depend on that."""
    if isinstance(curve, Difference) or (isinstance(curve, Spectrum) and curve._conversion.is_density):
        return None
    lines = Lines.of_spectra(curve._spectra) if isinstance(curve, CrossSpectra) else curve._lines
    kind = "lines" if isinstance(curve, CrossSpectra) else rows_in_words(curve)
    return f"lines of {lines.width:g} Hz" if kind == "lines" and lines and lines.width else kind


def _show_curves(curves: dict[str, Any], path: Path | None, options: Options) -> None:
    if path is not None:
        if not options["density"] and len(kinds := set(map(_bandwidth, curves.values())) - {None}) > 1:
            warn(
                f"The curves hold {' and '.join(sorted(map(str, kinds)))}, whose levels differ by that. Add --density."
            )
        keywords = {"density": options["density"]} if isinstance(next(iter(curves.values())), CrossSpectra) else {}
        (ax,) = new_axes(shown=False)
        for label, curve in curves.items():
            curve.plot(ax=ax, label=label if len(curves) > 1 else None, **keywords)
        save_figure(ax.figure, path)


def _show_spectra(spectra: dict[str, Any], options: Options) -> None:
    """Show sectors' spectra, their differences, or microphones' spectra."""
    _refuse(_SECTOR_FLAGS | _MAP_LOOK_FLAGS | {"sheet"}, "spectra")
    of_microphones = isinstance(next(iter(spectra.values())), CrossSpectra)
    if of_microphones:
        _refuse((_ROW_FLAGS | _UNIT_FLAGS | {"output"}) - {"fmin", "fmax", "density"}, "a CSM")
    for label, each in spectra.items():
        click.echo(f"{label}: {each!r}")
        if isinstance(each, Spectrum):
            results.describe_spectra({label: each})
        elif isinstance(each, Difference):
            results.print_rows(each._table(), "dB")
        for path in options["output"]:
            each.save(path)
    _show_curves(spectra, options["plot"], options)


def _show_several(maps: dict[str, SourceMap], sectors: Sectors, options: Options) -> None:
    if options["plot"]:
        raise InputError("--plot draws one map. For several, use --sheet.")
    machine = take(options, *shared.MACHINE_KEYS)
    curves: dict[str, Spectrum] = {}
    for label, source_map in maps.items():
        click.echo(f"{label}:")
        results.describe_map(source_map, machine)
        results.describe_spectra(spectra := sectors.spectra(source_map, machine))
        curves |= {label if len(spectra) == 1 else f"{label}, sector {name}": each for name, each in spectra.items()}
    if curves:
        _show_curves(curves, options["spectrum_plot"], options)
    if options["sheet"]:
        rows = {label: results.in_bands(each) for label, each in maps.items()}
        plot.sheet(rows, path=options["sheet"], **results.look_flags(options, sectors))


def _show_difference(difference: Difference, sectors: Sectors, options: Options, title: str | None = None) -> None:
    click.echo(repr(difference))
    for path in options["output"]:
        difference.save(path)
    if options["plot"]:
        difference.plot(title=title, path=options["plot"], **results.look_flags(options, sectors))


def _compare_maps(file: str, first: SourceMap, second: SourceMap, sectors: Sectors, options: Options) -> None:
    _refuse({"sheet"}, "a difference")
    if options["output"] or options["plot"] or not sectors.regions:
        names = " less ".join(_labels((file, options["minus"])))
        _show_difference(first.minus(second), sectors, options, f"{names}, {first._caption(None)}")
    own, other = (sectors.spectra(each, take(options, *shared.MACHINE_KEYS)) for each in (first, second))
    differences = {name: own[name].minus(other[name]) for name in own}
    for name, difference in differences.items():
        click.echo(f"Difference in {own[name].settings['sector']}")
        results.print_rows(difference._table(), "dB")
    sectors.write(differences, options)


@click.command(cls=shared.Command)
@click.argument("files", nargs=-1, required=True)
@click.option("--minus", metavar="FILE", help="Show the difference from this map or spectrum.")
@click.option("--fmin", type=float, metavar="HZ", help="The lowest of the stored rows to use.")
@click.option("--fmax", type=float, metavar="HZ", help="The highest.")
@results.result_flags
@shared.MACHINE
def show(files: tuple[str, ...], **options: Any) -> None:
    """Draw, integrate, convert or compare stored results: maps, sectors' spectra, or microphones' spectra.

    Several maps go on one --sheet, and several spectra on one --plot.
    """
    series = results.series_of(options)
    loaded = {label: _prepared(file, series, options) for label, file in zip(_labels(files), files, strict=True)}
    first = next(iter(loaded.values()))
    baseline = None if options["minus"] is None else _prepared(options["minus"], series, options)
    if len({type(each) for each in (*loaded.values(), baseline or first)}) > 1:
        raise InputError("These files hold different kinds of result. Show maps, spectra and CSMs apart.")
    if len(loaded) > 1:
        _refuse({"output", "spectrum"} | (set() if isinstance(first, Spectrum) else {"minus"}), "several files")
    grid = getattr(first, "grid", None)
    sectors = Sectors.of(options, grid)
    results.check_before_the_work([*files, options["minus"]], options, sectors)
    if isinstance(first, Difference) and first._is_map:
        if len(loaded) > 1:
            raise InputError("Differences of maps are shown one at a time. Name one file.")
        _show_difference(first, sectors, options)
    elif isinstance(first, Spectrum) and baseline is not None:
        _show_spectra({label: each.minus(baseline) for label, each in loaded.items()}, options)
    elif not isinstance(first, SourceMap):
        _show_spectra(loaded, options)
    elif baseline is not None:
        _compare_maps(files[0], first, baseline, sectors, options)
    elif len(loaded) > 1:
        _show_several(loaded, sectors, options)
    else:
        results.deliver(first, sectors, options, grey_out=first.std is not None)
