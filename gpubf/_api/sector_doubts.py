"""Warnings of a beamformed sector's level: a grid that is too coarse for it, and sources that leak into it."""

from dataclasses import dataclass

import numpy as np

from gpubf._api.beamformed import Beamformed
from gpubf._api.doubts import free_field
from gpubf._api.places import RESOLVED
from gpubf._engine.integration import Integral, Integrated
from gpubf._engine.leakage import leaked_power
from gpubf._engine.places import conventional, survey
from gpubf._engine.problem import Problem
from gpubf._engine.run import Run
from gpubf._errors import warn
from gpubf._geometry.cells import Cells
from gpubf.weights._weighting import TOLERATED_DB

_SIGNIFICANT = 3  # standard deviations
_SWAMPED_DB = 10  # beyond this, the leak's estimate is too rough to tell what is left


@dataclass(frozen=True, eq=False)
class _Sector:
    """A sector's points, `inside` (n,) among the map's `cells`, the problem on them, and what was `found` there."""

    source_map: Beamformed
    cells: Cells
    inside: np.ndarray
    problem: Problem
    found: Integrated


def _unresolved(sector: _Sector, run: Run, lines: np.ndarray) -> np.ndarray:
    """Return booleans (F,): those of `lines` whose main lobe can fall between the sector's points.

    A line is judged at its strongest point. If it has none, its source may be hidden, and the middle is judged.
    """
    problem, cells, found = sector.problem, sector.cells, sector.found
    coarse, points = np.zeros(problem.shape[0], bool), cells.points[sector.inside]
    if (field := free_field(problem, sector.source_map.record.get("mics"), points)) is None:
        return coarse
    if problem.adaptive:  # it has a warning of its own for what it cancels
        problem, run = conventional(problem), run.aside(float)
    middle = np.linalg.norm(points - points.mean(axis=0), axis=1).argmin()
    peaks = sector.inside[np.where(found.clear, found.shares.argmax(axis=1), middle)][lines]
    for index in np.unique(peaks):
        own = np.sort(lines[peaks == index])
        probes = field.at(np.vstack([cells.points[index], cells.corners(index)]))
        coarse[own] = survey(problem.at(probes), run, own).psf[:, 0].min(axis=1) < RESOLVED
    return coarse


def _warn_of_leakage(sector: _Sector, run: Run, outside: np.ndarray, judged: np.ndarray) -> None:
    """Warn if sources `outside` (N,) change the level, at the loudest of the `judged` (F,) lines in a third octave."""
    problem, found, size = sector.problem, sector.found, np.abs(sector.found.power)
    if not (bands := problem.by_third_octave(judged & (size > 0))):
        return
    loudest = np.sort([band[size[band].argmax()] for band in bands])
    whole, aside = sector.source_map.everywhere(problem), run.aside(run.dtype)
    leaked = leaked_power(whole, aside, loudest, outside=outside, inside=sector.inside, coefficients=found.coefficients)
    significant = np.abs(leaked) > (0 if found.std is None else _SIGNIFICANT * found.std)
    own_share = 1 - np.divide(leaked, found.power, out=np.zeros(len(size)), where=significant)
    errors = np.abs(10 * np.log10(np.maximum(own_share, 1e-10)))
    if (wrong := errors > TOLERATED_DB).any():
        amount = f"roughly {errors.max():.0f}" if errors.max() < _SWAMPED_DB else f"over {_SWAMPED_DB}"
        warn(
            f"Sources outside the sector leak into it around {problem.name_lines(wrong)}, and change its level by "
            f"{amount} dB at worst. If an edge goes on beyond it, give the whole edge as source=. Otherwise integrate "
            "a deconvolved map."
        )


def warn_of_sector(
    problem: Problem, run: Run, source_map: Beamformed, inside: np.ndarray, integral: Integral, found: Integrated
) -> None:
    """Warn of what makes the level wrong that was `found` for the points `inside` (n,)."""
    sector = _Sector(source_map, Cells(source_map.grid), inside, problem, found)
    outside = np.ones(len(source_map.grid), bool)
    outside[sector.cells.neighbours(inside)] = False  # a source at the border shows on both sides of it
    # A functional map, or one weighted by the imaged sound, is no sum of the PSFs of grid points.
    may_leak = outside.any() and source_map.gamma is None and not problem.adaptive
    if integral.reference is not None and not may_leak:
        return
    coarse = _unresolved(sector, run, integral.lines)
    if integral.reference is None and coarse.any():
        warn(
            f"The grid's step is too coarse for the main lobe at {problem.name_lines(coarse)}, so a source between "
            "its points can read several dB off. Use a smaller step, or give the source's place as source=."
        )
    if may_leak:
        _warn_of_leakage(sector, run, outside, ~coarse)
