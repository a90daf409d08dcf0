"""The point of a box that is nearest to where a wavefront comes from.

In depth a main lobe is a slanted needle. The point with the highest Λ is the one nearest to its axis, which can be two
steps from a source between the points.
"""

import numpy as np

from gpubf._engine.problem import Problem
from gpubf._geometry.cells import Cells
from gpubf._geometry.grid import Grid, lattice_steps
from gpubf._propagation.steering import ModelField

_LIKE_A_POINT = 0.5  # of |gᴴh|² / (|g|²|h|²). Below it the phases say little of a place
_FARTHEST = 3  # steps


class Wavefronts:
    """Moves sources from the points that focus best to those that are nearest."""

    def __init__(self, field: ModelField, grid: Grid, live: np.ndarray) -> None:
        self._field = field
        self._cells = Cells(grid)
        self._live = live

    @classmethod
    def of(cls, problem: Problem, grid: Grid | None) -> "Wavefronts | None":
        """Return None unless the grid is a box, whose vectors come from a medium."""
        steps = None if grid is None else lattice_steps(grid)
        if grid is None or steps is None or len(steps) != 3 or not isinstance(problem.field, ModelField):
            return None
        return cls(problem.field, grid, problem.live)

    def nearest(self, line: int, points: np.ndarray, h: np.ndarray) -> np.ndarray:
        """Return the nearest points (K,) to the origins of K wavefronts h (K, M), which focus best at `points` (K,)."""
        steps = self._cells.steps(0)
        distinct, which = np.unique(points, return_inverse=True)
        places = self._cells.points[distinct]
        size = len(self._live)
        g = self._field.at(places).on_host(np.array([line]))[0][which] * self._live
        around = places[:, None] + np.vstack([steps, -steps]) / 2
        times = self._field.at(around.reshape(-1, 3)).travel_times().reshape(-1, 2, 3, size)[which]
        slopes = -2 * np.pi * self._field.frequencies[line] * (times[:, 0] - times[:, 1])  # radians for each step

        # Least squares on the phases of h against g, with a free phase that all microphones share.
        overlaps = h * g.conj()
        total = overlaps.sum(axis=1, keepdims=True)
        weights = np.abs(overlaps)
        design = np.concatenate([slopes, np.ones((len(h), 1, size))], axis=1) * np.sqrt(weights)[:, None]
        phases = np.angle(overlaps * total.conj()) * np.sqrt(weights)
        shifts = np.einsum("km,kmd->kd", phases, np.linalg.pinv(design))[:, :3]

        sizes = np.linalg.norm(g, axis=1) * np.linalg.norm(h * self._live, axis=1)
        sound = (np.abs(total[:, 0]) ** 2 > _LIKE_A_POINT * sizes**2) & (np.abs(shifts).max(axis=1) < _FARTHEST)
        origins = places[which] + (shifts * sound[:, None]) @ steps
        return np.array([self._cells.nearest(origin) for origin in origins], int)
