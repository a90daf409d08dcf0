"""A screen's curves over frequency."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpubf._api.difference import Difference
from gpubf._api.levels import decibels
from gpubf._api.source_map import SourceMap
from gpubf._api.spectra import CrossSpectra
from gpubf._api.spectrum import Spectrum
from gpubf._view.choices import LETTERS
from gpubf._view.notes import sector_colours
from gpubf._view.screen import Screen

_DASHES = ("solid", "dashed")  # of A and B
_GREYS = ("#333333", "#999999")


class Curve(NamedTuple):
    """Curves are equal if they show the very same result alike."""

    name: str
    colour: str
    dash: str
    result: CrossSpectra | SourceMap | Spectrum | Difference

    def table(self) -> np.ndarray:
        """Return (4, F): Hz, dB, and the two ends of the 95 % interval. What there is not is NaN."""
        result = self.result
        if isinstance(result, Difference):
            return np.array(result._table(), float).T
        if isinstance(result, Spectrum):
            frequencies, _, db, _, low, high = np.array(result._table(), float).T
            return np.array([frequencies, db, low, high])
        db = result.db.max(axis=1) if isinstance(result, SourceMap) else decibels(result.autospectra.mean(axis=1))
        unknown = np.full(len(db), np.nan)
        return np.array([result.frequencies, db, unknown, unknown])


def microphone_curves(screen: Screen) -> Iterator[Curve]:
    """Yield each run's mean spectrum, or the highest values of a map that was stored without one."""
    runs = {pane.side.run: pane for pane in screen.panes}
    for (name, pane), colour, dash in zip(runs.items(), _GREYS, _DASHES, strict=False):
        if pane.csm is not None:
            yield Curve(name, colour, dash, pane.csm)
        elif pane.stored is not None and pane.stored.frequencies is not None:
            yield Curve(f"{name}, highest value", colour, dash, pane.stored)


def sector_curves(screen: Screen) -> Iterator[Curve]:
    colours = sector_colours(screen.choices.sectors)
    for pane, letter, dash in zip(screen.panes, LETTERS, _DASHES, strict=False):
        for name, outcome in pane.spectra.items():
            if outcome.value is not None:
                label = name if len(screen.panes) == 1 else f"{name} in {letter}"
                yield Curve(label, colours[name], dash, outcome.value)


def difference_curves(screen: Screen) -> Iterator[Curve]:
    if screen.comparison is None:
        return
    colours = sector_colours(screen.choices.sectors)
    for name, outcome in screen.comparison.spectra.items():
        if outcome.value is not None:
            yield Curve(name, colours[name], "solid", outcome.value)
