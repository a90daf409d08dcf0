"""A sector's source power over frequency."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpubf._api.levels import Levels, decibels
from gpubf._checks import number
from gpubf._errors import InputError
from gpubf._io import store
from gpubf._io.destinations import destination
from gpubf._io.export import write_csv, write_mat
from gpubf._io.files import as_path
from gpubf._plotting import Axes, draw_spectrum, new_axes, save_figure
from gpubf._types import FilePath

COLUMNS = ("frequency_hz", "value_pa2", "level_db", "std_pa2", "low95_db", "high95_db")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Spectrum(Levels):
    """A sector's source power over frequency, as `SourceMap.integrate` returns it.

    Parameters
    ----------
    values : ndarray (F,)
        The mean-square pressure at the map's reference, in Pa². It is not clipped at zero.
    std : ndarray (F,) or None
        Its standard deviation in Pa², where the estimate is linear and the number of blocks is known.
    settings : dict
        The map's, and the sector.

    Examples
    --------
    >>> from gpubf import Sector, beamform, simulate
    >>> csm = simulate.blocks(simulate.spiral(16), [simulate.Monopole((0, 0, 1))], [2000, 3000], noise=1)
    >>> spectrum = beamform(csm, [(0, 0, 1)]).integrate(Sector.box())
    >>> spectrum.db.round().tolist()
    [94.0, 94.0]
    """

    def interval(self, confidence: float = 0.95) -> np.ndarray:
        """Return the normal interval of each level.

        Parameters
        ----------
        confidence : float
            The chance that it holds the expected level.

        Returns
        -------
        ndarray (2, F)
            The lower and the upper end in dB. The lower one may be −inf.

        Examples
        --------
        >>> from gpubf import Sector, beamform, simulate
        >>> csm = simulate.blocks(simulate.spiral(16), [simulate.Monopole((0, 0, 1))], [2000, 3000], noise=1)
        >>> spectrum = beamform(csm, [(0, 0, 1)]).integrate(Sector.box())
        >>> low, high = spectrum.interval()
        >>> (high - low).round(1).tolist()
        [0.6, 0.6]
        """
        from scipy.special import ndtri

        if self.std is None:
            raise InputError("This spectrum has no error bars. Integrate a beamform map whose csm knows its n_blocks.")
        reach = ndtri((1 + number(confidence, "confidence", above=0, most=1 - 1e-12)) / 2) * self.std
        return decibels([self.values - reach, self.values + reach])

    def plot(self, *, ax: Axes | None = None, label: str | None = None, path: FilePath | None = None) -> Axes:
        """Draw the levels in dB, with their 95 % intervals.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw; by default in a new figure.
        label : str, optional
            For the legend.
        path : path, optional
            Save the figure there, as .png, .pdf or .svg.

        Returns
        -------
        matplotlib Axes

        Examples
        --------
        >>> from gpubf import Sector, beamform, simulate
        >>> csm = simulate.blocks(simulate.spiral(16), [simulate.Monopole((0, 0, 1))], [2000, 3000], noise=1)
        >>> spectrum = beamform(csm, [(0, 0, 1)]).integrate(Sector.box())
        >>> ax = spectrum.plot(path="spectrum.png")
        """
        if self.frequencies is None:
            raise InputError("This spectrum has no frequencies to plot over. Pass frequencies= with a bare CSM.")
        ax = new_axes(shown=path is None)[0] if ax is None else ax
        draw_spectrum(ax, self.frequencies, self.db, None if self.std is None else self.interval(), label)
        if path is not None:
            save_figure(ax.figure, destination(path, self._inputs))
        return ax

    def _table(self) -> list[list[Any]]:
        """Return rows of `COLUMNS`; those of the error bars are empty where there are none."""
        bars = np.full((3, len(self.values)), None) if self.std is None else [self.std, *self.interval()]
        frequencies = np.full(len(self.values), None) if self.frequencies is None else self.frequencies
        return np.column_stack([frequencies, self.values, self.db, *bars]).tolist()

    def save(self, path: FilePath) -> None:
        """Write the spectrum to a file. One that it came from, or that is write-protected, is refused.

        Parameters
        ----------
        path : path
            .csv or .mat for other programs. Under any other name it is HDF5, which `gpubf.load` reads.

        Examples
        --------
        >>> from gpubf import Sector, beamform, simulate
        >>> csm = simulate.blocks(simulate.spiral(16), [simulate.Monopole((0, 0, 1))], [2000, 3000], noise=1)
        >>> spectrum = beamform(csm, [(0, 0, 1)]).integrate(Sector.box())
        >>> spectrum.save("spectrum.csv")
        """
        ending = as_path(path).suffix.lower()
        target = destination(path, self._inputs, None if ending in (".csv", ".mat") else self._extent())
        if ending == ".csv":
            write_csv(target, COLUMNS, self._table())
        elif ending == ".mat":
            write_mat(target, {**self._levels_record(), "db": self.db})
        else:
            store.save(target, "spectrum", self._levels_record())

    def __repr__(self) -> str:
        return f"Spectrum({self._caption(None)}, {decibels(self._total(None)):.1f} dB)"
