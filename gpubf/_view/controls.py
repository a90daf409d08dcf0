"""The controls of the row, the grid, the medium and the scale. Each `read` refuses what is not a number."""

from contextlib import suppress
from typing import Any

import numpy as np
from bokeh.models import Slider

from gpubf._api.workflow import boundary_table
from gpubf._campaign.readings import Table
from gpubf._campaign.thumbnails import MOST_DYNAMIC_RANGE
from gpubf._checks import number
from gpubf._errors import InputError
from gpubf._propagation.medium import Medium, medium_record
from gpubf._spectra.bands import Series
from gpubf._spectra.lines import Lines
from gpubf._view import widgets
from gpubf._view.choices import Choices, Row, centres_of
from gpubf._view.fields import needed_numbers_in, numbers_in, text_of, whole_numbers_in
from gpubf._view.widgets import Listener, below, beside, text_field

_ONE_LINE = "One line"
_FRACTIONS = (1, 3, 6, 12, 24)
_SLIDER_REACH = 0.5  # of the plane's width, to each side
_SLIDER_STEP = 0.002  # metres
_LEAST_SLIDER_STEPS = 10  # to each side
_BOUNDARY_KEYS = ("point", "radius", "normal", "reflection")
_AIR = {  # the title, and how many numbers it takes
    "mach": ("Mach: x, or x y z", (1, 3)),
    "c": ("c (m/s)", (1,)),
    "shear_layer": ("Shear layer: point, and normal or jet radius", (4, 6)),
    "floor": ("Floor: point, normal and any reflection factor", (6, 7)),
    "temperature": ("Temp. (K)", (1,)),
    "humidity": ("Humidity (%)", (1,)),
    "pressure": ("Pressure (Pa)", (1,)),
}


def _bandwidth(fraction: int) -> str:
    return "Octave" if fraction == 1 else f"1/{fraction} octave"


class RowControls:
    """The line or the band. `lines` are those of the map that is shown."""

    def __init__(self, start: Row, changed: Listener) -> None:
        series = start.series or Series()
        self.lines: Lines | None = None
        self._fractions = {_bandwidth(each): each for each in sorted({*_FRACTIONS, series.fraction})}
        chosen = _ONE_LINE if start.series is None else _bandwidth(series.fraction)
        self._frequency = text_field("frequency", "Frequency (Hz)", text_of(start.frequency), changed)
        self._width = widgets.menu("bandwidth", "Bandwidth", chosen, [_ONE_LINE, *self._fractions], changed)
        self._proportional = widgets.tick_box(
            "proportional", "Proportional: share the lines on the edges", changed, is_ticked=series.proportional
        )
        small = {"sizing_mode": "fixed", "width": 26, "height": 26, "align": "end", "margin": (2, 0)}
        lower = widgets.button("lower", "‹", lambda: self._step(-1), **small)
        higher = widgets.button("higher", "›", lambda: self._step(1), **small)
        self.layout = below(beside(self._frequency, lower, higher, self._width), self._proportional)

    def _series(self) -> Series | None:
        fraction = self._fractions.get(self._width.value)
        return None if fraction is None else Series(fraction, proportional=bool(self._proportional.active))

    def read(self) -> Row:
        return Row(needed_numbers_in(self._frequency.value, "The frequency", (1,)), self._series())

    def pick(self, frequency: float, steps: int = 0) -> None:
        """Choose the row that is nearest to a frequency, or one so many rows above it."""
        if self.lines is None:
            return
        with suppress(InputError):  # there are no such rows, as the page says already
            series = self._series()
            centres = centres_of(self.lines, series)
            wanted = frequency if series is None else series.label(series.snap(frequency))
            place = np.clip(np.abs(centres - wanted).argmin() + steps, 0, len(centres) - 1)
            self._frequency.value = text_of(centres[place])

    def _step(self, steps: int) -> None:
        with suppress(InputError):  # the field holds no number, likewise
            self.pick(self.read().frequency, steps)


class GridControls:
    """The plane, with a slider across it. A mesh has no controls."""

    def __init__(self, start: Table, changed: Listener) -> None:
        self._start = start
        titles = {"x": "x (m)", "y": "y (m)", "z": "z (m)", "step": "Step (m)"}
        self._fields = {}
        if "x" in start:
            self._fields = {key: text_field(key, title, text_of(start[key]), changed) for key, title in titles.items()}
        self._slider = Slider(
            start=0,
            end=1,
            value=0,
            step=_SLIDER_STEP,
            format="0.000",
            sizing_mode="stretch_width",
            css_classes=["move"],
        )
        self._axis: str | None = None
        self._follow(start)
        widgets.on_change(self._slider, "value", self._slid)
        fields = list(self._fields.values())
        rows = [beside(*fields[:2]), beside(*fields[2:]), self._slider] if fields else []
        self.layout = below(widgets.heading("Plane"), *rows, visible=bool(fields))

    def read(self) -> Table:
        typed = {
            key: needed_numbers_in(field.value, key, (1, 2, 3) if key == "step" else (1, 2))
            for key, field in self._fields.items()
        }
        self._follow(typed)
        return typed or self._start

    def _slid(self) -> None:
        if self._axis is not None:
            self._fields[self._axis].value = text_of(round(self._slider.value, 6))

    def _follow(self, grid: Table) -> None:
        """Give the slider the axis that the plane lies across, and a range round a place that was typed."""
        flat = [axis for axis in "xyz" if np.size(grid.get(axis, ())) == 1]
        self._slider.visible = len(flat) == 1
        if len(flat) != 1:
            return
        normal = flat[0]
        place = grid[normal]
        if normal == self._axis and abs(place - self._slider.value) < 1e-6:
            return
        width = max(np.ptp(grid[axis]) for axis in "xyz")
        reach = max(round(_SLIDER_REACH * width / _SLIDER_STEP), _LEAST_SLIDER_STEPS) * _SLIDER_STEP
        self._axis = None  # so that this move is not taken for the user's
        self._slider.update(start=place - reach, end=place + reach, value=place, title=f"Move along {normal}")
        self._axis = normal


def _as_numbers(value: Any) -> Any:
    """Return a boundary's table as the numbers of its field, and any other value as it is."""
    if not isinstance(value, dict):
        return value
    return np.hstack([value[key] for key in _BOUNDARY_KEYS if key in value]).tolist()


class MediumControls:
    """The air. An empty field shows in grey what holds: the file's value, or the default."""

    def __init__(self, start: Table, changed: Listener) -> None:
        self._fields = {
            key: text_field(key, title, text_of(_as_numbers(start.get(key))), changed)
            for key, (title, _) in _AIR.items()
        }
        mach, c, layer, floor, *rest = self._fields.values()
        self.layout = below(widgets.heading("Medium"), beside(mach, c), layer, floor, beside(*rest))

    def read(self) -> Table:
        typed = {key: numbers_in(field.value, key, _AIR[key][1]) for key, field in self._fields.items()}
        typed |= {key: boundary_table(key, typed[key]) for key in ("shear_layer", "floor") if typed[key] is not None}
        return {key: value for key, value in typed.items() if value is not None}

    def show(self, in_use: Table) -> None:
        for key, value in (medium_record(Medium()) | in_use).items():
            if key in self._fields:
                self._fields[key].placeholder = "none" if value is None else text_of(np.round(_as_numbers(value), 4))


class ScaleControls:
    """The colours' range, and the length of the list of sources."""

    def __init__(self, start: Choices, changed: Listener) -> None:
        self._top = text_field("vmax", "Top (dB)", text_of(start.vmax), changed, placeholder="automatic")
        self._range = text_field("dynamic-range", "Range (dB)", text_of(start.dynamic_range), changed)
        self._count = text_field("listed-sources", "Sources to list", text_of(start.listed_sources), changed)
        self.layout = below(widgets.heading("Scale"), beside(self._top, self._range, self._count))

    def read(self) -> Table:
        depth = needed_numbers_in(self._range.value, "The range", (1,))
        return {
            "vmax": numbers_in(self._top.value, "The top", (1,)),
            # A campaign would refuse more, in the file that repeats a screen.
            "dynamic_range": number(depth, "The range", above=0, most=MOST_DYNAMIC_RANGE),
            "listed_sources": max(whole_numbers_in(self._count.value, "The number of sources"), default=0),
        }
