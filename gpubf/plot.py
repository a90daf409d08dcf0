"""Figures of several results at once. A single result has its own `.plot()`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Unpack

import numpy as np

from gpubf._api.comparable import require_same_kind_of_rows, require_same_unit
from gpubf._api.looks import LookOptions, look_of
from gpubf._api.map_figures import grid_to_draw, save_map_figure
from gpubf._api.signatures import spelled_out
from gpubf._api.source_map import SourceMap
from gpubf._checks import flag, numeric
from gpubf._errors import InputError
from gpubf._plotting.figures import Figure
from gpubf._plotting.picture import Picture
from gpubf._plotting.sheets import draw_sheet
from gpubf._types import FilePath, Numbers

__all__ = ["sheet"]

_MOST_COLUMNS, _MOST_ROWS = 24, 40  # the third octaves from 100 Hz to 20 kHz fit


def _by_label(maps: SourceMap | Sequence[SourceMap] | Mapping[str, SourceMap]) -> dict[str, SourceMap]:
    if isinstance(maps, Mapping):
        listed = list(maps.values())
    elif isinstance(maps, Sequence):
        listed = list(maps)
    else:
        listed = [maps]
    if not 0 < len(listed) <= _MOST_ROWS or not all(isinstance(each, SourceMap) for each in listed):
        raise InputError(f"A sheet takes 1 to {_MOST_ROWS} SourceMaps, in a list or a dict by label, not {maps!r:.80}.")
    labels = list(map(str, maps)) if isinstance(maps, Mapping) else [", ".join(each._made_by()) for each in listed]
    if len(set(labels)) < len(labels):
        labels = [f"{number}: {label}" for number, label in enumerate(labels, 1)]
    return dict(zip(labels, listed, strict=True))


def _columns(first: SourceMap, frequencies: Numbers | None) -> list[float | None]:
    if frequencies is None and first.frequencies is None:
        return [None]
    columns = numeric(first.frequencies if frequencies is None else frequencies, "frequencies").ravel().tolist()
    if not 0 < len(columns) <= _MOST_COLUMNS:
        raise InputError(
            f"A sheet has room for 1 to {_MOST_COLUMNS} bands, but there are {len(columns)} rows. Sum them with "
            "bands() (--bands), or choose some with frequencies= (--fmin, --fmax)."
        )
    return columns


def _on_one_scale(pictures: Sequence[Picture], others: Sequence[Picture]) -> list[Picture]:
    """Return pictures whose top is the highest of the others', unless one was asked for."""
    peak = max(each.db.max() for each in others)
    if pictures[0].look.vmax is not None or not np.isfinite(peak):
        return list(pictures)
    return [replace(each, look=replace(each.look, vmax=float(peak))) for each in pictures]


@spelled_out
def sheet(
    maps: SourceMap | Sequence[SourceMap] | Mapping[str, SourceMap],
    frequencies: Numbers | None = None,
    *,
    one_scale: bool = False,
    title: str | None = None,
    path: FilePath | None = None,
    **options: Unpack[LookOptions],
) -> Figure:
    """Lay maps out with a row for each run or method, and a column for each band under its own colour bar.

    Parameters
    ----------
    maps : SourceMap, or a list or a dict of them
        A dict gives the rows their labels. All need the same unit and the same kind of bands.
    frequencies : array, optional
        The lines or bands to show, in Hz; by default all of the first map's.
    one_scale : bool
        Give all bands one colour bar. `vmax` does so too.
    title : str, optional
        Above the sheet.
    path : path, optional
        Save the figure there, as .png, .pdf or .svg.

    Returns
    -------
    matplotlib Figure

    Examples
    --------
    >>> from gpubf import Grid, beamform, plot, simulate
    >>> csm = simulate.blocks(simulate.spiral(16), [simulate.Monopole((0, 0, 1))], [2000, 3000], noise=1)
    >>> grid = Grid.plane((-0.2, 0.2), (-0.2, 0.2), 1, 0.05)
    >>> figure = plot.sheet({W: beamform(csm, grid, W) for W in ("conventional", "iv-d")}, path="sheet.png")
    """
    rows = _by_label(maps)
    first, *rest = rows.values()
    for other in rest:
        require_same_unit(first, other)
        require_same_kind_of_rows(first, other)
    look = look_of(options, [grid_to_draw(each) for each in rows.values()])
    one_scale = flag(one_scale, "one_scale") or look.vmax is not None
    columns = [
        [each._picture(frequency, look, each._caption(frequency)) for each in rows.values()]
        for frequency in _columns(first, frequencies)
    ]
    if len({each._level_label for each in rows.values()}) > 1:  # they are scaled by different factors
        columns = [[replace(each, unit=f"{first._db_unit} re 20 µPa, scaled") for each in own] for own in columns]
    every = [each for column in columns for each in column]
    columns = [_on_one_scale(column, every if one_scale else column) for column in columns]
    pictures = dict(zip(rows, zip(*columns, strict=True), strict=True))
    figure = draw_sheet(pictures, one_scale=one_scale, title=title, shown=path is None)
    inputs = tuple(file for each in rows.values() for file in each._inputs)
    save_map_figure(figure, path, inputs, options)
    return figure
