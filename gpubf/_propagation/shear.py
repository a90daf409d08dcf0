"""Refraction at a planar shear layer (Amiet), by the method of stationary phase."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gpubf._backend import Array, Backend
from gpubf._errors import InputError
from gpubf._propagation.flow import UniformFlow
from gpubf._propagation.tracer import Tracer

_TRIALS = 48  # a queued backend takes them all, since asking whether it is done would stall it
# Newton's decrement relative to the path: where the search may end, and where a ray counts as found.
_SETTLED, _FOUND = 1e-22, 1e-14
_ON_THE_LAYER = 1e-9  # metres


class _Guess(NamedTuple):
    """A slowness (a, b) for each ray, Newton's step from it, and the ray that it gives."""

    a: Array
    b: Array
    step_a: Array
    step_b: Array
    decrement: Array
    path: Array
    spreading: Array


class PlaneLayer(Tracer):
    """The layer is at z = 0, with the microphones at the heights h₀ and the points at the depths h₁ in a flow along x.

    For the ray's slowness s = (a, b) in the layer, w = 1 − m a, q₀ = sqrt(1 − |s|²) and q₁ = sqrt(w² − |s|²):

        cτ = max_s (s·d + h₀q₀ + h₁q₁),      ℓ = (q₁ + w²q₀) sqrt(det K) / 2,

    where −K is the Hessian of that concave function. A point on the microphones' side has a straight ray.
    """

    searches = True
    search_bytes = 320  # some forty arrays in double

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
        xp, mach = backend.xp, self._mach
        beyond = points[:, 2] < -_ON_THE_LAYER
        dx, dy = (xp.where(beyond, mics[:, axis, None] - points[:, axis], 0.0) for axis in (0, 1))
        h0, h1 = mics[:, 2, None], xp.where(beyond, -points[:, 2], 1.0)

        def evaluate(a: Array, b: Array) -> tuple[Array, _Guess]:
            """Return where both roots are real, and the guess."""
            w, s2 = 1 - mach * a, a * a + b * b
            real = (s2 < 1) & (s2 < w * w)
            q0, q1 = xp.sqrt(xp.where(real, 1 - s2, 1.0)), xp.sqrt(xp.where(real, w * w - s2, 1.0))
            u, e0, e1 = a + mach * w, h0 / q0, h1 / q1
            f0, f1 = e0 / (q0 * q0), e1 / (q1 * q1)
            kxx = e0 + f0 * a * a + e1 * (1 - mach * mach) + f1 * u * u
            kxy, kyy = (f0 * a + f1 * u) * b, e0 + e1 + (f0 + f1) * b * b
            gx, gy, det = dx - e0 * a - e1 * u, dy - (e0 + e1) * b, kxx * kyy - kxy * kxy
            step_a, step_b = (kyy * gx - kxy * gy) / det, (kxx * gy - kxy * gx) / det
            return real, _Guess(
                a=a,
                b=b,
                step_a=step_a,
                step_b=step_b,
                decrement=gx * step_a + gy * step_b,
                path=a * dx + b * dy + h0 * q0 + h1 * q1,
                spreading=(q1 + w * w * q0) * xp.sqrt(xp.abs(det)) / 2,
            )

        _, best = evaluate(xp.zeros(dx.shape), xp.zeros(dx.shape))
        length = xp.ones(dx.shape)
        for _ in range(_TRIALS):
            if not backend.queued and (best.decrement <= _SETTLED * best.path).all():
                break
            real, trial = evaluate(best.a + length * best.step_a, best.b + length * best.step_b)
            accept = real & (trial.path >= best.path * (1 - _FOUND))
            best = _Guess(*(xp.where(accept, new, old) for new, old in zip(trial, best, strict=True)))
            length = xp.where(accept, xp.minimum(2 * length, 1.0), length / 2)
        spreading = xp.where(best.decrement <= _FOUND * best.path, best.spreading, np.nan)
        direct, _ = UniformFlow().trace(backend, mics, points)
        return xp.where(beyond, best.path, direct), xp.where(beyond, spreading, direct)
