"""Regions of a grid over which a map is integrated."""

from dataclasses import dataclass, replace

import numpy as np

from gpubf._checks import finite_array, number, vector
from gpubf._errors import InputError, warn
from gpubf._geometry.grid import Grid, plane_axes
from gpubf._geometry.turn import Turn
from gpubf._types import ArrayLike, Numbers

_EDGE = 1e-9  # metres: a point on an edge belongs to the sector, whatever rounding did to it


def _plane_points(value: ArrayLike, name: str, ndim: int) -> np.ndarray:
    points = finite_array(value, name)
    if points.ndim != ndim or points.shape[-1] not in (2, 3):
        raise InputError(f"{name} needs 2 coordinates in the grid's plane or 3 in space, but has shape {points.shape}.")
    return points


def _in_polygon(points: np.ndarray, vertices: np.ndarray) -> np.ndarray:
    """Apply the even-odd rule, and add the edges."""
    inside = np.zeros(len(points), bool)
    on_edge = np.zeros(len(points), bool)
    for start, end in zip(vertices, np.roll(vertices, -1, axis=0), strict=True):
        edge, offset = end - start, points - start
        if not edge.any():
            continue
        along = np.clip(offset @ edge / (edge @ edge), 0, 1)
        on_edge |= np.linalg.norm(offset - along[:, None] * edge, axis=1) <= _EDGE
        left = edge[0] * offset[:, 1] > edge[1] * offset[:, 0]
        level_with_edge = (start[1] > points[:, 1]) != (end[1] > points[:, 1])
        inside ^= level_with_edge & (left == (edge[1] > 0))
    return inside | on_edge


@dataclass(frozen=True, eq=False)
class Sector:
    """A region to integrate over, in metres, edges included. Make one with `box`, `circle`, `polygon` or `sphere`.

    Examples
    --------
    >>> from gpubf import Sector
    >>> trailing_edge = Sector.box(x=(-0.3, -0.2), y=(-0.1, 0.1))
    """

    _kind: str
    _corners: np.ndarray
    _radius: float = 0.0
    _turns: tuple[Turn, ...] = ()

    @classmethod
    def box(cls, x: Numbers | None = None, y: Numbers | None = None, z: Numbers | None = None) -> "Sector":
        """Return a box along the axes.

        Parameters
        ----------
        x, y, z : (low, high), optional
            In metres. An axis that is left out is unbounded.

        Returns
        -------
        Sector

        Examples
        --------
        >>> from gpubf import Sector
        >>> Sector.box(x=(0, 0.1))
        Sector.box(x=(0.0, 0.1))
        """
        bounds = np.array([[-np.inf] * 3, [np.inf] * 3])
        for axis, value in enumerate((x, y, z)):
            if value is not None:
                ends = finite_array(value, "xyz"[axis]).ravel()
                if ends.size not in (1, 2) or ends[-1] < ends[0]:
                    raise InputError(f"A sector's {'xyz'[axis]} must be (low, high) in metres, but is {value!r}.")
                bounds[:, axis] = ends
        return cls("box", bounds)

    @classmethod
    def circle(cls, centre: ArrayLike, radius: float) -> "Sector":
        """Return a disc in the grid's plane.

        Parameters
        ----------
        centre : array (2,) or (3,)
            In metres: the plane's two coordinates, or all three.
        radius : float
            In metres.

        Returns
        -------
        Sector

        Examples
        --------
        >>> from gpubf import Sector
        >>> Sector.circle((0.1, 0), 0.05)
        Sector.circle([0.1, 0.0], 0.05)
        """
        return cls("circle", _plane_points(centre, "centre", 1)[None], number(radius, "radius", above=0))

    @classmethod
    def polygon(cls, vertices: ArrayLike) -> "Sector":
        """Return a polygon in the grid's plane.

        Parameters
        ----------
        vertices : array (V, 2) or (V, 3)
            In order, in metres: the plane's two coordinates, or all three.

        Returns
        -------
        Sector

        Examples
        --------
        >>> from gpubf import Sector
        >>> Sector.polygon([(0, 0), (1, 0), (0, 1)])
        Sector.polygon([[0.0, 0.0], [1.0, 0.0], [0.0, 1.0]])
        """
        corners = _plane_points(vertices, "vertices", 2)
        if len(corners) < 3:
            raise InputError(f"A polygon needs at least 3 vertices, but has {len(corners)}.")
        return cls("polygon", corners)

    @classmethod
    def sphere(cls, centre: ArrayLike, radius: float) -> "Sector":
        """Return a ball, for a surface or a box.

        Parameters
        ----------
        centre : array (3,)
            In metres.
        radius : float
            In metres.

        Returns
        -------
        Sector

        Examples
        --------
        >>> from gpubf import Sector
        >>> Sector.sphere((0.1, 0, 0.7), 0.05)
        Sector.sphere([0.1, 0.0, 0.7], 0.05)
        """
        return cls("sphere", vector(centre, "A sphere's centre")[None], number(radius, "radius", above=0))

    def rotated(self, axis: str | ArrayLike, degrees: float, about: ArrayLike) -> "Sector":
        """Return the sector turned with the model. Of a grid that is turned alike, it holds the points that it held.

        Parameters
        ----------
        axis : {"x", "y", "z"} or array (3,)
            The direction to turn round, right-handedly.
        degrees : float
            The angle.
        about : array (3,)
            A point on the axis, in metres.

        Returns
        -------
        Sector

        Examples
        --------
        >>> from gpubf import Grid, Sector
        >>> Sector.box(x=(0.9, 1.1)).rotated("z", 90, (0, 0, 0)).contains(Grid([(1, 0, 1), (0, 1, 1)])).tolist()
        [False, True]
        """
        return replace(self, _turns=(*self._turns, Turn.of(axis, degrees, about)))

    def contains(self, grid: Grid) -> np.ndarray:
        """Tell which of a grid's points lie in the sector.

        Parameters
        ----------
        grid : Grid
            Of N points.

        Returns
        -------
        ndarray (N,) of bool

        Examples
        --------
        >>> from gpubf import Grid, Sector
        >>> Sector.box(x=(0, 0.1)).contains(Grid([(0.1, 0, 1), (0.2, 0, 1)])).tolist()
        [True, False]
        """
        plane = None if self._corners.shape[1] == 3 else plane_axes(self._unturned(grid))
        if plane is not None and plane[1] == ["u", "v"]:
            warn(
                f"This grid is tilted, so the two coordinates of {self} are along its own axes u and v, and are not x "
                "and y. To give a place in space, such as peak.point, pass all three coordinates."
            )
        return self._holds(grid.points, grid)

    def _before_turning(self, points: np.ndarray) -> np.ndarray:
        for turn in reversed(self._turns):
            points = turn.undone(points)
        return points

    def _unturned(self, grid: Grid) -> Grid:
        return Grid(self._before_turning(grid.points), grid.shape) if self._turns else grid

    def _holds(self, points: np.ndarray, grid: Grid) -> np.ndarray:
        points = self._before_turning(points)
        if self._kind == "box":
            return ((points >= self._corners[0] - _EDGE) & (points <= self._corners[1] + _EDGE)).all(axis=1)
        if self._kind == "sphere":
            return np.linalg.norm(points - self._corners, axis=1) <= self._radius + _EDGE
        plane = plane_axes(self._unturned(grid))
        if plane is None:
            raise InputError(
                f"A {self._kind} lies in the grid's plane, but this grid is not flat. Use Sector.box or Sector.sphere."
            )
        axes, _ = plane
        points = points @ axes.T
        corners = self._corners @ axes.T if self._corners.shape[1] == 3 else self._corners
        if self._kind == "circle":
            return np.linalg.norm(points - corners, axis=1) <= self._radius + _EDGE
        return _in_polygon(points, corners)

    def __repr__(self) -> str:
        if self._kind == "box":
            bounds = zip("xyz", self._corners.T.tolist(), strict=True)
            arguments = ", ".join(f"{name}={tuple(ends)}" for name, ends in bounds if np.isfinite(ends[0]))
        elif self._kind in ("circle", "sphere"):
            arguments = f"{self._corners[0].tolist()}, {self._radius}"
        else:
            arguments = str(self._corners.tolist())
        turns = (f".rotated({each.axis.tolist()}, {each.degrees}, {each.about.tolist()})" for each in self._turns)
        return f"Sector.{self._kind}({arguments}){''.join(turns)}"
