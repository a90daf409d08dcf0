"""Warnings of beamformed sectors' levels: a grid that is too coarse for them, and sources that leak into them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpubf._api.beamformed import Beamformed
from gpubf._api.doubts import free_field
from gpubf._api.places import RESOLVED
from gpubf._api.sector_reference import Given
from gpubf._engine.integration import Integrated
from gpubf._engine.leakage import Known, leaked_map
from gpubf._engine.places import conventional, survey
from gpubf._engine.problem import Problem
from gpubf._engine.run import Run
from gpubf._errors import warn
from gpubf._geometry.cells import Cells
from gpubf.weights._weighting import TOLERATED_DB

_SIGNIFICANT = 3  # standard deviations
_SWAMPED_DB = 10  # beyond this, the leak's estimate is too rough to tell what is left


class Outcome(NamedTuple):
    """What was `found` for a sector, with the reference that was `given`. One that is integrated alone has no name."""

    name: str | None
    found: Integrated
    given: Given | None


@dataclass(frozen=True, eq=False)
class _Region:
    """The sectors' points, `inside` (n,) among the map's `cells`, and the problem on them."""

    source_map: Beamformed
    cells: Cells
    inside: np.ndarray
    problem: Problem


def _falls_between(probed: Problem, run: Run, lines: np.ndarray) -> np.ndarray:
    """Tell for some lines whether the first point hardly sees a source at one of the others."""
    return survey(probed, run, lines).psf[:, 0].min(axis=1) < RESOLVED


def _unresolved(region: _Region, run: Run, found: Integrated, lines: np.ndarray) -> np.ndarray:
    """Return booleans (F,): those of `lines` whose main lobe can fall between the points.

    A line is judged at its strongest point. If it has none, its source may be hidden, and the middle is judged.
    """
    problem, cells = region.problem, region.cells
    coarse = np.zeros(problem.shape[0], bool)
    points = cells.points[region.inside]
    if (field := free_field(problem, region.source_map.record.get("mics"), points)) is None:
        return coarse
    if problem.adaptive:  # it has a warning of its own for what it cancels
        problem = conventional(problem)
        run = run.aside(float)
    middle = np.linalg.norm(points - points.mean(axis=0), axis=1).argmin()
    peaks = region.inside[np.where(found.clear, found.shares.argmax(axis=1), middle)][lines]
    for index in np.unique(peaks):
        own = np.sort(lines[peaks == index])
        probed = problem.at(field.at(np.vstack([cells.points[index], cells.corners(index)])))
        # With one W for all lines, the highest has the narrowest lobe.
        highest = own[[field.frequencies[own].argmax()]]
        if not problem.weighting._constant or len(own) == 1 or _falls_between(probed, run, highest).any():
            coarse[own] = _falls_between(probed, run, own)
    return coarse


def _outside(region: _Region, outcomes: list[Outcome]) -> np.ndarray:
    """Return booleans (N,): the points whose sources no level allows for. One at a border shows on both its sides."""
    edges = (given.points for _, _, given in outcomes if given is not None and given.reaches_out)
    claimed = [region.cells.nearest(point) for points in edges for point in points]
    outside = np.ones(len(region.source_map.grid), bool)
    outside[region.cells.neighbours(np.union1d(region.inside, np.array(claimed, int)))] = False
    return outside


def _warn_of_leak(problem: Problem, outcome: Outcome, leaked: np.ndarray) -> None:
    """Warn if a map (F, n) of other sources changes a sector's level."""
    name, found, given = outcome
    power = (found.coefficients * leaked).sum(axis=1)
    significant = (np.abs(power) > (0 if found.std is None else _SIGNIFICANT * found.std)) & (found.power != 0)
    own_share = 1 - np.divide(power, found.power, out=np.zeros(len(power)), where=significant)
    errors = np.abs(10 * np.log10(np.maximum(own_share, 1e-10)))
    if not (wrong := errors > TOLERATED_DB).any():
        return
    amount = f"roughly {errors.max():.0f} dB or more" if errors.max() < _SWAMPED_DB else f"over {_SWAMPED_DB} dB"
    where = "the sector leak into it" if name is None else f"all sectors leak into {name!r}"
    remedy = "give them sectors too"
    if name is None:
        remedy += " and use integrate_jointly (--jointly, or a campaign's jointly = true)"
    if given is None or not given.reaches_out:
        remedy = f"give the whole edge as its source if one goes on beyond it, or {remedy}"
    warn(
        f"Sources outside {where} around {problem.name_lines(wrong)}, and change its level by {amount}. "
        f"Take the level from max_likelihood, or {remedy}."
    )


def _warn_of_leakage(
    region: _Region, run: Run, outcomes: list[Outcome], outside: np.ndarray, judged: np.ndarray
) -> None:
    """Warn if sources `outside` (N,) change a level, at the loudest of the `judged` (F,) lines in a third octave."""
    problem = region.problem
    size = np.abs([outcome.found.power for outcome in outcomes]).sum(axis=0)
    if not (bands := problem.by_third_octave(judged & (size > 0))):
        return
    loudest = np.sort([band[size[band].argmax()] for band in bands])
    known = [Known(given.field, found.power) for _, found, given in outcomes if given is not None and given.reaches_out]
    whole = region.source_map.everywhere(problem)
    aside = run.aside(np.float32)  # enough for a warning
    leaked = leaked_map(whole, aside, loudest, outside=outside, inside=region.inside, known=known)
    for outcome in outcomes:
        _warn_of_leak(problem, outcome, leaked)


def warn_of_sectors(
    problem: Problem, run: Run, source_map: Beamformed, inside: np.ndarray, lines: np.ndarray, outcomes: list[Outcome]
) -> None:
    """Warn of what makes the levels wrong that were found at `lines`, from the points `inside` (n,)."""
    region = _Region(source_map, Cells(source_map.grid), inside, problem)
    outside = _outside(region, outcomes)
    from_map = [outcome for outcome in outcomes if outcome.given is None]
    # A functional map, or one weighted by the imaged sound, is no sum of the PSFs of grid points.
    may_leak = outside.any() and source_map.gamma is None and not problem.adaptive
    if not from_map and not may_leak:  # a given reference needs no fine grid
        return
    coarse = np.any([_unresolved(region, run, outcome.found, lines) for outcome in from_map or outcomes[:1]], axis=0)
    if from_map and coarse.any():
        warn(
            f"The grid's step is too coarse for the main lobe at {problem.name_lines(coarse)}, so a source between "
            "its points can read several dB off. Use a smaller step, or give the source's place as source=."
        )
    if may_leak:
        _warn_of_leakage(region, run, outcomes, outside, ~coarse)
