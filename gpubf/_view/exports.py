"""A screen's pictures and spectra as the content of files. The browser saves them; the server keeps none."""

import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from gpubf._api.levels import decibels
from gpubf._api.spectrum import COLUMNS
from gpubf._campaign.plan import sector_in
from gpubf._errors import InputError, held_warnings
from gpubf._io.export import csv_bytes
from gpubf._view.repeating import look_options
from gpubf._view.runs import Inputs
from gpubf._view.screen import Screen

_HEADER = ("map", "run", "method", "weighting", "kind", "sector", *COLUMNS, "unit", "warnings")
_drawing = threading.Lock()  # matplotlib serves one thread at a time


def picture(screen: Screen, inputs: Inputs, which: int, ending: str) -> bytes:
    """Return the library's figure of map 0 or 1, or with 2 that of their difference."""
    pane = screen.panes[which] if which < len(screen.panes) else None
    sectors = {name: sector_in(screen.choices.sectors[name]) for name in (pane or screen.panes[0]).sound_sectors}
    options = {**look_options(screen, pane, inputs), "sectors": sectors}
    with _drawing, tempfile.TemporaryDirectory() as folder, held_warnings():
        path = Path(folder, f"picture.{ending}")
        if pane is not None:
            pane.map.plot(significance=pane.significance, path=path, **options)
        elif screen.comparison is not None and screen.comparison.map.value is not None:
            screen.comparison.map.value.plot(
                title=f"B less A, {screen.panes[0].map._caption(None)}", path=path, **options
            )
        else:
            raise InputError("There is no difference to draw. Compare two maps on one grid.")
        return path.read_bytes()


def _rows(screen: Screen) -> Iterator[list[Any]]:
    for letter, pane in screen.lettered.items():
        made = [letter, pane.side.run, pane.map.settings["method"], pane.map.settings.get("weighting")]
        for name, outcome in pane.spectra.items():
            if (spectrum := outcome.value) is not None:
                warnings = len({*screen.doubts_of(pane), *outcome.doubts})
                for row in spectrum._table():
                    yield [*made, "sector", name, *row, spectrum._db_unit, warnings]
        if pane.csm is not None:
            powers = pane.csm.autospectra.mean(axis=1)
            for row in np.column_stack([pane.csm.frequencies, powers, decibels(powers)]).tolist():
                yield [letter, pane.side.run, None, None, "microphones", None, *row, None, None, None, "dB", None]
    if screen.comparison is None:
        return
    for name, difference in screen.comparison.spectra.items():
        if difference.value is None:
            continue
        for frequency, db, low, high in difference.value._table():
            figures = [frequency, None, db, None, low, high]
            yield ["B less A", None, None, None, "difference", name, *figures, "dB", len(difference.doubts)]


def spectra(screen: Screen) -> bytes:
    """Return every curve on the screen as CSV."""
    if not screen.is_complete:
        raise InputError("The spectra are not finished. Save them when the progress bar has gone.")
    return csv_bytes(_HEADER, _rows(screen))
