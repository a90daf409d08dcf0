"""Focus points."""

import math

import numpy as np

from gpubf._checks import finite_array, number, numeric, whole, within_limit
from gpubf._errors import InputError
from gpubf._geometry.mesh_file import read_surface
from gpubf._geometry.mics import positions
from gpubf._geometry.surface import surface_points
from gpubf._geometry.turn import Turn
from gpubf._types import ArrayLike, FilePath, Numbers

_STEP_ROUNDING = 1e-9  # of a step: an end that is missed by so little is reached
_LEVEL = 1e-9  # metres: points that spread less along an axis lie in a plane normal to it
_EVEN = 1e-6  # of a step or an extent: how far points may miss a lattice, or a tilted plane


def _axis(value: Numbers, step: float, name: str) -> tuple[float, int]:
    """Return the start and the count of one axis. The step is kept, so the last point may fall short of the end."""
    ends = finite_array(value, name).ravel()
    if ends.size not in (1, 2) or ends[-1] < ends[0]:
        raise InputError(f"{name} must be one number or (low, high) in metres, but is {value!r}.")
    steps = float(ends[-1] - ends[0]) / step
    within_limit(steps, "points", f"The {name} axis", "Use a larger step; lengths are in metres.")
    return float(ends[0]), math.floor(steps + _STEP_ROUNDING) + 1


def _faces(value: ArrayLike, points: int) -> np.ndarray:
    faces = numeric(value, "triangles")
    if faces.ndim != 2 or faces.shape[1] != 3 or not len(faces) or not np.isin(faces, np.arange(points)).all():
        raise InputError(f"triangles must be (T, 3) numbers of points, from 0 to {points - 1}, but is {value!r:.60}.")
    return faces.astype(int)


class Grid:
    """Focus points. Grids are equal if their points and shapes are, and they can be keys of a dictionary.

    Parameters
    ----------
    points : array (N, 3)
        In metres.
    shape : tuple of int, optional
        If they form a lattice: its size along each axis, with the points in C order. By default it is (N,).
    triangles : array (T, 3) of int, optional
        If they lie on a surface: the numbers of each face's corners, for pictures and for ParaView.

    Examples
    --------
    >>> from gpubf import Grid
    >>> Grid([(0, 0, 1), (0.5, 0, 1)]) == Grid.box(x=(0, 0.5), y=0, z=1, step=0.5)
    True
    """

    triangles: np.ndarray | None = None

    def __init__(
        self, points: ArrayLike, shape: tuple[int, ...] | None = None, *, triangles: ArrayLike | None = None
    ) -> None:
        self.points = positions(points, "grid")
        self.points.flags.writeable = False
        within_limit(len(self.points), "points", "The grid", "Split it.")
        self.shape = (len(self.points),) if shape is None else tuple(whole(size, "shape") for size in shape)
        if math.prod(self.shape) != len(self.points):
            raise InputError(f"shape {self.shape} does not hold the grid's {len(self.points)} points.")
        if triangles is not None:
            self.triangles = _faces(triangles, len(self.points))

    @classmethod
    def plane(cls, x: Numbers, y: Numbers, z: Numbers, step: Numbers) -> "Grid":
        """Return a plane that is normal to one axis.

        Parameters
        ----------
        x, y, z : float or (low, high)
            In metres. Two are ranges, and one is a number.
        step : float, or one for each range
            In metres. It is kept, so the last point may fall short of a range's end.

        Returns
        -------
        Grid

        Examples
        --------
        >>> from gpubf import Grid
        >>> Grid.plane(x=(-0.5, 0.5), y=(0, 0.3), z=0.7, step=0.1)
        Grid(shape=(11, 4), from [-0.5, 0.0, 0.7] to [0.5, 0.3, 0.7] m)
        """
        fixed = [finite_array(value, name).size == 1 for name, value in zip("xyz", (x, y, z), strict=True)]
        if sum(fixed) != 1:
            raise InputError("A plane needs two ranges (low, high) and one number. Use Grid.box for other shapes.")
        steps = finite_array(step, "step").ravel()
        if steps.size == 2:
            step = np.insert(steps, fixed.index(True), 1.0)  # any step will do for the axis that has one point
        return cls.box(x, y, z, step)

    @classmethod
    def box(cls, x: Numbers, y: Numbers, z: Numbers, step: Numbers) -> "Grid":
        """Return a box, or a line.

        Parameters
        ----------
        x, y, z : float or (low, high)
            In metres. An axis that is a number is left out of `shape`.
        step : float or array (3,)
            In metres. It is kept, so the last point may fall short of a range's end.

        Returns
        -------
        Grid

        Examples
        --------
        >>> from gpubf import Grid
        >>> Grid.box(x=(0, 1), y=(0, 1), z=(0.5, 0.7), step=(0.1, 0.1, 0.2)).shape
        (11, 11, 2)
        """
        steps = finite_array(step, "step").ravel()
        if steps.size not in (1, 3):
            raise InputError(f"step must be one number or one for each axis, but is {step!r}.")
        sizes = [number(size, "step", above=0) for size in np.broadcast_to(steps, 3)]
        axes = [_axis(value, size, name) for value, size, name in zip((x, y, z), sizes, "xyz", strict=True)]
        within_limit(math.prod(count for _, count in axes), "points", "The grid", "Use a larger step.")
        ticks = [start + size * np.arange(count) for (start, count), size in zip(axes, sizes, strict=True)]
        points = np.stack(np.meshgrid(*ticks, indexing="ij", copy=False), axis=-1).reshape(-1, 3)
        shape = tuple(count for (_, count), value in zip(axes, (x, y, z), strict=True) if np.size(value) == 2)
        return cls(points, shape or None)

    @classmethod
    def from_mesh(cls, path: FilePath, *, units: str = "m", step: float | None = None) -> "Grid":
        """Return points on a model's surface. It needs meshio.

        Parameters
        ----------
        path : path
            An STL, OBJ, PLY, VTK or other file that meshio reads, in the array's coordinates.
        units : {"m", "cm", "mm", "in", "ft"}
            Of the file, which states none.
        step : float, optional
            Spread the points about so many metres apart. By default they are the mesh's own corners.

        Returns
        -------
        Grid
            With its `triangles`.

        Examples
        --------
        >>> from gpubf import Grid
        >>> from pathlib import Path
        >>> _ = Path("plate.obj").write_text("v 0 0 700\\nv 200 0 700\\nv 200 100 700\\nv 0 100 700\\nf 1 2 3 4")
        >>> len(Grid.from_mesh("plate.obj", units="mm")), len(Grid.from_mesh("plate.obj", units="mm", step=0.02))
        (4, 66)
        """
        corners = read_surface(path, units)
        points, triangles = surface_points(corners, None if step is None else number(step, "step", above=0))
        if not len(triangles):
            raise InputError(f"No face of {path} is left at a step of {step} m. Use a smaller one, or check units.")
        return cls(points, triangles=triangles)

    def rotated(self, axis: str | ArrayLike, degrees: float, about: ArrayLike | None = None) -> "Grid":
        """Return the grid turned right-handedly round an axis.

        Parameters
        ----------
        axis : {"x", "y", "z"} or array (3,)
            Its direction.
        degrees : float
            The angle.
        about : array (3,), optional
            A point on it, in metres; by default the grid's centre.

        Returns
        -------
        Grid

        Examples
        --------
        >>> from gpubf import Grid
        >>> Grid([(1, 0, 1)]).rotated("z", 90, about=(0, 0, 0)).points.round(6).tolist()
        [[0.0, 1.0, 1.0]]
        """
        turn = Turn.of(axis, degrees, self.points.mean(axis=0) if about is None else about)
        return Grid(turn(self.points), self.shape, triangles=self.triangles)

    def __len__(self) -> int:
        return len(self.points)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Grid) and self.shape == other.shape and np.array_equal(self.points, other.points)

    def __hash__(self) -> int:
        return hash((self.shape, *self.points[0].tolist(), *self.points[-1].tolist()))

    def __repr__(self) -> str:
        low, high = (np.round(end, 6).tolist() for end in (self.points.min(axis=0), self.points.max(axis=0)))
        return f"Grid(shape={self.shape}, from {low} to {high} m)"


def lattice_steps(grid: Grid) -> np.ndarray | None:
    """Return the step vectors (D, 3) of the axes longer than 1, or None if the points form no even lattice."""
    if grid.triangles is not None:
        return None
    lattice = grid.points.reshape(*grid.shape, 3)
    steps = []
    for axis in np.flatnonzero(np.array(grid.shape) > 1):
        differences = np.diff(lattice, axis=axis).reshape(-1, 3)
        if not np.abs(differences - differences[0]).max() < _EVEN * np.linalg.norm(differences[0]):
            return None
        steps.append(differences[0])
    return np.array(steps) if steps else None


def plane_axes(grid: Grid) -> tuple[np.ndarray, list[str]] | None:
    """Return the unit vectors (2, 3) and names of a flat grid's two coordinates, or None if it is not flat.

    A plane normal to x, y or z uses the other two, in that order. A tilted one uses u and v, along its own axes.
    """
    extent = np.ptp(grid.points, axis=0)
    for normal in (2, 1, 0):
        if extent[normal] <= _LEVEL:
            kept = [axis for axis in range(3) if axis != normal]
            return np.eye(3)[kept], ["xyz"[axis] for axis in kept]
    offsets = grid.points - grid.points[0]
    steps = lattice_steps(grid)
    if steps is not None and len(steps) == 2:
        spanning = steps
    else:
        _, directions = np.linalg.eigh(offsets.T @ offsets)
        spanning = directions.T[::-1][:2]  # those of the two widest spreads
    basis, triangle = np.linalg.qr(spanning.T)
    basis = (basis * np.sign(np.diag(triangle))).T
    heights = offsets @ np.cross(*basis)
    return (basis, ["u", "v"]) if np.abs(heights).max() <= _EVEN * extent.max() else None


def place_text(place: np.ndarray) -> str:
    """Return a place (3,) for a message."""
    rounded = np.round(place, 4) + 0.0  # + 0.0 clears a sign of zero
    return f"({', '.join(f'{value:.4g}' for value in rounded)}) m"
