"""What the viewer's plots share."""

from typing import Any, Literal

from bokeh.models import ColumnDataSource, WheelZoomTool
from bokeh.plotting import figure


def new_plot(name: str, *, zoom: Literal["both", "width"] = "both", **more: Any) -> Any:
    """Return a plot that fills its place, and that the wheel zooms."""
    wheel = WheelZoomTool(zoom_on_axis=False, dimensions=zoom)
    usual = {"sizing_mode": "stretch_both", "min_width": 0, "min_height": 0, "toolbar_location": None}
    plot = figure(**{**usual, **more}, name=name, css_classes=[name], tools=[wheel])
    plot.toolbar.active_scroll = wheel
    for axis in plot.axis:
        axis.update(axis_label_text_font_style="normal", axis_label_text_font_size="11px", axis_label_standoff=2)
    return plot


def columns(*names: str) -> ColumnDataSource:
    """Return a source with these columns, and no rows."""
    return ColumnDataSource({name: [] for name in names})


def fill(source: ColumnDataSource, rows: list[dict[str, Any]]) -> None:
    """Replace a source's rows."""
    if rows or any(map(len, source.data.values())):
        source.data = {name: [row[name] for row in rows] for name in source.column_names}
