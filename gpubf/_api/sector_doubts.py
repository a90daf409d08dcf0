"""Warnings of a beamformed sector's level: a grid that is too coarse for it, and sources that leak into it."""

import numpy as np

from gpubf._api.beamformed import Beamformed
from gpubf._api.doubts import free_field
from gpubf._api.places import RESOLVED
from gpubf._engine.integration import Integrated
from gpubf._engine.leakage import leaked_power
from gpubf._engine.places import conventional, survey
from gpubf._engine.problem import Problem
from gpubf._engine.run import Run
from gpubf._errors import warn
from gpubf._geometry.cells import Cells
from gpubf.weights._weighting import TOLERATED_DB

_SIGNIFICANT = 3  # standard deviations
_SWAMPED_DB = 10  # beyond this, the leak's estimate is too rough to tell what is left


def unresolved(
    problem: Problem, run: Run, source_map: Beamformed, inside: np.ndarray, found: Integrated, lines: np.ndarray
) -> np.ndarray:
    """Return booleans (F,): those of `lines` whose main lobe can fall between the sector's points, `inside`.

    A line is judged at its strongest point. If it has none, its source may be hidden, and the middle is judged.
    """
    coarse, cells = np.zeros(problem.shape[0], bool), Cells(source_map.grid)
    points = cells.points[inside]
    if (field := free_field(problem, source_map.record.get("mics"), points)) is None:
        return coarse
    if problem.adaptive:  # it has a warning of its own for what it cancels
        problem, run = conventional(problem), run.aside(float)
    middle = np.linalg.norm(points - points.mean(axis=0), axis=1).argmin()
    peaks = inside[np.where(found.clear, found.shares.argmax(axis=1), middle)][lines]
    for index in np.unique(peaks):
        own = np.sort(lines[peaks == index])
        probes = field.at(np.vstack([cells.points[index], cells.corners(index)]))
        coarse[own] = survey(problem.at(probes), run, own).psf[:, 0].min(axis=1) < RESOLVED
    return coarse


def warn_of_unresolved(problem: Problem, coarse: np.ndarray) -> None:
    """Warn of the lines where `coarse` (F,) is true."""
    if coarse.any():
        warn(
            f"The grid's step is too coarse for the main lobe at {problem.name_lines(coarse)}, so a source between "
            "its points can read several dB off. Use a smaller step, or give the source's place as source=."
        )


def warn_of_leakage(
    problem: Problem, run: Run, source_map: Beamformed, inside: np.ndarray, found: Integrated, lines: np.ndarray
) -> None:
    """Warn if sources elsewhere on the grid change a sector's level, at the loudest of `lines` in a third octave."""
    if source_map.gamma is not None or problem.adaptive:  # such a map is no sum of the PSFs of grid points
        return
    outside = np.ones(len(source_map.grid), bool)
    outside[Cells(source_map.grid).neighbours(inside)] = False  # a source at the border shows on both sides of it
    size = np.abs(found.power)
    bands = problem.by_third_octave(np.isin(np.arange(len(size)), lines) & (size > 0))
    if not outside.any() or not bands:
        return
    loudest = np.sort([band[size[band].argmax()] for band in bands])
    whole, aside = source_map.everywhere(problem), run.aside(run.dtype)
    leaked = leaked_power(whole, aside, loudest, outside=outside, inside=inside, coefficients=found.coefficients)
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
