"""Guard points: places beyond a grid, which stand for all the directions that it does not cover."""

import itertools

import numpy as np

from gpubf._errors import InputError
from gpubf._geometry.cells import Cells
from gpubf._geometry.grid import Grid
from gpubf._geometry.mics import aperture

_SPACING = 0.7  # of wavelength over aperture, in direction cosine
_HORIZON = 0.995  # a direction cosine. Beyond it, a point would lie among the microphones
_THIN = 0.05  # of an array's widest spread: one that spreads less across is a line
_DEEP = 0.5  # likewise: one that spreads more out of its plane has no front


def guard_points(mics: np.ndarray, grid: Grid, wavelength: float) -> np.ndarray:
    """Return places (G, 3) on the hemisphere round the array that passes through the grid's centre, all in metres.

    None lies within their own spacing, or the grid's step, of the direction of a grid point.
    """
    from scipy.spatial import KDTree

    centre = mics.mean(axis=0)
    squares, directions = np.linalg.eigh((mics - centre).T @ (mics - centre))
    spreads = np.sqrt(np.maximum(squares[::-1], 0))  # the widest first
    dimensions = 1 if spreads[1] < _THIN * spreads[0] else 2
    along = directions.T[::-1][:dimensions]
    offsets = grid.points - centre
    middle = offsets.mean(axis=0)
    radius = np.linalg.norm(middle)
    ahead = middle - along.T @ (along @ middle)
    if spreads[2] > _DEEP * spreads[0] or np.linalg.norm(ahead) < _THIN * aperture(mics):
        raise InputError(
            "guard needs a fairly flat array with the grid in front of it. Leave guard out, and enlarge the grid "
            "instead, or pass a background."
        )
    spacing = _SPACING * wavelength / aperture(mics)
    count = int(_HORIZON / spacing)
    ticks = spacing * np.arange(-count, count + 1)
    cosines = np.array(list(itertools.product(ticks, repeat=dimensions)))
    cosines = cosines[np.linalg.norm(cosines, axis=1) < _HORIZON]

    distances = np.linalg.norm(offsets, axis=1, keepdims=True)
    step = np.linalg.norm(Cells(grid).steps(len(grid) // 2), axis=1).max(initial=0)
    covered = KDTree(offsets @ along.T / np.maximum(distances, 1e-9))
    cosines = cosines[covered.query(cosines)[0] > max(spacing, step / radius)]
    heights = np.sqrt(1 - (cosines**2).sum(axis=1, keepdims=True))
    return centre + radius * (cosines @ along + heights * ahead / np.linalg.norm(ahead))
