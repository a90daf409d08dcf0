"""Focus points on a model's surface, from the triangles of a mesh."""

import numpy as np

from gpubf._checks import within_limit

_LONGEST_EDGE = 0.5  # of a step, before the points are thinned out. Every cube that the surface crosses then has some


def _refined(corners: np.ndarray, longest: float) -> np.ndarray:
    """Halve triangles (T, 3, 3) across their longest edge until none is longer than `longest`."""
    done: list[np.ndarray] = []
    while len(corners):
        within_limit(len(corners) + sum(map(len, done)), "triangles", "The surface", "Check units, or enlarge step.")
        lengths = np.linalg.norm(np.roll(corners, -1, axis=1) - corners, axis=2)
        fine = lengths.max(axis=1) <= longest
        done.append(corners[fine])
        order = (lengths[~fine].argmax(axis=1)[:, None] + np.arange(3)) % 3
        start, end, apex = np.take_along_axis(corners[~fine], order[:, :, None], axis=1).swapaxes(0, 1)
        middle = (start + end) / 2
        corners = np.concatenate([np.stack([start, middle, apex], 1), np.stack([middle, end, apex], 1)])
    return np.concatenate(done)


def _labels(rows: np.ndarray) -> np.ndarray:
    """Number the distinct rows of (n, 3) in the order in which they first appear."""
    _, first, inverse = np.unique(rows + 0, axis=0, return_index=True, return_inverse=True)  # + 0 clears a sign of zero
    return np.argsort(np.argsort(first))[inverse.ravel()]


def surface_points(corners: np.ndarray, step: float | None) -> tuple[np.ndarray, np.ndarray]:
    """Return points (N, 3) on the triangles (T, 3, 3), and the triangles (T', 3) between them.

    They are the corners themselves; or with a `step`, one point of the surface in each cube of that size.
    """
    if step is not None:
        corners = _refined(corners, _LONGEST_EDGE * step)
    places = corners.reshape(-1, 3)
    labels = _labels(places if step is None else np.rint((places - places.min(axis=0)) / step))
    means = np.column_stack([np.bincount(labels, along) for along in places.T]) / np.bincount(labels)[:, None]
    # A mean may lie off a curved surface, so the corner nearest to it is taken.
    order = np.lexsort((np.linalg.norm(places - means[labels], axis=1), labels))
    points = places[order[np.searchsorted(labels[order], np.arange(len(means)))]]
    triangles = labels.reshape(-1, 3)
    triangles = triangles[(triangles != np.roll(triangles, 1, axis=1)).all(axis=1)]
    _, first_of_each = np.unique(np.sort(triangles), axis=0, return_index=True)
    return points, triangles[np.sort(first_of_each)]
