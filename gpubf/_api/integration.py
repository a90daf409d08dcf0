"""A sector's source power: a plain sum of sources, or a beamformed map's sum over that of a reference's PSF."""

from typing import NamedTuple

import numpy as np

from gpubf._api.beamformed import Beamformed
from gpubf._api.machine import MachineOptions, running
from gpubf._api.sector_doubts import Outcome, warn_of_sectors
from gpubf._api.sector_reference import Given, given_reference
from gpubf._engine.integration import Integral, Integrated, integrate, within_range
from gpubf._errors import InputError
from gpubf._geometry.grid import Grid
from gpubf._geometry.sector import Sector
from gpubf._types import ArrayLike
from gpubf.weights._names import WeightingLike


class Power(NamedTuple):
    """A sector's power (F',) in Pa² for each of a map's lines, and its standard deviation or None."""

    values: np.ndarray
    std: np.ndarray | None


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


def unscaled_map(source_map: Beamformed, inside: np.ndarray, lines: int) -> np.ndarray:
    """Return the map at the points `inside` (n,) as the paper's I, with a row for each of its problem's `lines`."""
    unscaled = np.zeros((lines, len(inside)))
    unscaled[source_map.lines] = source_map.values[:, inside] / source_map.factors(source_map.grid.points[inside])
    return unscaled


def in_pascals(source_map: Beamformed, inside: np.ndarray, found: Integrated, given: Given | None) -> Power:
    """Return the power of a reference's part in its sector."""
    if given is None:
        factors = found.shares @ source_map.factors(source_map.grid.points[inside])
    else:
        factors = given.share * source_map.factors(given.counted).mean()
    lines = source_map.lines
    return Power((found.power * factors)[lines], None if found.std is None else (found.std * factors)[lines])


def centre_of(points: np.ndarray, found: Integrated, given: Given | None) -> np.ndarray:
    """Return the place (3,) that stands for a sector's sources."""
    return points[(np.abs(found.power) @ found.shares).argmax()] if given is None else given.counted.mean(axis=0)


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
) -> Power:
    """Return a sector's power. `inside` indexes its points. Only `rows` are computed."""
    problem = source_map.problem(W, inside)
    given = None if source is None else given_reference(source, sector, source_map, problem.field)
    integral = Integral(
        lines=source_map.lines[rows],
        values=unscaled_map(source_map, inside, problem.shape[0]),
        reference=None if given is None else given.field,
        reaches_out=given is not None and given.reaches_out,
        dynamic_range=dynamic_range,
        gamma=source_map.gamma,
    )
    # A W that is passed again may be another one each time.
    with running(options, len(rows), "Integration", kept=source_map.kept if W is None else None) as run:
        found = integrate(problem, run, integral)
        warn_of_sectors(problem, run, source_map, inside, integral.lines, [Outcome(None, found, given)])
    source_map.warn_of_places(problem, centre_of(source_map.grid.points[inside], found, given)[None])
    return in_pascals(source_map, inside, found, given)
