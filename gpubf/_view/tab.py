"""One tab of the browser: it hands its controls' choices to its worker, and draws what comes back."""

from html import escape
from typing import Any, cast

import numpy as np
from bokeh import events
from bokeh.document import Document
from bokeh.models import Button, CustomJS, DataRange1d, RadioButtonGroup, Range1d

from gpubf._api.looks import LookOptions
from gpubf._api.signatures import defaults_of
from gpubf._errors import GpubfError
from gpubf._geometry.grid import Grid
from gpubf._view import curves, notes, widgets
from gpubf._view.choices import LETTERS, Choices
from gpubf._view.map_panel import MapPanel
from gpubf._view.screen import Screen
from gpubf._view.shapes import drawn_sector, moved_sector
from gpubf._view.sidebar import Sidebar
from gpubf._view.spectrum_panel import SpectrumPanel
from gpubf._view.study import Study
from gpubf._view.worker import State, Worker, message_of

_TOOLS = ["Move", "Box", "Circle", "Polygon"]
_GESTURES = (events.PanStart, events.Pan, events.PanEnd, events.Tap, events.DoubleTap, events.MouseMove)
_STILL_SHOWN = "The pictures are those of the last good settings."


class Tab:
    """It fills a document. All but `_notify` runs under that document's lock."""

    def __init__(self, document: Document, study: Study) -> None:
        self._document, self._study = document, study
        self.worker = Worker(study, self._notify)
        self._asked: Choices | None = None
        self._typing_error: str | None = None
        self._screen: Screen | None = None
        self._is_due = self._is_open = False
        self._sidebar = Sidebar(document, study, self._changed)
        ranges = Range1d(syncable=False), Range1d(syncable=False)
        self._maps = [MapPanel(name, study, ranges) for name in (*LETTERS, "difference")]
        frequencies = DataRange1d(range_padding=0.02, only_visible=True)
        self._spectra = [
            SpectrumPanel(name, frequencies, self._sidebar.row.pick)
            for name in ("microphones", "sector-spectra", "sector-differences")
        ]
        self._spectra[-1].add_zero()
        self._status = widgets.markup("status")
        self._error = widgets.markup("message")
        self._spectra_notes = widgets.markup("notes-spectra")
        self._tools = RadioButtonGroup(labels=_TOOLS, active=0, margin=(2, 4), css_classes=["tools"])
        self._lay_out(self._connect_the_mouse())
        self._is_open = True
        self._changed()

    def close(self) -> None:
        self._is_open = False
        self.worker.close()

    def _connect_the_mouse(self) -> Button:
        """The page draws and zooms by itself, and sends a finished gesture as the tools' tags."""
        plots = [panel.plot for panel in self._maps]
        arguments = {
            "tools": self._tools,
            "plots": plots,
            "sectors": [panel.sectors for panel in self._maps],
            "sketches": [panel.sketch for panel in self._maps],
        }
        drawing = CustomJS(args=arguments, code=widgets.resource("drawing.js"), module=True)
        for plot in plots:
            for gesture in _GESTURES:
                plot.js_on_event(gesture, drawing)
        self._tools.js_on_change("active", drawing)
        widgets.on_change(self._tools, "tags", self._drawn)
        fit = CustomJS(args={"plots": plots}, code=widgets.resource("fit.js"), module=True)
        whole = Button(label="Whole map", margin=(2, 4), css_classes=["whole-map"])
        whole.js_on_click(fit)
        for attribute in ("tags", "inner_width", "inner_height"):
            plots[0].js_on_change(attribute, fit)
        plots[1].js_on_change("visible", fit)
        self._document.js_on_event(events.DocumentReady, fit)
        return whole

    def _lay_out(self, whole: Button) -> None:
        """Give the page its parts by name. Its own style sheet places them."""
        parts: dict[str, Any] = {
            "sidebar": self._sidebar.layout,
            "bar": widgets.beside(self._tools, whole, self._status),
            "message": self._error,
            "notes_spectra": self._spectra_notes,
        }
        for place, (panel, spectrum) in enumerate(zip(self._maps, self._spectra, strict=True)):
            own = {"caption": panel.caption, "map": panel.plot, "notes": panel.notes, "spectrum": spectrum.plot}
            parts |= {f"{name}_{place}": part for name, part in own.items()}
        with self._document.models.freeze():  # or Bokeh would walk all models for each part
            for name, part in parts.items():
                part.name = name
                self._document.add_root(part)
        # A page that reconnected to a new server would mix the results of two measurements.
        self._document.config.update(reconnect_session=False, notify_connection_status=False)
        self._document.js_on_event(events.ConnectionLost, CustomJS(code='document.querySelector("#lost").showModal()'))
        self._show_second(False)
        self._document.title = f"gpubf view: {next(iter(self._study.runs))}"
        self._document.template = widgets.resource("page.html")

    def _changed(self) -> None:
        if not self._is_open:
            return
        choices: Choices | None
        try:
            choices = self._sidebar.read()
            self._typing_error = None
        except GpubfError as error:
            choices = self._screen.choices if self._screen else None
            self._typing_error = str(error)
        if choices is not None and choices != self._asked:
            self._asked = choices
            self.worker.request(choices)
        self._show_state(self.worker.state)

    def _drawn(self) -> None:
        if self._screen is None or not self._tools.tags:
            return
        gesture = self._tools.tags[0]
        pane = self._screen.panes[1 if gesture["panel"] == 1 else 0]  # the difference lies on A's grid
        points = np.array(gesture["points"], float)
        grid = cast(Grid, pane.map.grid)
        if gesture["kind"] != "move":
            self._sidebar.sectors.add(drawn_sector(gesture["kind"], points, pane.frame, grid))
        elif (sector := self._screen.choices.sectors.get(gesture["name"])) is not None:
            self._sidebar.sectors.replace(
                gesture["name"], moved_sector(sector, points[1] - points[0], pane.frame, grid)
            )

    def _notify(self) -> None:
        """Have the newest state drawn soon. States that come faster than that are skipped."""
        if self._is_open and not self._is_due:
            self._is_due = True
            self._document.add_next_tick_callback(self._refresh)

    def _refresh(self) -> None:
        self._is_due = False
        state = self.worker.state
        self._document.hold("combine")
        try:
            if state.screen is not None and state.screen is not self._screen:
                self._screen = state.screen
                self._show_maps(state.screen)
                self._show_spectra(state.screen)
                self._sidebar.show(state.screen)
            self._show_state(state)
        except Exception as error:  # a half-drawn page must say so
            self._error.text = notes.paragraphs("error", [message_of(error)])
        finally:
            self._document.unhold()

    def _show_state(self, state: State) -> None:
        error = self._typing_error or state.error
        if error and self._screen:
            error = f"{error} {_STILL_SHOWN}"
        self._error.text = notes.paragraphs("error", [error] if error else [])
        if self.worker.is_idle and state.screen is self._screen:
            self._status.text = "<p class=ready></p>"
        else:
            bar = f"<progress value={state.share:.2f}></progress>" if state.share else "<progress></progress>"
            self._status.text = f"<p class=line>{bar} {escape(state.doing or '')}</p>"

    def _show_second(self, is_compared: bool) -> None:
        for panel in self._maps[1:]:
            panel.set_visible(is_compared)

    def _show_maps(self, screen: Screen) -> None:
        sectors = screen.choices.sectors
        for index, (panel, pane) in enumerate(zip(self._maps, screen.panes, strict=False)):
            panel.show_picture(pane.map, screen.picture(pane, self._study.look), pane.frame)
            panel.show_sectors(sectors, cast(Grid, pane.map.grid), pane.frame)
            panel.show_sources(pane.sources.value or [], pane.frame)
            panel.caption.text = notes.caption(screen, index)
            panel.notes.text = notes.of_map(screen, index)
        self._show_second(screen.comparison is not None)
        if screen.comparison is None:
            return
        panel, first = self._maps[-1], screen.panes[0]
        where = f"where either is within {screen.choices.dynamic_range:g} dB of the higher peak"
        panel.caption.text = notes.two_lines("B less A", where)
        panel.notes.text = notes.of_difference(screen, screen.comparison)
        if (difference := screen.comparison.map.value) is None:
            panel.clear()
            return
        options = cast(LookOptions, {**defaults_of(LookOptions), "dynamic_range": screen.choices.dynamic_range})
        panel.show_picture(difference, difference._picture(None, None, options), first.frame)
        panel.show_sectors(sectors, cast(Grid, first.map.grid), first.frame)

    def _show_spectra(self, screen: Screen) -> None:
        microphones, sectors, differences = self._spectra
        first = screen.panes[0]
        has_sectors = bool(screen.choices.sectors)
        row = None if first.lines is None else screen.choices.row.extent(first.lines)
        heard = "Microphones' mean (dB)" if first.csm is not None else "The map's highest value (dB)"
        microphones.show(
            heard if screen.comparison else f"{heard}: click to choose", curves.microphone_curves(screen), row
        )
        sides = ", B dashed" if screen.comparison else ""
        sectors.show(f"Sectors ({first.map._db_unit}){sides}", curves.sector_curves(screen), row)
        differences.show("Sectors, B less A (dB)", curves.difference_curves(screen), row)
        sectors.plot.visible = has_sectors
        differences.plot.visible = has_sectors and screen.comparison is not None
        self._spectra_notes.text = notes.of_spectra(screen)
        self._spectra_notes.visible = has_sectors
