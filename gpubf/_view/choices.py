"""What the controls say, as plain values. The tables are spelled as in a campaign file."""

from dataclasses import asdict, dataclass, field
from typing import TypeVar

import numpy as np

from gpubf._api.levels import Levels
from gpubf._campaign.readings import Table
from gpubf._errors import InputError
from gpubf._spectra.bands import Series
from gpubf._spectra.lines import Lines

Result = TypeVar("Result", bound=Levels)
LETTERS = "AB"  # of the maps that lie side by side


def centres_of(lines: Lines, series: Series | None) -> np.ndarray:
    """Return in Hz, rising, the bands that hold any of the lines, or with no series the lines."""
    return np.sort(lines.frequencies if series is None else [series.label(band) for band in lines.group(series)])


@dataclass(frozen=True)
class Row:
    """The band of a `series` that holds a frequency in Hz, or with no series the line there."""

    frequency: float
    series: Series | None

    def limits(self, lines: Lines) -> tuple[float, float]:
        """Return the lowest and the highest of the lines that count towards this row."""
        if self.series is not None:
            band = self.series.snap(self.frequency)
            held = lines.frequencies[lines.group(self.series, band)[band].lines]
            return float(held.min()), float(held.max())
        if (line := lines.nearest(self.frequency)) is None:
            raise InputError(f"No line lies at {self.frequency:g} Hz. Pick one on the microphones' spectrum.")
        return float(lines.frequencies[line]), float(lines.frequencies[line])

    def extent(self, lines: Lines) -> tuple[float, float]:
        """Return where this row begins and ends, in Hz."""
        if self.series is not None:
            return self.series.edges(self.series.snap(self.frequency))
        line, _ = self.limits(lines)
        half = (lines.width or 0) / 2
        return line - half, line + half

    def one_of(self, result: Result) -> Result:
        """Return this row of a map. One that has no frequencies is its own only row."""
        if result.frequencies is None or result._lines is None:
            return result
        if self.series is not None:
            return result.band(self.frequency, **asdict(self.series))
        if result._series is not None:
            raise InputError("This map was stored in bands. Choose a bandwidth other than one line.")
        return result.select(*self.limits(result._lines))

    def all_of(self, result: Result) -> Result:
        """Return all such rows of a map."""
        return result if self.series is None or result.frequencies is None else result.bands(**asdict(self.series))


@dataclass(frozen=True)
class Side:
    """One of the maps: a run's label, and how it is mapped. For a stored map only the run counts.

    `tuning` holds the weighting's arguments, and `options` the method's own, remove_diagonal and std.
    """

    run: str
    method: str = "beamform"
    weighting: str = "conventional"
    tuning: Table = field(default_factory=dict)
    options: Table = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Choices:
    """All that decides what one tab shows. `medium` holds only what replaces a file's values."""

    sides: tuple[Side, ...]
    row: Row
    grid: Table
    medium: Table
    exclude: tuple[int, ...] = ()
    sectors: dict[str, Table] = field(default_factory=dict)
    dynamic_range: float = 15
    vmax: float | None = None
    listed_sources: int = 5
