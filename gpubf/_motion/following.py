"""The microphones' signals as a moving point sent them: y_m(t) = u_m(t) p_m(t + T_m(t)), whose sum estimates q(t)."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from gpubf._backend import Array, Backend, over_tiles
from gpubf._motion.passage import Passage
from gpubf._spectra.recording import Read, Signals

_UPSAMPLING = 4  # with cubic interpolation after it, a waveform is right to −80 dB at a sixth of the sample rate
_MARGIN = 256  # samples to each side of a stretch, over which it fades out for its FFT
GUARD = 8  # samples at the recording's end that are not used, since they cannot be interpolated
_KNOT_SAMPLES = 16  # the most from one traced ray to the next
_KNOT_ANGLE = 0.1  # radians, likewise. Cubic interpolation then keeps a delay to 2e-6 of its swing
_SAMPLE_BYTES = 80  # for each sample that is read: its place, four neighbours and their shares
_STRETCH_BYTES = 16  # for each upsampled sample of a stretch: itself and its spectrum
_FFT_BYTES = 32  # likewise, while its channel is upsampled
_GPU_STRETCH, _CPU_STRETCH = 2**17, 2**13  # the most samples
_CACHE_BYTES = 2**21  # of the rows that a CPU's thread works on


def _cubic_shares(x: Array) -> tuple[Array, Array, Array, Array]:
    """Return Lagrange's weights of the values at −1, 0, 1 and 2, for 0 ≤ x < 1."""
    inner, outer = x * (x - 1) * (1 / 6), (x + 1) * (x - 2) * 0.5
    return inner * (2 - x), outer * (x - 1), outer * -x, inner * (x + 1)


@dataclass(frozen=True, eq=False)
class Stretch:
    """Upsampled pressures (M, S) on the device. Each channel's first lies at its entry in `starts` (M,), in seconds."""

    samples: Array
    starts: np.ndarray


@dataclass(frozen=True, eq=False)
class Follower:
    """Reads a recording along the rays of a passage. Make one with `following`."""

    backend: Backend
    dtype: np.dtype
    passage: Passage
    signals: Signals
    read: Read

    @property
    def stretch_length(self) -> int:
        """The samples to work on at once."""
        affordable = self.backend.budget.aside // (_UPSAMPLING * _STRETCH_BYTES * len(self.passage.mics))
        return min(_GPU_STRETCH if self.backend.queued else _CPU_STRETCH, max(_MARGIN, affordable))

    def stretch(self, points: np.ndarray, start: float, count: int) -> Stretch:
        """Return all that the array hears of the points (N, 3) during `count` samples from the time `start`."""
        from scipy.fft import next_fast_len

        backend, signals = self.backend, self.signals
        earliest, _ = self.passage.arrivals(backend, points, start)
        _, latest = self.passage.arrivals(backend, points, start + count / signals.sample_rate)
        first = math.floor(signals.row_at(earliest)) - _MARGIN
        size = next_fast_len(math.ceil(signals.row_at(latest)) + _MARGIN - first, real=True)
        low, high = max(first, signals.start), min(first + size, signals.stop)
        rows = self.read(low, high) * signals.gains
        # Beyond the recording it rests at its mean, so that an offset makes no step.
        padded = np.pad(rows, ((low - first, first + size - high), (0, 0)), mode="mean").T
        from_an_end = np.minimum(np.arange(size), np.arange(size)[::-1])
        fade = np.sin(np.pi / 2 * np.minimum(from_an_end / (_MARGIN / 2), 1))
        samples = backend.upload(padded * (_UPSAMPLING * fade**2), self.dtype)
        result = backend.xp.empty((len(padded), _UPSAMPLING * size), self.dtype)

        def upsample(channels: slice) -> None:
            lines = backend.fft(samples[channels], size)[:, : (size + 1) // 2]  # Nyquist's line has no phase to keep
            result[channels] = backend.irfft(lines, _UPSAMPLING * size)

        over_tiles(backend, len(padded), _rows_at_once(backend, _FFT_BYTES * _UPSAMPLING * size), upsample)
        return Stretch(result, signals.time_of(first) + signals.lags)

    def _knot_samples(self) -> int:
        angle = self.passage.motion._turn_rate() / self.signals.sample_rate
        return _KNOT_SAMPLES if angle * _KNOT_SAMPLES <= _KNOT_ANGLE else max(1, int(_KNOT_ANGLE / angle))

    def point_bytes(self, count: int) -> float:
        """Return the memory that `follow` takes for one point."""
        return count * (len(self.passage.mics) * self.dtype.itemsize + self.passage.ray_bytes / self._knot_samples())

    def follow(self, stretch: Stretch, points: np.ndarray, start: float, count: int) -> Array:
        """Return y, (n, M, count) in Pa·m, for some of the stretch's points (n, 3)."""
        backend, xp, rate = self.backend, self.backend.xp, self.signals.sample_rate
        step = self._knot_samples()
        times = start + np.arange(-1, math.ceil(count / step) + 2) * step / rate
        heard = self.passage.heard(backend, points, times)
        mics, size = stretch.samples.shape
        offsets = backend.upload((times[:, None] - stretch.starts)[:, None])
        # A row for each point and microphone, and a column for each knot.
        places = ((heard.delay + offsets) * (rate * _UPSAMPLING)).reshape(len(times), -1).T
        weights = heard.weights().reshape(len(times), -1).T
        shares = backend.upload(np.array(_cubic_shares(np.arange(step) / step))[None])
        channel_starts = backend.upload(np.tile(np.arange(mics) * size - 1, len(points))[:, None])
        flat = stretch.samples.reshape(-1)
        result = xp.empty((len(points) * mics, count), self.dtype)

        def between(knots: Array) -> Array:
            around = xp.stack([knots[:, first : len(times) - 3 + first] for first in range(4)], axis=2)
            return (around.reshape(1, -1, 4) @ shares).reshape(len(knots), -1)[:, :count]

        def work(rows: slice) -> None:
            # Only a ray that does not exist, and so has no weight, can lead beyond the stretch.
            place = xp.minimum(xp.maximum(between(places[rows]), 1.0), size - 3.0)
            whole = place.astype(np.int64)
            neighbours = enumerate(_cubic_shares((place - whole).astype(self.dtype, copy=False)))
            whole += channel_starts[rows]
            pressure = sum(flat[shift:][whole] * share for shift, share in neighbours)
            result[rows] = pressure * between(weights[rows]).astype(self.dtype, copy=False)

        over_tiles(backend, len(result), _rows_at_once(backend, _SAMPLE_BYTES * count), work)
        return result.reshape(len(points), mics, count)


def _rows_at_once(backend: Backend, row_bytes: float) -> int:
    """Return how many long rows to work on. On the CPU they should stay in the cache."""
    room = backend.budget.tiles if backend.queued else min(_CACHE_BYTES, backend.budget.tiles)
    return max(1, int(room // row_bytes))


@contextmanager
def following(backend: Backend, dtype: np.dtype, passage: Passage, signals: Signals) -> Iterator[Follower]:
    """Open a recording to follow."""
    with signals.reader() as read:
        yield Follower(backend, dtype, passage, signals, read)
