"""Refraction at a planar shear layer (Amiet), by the method of stationary phase."""

import numpy as np
from numpy.typing import ArrayLike

from gpubf._backend import Array, Backend
from gpubf._errors import InputError
from gpubf._propagation.tracer import Tracer


class PlaneLayer(Tracer):
    """The layer is at z = 0, with the microphones at the heights h₀ and the points at the depths h₁ in a flow along x.

    For the ray's slowness s = (a, b) in the layer, w = 1 − m a, q₀ = sqrt(1 − |s|²) and q₁ = sqrt(w² − |s|²):

        cτ = max_s (s·d + h₀q₀ + h₁q₁),      ℓ = (q₁ + w²q₀) sqrt(det K) / 2,

    where −K is the Hessian of that concave function. Near grazing its maximum lies at the very edge of its domain,
    and a q is lost to rounding. So the search is over the dual, in the legs' spreading lengths e = h/q:

        cτ = min φ,      2φ = (d_x − m e₁)² / (e₀ + (1 − m²) e₁) + d_y² / (e₀ + e₁) + h₀²/e₀ + h₁²/e₁ + e₀ + e₁.

    φ is convex, and its least value for a ratio t = e₁/e₀ has a closed form. That leaves one root in t, between known
    bounds. A point on the microphones' side has a straight ray.
    """

    searches = True
    search_bytes = 256  # on the CPU, some thirty arrays in double

    def __init__(self, point: ArrayLike, normal: ArrayLike, mach: ArrayLike, mics: np.ndarray) -> None:
        self._origin = np.asarray(point)
        self._mach = float(np.linalg.norm(np.asarray(mach)))
        heights = (mics - self._origin) @ np.asarray(normal)
        if not ((heights > 0).all() or (heights < 0).all()):
            raise InputError(
                "The shear layer passes through the array, but all microphones must lie on its still side. Check the "
                "layer's point and normal."
            )
        up = np.sign(heights[0]) * np.asarray(normal)
        downstream = np.asarray(mach) / self._mach
        self._axes = np.array([downstream, np.cross(up, downstream), up])

    def to_frame(self, positions: np.ndarray) -> np.ndarray:
        return (positions - self._origin) @ self._axes.T

    def trace(self, backend: Backend, mics: Array, points: Array) -> tuple[Array, Array]:
        return backend.refracted_rays(mics, points, self._mach)
