"""A sector's source power: a plain sum of sources, or a beamformed map's sum over that of a reference's PSF."""

from typing import NamedTuple

import numpy as np

from gpubf._api.beamformed import Beamformed
from gpubf._api.doubts import warn_of_short_blocks
from gpubf._api.machine import MachineOptions, running
from gpubf._api.sector_doubts import warn_of_sector
from gpubf._checks import finite_array
from gpubf._engine.integration import Integral, integrate, within_range
from gpubf._errors import InputError, warn
from gpubf._geometry.grid import Grid
from gpubf._geometry.mics import refuse_contact
from gpubf._geometry.sector import Sector
from gpubf._propagation.steering import Field, GivenField, ModelField
from gpubf._types import ArrayLike
from gpubf.weights._names import WeightingLike

_LINE_POINTS = (257, 4097)  # the fewest and the most that stand for a line
_POINTS_PER_WAVELENGTH = 4
_SHARE_POINTS = 2**16  # that measure how much of a line is in the sector
_ON_THE_GRID = 1e-6  # metres


class _Given(NamedTuple):
    """A user's reference: its points (S, 3), those that count, and the share of its power that they have."""

    points: np.ndarray
    counted: np.ndarray
    share: float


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


def _along(ends: np.ndarray, count: int) -> np.ndarray:
    return ends[0] + ((np.arange(count) + 0.5) / count)[:, None] * (ends[1] - ends[0])


def _given_reference(source: ArrayLike, sector: Sector, grid: Grid, field: Field) -> _Given:
    """Return a point, or a whole line: its part beyond the sector leaks in, and is then taken off by its share."""
    points = fine = np.atleast_2d(finite_array(source, "source"))
    if points.shape not in ((1, 3), (2, 3)):
        raise InputError(f"source must be a point (x, y, z) or a line's two ends, but has shape {np.shape(source)}.")
    if len(points) == 2:
        cycles = field.frequencies.max() / field.medium.c if isinstance(field, ModelField) else 0
        count = np.clip(_POINTS_PER_WAVELENGTH * cycles * np.linalg.norm(points[1] - points[0]), *_LINE_POINTS)
        points, fine = _along(points, int(count)), _along(points, _SHARE_POINTS)
    within = sector._holds(fine, grid)
    if not within.any():
        warn(f"source= lies outside {sector}, so the level is that of a source seen through its sidelobes.")
    if within.all() or not within.any():
        return _Given(points, points, 1.0)
    return _Given(points, fine[within], float(within.mean()))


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


def _reference_field(points: np.ndarray, source_map: Beamformed, field: Field) -> Field:
    if isinstance(field, ModelField):
        refuse_contact(field.mics, points)
        return field.at(points)
    return GivenField(source_map.record["steering"][:, _nearest(points, source_map.grid)], field.unit)


def beamformed_power(
    source_map: Beamformed,
    sector: Sector,
    inside: np.ndarray,
    rows: np.ndarray,
    *,
    source: ArrayLike | None,
    dynamic_range: float | None,
    W: WeightingLike | None,
    options: MachineOptions,
) -> tuple[np.ndarray, np.ndarray | None]:
    """Return a sector's power (F',) in Pa², and its standard deviation or None.

    `inside` indexes the sector's points. Only `rows` are computed.
    """
    problem, points, wanted = source_map.problem(W, inside), source_map.grid.points[inside], source_map.lines[rows]
    unscaled = np.zeros(problem.shape)
    unscaled[source_map.lines] = source_map.values[:, inside] / source_map.factors(points)
    given = None if source is None else _given_reference(source, sector, source_map.grid, problem.field)
    integral = Integral(
        lines=wanted,
        values=unscaled,
        reference=None if given is None else _reference_field(given.points, source_map, problem.field),
        reaches_out=given is not None and given.share < 1,
        dynamic_range=dynamic_range,
        gamma=source_map.gamma,
    )
    # A W that is passed again may be another one each time.
    with running(options, len(rows), "Integration", kept=source_map.kept if W is None else None) as run:
        found = integrate(problem, run, integral)
        if not integral.reaches_out:  # such a reference needs no fine grid, and accounts for what leaks in
            warn_of_sector(problem, run, source_map, inside, integral, found)
    if given is None:
        factors = found.shares @ source_map.factors(points)
        centre = points[(np.abs(found.power) @ found.shares).argmax()]
    else:
        factors, centre = given.share * source_map.factors(given.counted).mean(), given.counted.mean(axis=0)
    if not source_map.warned_of_blocks:
        warn_of_short_blocks(problem, source_map.record.get("mics"), centre[None])
    lines = source_map.lines
    return (found.power * factors)[lines], None if found.std is None else (found.std * factors)[lines]
