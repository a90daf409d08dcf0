"""Refraction at a planar shear layer (Amiet), by the method of stationary phase."""

import numpy as np

from gpubf._backend import Array, Backend
from gpubf._errors import InputError
from gpubf._propagation.flow import uniform_flow
from gpubf._propagation.medium import ShearLayer

_TRIALS = 48  # a queued backend takes them all, since asking whether it is done would stall it
_SETTLED = 1e-22  # Newton's decrement, relative to the path


def layer_frame(layer: ShearLayer, mach: np.ndarray, mics: np.ndarray) -> np.ndarray:
    """Return rows (downstream, across, towards the microphones)."""
    heights = (mics - layer.point) @ layer.normal
    if not ((heights > 0).all() or (heights < 0).all()):
        raise InputError(
            "The shear layer passes through the array, but all microphones must lie on its still side. Check the "
            "layer's point and normal."
        )
    normal = np.sign(heights[0]) * np.array(layer.normal)
    downstream = mach / np.linalg.norm(mach)
    return np.array([downstream, np.cross(normal, downstream), normal])


def shear_layer(backend: Backend, mics: Array, points: Array, mach: float) -> tuple[Array, Array]:
    """Return the path cτ and the spreading length R, (M, n) in metres, with g = exp(−ik·cτ) / (4πR).

    Coordinates are those of `layer_frame`, with the layer at z = 0. For the ray's slowness s = (a, b) in the layer,
    w = 1 − m a, q₀ = sqrt(1 − |s|²) and q₁ = sqrt(w² − |s|²):

        cτ = max_s (s·d + h₀q₀ + h₁q₁),      R = (q₁ + w²q₀) sqrt(det K) / 2,

    where −K is the Hessian of that concave function. A point on the microphones' side has a straight ray. Where
    the search does not settle the result is NaN, which the caller reports.
    """
    xp = backend.xp
    direct, _ = uniform_flow(backend, mics, points, (0, 0, 0))
    beyond = points[:, 2] < -1e-9
    dx, dy = (xp.where(beyond, mics[:, axis, None] - points[:, axis], 0.0) for axis in (0, 1))
    h0, h1 = mics[:, 2, None], xp.where(beyond, -points[:, 2], 1.0)

    def evaluate(a: Array, b: Array) -> tuple[Array, list[Array]]:
        w, s2 = 1 - mach * a, a * a + b * b
        real = (s2 < 1) & (s2 < w * w)
        q0, q1 = xp.sqrt(xp.where(real, 1 - s2, 1.0)), xp.sqrt(xp.where(real, w * w - s2, 1.0))
        u, e0, e1 = a + mach * w, h0 / q0, h1 / q1
        f0, f1 = e0 / (q0 * q0), e1 / (q1 * q1)
        kxx = e0 + f0 * a * a + e1 * (1 - mach * mach) + f1 * u * u
        kxy, kyy = (f0 * a + f1 * u) * b, e0 + e1 + (f0 + f1) * b * b
        gx, gy, det = dx - e0 * a - e1 * u, dy - (e0 + e1) * b, kxx * kyy - kxy * kxy
        da, db = (kyy * gx - kxy * gy) / det, (kxx * gy - kxy * gx) / det
        path = a * dx + b * dy + h0 * q0 + h1 * q1
        return real, [a, b, da, db, gx * da + gy * db, path, (q1 + w * w * q0) * xp.sqrt(xp.abs(det)) / 2]

    state = evaluate(xp.zeros(dx.shape), xp.zeros(dx.shape))[1]
    length = xp.ones(dx.shape)
    for _ in range(_TRIALS):
        a, b, da, db, decrement, path, _ = state
        if not backend.queued and (decrement <= _SETTLED * path).all():
            break
        real, trial = evaluate(a + length * da, b + length * db)
        accept = real & (trial[5] >= path * (1 - 1e-14))
        state = [xp.where(accept, new, old) for new, old in zip(trial, state, strict=True)]
        length = xp.where(accept, xp.minimum(2 * length, 1.0), length / 2)
    *_, decrement, path, spreading = state
    spreading = xp.where(decrement <= 1e-14 * path, spreading, np.nan)
    return xp.where(beyond, path, direct), xp.where(beyond, spreading, direct)
