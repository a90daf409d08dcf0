"""Octave and fractional-octave bands (IEC 61260-1)."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpubf._checks import choice, flag, number, whole

EDGE_ROUNDING = 1e-9  # relative: a frequency so near to an edge or a limit lies on it
_PREFERRED = (1, 1.25, 1.6, 2, 2.5, 3.15, 4, 5, 6.3, 8)  # the nominal centres of one decade's third octaves


@dataclass(frozen=True)
class Series:
    """Bands of 1/fraction octave, numbered from the one at 1 kHz. `proportional` ones share their edges' lines."""

    fraction: int = 3
    base: int = 10
    proportional: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "fraction", whole(self.fraction, "fraction"))
        choice(self.base, "base", (10, 2))
        object.__setattr__(self, "proportional", flag(self.proportional, "proportional"))

    @property
    def log_width(self) -> float:
        """The natural logarithm of a band's upper edge over its lower one."""
        return math.log(10**0.3 if self.base == 10 else 2) / self.fraction

    @property
    def _offset(self) -> float:
        # An even fraction has an edge at 1 kHz, an odd one a centre.
        return 0.5 * (self.fraction % 2)

    def index(self, frequencies: Any) -> np.ndarray:
        """Return the band that holds each frequency. A lower edge belongs to its band."""
        position = np.log(np.asarray(frequencies) / 1000) / self.log_width + self._offset
        return np.floor(position + EDGE_ROUNDING).astype(int)

    def edges(self, band: int) -> tuple[float, float]:
        """Return the lower and upper edge in Hz."""
        low = 1000 * math.exp((band - self._offset) * self.log_width)
        return low, low * math.exp(self.log_width)

    def centre(self, band: int) -> float:
        """Return the exact mid-band frequency in Hz."""
        return math.sqrt(math.prod(self.edges(band)))

    def label(self, band: int) -> float:
        """Return the nominal centre in Hz."""
        if self.fraction in (1, 3):
            decade, step = divmod(band * 3 // self.fraction, 10)
            return float(f"{_PREFERRED[step]}e{decade + 3}")
        digits = 3 if self.fraction <= 24 else 5  # enough to tell neighbours apart
        return float(f"{self.centre(band):.{digits}g}")

    def snap(self, centre: Any) -> int:
        """Return the band nearest to a centre frequency."""
        return int(self.index(number(centre, "The band's centre", above=0)))
