"""Sector sums of a map, and what a map keeps for them."""

from dataclasses import replace
from typing import Any

import numpy as np

from gpubf._api.arguments import level_factors
from gpubf._api.machine import running
from gpubf._checks import finite_array, number
from gpubf._errors import InputError, warn
from gpubf._geometry.grid import Grid
from gpubf._geometry.mics import refuse_contact
from gpubf._geometry.sector import Sector
from gpubf._methods.integration import Integral, integrate
from gpubf._methods.problem import Problem
from gpubf._propagation.medium import medium_from, medium_record
from gpubf._propagation.steering import ModelField
from gpubf._spectra.cross import Spectra, spectra_from, spectra_record
from gpubf.weights._names import weighting_from, weighting_of, weighting_record

_LINE_POINTS = 257


def problem_record(problem: Problem) -> dict[str, Any]:
    """Return what the PSF and the error bars of a map on a grid need, as plain values."""
    assert isinstance(problem.field, ModelField)

    def kept(spectra: Spectra | None) -> dict[str, Any] | None:
        needs_blocks = spectra is problem.source and problem.weighting._needs_blocks
        return None if spectra is None else spectra_record(spectra if needs_blocks else replace(spectra, blocks=None))

    return {
        "mics": problem.field.mics,
        "medium": medium_record(problem.field.medium),
        "mask": problem.mask,
        "weighting": weighting_record(problem.weighting),
        "spectra": kept(problem.spectra),
        "background": kept(problem.background),
        "weights_from": kept(problem.weights_from),
    }


def _problem_from(record: dict[str, Any], points: np.ndarray, W: Any) -> Problem:
    spectra = spectra_from(record["spectra"])
    background, source = (record.get(name) and spectra_from(record[name]) for name in ("background", "weights_from"))
    weighting = weighting_from(record["weighting"])
    if weighting is None:
        if W is None:
            raise InputError("This map was made with a dense W, which is too large to store. Pass it again as W=.")
        weighting = weighting_of(W)
        weighting._check(source or spectra, record["mask"])
    assert spectra.frequencies is not None
    field = ModelField.of(record["mics"], points, spectra.frequencies, medium_from(record["medium"]))
    return Problem(spectra, field, weighting, record["mask"], background, source)


def points_in(sector: Any, grid: Grid | None) -> np.ndarray:
    """Return the indices of the grid's points in a sector."""
    if not isinstance(sector, Sector):
        raise InputError(f"sector must be a gpubf.Sector, such as Sector.box(x=(0, 1)), but is {sector!r}.")
    if grid is None:
        raise InputError("This map was made from steering vectors, so its points have no places. Sum .values instead.")
    if len(inside := np.flatnonzero(sector.contains(grid))) == 0:
        raise InputError(f"{sector} holds no point of {grid}. Enlarge or move the sector; lengths are in metres.")
    return inside


def _reference_points(source: Any) -> np.ndarray:
    """Return (S, 3): the point, or points along the line."""
    ends = np.atleast_2d(finite_array(source, "source"))
    if ends.shape not in ((1, 3), (2, 3)):
        raise InputError(f"source must be a point (x, y, z) or a line's two ends, but has shape {np.shape(source)}.")
    return (
        ends
        if len(ends) == 1
        else ends[0] + ((np.arange(_LINE_POINTS) + 0.5) / _LINE_POINTS)[:, None] * (ends[1] - ends[0])
    )


def beamformed_power(
    record: dict[str, Any],
    settings: dict[str, Any],
    grid: Grid,
    sector: Sector,
    values: np.ndarray,
    lines: np.ndarray,
    source: Any,
    dynamic_range: Any,
    W: Any,
    options: Any,
) -> tuple[np.ndarray, np.ndarray | None]:
    """Return the power (F,) in Pa² of a beamformed map's sector, and its standard deviation or None."""
    inside, reference = points_in(sector, grid), settings["reference"]
    points = grid.points[inside]
    unscaled = values[:, inside] / level_factors(points, reference)
    problem = _problem_from(record, points, W)
    assert isinstance(problem.field, ModelField)
    if source is None:
        places = points[unscaled.argmax(axis=1), None]
    else:
        along = _reference_points(source)
        within = sector._holds(along, grid)
        if not within.any():
            warn(f"source= lies outside {sector}, so the level is that of a source seen through its sidelobes.")
        along = along[within] if within.any() else along
        refuse_contact(problem.field.mics, along)
        places = np.broadcast_to(along, (len(values), *along.shape))
    limit = None if dynamic_range is None else number(dynamic_range, "dynamic_range", above=0)
    with running(options, len(lines), "Integration") as run:
        integral = Integral(unscaled, problem.field.by_line(places), limit, lines)
        power, std = integrate(problem, run, integral, settings.get("gamma"))
    factors = level_factors(places, reference).mean(axis=1)
    return power * factors, None if std is None else std * factors
