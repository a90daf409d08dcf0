"""A report's quantities, of maps and spectra alike: densities, A-weighted and overall levels, and levels per metre."""

from dataclasses import dataclass, replace
from typing import Self

from gpubf._api.levels import Levels
from gpubf._checks import number
from gpubf._errors import InputError
from gpubf._io.labelled import DataArray, data_array


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Quantities(Levels):
    """Rows that convert. Each result is worked out from the lines, so the order of the steps does not matter."""

    @property
    def unit(self) -> str:
        """Of `values` and `std`: "Pa²", or after conversions one such as "Pa²/Hz" or "Pa²(A)/m". A picture's is ""."""
        return self._conversion.unit if self._has_levels else ""

    def _require_convertible(self, step: str, *, done: bool = False) -> None:
        if not self._has_levels:
            raise InputError(f"{self.settings['method']} gives a picture, which has no levels for {step} to convert.")
        if done:
            raise InputError(f"{step} has been applied already, and the values are in {self.unit}. Leave one out.")

    def density(self) -> Self:
        """Return the power spectral density: each row over the width of its lines.

        A band gives the mean of its lines' densities. A tone has no density, so read it from its band.

        Returns
        -------
        SourceMap or Spectrum
            In Pa²/Hz, with its error bars. `db` is in dB/Hz, which is re (20 µPa)²/Hz.

        Examples
        --------
        >>> import gpubf
        >>> lines = gpubf.SourceMap.from_values([[4e-4]] * 3, [(0, 0, 1)], [1000, 1010, 1020])
        >>> lines.density().db.round(1).tolist(), lines.density().unit
        ([[50.0], [50.0], [50.0]], 'Pa²/Hz')
        """
        self._require_convertible("density()", done=self._conversion.is_density)
        self._require_rows("density()")
        if self._lines is None or (widths := self._lines.widths(self.settings.get("sample_rate"))) is None:
            raise InputError(
                "A density needs the lines' width, which these few or uneven lines do not show. Compute three or more "
                "neighbouring lines, or divide by their width in Hz with scaled()."
            )
        return self._converted(replace(self._conversion, widths=widths))

    def a_weighted(self) -> Self:
        """Return the A-weighted rows, after IEC 61672-1. Each line is weighted at its own frequency.

        Returns
        -------
        SourceMap or Spectrum
            In Pa²(A), with its error bars. `db` is in dB(A).

        Examples
        --------
        >>> import gpubf
        >>> lines = gpubf.SourceMap.from_values([[4e-4]] * 2, [(0, 0, 1)], [100, 1000])
        >>> lines.a_weighted().db.round(1).tolist()
        [[40.9], [60.0]]
        """
        self._require_convertible("a_weighted()", done=self._conversion.a_weighted)
        if self._lines is None:
            raise InputError("A-weighting needs the lines' frequencies. Pass frequencies= with a bare CSM.")
        return self._converted(replace(self._conversion, a_weighted=True))

    def overall(self) -> Self:
        """Return the sum of all rows, and so of just the frequencies that were computed. A density is integrated.

        Returns
        -------
        SourceMap or Spectrum
            With one row and no `frequencies`. Its error bars count the correlation of neighbouring lines.

        Examples
        --------
        >>> import gpubf
        >>> lines = gpubf.SourceMap.from_values([[4e-4]] * 2, [(0, 0, 1)], [100, 1000])
        >>> lines.overall().db.round(1).tolist()
        [[63.0]]
        """
        self._require_convertible("overall()", done=self._conversion.overall)
        return self._converted(replace(self._conversion, overall=True, widths=None))

    def per_metre(self, span: float) -> Self:
        """Return the level of each metre of span.

        Parameters
        ----------
        span : float
            The length of the edge that the values stand for, in metres. For a sector that is the part inside it.

        Returns
        -------
        SourceMap or Spectrum
            In Pa²/m, with its error bars.

        Examples
        --------
        >>> import gpubf
        >>> gpubf.SourceMap.from_values([4e-4], [(0, 0, 1)], 1000).per_metre(0.1).db.round(1).tolist()
        [[70.0]]
        """
        self._require_convertible("per_metre()", done=self._conversion.span is not None)
        return self._converted(replace(self._conversion, span=number(span, "span", above=0)))

    def scaled(self, factor: float) -> Self:
        """Return the values times a factor, as for a scaling law. The unit stays, and labels and files name the factor.

        Parameters
        ----------
        factor : float
            On the power, not on the pressure, and not in dB.

        Returns
        -------
        SourceMap or Spectrum
            With its error bars.

        Examples
        --------
        >>> import gpubf
        >>> gpubf.SourceMap.from_values([4e-4], [(0, 0, 1)], 1000).scaled((60 / 30) ** 5).db.round(1).tolist()
        [[75.1]]
        """
        self._require_convertible("scaled()")
        total = self._conversion.factor * number(factor, "factor", above=0)
        return self._converted(replace(self._conversion, factor=total))

    def to_xarray(self) -> DataArray:
        """Return a copy of the values with their coordinates. It needs xarray.

        Returns
        -------
        xarray.DataArray
            Over `frequency` in Hz, and for a map over those of `x`, `y` and `z` that its lattice runs along, or else
            over `point`. Error bars are the coordinate `std`. The attributes hold `units` and the plain settings.

        Examples
        --------
        >>> from gpubf import Grid, SourceMap
        >>> grid = Grid.plane((0, 0.2), (0, 0.1), 1, 0.1)
        >>> SourceMap.from_values([[0, 0], [0, 4e-4], [1e-4, 0]], grid, 2000).to_xarray().dims
        ('frequency', 'x', 'y')
        """
        attributes = {**self.settings, "units": self.unit or "1", "rows": self._caption(None)}
        return data_array("value", self.values, self.frequencies, self._grid, {"std": self.std}, attributes)
