"""The sectors of a command: from its flags to their spectra's files."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click
import numpy as np

from gpubf._api.difference import Difference
from gpubf._api.joint_integration import named_points, require_distinct
from gpubf._api.meaning import Gives, require_separable
from gpubf._api.source_map import SourceMap
from gpubf._api.spectrum import Spectrum
from gpubf._campaign.plan import sector_in
from gpubf._cli import options as shared
from gpubf._cli.method_flags import dashed
from gpubf._cli.options import Numbers, Options
from gpubf._errors import InputError
from gpubf._geometry.grid import Grid
from gpubf._geometry.sector import Sector
from gpubf._plotting.figures import new_axes, save_figure

_SHAPES = ("sector", "circle", "polygon", "sphere")
_FOR_SEVERAL = "For several sectors, add --jointly, or use `gpubf run`"

flat_sector_flags = shared.together(
    click.option(
        "--sector",
        type=Numbers(4, 6),
        multiple=True,
        metavar="LOW HIGH LOW HIGH",
        help="Integrate a box, on the grid's axes.",
    ),
    click.option("--circle", type=Numbers(3), multiple=True, metavar="X Y RADIUS", help="Integrate a circle."),
    click.option("--polygon", type=Numbers(), multiple=True, metavar="X,Y X,Y ...", help="Integrate a polygon."),
)
sector_flags = shared.together(
    flat_sector_flags,
    click.option("--sphere", type=Numbers(4), multiple=True, metavar="X Y Z RADIUS", help="Integrate a ball."),
    click.option(
        "--source",
        type=Numbers(3, 6),
        multiple=True,
        metavar="X Y Z [X Y Z]",
        help="The integration's reference: a point, or a whole line.",
    ),
    click.option(
        "--jointly",
        is_flag=True,
        default=None,
        help="Integrate several sectors together, so that none leaks into another. A --source belongs to the sector "
        "before it, and the files of --spectrum are numbered.",
    ),
)


def _box_axes(options: Options, grid: Grid | None) -> list[str]:
    """Return the axes of which a box of four numbers bounds the first two: those that the grid runs along."""
    if options.get("x") is not None:
        return [axis for axis in "xyz" if np.size(options[axis]) == 2]
    extent = np.ones(3) if grid is None else np.ptp(grid.points, axis=0)
    return [axis for axis, length in zip("xyz", extent, strict=True) if length > 1e-9]


def _table(shape: str, numbers: Any, axes: Sequence[str]) -> Options:
    """Return a flag's sector as a campaign's table has it."""
    if shape in ("circle", "sphere"):
        return {"centre": numbers[:-1], "radius": numbers[-1], **({"sphere": True} if shape == "sphere" else {})}
    if np.size(numbers) % 2:
        raise InputError("--polygon takes two coordinates for each vertex, but got an odd count.")
    pairs = np.reshape(numbers, (-1, 2)).tolist()
    if shape == "polygon":
        return {"vertices": pairs}
    return dict(zip("xyz" if len(pairs) == 3 else axes, pairs, strict=False))


def flat_sectors(options: Options, grid: Grid) -> list[Options]:
    """Return the tables of all boxes, circles and polygons."""
    return [_table(shape, numbers, _box_axes({}, grid)) for shape in _SHAPES[:3] for numbers in options[shape]]


def _only_one(options: Options) -> list[tuple[str, Any]]:
    """Return the flags of a single sector with their values, the shape first."""
    if sum(bool(options[shape]) for shape in _SHAPES) > 1:
        raise InputError(f"Give one of --sector, --circle, --polygon and --sphere. {_FOR_SEVERAL}.")
    given = [flag for flag in (*_SHAPES, "source") if options[flag]]
    for flag in given:
        shared.warn_of_repeats(f"--{flag}", len(options[flag]), _FOR_SEVERAL)
    return [(flag, options[flag][-1]) for flag in given]


def _in_order(options: Options) -> list[tuple[str, Any]]:
    """Return the flags of all sectors with their values, as they stand on the command line."""
    values = {flag: iter(options[flag]) for flag in (*_SHAPES, "source")}
    return [(flag, next(values[flag])) for flag in shared.order_of_flags() if flag in values]


@dataclass(frozen=True, eq=False)
class Sectors:
    """The sectors by name, which is "1" and so on, and the references of some."""

    regions: dict[str, Sector]
    sources: dict[str, np.ndarray]

    @classmethod
    def of(cls, options: Options, grid: Grid | None) -> "Sectors":
        result = cls({}, {})
        if not any(options[shape] for shape in _SHAPES):
            if idle := [flag for flag in ("source", "jointly", "spectrum", "spectrum_plot") if options[flag]]:
                raise InputError(f"--{dashed(idle[0])} needs a sector. Add --sector, --circle, --polygon or --sphere.")
            return result
        name = None
        for flag, numbers in _in_order(options) if options["jointly"] else _only_one(options):
            if flag != "source":
                name = str(len(result.regions) + 1)
                result.regions[name] = sector_in(_table(flag, numbers, _box_axes(options, grid)))
            elif name is None or name in result.sources:
                raise InputError("With --jointly, each --source belongs to the sector before it. Put it after its own.")
            else:
                result.sources[name] = np.reshape(numbers, (-1, 3))
        if options["jointly"] and len(result.regions) == 1:
            raise InputError("--jointly needs two or more sectors. Add one round each neighbour, or leave it out.")
        return result

    def check(self, grid: Grid, gives: Gives) -> None:
        """Refuse now what would be refused after the work."""
        if len(self.regions) > 1:
            require_separable(gives)
        points = named_points(self.regions, grid)
        if gives.is_blurred:
            require_distinct(points, self.sources, grid)

    def files(self, path: Path | None) -> list[Path]:
        """Return where each spectrum goes: edge.csv for one, and edge-1.csv, edge-2.csv and so on for several."""
        if path is None or len(self.regions) == 1:
            return [] if path is None else [path]
        return [path.with_stem(f"{path.stem}-{number}") for number in range(1, len(self.regions) + 1)]

    def spectra(self, source_map: SourceMap, machine: Options) -> dict[str, Spectrum]:
        if len(self.regions) > 1:
            return source_map.integrate_jointly(self.regions, sources=self.sources, **machine)
        regions = self.regions.items()
        return {name: source_map.integrate(each, source=self.sources.get(name), **machine) for name, each in regions}

    def write(self, spectra: Mapping[str, Spectrum | Difference], options: Options) -> None:
        """Write the files of --spectrum and --spectrum-plot."""
        for spectrum, path in zip(spectra.values(), self.files(options["spectrum"]), strict=False):
            spectrum.save(path)
        if options["spectrum_plot"]:
            (ax,) = new_axes(shown=False)
            for name, spectrum in spectra.items():
                spectrum.plot(ax=ax, label=f"sector {name}" if len(spectra) > 1 else None)
            save_figure(ax.figure, options["spectrum_plot"])
