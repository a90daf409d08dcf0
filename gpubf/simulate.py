"""Seeded scenes: independent Gaussian sources, and noise at the microphones.

A power is a mean square in Pa²: in each line for `blocks`, and over the whole white spectrum for `recording`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpubf._api.recording import Recording, mics_of, open_recording
from gpubf._api.spectra import CrossSpectra, frequencies_of, medium_of
from gpubf._backend import spans
from gpubf._checks import finite_array, number, vector, whole, within_limit
from gpubf._errors import InputError
from gpubf._geometry.mics import refuse_contact
from gpubf._propagation.medium import Medium
from gpubf._propagation.steering import ModelField
from gpubf._types import ArrayLike, FilePath, Numbers

__all__ = ["LineSource", "Monopole", "Noise", "blocks", "recording", "spiral"]

Seed = int | Sequence[int] | np.random.Generator | None
_CHUNK = 2**20  # numbers drawn at once. A seed gives other values if this changes
_GOLDEN = 0.618034  # its multiples spread evenly over one turn, however many there are


@dataclass(frozen=True, eq=False)
class Monopole:
    """A point source.

    Parameters
    ----------
    position : array (3,)
        In metres.
    power : float
        The mean-square pressure at 1 m, in Pa².

    Examples
    --------
    >>> from gpubf import simulate
    >>> simulate.blocks([(0, 0, 0)], [simulate.Monopole((0, 0, 2), power=4)], [1000]).autospectra.round().tolist()
    [[1.0]]
    """

    position: ArrayLike
    power: float = 1.0

    def _points(self) -> np.ndarray:
        return vector(self.position, "position")[None]


@dataclass(frozen=True, eq=False)
class LineSource:
    """Independent monopoles, spread evenly along a line.

    Parameters
    ----------
    start, end : array (3,)
        In metres.
    power : float
        What they share: the mean-square pressure at 1 m, in Pa².
    count : int
        How many there are.

    Examples
    --------
    >>> from gpubf import simulate
    >>> edge = simulate.LineSource((0, -0.1, 2), (0, 0.1, 2), power=4)
    >>> simulate.blocks([(0, 0, 0)], [edge], [1000]).autospectra.round().tolist()
    [[1.0]]
    """

    start: ArrayLike
    end: ArrayLike
    power: float = 1.0
    count: int = 41

    def _points(self) -> np.ndarray:
        start, end, count = vector(self.start, "start"), vector(self.end, "end"), whole(self.count, "count")
        return start + ((np.arange(count) + 0.5) / count)[:, None] * (end - start)


@dataclass(frozen=True, eq=False)
class Noise:
    """Noise at the microphones.

    Parameters
    ----------
    power : float or array (M,)
        Its mean square in Pa².
    spread_db : float
        Make it uneven, with levels spread over so many dB round the same mean power.
    correlation_length : float, optional
        In metres. Microphones d apart then have the correlation exp(−d / length).

    Examples
    --------
    >>> from gpubf import simulate
    >>> simulate.blocks(simulate.spiral(2), [], [1000], noise=simulate.Noise([1, 3])).autospectra.round().tolist()
    [[1.0, 3.0]]
    """

    power: Numbers
    spread_db: float = 0.0
    correlation_length: float | None = None

    def _root(self, mics: np.ndarray) -> np.ndarray:
        """Return R with the covariance R Rᵀ. It does not depend on the seed, so a background can share it."""
        power = finite_array(self.power, "The noise's power")
        if power.shape not in ((), (len(mics),)) or (power < 0).any():
            raise InputError(f"The noise's power must be one number or {len(mics)}, none negative.")
        uneven = 10 ** (number(self.spread_db, "spread_db", least=0) / 10 * (np.arange(len(mics)) * _GOLDEN % 1))
        root = np.eye(len(mics))
        if self.correlation_length is not None:
            distances = np.linalg.norm(mics[:, None] - mics, axis=2)
            values, vectors = np.linalg.eigh(
                np.exp(-distances / number(self.correlation_length, "correlation_length", above=0))
            )
            root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
        return np.sqrt(power * uneven / uneven.mean())[:, None] * root


def spiral(count: int = 64, aperture: float = 1.0) -> np.ndarray:
    """Return a sunflower array in the plane z = 0.

    Parameters
    ----------
    count : int
        The number of microphones.
    aperture : float
        The diameter in metres.

    Returns
    -------
    ndarray (count, 3)
        In metres.

    Examples
    --------
    >>> from gpubf import simulate
    >>> simulate.spiral(32, aperture=1.5).shape
    (32, 3)
    """
    index = np.arange(whole(count, "count")) + 0.5
    radius = number(aperture, "aperture", above=0) / 2 * np.sqrt(index / count)
    angle = index * math.pi * (3 - math.sqrt(5))
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle), np.zeros(len(index))])


def _draw(
    mics: np.ndarray,
    sources: Sequence[Monopole | LineSource],
    frequencies: np.ndarray,
    *,
    count: int,
    noise: Noise | Numbers,
    medium: Medium | None,
    seed: Seed,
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
        for span in spans(len(frequencies), max(1, _CHUNK // (len(points) * (len(mics) + count)))):
            g = field.on_host(np.arange(span.start, span.stop))
            result[span] += amplitude * gaussian(len(g), count, len(points)) @ g
    return result


def _required(mics: ArrayLike | FilePath) -> np.ndarray:
    if (positions := mics_of(mics)) is None:
        raise InputError("A simulation needs microphones. Pass (M, 3) metres, such as simulate.spiral().")
    return positions


def blocks(
    mics: ArrayLike | FilePath,
    sources: Sequence[Monopole | LineSource],
    frequencies: Numbers,
    *,
    n_blocks: int = 1000,
    noise: Noise | Numbers = 0.0,
    medium: Medium | None = None,
    seed: Seed = 0,
) -> CrossSpectra:
    """Simulate cross spectra, from independent blocks. Each line holds the whole of a power.

    Parameters
    ----------
    mics : array (M, 3) or path
        The microphones in metres.
    sources : list of Monopole or LineSource
        Independent of each other.
    frequencies : float or array (F,)
        In Hz.
    n_blocks : int
        How many blocks are averaged.
    noise : Noise or float
        At the microphones. A number is a mean square in Pa².
    medium : Medium, optional
        The air and its flow; by default still air at 343 m/s.
    seed : int
        Of the random numbers.

    Returns
    -------
    CrossSpectra
        (F, M, M) in Pa², with their blocks and the medium.

    Examples
    --------
    >>> from gpubf import simulate
    >>> simulate.blocks(simulate.spiral(8), [simulate.Monopole((0, 0, 1))], [1000, 2000], noise=0.1)
    CrossSpectra(8 channels, 2 lines from 1000 to 2000 Hz, n_blocks=1000)
    """
    positions, lines = _required(mics), frequencies_of(frequencies, np.size(frequencies))
    drawn = _draw(
        positions, sources, lines, count=whole(n_blocks, "n_blocks"), noise=noise, medium=medium_of(medium), seed=seed
    )
    return CrossSpectra.from_blocks(drawn, lines, positions, medium=medium)


def recording(
    mics: ArrayLike | FilePath,
    sources: Sequence[Monopole | LineSource],
    *,
    duration: float = 1.0,
    sample_rate: float = 51200.0,
    noise: Noise | Numbers = 0.0,
    medium: Medium | None = None,
    seed: Seed = 0,
) -> Recording:
    """Simulate white time signals. With blocks of B samples, each line holds 2/B of a power.

    Parameters
    ----------
    mics : array (M, 3) or path
        The microphones in metres.
    sources : list of Monopole or LineSource
        Independent of each other.
    duration : float
        In seconds.
    sample_rate : float
        In Hz.
    noise : Noise or float
        At the microphones. A number is a mean square in Pa².
    medium : Medium, optional
        The air and its flow; by default still air at 343 m/s.
    seed : int
        Of the random numbers.

    Returns
    -------
    Recording
        In Pa.

    Examples
    --------
    >>> from gpubf import simulate
    >>> simulate.recording(simulate.spiral(8), [simulate.Monopole((0, 0, 1))], duration=0.1)
    Recording(8 channels, 0.1 s at 51200 Hz)
    """
    from scipy.fft import irfft

    positions, rate = _required(mics), number(sample_rate, "sample_rate", above=0)
    count = max(2, round(number(duration, "duration", above=0) * rate))
    within_limit(8 * count * len(positions), "bytes of result", "The simulation", "Make it shorter.")
    lines = np.fft.rfftfreq(count, 1 / rate)
    spectrum = _draw(positions, sources, lines, count=1, noise=noise, medium=medium_of(medium), seed=seed)[:, 0]
    samples = irfft(spectrum, count, axis=0, norm="ortho")
    return replace(open_recording(samples, mics=positions, sample_rate=rate), medium=medium)
