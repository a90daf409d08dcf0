"""A model's surface from a file, through meshio."""

import io
import os
from contextlib import redirect_stderr, redirect_stdout
from typing import Any

import numpy as np

from gpubf._checks import choice, finite_array
from gpubf._errors import InputError, warn
from gpubf._extras import extra
from gpubf._geometry.mics import METRES
from gpubf._types import FilePath

_FARTHEST = 50.0  # metres from the origin, which no model in a tunnel reaches
_CORNERS = {"triangle": 3, "quad": 4}  # which come first in a cell of higher order too


def _faces(mesh: Any) -> list[np.ndarray]:
    """Return the corners (T, 3, 3) of each kind of face. Other polygons are cut into triangles."""
    points = np.asarray(mesh.points, float)
    triangles = []
    for block in mesh.cells:
        if (kind := block.type.rstrip("0123456789")) in (*_CORNERS, "polygon"):
            corners = _CORNERS.get(kind, block.data.shape[1])
            triangles += [points[block.data[:, [0, last - 1, last]], :3] for last in range(2, corners)]
    return triangles


def read_surface(path: FilePath, units: str) -> np.ndarray:
    """Return the corners (T, 3, 3) of a mesh's triangles in metres."""
    choice(units, "units", METRES)
    meshio = extra("meshio", "A mesh")
    if isinstance(path, FilePath):
        path = os.path.expanduser(path)
    if not isinstance(path, FilePath) or not os.path.isfile(path):
        raise InputError(f"{path!s:.200} is no file. Check the path of the mesh.")
    said = io.StringIO()
    try:
        # meshio prints its complaints and exits, and overflows as it tells text from binary STL.
        with redirect_stdout(said), redirect_stderr(said), np.errstate(over="ignore"):
            faces = _faces(meshio.read(path))
    except (Exception, SystemExit) as error:  # its readers raise many types, and document none
        cause = " ".join(said.getvalue().split()) or f"{type(error).__name__}: {error}"
        raise InputError(
            f"{path} cannot be read as a mesh ({cause:.200}). Export the surface again, as .stl, .obj or .ply."
        ) from error
    if not sum(map(len, faces)) or faces[0].shape[2] != 3:
        raise InputError(f"{path} holds no faces in space. Export the model's surface, not its volume or its points.")
    corners = finite_array(np.concatenate(faces), str(path)) * METRES[units]
    if (reach := np.abs(corners).max()) > _FARTHEST:
        warn(f'{path} reaches {reach:.0f} m from the origin. If it is in mm, pass units="mm" (--mesh-units mm).')
    return corners
