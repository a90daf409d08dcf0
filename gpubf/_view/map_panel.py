"""One map on the page: its caption, its picture with what lies under and over it, and its notes."""

from typing import Any

import numpy as np
from bokeh.models import ColorBar, CustomJSHover, HoverTool, LinearColorMapper, Range1d

from gpubf._api.places import Peak
from gpubf._campaign.plan import sector_in
from gpubf._campaign.readings import Table
from gpubf._campaign.thumbnails import Frame
from gpubf._errors import InputError
from gpubf._geometry.grid import Grid
from gpubf._geometry.outlines import outline_of
from gpubf._plotting.picture import (
    DOUBTFUL_COLOUR,
    LEFT_OUT_COLOUR,
    LEVEL_COLOURS,
    SIGNED_COLOURS,
    Picture,
    colour_table,
)
from gpubf._view import widgets
from gpubf._view.notes import sector_colours
from gpubf._view.plots import columns, fill, new_plot
from gpubf._view.study import Study

_CLEAR = (0, 0, 0, 0)
_LEVEL_IN_WORDS = 'return Number.isFinite(value) ? `${value.toFixed(1)} ${unit.title.split(/[ ,]/)[0]}` : "no level"'
_LABELS = {
    "text_font_size": "11px",
    "padding": (0, 1),
    "background_fill_color": "white",
    "background_fill_alpha": 0.9,
}


def _border(sector: Table, grid: Grid, frame: Frame) -> np.ndarray:
    """Return a sector's corners (V, 2), or none if it cannot lie on this grid. Its level then says why."""
    try:
        return outline_of(sector_in(sector), grid, frame.view)
    except InputError:
        return np.zeros((0, 2))


class MapPanel:
    """`name` is A, B or "difference". All panels share their ranges, and so their zoom."""

    def __init__(self, name: str, study: Study, ranges: tuple[Range1d, Range1d]) -> None:
        self._look = study.look
        self._shown: dict[str, object] = {}
        self.caption = widgets.markup(f"caption-{name}", margin=0)
        self.notes = widgets.markup(f"notes-{name}", margin=0)
        # Equal borders keep a metre as long across as up in each panel.
        self.plot = new_plot(
            f"map-{name}", x_range=ranges[0], y_range=ranges[1], min_border_left=52, min_border_right=72
        )
        self.plot.grid.visible = False
        if name == "difference":
            self.plot.background_fill_color = LEFT_OUT_COLOUR
        self.image = columns("colours", "db", "grey", "x", "y", "dw", "dh")
        self.sectors = columns("xs", "ys", "name", "colour", "x", "y")
        self._outlines = columns("xs", "ys")
        self._sources = columns("x", "y", "rank")
        self.sketch = columns("x", "y")
        self.sketch.syncable = False  # the page's own, while the mouse draws
        if study.photo is not None:
            left, right, bottom, top = study.photo["extent"]
            self.plot.image_url(url=[study.photo["url"]], x=left, y=top, w=right - left, h=top - bottom, level="image")
        self._add_picture(SIGNED_COLOURS if name == "difference" else study.inputs.model.get("cmap", LEVEL_COLOURS))
        self._add_overlays()

    def _add_picture(self, colours: str) -> None:
        self._scale = LinearColorMapper(palette=colour_table(colours), low=0, high=1, nan_color=_CLEAR)
        self._bar = ColorBar(color_mapper=self._scale, width=10, padding=4, title=" ", title_text_font_style="normal")
        self._bar.update(title_text_font_size="11px", scale_alpha=self._look.opacity)
        self.plot.add_layout(self._bar, "right")
        place = {"x": "x", "y": "y", "dw": "dw", "dh": "dh", "source": self.image}
        levels = self.plot.image("colours", color_mapper=self._scale, global_alpha=self._look.opacity, **place)
        self.plot.image("grey", color_mapper=LinearColorMapper(palette=[DOUBTFUL_COLOUR], nan_color=_CLEAR), **place)
        self.plot.block("x", "y", "dw", "dh", source=self.image, fill_color=None, line_color="#999999")
        words = CustomJSHover(args={"unit": self._bar}, code=_LEVEL_IN_WORDS)
        tip = "<span class=cursor><b>@db{custom}</b> at ($x{0.000}, $y{0.000}) m</span>"
        self.plot.add_tools(HoverTool(renderers=[levels], tooltips=tip, formatters={"@db": words}))

    def _add_overlays(self) -> None:
        plot = self.plot
        for colour, width in (("white", 2.5), ("black", 1)):
            plot.multi_line("xs", "ys", source=self._outlines, color=colour, line_width=width)
        for colour, width in (("white", 3.5), ("colour", 1.8)):
            plot.patches("xs", "ys", source=self.sectors, line_color=colour, line_width=width, fill_color=None)
        for colour, dash in (("white", "solid"), ("black", "dashed")):
            plot.line("x", "y", source=self.sketch, color=colour, line_dash=dash, line_width=1.5)
        plot.text(
            "x", "y", "name", source=self.sectors, text_color="colour", text_align="center", y_offset=-3, **_LABELS
        )
        for colour, width in (("white", 3), ("black", 1)):
            plot.scatter("x", "y", source=self._sources, marker="cross", size=9, color=colour, line_width=width)
        plot.text(
            "x", "y", "rank", source=self._sources, x_offset=6, text_baseline="middle", text_color="black", **_LABELS
        )

    def _is_new(self, part: str, *content: object) -> bool:
        """Tell whether a part has changed, so that nothing is sent twice. Results compare by identity."""
        is_new = self._shown.get(part) != content
        self._shown[part] = content
        return is_new

    def set_visible(self, is_visible: bool) -> None:
        for part in (self.caption, self.plot, self.notes):
            part.visible = is_visible

    def clear(self) -> None:
        self._shown.clear()
        for source in (self.image, self.sectors, self._outlines, self._sources):
            fill(source, [])

    def show_picture(self, result: object, picture: Picture, frame: Frame) -> None:
        """Draw the picture of a map or a difference."""
        if not self._is_new("picture", result, picture.floor, picture.top):
            return
        points = frame.shown_points(picture.prominence)  # an empty pixel's is −1, and gets the NaN appended below
        levels = picture.levels
        pixels = {
            "colours": np.where(levels >= picture.floor, levels, np.nan),
            "db": picture.db,
            "grey": np.where(picture.grey, 0, np.nan),
        }
        across, up = frame.axes
        row: dict[str, Any] = {name: np.append(own, np.nan)[points].astype(np.float32) for name, own in pixels.items()}
        row |= {"x": across["low"], "y": up["low"], "dw": across["high"] - across["low"], "dh": up["high"] - up["low"]}
        fill(self.image, [row])
        self._scale.update(low=picture.floor, high=picture.top)
        self._bar.title = picture.unit
        if self._is_new("frame", frame.axes):
            self.plot.xaxis.axis_label, self.plot.yaxis.axis_label = (f"{axis['name']} (m)" for axis in frame.axes)
            self.plot.tags = [across["low"], across["high"], up["low"], up["high"]]  # which the page zooms to
            fill(self._outlines, [{"xs": xs, "ys": ys} for xs, ys in frame.lines(self._look.outlines)])

    def show_sectors(self, sectors: dict[str, Table], grid: Grid, frame: Frame) -> None:
        if not self._is_new("sectors", sectors, grid):
            return
        rows = []
        for name, colour in sector_colours(sectors).items():
            xs, ys = _border(sectors[name], grid, frame).T
            if len(xs):
                rows.append(
                    {"xs": xs, "ys": ys, "name": name, "colour": colour, "x": xs.min() + np.ptp(xs) / 2, "y": ys.max()}
                )
        fill(self.sectors, rows)

    def show_sources(self, sources: list[Peak], frame: Frame) -> None:
        places = [(frame.view @ np.asarray(source.point)).tolist() for source in sources]
        if self._is_new("sources", places):
            fill(self._sources, [{"x": x, "y": y, "rank": str(rank)} for rank, (x, y) in enumerate(places, 1)])
