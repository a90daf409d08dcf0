"""What an array records of a moving source of white noise."""

import math

import numpy as np

from gpubf._motion.passage import Passage

_FINER = 16  # the source's signal is read between so many times as many samples
_MARGIN = 256  # samples to each side, where the filters settle
_KNOT_SAMPLES = 8
_KNOT_ANGLE = 0.05  # radians


def recorded(passage: Passage, point: np.ndarray, count: int, rate: float, random: np.random.Generator) -> np.ndarray:
    """Return the pressures (count, M) of a source at a body's point (3,) that gives 1 Pa² at 1 m when at rest."""
    from scipy.interpolate import CubicSpline
    from scipy.signal import resample

    # Twice as many samples are taken, and what the Doppler shift lifts over Nyquist's frequency is filtered out.
    arrivals = np.arange(-2 * _MARGIN, 2 * (count + _MARGIN)) / (2 * rate)
    start = arrivals[0]
    while True:  # back to a time whose sound has reached every microphone by the first sample
        delay = passage.on_host(point[None], np.array([start])).delay.max()
        if not start + delay > arrivals[0]:
            break
        start -= delay
    step = min(_KNOT_SAMPLES / rate, _KNOT_ANGLE / max(passage.motion._turn_rate(), 1e-9))
    knots = np.arange(start - step, arrivals[-1] + 2 * step, step)
    heard = passage.on_host(point[None], knots)
    length = math.ceil((knots[-1] - knots[0]) * rate) + 1
    signal = resample(random.standard_normal(length), _FINER * length)
    sent = np.arange(_FINER * length)
    result = np.empty((count, len(passage.mics)))
    for channel, (delays, amplitudes) in enumerate(zip(heard.delay[:, 0].T, heard.amplitude[:, 0].T, strict=True)):
        time, amplitude = CubicSpline(knots + delays, np.column_stack([knots, amplitudes]))(arrivals).T
        pressure = 4 * np.pi * amplitude * np.interp((time - knots[0]) * rate * _FINER, sent, signal)
        result[:, channel] = resample(pressure, len(arrivals) // 2)[_MARGIN : _MARGIN + count]
    return result
