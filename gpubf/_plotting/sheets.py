"""Many maps on one page: a column for each band, and a row for each run or method."""

import textwrap
from collections.abc import Mapping, Sequence

import numpy as np

from gpubf._plotting.figures import Figure, new_figure
from gpubf._plotting.maps import bar_label, draw_panel
from gpubf._plotting.picture import Picture

_PANEL_INCHES = 2.3
_MARGIN_INCHES = 0.9, 1.3  # for the labels at the side, and for titles and colour bars
_ROW_GAP_INCHES = 0.15
_LABEL_LETTERS = 22  # in a line beside a row
_FLATTEST, _TALLEST = 0.4, 1.8  # a panel's height over its width
_CURVE_SHAPE = 0.75  # the same for a map along a line


def draw_sheet(rows: Mapping[str, Sequence[Picture]], *, one_scale: bool, title: str | None, shown: bool) -> Figure:
    """Draw rows of pictures by their labels. The pictures of a column have one scale, or with `one_scale` all have."""
    columns = list(zip(*rows.values(), strict=True))
    figure = new_figure((1, 1), shown=shown)
    axes = figure.subplots(len(rows), len(columns), squeeze=False)
    for index, (column, panels) in enumerate(zip(columns, axes.T, strict=True)):
        panels[0].set_title(column[0].title, fontsize="medium", parse_math=False)
        images = [draw_panel(ax, picture) for ax, picture in zip(panels, column, strict=True)]
        if images[0] is None or (one_scale and index < len(columns) - 1):
            continue
        served = [picture for each in columns for picture in each] if one_scale else column
        loudest = max(served, key=lambda picture: picture.db.max())
        figure.colorbar(
            loudest.scale,
            ax=axes if one_scale else panels,
            location="bottom",
            label=bar_label(column[0]),
            extend=loudest.overflow,
            aspect=14 * (len(columns) if one_scale else 1),
            pad=0.02,
            shrink=0.9,
        )
    for label, panels in zip(rows, axes, strict=True):
        beside = textwrap.fill(label, _LABEL_LETTERS)
        panels[0].set_ylabel(f"{beside}\n{panels[0].get_ylabel()}".strip(), parse_math=False)
    _drop_repeated_labels(axes)
    if title:
        figure.suptitle(title, parse_math=False)
    first = axes[0, 0]
    shape = min(max(first.get_data_ratio(), _FLATTEST), _TALLEST) if first.get_aspect() == 1 else _CURVE_SHAPE
    width, height = _PANEL_INCHES * len(columns), _PANEL_INCHES * shape * len(rows)
    figure.set_size_inches(width + _MARGIN_INCHES[0], height + _MARGIN_INCHES[1] + _ROW_GAP_INCHES * len(rows))
    return figure


def _drop_repeated_labels(axes: np.ndarray) -> None:
    """Keep the scales at the left and at the bottom, and those that differ from them."""
    for panels in axes:
        for ax, lowest in zip(panels, axes[-1], strict=True):
            if ax is not lowest and (ax.get_xlim(), ax.get_xlabel()) == (lowest.get_xlim(), lowest.get_xlabel()):
                ax.set_xlabel("")
                ax.tick_params(labelbottom=False)
            if ax is not panels[0] and ax.get_ylim() == panels[0].get_ylim():
                ax.set_ylabel("")
                ax.tick_params(labelleft=False)
