"""A sector's source power over frequency."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpubf._api.levels import Levels, decibels
from gpubf._checks import number
from gpubf._errors import InputError
from gpubf._io import store
from gpubf._io.export import write_csv, write_mat
from gpubf._io.files import as_path
from gpubf._plotting import draw_spectrum, new_axes, save_figure

COLUMNS = ("frequency_hz", "value_pa2", "level_db", "std_pa2", "low95_db", "high95_db")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Spectrum(Levels):
    """Source power as the mean-square pressure at the map's reference.

    values: (F,) in Pa², unclipped.  std: alike, where the estimate is linear and n_blocks is known; else None.
    """

    def interval(self, confidence: float = 0.95) -> np.ndarray:
        """Return the lower and upper end, (2, F) in dB, of the normal interval. The lower end may be −inf."""
        from scipy.special import ndtri

        if self.std is None:
            raise InputError("This spectrum has no error bars. Integrate a beamform map whose csm knows its n_blocks.")
        reach = ndtri((1 + number(confidence, "confidence", above=0, most=1 - 1e-12)) / 2) * self.std
        return decibels([self.values - reach, self.values + reach])

    def plot(self, *, ax: Any = None, label: str | None = None, path: Any = None) -> Any:
        """Draw the levels with their 95 % intervals, save the figure if `path` is given, and return the axes."""
        ax = new_axes(shown=path is None)[0] if ax is None else ax
        draw_spectrum(ax, np.asarray(self.frequencies), self.db, None if self.std is None else self.interval(), label)
        if path is not None:
            save_figure(ax.figure, as_path(path))
        return ax

    def _table(self) -> list[list[Any]]:
        """Return rows of `COLUMNS`; those of the error bars are empty where there are none."""
        bars = np.full((3, len(self.values)), None) if self.std is None else [self.std, *self.interval()]
        return [
            list(row)
            for row in zip(
                *(np.asarray(column).tolist() for column in (self.frequencies, self.values, self.db, *bars)),
                strict=True,
            )
        ]

    def save(self, path: Any) -> None:
        """Write .csv or .mat for other programs; under any other name, HDF5 that `gpubf.load` reads."""
        target = as_path(path)
        if target.suffix.lower() == ".csv":
            write_csv(target, COLUMNS, self._table())
        elif target.suffix.lower() == ".mat":
            write_mat(target, {**self._levels_record(), "db": self.db})
        else:
            store.save(target, "spectrum", self._levels_record())

    def __repr__(self) -> str:
        value, _, caption = self._total(None)
        return f"Spectrum({caption}, {decibels(value):.1f} dB)"
