"""Seeded scenes: independent Gaussian sources, and noise at the microphones.

A power is a mean square in Pa²: in each line for `blocks`, and over the whole white spectrum for `recording`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpubf._api.recording import Recording, mics_of, open_recording
from gpubf._api.spectra import CrossSpectra, frequencies_of, medium_of
from gpubf._backend import spans
from gpubf._backend.cpu import NumpyBackend
from gpubf._checks import finite_array, number, vector, whole, within_limit
from gpubf._errors import InputError
from gpubf._geometry.mics import refuse_contact
from gpubf._propagation.medium import Medium
from gpubf._propagation.steering import ModelField

__all__ = ["LineSource", "Monopole", "Noise", "blocks", "recording", "spiral"]


@dataclass(frozen=True, eq=False)
class Monopole:
    """A point source at `position` in metres, whose `power` is the mean square at 1 m."""

    position: Any
    power: float = 1.0

    def _points(self) -> np.ndarray:
        return vector(self.position, "position")[None]


@dataclass(frozen=True, eq=False)
class LineSource:
    """`count` independent monopoles spread evenly from `start` to `end`, which share `power`."""

    start: Any
    end: Any
    power: float = 1.0
    count: int = 41

    def _points(self) -> np.ndarray:
        start, end, count = vector(self.start, "start"), vector(self.end, "end"), whole(self.count, "count")
        return start + ((np.arange(count) + 0.5) / count)[:, None] * (end - start)


@dataclass(frozen=True, eq=False)
class Noise:
    """Noise at the microphones, of one `power` or (M,).

    spread_db: make it uneven, with levels spread over so many dB round the same mean power.
    correlation_length: in metres; microphones d apart then have the correlation exp(−d / length).
    """

    power: Any
    spread_db: float = 0.0
    correlation_length: float | None = None

    def _root(self, mics: np.ndarray) -> np.ndarray:
        """Return R with the covariance R Rᵀ. It does not depend on the seed, so a background can share it."""
        power = finite_array(self.power, "The noise's power")
        if power.shape not in ((), (len(mics),)) or (power < 0).any():
            raise InputError(f"The noise's power must be one number or {len(mics)}, none negative.")
        uneven = 10 ** (number(self.spread_db, "spread_db", least=0) / 10 * (np.arange(len(mics)) * 0.618034 % 1))
        root = np.eye(len(mics))
        if self.correlation_length is not None:
            distances = np.linalg.norm(mics[:, None] - mics, axis=2)
            values, vectors = np.linalg.eigh(
                np.exp(-distances / number(self.correlation_length, "correlation_length", above=0))
            )
            root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
        return np.sqrt(power * uneven / uneven.mean())[:, None] * root


def spiral(count: int = 64, aperture: float = 1.0) -> np.ndarray:
    """Return a sunflower array in the plane z = 0, (count, 3) in metres, with the diameter `aperture`."""
    index = np.arange(whole(count, "count")) + 0.5
    radius, angle = (
        number(aperture, "aperture", above=0) / 2 * np.sqrt(index / count),
        index * math.pi * (3 - math.sqrt(5)),
    )
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle), np.zeros(len(index))])


def _draw(
    mics: np.ndarray, sources: Any, noise: Any, frequencies: np.ndarray, count: int, medium: Medium | None, seed: Any
) -> np.ndarray:
    """Return (F, count, M) complex Gaussian pressures."""
    within_limit(16 * len(frequencies) * count * len(mics), "bytes of result", "The simulation", "Make it shorter.")
    sources = [sources] if isinstance(sources, Monopole | LineSource) else list(sources)
    if not all(isinstance(source, Monopole | LineSource) for source in sources):
        raise InputError("sources must be simulate.Monopole or simulate.LineSource objects.")
    random = np.random.default_rng(seed)

    def gaussian(*shape: int) -> np.ndarray:
        return random.standard_normal((*shape, 2)).view(complex)[..., 0] * math.sqrt(0.5)

    root = (noise if isinstance(noise, Noise) else Noise(noise))._root(mics)
    result = (gaussian(len(frequencies) * count, len(mics)) @ root.T).reshape(len(frequencies), count, -1)
    for source in sources:
        points = source._points()
        refuse_contact(mics, points)
        field = ModelField.of(mics, points, frequencies, medium or Medium())
        amplitude = 4 * math.pi * field.unit * math.sqrt(number(source.power, "power", least=0) / len(points))
        for span in spans(len(frequencies), max(1, 2**20 // (len(points) * (len(mics) + count)))):
            g = field.bind(NumpyBackend(), np.arange(span.start, span.stop), np.float64).tile(slice(None))[0]
            result[span] += amplitude * gaussian(len(g), count, len(points)) @ g.swapaxes(1, 2)
    return result


def _required(mics: Any) -> np.ndarray:
    if (positions := mics_of(mics)) is None:
        raise InputError("A simulation needs microphones. Pass (M, 3) metres, such as simulate.spiral().")
    return positions


def blocks(
    mics: Any,
    sources: Sequence[Monopole | LineSource],
    frequencies: Any,
    *,
    n_blocks: int = 1000,
    noise: Noise | float = 0.0,
    medium: Medium | None = None,
    seed: Any = 0,
) -> CrossSpectra:
    """Return the spectra of independent blocks at `frequencies` in Hz. They keep their blocks and the medium."""
    positions, lines = _required(mics), frequencies_of(frequencies, np.size(frequencies))
    drawn = _draw(positions, sources, noise, lines, whole(n_blocks, "n_blocks"), medium_of(medium), seed)
    return CrossSpectra.from_blocks(drawn, lines, positions, medium=medium)


def recording(
    mics: Any,
    sources: Sequence[Monopole | LineSource],
    *,
    duration: float = 1.0,
    sample_rate: float = 51200.0,
    noise: Noise | float = 0.0,
    medium: Medium | None = None,
    seed: Any = 0,
) -> Recording:
    """Return `duration` seconds of white signals. With blocks of B samples, each line holds 2/B of a power."""
    from scipy.fft import irfft

    positions, rate = _required(mics), number(sample_rate, "sample_rate", above=0)
    count = max(2, round(number(duration, "duration", above=0) * rate))
    within_limit(8 * count * len(positions), "bytes of result", "The simulation", "Make it shorter.")
    spectrum = _draw(positions, sources, noise, np.fft.rfftfreq(count, 1 / rate), 1, medium_of(medium), seed)[:, 0]
    samples = irfft(spectrum, count, axis=0, norm="ortho")
    return replace(open_recording(samples, mics=positions, sample_rate=rate), medium=medium)
