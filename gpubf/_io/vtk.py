"""Maps for ParaView, through meshio."""

import tempfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from gpubf._extras import extra
from gpubf._io.writing import write_whole

VTK_ENDINGS = (".vtu", ".vtk")
# A lattice's cell in VTK's order, as steps along each of its axes.
_LATTICE_CELLS: dict[int, tuple[str, list[tuple[int, ...]]]] = {
    1: ("line", [(0,), (1,)]),
    2: ("quad", [(0, 0), (1, 0), (1, 1), (0, 1)]),
    3: ("hexahedron", [(i, j, k) for k in (0, 1) for i, j in ((0, 0), (1, 0), (1, 1), (0, 1))]),
}


def _cells(count: int, lattice: tuple[int, ...] | None) -> tuple[str, np.ndarray]:
    """Return the kind of cell that joins some points, and each cell's corners."""
    numbers = np.arange(count).reshape(lattice or count).squeeze()
    if lattice is None or numbers.ndim not in _LATTICE_CELLS:
        return "vertex", numbers.reshape(-1, 1)
    kind, corners = _LATTICE_CELLS[numbers.ndim]
    shifted = (tuple(slice(1, None) if step else slice(-1) for step in corner) for corner in corners)
    return kind, np.column_stack([numbers[each].ravel() for each in shifted])


def write_vtk(
    path: Path,
    points: np.ndarray,
    arrays: Mapping[str, np.ndarray],
    *,
    lattice: tuple[int, ...] | None,
    triangles: np.ndarray | None,
) -> None:
    """Write points (N, 3) with arrays (N,). They are joined as a `lattice` of some shape, by triangles, or not."""
    meshio = extra("meshio", "A VTK file")
    cells = _cells(len(points), lattice) if triangles is None else ("triangle", triangles)
    with tempfile.TemporaryDirectory() as folder:
        draft = Path(folder) / f"map{path.suffix.lower()}"
        meshio.Mesh(points, [cells], point_data=dict(arrays)).write(draft)
        write_whole(path, draft.read_bytes())
