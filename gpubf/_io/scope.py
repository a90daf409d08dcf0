"""What a file of many arrays states about one of them."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

import numpy as np

from gpubf._errors import InputError, warn
from gpubf._io.items import Item, Variable, holder_of, key_of, leaf_of
from gpubf._io.quantities import Units, size_of, stated_unit
from gpubf._io.variables import Variables

Keys = Sequence[str | tuple[str, ...]]  # in order of preference; those in a tuple are equals
_SAME = 1e-6  # relative: the same number in single and double precision
_FAR = 1000  # the distance of another array's attributes, beyond any group's


@dataclass(frozen=True, eq=False)
class Statement:
    """Numbers in a file, and their unit as it is written there."""

    variable: Variable
    unit: str | None

    def values(self) -> np.ndarray:
        """Return the numbers as they are stored, (K,)."""
        return self.variable.read().real.astype(float).ravel()

    def __str__(self) -> str:
        if self.variable.size != 1:
            return f"{self.variable.name} {self.variable.shape}"
        return f"{self.variable.name} = {self.values()[0]:g} {self.unit or ''}".strip()


def agree(values: Sequence[np.ndarray], tolerance: float = _SAME) -> bool:
    """Tell whether arrays hold the same numbers."""
    first = values[0]
    return all(
        each.shape == first.shape and np.allclose(each, first, rtol=tolerance, atol=0, equal_nan=True)
        for each in values
    )


def _inside(name: str, group: str) -> bool:
    return group in ("", name) or name.startswith(f"{group}/")


def _depth(group: str) -> int:
    return len(group.split("/")) if group else 0


def _words(variable: Variable) -> list[str]:
    return re.findall(r"[a-z0-9]+", leaf_of(variable.name).lower())


def _anything(variable: Variable) -> bool:
    return True


class Scope:
    """Finds an array's own attributes first, then the items of its group, then those of the groups above.

    Never in scope are its `rivals`, which are other runs' arrays, and the groups that hold them.
    `parts` are the datasets that it was joined from.
    """

    def __init__(
        self, variables: Variables, array: Variable, rivals: Collection[Variable], parts: Collection[Variable] = ()
    ) -> None:
        self.variables = variables
        self.path = variables.path
        self.array = array
        self.rivals = rivals
        self._own = {array.name, *(part.name for part in parts)}
        self.datasets = {each.name for each in variables.all if not each.attribute}
        # `fs2` belongs to `p2`, and `mach_off` to `csm_off` beside `csm_on`.
        neighbours = [each for each in rivals if holder_of(each.name) == holder_of(array.name)]
        words = {word for word in _words(array) if any(word not in _words(each) for each in neighbours)}
        self._tags = {array.key, *words, *re.findall(r"\d+$", array.key)}

    def branch(self, name: str) -> str | None:
        """Return the other array or the side group that holds an item; None if it is the array's or above it."""
        holder = holder_of(name)
        if holder in self._own or _inside(self.array.name, holder):
            return None
        while not _inside(self.array.name, holder_of(holder)):
            holder = holder_of(holder)
        return holder

    def arrays_in(self, branch: str) -> list[Variable]:
        """Return the arrays in a branch."""
        return [each for each in self.variables.all if not each.attribute and _inside(each.name, branch)]

    def is_rivals(self, name: str) -> bool:
        """Tell whether an item belongs to another run."""
        branch = self.branch(name)
        return branch is not None and any(_inside(rival.name, branch) for rival in self.rivals)

    def _distance(self, item: Item, *, tagged: bool) -> int:
        """Rank an item: 0 is the array's own, 1 in its group, 2 in a group inside that, 3 one level up, and so on."""
        holder, branch = holder_of(item.name), self.branch(item.name)
        if holder in self._own or (tagged and holder == holder_of(self.array.name)):
            return 0
        if holder in self.datasets:
            return _FAR
        above = holder if branch is None else holder_of(branch)
        levels_up = _depth(holder_of(self.array.name)) - _depth(above)
        return 2 * levels_up + (1 if branch is None else 2)

    def _is_tagged(self, item: Item, key: str) -> bool:
        # `cp` is not the `c` of `p`.
        return any(item.key in (key + tag, tag + key) for tag in self._tags if len(key + tag) > 2 or tag.isdigit())

    def _match(self, variable: Variable, key: str, units: Units) -> Statement | None:
        """Return a variable's statement if it is called `key`, perhaps with a unit or the array's tag."""
        suffix = None
        if variable.key != key and not self._is_tagged(variable, key):
            start = re.match(r"[\W_]*" + r"[\W_]*".join(key), leaf_of(variable.name), re.IGNORECASE)
            suffix = start.string[start.end() :].strip("_ \t") if start else None
            if not size_of(suffix, units):
                return None
        own = self.variables.own_units(variable)
        return Statement(variable, (stated_unit(own[0]) if own else None) or suffix)

    def _ranked(
        self, keys: Keys, units: Units | None = None, fits: Callable[[Variable], bool] = _anything
    ) -> list[list[Statement]]:
        """Return the file's statements under these keys, in lists of equal rank, the nearest first."""
        ranked: dict[tuple[int, int], list[Statement]] = {}
        for preference, equals in enumerate(keys):
            for key in (equals,) if isinstance(equals, str) else equals:
                for each in self.variables.numbers:
                    if key not in each.key or each.name in self._own or not fits(each):
                        continue
                    if statement := self._match(each, key, units or {}):
                        distance = self._distance(each, tagged=self._is_tagged(each, key))
                        ranked.setdefault((distance, preference), []).append(statement)
        return [ranked[rank] for rank in sorted(ranked)]

    def anywhere(
        self, keys: Keys, units: Units | None = None, fits: Callable[[Variable], bool] = _anything
    ) -> list[Statement]:
        """Return all statements under these keys, whomever they belong to."""
        return [each for rank in self._ranked(keys, units, fits) for each in rank]

    def nearest(
        self,
        keys: Keys,
        units: Units | None = None,
        fits: Callable[[Variable], bool] = _anything,
        foreign: Callable[[str], bool] | None = None,
    ) -> list[Statement]:
        """Return the nearest statements that are not `foreign`, which by default means another run's."""
        foreign = foreign or self.is_rivals
        ranks = ([each for each in rank if not foreign(each.variable.name)] for rank in self._ranked(keys, units, fits))
        return next(filter(None, ranks), [])

    def is_own(self, statement: Statement, keys: Collection[str]) -> bool:
        """Tell whether a statement under one of `keys` is tied to the array itself."""
        variable = statement.variable
        return self._distance(variable, tagged=any(self._is_tagged(variable, key) for key in keys)) == 0

    def conflict(self, found: list[Statement], what: str, remedy: str) -> InputError:
        """Return the error for statements that disagree."""
        stated = ", ".join(map(str, found[:6]))
        return InputError(f"{self.path} is ambiguous about {what} of {self.array.name}: it states {stated}. {remedy}")

    def one(
        self, found: list[Statement], value_of: Callable[[Statement], np.ndarray], what: str, remedy: str
    ) -> np.ndarray | None:
        """Return the value on which statements agree, or None if there are none."""
        values = [value_of(each) for each in found]
        if values and not agree(values):
            raise self.conflict(found, what, remedy)
        return values[0] if values else None

    def borrowed(
        self, found: list[Statement], value_of: Callable[[Statement], np.ndarray], what: str, remedy: str
    ) -> np.ndarray | None:
        """Return, with a warning, the one value that the file states for other arrays."""
        value = self.one(found, value_of, what, remedy)
        if value is not None:
            warn(f"{self.path} does not state {what} of {self.array.name}, so {found[0]} is used. Or else: {remedy}")
        return value

    def may_concern(self, item: Item) -> bool:
        """Tell whether an item under any name could speak of the array, as it is tied to no other."""
        holder, branch = holder_of(item.name), self.branch(item.name)
        if holder in self._own:
            return True
        others = (each for each in self.variables.all if each.name not in self._own and each is not item)
        owner = re.sub("units?", "", item.key)  # as in `tacho_unit` and `units.tacho`
        if holder in self.datasets or ("unit" in item.name.lower() and any(each.key == owner for each in others)):
            return False
        return branch is None or all(each.size <= min(self.array.shape) for each in self.arrays_in(branch))

    def text(self, *keys: str) -> str | None:
        """Return the nearest string under one of these keys."""
        found = [
            (self._distance(text, tagged=self._is_tagged(text, key)), text.lines[0])
            for key in keys
            for text in self.variables.texts
            if (text.key == key or self._is_tagged(text, key)) and not self.is_rivals(text.name)
        ]
        return min(found, key=lambda each: each[0])[1] if found else None


def suffix_unit(name: str, is_unit: Callable[[str], object]) -> str | None:
    """Return the unit that a name such as `p_mPa` or `signalsV` ends in."""
    leaf = leaf_of(name).strip()
    starts = [match.end() for match in re.finditer(r"[_ (\[]+|(?<=[a-z]{3})(?=[A-Z])", leaf)]
    return next((leaf[start:].rstrip(")]") for start in starts if key_of(leaf[:start]) and is_unit(leaf[start:])), None)
