"""Maps as small pictures for the page, in the model's own frame, so that runs at different angles compare."""

import base64
import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpubf._geometry.grid import Grid, lattice_steps
from gpubf._io.photos import as_jpeg
from gpubf._plotting.picture import Photo

STEP_DB = 0.2  # of one count in a picture; 255 counts reach 51 dB below the peak
MOST_DYNAMIC_RANGE = 50  # dB, which those counts can show
_MOST_PIXELS = 256  # along an axis


def packed(data: bytes) -> str:
    """Return bytes as the text that the page unpacks."""
    return base64.b64encode(zlib.compress(data)).decode()


def photo_for_page(photo: Photo) -> dict[str, Any]:
    """Return a photograph as a data "url", with an "extent" that rises."""
    left, right, bottom, top = photo.extent  # which may be mirrored, as a page cannot draw it
    row_step = 1 if top > bottom else -1
    column_step = 1 if right > left else -1
    jpeg = as_jpeg(photo.pixels[::row_step, ::column_step])
    url = f"data:image/jpeg;base64,{base64.b64encode(jpeg).decode()}"
    return {"url": url, "extent": [*sorted((left, right)), *sorted((bottom, top))]}


@dataclass(frozen=True, eq=False)
class Frame:
    """How a grid's points fall on pixels: the pictures' `shape`, and the `view` (D, 3) and `axes` that they run along.

    Pixel `pixels[k]` shows the highest value among its `points[k]`, so depth and fine detail give their maxima.
    """

    shape: tuple[int, int]
    view: np.ndarray
    axes: list[dict[str, Any]]
    pixels: np.ndarray
    points: np.ndarray

    @classmethod
    def of(cls, grid: Grid, most_pixels: int = _MOST_PIXELS) -> "Frame":
        return _lattice_frame(grid, most_pixels) if grid.triangles is None else _surface_frame(grid, most_pixels)

    @property
    def names(self) -> list[str]:
        return [axis["name"] for axis in self.axes]

    def shown_points(self, prominence: np.ndarray) -> np.ndarray:
        """Return each pixel's point with the highest `prominence` (N,), or −1, row by row from the bottom."""
        order = np.argsort(prominence[self.points], kind="stable")
        shown = np.full(self.shape[0] * self.shape[1], -1)
        shown[self.pixels[order]] = self.points[order]  # a pixel keeps the last that it is given
        return shown.reshape(self.shape).T

    def lines(self, outlines: Iterable[np.ndarray]) -> list[np.ndarray]:
        """Return a model's outlines as (2, V), along the axes."""
        return [(each @ self.view.T if each.shape[1] == 3 else each).T for each in outlines]

    def picture(self, db: np.ndarray, top: float) -> str:
        """Return levels (N,) as counts below `top`, row by row from the bottom."""
        image = np.full(self.shape[0] * self.shape[1], -np.inf)
        np.maximum.at(image, self.pixels, db[self.points])
        counts = np.rint(np.minimum(((top if np.isfinite(top) else 0) - image) / STEP_DB, 255))
        return packed(counts.reshape(self.shape).T.astype(np.uint8).tobytes())


def _lattice_frame(grid: Grid, most_pixels: int) -> Frame:
    steps = lattice_steps(grid)
    sizes = [size for size in grid.shape if size > 1]
    view, axes = [], []
    for step, size, other in zip(() if steps is None else steps[:2], sizes, "uv", strict=False):
        length, along = float(np.linalg.norm(step)), int(np.abs(step).argmax())
        start = float(grid.points[0] @ step) / length
        name = "xyz"[along] if step[along] > (1 - 1e-9) * length else other
        axes.append({"name": name, "low": start - length / 2, "high": start + (size - 0.5) * length})
        view.append(step / length)
    columns, rows = (*sizes, 1, 1)[:2]
    shape = min(columns, most_pixels), min(rows, most_pixels)
    points = np.arange(len(grid))
    across, up, _ = np.unravel_index(points, (columns, rows, len(grid) // (columns * rows)))
    pixels = np.ravel_multi_index((across * shape[0] // columns, up * shape[1] // rows), shape)
    return Frame(shape, np.reshape(view, (-1, 3)), axes, pixels, points)


def _surface_frame(grid: Grid, most_pixels: int) -> Frame:
    """Look along the axis in which the surface is thinnest. A pixel between its points takes the nearest."""
    from scipy.spatial import KDTree

    assert grid.triangles is not None
    kept = sorted(np.argsort(np.ptp(grid.points, axis=0))[1:])
    flat, corners = grid.points[:, kept], grid.points[grid.triangles]
    edge = float(np.median(np.linalg.norm(corners[:, 1] - corners[:, 0], axis=1)))
    size = max(edge / 2, np.ptp(flat, axis=0).max() / (most_pixels - 1))
    low = flat.min(axis=0)
    places = np.rint((flat - low) / size).astype(int)
    columns, rows = (places.max(axis=0) + 1).tolist()
    distances, nearest = KDTree(flat).query(low + size * np.indices((columns, rows)).reshape(2, -1).T)
    covered = np.flatnonzero(distances < edge)
    axes = [
        {"name": "xyz"[axis], "low": start - size / 2, "high": start + (count - 0.5) * size}
        for axis, start, count in zip(kept, low.tolist(), (columns, rows), strict=True)
    ]
    pixels = np.concatenate([places[:, 0] * rows + places[:, 1], covered])
    points = np.concatenate([np.arange(len(grid)), nearest[covered]])
    return Frame((columns, rows), np.eye(3)[kept], axes, pixels, points)
