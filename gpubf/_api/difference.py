"""By how many dB one map or spectrum exceeds another."""

import math
from dataclasses import dataclass, replace
from typing import Any, Unpack

import numpy as np

from gpubf._api.comparable import require_comparable
from gpubf._api.display import table_text
from gpubf._api.levels import Levels, decibels
from gpubf._api.looks import LookOptions, look_of
from gpubf._api.map_figures import array_centre, grid_to_draw, save_map_figure
from gpubf._api.map_files import EXPORTS, save_for_paraview
from gpubf._api.map_values import table_of
from gpubf._api.signatures import defaults_of, spelled_out
from gpubf._checks import name_rows, number
from gpubf._errors import InputError, warn
from gpubf._geometry.grid import Grid
from gpubf._io import store
from gpubf._io.destinations import Input, destination
from gpubf._io.export import write_csv, write_mat
from gpubf._io.files import as_path
from gpubf._io.labelled import DataArray, data_array
from gpubf._io.vtk import VTK_ENDINGS
from gpubf._plotting.figures import Axes, new_axes
from gpubf._plotting.maps import draw_map, draw_new_map
from gpubf._plotting.notebook import card
from gpubf._plotting.picture import Picture
from gpubf._plotting.spectra import draw_spectrum
from gpubf._spectra.statistics import ratio_db, ratio_interval
from gpubf._types import FilePath

_IN_COLOUR = 0.9  # of a map's points. A few at a lobe's foot differ by any amount, and would take all the colours


@dataclass(frozen=True, eq=False, repr=False)
class Difference:
    """One result's levels less another's, as `a.minus(b)` returns them. A reduction is negative.

    Examples
    --------
    >>> from gpubf import SourceMap
    >>> treated, baseline = (SourceMap.from_values([power], [(0, 0, 1)], 2000) for power in (2e-4, 4e-4))
    >>> treated.minus(baseline).db.round(1).tolist()
    [[-3.0]]
    """

    _first: Levels
    _second: Levels

    @classmethod
    def _of(cls, first: Levels, second: Levels) -> "Difference":
        require_comparable(first, second)
        unheard = (first.values <= 0) | (second.values <= 0)
        if first.values.ndim == 1 and unheard.any():
            warn(
                f"A spectrum is not above zero at {name_rows(unheard, first.frequencies)}, so there is no difference "
                "in dB: it reads ±inf, or 0 where neither is. Take a bound from interval(), or use wider bands."
            )
        return cls(first, second)

    @property
    def db(self) -> np.ndarray:
        """(F,) or (F, N) in dB. It is ±inf where only one value is positive, and 0 where neither is."""
        return ratio_db(self._first.values, self._second.values)

    @property
    def frequencies(self) -> np.ndarray | None:
        """(F,) in Hz, as the two results have them."""
        return self._first.frequencies

    @property
    def grid(self) -> Grid | None:
        """The points, if maps were compared."""
        return self._first._grid

    @property
    def _is_map(self) -> bool:
        return self._first.values.ndim == 2

    @property
    def _inputs(self) -> tuple[Input, ...]:
        return self._first._inputs + self._second._inputs

    def interval(self, confidence: float = 0.95) -> np.ndarray:
        """Return Fieller's interval of each difference. It takes the two results as independent measurements.

        Parameters
        ----------
        confidence : float
            The chance that it holds the expected difference.

        Returns
        -------
        ndarray (2, F) or (2, F, N)
            The lower and the upper end in dB. An end is infinite where a level cannot be told from nothing.

        Examples
        --------
        >>> from gpubf import beamform, simulate
        >>> mics, place = simulate.spiral(16), (0, 0, 1)
        >>> runs = [simulate.blocks(mics, [simulate.Monopole(place, 2**n)], [2000], noise=1, seed=n) for n in (0, 1)]
        >>> treated, baseline = (beamform(csm, [place], std=True) for csm in runs)
        >>> treated.minus(baseline).interval().round().ravel().tolist()
        [-3.0, -2.0]
        """
        first, second = self._first, self._second
        if first.std is None or second.std is None:
            raise InputError("An interval needs error bars on both. Use beamform, and for maps pass std=True (--std).")
        return ratio_interval(first.values, first.std, second.values, second.std, confidence)

    def _bars(self) -> np.ndarray | None:
        """Return the 95 % intervals, if both results have error bars."""
        return None if self._first.std is None or self._second.std is None else self.interval()

    def _figures(self) -> dict[str, np.ndarray | None]:
        bars = self._bars()
        low, high = (None, None) if bars is None else bars
        return {"delta_db": self.db, "delta_low95_db": low, "delta_high95_db": high}

    def _table(self) -> list[list[Any]]:
        """Return a spectrum's rows: the frequency and the three `_figures`, with None for what there is not."""
        figures = self._figures()
        figures["delta_db"] = np.where((self._first.values > 0) | (self._second.values > 0), self.db, np.array(None))
        columns = [self.frequencies, *figures.values()]
        return np.column_stack([np.full(len(self.db), None) if each is None else each for each in columns]).tolist()

    def _picture(self, frequency: float | None, title: str | None, options: LookOptions) -> Picture:
        own, other = self._first._total(frequency), self._second._total(frequency)
        grid = grid_to_draw(self._first)
        db = ratio_db(own, other)
        look = look_of(options, [grid])
        loudness = decibels(np.maximum(own, other))
        if look.vmax is None:
            sizes = np.abs(db[np.isfinite(db) & (loudness >= loudness.max() - look.dynamic_range)])
            usual = math.ceil(np.quantile(sizes, _IN_COLOUR, method="higher") - 1e-9) if len(sizes) else math.inf
            look = replace(look, vmax=min(max(usual, 1), look.dynamic_range))
        number(look.vmax, "vmax, the largest difference to show,", above=0)
        return Picture(
            grid=grid,
            db=db,
            look=look,
            title=title or f"Difference, {self._first._caption(frequency)}",
            unit="dB",
            array=array_centre(self._first),
            loudness=loudness,
        )

    def _draw_curve(self, ax: Axes, label: str | None) -> None:
        if self.frequencies is None:
            raise InputError("This difference has no frequencies to plot over. Read it from .db.")
        known = (self._first.values > 0) & (self._second.values > 0)
        db = np.where(known, self.db, -np.inf)
        draw_spectrum(ax, self.frequencies, db, self._bars(), label=label, unit="Difference (dB)")
        ax.axhline(0, color="0.3", linewidth=0.8)

    @spelled_out
    def plot(
        self,
        frequency: float | None = None,
        *,
        ax: Axes | None = None,
        title: str | None = None,
        label: str | None = None,
        path: FilePath | None = None,
        **options: Unpack[LookOptions],
    ) -> Axes:
        """Draw the difference of spectra as a curve with its intervals, and that of maps from −vmax to vmax.

        Of maps, it is drawn only where one of the two is within `dynamic_range` of the higher peak.

        Parameters
        ----------
        frequency : float, optional
            For maps: the row's line or band, in Hz. By default the sums of all rows are compared.
        ax : matplotlib Axes, optional
            Where to draw; by default in a new figure.
        title : str, optional
            Above the axes.
        label : str, optional
            For a curve's legend.
        path : path, optional
            Save the figure there, as .png, .pdf or .svg.

        Returns
        -------
        matplotlib Axes

        Examples
        --------
        >>> from gpubf import Grid, SourceMap
        >>> grid = Grid.plane((0, 0.2), (0, 0.1), 1, 0.1)
        >>> sources = SourceMap.from_values([[0, 0], [0, 4e-4], [1e-4, 0]], grid, 2000)
        >>> ax = sources.scaled(0.5).minus(sources).plot(vmax=6, path="difference.png")
        """
        if not self._is_map:
            usual = {**defaults_of(LookOptions), "frequency": None}
            given = {**options, "frequency": frequency}
            if idle := [name for name, value in given.items() if value is not usual[name]]:
                raise InputError(f"{idle[0]} applies to maps, but this is a difference of spectra. Leave it out.")
            ax = new_axes(shown=path is None)[0] if ax is None else ax
            self._draw_curve(ax, label)
            ax.set_title(title or ax.get_title(), parse_math=False)
        elif ax is None:
            ax = draw_new_map(self._picture(frequency, title, options), shown=path is None)
        else:
            draw_map(ax, self._picture(frequency, title, options))
        save_map_figure(ax.figure, path, self._inputs, options)
        return ax

    def to_xarray(self) -> DataArray:
        """Return the differences with their coordinates. It needs xarray.

        Returns
        -------
        xarray.DataArray
            In dB, over the dimensions that the two results have. The 95 % intervals are two further coordinates.

        Examples
        --------
        >>> from gpubf import SourceMap
        >>> sources = SourceMap.from_values([4e-4], [(0, 0, 1)], 2000)
        >>> sources.minus(sources).to_xarray().dims
        ('frequency', 'point')
        """
        bars = {name: values for name, values in self._figures().items() if name != "delta_db"}
        return data_array("delta_db", self.db, self.frequencies, self.grid, bars, {"units": "dB"})

    def save(self, path: FilePath) -> None:
        """Write the difference to a file. One that it came from, or that is write-protected, is refused.

        Parameters
        ----------
        path : path
            .csv, .mat or for maps .vtu. Under any other name it is HDF5, which `gpubf.load` reads.

        Examples
        --------
        >>> from gpubf import SourceMap
        >>> sources = SourceMap.from_values([4e-4], [(0, 0, 1)], 2000)
        >>> sources.minus(sources).save("difference.csv")
        """
        ending = as_path(path).suffix.lower()
        figures = self._figures()
        target = destination(path, self._inputs, None if ending in EXPORTS else self._extent())
        record = {**figures, "frequencies": self.frequencies, "grid": self._first._result_record().get("grid")}
        if ending in VTK_ENDINGS:
            save_for_paraview(target, self.grid, self.frequencies, figures)
        elif ending == ".csv" and self._is_map:
            write_csv(target, *table_of(self.frequencies, self.grid, figures))
        elif ending == ".csv":
            write_csv(target, ["frequency_hz", *figures], self._table())
        elif ending == ".mat":
            write_mat(target, {**record, "settings": self._first.settings})
        else:
            sides = {"first": self._first._result_record(), "second": self._second._result_record()}
            store.save(target, "difference", {**record, **sides})

    def _extent(self) -> tuple[object, ...]:
        return "difference", self._first._extent()

    def __repr__(self) -> str:
        caption = self._first._caption(None)
        if self._is_map:
            return f"Difference({caption}, {self.db.shape[1]} points)"
        return f"Difference({caption}, {float(ratio_db(self._first._total(None), self._second._total(None))):+.1f} dB)"

    def _repr_html_(self) -> str:
        ax = None
        rows = []
        if (self.grid if self._is_map else self.frequencies) is not None:
            ax = self.plot(ax=new_axes(shown=False)[0])
        if not self._is_map:
            rows = table_text(self._table())
        return card(repr(self), {}, ax, ("Hz", "dB", "95 % from", "to"), rows)
