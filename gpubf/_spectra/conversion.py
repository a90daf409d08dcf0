"""From Pa² in a line or a band to a report's other quantities. Each is a weighted sum of the lines."""

from dataclasses import dataclass, replace

import numpy as np

from gpubf._spectra.lines import Group, Lines

_POLES = (20.598997, 107.65265, 737.86223, 12194.217)  # Hz: f₁ to f₄ of IEC 61672-1, Annex E


def a_weights(frequencies: np.ndarray) -> np.ndarray:
    """Return the A-weighting as factors (F,) on power, which are 1 at 1 kHz.

    They go as f⁸ / ((f² + f₁²)² (f² + f₂²) (f² + f₃²) (f² + f₄²)²).
    """
    squares = np.append(frequencies, 1000.0) ** 2
    first, second, third, fourth = (squares + pole**2 for pole in _POLES)
    response = squares**4 / (first**2 * second * third * fourth**2)
    return response[:-1] / response[-1]


@dataclass(frozen=True, eq=False)
class Conversion:
    """What has been done to mean-square pressures.

    widths: each line's, (F,) in Hz, if the rows are densities.  span: the metres that they are divided by.
    overall: the rows are summed into one.
    """

    widths: np.ndarray | None = None
    a_weighted: bool = False
    span: float | None = None
    factor: float = 1.0
    overall: bool = False

    @property
    def is_density(self) -> bool:
        return self.widths is not None

    @property
    def is_plain(self) -> bool:
        return self.unit == "Pa²" and self.factor == 1 and not self.overall

    @property
    def _per(self) -> list[str]:
        return [unit for unit, applies in (("Hz", self.is_density), ("m", self.span is not None)) if applies]

    @property
    def unit(self) -> str:
        """Of the values, such as "Pa²/Hz"."""
        return "/".join(["Pa²(A)" if self.a_weighted else "Pa²", *self._per])

    @property
    def db_unit(self) -> str:
        """Of the levels, such as "dB(A)/m"."""
        return "/".join(["dB(A)" if self.a_weighted else "dB", *self._per])

    def heading(self, name: str) -> str:
        """Return a column's name, such as level_db or std_pa2, with this unit: level_dba_per_hz."""
        weighted = {"db": "a", "pa2": "_a"}[name.rpartition("_")[2]] if self.a_weighted else ""
        return "_per_".join([name + weighted, *(unit.lower() for unit in self._per)])

    def of_lines(self, rows: np.ndarray) -> "Conversion":
        """Return the conversion of some of the lines."""
        return self if self.widths is None else replace(self, widths=self.widths[rows])

    def _gains(self, lines: Lines | None, chosen: np.ndarray) -> np.ndarray:
        gains = np.full(len(chosen), self.factor / (self.span or 1))
        if lines is None or not self.a_weighted:
            return gains
        return gains * a_weights(lines.exact_frequencies()[chosen])

    def line_factors(self, lines: Lines | None, count: int) -> np.ndarray:
        """Return what multiplies each of `count` lines that stay lines, (F,)."""
        gains = self._gains(lines, np.arange(count))
        return gains if self.widths is None else gains / self.widths

    def applied_to(self, group: Group, lines: Lines | None) -> Group:
        """Return the group whose sum is the converted sum of another. A density is the power over the lines' width."""
        width = 1.0 if self.widths is None else group.sum(self.widths)
        return Group(group.lines, group.shares * self._gains(lines, group.lines) / width)
