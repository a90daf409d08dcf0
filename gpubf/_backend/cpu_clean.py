"""The two halves of an iteration of CLEAN-SC on the CPU, line by line. `protocol.py` states them."""

import math

import numpy as np

from gpubf._backend.protocol import Gaps

_REFINEMENTS = 20
_SETTLED = 1e-12  # of h, which is of order 1


def _refined(direct: np.ndarray, g: np.ndarray, u: np.ndarray, gaps: Gaps) -> np.ndarray:
    """Return h (M,). The removed entries of h hᴴ depend on h itself, so it is iterated, from g."""
    h, mirrored = g, u.conj()
    for _ in range(_REFINEMENTS):
        overlap = h * mirrored
        filled = (gaps.removed @ overlap if gaps.any_pair else gaps.removed.diagonal() * overlap).conj()
        previous = h
        h = (direct + h * filled) * abs(1 + (overlap @ filled).real) ** -0.5
        change = h - previous
        if np.vdot(change, change).real < _SETTLED**2:
            break
    return h


def coherent_source(
    D: np.ndarray, g: np.ndarray, gaps: Gaps, gain: float, norm: np.ndarray, going: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    h, new_norm = np.zeros(g.shape, complex), norm.copy()
    for line in np.flatnonzero(going).tolist():
        rest, own = D[line], g[line, :, 0]
        power = (own * own.conj()).real
        u = own / np.sqrt(power @ gaps.kept @ power)
        image = rest @ u
        height = np.vdot(u, image).real
        if height > 0:
            h[line, :, 0] = taken = _refined(image / height, own, u, gaps) * math.sqrt(gain * height)
            rest -= taken[:, None] * taken.conj() * gaps.kept
            new_norm[line] = math.sqrt(np.vdot(rest, rest).real)
        going[line] = height > 0 and new_norm[line] < norm[line]
    return h, new_norm


def take_source(
    image: np.ndarray, sensitivity: np.ndarray, drop: np.ndarray, q: np.ndarray, peak: np.ndarray, going: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    level = np.zeros(len(peak), image.dtype)
    next_peak = peak.copy()
    for line, point in enumerate(peak.tolist()):
        going[line] = going[line] and drop[line, point] > 0 and image[line, point] > 0
        if going[line]:
            level[line] = drop[line, point]
            q[line, point] += level[line]
            image[line] -= drop[line]
            next_peak[line] = (image[line] * sensitivity[line]).argmax()
    return level, next_peak
