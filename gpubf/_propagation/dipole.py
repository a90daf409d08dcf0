"""A dipole's field in any medium: the derivative of a monopole's along its axis e, over ik.

For a ray with the amplitude a = 1/ℓ, that is (−a ∂(cτ)/∂e + ∂a/∂e / (ik)) exp(−ik·cτ): a far field and a near one.
"""

import numpy as np

from gpubf._backend import Array, Backend
from gpubf._propagation.tracer import Tracer
from gpubf._types import Vector

_STEP = 1e-5  # metres, of the central differences. In double they are then right to 1e-10
_STEEPEST = 8  # of ℓ along the axis, where it is about 1. Only a step across a shear layer gives more


class DipolePart(Tracer):
    """The rays of the far field, or those of the `near` field without its 1/(ik)."""

    def __init__(self, monopole: Tracer, axis: Vector, *, near: bool) -> None:
        self._monopole = monopole
        self._axis = np.array(axis)
        self._near = near
        self.part = "near" if near else "far"
        self.rays, self.searches, self.search_bytes = monopole.rays, monopole.searches, monopole.search_bytes

    def to_frame(self, positions: np.ndarray) -> np.ndarray:
        return self._monopole.to_frame(positions)

    def origins(self, points: np.ndarray) -> np.ndarray:
        return np.stack([self._monopole.origins(points + step * self._axis) for step in (-_STEP, _STEP)], axis=1)

    def trace(self, backend: Backend, mics: Array, points: Array) -> tuple[Array, Array]:
        xp = backend.xp
        behind, behind_spreading = self._monopole.trace(backend, mics, xp.ascontiguousarray(points[:, 0]))
        ahead, ahead_spreading = self._monopole.trace(backend, mics, xp.ascontiguousarray(points[:, 1]))
        before, after = 1 / behind_spreading, 1 / ahead_spreading
        if self._near:
            most = _STEEPEST * xp.abs(before * after)
            amplitude = xp.minimum(xp.maximum((after - before) * (0.5 / _STEP), -most), most)
        else:  # beside a ray that does not exist, the paths' difference means nothing
            amplitude = xp.where(before * after == 0, 0.0, (before + after) * (behind - ahead) * (0.25 / _STEP))
        with np.errstate(divide="ignore"):  # in the dipole's null
            return (behind + ahead) * 0.5, 1 / amplitude
