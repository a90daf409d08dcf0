"""A sector's source power over frequency."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpubf._api.difference import Difference
from gpubf._api.display import facts_of, table_text
from gpubf._api.levels import decibels
from gpubf._api.map_files import EXPORTS
from gpubf._api.quantities import Quantities
from gpubf._errors import InputError
from gpubf._io import store
from gpubf._io.destinations import destination
from gpubf._io.export import write_csv, write_mat
from gpubf._io.files import as_path
from gpubf._io.vtk import VTK_ENDINGS
from gpubf._plotting.figures import Axes, new_axes, save_figure
from gpubf._plotting.notebook import card
from gpubf._plotting.spectra import draw_spectrum
from gpubf._spectra.statistics import normal_reach
from gpubf._types import FilePath

COLUMNS = ("frequency_hz", "value_pa2", "level_db", "std_pa2", "low95_db", "high95_db")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Spectrum(Quantities):
    """A sector's source power over frequency, as `SourceMap.integrate` returns it.

    Parameters
    ----------
    values : ndarray (F,)
        The mean-square pressure at the map's reference, in Pa² unless `unit` says otherwise. It is not clipped at zero.
    std : ndarray (F,) or None
        Its standard deviation, where the estimate is linear and the number of blocks is known.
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
        if self.std is None:
            raise InputError("This spectrum has no error bars. Integrate a beamform map whose csm knows its n_blocks.")
        reach = normal_reach(confidence) * self.std
        return decibels([self.values - reach, self.values + reach])

    def minus(self, other: "Spectrum") -> Difference:
        """Return by how many dB this spectrum exceeds another.

        Parameters
        ----------
        other : Spectrum
            With the same rows, unit and reference.

        Returns
        -------
        Difference
            (F,). It has intervals if both spectra have.

        Examples
        --------
        >>> from gpubf import Sector, SourceMap
        >>> spectrum = SourceMap.from_values([4e-4], [(0, 0, 1)], 2000).integrate(Sector.box())
        >>> spectrum.scaled(0.5).minus(spectrum)
        Difference(2000 Hz, -3.0 dB)
        """
        return Difference._of(self, other)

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
        self._require_rows("a plot")
        if self.frequencies is None:
            raise InputError("This spectrum has no frequencies to plot over. Pass frequencies= with a bare CSM.")
        ax = new_axes(shown=path is None)[0] if ax is None else ax
        bars = None if self.std is None else self.interval()
        draw_spectrum(ax, self.frequencies, self.db, bars, label=label, unit=self._level_label)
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
        target = destination(path, self._inputs, None if ending in EXPORTS else self._extent())
        if ending in VTK_ENDINGS:
            raise InputError(f"{path} is for ParaView, which needs a map. Save a spectrum as .csv or .h5.")
        if ending == ".csv":
            write_csv(target, [COLUMNS[0], *map(self._conversion.heading, COLUMNS[1:])], self._table())
        elif ending == ".mat":
            write_mat(target, {**self._levels_record(), "db": self.db})
        else:
            store.save(target, "spectrum", self._levels_record())

    def __repr__(self) -> str:
        return f"Spectrum({self._caption(None)}, {decibels(self._total(None)):.1f} {self._db_unit})"

    def _repr_html_(self) -> str:
        ax = None if self.frequencies is None else self.plot(ax=new_axes(shown=False)[0])
        rows = table_text([(frequency, db, low, high) for frequency, _, db, _, low, high in self._table()])
        return card(repr(self), facts_of(self), ax, ("Hz", self._db_unit, "95 % from", "to"), rows)
