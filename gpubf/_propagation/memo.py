"""Rays and gains that serve one line after another."""

from collections.abc import Callable, Hashable

from gpubf._backend import Array


class Memo:
    """What the CPU's batches of one problem, each a single line, find alike. It keeps no more than `room` bytes."""

    def __init__(self, room: int = 0) -> None:
        self._room = room
        self._found: dict[Hashable, tuple[Array, ...]] = {}

    def get(self, key: Hashable, make: Callable[[], tuple[Array, ...]]) -> tuple[Array, ...]:
        """Return the arrays under `key`, which must not be written to, or new ones."""
        if (arrays := self._found.get(key)) is None:
            arrays = make()
            size = sum(each.nbytes for each in arrays if each is not None)
            if size <= self._room:
                self._found[key] = arrays
                self._room -= size
        return arrays
