"""How a grid's points lie beside each other, whether they form a lattice or a list."""

import itertools
from functools import cached_property
from typing import Any

import numpy as np

from gpubf._geometry.grid import Grid, lattice_steps

_LEAST_POINTS = 9  # of a list that samples a region. Fewer are separate places, with no cells
_LEAST_LATTICE = 4  # points. Fewer may be evenly spaced by chance
_CANDIDATES = 27  # nearest points of a list that may be neighbours, the point itself included
_REACH = 1.8  # of the distance to the nearest point: a cube's corners are in, and the next row is out
_FLAT = 0.3  # of the neighbours' widest spread: a direction in which they spread less is none of the grid's
_VACANT = 0.75  # of a step: a place so far from every point has none of its own


class Cells:
    """Each point stands for a cell, which reaches half a step along each of the grid's D directions."""

    def __init__(self, grid: Grid) -> None:
        self.points = grid.points
        self._shape = tuple(size for size in grid.shape if size > 1)
        self._lattice = lattice_steps(grid) if len(grid) >= _LEAST_LATTICE else None

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self.points)

    def neighbours(self, indices: np.ndarray) -> np.ndarray:
        """Return the points (n, K) that touch each of some points (n,). Entries may repeat, and include the point."""
        if self._lattice is not None:
            offsets = np.array(list(itertools.product((-1, 0, 1), repeat=len(self._shape)))).T
            places = np.array(np.unravel_index(indices, self._shape))[:, :, None] + offsets[:, None]
            return np.asarray(np.ravel_multi_index(tuple(places), self._shape, mode="clip"))
        if len(self.points) < _LEAST_POINTS:
            return indices[:, None]
        distances, found = self._tree.query(self.points[indices], min(_CANDIDATES, len(self.points)))
        nearest = np.where(distances > 0, distances, np.inf).min(axis=1, keepdims=True)
        return np.where(distances <= _REACH * nearest, found, indices[:, None])

    def steps(self, index: int) -> np.ndarray:
        """Return the steps (D, 3) at a point, in metres. A list has those that its neighbours suggest."""
        if self._lattice is not None:
            return self._lattice
        offsets = self.points[self.neighbours(np.array([index]))[0]] - self.points[index]
        lengths = np.linalg.norm(offsets, axis=1)
        if not lengths.any():
            return np.zeros((0, 3))
        _, spreads, directions = np.linalg.svd(offsets, full_matrices=False)
        return directions[spreads > _FLAT * spreads[0]] * lengths[lengths > 0].min()

    def corners(self, index: int) -> np.ndarray:
        """Return the places (2^D, 3) of a cell's corners."""
        return self.points[index] + corner_offsets(self.steps(index))

    def nearest(self, place: np.ndarray) -> int:
        """Return the point that is nearest to a place (3,)."""
        if self._lattice is None:
            return int(self._tree.query(place)[1])
        along = np.rint((place - self.points[0]) @ np.linalg.pinv(self._lattice)).astype(int)
        return int(np.ravel_multi_index(tuple(along), self._shape, mode="clip"))

    def confined(self, place: np.ndarray) -> np.ndarray:
        """Return the nearest place that lies in some cell."""
        index = self.nearest(place)
        steps, point = self.steps(index), self.points[index]
        return point + np.clip((place - point) @ np.linalg.pinv(steps), -0.5, 0.5) @ steps

    def beyond(self, index: int) -> np.ndarray:
        """Return the places (K, 3) one step from a point at which the grid has ended. Off the rim there are none."""
        steps = self.steps(index)
        outside = []
        for step in (*steps, *-steps):
            place = self.points[index] + step
            if np.linalg.norm(self.points[self.nearest(place)] - place) > _VACANT * np.linalg.norm(step):
                outside.append(place)
        return np.reshape(outside, (-1, 3))

    def on_the_rim(self, indices: np.ndarray) -> np.ndarray:
        """Return booleans (n,): the points among `indices` (n,) at which the grid ends."""
        if self._lattice is None:
            return np.array([len(self.beyond(index)) > 0 for index in indices], bool)
        places = np.transpose(np.unravel_index(indices, self._shape))
        return ((places == 0) | (places == np.subtract(self._shape, 1))).any(axis=1)

    def connected(self, allowed: np.ndarray, start: int) -> np.ndarray:
        """Return booleans (N,): the points that can be reached from `start` through `allowed` (N,) ones."""
        reached = np.zeros(len(allowed), bool)
        front = np.array([start])
        while len(front):
            reached[front] = True
            around = np.unique(self.neighbours(front))
            front = around[allowed[around] & ~reached[around]]
        return reached


def corner_offsets(steps: np.ndarray) -> np.ndarray:
    """Return the offsets (2^D, 3) from a point to its cell's corners, for steps (D, 3)."""
    signs = np.array(list(itertools.product((-0.5, 0.5), repeat=len(steps))))
    return signs @ steps
