"""A map on a model's surface, which is shaded so that its shape shows."""

from typing import Any

import numpy as np

from gpubf._plotting.picture import Picture

_BARE, _DOUBTFUL = 0.88, 0.6  # greys of the surface under the floor, and where a value is not significant
_SHADOW = 0.45  # of the brightness, which a face loses as it turns away
_OBLIQUE = 0.9, 0.5  # how far the eye moves along the picture's axes, for each step of its distance


def facing(picture: Picture) -> tuple[np.ndarray, list[str]]:
    """Return the picture's axes and the way to the eye, (3, 3), and their names, as the array sees the surface."""
    points = picture.grid.points
    way = np.zeros(3) if picture.array is None else picture.array - points.mean(axis=0)
    normal = int(np.abs(way).argmax() if way.any() else np.ptp(points, axis=0).argmin())
    kept = [axis for axis in range(3) if axis != normal]
    frame = np.eye(3)[[*kept, normal]]
    frame[2] *= np.sign(way[normal]) or -1
    return frame, ["xyz"[axis] for axis in kept]


def oblique(frame: np.ndarray) -> np.ndarray:
    """Return a frame like `facing`'s, for an eye that has moved to the side and up."""
    eye = frame[2] + np.array(_OBLIQUE) @ frame[:2]
    basis, triangle = np.linalg.qr(np.column_stack([eye, frame[1], frame[0]]))
    return (basis * np.sign(np.diag(triangle))).T[::-1]


def draw_surface(ax: Any, picture: Picture, frame: np.ndarray) -> None:
    """Draw the faces from the farthest to the nearest, in a parallel projection."""
    from matplotlib.collections import TriMesh
    from matplotlib.tri import Triangulation

    triangles = picture.grid.triangles
    assert triangles is not None
    seen = picture.grid.points @ frame.T
    triangles = triangles[np.argsort(seen[triangles, 2].mean(axis=1))]
    corners = seen[triangles]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    lit = np.abs(normals[:, 2]) / np.maximum(np.linalg.norm(normals, axis=1), np.finfo(float).tiny)

    colours = picture.scale.to_rgba(picture.levels)
    colours[colours[:, 3] == 0, :3] = _BARE
    colours[picture.grey, :3] = _DOUBTFUL
    shaded = colours[triangles, :3] * (1 - _SHADOW * (1 - lit))[:, None, None]
    flat = corners[:, :, :2].reshape(-1, 2)
    faces = TriMesh(
        Triangulation(flat[:, 0], flat[:, 1], np.arange(len(flat)).reshape(-1, 3)), rasterized=True, zorder=1
    )
    faces.set(facecolor=shaded.reshape(-1, 3), alpha=picture.look.opacity)
    ax.add_collection(faces, autolim=False)
    ax.update_datalim(flat)
    ax.autoscale_view()
