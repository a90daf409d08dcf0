"""Notice the lines that their precision cannot hold, so that they are done again in double."""

import threading
from collections.abc import Callable

import numpy as np

from gpubf._backend import Array, Backend
from gpubf._engine.parts import Group
from gpubf._errors import InputError
from gpubf.weights._factor import FRAGILE_LOSS, Factor

_HOPELESS_LOSS = 1e12  # a denominator that cancels by this much keeps four digits even in double


class Fragile(Exception):
    """Some lines of a batch must be done again with more care. `which` has a boolean for each."""

    def __init__(self, which: np.ndarray) -> None:
        self.which = which


class PrecisionGuard:
    """Judges one batch: its factors at once, and its denominators as they come."""

    def __init__(self, backend: Backend, groups: list[Group], dtype: np.dtype, name_line: Callable[[int], str]) -> None:
        self._backend, self._groups, self._dtype, self._name_line = backend, groups, dtype, name_line
        self._count = groups[-1].lines.stop
        self._left: Array | None = None  # (F,): the least share of a denominator that did not cancel
        self._lock = threading.Lock()
        self._redo(self._flagged(lambda factor: factor.fragile))

    def _flagged(self, flag: Callable[[Factor], bool | np.ndarray]) -> np.ndarray:
        result = np.zeros(self._count, bool)
        for group in self._groups:
            for part in group.parts:
                result[group.lines] |= flag(part.factor)
        return result

    def _redo(self, fragile: np.ndarray) -> None:
        if self._dtype == np.float64:  # more care is to be had only where a shortcut was taken
            fragile = fragile & self._flagged(lambda factor: factor.shortcuts)
        if fragile.any():
            raise Fragile(fragile)

    def note(self, lines: slice, denominators: Array, gross: Array) -> None:
        """Note how far a tile's denominators cancelled from `gross`. It does not wait for the device."""
        xp = self._backend.xp
        left = (denominators / gross).min(axis=1)
        with self._lock:
            if self._left is None:
                self._left = xp.ones(self._count)
            self._left[lines] = xp.minimum(self._left[lines], left)

    def settle(self) -> None:
        """Raise `Fragile` for the lines whose denominators so far have cancelled too far."""
        if self._left is None:
            return
        left = self._backend.download(self._left)
        self._redo(~(left * FRAGILE_LOSS > 1))
        if (lost := left * _HOPELESS_LOSS < 1).any():
            raise InputError(
                f"W is too ill-conditioned in {self._name_line(int(lost.argmax()))}: the denominators are lost in "
                "rounding. Raise its floor, loading or shrinkage, or exclude a channel that is nearly deaf."
            )
