"""Rays between points and microphones that turn together, on the CPU. `_propagation/rotating.py` has the notation."""

import numpy as np

_NEWTON_STEPS = 16  # eight suffice up to a tip Mach number of 0.95
_SETTLED, _FOUND = 1e-13, 1e-9  # Newton's relative step: where the search may end, and where a ray counts as found


def rotating_rays(mics: np.ndarray, points: np.ndarray, twist: float, mach: float) -> tuple[np.ndarray, np.ndarray]:
    """Return cτ and ℓ, (1, M, n) in metres, for microphones (M, 3) and points (n, 3)."""
    mx, my, mz = mics.T[:, :, None]
    px, py, pz = points.T
    beta2 = 1 - mach * mach
    along, across, h = mx * px + my * py, px * my - py * mx, mz - pz  # bρ cos ψ and bρ sin ψ, before any turn
    steady = h * h + beta2 * (mx * mx + my * my + px * px + py * py)
    path = (np.sqrt(np.maximum(steady - 2 * beta2 * along, 0)) - h * mach) / beta2
    for _ in range(_NEWTON_STEPS):
        cos, sin = np.cos(twist * path), np.sin(twist * path)
        R = np.sqrt(np.maximum(steady - 2 * beta2 * (along * cos - across * sin), 0))
        spreading = R - twist * (across * cos + along * sin)
        step = ((R - h * mach) / beta2 - path) * R / spreading
        path = path + step
        if (np.abs(step) <= _SETTLED * path).all():
            break
    found = (np.abs(step) <= _FOUND * path) & (spreading > 0)
    return path[None], np.where(found, spreading, np.nan)[None]
