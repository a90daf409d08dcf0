"""A reflecting plane, by the method of images."""

import numpy as np
from numpy.typing import ArrayLike

from gpubf._backend import Array, Backend
from gpubf._errors import InputError
from gpubf._geometry.grid import place_text
from gpubf._propagation.tracer import Tracer

_ON_THE_FLOOR = 1e-6  # metres


class Mirrored(Tracer):
    """Another medium's ray from each point y, and one from its mirror image y': g = g(y) + Γ g(y')."""

    rays = 2

    def __init__(
        self, direct: Tracer, point: ArrayLike, normal: ArrayLike, reflection: float, mics: np.ndarray
    ) -> None:
        self._direct = direct
        self._point = np.asarray(point)
        self._reflection = reflection
        self.searches, self.search_bytes = direct.searches, direct.search_bytes
        heights = (mics - self._point) @ np.asarray(normal)
        if heights.max() > _ON_THE_FLOOR and heights.min() < -_ON_THE_FLOOR:
            raise InputError(
                "The floor passes through the array, but all microphones must lie on it or on one side. Check the "
                "floor's point and normal."
            )
        self._up = np.asarray(normal) * (-1 if heights.min() < -_ON_THE_FLOOR else 1)
        self._either_side = np.abs(heights).max() <= _ON_THE_FLOOR  # the array lies on the floor

    def _heights(self, points: np.ndarray) -> np.ndarray:
        return (points - self._point) @ self._up

    def to_frame(self, positions: np.ndarray) -> np.ndarray:
        return self._direct.to_frame(positions)

    def origins(self, points: np.ndarray) -> np.ndarray:
        images = points - 2 * self._heights(points)[:, None] * self._up
        return np.stack([self._direct.origins(points), self._direct.origins(images)], axis=1)

    def check(self, mics: np.ndarray, points: np.ndarray) -> None:
        heights = self._heights(points)
        if heights.min() < -_ON_THE_FLOOR and not (self._either_side and heights.max() <= _ON_THE_FLOOR):
            raise InputError(
                f"The point {place_text(points[heights.argmin()])} lies {-heights.min():.3g} m under the floor, where "
                "each source would show once more. End the grid at the floor, or check the floor's point and normal."
            )
        self._direct.check(mics, points)

    def trace(self, backend: Backend, mics: Array, points: Array) -> tuple[Array, Array]:
        xp = backend.xp
        path, spreading = self._direct.trace(backend, mics, xp.ascontiguousarray(points[:, 0]))
        echo, echo_spreading = self._direct.trace(backend, mics, xp.ascontiguousarray(points[:, 1]))
        return xp.concatenate([path, echo]), xp.concatenate([spreading, echo_spreading * (1 / self._reflection)])
