"""Seeded scenes: independent Gaussian sources, and noise at the microphones.

A power is a mean square in Pa²: in each line for `blocks`, and over the whole white spectrum for `recording`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpubf._api.motions import Rotation, Trajectory
from gpubf._api.passages import motion_of, refuse_supersonic
from gpubf._api.recording import Recording, medium_of, mics_of, open_recording
from gpubf._api.spectra import CrossSpectra, frequencies_of
from gpubf._api.steering import checked_field
from gpubf._backend import spans
from gpubf._checks import finite_array, number, vector, whole, within_limit
from gpubf._errors import InputError
from gpubf._motion.passage import Passage
from gpubf._motion.synthesis import recorded
from gpubf._propagation.medium import Medium
from gpubf._types import ArrayLike, FilePath, Numbers

__all__ = ["Dipole", "LineSource", "Monopole", "Noise", "blocks", "recording", "ring", "spiral", "tacho"]

Seed = int | Sequence[int] | np.random.Generator | None
_CHUNK = 2**20  # numbers drawn at once. A seed gives other values if this changes
_EDGE_SAMPLES, _MARK = 4, 0.1  # of a tacho's pulse: its rise, and its share of the way to the next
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
class Dipole:
    """A point force.

    Parameters
    ----------
    position : array (3,)
        In metres.
    axis : array (3,) or {"x", "y", "z"}
        Its direction.
    power : float
        The mean-square pressure of its far field on the axis, taken back to 1 m, in Pa².

    Examples
    --------
    >>> from gpubf import simulate
    >>> force = simulate.Dipole((0, 0, 2), "z", power=4)
    >>> simulate.blocks([(0, 0, 0), (2, 0, 2)], [force], [1000]).autospectra.round().tolist()
    [[1.0, 0.0]]
    """

    position: ArrayLike
    axis: ArrayLike | str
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


Source = Monopole | Dipole | LineSource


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
            length = number(self.correlation_length, "correlation_length", above=0)
            values, vectors = np.linalg.eigh(np.exp(-distances / length))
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


def ring(count: int = 64, aperture: float = 1.0) -> np.ndarray:
    """Return an even ring round the z axis, in the plane z = 0.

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
    >>> simulate.ring(4)[:2].round(2).tolist()
    [[0.5, 0.0, 0.0], [0.0, 0.5, 0.0]]
    """
    angle = np.linspace(0, 2 * np.pi, whole(count, "count"), endpoint=False)
    radius = number(aperture, "aperture", above=0) / 2
    return radius * np.column_stack([np.cos(angle), np.sin(angle), np.zeros(len(angle))])


def _listed(sources: Sequence[Source]) -> list[Source]:
    listed = [sources] if isinstance(sources, Source) else list(sources)
    if not all(isinstance(source, Source) for source in listed):
        raise InputError("sources must be simulate.Monopole, simulate.Dipole or simulate.LineSource objects.")
    return listed


def _refuse_too_long(size: int) -> None:
    within_limit(size, "bytes of result", "The simulation", "Make it shorter.")


def _sample_count(duration: float, rate: float, channels: int) -> int:
    count = max(2, round(number(duration, "duration", above=0) * rate))
    _refuse_too_long(8 * count * channels)
    return count


def _draw(
    mics: np.ndarray,
    sources: Sequence[Source],
    frequencies: np.ndarray,
    *,
    count: int,
    noise: Noise | Numbers,
    medium: Medium | None,
    seed: Seed,
) -> np.ndarray:
    """Return (F, count, M) complex Gaussian pressures."""
    _refuse_too_long(16 * len(frequencies) * count * len(mics))
    sources = _listed(sources)
    random = np.random.default_rng(seed)

    def gaussian(*shape: int) -> np.ndarray:
        return random.standard_normal((*shape, 2)).view(complex)[..., 0] * math.sqrt(0.5)

    root = (noise if isinstance(noise, Noise) else Noise(noise))._root(mics)
    result = (gaussian(len(frequencies) * count, len(mics)) @ root.T).reshape(len(frequencies), count, -1)
    for source in sources:
        points = source._points()
        field = checked_field(mics, points, frequencies, medium or Medium(), getattr(source, "axis", None))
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
    sources: Sequence[Source],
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
    sources : list of Monopole, Dipole or LineSource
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
    positions = _required(mics)
    lines = frequencies_of(frequencies, np.size(frequencies))
    count = whole(n_blocks, "n_blocks")
    drawn = _draw(positions, sources, lines, count=count, noise=noise, medium=medium_of(medium), seed=seed)
    return CrossSpectra.from_blocks(drawn, lines, positions, medium=medium)


def _in_motion(
    passage: Passage, sources: Sequence[Source], count: int, rate: float, random: np.random.Generator
) -> np.ndarray:
    """Return the pressures (count, M) of sources that move."""
    if passage.medium.humidity is not None or passage.medium.floor is not None or passage.medium.rotation is not None:
        raise InputError("A motion is simulated without humidity, floor and rotation in the medium. Leave those out.")
    result = np.zeros((count, len(passage.mics)))
    for source in _listed(sources):
        if isinstance(source, Dipole):
            raise InputError("Only monopoles are simulated in motion. Use a Monopole or a LineSource.")
        points = source._points()
        refuse_supersonic(passage.motion, points, passage.medium)
        amplitude = math.sqrt(number(source.power, "power", least=0) / len(points))
        for point in points:
            result += amplitude * recorded(passage, point, count, rate, random)
    return result


def recording(
    mics: ArrayLike | FilePath,
    sources: Sequence[Source],
    *,
    motion: Rotation | Trajectory | None = None,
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
    sources : list of Monopole, Dipole or LineSource
        Independent of each other.
    motion : Rotation or Trajectory, optional
        Of the sources, whose positions are then fixed in the body, as the grid of `beamform_moving` is.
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

    positions = _required(mics)
    rate = number(sample_rate, "sample_rate", above=0)
    count = _sample_count(duration, rate, len(positions))
    lines = np.fft.rfftfreq(count, 1 / rate)
    random = np.random.default_rng(seed)
    at_rest = sources if motion is None else []
    spectrum = _draw(positions, at_rest, lines, count=1, noise=noise, medium=medium_of(medium), seed=random)[:, 0]
    samples = irfft(spectrum, count, axis=0, norm="ortho")
    if motion is not None:
        samples += _in_motion(Passage(positions, motion_of(motion), medium or Medium()), sources, count, rate, random)
    return replace(open_recording(samples, mics=positions, sample_rate=rate), medium=medium)


def tacho(
    rotation: Rotation,
    *,
    duration: float = 1.0,
    sample_rate: float = 51200.0,
    pulses_per_turn: int = 1,
    noise: float = 0.0,
    seed: Seed = 0,
) -> np.ndarray:
    """Simulate a tacho's signal, which rises from 0 to 1 within four samples as the shaft passes each mark.

    Parameters
    ----------
    rotation : Rotation
        `Rotation.from_pulses` makes one whose speed wanders. The first mark is at its angle 0.
    duration : float
        In seconds.
    sample_rate : float
        In Hz.
    pulses_per_turn : int
        The marks, which each last a tenth of the way to the next.
    noise : float
        Its standard deviation.
    seed : int
        Of the random numbers.

    Returns
    -------
    ndarray (samples,)

    Examples
    --------
    >>> from gpubf import Rotation, simulate
    >>> signal = simulate.tacho(Rotation(1500), pulses_per_turn=4, noise=0.02)
    >>> round(Rotation.from_tacho(signal, sample_rate=51200, pulses_per_turn=4).rpm)
    1500
    """
    if not isinstance(rotation, Rotation) or rotation.rpm == 0:
        raise InputError(f"A tacho needs a Rotation that turns, such as Rotation(1500), but got {rotation!r:.80}.")
    rate = number(sample_rate, "sample_rate", above=0)
    marks = whole(pulses_per_turn, "pulses_per_turn")
    count = _sample_count(duration, rate, channels=1)
    # The next three count in marks: those passed, the way from the nearest one, and the length of an edge.
    passed = rotation._angle(np.arange(count) / rate) * math.copysign(marks / (2 * np.pi), rotation.rpm)
    since = (passed + 0.5) % 1 - 0.5
    edge = _EDGE_SAMPLES * marks * abs(rotation.rpm) / (60 * rate)
    pulses = np.clip(np.minimum(since, _MARK - since) / edge + 0.5, 0, 1)
    return pulses + number(noise, "noise", least=0) * np.random.default_rng(seed).standard_normal(count)
