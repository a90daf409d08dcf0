"""Refraction at the thin cylindrical layer of a round jet, by the method of stationary phase."""

import numpy as np
from numpy.typing import ArrayLike

from gpubf._backend import Array, Backend
from gpubf._errors import InputError, warn
from gpubf._geometry.grid import place_text
from gpubf._geometry.motion import Shaft
from gpubf._propagation.tracer import Tracer

_LOOKED_AT = 300  # points, among which those without rays are searched for


def _some_of(indices: np.ndarray) -> np.ndarray:
    return indices[np.unique(np.linspace(0, len(indices) - 1, min(len(indices), _LOOKED_AT)).round().astype(int))]


class CylindricalLayer(Tracer):
    """The jet has the radius b round the z axis, and flows along that at the Mach number m.

    A ray meets the layer at P. Write u = P − point and v = microphone − P along the axis (x), round the layer (t) and
    outwards (n). With r = |v|, R = sqrt(u_x² + β²(u_t² + u_n²)), q₀ = v_n/r, q₁ = u_n/R and w = 1 − m v_x/r:

        cτ = min_P ((R − m u_x)/β² + r),      ℓ = (q₁ + w²q₀) R r sqrt(det K) / (2 q₀q₁),

    where K is the Hessian of cτ over the layer. The ray must leave the jet, q₀ > 0: from near the layer, none may reach
    a microphone. A point outside the jet has a straight ray.
    """

    searches = True
    search_bytes = 400  # on the CPU, some fifty arrays in double

    def __init__(self, point: ArrayLike, radius: float, mach: ArrayLike, mics: np.ndarray) -> None:
        self._radius = radius
        self._mach = float(np.linalg.norm(np.asarray(mach)))
        self._axis = Shaft(tuple(np.asarray(mach) / self._mach), tuple(np.asarray(point)))
        radii = self._axis.cylindrical(mics)[0]
        if radii.min() <= radius:
            raise InputError(
                f"The microphone at {place_text(mics[radii.argmin()])} lies in the jet, {radii.min():.3g} m from "
                f"its axis. Check the jet's point and radius ({radius:g} m), and that mach points along it."
            )

    def to_frame(self, positions: np.ndarray) -> np.ndarray:
        return self._axis.to_frame(positions)

    def trace(self, backend: Backend, mics: Array, points: Array) -> tuple[Array, Array]:
        return backend.jet_rays(mics, points, self._radius, self._mach)

    def check(self, mics: np.ndarray, points: np.ndarray) -> None:
        radii = self._axis.cylindrical(points)[0]
        order = np.argsort(radii)
        inside = _some_of(order[radii[order] < self._radius])
        if len(inside):
            _, spreading = self.on_host(mics, points[inside])
            unheard = np.isinf(spreading[0]).mean(axis=0)
            if unheard.any():
                warn(
                    f"From about {radii[inside][unheard > 0].min():.2g} m off the jet's axis outwards, no ray reaches "
                    f"up to {unheard.max():.0%} of the microphones, which are left out there. Levels so near the layer "
                    "are less sure: keep the grid within that radius."
                )
        outside = points[_some_of(order[radii[order] >= self._radius])]
        hidden = outside[self._crosses(mics, outside)]
        if len(hidden):
            warn(
                f"Points such as {place_text(hidden[0])} lie outside the jet and behind it. Their rays are taken as "
                "straight, so places and levels there are wrong. Keep the grid within the jet."
            )

    def _crosses(self, mics: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Return booleans (n,): the points from which a straight line to some microphone goes through the jet."""
        start, end = self.to_frame(points)[:, None, :2], self.to_frame(mics)[:, :2]
        along = end - start
        share = np.clip(-np.vecdot(start, along) / np.maximum(np.vecdot(along, along), np.finfo(float).tiny), 0, 1)
        return (np.linalg.norm(start + share[..., None] * along, axis=2) < self._radius).any(axis=1)
