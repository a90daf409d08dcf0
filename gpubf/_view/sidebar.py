"""All controls of one tab, and the choices that they make together."""

from dataclasses import replace

from bokeh.document import Document
from bokeh.models import TabPanel, Tabs

from gpubf._view import widgets
from gpubf._view.array_panel import ArrayPanel
from gpubf._view.choices import LETTERS, Choices
from gpubf._view.controls import GridControls, MediumControls, RowControls, ScaleControls
from gpubf._view.export_panel import ExportPanel
from gpubf._view.screen import Screen
from gpubf._view.sector_controls import SectorControls
from gpubf._view.side_controls import SideControls
from gpubf._view.study import Study
from gpubf._view.widgets import Listener, below


class Sidebar:
    """`changed` is called after each change of a control."""

    def __init__(self, document: Document, study: Study, changed: Listener) -> None:
        start = study.start
        self._changed = changed
        self.row = RowControls(start.row, changed)
        self.sectors = SectorControls(start.sectors, changed)
        self._grid = GridControls(start.grid, changed)
        self._medium = MediumControls(start.medium, changed)
        self._scale = ScaleControls(start, changed)
        self._array = ArrayPanel(study, changed)
        self._export = ExportPanel(document, study.inputs)
        labels = list(study.runs)
        second = replace(start.sides[0], run=labels[1] if len(labels) > 1 else labels[0])
        self._sides = [
            SideControls(letter, side, study.runs, changed)
            for letter, side in zip(LETTERS, (start.sides[0], second), strict=True)
        ]
        self._compare = widgets.tick_box(
            "compare", "Compare with a second map, B", self._toggled, is_ticked=len(start.sides) > 1
        )
        self._sides[1].layout.visible = bool(self._compare.active)
        air = below(self._grid.layout, self._medium.layout, visible=study.can_move)
        first, other = (side.layout for side in self._sides)
        pages = {
            "Map": below(self.row.layout, first, self._compare, other, air, self._scale.layout),
            "Sectors": self.sectors.layout,
            "Array": self._array.layout,
            "Export": self._export.layout,
        }
        self._pages = {title: TabPanel(title=title, child=page) for title, page in pages.items()}
        self.layout = Tabs(tabs=list(self._pages.values()), sizing_mode="stretch_width", name="sidebar")
        self._screen: Screen | None = None
        widgets.on_change(self.layout, "active", self._show_export)

    def read(self) -> Choices:
        shown = self._sides if self._compare.active else self._sides[:1]
        return Choices(
            sides=tuple(side.read() for side in shown),
            row=self.row.read(),
            grid=self._grid.read(),
            medium=self._medium.read(),
            exclude=self._array.read(),
            sectors=self.sectors.read(),
            **self._scale.read(),
        )

    def show(self, screen: Screen) -> None:
        self._screen = screen
        first = screen.panes[0]
        self.row.lines = first.lines
        self._medium.show(first.map.settings.get("medium", {}))
        self._array.show(screen)
        has_alarms = any(pane.open_alarms(screen.choices.exclude) for pane in screen.panes)
        self._pages["Array"].title = "Array ⚠" if has_alarms else "Array"
        self._show_export()

    def _show_export(self) -> None:
        """Write its texts only while they can be seen, since that takes as long as a map."""
        if self._screen is not None and self.layout.tabs[self.layout.active] is self._pages["Export"]:
            self._export.show(self._screen)

    def _toggled(self) -> None:
        self._sides[1].layout.visible = bool(self._compare.active)
        self._changed()
