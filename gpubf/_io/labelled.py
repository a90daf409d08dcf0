"""Results as xarray's labelled arrays."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from gpubf._extras import extra
from gpubf._geometry.grid import Grid, lattice_steps

if TYPE_CHECKING:
    from xarray import DataArray
else:

    class DataArray:
        """Stands for xarray's class in signatures, since that is an extra."""

        __module__ = "xarray"


_DIGITS = 12  # of a coordinate in metres, so that .sel(x=0.3) finds 0.30000000000000004
_IN_METRES = {"units": "m"}


def _dimensions(grid: Grid) -> dict[str, int]:
    """Return the size of each axis that a lattice runs along, or of "point" for any other grid."""
    steps = lattice_steps(grid)
    if steps is None or ((np.abs(steps) > 1e-9 * np.abs(steps).max()).sum(axis=1) != 1).any():
        return {"point": len(grid)}
    names = ["xyz"[axis] for axis in np.abs(steps).argmax(axis=1)]
    sizes = dict(zip(names, (size for size in grid.shape if size > 1), strict=True))
    return sizes if len(sizes) == len(names) else {"point": len(grid)}


def _places(grid: Grid, sizes: dict[str, int]) -> dict[str, Any]:
    points = np.round(grid.points, _DIGITS) + 0.0  # + 0.0 clears a sign of zero
    if "point" in sizes:
        return {name: ("point", points[:, axis], _IN_METRES) for axis, name in enumerate("xyz")}
    lattice = points.reshape(*sizes.values(), 3)
    places = {}
    for axis, name in enumerate("xyz"):
        along = tuple(slice(None) if each == name else 0 for each in sizes)
        places[name] = ((name,) if name in sizes else (), lattice[(*along, axis)], _IN_METRES)
    return places


def data_array(
    name: str,
    values: np.ndarray,
    frequencies: np.ndarray | None,
    grid: Grid | None,
    beside: Mapping[str, np.ndarray | None],
    attributes: Mapping[str, Any],
) -> DataArray:
    """Label a copy of values (F,) or (F, N). Arrays `beside` them, of the same shape, become coordinates."""
    sizes = {"frequency": len(values)}
    coordinates = {}
    if grid is not None:
        dimensions = _dimensions(grid)
        coordinates = _places(grid, dimensions)
        sizes |= dimensions
    elif values.ndim == 2:
        sizes["point"] = values.shape[1]
    if frequencies is not None:
        coordinates["frequency"] = ("frequency", frequencies.copy(), {"units": "Hz"})
    names, shape = tuple(sizes), tuple(sizes.values())
    coordinates |= {key: (names, each.reshape(shape).copy()) for key, each in beside.items() if each is not None}
    # netCDF holds no booleans and no groups.
    plain = {
        key: int(value) if isinstance(value, bool) else value
        for key, value in attributes.items()
        if isinstance(value, str | int | float)
    }
    xarray = extra("xarray", "to_xarray()")
    return xarray.DataArray(values.reshape(shape).copy(), coords=coordinates, dims=names, name=name, attrs=plain)
