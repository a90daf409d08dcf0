"""The list of sectors, in which each can be renamed, given exact numbers, or removed."""

import itertools

import numpy as np

from gpubf._campaign.readings import Table
from gpubf._errors import InputError
from gpubf._view import widgets
from gpubf._view.fields import needed_numbers_in, text_of
from gpubf._view.shapes import meaning_of, numbers_of, with_numbers
from gpubf._view.widgets import Listener, below, beside, text_field


class _Entry:
    def __init__(self, name: str, sector: Table, owner: "SectorControls", changed: Listener) -> None:
        self._kind = sector
        self.name = text_field("sector-name", "", name, changed)
        self.numbers = text_field("sector-numbers", f"In metres: {meaning_of(sector)}", "", changed)
        small = {"sizing_mode": "fixed", "width": 30, "height": 26}
        remove = widgets.button("remove-sector", "✕", lambda: owner.remove(self), **small)
        self.layout = below(beside(self.name, remove), self.numbers, margin=(0, 0, 8, 0))

    def read(self) -> Table:
        name = self.name.value
        numbers = np.ravel(needed_numbers_in(self.numbers.value, f"The sector {name}")).tolist()
        return with_numbers(self._kind, numbers, name)

    def write(self, sector: Table) -> None:
        self.numbers.value = text_of(numbers_of(sector))


class SectorControls:
    """The fields hold the sectors. The mouse only fills them in."""

    def __init__(self, start: dict[str, Table], changed: Listener) -> None:
        self._changed = changed
        self._entries: list[_Entry] = []
        hint = "Choose Box, Circle or Polygon above the map, and draw. Drag a sector to move it."
        self.layout = below(widgets.markup("hint", f"<p class=quiet>{hint}</p>"))
        for name, sector in start.items():
            self.add(sector, name)

    def read(self) -> dict[str, Table]:
        names = [entry.name.value.strip() for entry in self._entries]
        if "" in names or len(set(names)) < len(names):
            raise InputError("Each sector needs a name of its own. Rename one.")
        return {name: entry.read() for name, entry in zip(names, self._entries, strict=True)}

    def add(self, sector: Table, name: str | None = None) -> None:
        taken = {entry.name.value.strip() for entry in self._entries}
        name = name or next(free for count in itertools.count(1) if (free := f"sector{count}") not in taken)
        self._entries.append(entry := _Entry(name, sector, self, self._changed))
        entry.write(sector)
        self.layout.children = [*self.layout.children, entry.layout]

    def replace(self, name: str, sector: Table) -> None:
        for entry in self._entries:
            if entry.name.value.strip() == name:
                entry.write(sector)

    def remove(self, entry: _Entry) -> None:
        self._entries = [each for each in self._entries if each is not entry]
        self.layout.children = [each for each in self.layout.children if each is not entry.layout]
        self._changed()
