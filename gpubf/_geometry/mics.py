"""Microphone positions."""

from typing import Any

import numpy as np

from gpubf._checks import finite_array, within_limit
from gpubf._errors import InputError, warn

METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001, "in": 0.0254, "ft": 0.3048}  # the choices of `units=`
_LARGEST_APERTURE = 50.0  # metres; flyover arrays reach about 40
_CHUNK = 2**14  # points that are compared at once, in cache
_CONTACT = 1e-6  # metres: a point so near to a microphone lies on it


def positions(value: Any, name: str) -> np.ndarray:
    """Return (N, 3) coordinates. (3, N) is transposed where that is unambiguous."""
    points = finite_array(value, name)
    if points.ndim == 2 and points.shape[1] != 3 and points.shape[0] == 3:
        points = np.ascontiguousarray(points.T)
    if points.ndim != 2 or points.shape[1] != 3 or len(points) == 0:
        raise InputError(f"{name} must have shape (count, 3), one row of x, y, z in metres each, not {points.shape}.")
    return points


def aperture(mics: np.ndarray) -> float:
    """Return the greatest distance between two microphones, in metres."""
    return max(float(np.linalg.norm(mics - mic, axis=1).max()) for mic in mics)


def microphones(value: Any, name: str = "mics") -> np.ndarray:
    """Return (M, 3) positions in metres, with a warning if they look like millimetres."""
    mics = positions(value, name)
    within_limit(len(mics), "channels", name, "Check that this is an array's geometry.")
    if (extent := np.ptp(mics, axis=0).max()) > _LARGEST_APERTURE:
        warn(
            f'The array\'s aperture is {extent:.0f} m. If {name} is in millimetres, read it with units="mm" '
            '(--units mm), or divide it by 1000. For centimetres that is "cm".'
        )
    return mics


def refuse_contact(mics: np.ndarray, points: np.ndarray) -> None:
    """Raise if a focus point lies on a microphone, where the Green's function has its pole."""
    low, high = mics.min(axis=0) - _CONTACT, mics.max(axis=0) + _CONTACT
    flattest = int(np.argmin(high - low))
    for start in range(0, len(points), _CHUNK):
        chunk = points[start : start + _CHUNK]
        near = np.flatnonzero((chunk[:, flattest] >= low[flattest]) & (chunk[:, flattest] <= high[flattest]))
        if len(near) == 0:
            continue
        for channel, mic in enumerate(mics):
            touching = np.abs(chunk[near] - mic).max(axis=1) <= _CONTACT
            if touching.any():
                raise InputError(
                    f"Focus point {start + near[touching][0]} lies on microphone {channel}, at {mic.tolist()}. "
                    "Move the grid off the array."
                )
