"""Time signals, read lazily."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from gpubf._backend import Array, Backend
from gpubf._backend.cpu import NumpyBackend
from gpubf._checks import within_limit
from gpubf._errors import InputError

Read = Callable[[int, int], np.ndarray]
Opener = Callable[[np.ndarray, np.ndarray], AbstractContextManager[Read]]
Turning = Callable[[Backend, Array, np.ndarray], Array]  # of stored samples (T, M) on a device, and their times (T,)


@dataclass(frozen=True)
class Doubt:
    """Something that a file states and gpubf cannot apply. It is told unless an argument in `settled_by` is given."""

    text: str
    settled_by: tuple[str, ...] = ()


@dataclass(frozen=True)
class Channel:
    """What a file states of one channel. None stands for what it does not state."""

    length: int
    rate: float | None = None  # Hz
    unit: str | None = None  # as it is written
    scale: float = 1.0  # turns the stored numbers into `unit`
    start: float = 0.0  # the first sample's time in s, after `clock`
    start_rounding: float = 0.0  # s
    clock: float | None = None  # a time stamp, in s after any moment that the file's channels share
    name: str = ""
    group: str = ""
    doubts: tuple[Doubt, ...] = ()
    fault: str | None = None  # why it cannot be used


@dataclass(frozen=True, eq=False)
class Samples:
    """A store of samples, and what it says of itself. It can be pickled.

    Inside `with open(numbers, shifts) as read`, `read(start, stop)` gives those rows of the channels `numbers` (M,)
    as real numbers. Each channel's rows are counted from its entry in `shifts` (M,).
    """

    name: str
    stated: tuple[Channel, ...]
    open: Opener
    microphones: list[int] | None = None  # the channels to use by default, if not all
    mics: np.ndarray | None = None
    medium: dict[str, Any] | None = None
    mask: np.ndarray | None = None  # (samples, channels), true where a masked array has no value

    @property
    def channels(self) -> int:
        return len(self.stated)


def rate_from_step(step: float | None, rounding: float) -> float | None:
    """Return 1/step in Hz, as the roundest whole number that the step's relative `rounding` allows."""
    if step is None or not 0 < step < np.inf:
        return None
    rate = 1 / step
    candidates = (2.0 ** round(np.log2(rate)), round(rate, -2), round(rate))
    return float(next((near for near in candidates if abs(near - rate) <= rounding * rate), rate))


def time_runs_down(shape: tuple[int, ...], channels: int | None, name: str) -> bool:
    """Tell whether a 2-D store is (samples, channels), from the microphone count or else from the longer axis."""
    if len(shape) != 2:
        raise InputError(f"{name} has shape {shape}, but a recording is (samples, channels).")
    rows, columns = shape
    if channels in shape:
        return columns == channels
    return rows >= columns or rows == 0


def length_and_width(shape: tuple[int, ...], rows_are_time: bool, name: str) -> tuple[int, int]:
    """Return the numbers of samples and of channels in a 2-D store."""
    length, width = shape if rows_are_time else shape[::-1]
    within_limit(width, "channels", name, "Check that its axes are (samples, channels).")
    return length, width


def columns_of(rows: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """Return some columns, without a copy if they are all."""
    return rows if np.array_equal(numbers, np.arange(rows.shape[1])) else rows[:, numbers]


@contextmanager
def open_array(
    source: Callable[[], AbstractContextManager[Any]], rows_are_time: bool, numbers: np.ndarray, shifts: np.ndarray
) -> Iterator[Read]:
    """Read anything that is sliced like a 2-D array. Its channels start together, so `shifts` are zero."""
    with source() as data:

        def read(start: int, stop: int) -> np.ndarray:
            return columns_of(np.asarray(data[start:stop] if rows_are_time else data[:, start:stop].T), numbers)

        yield read


def array_samples(data: np.ndarray, mask: np.ndarray | None, channels: int | None) -> Samples:
    """Wrap an array in either orientation."""
    name = "The recording"
    if data.dtype.kind not in "iuf":
        raise InputError(f"{name} holds {data.dtype} values, but samples are real numbers.")
    down = time_runs_down(data.shape, channels, name)
    length, width = length_and_width(data.shape, down, name)
    opener = partial(open_array, partial(nullcontext, data), down)
    if mask is not None and not down:
        mask = mask.T
    return Samples(name, (Channel(length),) * width, opener, mask=mask)


@dataclass(frozen=True, eq=False)
class Signals:
    """The part of a store that is used: rows `start` to `stop` of `channels` (M,), times `gains` in Pa per unit.

    listed: the microphones' channels in the geometry's order, the excluded ones too.
    shifts: (M,) samples that each channel recorded before the last one started. Row 0 comes after them.
    lags: (M,) seconds, under half a sample, by which each channel is then still sampled late.
    origin: the time of row 0, in seconds from the first sample of the file that the signals go back to.
    taps: (L, M) filters that the rows are read through, with no delay at the tap L/2.
    turning: what turns a ring's rows with its shaft.
    lacks_calibration: whether the store's unit is no pressure, and the gains leave it so.
    """

    samples: Samples
    sample_rate: float
    listed: np.ndarray
    channels: np.ndarray
    gains: np.ndarray
    shifts: np.ndarray
    lags: np.ndarray
    start: int
    stop: int
    origin: float = 0.0
    taps: np.ndarray | None = None
    turning: Turning | None = None
    lacks_calibration: bool = False

    def __len__(self) -> int:
        return self.stop - self.start

    @property
    def span(self) -> tuple[float, float]:
        """From when to when the rows in use run, in seconds."""
        return self.time_of(self.start), self.time_of(self.stop)

    def time_of(self, rows: Any) -> Any:
        """Return the time of a row, or of each of some, in seconds."""
        return self.origin + rows / self.sample_rate

    def row_at(self, time: float) -> float:
        """Undo `time_of`."""
        return (time - self.origin) * self.sample_rate

    def turned(self, backend: Backend, rows: Array, first: int) -> Array:
        """Return stored rows on a device, from the row `first` on, as they are to be used."""
        if self.turning is None:
            return rows
        return self.turning(backend, rows, self.time_of(np.arange(first, first + len(rows))))

    def _stored_rows(self, stored: Read, first: int, stop: int, *, checked: bool) -> np.ndarray:
        rows = stored(first, stop)
        if len(rows) != stop - first:
            raise InputError(f"{self.samples.name} ends before sample {stop}: it is truncated. Copy it again.")
        if checked and rows.dtype.kind == "f" and not np.isfinite(rows).all():
            row, column = np.argwhere(~np.isfinite(rows))[0]
            raise self._gap(first + row, column, str(rows[row, column]))
        return rows

    def _filtered_rows(self, stored: Read, first: int, stop: int, taps: np.ndarray) -> np.ndarray:
        from scipy.signal import oaconvolve

        begin, end = first - (len(taps) - 1) // 2, stop + len(taps) // 2
        low, high = max(begin, self.start), min(end, self.stop)
        rows = self._stored_rows(stored, low, high, checked=True).astype(float)
        return oaconvolve(np.pad(rows, ((low - begin, end - high), (0, 0)), mode="mean"), taps, mode="valid", axes=0)

    @contextmanager
    def reader(self, *, unturned: bool = False, checked: bool = True) -> Iterator[Read]:
        """Yield a function that returns the uncalibrated rows from one to before another.

        `unturned` rows are yet to be `turned`. Unless they are `checked`, the caller must see that they are finite.
        """
        with self.samples.open(self.channels, self.shifts) as stored:

            def read(first: int, stop: int) -> np.ndarray:
                if self.taps is None:
                    rows = self._stored_rows(stored, first, stop, checked=checked)
                else:
                    rows = self._filtered_rows(stored, first, stop, self.taps)
                if unturned or self.turning is None:
                    return rows
                backend = NumpyBackend()
                with backend.session():
                    return self.turned(backend, backend.upload(rows, float), first)

            yield read

    def chunks(
        self, length: int, advance: int, end: int | None = None, *, unturned: bool = False, checked: bool = True
    ) -> Iterator[np.ndarray]:
        """Yield runs of up to `length` of a `reader`'s rows, `advance` apart, until row `end` has been given."""
        last = self.start + (len(self) if end is None else end)
        with self.reader(unturned=unturned, checked=checked) as read:
            for first in range(self.start, last, advance):
                stop = min(first + length, last)
                yield read(first, stop)
                if stop == last:
                    return

    def refuse_masked(self) -> None:
        """Raise if a sample in use is masked."""
        if self.samples.mask is None:
            return
        mask = self.samples.mask[self.start : self.stop, self.channels]
        if mask.any():
            row, column = np.unravel_index(mask.argmax(), mask.shape)
            raise self._gap(self.start + int(row), int(column), "masked")

    def _gap(self, row: int, column: int, value: str) -> InputError:
        return InputError(
            f"{self.samples.name}: channel {self.channels[column]} is {value} at {row / self.sample_rate:.6g} s "
            f"(sample {row}). Exclude the channel, or choose start and stop to leave that time out."
        )
