"""The search for rays out of a round jet on the CPU. `_propagation/jet.py` has the notation."""

from typing import NamedTuple

import numpy as np

_NEWTON_STEPS = 24  # rays from well inside take six, and those that graze the layer the most
_HALVINGS = 12  # of a step. One that must be shorter yet runs along the limit q₀ = 0, where there is no ray
_SETTLED, _FOUND = 1e-12, 1e-7  # the gradient at which the search may end, and at which a ray counts as found
_ROUNDING = 1e-12  # by which cτ may seem to rise
_ON_THE_LAYER = 1e-9  # metres


class _Legs(NamedTuple):
    """cτ through some places P on the layer, its gradient and Hessian there, and the rest of ℓ. Each is (n,)."""

    path: np.ndarray
    q0: np.ndarray
    slope_x: np.ndarray
    slope_t: np.ndarray
    xx: np.ndarray
    xt: np.ndarray
    tt: np.ndarray  # without the layer's curvature
    bending: np.ndarray
    spreading: np.ndarray  # ℓ / sqrt(det K)


def _legs(ends: np.ndarray, at: np.ndarray, radius: float, mach: float) -> _Legs:
    """`ends` (6, n) are a point's and a microphone's x, y and z; `at` (3, n) is P, as cos θ, sin θ and z."""
    px, py, pz, mx, my, mz = ends
    cos, sin, z = at
    beta2 = 1 - mach * mach
    ux, ut, un = z - pz, px * sin - py * cos, radius - px * cos - py * sin
    vx, vt, vn = mz - z, my * cos - mx * sin, mx * cos + my * sin - radius
    across = ut * ut + un * un
    R, r = np.sqrt(ux * ux + beta2 * across), np.sqrt(vx * vx + vt * vt + vn * vn)
    ax, at_, q1, bx, bt, q0 = ux / R, ut / R, un / R, vx / r, vt / r, vn / r
    w = 1 - mach * bx
    return _Legs(
        path=(R - mach * ux) / beta2 + r,
        q0=q0,
        slope_x=(ax - mach) / beta2 - bx,
        slope_t=at_ - bt,
        xx=across / (R * R * R) + (1 - bx * bx) / r,
        xt=-ax * at_ / R - bx * bt / r,
        tt=(1 - beta2 * at_ * at_) / R + (1 - bt * bt) / r,
        bending=(q0 - q1) / radius,
        spreading=(q1 + w * w * q0) * R * r / (2 * q0 * q1),
    )


def _crossing(ends: np.ndarray, radius: float) -> np.ndarray:
    """Return P where the straight line leaves the jet."""
    px, py, pz, mx, my, mz = ends
    dx, dy = mx - px, my - py
    square, along = dx * dx + dy * dy, px * dx + py * dy
    share = (np.sqrt(along * along + square * (radius * radius - px * px - py * py)) - along) / square
    return np.array([(px + share * dx) / radius, (py + share * dy) / radius, pz + share * (mz - pz)])


def _newton_step(legs: _Legs) -> np.ndarray:
    """Return the step (2, n) along the axis and round the layer. Without the curvature, K is always positive."""
    curved = legs.tt + legs.bending
    tt = np.where(legs.xx * curved > legs.xt * legs.xt, curved, legs.tt)
    det = legs.xx * tt - legs.xt * legs.xt
    return np.array([legs.xt * legs.slope_t - tt * legs.slope_x, legs.xt * legs.slope_x - legs.xx * legs.slope_t]) / det


def _moved(at: np.ndarray, step: np.ndarray, radius: float) -> np.ndarray:
    """Step along the tangent, and drop back onto the layer."""
    cos, sin, z = at
    turn = step[1] / radius
    scale = 1 / np.sqrt(1 + turn * turn)
    return np.array([(cos - turn * sin) * scale, (sin + turn * cos) * scale, z + step[0]])


def _steepness(legs: _Legs) -> np.ndarray:
    return np.abs(legs.slope_x) + np.abs(legs.slope_t)


def _refracted(ends: np.ndarray, radius: float, mach: float) -> tuple[np.ndarray, np.ndarray]:
    """Return cτ and ℓ, (n,) in metres."""
    at = _crossing(ends, radius)
    best = np.array(_legs(ends, at, radius, mach))
    going = np.ones(at.shape[1], bool)
    for _ in range(_NEWTON_STEPS):
        going &= _steepness(_Legs(*best)) > _SETTLED
        rays = np.flatnonzero(going)
        if not len(rays):
            break
        step = _newton_step(_Legs(*best[:, rays]))
        for _ in range(_HALVINGS):
            trial = _moved(at[:, rays], step, radius)
            legs = _legs(ends[:, rays], trial, radius, mach)
            better = (legs.path <= _Legs(*best).path[rays] * (1 + _ROUNDING)) & (legs.q0 > 0)
            at[:, rays[better]], best[:, rays[better]] = trial[:, better], np.array(legs)[:, better]
            rays, step = rays[~better], step[:, ~better] / 2
            if not len(rays):
                break
        going[rays] = False
    legs = _Legs(*best)
    det = legs.xx * (legs.tt + legs.bending) - legs.xt * legs.xt
    found = (_steepness(legs) <= _FOUND) & (det > 0)
    return legs.path, np.where(found, legs.spreading * np.sqrt(np.abs(det)), np.inf)


def jet_rays(mics: np.ndarray, points: np.ndarray, radius: float, mach: float) -> tuple[np.ndarray, np.ndarray]:
    """Return cτ and ℓ, (1, M, n) in metres, for microphones (M, 3) and points (n, 3)."""
    path = np.linalg.norm(mics[:, None] - points, axis=2)
    spreading, inside = path.copy(), np.hypot(points[:, 0], points[:, 1]) < radius - _ON_THE_LAYER
    ends = np.concatenate(np.broadcast_arrays(points[inside].T[:, None], mics.T[:, :, None])).reshape(6, -1)
    with np.errstate(divide="ignore"):  # at a trial place where q₀ = 0
        found = _refracted(ends, radius, mach)
    path[:, inside], spreading[:, inside] = (each.reshape(len(mics), -1) for each in found)
    return path[None], spreading[None]
