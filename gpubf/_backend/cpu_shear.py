"""The search for rays through a plane shear layer on the CPU. `_propagation/shear.py` has the notation."""

import math
from dataclasses import dataclass

import numpy as np

_HALVINGS = 7  # of the bracket's logarithm: enough to bring ends that are 10³⁸ apart within _NARROW
_NARROW = 2.0  # the ratio of the bracket's ends from which Newton's method takes over
_NEWTON_STEPS = 4  # from there they leave 5e-9 of t at most, and its square in the path
# Newton's relative step: where the search may end, and where a ray counts as found.
_SETTLED, _FOUND = 1e-11, 1e-5
_ON_THE_LAYER = 1e-9  # metres


@dataclass(frozen=True, eq=False)
class _Ends:
    """The offsets d = microphone − point along the layer, the heights h₀ and the depths h₁, as (M, n) in metres."""

    dx: np.ndarray
    dy: np.ndarray
    h0: np.ndarray
    h1: np.ndarray
    mach: float


@dataclass(frozen=True, eq=False)
class _Legs:
    """The lengths e₀ and e₁ that make φ least for one ratio t, and what follows from them. All are (M, n)."""

    e0: np.ndarray
    e1: np.ndarray
    a: np.ndarray
    q0: np.ndarray
    q1: np.ndarray
    mismatch: np.ndarray  # of Snell's law, (q₁² − w²) − (q₀² − 1): positive where t is too small


def _legs(ends: _Ends, t: np.ndarray) -> _Legs:
    """With e₁ = t e₀, φ is (A/e₀ + B e₀)/2 and a constant, which is least at e₀ = sqrt(A/B)."""
    m = ends.mach
    along, across, drift = 1 + (1 - m * m) * t, 1 + t, m * t
    A = ends.dx * ends.dx / along + ends.dy * ends.dy / across + ends.h0 * ends.h0 + ends.h1 * ends.h1 / t
    B = across + drift * drift / along
    e0 = np.sqrt(A / B)
    e1, a = t * e0, (ends.dx / e0 - drift) / along
    q0, q1, ma = ends.h0 / e0, ends.h1 / e1, m * a
    return _Legs(e0=e0, e1=e1, a=a, q0=q0, q1=q1, mismatch=q1 * q1 - q0 * q0 + ma * (2 - ma))


def _bracket(ends: _Ends) -> tuple[np.ndarray, np.ndarray]:
    """Return bounds on t, (M, n) each, whose ratio is at most `_NARROW`.

    Snell's law is (h₁/t)² − h₀² = (w² − 1) e₀², or (h₀t)² − h₁² = (1 − w²) e₁². Neither right side exceeds
    m (2 + m) L², where L is cτ of any detour: here the one that leaves the flow straight above the point.
    """
    m, h0, h1 = ends.mach, ends.h0, ends.h1
    detour = np.sqrt(ends.dx * ends.dx + ends.dy * ends.dy + h0 * h0) + h1 / math.sqrt(1 - m * m)
    most = m * (2 + m) * detour * detour
    low, high = h1 / np.sqrt(h0 * h0 + most), np.sqrt(h1 * h1 + most) / h0
    for _ in range(_HALVINGS):
        if (high <= _NARROW * low).all():
            break
        middle = np.sqrt(low * high)
        too_small = _legs(ends, middle).mismatch > 0
        low, high = np.where(too_small, middle, low), np.where(too_small, high, middle)
    return low, high


def _curvature(ends: _Ends, legs: _Legs) -> tuple[np.ndarray, np.ndarray]:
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


def _refracted(ends: _Ends) -> tuple[np.ndarray, np.ndarray]:
    """Return cτ and ℓ, (M, n) in metres."""
    m = ends.mach
    low, high = _bracket(ends)
    t = np.sqrt(low * high)
    legs = _legs(ends, t)
    det, step = _curvature(ends, legs)
    for _ in range(_NEWTON_STEPS):
        if (np.abs(step) <= _SETTLED).all():
            break
        t = np.minimum(np.maximum(t * (2 + step) / (2 - step), low), high)  # t·exp(step), to second order
        legs = _legs(ends, t)
        det, step = _curvature(ends, legs)
    w, drift = 1 - m * legs.a, m * legs.e1
    path = legs.e0 + legs.e1 - drift * legs.a
    spreading = (1 / legs.q0 + w * w / legs.q1) * np.sqrt(det) / 2
    return path, np.where(np.abs(step) <= _FOUND, spreading, np.nan)


def refracted_rays(mics: np.ndarray, points: np.ndarray, mach: float) -> tuple[np.ndarray, np.ndarray]:
    """Return cτ and ℓ, (1, M, n) in metres, for microphones (M, 3) and points (n, 3)."""
    beyond = points[:, 2] < -_ON_THE_LAYER
    offsets = [mics[:, axis, None] - points[:, axis] for axis in range(3)]
    dx, dy = (np.where(beyond, offset, 0.0) for offset in offsets[:2])
    depths = np.where(beyond, -points[:, 2], 1.0)  # any depth will do for a point whose ray is straight
    path, spreading = _refracted(_Ends(dx=dx, dy=dy, h0=mics[:, 2, None], h1=depths, mach=mach))
    direct = np.sqrt(sum(offset * offset for offset in offsets))
    return np.where(beyond, path, direct)[None], np.where(beyond, spreading, direct)[None]
