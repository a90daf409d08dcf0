"""Octave and fractional-octave bands (IEC 61260-1)."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpubf._checks import choice, listing, number, whole
from gpubf._errors import InputError, warn

_PREFERRED = (1, 1.25, 1.6, 2, 2.5, 3.15, 4, 5, 6.3, 8)


@dataclass(frozen=True)
class Series:
    """Bands of 1/fraction octave, numbered from the one at 1 kHz."""

    fraction: int = 3
    base: int = 10

    def __post_init__(self) -> None:
        object.__setattr__(self, "fraction", whole(self.fraction, "fraction"))
        choice(self.base, "base", (10, 2))

    @property
    def _log_width(self) -> float:
        return math.log(10**0.3 if self.base == 10 else 2) / self.fraction

    @property
    def _offset(self) -> float:
        # An even fraction has an edge at 1 kHz, an odd one a centre.
        return 0.5 * (self.fraction % 2)

    def index(self, frequencies: Any) -> np.ndarray:
        """Return the band that holds each frequency. A lower edge belongs to its band."""
        return np.floor(np.log(np.asarray(frequencies) / 1000) / self._log_width + self._offset + 1e-9).astype(int)

    def edges(self, band: int) -> tuple[float, float]:
        """Return the lower and upper edge in Hz."""
        low = 1000 * math.exp((band - self._offset) * self._log_width)
        return low, low * math.exp(self._log_width)

    def centre(self, band: int) -> float:
        """Return the exact mid-band frequency in Hz."""
        return math.sqrt(math.prod(self.edges(band)))

    def label(self, band: int) -> float:
        """Return the nominal centre in Hz."""
        if self.fraction in (1, 3):
            decade, step = divmod(band * 3 // self.fraction, 10)
            return float(f"{_PREFERRED[step]}e{decade + 3}")
        return float(f"{self.centre(band):.{3 if self.fraction <= 24 else 5}g}")

    def snap(self, centre: Any) -> int:
        """Return the band nearest to a centre frequency."""
        return int(self.index(number(centre, "The band's centre", above=0)))


@dataclass(frozen=True, eq=False)
class Lines:
    """Narrow-band frequencies (F,) in Hz, their spacing where known, and the correlation r_d of lines d apart."""

    frequencies: np.ndarray
    width: float | None = None
    correlation: np.ndarray | None = None

    def _widths(self) -> np.ndarray | None:
        if self.width is not None:
            return np.full(len(self.frequencies), self.width)
        distinct, position = np.unique(self.frequencies, return_inverse=True)
        if len(distinct) < 2:
            return None
        gaps = np.diff(distinct)
        return np.minimum(np.r_[gaps[0], gaps], np.r_[gaps, gaps[-1]])[position]

    def nearest(self, frequency: Any) -> int | None:
        """Return the line that covers a frequency, or None."""
        distances = np.abs(self.frequencies - number(frequency, "frequency", least=0))
        line, widths = int(distances.argmin()), self._widths()
        return line if distances[line] <= (1e-3 * frequency if widths is None else 0.5001 * widths[line]) else None

    def group(self, series: Series, only: int | None = None) -> dict[int, np.ndarray]:
        """Return the lines of each band that has any, or of the band `only`."""
        audible = np.flatnonzero(self.frequencies > 0)
        index = series.index(self.frequencies[audible])
        groups = {int(band): audible[index == band] for band in np.unique(index) if only in (None, band)}
        if not groups:
            wanted = (
                "any band"
                if only is None
                else "the {:g} Hz band ({:.0f} to {:.0f} Hz)".format(series.label(only), *series.edges(only))
            )
            raise InputError(
                f"No line lies in {wanted}: the lines run from {self.frequencies.min():g} to "
                f"{self.frequencies.max():g} Hz. Compute the spectra over that band, or use longer blocks."
            )
        return groups

    def warn_of_coverage(self, series: Series, groups: dict[int, np.ndarray]) -> None:
        """Warn where the lines' total width misses the band's by over 0.5 dB."""
        widths = self._widths()
        if widths is None:
            warn("One line of unknown width stands for a whole band, so broadband sound may read too low.")
            return
        misses = {
            series.label(band): miss
            for band, lines in groups.items()
            if abs(miss := 10 * math.log10(widths[lines].sum() / np.ptp(series.edges(band)))) > 0.5
        }
        if misses:
            warn(
                f"The lines cover too little or too much of the bands at {listing(misses, 'Hz')}: broadband levels "
                f"are off by {listing(np.round(list(misses.values()), 1), 'dB')}. Compute the whole band, with "
                "longer blocks if it holds few lines."
            )

    def sum_std(self, std: np.ndarray, lines: np.ndarray) -> np.ndarray:
        """Return sqrt(Σ_f Σ_f' r_|f−f'| σ_f σ_f') over `lines`, for σ of shape (F, ...)."""
        part = std[lines]
        if self.correlation is None or self.width is None:
            return np.sqrt((part**2).sum(axis=0))
        position = np.rint(self.frequencies[lines] / self.width).astype(int)
        distance = np.minimum(np.abs(position[:, None] - position), len(self.correlation) - 1)
        return np.sqrt((part * np.tensordot(self.correlation[distance], part, 1)).sum(axis=0))
