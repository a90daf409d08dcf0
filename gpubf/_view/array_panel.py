"""The microphones with what `gpubf check` found. A click takes one out, or puts it back."""

from html import escape

import numpy as np
from bokeh.models import HoverTool, TapTool

from gpubf._api.levels import decibels
from gpubf._view import notes, widgets
from gpubf._view.fields import text_of, whole_numbers_in
from gpubf._view.plots import columns, fill, new_plot
from gpubf._view.runs import Measured
from gpubf._view.screen import Pane, Screen
from gpubf._view.study import Study
from gpubf._view.widgets import Listener

_SOUND, _FAULTY, _EXCLUDED = "#0072b2", "#d55e00", "#ffffff"


def _findings(screen: Screen) -> str:
    """Return each run's findings once. A run with alarms comes first."""
    panes = {pane.side.run: pane for pane in screen.panes}
    letters = {pane.side.run: letter for letter, pane in screen.lettered.items()}
    html = ""
    for run in sorted(panes, key=lambda run: not panes[run].open_alarms(())):
        if len(panes) > 1:
            html += f"<h3>{letters[run]}: {escape(run)}</h3>"
        html += notes.of_health(panes[run], screen.choices.exclude)
    return html


class ArrayPanel:
    """It draws the array of map A, with the faults of both. The mouse only fills in the field of channels."""

    def __init__(self, study: Study, changed: Listener) -> None:
        self._field = widgets.text_field("exclude", "Excluded channels", "", changed, placeholder="click on them")
        self._field.visible = any(isinstance(run, Measured) for run in study.runs.values())
        self.plot = plot = new_plot("array", match_aspect=True, sizing_mode="stretch_width", height=290)
        self.microphones = columns("x", "y", "number", "fill", "edge", "db")
        dots = plot.scatter(
            "x", "y", source=self.microphones, size=9, fill_color="fill", line_color="edge", hit_dilation=1.5
        )
        plot.text("x", "y", "number", source=self.microphones, text_font_size="9px", x_offset=4, y_offset=-2)
        plot.add_tools(
            TapTool(renderers=[dots], mode="replace"), HoverTool(renderers=[dots], tooltips="Channel @number: @db dB")
        )
        widgets.on_change(self.microphones.selected, "indices", self._clicked)
        self._findings = widgets.markup("findings")
        left_out = text_of(study.inputs.files.get("exclude"))
        remark = f"<p class=quiet>Not read at all, by --exclude: {escape(left_out)}</p>" if left_out else ""
        self.layout = widgets.below(plot, self._field, widgets.markup("left-out", remark), self._findings)
        self._shown: object = None

    def read(self) -> tuple[int, ...]:
        return tuple(sorted(set(whole_numbers_in(self._field.value, "The list of excluded channels"))))

    def _clicked(self) -> None:
        if (rows := self.microphones.selected.indices) and self._field.visible:
            number = self.microphones.data["number"][rows[0]]
            listed = self._field.value.replace(",", " ").split()
            toggled = [each for each in listed if each != number] if number in listed else [*listed, number]
            self._field.value = " ".join(toggled)
        self.microphones.selected.indices = []

    def show(self, screen: Screen) -> None:
        exclude = screen.choices.exclude
        content = [(pane.whole_csm, pane.health.value) for pane in screen.panes], exclude
        if content == self._shown:
            return
        self._shown = content
        self._findings.text = _findings(screen)
        faulty = {channel for pane in screen.panes for alarm in pane.open_alarms(()) for channel in alarm.channels}
        self._draw(screen.panes[0], faulty, exclude if isinstance(screen.panes[0].run, Measured) else ())

    def _draw(self, pane: Pane, faulty: set[int], exclude: tuple[int, ...]) -> None:
        csm = pane.whole_csm
        rows = []
        if csm is not None and csm.mics is not None:
            axes = sorted(np.argsort(-np.ptp(csm.mics, axis=0), kind="stable")[:2])
            self.plot.xaxis.axis_label, self.plot.yaxis.axis_label = (f"{'xyz'[axis]} (m)" for axis in axes)
            levels = decibels(csm.autospectra.sum(axis=0)).tolist()
            for number, (x, y), db in zip(csm._numbers, csm.mics[:, axes].tolist(), levels, strict=True):
                edge = _FAULTY if number in faulty else _SOUND
                inside = _EXCLUDED if number in exclude else edge
                rows.append({"x": x, "y": y, "number": str(number), "edge": edge, "fill": inside, "db": f"{db:.1f}"})
        fill(self.microphones, rows)
