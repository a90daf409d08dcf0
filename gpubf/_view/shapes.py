"""From what the mouse draws on a picture to a sector's table, and from that to its numbers and back."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpubf._campaign.readings import Table
from gpubf._campaign.thumbnails import Frame
from gpubf._errors import InputError
from gpubf._geometry.grid import Grid, plane_axes

_PLACES = 500  # or more across a picture, to which a drawn sector is rounded so that its numbers stay short


def numbers_of(sector: Table) -> list[float]:
    """Return a box's low and high on each axis, a circle's centre and radius, or a polygon's vertices."""
    return np.concatenate([np.ravel(value) for value in sector.values()]).tolist()


def with_numbers(sector: Table, numbers: Sequence[float], name: str) -> Table:
    """Return a sector of the same kind with other numbers."""
    pairs = list(zip(numbers[::2], numbers[1::2], strict=False))
    if "radius" in sector and len(numbers) == 3:
        return {"centre": pairs[0], "radius": numbers[2]}
    if "vertices" in sector and len(numbers) % 2 == 0:
        return {"vertices": pairs}
    if sector.keys() <= set("xyz") and len(numbers) == 2 * len(sector):
        return dict(zip(sector, pairs, strict=True))
    raise InputError(f"The sector {name} has {len(numbers)} number(s), but takes {meaning_of(sector)}.")


def meaning_of(sector: Table) -> str:
    """Return words for a sector's numbers."""
    if "radius" in sector:
        return "a centre and a radius"
    return "two for each vertex" if "vertices" in sector else f"a low and a high in {' and '.join(sector)}"


def _rounded(values: Any, frame: Frame) -> Any:
    width = max(axis["high"] - axis["low"] for axis in frame.axes)
    decimals = -int(np.floor(np.log10(width / _PLACES)))
    return (np.round(values, decimals) + 0.0).tolist()  # −0 + 0 is 0


def _in_the_plane(points: np.ndarray, frame: Frame, grid: Grid) -> np.ndarray:
    """Return points (V, 2) of a picture in the two coordinates that circles and polygons take."""
    plane = plane_axes(grid)
    return points if plane is None else points @ frame.view @ plane[0].T


def drawn_sector(kind: str, points: np.ndarray, frame: Frame, grid: Grid) -> Table:
    """Return the sector of points (V, 2): a box's two corners, a circle's centre and a point on it, or vertices."""
    if kind == "box" and set(frame.names) <= set("xyz"):
        return dict(zip(frame.names, map(tuple, _rounded(np.sort(points, axis=0).T, frame)), strict=True))
    if kind == "box":  # on a turned grid it has no axis of space to run along
        (x0, y0), (x1, y1) = points
        points = np.array([(x0, y0), (x0, y1), (x1, y1), (x1, y0)])
    places = _rounded(_in_the_plane(points, frame, grid), frame)
    if kind == "circle":
        return {"centre": tuple(places[0]), "radius": _rounded(np.linalg.norm(points[1] - points[0]), frame)}
    return {"vertices": list(map(tuple, places))}


def moved_sector(sector: Table, shift: np.ndarray, frame: Frame, grid: Grid) -> Table:
    """Return a sector that is moved by (2,) metres along a picture's axes."""
    if sector.keys() <= set("xyz"):
        in_space = dict(zip("xyz", _rounded(shift @ frame.view, frame), strict=True))
        return {axis: tuple(np.round(np.add(ends, in_space[axis]), 9).tolist()) for axis, ends in sector.items()}
    key = "centre" if "radius" in sector else "vertices"
    step = _rounded(_in_the_plane(shift, frame, grid), frame)
    return {**sector, key: np.round(np.add(sector[key], step), 9).tolist()}
