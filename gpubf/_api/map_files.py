"""Rows of values on a grid, for other programs."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from gpubf._errors import InputError
from gpubf._geometry.grid import Grid, lattice_steps
from gpubf._io.vtk import VTK_ENDINGS, write_vtk

EXPORTS = (".csv", ".mat", *VTK_ENDINGS)  # endings of files that do not hold a whole result


def _row_names(frequencies: np.ndarray | None, count: int) -> list[str]:
    if frequencies is None:
        return [""] if count == 1 else [f"_line{row}" for row in range(count)]
    return [f"_{frequency:.12g}Hz" for frequency in frequencies]


def save_for_paraview(
    path: Path, grid: Grid | None, frequencies: np.ndarray | None, figures: Mapping[str, np.ndarray | None]
) -> None:
    """Write an array such as level_db_2000Hz for each row of those `figures` (F, N) that there are."""
    if grid is None:
        raise InputError(f"{path} is for ParaView, which needs a map on a grid. Save this result as .csv or .h5.")
    arrays = {
        name + ending: row
        for name, rows in figures.items()
        if rows is not None
        for ending, row in zip(_row_names(frequencies, len(rows)), rows, strict=True)
    }
    is_lattice = len(grid.shape) > 1 or lattice_steps(grid) is not None
    write_vtk(path, grid.points, arrays, lattice=grid.shape if is_lattice else None, triangles=grid.triangles)
