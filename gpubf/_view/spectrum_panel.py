"""A plot over frequency, on which the mouse picks the line or the band."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from bokeh.events import Pan, Tap
from bokeh.models import BoxAnnotation, CustomJSTickFormatter, DataRange1d, FixedTicker, HoverTool

from gpubf._view.curves import Curve
from gpubf._view.plots import columns, fill, new_plot

_OFF_THE_PLOT = 500  # dB, where an interval's open end is drawn
_ROOM_FOR_BARS = 3  # dB to each side of a level, which the axis allows for its interval
_MOST_DOTS = 100  # more would hide the curve
_TICKS = [digit * 10**power for power in range(7) for digit in (1, 2, 5)]  # Hz
_MARK = "#e69f00"
_TIP = "@name: <b>@db{0.0}</b> at @frequency{0.[00]} Hz @interval"
_IN_KILOHERTZ = "return tick < 1000 ? `${+tick.toPrecision(4)}` : `${+(tick / 1000).toPrecision(4)}k`"


def _points(curve: Curve, table: np.ndarray) -> Iterable[dict[str, Any]]:
    dense = table.shape[1] > _MOST_DOTS
    look = {"name": curve.name, "colour": curve.colour, "size": 1 if dense else 4, "alpha": 0.25 if dense else 0.7}
    for frequency, db, low, high in table.T.tolist():
        end_low, end_high = np.clip([low, high], -_OFF_THE_PLOT, _OFF_THE_PLOT).tolist()
        interval = "" if np.isnan(low) else f"({low:.1f} to {high:.1f})"
        bottom, top = np.clip([low, high], db - _ROOM_FOR_BARS, db + _ROOM_FOR_BARS).tolist()
        bars = {"low": end_low, "high": end_high, "interval": interval, "bottom": bottom, "top": top}
        yield {**look, **bars, "frequency": frequency, "db": db}


class SpectrumPanel:
    """All panels share the range of `frequencies`. A click or a drag calls `pick` with Hz."""

    def __init__(self, name: str, frequencies: DataRange1d, pick: Callable[[float], None]) -> None:
        self.plot = plot = new_plot(name, x_axis_type="log", x_range=frequencies, zoom="width", title=" ")
        plot.title.update(text_font_size="12px", standoff=2)
        plot.xaxis[0].update(ticker=FixedTicker(ticks=_TICKS), axis_label="Frequency (Hz)")
        plot.xaxis.formatter = CustomJSTickFormatter(code=_IN_KILOHERTZ)
        self._curves: list[Curve] = []
        self._lines = columns("frequency", "db", "colour", "dash")
        self.points = columns(
            "frequency", "db", "low", "high", "bottom", "top", "interval", "name", "colour", "size", "alpha"
        )
        bars = {"source": self.points, "color": "colour", "alpha": "alpha"}
        plot.segment("frequency", "low", "frequency", "high", line_width=1.5, **bars)
        plot.multi_line("frequency", "db", source=self._lines, color="colour", line_dash="dash", line_width=1.5)
        dots = plot.scatter("frequency", "db", size="size", **bars)
        room = plot.segment("frequency", "bottom", "frequency", "top", source=self.points, line_color=None)
        plot.y_range = DataRange1d(renderers=[dots, room], default_span=10)
        plot.add_tools(HoverTool(renderers=[dots], tooltips=_TIP, mode="vline"))
        self._row = BoxAnnotation(left=1, right=1, fill_color=_MARK, fill_alpha=0.25, line_color=_MARK, line_alpha=1)
        plot.add_layout(self._row)
        for event in (Tap, Pan):
            plot.on_event(event, lambda event: pick(event.x))

    def add_zero(self) -> None:
        """Draw a line at 0 dB, and keep it in view."""
        self.plot.y_range.renderers.append(self.plot.hspan(y=[0], line_color="black"))

    def show(self, title: str, curves: Iterable[Curve], row: tuple[float, float] | None) -> None:
        """Draw the curves, and mark the chosen row from one frequency to another."""
        self.plot.title.text = title
        self._row.visible = row is not None
        self._row.left, self._row.right = row or (1, 1)
        curves = list(curves)
        if curves == self._curves:
            return
        self._curves = curves
        lines = []
        points: list[dict[str, Any]] = []
        for curve in curves:
            table = curve.table()
            table = table[:, table[0] > 0]  # the scale is logarithmic
            table = table[:, np.argsort(table[0])]
            table[1, np.isinf(table[1])] = np.nan
            lines.append({"frequency": table[0], "db": table[1], "colour": curve.colour, "dash": curve.dash})
            points += _points(curve, table)
        fill(self._lines, lines)
        fill(self.points, points)
