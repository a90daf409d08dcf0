"""Refraction at a planar shear layer (Amiet), by the method of stationary phase."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gpubf._backend import Array, Backend
from gpubf._errors import InputError
from gpubf._propagation.flow import UniformFlow
from gpubf._propagation.tracer import Tracer

# A queued backend takes all steps, since asking whether it is done would stall it.
_HALVINGS = 7  # of the bracket's logarithm: enough to bring ends that are 10³⁸ apart within _NARROW
_NARROW = 2.0  # the ratio of the bracket's ends from which Newton's method takes over
_NEWTON_STEPS = 4  # from there they leave 5e-9 of t at most, and its square in the path
# Newton's relative step: where the search may end, and where a ray counts as found.
_SETTLED, _FOUND = 1e-11, 1e-5
_ON_THE_LAYER = 1e-9  # metres


@dataclass(frozen=True, eq=False)
class _Ends:
    """The offsets d = microphone − point along the layer, the heights h₀ and the depths h₁, as (M, n) in metres."""

    dx: Array
    dy: Array
    h0: Array
    h1: Array
    mach: float


@dataclass(frozen=True, eq=False)
class _Legs:
    """The lengths e₀ and e₁ that make φ least for one ratio t, and what follows from them. All are (M, n)."""

    e0: Array
    e1: Array
    a: Array
    q0: Array
    q1: Array
    mismatch: Array  # of Snell's law, (q₁² − w²) − (q₀² − 1): positive where t is too small


def _legs(backend: Backend, ends: _Ends, t: Array) -> _Legs:
    """With e₁ = t e₀, φ is (A/e₀ + B e₀)/2 and a constant, which is least at e₀ = sqrt(A/B)."""
    m = ends.mach
    along, across, drift = 1 + (1 - m * m) * t, 1 + t, m * t
    A = ends.dx * ends.dx / along + ends.dy * ends.dy / across + ends.h0 * ends.h0 + ends.h1 * ends.h1 / t
    B = across + drift * drift / along
    e0 = backend.xp.sqrt(A / B)
    e1, a = t * e0, (ends.dx / e0 - drift) / along
    q0, q1, ma = ends.h0 / e0, ends.h1 / e1, m * a
    return _Legs(e0=e0, e1=e1, a=a, q0=q0, q1=q1, mismatch=q1 * q1 - q0 * q0 + ma * (2 - ma))


def _bracket(backend: Backend, ends: _Ends) -> tuple[Array, Array]:
    """Return bounds on t, (M, n) each, whose ratio is at most `_NARROW`.

    Snell's law is (h₁/t)² − h₀² = (w² − 1) e₀², or (h₀t)² − h₁² = (1 − w²) e₁². Neither right side exceeds
    m (2 + m) L², where L is cτ of any detour: here the one that leaves the flow straight above the point.
    """
    xp, m, h0, h1 = backend.xp, ends.mach, ends.h0, ends.h1
    detour = xp.sqrt(ends.dx * ends.dx + ends.dy * ends.dy + h0 * h0) + h1 / math.sqrt(1 - m * m)
    most = m * (2 + m) * detour * detour
    low, high = h1 / xp.sqrt(h0 * h0 + most), xp.sqrt(h1 * h1 + most) / h0
    for _ in range(_HALVINGS):
        if not backend.queued and (high <= _NARROW * low).all():
            break
        middle = xp.sqrt(low * high)
        too_small = _legs(backend, ends, middle).mismatch > 0
        low, high = xp.where(too_small, middle, low), xp.where(too_small, high, middle)
    return low, high


def _curvature(ends: _Ends, legs: _Legs) -> tuple[Array, Array]:
    """Return q₀²q₁² det K in m², as a sum of positive terms, and Newton's step in ln t."""
    m, e0, e1, a = ends.mach, legs.e0, legs.e1, legs.a
    along, across = e0 + (1 - m * m) * e1, e0 + e1
    b, mw = ends.dy / across, m - m * m * a
    u, b2, q02, q12 = a + mw, b * b, legs.q0 * legs.q0, legs.q1 * legs.q1
    sideways = b2 * along
    det = (
        q02 * (q12 * along * across + e1 * (u * u * across + sideways))
        + q12 * e0 * (a * a * across + sideways)
        + e0 * e1 * b2 * mw * mw
    )
    drift = m * e1
    return det, legs.mismatch * (along * across + drift * drift) / (2 * det)


def _refracted(backend: Backend, ends: _Ends) -> tuple[Array, Array]:
    """Return cτ and ℓ, (M, n) in metres."""
    xp, m = backend.xp, ends.mach
    low, high = _bracket(backend, ends)
    t = xp.sqrt(low * high)
    legs = _legs(backend, ends, t)
    det, step = _curvature(ends, legs)
    for _ in range(_NEWTON_STEPS):
        if not backend.queued and (xp.abs(step) <= _SETTLED).all():
            break
        t = xp.minimum(xp.maximum(t * (2 + step) / (2 - step), low), high)  # t·exp(step), to second order
        legs = _legs(backend, ends, t)
        det, step = _curvature(ends, legs)
    w, drift = 1 - m * legs.a, m * legs.e1
    path = legs.e0 + legs.e1 - drift * legs.a
    spreading = (1 / legs.q0 + w * w / legs.q1) * xp.sqrt(det) / 2
    return path, xp.where(xp.abs(step) <= _FOUND, spreading, np.nan)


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
    search_bytes = 256  # some thirty arrays in double

    def __init__(self, point: ArrayLike, normal: ArrayLike, mach: ArrayLike, mics: np.ndarray) -> None:
        self._origin, self._mach = np.asarray(point), float(np.linalg.norm(np.asarray(mach)))
        heights = (mics - self._origin) @ np.asarray(normal)
        if not ((heights > 0).all() or (heights < 0).all()):
            raise InputError(
                "The shear layer passes through the array, but all microphones must lie on its still side. Check the "
                "layer's point and normal."
            )
        up, downstream = np.sign(heights[0]) * np.asarray(normal), np.asarray(mach) / self._mach
        self._axes = np.array([downstream, np.cross(up, downstream), up])

    def to_frame(self, positions: np.ndarray) -> np.ndarray:
        return (positions - self._origin) @ self._axes.T

    def trace(self, backend: Backend, mics: Array, points: Array) -> tuple[Array, Array]:
        xp = backend.xp
        beyond = points[:, 2] < -_ON_THE_LAYER
        dx, dy = (xp.where(beyond, mics[:, axis, None] - points[:, axis], 0.0) for axis in (0, 1))
        ends = _Ends(dx=dx, dy=dy, h0=mics[:, 2, None], h1=xp.where(beyond, -points[:, 2], 1.0), mach=self._mach)
        path, spreading = _refracted(backend, ends)
        direct, _ = UniformFlow().trace(backend, mics, points)
        return xp.where(beyond, path, direct), xp.where(beyond, spreading, direct)
