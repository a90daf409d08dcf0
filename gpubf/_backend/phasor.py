"""Steering vectors on the CPU, where sines and cosines cost more than the product that follows them."""

from collections.abc import Iterator
from functools import cache

import numpy as np
from numpy.typing import DTypeLike

from gpubf._backend.protocol import Rays, Waves, complex_of

_TABLE = 4096
# A step adds about one rounding error, so these keep the drift under 2e-14 and 1e-6.
_RESTART = {np.dtype(np.float64): 64, np.dtype(np.float32): 16}


@cache
def _table() -> np.ndarray:
    return np.exp(-2j * np.pi * np.fft.fftfreq(_TABLE))


def phasor(path: np.ndarray, cycles: float, dtype: DTypeLike) -> np.ndarray:
    """Return exp(−2πi·cycles·path), to the rounding of the real type `dtype`."""
    result = np.empty(path.shape, complex_of(dtype))
    if dtype == np.float32:
        turns = path * -cycles
        turns -= np.rint(turns)
        angle = turns.astype(np.float32)
        angle *= np.float32(2 * np.pi)
        result.real, result.imag = np.cos(angle), np.sin(angle)
        return result
    # NumPy has no vectorised double sine. A table leaves an angle under π/4096, where a short series is exact.
    angle = path * (cycles * _TABLE)
    work = np.rint(angle)
    index = work.astype(np.int64)
    index &= _TABLE - 1
    np.subtract(work, angle, out=angle)
    angle *= 2 * np.pi / _TABLE
    square = angle * angle
    np.multiply(square, 1 / 24, out=work)
    work -= 0.5
    work *= square
    np.add(work, 1, out=result.real)
    square *= -1 / 6
    square += 1
    np.multiply(square, angle, out=result.imag)
    result *= _table().take(index)
    return result


def _spacing(cycles: np.ndarray) -> float | None:
    """Return the step between lines if it is constant to rounding and a recurrence pays."""
    if len(cycles) < 3:
        return None
    even, step = np.linspace(cycles[0], cycles[-1], len(cycles), retstep=True)
    return float(step) if np.abs(cycles - even).max() <= 1e-15 * np.abs(cycles).max() else None


def steering_by_line(rays: Rays, waves: Waves) -> Iterator[np.ndarray]:
    """Yield g (M, n) for each line. Over evenly spaced lines, each ray's wave is its last one times a fixed phasor."""
    path, real = rays.path, rays.amplitude.dtype
    spacing = _spacing(waves.cycles)
    step = None if spacing is None else phasor(path, spacing, np.float64).astype(complex_of(real), copy=False)
    for line, cycles in enumerate(waves.cycles):
        if step is None or line % _RESTART[real] == 0:
            wave = phasor(path, cycles, real)
            wave *= rays.amplitude
        else:
            wave *= step
        heard = wave if waves.lossless else wave * np.exp(-waves.decay[line] * path).astype(real, copy=False)
        yield heard[0] if len(heard) == 1 else heard.sum(axis=0)
