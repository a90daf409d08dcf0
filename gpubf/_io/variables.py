"""Named arrays in MAT, NumPy and plain HDF5 files, seen alike, and the units that the file gives them."""

import re
from collections.abc import Callable, Collection
from pathlib import Path

import numpy as np

from gpubf._errors import InputError
from gpubf._io.containers import items_in
from gpubf._io.files import kind_of
from gpubf._io.items import Item, Text, Variable, held, holder_of, key_of
from gpubf._io.quantities import FREQUENCY, LENGTH, is_known, size_of, stated_unit

ARRAY_KINDS = ("HDF5", "MAT v7.3", "MAT", "NumPy", "NumPy archive")
FREQUENCY_KEYS = ("frequencies", "frequency", "freqs", "freq", "f", "fc")
UNIT_KEYS = ("unit", "units", "unitstring", "physicalunit", "engineeringunits")
_LENGTH_UNIT_KEYS = tuple(
    f"{word}unit{plural}" for word in ("length", "position", "coordinate", "geometry") for plural in ("", "s")
)
_FREQUENCY_UNIT_KEYS = ("frequnit", "frequnits", "frequencyunit", "frequencyunits")
_NUMBER_IN_TEXT = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?) *([^\d\s.,].{0,15})?")


def _holds_lines(variable: Variable) -> bool:
    return variable.key in FREQUENCY_KEYS or variable.key.startswith("freq")


def _holds_places(variable: Variable) -> bool:
    if _holds_lines(variable) or re.match("resp|frf|cal|factor|gain|sens", variable.key):
        return False
    narrow = min(variable.shape) if len(variable.shape) == 2 else 1
    return 1 < narrow <= 4 or (narrow == 1 and bool(re.search("^[xyz]|[xyz]$", variable.key)))


class Variables:
    """The items of one file.

    all: its arrays, and those attributes that are single numbers.
    numbers: these, the other attributes, and strings such as "51.2 kHz".
    """

    def __init__(self, path: Path, kind: str, items: list[Item] | None = None) -> None:
        items = items_in(path, kind) if items is None else items
        self.path = path
        self.texts = [item for item in items if isinstance(item, Text)]
        self.numbers = [item for item in items if isinstance(item, Variable)]
        self.all = [each for each in self.numbers if not each.attribute or each.size == 1]
        for text in self.texts:
            if len(text.lines) == 1 and (match := _NUMBER_IN_TEXT.fullmatch(text.lines[0])):
                self.numbers.append(held(path, text.name, np.array(float(match[1])), attribute=True, unit=match[2]))

    def named(self, *keys: str) -> Variable | None:
        """Return the variable with the first of these keys that occurs."""
        return next((variable for key in keys for variable in self.all if variable.key == key), None)

    def called(self, name: str) -> list[Variable]:
        """Return the variables of a full name, with slashes or dots between its parts."""
        return [each for each in self.all if each.is_called(name)]

    def own_units(self, variable: Variable) -> tuple[str, ...] | None:
        """Return the unit, or one for each column, that is tied to a variable: `p/unit`, `p_unit` or `units.p`."""
        if variable.unit is not None:
            return (variable.unit,)
        holder = holder_of(variable.name)
        beside = {name for word in UNIT_KEYS for name in (variable.key + word, word + variable.key)}
        for text in self.texts:
            owner = holder_of(text.name)
            is_inside = owner == variable.name and text.key in UNIT_KEYS
            is_beside = owner == holder and text.key in beside
            is_listed = text.key == variable.key and key_of(owner) in UNIT_KEYS and holder_of(owner) == holder
            if (is_inside or is_beside or is_listed) and any(map(stated_unit, text.lines)):
                return text.lines
        return None

    def shared_units(
        self, name: str, keys: Collection[str], suits: Callable[[list[str]], bool]
    ) -> tuple[str, ...] | None:
        """Return the nearest units beside or above an item that are tied to no variable.

        Under one of `keys`, such as `length_unit`, they always count. A plain `units` counts if it `suits` the item.
        """
        while name:
            name = holder_of(name)
            for text in self.texts:
                if holder_of(text.name) == name and text.key in (*keys, *UNIT_KEYS):
                    units = [unit for unit in map(stated_unit, text.lines) if unit]
                    if units and (text.key in keys or suits(units)):
                        return text.lines
        return None

    def unit_of(self, variable: Variable) -> str | None:
        """Return the unit that the file states for a geometry, a calibration or a response, as it is written there.

        A plain `units` beside it counts unless it is evidently another array's. Units that differ are joined by ", ".
        """
        places = _holds_places(variable)
        arrays = [each for each in self.all if each.size > 1 and holder_of(each.name) == holder_of(variable.name)]
        alone = all(_holds_places(each) for each in arrays)

        def suits(units: list[str]) -> bool:
            if _holds_lines(variable):
                return bool(size_of(units[0], FREQUENCY))
            if size_of(units[0], LENGTH):
                return places
            return not is_known(units[0]) and (alone or not places)

        keys: tuple[str, ...] = ()
        if places:
            keys = _LENGTH_UNIT_KEYS
        elif _holds_lines(variable):
            keys = _FREQUENCY_UNIT_KEYS
        lines = self.own_units(variable) or self.shared_units(variable.name, keys, suits)
        return None if lines is None else ", ".join(dict.fromkeys(line for line in lines if line))

    def choose(self, what: str, keys: tuple[str, ...], fits: Callable[[Variable], bool], name: str | None) -> Variable:
        """Return the variable called `name`; or else the one that fits, preferring the usual `keys`."""
        if name is not None:
            return self.only(self.called(name), what, name)
        found = [variable for variable in self.all if fits(variable)]
        return self.only([variable for variable in found if variable.key in keys] or found, what, name)

    def only(self, found: list[Variable], what: str, name: str | None) -> Variable:
        """Return the one variable that was `found`, by `name` or as `what` is needed."""
        if len(found) == 1:
            return found[0]
        holds = ", ".join(f"{variable.name} {variable.shape}" for variable in (found or self.all)[:12]) or "no numbers"
        if name:
            problem = f"no variable {name!r}"
        elif found:
            problem = f"several arrays that could be {what}"
        else:
            problem = f"no array that could be {what}"
        raise InputError(f"{self.path} has {problem}; it holds {holds}. Name one with variable=, or check the file.")


def variables_in(path: Path) -> Variables:
    """Return the items of any file. One of another kind, such as text, has none."""
    kind = kind_of(path)
    return Variables(path, kind) if kind in ARRAY_KINDS else Variables(path, kind, items=[])
