"""Where a sector lies on a grid, as a closed line to draw."""

import numpy as np

from gpubf._geometry.grid import Grid, plane_axes
from gpubf._geometry.sector import Sector

_ANGLES = np.linspace(0, 2 * np.pi, 96, endpoint=False)  # enough for a circle to look round
_RING = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])


def _clipped(polygon: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """Return the part of a convex polygon (V, 3) where a linear function, with values (V,), is not negative."""
    kept = []
    for index, (corner, height) in enumerate(zip(polygon, heights, strict=True)):
        before, earlier = polygon[index - 1], heights[index - 1]
        if (height >= 0) != (earlier >= 0):
            kept.append(before + (corner - before) * earlier / (earlier - height))
        if height >= 0:
            kept.append(corner)
    return np.reshape(kept, (-1, 3))


def _cut_by_plane(sector: Sector, grid: Grid, axes: np.ndarray) -> np.ndarray:
    """Return the border (V, 3) of a sector that is not turned, in the plane of a flat grid with these axes (2, 3)."""
    normal = np.cross(*axes)
    foot = normal * (normal @ grid.points[0])
    corners = sector._corners
    if sector._kind == "box":
        low, high = (grid.points @ axes.T).min(axis=0), (grid.points @ axes.T).max(axis=0)
        polygon = foot + np.array([low, (high[0], low[1]), high, (low[0], high[1])]) @ axes
        crosses_plane = np.abs(normal) < 1 - 1e-12  # for each axis, whether the box's sides normal to it do
        for side, sign in zip(corners, (1, -1), strict=True):
            for axis in np.flatnonzero(np.isfinite(side) & crosses_plane):
                polygon = _clipped(polygon, sign * (polygon[:, axis] - side[axis]))
        return polygon
    flat = corners @ axes.T if corners.shape[1] == 3 else corners
    if sector._kind == "polygon":
        return foot + flat @ axes
    height = normal @ (corners[0] - foot) if sector._kind == "sphere" else 0
    return foot + (flat + np.sqrt(max(sector._radius**2 - height**2, 0)) * _RING) @ axes


def outline_of(sector: Sector, grid: Grid, view: np.ndarray) -> np.ndarray:
    """Return a sector's corners (V, 2) along a picture's axes (2, 3), in metres.

    On a flat grid that is its border. In a box or on a surface it is the hull of the points that it holds.
    """
    from scipy.spatial import ConvexHull

    unturned = sector._unturned(grid)
    if (plane := plane_axes(unturned)) is not None:
        axes, _ = plane
        border = _cut_by_plane(sector, unturned, axes)
        for turn in sector._turns:
            border = turn(border)
        return border @ view.T
    held = np.unique(grid.points[sector._holds(grid.points, grid)] @ view.T, axis=0)
    return held if len(held) < 3 else held[ConvexHull(held, qhull_options="QJ").vertices]
