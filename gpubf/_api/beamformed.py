"""A beamformed map with its stored problem, from which sectors' levels and sources' places are found."""

from dataclasses import dataclass

import numpy as np

from gpubf._api.arguments import Reference, level_factors
from gpubf._api.stored_problem import Record, field_from, problem_from
from gpubf._engine.parts import KeptFactors
from gpubf._engine.problem import Problem
from gpubf._geometry.grid import Grid
from gpubf.weights._names import WeightingLike


@dataclass(frozen=True, eq=False)
class Beamformed:
    """A map in which a source shows as its PSF. `values` (F', N) are some of the problem's lines, namely `lines`."""

    values: np.ndarray
    lines: np.ndarray
    grid: Grid
    reference: Reference
    gamma: float | None  # of a functional map
    record: Record
    kept: KeptFactors
    warned_of_blocks: bool  # the map itself came with a warning of short blocks

    def problem(self, W: WeightingLike | None, points: np.ndarray | slice = slice(None)) -> Problem:
        """Return the problem on some of the points. `W` stands in for a dense one that a file left out."""
        return problem_from(self.record, self.grid, points, W)

    def everywhere(self, problem: Problem) -> Problem:
        """Return a problem that `problem` gave for some of the points, on all of them."""
        return problem.at(field_from(self.record, self.grid, slice(None), problem.spectra.frequencies))

    def factors(self, places: np.ndarray) -> np.ndarray:
        """Return what turns the paper's I at places (..., 3) into Pa² at the reference."""
        return level_factors(places, self.reference)
