"""A beamformed map with its stored problem, from which sectors' levels and sources' places are found."""

from dataclasses import dataclass

import numpy as np

from gpubf._api.arguments import Reference, level_factors
from gpubf._api.doubts import warn_of_short_blocks
from gpubf._api.ring_doubts import warn_of_turning
from gpubf._api.stored_problem import Record, field_from, problem_from
from gpubf._engine.parts import KeptFactors
from gpubf._engine.problem import Problem
from gpubf._geometry.grid import Grid
from gpubf.weights._names import WeightingLike


@dataclass(frozen=True, eq=False)
class Beamformed:
    """A map in which a source shows as its PSF. `values` (F', N) are some of the problem's lines, namely `lines`.

    The `record` of a moving map holds its motion in place of a problem.
    """

    values: np.ndarray
    lines: np.ndarray
    grid: Grid
    reference: Reference
    gamma: float | None  # of a functional map
    record: Record
    kept: KeptFactors
    warned_of_blocks: bool  # the map itself came with a warning of short blocks
    warned_of_turning: bool  # likewise, of what a turned ring loses

    def warn_of_places(self, problem: Problem, places: np.ndarray) -> None:
        """Warn of what sources at places (S, 3) lose, unless the map itself has."""
        if not self.warned_of_blocks:
            warn_of_short_blocks(problem, self.record.get("mics"), places)
        if not self.warned_of_turning:
            warn_of_turning(problem, places)

    def problem(self, W: WeightingLike | None, points: np.ndarray | slice = slice(None)) -> Problem:
        """Return the problem on some of the points. `W` stands in for a dense one that a file left out."""
        return problem_from(self.record, self.grid, points, W)

    def everywhere(self, problem: Problem) -> Problem:
        """Return a problem that `problem` gave for some of the points, on all of them."""
        return problem.at(field_from(self.record, self.grid, slice(None), problem.spectra.frequencies))

    def factors(self, places: np.ndarray) -> np.ndarray:
        """Return what turns the paper's I at places (..., 3) into Pa² at the reference."""
        return level_factors(places, self.reference)
