"""A sector's reference source as the user gives it: a point, or a whole line."""

from dataclasses import dataclass

import numpy as np

from gpubf._api.beamformed import Beamformed
from gpubf._checks import finite_array
from gpubf._errors import InputError, warn
from gpubf._geometry.grid import Grid
from gpubf._geometry.mics import refuse_contact
from gpubf._geometry.sector import Sector
from gpubf._propagation.steering import Field, GivenField, ModelField
from gpubf._types import ArrayLike

_LEAST_LINE_POINTS, _MOST_LINE_POINTS = 257, 4097  # that stand for a line
_POINTS_PER_WAVELENGTH = 4
_SHARE_POINTS = 2**16  # that measure how much of a line is in the sector
_ON_THE_GRID = 1e-6  # metres


@dataclass(frozen=True, eq=False)
class Given:
    """The reference's `points` (S, 3) and their `field`; those that count, and their `share` of its power."""

    points: np.ndarray
    field: Field
    counted: np.ndarray
    share: float

    @property
    def reaches_out(self) -> bool:
        return self.share < 1


def _along(ends: np.ndarray, count: int) -> np.ndarray:
    return ends[0] + ((np.arange(count) + 0.5) / count)[:, None] * (ends[1] - ends[0])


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


def reference_places(
    source: ArrayLike, sector: Sector, grid: Grid, cycles: float, least: int = _LEAST_LINE_POINTS
) -> tuple[np.ndarray, np.ndarray, float]:
    """Return the `points`, `counted` and `share` of a `Given`. `cycles` in a metre set the points of a line."""
    points = fine = np.atleast_2d(finite_array(source, "source"))
    if points.shape not in ((1, 3), (2, 3)):
        raise InputError(f"source must be a point (x, y, z) or a line's two ends, but has shape {np.shape(source)}.")
    if len(points) == 2:
        length = np.linalg.norm(points[1] - points[0])
        count = np.clip(_POINTS_PER_WAVELENGTH * cycles * length, least, _MOST_LINE_POINTS)
        fine = _along(points, _SHARE_POINTS)
        points = _along(points, int(count))
    within = sector._holds(fine, grid)
    if not within.any():
        warn(f"source= lies outside {sector}, so the level is that of a source seen through its sidelobes.")
    if within.all() or not within.any():
        return points, points, 1.0
    return points, fine[within], float(within.mean())


def given_reference(source: ArrayLike, sector: Sector, source_map: Beamformed, field: Field) -> Given:
    """Return a point, or a whole line: its part beyond the sector leaks in, and is then taken off by its share."""
    cycles = field.frequencies.max() / field.medium.c if isinstance(field, ModelField) else 0
    points, counted, share = reference_places(source, sector, source_map.grid, cycles)
    return Given(points, _reference_field(points, source_map, field), counted, share)
