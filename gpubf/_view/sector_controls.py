"""The list of sectors, in which each can be renamed, given exact numbers, or removed."""

import itertools
from dataclasses import dataclass

import numpy as np
from bokeh.models import RadioGroup

from gpubf._campaign.readings import Table
from gpubf._errors import InputError
from gpubf._view import widgets
from gpubf._view.fields import needed_numbers_in, text_of
from gpubf._view.shapes import meaning_of, numbers_of, with_numbers
from gpubf._view.widgets import Listener, below, text_field

_HINT = "Choose Box, Circle or Polygon above the map, and draw. Drag a sector to move it."


@dataclass
class _Entry:
    """A sector as it was typed. `first` is how it began, which tells its kind."""

    name: str
    numbers: str
    first: Table

    def read(self) -> Table:
        numbers = np.ravel(needed_numbers_in(self.numbers, f"The sector {self.name}")).tolist()
        return with_numbers(self.first, numbers, self.name)


class SectorControls:
    """One pair of fields edits the chosen sector. A pair for each would make Bokeh walk all models at every new one."""

    def __init__(self, start: dict[str, Table], changed: Listener) -> None:
        self._changed = changed
        self._is_filling = False  # while the fields change, but not by the user's typing
        self._entries = [_Entry(name, text_of(numbers_of(sector)), sector) for name, sector in start.items()]
        self._list = RadioGroup(sizing_mode="stretch_width", css_classes=["sector-list"])
        widgets.on_change(self._list, "active", self._fill_fields)
        self._name = text_field("sector-name", "Name", "", self._typed)
        self._numbers = text_field("sector-numbers", "", "", self._typed)
        self._editor = below(self._name, self._numbers, widgets.button("remove-sector", "Remove it", self._remove))
        self.layout = below(widgets.markup("hint", f"<p class=quiet>{_HINT}</p>"), self._list, self._editor)
        self._choose(len(self._entries) - 1)

    def read(self) -> dict[str, Table]:
        sectors = {entry.name: entry.read() for entry in self._entries}
        if "" in sectors or len(sectors) < len(self._entries):
            raise InputError("Each sector needs a name of its own. Rename one.")
        return sectors

    def add(self, sector: Table) -> None:
        taken = {entry.name for entry in self._entries}
        names = (f"sector{count}" for count in itertools.count(1))
        name = next(each for each in names if each not in taken)
        self._entries.append(_Entry(name, text_of(numbers_of(sector)), sector))
        self._changed()
        self._choose(len(self._entries) - 1)

    def replace(self, name: str, sector: Table) -> None:
        for place, entry in enumerate(self._entries):
            if entry.name == name:
                entry.numbers = text_of(numbers_of(sector))
                self._changed()
                self._choose(place)

    def _remove(self) -> None:
        if self._list.active is not None:
            del self._entries[self._list.active]
            self._changed()
            self._choose(len(self._entries) - 1)

    def _choose(self, place: int) -> None:
        self._list.update(labels=[entry.name for entry in self._entries], active=place if self._entries else None)
        self._editor.visible = bool(self._entries)
        self._fill_fields()

    def _fill_fields(self) -> None:
        if self._list.active is not None:
            entry = self._entries[self._list.active]
            self._is_filling = True
            self._name.value = entry.name
            self._numbers.update(value=entry.numbers, title=f"In metres: {meaning_of(entry.first)}")
            self._is_filling = False

    def _typed(self) -> None:
        if not self._is_filling and self._list.active is not None:
            entry = self._entries[self._list.active]
            entry.name, entry.numbers = self._name.value.strip(), self._numbers.value
            self._list.labels = [each.name for each in self._entries]
            self._changed()
