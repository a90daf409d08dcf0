"""The result of every imaging method."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Unpack

import numpy as np

from gpubf._api.integration import beamformed_power, points_in
from gpubf._api.levels import Levels, decibels
from gpubf._api.machine import MachineOptions, refuse_unknown
from gpubf._api.spectrum import Spectrum
from gpubf._checks import number
from gpubf._errors import InputError
from gpubf._geometry.grid import Grid
from gpubf._geometry.sector import Sector
from gpubf._io import store
from gpubf._io.export import write_csv, write_mat
from gpubf._io.files import as_path
from gpubf._methods.report import Report
from gpubf._plotting import draw_map, new_axes, save_figure
from gpubf.weights._names import storable


class Peak(NamedTuple):
    """A map's highest value: its point (3,) in metres, the value in Pa² and in dB, and its index among the points."""

    point: np.ndarray | None
    value: float
    db: float
    point_index: int


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SourceMap(Levels):
    """Source strengths as mean-square pressures at the reference.

    values: (F, N) in Pa², unclipped.  std: alike, or None.  grid: the N points; None for given steering vectors.
    settings: what made the map, and what it ran on.  report: a deconvolution's, for each line; else None.
    """

    grid: Grid | None
    report: Report | None
    _problem: dict[str, Any] | None  # what a beamformed map needs to integrate

    def peak(self, frequency: float | None = None) -> Peak:
        """Return the highest value of the row at `frequency` in Hz, or by default of the sum of all rows."""
        values = self._total(frequency)[0]
        index = int(values.argmax())
        point = None if self.grid is None else self.grid.points[index]
        return Peak(point, float(values[index]), float(decibels(values[index])), index)

    def plot(
        self,
        frequency: float | None = None,
        *,
        dynamic_range: float = 15,
        significance: float | None = None,
        ax: Any = None,
        title: str | None = None,
        path: Any = None,
    ) -> Any:
        """Draw the row at `frequency`, or the sum of all rows; save the figure if `path` is given; return the axes.

        dynamic_range: dB below the peak.  significance: grey out values under this many standard deviations.
        """
        if self.grid is None:
            raise InputError("This map was made from steering vectors, so its points have no places. Plot .db instead.")
        values, std, caption = self._total(frequency)
        doubtful = None
        if significance is not None:
            if std is None:
                raise InputError("significance needs error bars. Make the map with std=True (--std).")
            doubtful = values < number(significance, "significance", above=0) * std
        depth = number(dynamic_range, "dynamic_range", above=0)
        method = "" if self.settings["method"] == "beamform" else f"{self.settings['method']}, "
        title = title or f"{method}{self.settings['weighting']}, {caption}: peak {decibels(values.max()):.1f} dB"
        ax = new_axes(shown=path is None)[0] if ax is None else ax
        draw_map(ax, self.grid, decibels(values), depth, title, doubtful)
        if path is not None:
            save_figure(ax.figure, as_path(path))
        return ax

    def integrate(
        self,
        sector: Sector,
        *,
        source: Any = None,
        dynamic_range: float | None = None,
        W: Any = None,
        **options: Unpack[MachineOptions],
    ) -> Spectrum:
        """Return the source power in a sector, with the map's rows.

        A deconvolved map is summed. For a beamformed one the sum is divided by that of the PSF of a reference source.

        source: the reference, a point or a line's two ends in metres; by default each line's peak in the sector.
        dynamic_range: count only what lies within so many dB of the sector's peak. There are then no error bars.
        W: the dense W again, for a map that was loaded from a file.
        """
        refuse_unknown("integrate", options, MachineOptions.__annotations__)
        inside, narrow = points_in(sector, self.grid), self._narrow or self
        assert self.grid is not None and self._lines is not None
        if self._problem is not None:
            arguments = (sector, narrow.values, self._members(), source, dynamic_range, W, options)
            values, std = beamformed_power(self._problem, self.settings, self.grid, *arguments)
        else:
            part, std = narrow.values[:, inside], None
            if dynamic_range is not None:
                floor = 10 ** (-number(dynamic_range, "dynamic_range", above=0) / 10)
                part = part * (part >= floor * part.max(axis=1, keepdims=True))
            values = part.sum(axis=1)
        result = Spectrum(
            values=values, std=std, settings={**self.settings, "sector": repr(sector)}, _lines=self._lines
        )
        if self._series is None:
            return result
        groups = self._lines.group(self._series)
        return result._summed(self._series, {band: groups[band] for band in self._bands})

    def _record(self) -> dict[str, Any]:
        grid = None if self.grid is None else {"points": self.grid.points, "shape": self.grid.shape}
        problem = self._problem and {**self._problem, "weighting": storable(self._problem["weighting"])}
        return {
            **self._levels_record(),
            "grid": grid,
            "report": self.report and self.report._record(),
            "problem": problem,
        }

    @classmethod
    def _from_record(cls, record: dict[str, Any]) -> "SourceMap":
        grid, report = record.get("grid"), record.get("report")
        extras = {
            "grid": grid and Grid(**grid),
            "report": report and Report(**report),
            "_problem": record.get("problem"),
        }
        return cls._from_levels(record, **extras)

    def save(self, path: Any) -> None:
        """Write .csv or .mat for other programs; under any other name, HDF5 that `gpubf.load` reads."""
        target = as_path(path)
        if target.suffix.lower() == ".csv":
            write_csv(target, *self._table())
        elif target.suffix.lower() == ".mat":
            image = None if self.grid is None else self.values.reshape(-1, *self.grid.shape)
            write_mat(target, {**self._record(), "problem": None, "lines": None, "db": self.db, "image": image})
        else:
            store.save(target, "map", self._record())

    def _table(self) -> tuple[list[str], Any]:
        lines, size = self.values.shape
        columns = (
            {"line": np.arange(lines)[:, None]}
            if self.frequencies is None
            else {"frequency_hz": self.frequencies[:, None]}
        )
        columns |= (
            {"point": np.arange(size)}
            if self.grid is None
            else dict(zip(("x_m", "y_m", "z_m"), self.grid.points.T, strict=True))
        )
        columns |= {"value_pa2": self.values, "level_db": self.db} | ({} if self.std is None else {"std_pa2": self.std})
        wide = np.broadcast_arrays(*columns.values())
        return list(columns), (
            row for line in range(lines) for row in zip(*(each[line].tolist() for each in wide), strict=True)
        )

    def __repr__(self) -> str:
        made = f"{self.settings['method']}, {self.settings['weighting']}"
        return f"SourceMap({made}, {self._total(None)[2]}, {self.values.shape[1]} points, peak {self.peak().db:.1f} dB)"
