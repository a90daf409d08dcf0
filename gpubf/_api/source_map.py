"""The result of every imaging method."""

from dataclasses import dataclass, field, replace
from typing import Any, Self, Unpack, cast

import numpy as np

from gpubf._api.beamformed import Beamformed
from gpubf._api.difference import Difference
from gpubf._api.display import facts_of
from gpubf._api.doubts import FEW_BLOCKS
from gpubf._api.fit_doubts import least_power, warn_of_faint_sector
from gpubf._api.integration import Power, beamformed_power, points_in, summed_power
from gpubf._api.joint_integration import (
    References,
    Sectors,
    joint_powers,
    named_points,
    named_sources,
    require_distinct,
)
from gpubf._api.levels import decibels
from gpubf._api.looks import LookOptions, look_of
from gpubf._api.machine import MachineOptions
from gpubf._api.map_figures import array_centre, grid_to_draw, save_map_figure
from gpubf._api.map_files import EXPORTS, save_for_paraview
from gpubf._api.map_values import relative_decibels, rows_of, table_of, warn_of_decibels
from gpubf._api.meaning import Gives, require_levels, require_separable
from gpubf._api.moving_levels import Wanted, located_moving_map, moving_powers, moving_sources, nearest_pose
from gpubf._api.places import (
    RESOLVED,
    Peak,
    at_the_corners,
    fitted_sources,
    gathered_sources,
    located_map,
    loudest_frequency,
    source_behind,
    warn_of_coarse_step,
    warn_of_sidelobes,
)
from gpubf._api.quantities import Quantities
from gpubf._api.signatures import defaults_of, spelled_out
from gpubf._api.spectra import frequencies_of
from gpubf._api.spectrum import Spectrum
from gpubf._api.steering import grid_of_points
from gpubf._api.stored_problem import record_for_file, record_from_file
from gpubf._checks import number, numeric, whole
from gpubf._engine.parts import KeptFactors
from gpubf._engine.report import Report, report_of_lines, report_record
from gpubf._errors import InputError, warn
from gpubf._geometry.cells import Cells
from gpubf._geometry.grid import Grid, place_text
from gpubf._geometry.sector import Sector
from gpubf._io import store
from gpubf._io.destinations import destination
from gpubf._io.export import write_csv, write_mat
from gpubf._io.files import as_path
from gpubf._io.vtk import VTK_ENDINGS
from gpubf._plotting.figures import Axes, new_axes
from gpubf._plotting.maps import draw_map, draw_new_map
from gpubf._plotting.notebook import card
from gpubf._plotting.picture import Look, Picture
from gpubf._spectra.lines import Lines
from gpubf._types import ArrayLike, FilePath, Numbers
from gpubf._version import __version__
from gpubf.weights._names import WeightingLike


def _refuse_weighting_in_motion(W: WeightingLike | None) -> None:
    if W is not None:
        raise InputError("A map of beamform_moving is always conventional, so it takes no W=. Leave that out.")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SourceMap(Quantities):
    """What every imaging method returns: one row for each of F lines or bands, with a value for each of N points.

    Parameters
    ----------
    values : ndarray (F, N)
        Mean-square pressures at the reference, in Pa² unless `unit` says otherwise. They are not clipped at zero.
        A picture's have no unit, and reach 1 in each line.
    std : ndarray (F, N) or None
        Their standard deviations.
    settings : dict
        What made the map, and what it ran on. Its "meaning" is "linear map", "functional map", "sources" or "picture".
    grid : Grid or None
        The points. There is none if steering vectors stood in its place.
    report : Report or None
        How a deconvolution went, for each line.

    Examples
    --------
    >>> from gpubf import Grid, beamform, simulate
    >>> csm = simulate.blocks(simulate.spiral(16), [simulate.Monopole((0, 0, 1))], [2000, 3000])
    >>> source_map = beamform(csm, Grid.plane((-0.2, 0.2), (-0.1, 0.1), 1, 0.1))
    >>> source_map.values.shape, source_map.image.shape, source_map.settings["meaning"]
    ((2, 15), (2, 5, 3), 'linear map')
    """

    grid: Grid | None
    report: Report | None
    _problem: dict | None  # what a beamformed map needs to integrate
    _kept: KeptFactors = field(default_factory=KeptFactors)  # that problem's factors, from one sector to the next

    def __post_init__(self) -> None:
        if "meaning" in self.settings:
            return
        # Files from before maps stated their meaning.
        if self.report is not None or (self._problem is None and self.grid is not None):
            gives = Gives.SOURCES
        else:
            gives = Gives.FUNCTIONAL_MAP if "gamma" in self.settings else Gives.LINEAR_MAP
        object.__setattr__(self, "settings", {**self.settings, "meaning": gives.value})

    @classmethod
    def from_values(
        cls, values: ArrayLike, grid: Grid | ArrayLike, frequencies: Numbers, *, std: ArrayLike | None = None
    ) -> "SourceMap":
        """Make a map of your own values, to plot, sum into bands, integrate and save.

        They count as sources, so a sector's power is their plain sum. For a blurred map that sum reads high.

        Parameters
        ----------
        values : array (F, N) or (F, *grid.shape)
            Each source's mean-square pressure in Pa², not in dB. For one line the first axis may be left out.
        grid : Grid or array (N, 3)
            The points in metres.
        frequencies : float or array (F,)
            The lines in Hz. If the values are bands already, give their centres, and do not call `bands`.
        std : array, optional
            Standard deviations in Pa², shaped like `values`. Bands take the lines as independent. A sector gets no
            error bars from them, since they do not say how points are correlated.

        Returns
        -------
        SourceMap

        Examples
        --------
        >>> from gpubf import Grid, SourceMap
        >>> grid = Grid.plane((0, 0.2), (0, 0.1), 1, 0.1)
        >>> sources = SourceMap.from_values([[0, 0], [0, 4e-4], [1e-4, 0]], grid, 2000)
        >>> sources
        SourceMap(from_values, 2000 Hz, 6 points, peak 60.0 dB)
        """
        points = grid_of_points(grid)
        lines = frequencies_of(frequencies, numeric(frequencies, "frequencies").size)
        if len(np.unique(lines)) < len(lines):
            raise InputError("frequencies has a line twice, which a band would count twice. Give each line once.")
        powers = rows_of(values, "values", len(lines), points)
        warn_of_decibels(powers)
        spread = None if std is None else rows_of(std, "std", len(lines), points)
        if spread is not None and (spread < 0).any():
            raise InputError("std has a negative entry. Give standard deviations in Pa².")
        return cls(
            values=powers,
            std=spread,
            settings={"method": "from_values", "meaning": Gives.SOURCES.value, "gpubf": __version__},
            grid=points,
            report=None,
            _lines=Lines.of(lines),
            _problem=None,
        )

    @property
    def _gives(self) -> Gives:
        return Gives(self.settings["meaning"])

    @property
    def _has_levels(self) -> bool:
        return self._gives is not Gives.PICTURE

    @property
    def _is_moving(self) -> bool:
        return self._problem is not None and "motion" in self._problem

    @property
    def _grid(self) -> Grid | None:
        return self.grid

    def _decibels(self, values: np.ndarray) -> np.ndarray:
        return decibels(values) if self._has_levels else relative_decibels(values)

    @property
    def db(self) -> np.ndarray:
        """(F, N) in dB re (20 µPa)²; −inf where a value is not positive. A picture's are dB re each row's peak."""
        return self._decibels(self.values)

    @property
    def image(self) -> np.ndarray:
        """The values as (F, *grid.shape), in Pa². For a plane at one z that is (F, x, y)."""
        if self.grid is None:
            raise InputError("This map was made from steering vectors, so its points have no shape. Use .values.")
        return self.values.reshape(len(self.values), *self.grid.shape)

    def _with_lines(self, rows: np.ndarray) -> Self:
        return replace(super()._with_lines(rows), report=self.report and report_of_lines(self.report, rows))

    def _at(self, index: int, frequency: float | None) -> Peak:
        values = self._total(frequency)
        point = None if self.grid is None else self.grid.points[index]
        return Peak(point, float(values[index]), float(self._decibels(values)[index]), index)

    def _highest(self, frequency: float | None) -> Peak:
        return self._at(int(self._total(frequency).argmax()), frequency)

    def _machine(self, options: MachineOptions | None) -> MachineOptions:
        """Return where to work for a call that has no such options of its own: on the CPU, if the map was."""
        usual = {"backend": "numpy" if self.settings.get("backend") == "numpy" else "auto", "progress": False}
        return cast(MachineOptions, {**defaults_of(MachineOptions), **usual, **(options or {})})

    def _located(self, frequency: float | None, options: MachineOptions | None = None) -> np.ndarray:
        """Return values (N,) that peak where the sources are."""
        if not self._gives.is_blurred or self.grid is None:
            return self._total(frequency)
        locate = located_moving_map if self._is_moving else located_map
        return locate(self._beamformed(), self._group(frequency), self._machine(options))

    def _strongest(self, frequency: float | None = None, options: MachineOptions | None = None) -> Peak:
        """Return the grid point of the source that the array hears best, with the map's value there."""
        located = self._located(frequency, options)
        return self._at(int(located.argmax()), frequency) if located.max() > 0 else self._highest(frequency)

    def _corner_share(self, peak: Peak, frequency: float | None) -> float | None:
        """Return the least share of its level that a source near a peak can show, if the step is too coarse for it."""
        if self.grid is None or self._lines is None or not self._has_levels:
            return None
        if self.settings.get("coarse_step"):  # the map came with that warning
            return None
        usual = loudest_frequency(self._unsummed.values, self._group(frequency), self._lines)
        grid = nearest_pose(self._beamformed()) if self._is_moving else self.grid
        share = at_the_corners(grid, peak.point_index, usual, self.settings)
        return share if share < RESOLVED else None

    def _hidden_share(self, peak: Peak, frequency: float | None, options: MachineOptions | None) -> float | None:
        """Return the same for the strongest point, unless a fit finds that the source is on it."""
        share = self._corner_share(peak, frequency)
        if share is None or self._lines is None or not self._gives.is_blurred or self._is_moving:
            return share
        blurred = self._beamformed()
        group = self._group(frequency)
        machine = self._machine(options)
        found = fitted_sources(
            blurred, group, self._lines, count=1, least_share=1, W=None, options=machine, assumed_blocks=FEW_BLOCKS
        )
        return share if found.may_miss_a_source or (found.sources.powers > 2 * peak.value).any() else None

    def _checked_peak(self, options: MachineOptions) -> Peak:
        """Return `_strongest` of all rows' sum, and warn if the grid is too coarse for it, or misses its source."""
        peak = self._strongest(options=options)
        if (shown := self._hidden_share(peak, None, options)) is not None:
            warn_of_coarse_step(shown, self._caption(None))
        elif self._gives.is_blurred and self.grid is not None and self._lines is not None and not self._is_moving:
            lines = self._group(None).lines
            loudest = lines[self._unsummed.values[lines, peak.point_index].argmax()]
            warn_of_sidelobes(self._beamformed(), loudest, self._lines, self._machine(options))
        return peak

    def _source_behind(self, peak: Peak, frequency: float | None) -> Peak | None:
        """Return the source that causes the highest value, unless it is there."""
        if not self._gives.is_blurred or self.grid is None:
            return None
        blurred = self._beamformed()
        if self._is_moving:
            blurred = replace(blurred, grid=nearest_pose(blurred))
        index = source_behind(blurred, self._located(frequency), peak.point_index)
        return None if index is None else self._at(index, frequency)

    def peak(self, frequency: float | None = None) -> Peak:
        """Return the highest value of one row, or of the sum of all rows.

        A beamformed map peaks beyond its source, most of all in depth. That gives a warning: use `sources` there.

        Parameters
        ----------
        frequency : float, optional
            The row's line or band, in Hz.

        Returns
        -------
        Peak

        Examples
        --------
        >>> from gpubf import Grid, SourceMap
        >>> grid = Grid.plane((0, 0.2), (0, 0.1), 1, 0.1)
        >>> sources = SourceMap.from_values([[0, 0], [0, 4e-4], [1e-4, 0]], grid, 2000)
        >>> sources.peak(2000).point.tolist()
        [0.1, 0.1, 1.0]
        """
        peak = self._highest(frequency)
        if (source := self._source_behind(peak, frequency)) is not None:
            assert peak.point is not None and source.point is not None
            warn(
                f"The highest value, {peak.db:.1f} dB at {place_text(peak.point)}, is not where the source is: that "
                f"is {source.db:.1f} dB at {place_text(source.point)}. Use .sources() for places and levels."
            )
        return peak

    @spelled_out
    def sources(
        self,
        count: int | None = None,
        *,
        dynamic_range: float = 10,
        frequency: float | None = None,
        W: WeightingLike | None = None,
        **options: Unpack[MachineOptions],
    ) -> list[Peak]:
        """List the sources of one row, or of the sum of all rows, strongest first and placed between the points.

        Monopoles are fitted to a beamformed map one by one, until the rest is noise. An extended source becomes
        several. In a map of sources, each cluster gives its sum and its centre. A picture is refused.

        Parameters
        ----------
        count : int, optional
            The most to list. Unless the map is a moving one, the search then ends sooner.
        dynamic_range : float
            How far below the strongest they may be, in dB.
        frequency : float, optional
            The row's line or band, in Hz.
        W : Weighting or array, optional
            The dense W again, for a map that was loaded from a file.

        Returns
        -------
        list of Peak
            With powers in Pa² at the map's reference. It is empty if the map holds only noise.

        Notes
        -----
        A source lies where Λ = I·sqrt⟨G, G⟩ peaks, and its level is I there.

        Examples
        --------
        >>> from gpubf import Grid, beamform, simulate
        >>> csm = simulate.blocks(simulate.spiral(32), [simulate.Monopole((0.13, 0, 1))], [3000], noise=0.1)
        >>> (source,) = beamform(csm, Grid.plane((-0.3, 0.3), (-0.3, 0.3), 1, 0.05)).sources()
        >>> round(float(source.point[0]), 2), round(source.db)
        (0.13, 94)
        """
        require_levels(self._gives, self.settings["method"])
        if self.grid is None:
            raise InputError("This map was made from steering vectors, so its points have no places. Use .peak().")
        count = None if count is None else whole(count, "count")
        share = 10 ** (-number(dynamic_range, "dynamic_range", above=0) / 10)
        group = self._group(frequency)
        lines = self._known_lines
        may_miss = True  # a source between the points, unless a fit explains the sound
        if self._gives is Gives.SOURCES:
            self._warn_of_unused(W=W)
            clusters = gathered_sources(self._unsummed.values, self.grid, group, lines, self.settings)
            strongest = clusters.strongest(count, share)
        elif self._is_moving:
            _refuse_weighting_in_motion(W)
            strongest = moving_sources(self._beamformed(), group, count=count, least_share=share, options=options)
        else:
            blurred = self._beamformed()
            listing = fitted_sources(blurred, group, lines, count=count, least_share=share, W=W, options=options)
            listing.warn_of_doubts(blurred)
            strongest = listing.sources
            may_miss = listing.may_miss_a_source and not listing.may_be_sidelobes
        cells = Cells(self.grid)
        found = [
            Peak(place, float(power), float(decibels(power)), cells.nearest(place))
            for place, power in zip(strongest.places, strongest.powers, strict=True)
        ]
        if found and may_miss and (shown := self._corner_share(found[0], frequency)) is not None:
            warn_of_coarse_step(shown, self._caption(frequency))
        return found

    def _warn_of_unused(self, **arguments: object) -> None:
        if given := [f"{name}=" for name, value in arguments.items() if value is not None]:
            warn(
                f"The values of {self.settings['method']} are sources, which are summed as they are, so "
                f"{' and '.join(given)} {'has' if len(given) == 1 else 'have'} no effect. Leave that out."
            )

    def _made_by(self) -> list[str]:
        return [self.settings[key] for key in ("method", "weighting") if key in self.settings]

    def _peak_text(self, values: np.ndarray) -> str:
        return f"peak {decibels(values.max()):.1f} {self._db_unit}" if self._has_levels else "a picture with no levels"

    def _picture(
        self, frequency: float | None, look: Look, title: str | None = None, *, significance: float | None = None
    ) -> Picture:
        values = self._total(frequency)
        doubtful = None
        if significance is not None:
            if (std := self._total_std(frequency)) is None:
                raise InputError("significance needs error bars. Make the map with std=True (--std).")
            doubtful = values < number(significance, "significance", above=0) * std
        made = [word for word in self._made_by() if word not in ("beamform", "from_values")]
        return Picture(
            grid=grid_to_draw(self),
            db=self._decibels(values),
            look=look,
            title=title or f"{', '.join([*made, self._caption(frequency)])}: {self._peak_text(values)}",
            unit=self._level_label,
            doubtful=doubtful,
            array=array_centre(self),
        )

    @spelled_out
    def plot(
        self,
        frequency: float | None = None,
        *,
        significance: float | None = None,
        ax: Axes | None = None,
        title: str | None = None,
        path: FilePath | None = None,
        **options: Unpack[LookOptions],
    ) -> Axes:
        """Draw one row, or the sum of all rows, in dB.

        A new figure shows a box from three sides and a surface from two. It marks the source with a cross if the peak
        lies elsewhere.

        Parameters
        ----------
        frequency : float, optional
            The row's line or band, in Hz.
        significance : float, optional
            Grey out the values under so many standard deviations.
        ax : matplotlib Axes, optional
            Where to draw; by default in a new figure. A box then shows only its maxima over depth.
        title : str, optional
            By default the method, the row and the peak.
        path : path, optional
            Save the figure there, as .png, .pdf or .svg.

        Returns
        -------
        matplotlib Axes
            Of a box's three, the first.

        Examples
        --------
        >>> from gpubf import Grid, SourceMap
        >>> grid = Grid.plane((0, 0.2), (0, 0.1), 1, 0.1)
        >>> sources = SourceMap.from_values([[0, 0], [0, 4e-4], [1e-4, 0]], grid, 2000)
        >>> ax = sources.plot(dynamic_range=10, path="map.png")
        """
        picture = self._picture(frequency, look_of(options, [grid_to_draw(self)]), title, significance=significance)
        if ax is not None:
            draw_map(ax, picture)
        else:
            source = self._source_behind(self._highest(frequency), frequency)
            ax = draw_new_map(picture, shown=path is None, source=None if source is None else source.point_index)
        save_map_figure(ax.figure, path, self._inputs, options)
        return ax

    def minus(self, other: "SourceMap") -> Difference:
        """Return by how many dB this map exceeds another, at each point.

        Parameters
        ----------
        other : SourceMap
            With the same grid, rows, unit and reference.

        Returns
        -------
        Difference
            (F, N). It has intervals if both maps have `std`.

        Examples
        --------
        >>> from gpubf import SourceMap
        >>> sources = SourceMap.from_values([4e-4, 1e-4], [(0, 0, 1), (0.1, 0, 1)], 2000)
        >>> sources.scaled(0.1).minus(sources).db.round(1).tolist()
        [[-10.0, -10.0]]
        """
        return Difference._of(self, other)

    @spelled_out
    def integrate(
        self,
        sector: Sector,
        *,
        source: ArrayLike | None = None,
        dynamic_range: float | None = None,
        W: WeightingLike | None = None,
        **options: Unpack[MachineOptions],
    ) -> Spectrum:
        """Return the source power in a sector.

        Sources are summed. A beamformed map's sum is divided by that of a reference source's PSF. A picture is refused.

        Parameters
        ----------
        sector : Sector
            Where to sum.
        source : array (3,) or (2, 3), optional
            The reference: a point, or the two ends of a whole line, in metres. The line may go on beyond the sector,
            and the result is then the part inside. By default the reference is taken from the map in the sector.
        dynamic_range : float, optional
            Count only what lies within so many dB of the sector's peak. There are then no error bars.
        W : Weighting or array, optional
            The dense W again, for a map that was loaded from a file.

        Returns
        -------
        Spectrum
            With the map's rows and unit, (F,).

        Examples
        --------
        >>> from gpubf import Grid, Sector, SourceMap
        >>> grid = Grid.plane((0, 0.2), (0, 0.1), 1, 0.1)
        >>> sources = SourceMap.from_values([[0, 0], [0, 4e-4], [1e-4, 0]], grid, 2000)
        >>> sources.integrate(Sector.box(x=(0.1, 0.2))).db.round(1).tolist()
        [61.0]
        """
        require_levels(self._gives, self.settings["method"])
        inside = points_in(sector, self.grid)
        limit = None if dynamic_range is None else number(dynamic_range, "dynamic_range", above=0)
        if self._gives is Gives.SOURCES:
            self._warn_of_unused(source=source, W=W)
            power = self._sum_of_sources(repr(sector), inside, limit)
        elif self._is_moving:
            _refuse_weighting_in_motion(W)
            wanted = [Wanted(sector, inside, source)]
            (power,) = moving_powers(self._beamformed(), wanted, self._group().lines, limit, options)
        else:
            power = beamformed_power(
                self._beamformed(),
                sector,
                inside,
                self._group().lines,
                source=source,
                dynamic_range=limit,
                W=W,
                options=options,
            )
        return self._spectrum(power, sector=repr(sector))

    @spelled_out
    def integrate_jointly(
        self,
        sectors: Sectors,
        *,
        sources: References | None = None,
        W: WeightingLike | None = None,
        **options: Unpack[MachineOptions],
    ) -> dict[str, Spectrum]:
        """Return the source powers in sectors that leak into each other, each without the lobes of the others.

        A map of sources gives the plain sums. A functional map and a picture are refused.

        Parameters
        ----------
        sectors : dict of Sector
            By name. They may share a border, but overlap only if both have a source.
        sources : dict of array (3,) or (2, 3), optional
            The references of some sectors, each as `source` of `integrate`. The others' are taken from the map.
        W : Weighting or array, optional
            The dense W again, for a map that was loaded from a file.

        Returns
        -------
        dict of Spectrum
            By the same names, with the map's rows and unit, (F,).

        Notes
        -----
        The powers solve A p = S. S_k is sector k's sum over the map, and A_kj that over the map of reference j.

        Examples
        --------
        >>> from gpubf import Grid, Sector, beamform, simulate
        >>> scene = [simulate.Monopole((-0.1, 0, 1), 0.1), simulate.Monopole((0.1, 0, 1), 1)]
        >>> csm = simulate.blocks(simulate.spiral(32), scene, [1500], noise=0.1)
        >>> source_map = beamform(csm, Grid.plane((-0.3, 0.3), (-0.3, 0.3), 1, 0.02))
        >>> sectors = {"weak": Sector.circle((-0.1, 0), 0.08), "loud": Sector.circle((0.1, 0), 0.08)}
        >>> spectra = source_map.integrate_jointly(sectors, sources={"weak": (-0.1, 0, 1), "loud": (0.1, 0, 1)})
        >>> {name: round(spectrum.db[0]) for name, spectrum in spectra.items()}
        {'weak': 84, 'loud': 94}
        """
        require_levels(self._gives, self.settings["method"])
        require_separable(self._gives)
        points = named_points(sectors, self.grid)
        given = named_sources(sources, sectors)
        if self._gives is Gives.SOURCES:
            self._warn_of_unused(sources=given or None, W=W)
            powers = {name: self._sum_of_sources(repr(sectors[name]), inside, None) for name, inside in points.items()}
        elif self._is_moving:
            _refuse_weighting_in_motion(W)
            require_distinct(points, given, cast(Grid, self.grid))
            wanted = [Wanted(sectors[name], inside, given.get(name)) for name, inside in points.items()]
            found = moving_powers(self._beamformed(), wanted, self._group().lines, None, options)
            powers = dict(zip(points, found, strict=True))
        else:
            rows = self._group().lines
            powers = joint_powers(self._beamformed(), sectors, points, rows, sources=given, W=W, options=options)
        together = "; ".join(map(repr, sectors.values()))
        return {name: self._spectrum(powers[name], sector=repr(sectors[name]), jointly=together) for name in sectors}

    def _sum_of_sources(self, sector: str, inside: np.ndarray, limit: float | None) -> Power:
        """Return the power of the points `inside` (n,), and warn of rows in which the report says it is too faint."""
        values = self._unsummed.values
        if self.report is not None and self.report.dynamic_range is not None:
            least = least_power(values, self.report.dynamic_range, len(inside))
            margin = self._spectrum(Power(values[:, inside].sum(axis=1) - least, None))
            warn_of_faint_sector(sector, margin.values < 0, self.frequencies)
        return Power(summed_power(values[:, inside], limit), None)

    def _spectrum(self, power: Power, **more_settings: str) -> Spectrum:
        """Return the power of the lines as a spectrum with this map's rows."""
        settings = {**self.settings, **more_settings}
        result = Spectrum(
            values=power.values, std=power.std, settings=settings, _lines=self._lines, _inputs=self._inputs
        )
        if self._series is not None:
            result = result._summed(self._series, self._groups(), self._span)
        return result._converted(self._conversion)

    def _beamformed(self) -> Beamformed:
        assert self.grid is not None and self._problem is not None
        return Beamformed(
            values=self._unsummed.values,
            lines=self._computed_lines(),
            grid=self.grid,
            reference=self.settings["reference"],
            gamma=self.settings["gamma"] if self._gives is Gives.FUNCTIONAL_MAP else None,
            record=self._problem,
            kept=self._kept,
            warned_of_blocks=self.settings.get("short_blocks", False),
            warned_of_turning=self.settings.get("turning_loses", False),
        )

    def _result_record(self) -> dict[str, Any]:
        grid = None
        if self.grid is not None:
            grid = {"points": self.grid.points, "shape": self.grid.shape, "triangles": self.grid.triangles}
        return {**self._levels_record(), "grid": grid, "report": self.report and report_record(self.report)}

    def _record(self) -> dict[str, Any]:
        return {**self._result_record(), "problem": self._problem and record_for_file(self._problem)}

    @classmethod
    def _from_record(cls, record: dict[str, Any]) -> "SourceMap":
        grid = record.get("grid")
        report = record.get("report")
        problem = record.get("problem")
        return cls._from_levels(
            record,
            grid=grid and Grid(**grid),
            report=report and Report(**report),
            _problem=problem and record_from_file(problem),
        )

    def _figures(self) -> dict[str, np.ndarray | None]:
        """Return the arrays (F, N) of an export, by names that tell their unit."""
        if not self._has_levels:
            return {"value": self.values, "relative_db": self.db}
        plain = {"value_pa2": self.values, "level_db": self.db, "std_pa2": self.std}
        return {self._conversion.heading(name): values for name, values in plain.items()}

    def save(self, path: FilePath) -> None:
        """Write the map to a file. One that it came from, or that is write-protected, is refused.

        Parameters
        ----------
        path : path
            .csv or .mat for other programs, or .vtu for ParaView. Under any other name it is HDF5, which `gpubf.load`
            reads whole.

        Examples
        --------
        >>> from gpubf import Grid, SourceMap
        >>> grid = Grid.plane((0, 0.2), (0, 0.1), 1, 0.1)
        >>> sources = SourceMap.from_values([[0, 0], [0, 4e-4], [1e-4, 0]], grid, 2000)
        >>> sources.save("map.h5")
        """
        ending = as_path(path).suffix.lower()
        target = destination(path, self._inputs, None if ending in EXPORTS else self._extent())
        if ending == ".csv":
            write_csv(target, *table_of(self.frequencies, self.grid, self._figures()))
        elif ending in VTK_ENDINGS:
            save_for_paraview(target, self.grid, self.frequencies, self._figures())
        elif ending == ".mat":
            image = None if self.grid is None else self.image
            write_mat(target, {**self._result_record(), "lines": None, "db": self.db, "image": image})
        else:
            store.save(target, "map", self._record())

    def __repr__(self) -> str:
        values = self._total(None)
        caption = self._caption(None)
        return f"SourceMap({', '.join(self._made_by())}, {caption}, {len(values)} points, {self._peak_text(values)})"

    def _repr_html_(self) -> str:
        ax = None if self.grid is None else self.plot(ax=new_axes(shown=False)[0])
        return card(repr(self), facts_of(self), ax)
