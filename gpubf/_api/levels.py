"""What maps and spectra share: decibels, and rows that add up to bands."""

from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any, Self

import numpy as np

from gpubf._api.settings import without_none
from gpubf._errors import InputError
from gpubf._geometry.grid import Grid
from gpubf._io.destinations import Extent, Input
from gpubf._spectra.bands import Series
from gpubf._spectra.conversion import Conversion
from gpubf._spectra.lines import Group, Lines, Span
from gpubf._spectra.welch import lines_between
from gpubf._types import Numbers

_REFERENCE = 4e-10  # (20 µPa)²


def decibels(values: Numbers) -> np.ndarray:
    """Return dB re (20 µPa)², and −inf where a value is not positive."""
    with np.errstate(divide="ignore"):
        return 10 * np.log10(np.maximum(values, 0) / _REFERENCE)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Levels:
    """Mean-square pressures with one row for each line or band.

    Rows that are summed or converted keep the lines that they came from, in Pa², as `_narrow`.
    """

    values: np.ndarray
    std: np.ndarray | None
    settings: dict
    _lines: Lines | None
    _series: Series | None = None
    _bands: tuple[int, ...] = ()
    _narrow: Self | None = None
    _summed_lines: np.ndarray | None = None  # those that the bands hold, which may be fewer than lie in them
    _span: Span | None = None  # the part of those lines that they hold, if they come from some proportional bands
    _conversion: Conversion = field(default_factory=Conversion)
    _inputs: tuple[Input, ...] = ()  # the files that the rows came from

    @property
    def frequencies(self) -> np.ndarray | None:
        """(F,) in Hz: the lines, or the bands' nominal centres. None for an overall level, and for a bare CSM."""
        if self._conversion.overall:
            return None
        if self._series is not None:
            return np.array([self._series.label(band) for band in self._bands])
        return None if self._lines is None else self._lines.frequencies

    @property
    def _has_levels(self) -> bool:
        return True

    @property
    def _grid(self) -> Grid | None:
        return None

    @property
    def _unsummed(self) -> Self:
        """The lines in Pa², before any bands or conversion."""
        return self if self._narrow is None else self._narrow

    @property
    def _known_lines(self) -> Lines:
        """The lines, or for a bare CSM some with no frequencies, which count as independent."""
        return Lines(np.zeros(0)) if self._lines is None else self._lines

    @property
    def _db_unit(self) -> str:
        return self._conversion.db_unit

    @property
    def _level_label(self) -> str:
        """What a scale of `db` is labelled with."""
        if not self._has_levels:
            return "dB re the peak"
        factor = self._conversion.factor
        reference = "with no calibration" if self.settings.get("lacks_calibration") else "re 20 µPa"
        return f"{self._db_unit} {reference}" + ("" if factor == 1 else f", scaled by {10 * np.log10(factor):+.3g} dB")

    @property
    def db(self) -> np.ndarray:
        """The values in dB re (20 µPa)², in their own shape; −inf where they are not positive."""
        return decibels(self.values)

    def bands(self, fraction: int = 3, base: int = 10, *, proportional: bool = False) -> Self:
        """Return one row for each band that holds a line. By default each line is in exactly one band.

        Parameters
        ----------
        fraction : int
            The number of bands in an octave.
        base : {10, 2}
            Of the series of bands (IEC 61260-1).
        proportional : bool
            Share a line on an edge between both bands, by its width in each. Broadband levels from short blocks are
            then smooth, but a tone near an edge is split.

        Returns
        -------
        SourceMap or Spectrum
            The sums over each band's lines, in Pa², with their error bars.

        Examples
        --------
        >>> import gpubf, numpy as np
        >>> flat = gpubf.SourceMap.from_values(np.ones((500, 1)), [(0, 0, 1)], np.linspace(891.5, 1778, 500))
        >>> flat.bands().frequencies.tolist()
        [1000.0, 1250.0, 1600.0]
        """
        return self._grouped(Series(fraction, base, proportional), None)

    def band(
        self, centre: float, fraction: int | None = None, base: int | None = None, *, proportional: bool | None = None
    ) -> Self:
        """Return one band, as a single row.

        Parameters
        ----------
        centre : float
            In Hz. The nearest band is taken.
        fraction, base : int, optional
            As in `bands`. By default a third octave, unless the rows are other bands already.
        proportional : bool, optional
            As in `bands`. By default it is off, unless the rows are proportional bands already.

        Returns
        -------
        SourceMap or Spectrum
            The sum over the band's lines, in Pa².

        Examples
        --------
        >>> import gpubf, numpy as np
        >>> flat = gpubf.SourceMap.from_values(np.ones((500, 1)), [(0, 0, 1)], np.linspace(891.5, 1778, 500))
        >>> flat.band(1200).frequencies.tolist()
        [1250.0]
        """
        given = without_none({"fraction": fraction, "base": base, "proportional": proportional})
        series = replace(self._series or Series(), **given)
        return self._grouped(series, series.snap(centre))

    def select(self, fmin: float | None = None, fmax: float | None = None) -> Self:
        """Return some of the rows. A map then integrates as the whole one does.

        Parameters
        ----------
        fmin, fmax : float, optional
            In Hz, both included. Bands count by their nominal centres.

        Returns
        -------
        SourceMap or Spectrum
            Of lines, its `settings["selected_lines"]` tells which of the computed ones are left.

        Examples
        --------
        >>> import gpubf, numpy as np
        >>> flat = gpubf.SourceMap.from_values(np.ones((500, 1)), [(0, 0, 1)], np.linspace(891.5, 1778, 500))
        >>> flat.bands().select(fmin=1250).frequencies.tolist()
        [1250.0, 1600.0]
        """
        self._require_rows("select()")
        if self.frequencies is None:
            raise InputError("These rows have no frequencies to select by. Pass frequencies= with a bare CSM.")
        rows = lines_between(self.frequencies, fmin, fmax)
        cut = replace(self, values=self.values[rows], std=None if self.std is None else self.std[rows])
        if self._series is not None:
            return replace(cut, _bands=tuple(self._bands[row] for row in rows))
        narrow = self._narrow and self._narrow.select(fmin, fmax)
        return replace(cut._with_lines(rows), _narrow=narrow, _conversion=self._conversion.of_lines(rows))

    def _require_rows(self, step: str) -> None:
        if self._conversion.overall:
            raise InputError(f"An overall level has no rows left for {step}. Apply that before overall().")

    def _with_lines(self, rows: np.ndarray) -> Self:
        """Cut all else that has an entry for each line."""
        assert self._lines is not None
        lines = replace(self._lines, frequencies=self._lines.frequencies[rows])
        return replace(self, _lines=lines, settings={**self.settings, "selected_lines": self._computed_lines()[rows]})

    def _computed_lines(self) -> np.ndarray:
        """Return the places of the lines among those that were computed, as the stored problem has them."""
        count = len(self._unsummed.values if self._lines is None else self._lines.frequencies)
        return self.settings.get("selected_lines", np.arange(count))

    def _groups(self) -> dict[int, Group]:
        """Return the lines that each band is the sum of."""
        assert self._series is not None and self._lines is not None
        groups = self._lines.group(self._series, among=self._summed_lines, span=self._span)
        return {band: groups[band] for band in self._bands}

    def _plain_group(self, frequency: float | None = None) -> Group:
        """Return the lines of the row nearest to `frequency`, or of all rows' sum."""
        row = None if frequency is None else self._row(frequency)
        if self._series is None:
            return Group.whole(np.arange(len(self._unsummed.values)) if row is None else np.array([row]))
        groups = list(self._groups().values())
        return Group.joined(groups if row is None else [groups[row]])

    def _group(self, frequency: float | None = None) -> Group:
        """Return the same, with the shares that turn the lines' Pa² into this unit."""
        return self._conversion.applied_to(self._plain_group(frequency), self._lines)

    def _covered_widths(self) -> np.ndarray | None:
        """Return the Hz (F,) that the lines of each row cover, if that is known."""
        if self._lines is None or (widths := self._lines.widths(self.settings.get("sample_rate"))) is None:
            return None
        if self._conversion.overall:
            return np.array([self._plain_group().sum(widths)])
        return widths if self._series is None else np.array([group.sum(widths) for group in self._groups().values()])

    def _held_span(self) -> Span | None:
        """Return the frequencies that proportional bands hold, since their outer lines count only in part."""
        if self._series is None or not self._series.proportional:
            return self._span
        ends = self._series.edges(self._bands[0])[0], self._series.edges(self._bands[-1])[1]
        low, high = np.clip(ends, *(self._span or ends)).tolist()
        return low, high

    def _grouped(self, series: Series, only: int | None) -> Self:
        self._require_rows("bands")
        if self._lines is None:
            raise InputError("Bands need the lines' frequencies. Pass frequencies= with a bare CSM.")
        span = self._held_span()
        groups = self._lines.group(series, only, among=self._group().lines, span=span)
        if series != self._series and self._has_levels and not self._conversion.is_density:
            self._lines.warn_of_coverage(series, groups)
        return self._unsummed._summed(series, groups, span)._converted(self._conversion)

    def _sums(self, groups: list[Group]) -> dict[str, Any]:
        """Return the `values` and the `std` of these groups of the lines."""
        narrow = self._unsummed
        lines = self._known_lines
        std = None if narrow.std is None else np.array([lines.sum_std(narrow.std, group) for group in groups])
        return {"values": np.array([group.sum(narrow.values) for group in groups]), "std": std}

    def _converted(self, conversion: Conversion) -> Self:
        if conversion.is_plain and self._conversion.is_plain:
            return self
        narrow = self._unsummed
        if conversion.is_plain and self._series is None:
            return narrow
        if conversion.overall or self._series is not None:
            groups = [self._plain_group()] if conversion.overall else list(self._groups().values())
            rows = self._sums([conversion.applied_to(group, self._lines) for group in groups])
        else:
            factors = conversion.line_factors(self._lines, len(narrow.values))
            std = None if narrow.std is None else (narrow.std.T * factors).T
            rows = {"values": (narrow.values.T * factors).T, "std": std}
        return replace(self, **rows, _narrow=narrow, _conversion=conversion)

    def _summed(self, series: Series, groups: dict[int, Group], span: Span | None) -> Self:
        return replace(
            self,
            **self._sums(list(groups.values())),
            _series=series,
            _bands=tuple(groups),
            _narrow=self,
            _summed_lines=Group.joined(list(groups.values())).lines,
            _span=span,
        )

    def _total(self, frequency: float | None) -> np.ndarray:
        """Return the values of the row nearest to `frequency`, or all rows' sum. Of densities that is their mean."""
        if frequency is not None:
            return self.values[self._row(frequency)]
        if self._narrow is not None and self._conversion.is_density:
            return self._group().sum(self._narrow.values)
        return self.values.sum(axis=0)

    def _total_std(self, frequency: float | None) -> np.ndarray | None:
        """Return the standard deviation of `_total`."""
        if (std := self._unsummed.std) is None:
            return None
        return self._known_lines.sum_std(std, self._group(frequency))

    def _caption(self, frequency: float | None) -> str:
        """Return words for what `_total` holds."""
        frequencies = self.frequencies
        if self._conversion.overall and self._lines is not None:
            frequencies = self._lines.frequencies[self._plain_group().lines]
        if frequency is None and (len(self.values) > 1 or self._conversion.overall):
            extent = "all lines" if frequencies is None else f"{frequencies.min():g} to {frequencies.max():g} Hz"
            return f"overall, {extent}" if self._conversion.overall else extent
        caption = "one line"
        if frequencies is not None:
            caption = f"{frequencies[0 if frequency is None else self._row(frequency)]:g} Hz"
        if self._series is not None:
            caption += " octave" if self._series.fraction == 1 else f" 1/{self._series.fraction} octave"
        return caption

    def _row(self, frequency: float) -> int:
        self._require_rows("a frequency")
        if self._lines is None:
            raise InputError("These rows have no frequencies. Pass frequencies= with a bare CSM.")
        if self._series is not None:
            if (band := self._series.snap(frequency)) in self._bands:
                return self._bands.index(band)
        elif (row := self._lines.nearest(frequency)) is not None:
            return row
        raise InputError(f"No row lies at {frequency:g} Hz. Choose from .frequencies, or compute that frequency.")

    def _made_from(self, inputs: tuple[Input, ...]) -> Self:
        return replace(self, _inputs=inputs, _narrow=self._narrow and self._narrow._made_from(inputs))

    def _extent(self) -> Extent:
        """Return what tells these rows from a part of them. Bands keep their lines, so they lose none."""
        return type(self).__name__, len(self._group().lines), self._conversion.is_plain

    def _levels_record(self) -> dict[str, Any]:
        """Return the rows as a user would look for them in a file, and the lines behind any bands or conversion."""
        record: dict[str, Any] = {
            "values": self.values,
            "std": self.std,
            "unit": self._conversion.unit if self._has_levels else "",
            "frequencies": self.frequencies,
            "settings": self.settings,
        }
        if self._lines is not None:
            record["lines"] = asdict(self._lines)
        if self._narrow is not None:
            record["lines"] = {**record.get("lines", {}), "values": self._narrow.values, "std": self._narrow.std}
        if self._series is not None:
            record["bands"] = {**asdict(self._series), "numbers": np.array(self._bands), "lines": self._group().lines}
            record["bands"]["span"] = self._span
        if not self._conversion.is_plain:
            record["conversion"] = asdict(self._conversion)
        return record

    def _result_record(self) -> dict[str, Any]:
        """Return all that a file holds of the result itself."""
        return self._levels_record()

    @classmethod
    def _from_levels(cls, record: dict[str, Any], **extras: Any) -> Self:
        stored = record.get("lines") or {}
        bands = record.get("bands")
        conversion = record.get("conversion")
        lines = None
        if "frequencies" in stored:
            lines = Lines(**{each.name: stored[each.name] for each in fields(Lines) if each.name in stored})
        rows = stored if bands or conversion else record
        result = cls(values=rows["values"], std=rows.get("std"), settings=record["settings"], _lines=lines, **extras)
        if bands or conversion:
            result = replace(result, values=record["values"], std=record.get("std"), _narrow=result)
        if conversion:
            result = replace(result, _conversion=Conversion(**conversion))
        if not bands:
            return result
        return replace(
            result,
            _series=Series(bands["fraction"], bands["base"], bands.get("proportional", False)),
            _bands=tuple(bands["numbers"].tolist()),
            _summed_lines=bands.get("lines"),
            _span=bands.get("span"),
        )
