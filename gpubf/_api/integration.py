"""A sector's source power: a plain sum of sources, or a beamformed map's sum over that of a reference's PSF."""

from dataclasses import dataclass

import numpy as np

from gpubf._api.arguments import Reference, level_factors
from gpubf._api.machine import MachineOptions, running
from gpubf._api.stored_problem import Record, problem_from
from gpubf._checks import finite_array
from gpubf._engine.integration import Integral, integrate, within_range
from gpubf._engine.parts import KeptFactors
from gpubf._errors import InputError, warn
from gpubf._geometry.grid import Grid
from gpubf._geometry.mics import refuse_contact
from gpubf._geometry.sector import Sector
from gpubf._propagation.steering import ModelField
from gpubf._types import ArrayLike
from gpubf.weights._names import WeightingLike

_LINE_POINTS = 257
_ON_THE_GRID = 1e-6  # metres


def points_in(sector: Sector, grid: Grid | None) -> np.ndarray:
    """Return the indices of the grid's points in a sector."""
    if not isinstance(sector, Sector):
        raise InputError(f"sector must be a gpubf.Sector, such as Sector.box(x=(0, 1)), but is {sector!r}.")
    if grid is None:
        raise InputError(
            "This map was made from steering vectors, so its points have no places. Pass a grid, with the vectors as "
            "steering=."
        )
    if len(inside := np.flatnonzero(sector.contains(grid))) == 0:
        raise InputError(f"{sector} holds no point of {grid}. Enlarge or move the sector; lengths are in metres.")
    return inside


def summed_power(values: np.ndarray, dynamic_range: float | None) -> np.ndarray:
    """Return the power (F,) of a sector's sources (F, n)."""
    return (values if dynamic_range is None else values * within_range(values, dynamic_range)).sum(axis=1)


def _reference_points(source: ArrayLike, sector: Sector, grid: Grid) -> np.ndarray:
    """Return (S, 3): the point, or the line's points within the sector."""
    points = np.atleast_2d(finite_array(source, "source"))
    if points.shape not in ((1, 3), (2, 3)):
        raise InputError(f"source must be a point (x, y, z) or a line's two ends, but has shape {np.shape(source)}.")
    if len(points) == 2:
        start, end = points
        points = start + ((np.arange(_LINE_POINTS) + 0.5) / _LINE_POINTS)[:, None] * (end - start)
    if (within := sector._holds(points, grid)).any():
        return points[within]
    warn(f"source= lies outside {sector}, so the level is that of a source seen through its sidelobes.")
    return points


def _nearest(points: np.ndarray, grid: Grid) -> np.ndarray:
    """Return the grid points that stand for a reference's points (S, 3), since given vectors exist only there."""
    from scipy.spatial import KDTree

    nearest = KDTree(grid.points).query(points)[1]
    offsets = grid.points[nearest] - points
    if (span := points[-1] - points[0]).any():
        # A shift along a line to the next point leaves it the same line. A longer one, from past the grid, does not.
        direction = span / np.linalg.norm(span)
        half_step = np.diff(grid.points[nearest] @ direction).max() / 2
        shifts = offsets @ direction
        offsets -= np.outer(np.where(np.abs(shifts) <= half_step + _ON_THE_GRID, shifts, 0), direction)
    if (farthest := np.linalg.norm(offsets, axis=1).max()) > _ON_THE_GRID:
        warn(
            f"With steering= there are vectors only at the grid's points, so source= was moved to them by up to "
            f"{1000 * farthest:.3g} mm, and the level is that of a source there. Put source= on the grid's points."
        )
    return nearest


@dataclass(frozen=True, eq=False)
class Beamformed:
    """A map that must be divided by its PSF. `values` (F', N) are some of the problem's lines, namely `lines` (F',)."""

    values: np.ndarray
    lines: np.ndarray
    grid: Grid
    reference: Reference
    gamma: float | None  # of a functional map
    problem: Record
    kept: KeptFactors

    def power(
        self,
        sector: Sector,
        inside: np.ndarray,
        rows: np.ndarray,
        *,
        source: ArrayLike | None,
        dynamic_range: float | None,
        W: WeightingLike | None,
        options: MachineOptions,
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """Return the sector's power (F',) in Pa², and its standard deviation or None.

        `inside` indexes the sector's points. Only `rows` are computed.
        """
        grid = self.grid
        problem = problem_from(self.problem, grid, inside, W)
        count, field = problem.shape[0], problem.field
        unscaled = np.zeros(problem.shape)
        unscaled[self.lines] = self.values[:, inside] / level_factors(grid.points[inside], self.reference)
        peaks = inside[unscaled.argmax(axis=1), None]
        along = None if source is None else _reference_points(source, sector, grid)
        if isinstance(field, ModelField):
            if along is not None:
                refuse_contact(field.mics, along)
            places = grid.points[peaks] if along is None else np.broadcast_to(along, (count, *along.shape))
            vectors = field.by_line(places).vectors
        else:
            chosen = peaks if along is None else np.broadcast_to(_nearest(along, grid), (count, len(along)))
            every = np.broadcast_to(self.problem["steering"], (count, len(grid), problem.spectra.channels))
            places, vectors = grid.points[chosen], every[np.arange(count)[:, None], chosen]
        integral = Integral(
            lines=self.lines[rows], values=unscaled, reference=vectors, dynamic_range=dynamic_range, gamma=self.gamma
        )
        # A W that is passed again may be another one each time.
        with running(options, len(rows), "Integration", kept=self.kept if W is None else None) as run:
            power, std = integrate(problem, run, integral)
        factors = level_factors(places[self.lines], self.reference).mean(axis=1)
        return power[self.lines] * factors, None if std is None else std[self.lines] * factors
