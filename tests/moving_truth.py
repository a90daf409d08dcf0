"""Recordings of moving sources, and the direct beam, written without gpubf."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq
from scipy.signal import welch

C = 343.0
_FINER = 16


def ring(count=64, radius=0.5):
    angles = 0.1 + 2 * np.pi * np.arange(count) / count
    return radius * np.column_stack([np.cos(angles), np.sin(angles), np.zeros(count)])


def shaft_angle(rpm, wander=0.0, rate=2.0):
    """Return φ(t), for a speed that swings by the share `wander`, `rate` times a second."""
    return lambda t: rpm * np.pi / 30 * (t + wander * (1 - np.cos(2 * np.pi * rate * t)) / (2 * np.pi * rate))


def on_rotor(place, angle):
    """Return y(t) of a point that turns round the z axis."""

    def path(t):
        turned = (place[0] + 1j * place[1]) * np.exp(1j * angle(t))
        return np.stack([turned.real, turned.imag, np.full(np.shape(t), place[2])], axis=-1)

    return path


def in_a_line(start, velocity):
    return lambda t: np.add(start, np.multiply.outer(t, velocity))


def rays(path, mic, t, mach=(0, 0, 0)):
    """Return T, D and a = 1/(4πRD) of the sound that is sent at the times t."""
    m, d, velocity = np.array(mach, float), mic - path(t), (path(t + 1e-6) - path(t - 1e-6)) / 2e-6
    beta2, along = 1 - m @ m, d @ m
    R = np.sqrt(along**2 + beta2 * np.vecdot(d, d))
    normal = ((along[..., None] * m + beta2 * d) / R[..., None] - m) / beta2
    D = 1 - np.vecdot(normal, velocity) / C
    return (R - along) / (beta2 * C), D, 1 / (4 * np.pi * R * D)


@dataclass
class Sound:
    """A source's pressure at 1 m, from −0.25 s on: noise up to `top` Hz with the mean square `power`, or a tone."""

    rate: float
    duration: float
    power: float = 1.0
    top: float = 0.35  # of the sample rate
    seed: int = 0
    tone: float | None = None

    def __post_init__(self):
        count = round((self.duration + 0.5) * self.rate)
        lines = np.zeros(count // 2, complex)
        lines[1 : int(self.top * count)] = np.exp(
            2j * np.pi * np.random.default_rng(self.seed).random(int(self.top * count) - 1)
        )
        times, fine = np.arange(_FINER * count) / (_FINER * self.rate) - 0.25, np.fft.irfft(lines, _FINER * count)
        fine = fine if self.tone is None else np.sin(2 * np.pi * self.tone * times)
        self._times, self._values = times, fine * np.sqrt(self.power) / fine.std()

    def __call__(self, t):
        return np.interp(t, self._times, self._values)

    def spectrum(self, start, stop, block):
        """Return the lines from 0 Hz on, in Pa², of what is sent in that time."""
        return (
            welch(self(np.arange(start, stop, 1 / self.rate)), self.rate, nperseg=block, detrend=False)[1]
            * self.rate
            / block
        )


def recorded(mics, sources, duration, rate, *, mach=(0, 0, 0), noise=0.0, seed=0):
    """Return the pressures (samples, M) of sources, each a (path, Sound). Emission times come from Newton's method."""
    times = np.arange(round(duration * rate)) / rate
    knots = np.linspace(0, times[-1], len(times) // 8)
    result = np.sqrt(noise) * np.random.default_rng(seed).standard_normal((len(times), len(mics)))
    for path, sound in sources:
        sent = np.tile(knots, (len(mics), 1))
        for _ in range(7):
            T, D, a = rays(path, mics[:, None], sent, mach)
            sent -= (sent + T - knots) / D
        assert np.abs(sent + T - knots).max() < 1e-9
        result += (4 * np.pi * CubicSpline(knots, a, axis=1)(times) * sound(CubicSpline(knots, sent, axis=1)(times))).T
    return result


def tacho(angle, duration, rate, *, noise=0.03, per_turn=1, seed=0):
    """Return volts that rise over some samples whenever the angle passes a mark, with hum and noise."""
    phase = np.abs(angle(np.arange(round(duration * rate)) / rate)) * per_turn
    level = 1 / (1 + np.exp(-np.clip(150 * np.sin(phase), -50, 50))) * (np.cos(phase) > 0.9)
    return 0.4 + 4.5 * (level + noise * np.random.default_rng(seed).standard_normal(len(level)))


def passing_times(angle, duration):
    """Return when the angle completes each turn."""
    turns = np.arange(1, int(abs(angle(duration)) / (2 * np.pi)) + 1)
    return np.array([brentq(lambda t, turn=turn: abs(angle(t)) - 2 * np.pi * turn, 0, duration) for turn in turns])


def direct_map(samples, rate, mics, path, start, blocks, block, *, mach=(0, 0, 0), remove_diagonal=True):
    """Return the lines from 0 Hz on, in Pa² at 1 m, of one point's beam: the formula as it is written."""
    t = start + np.arange((blocks + 1) * block // 2) / rate
    T, _, a = rays(path, mics[:, None], t, mach)
    offsets = (t + T)[..., None] * rate - (np.floor((t + T) * rate)[..., None] + np.arange(-23, 25))
    rows = np.clip(np.rint((t + T)[..., None] * rate - offsets).astype(int), 0, len(samples) - 1)
    z = (samples[rows, np.arange(len(mics))[:, None, None]] * np.sinc(offsets) * np.cos(np.pi * offsets / 48) ** 4).sum(
        axis=2
    )
    u = a / (a**2).sum(axis=0)

    def power(signals):
        return welch(signals / (4 * np.pi), rate, nperseg=block, detrend=False)[1] * rate / block

    if not remove_diagonal:
        return power((u * z).sum(axis=0))
    return (power((u * z).sum(axis=0)) - power(u * z).sum(axis=0)) / (1 - ((u * a) ** 2).sum(axis=0).mean())
