"""Time signals, read lazily."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpubf._errors import InputError

Read = Callable[[int, int], np.ndarray]


@dataclass(frozen=True, eq=False)
class Samples:
    """A store of (count, channels) samples, and what it says of itself.

    Inside `with open() as read`, `read(start, stop)` gives those rows as real numbers.
    """

    name: str
    count: int
    channels: int
    open: Callable[[], AbstractContextManager[Read]]
    sample_rate: float | None = None
    mics: np.ndarray | None = None
    medium: dict[str, Any] | None = None
    unit: str = "Pa"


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
    return shape[1] == channels if channels in shape else shape[0] >= shape[1] or shape[0] == 0


def reader(data: Any, rows_are_time: bool) -> Read:
    """Return a `Read` for anything that is sliced like a 2-D array."""
    return lambda start, stop: np.asarray(data[start:stop] if rows_are_time else data[:, start:stop].T)


def array_samples(data: np.ndarray, channels: int | None, name: str = "The recording") -> Samples:
    """Wrap an array in either orientation."""
    if data.dtype.kind not in "iuf":
        raise InputError(f"{name} holds {data.dtype} values, but samples are real numbers.")
    down = time_runs_down(data.shape, channels, name)
    count, width = data.shape if down else data.shape[::-1]
    return Samples(name, count, width, lambda: nullcontext(reader(data, down)))


@dataclass(frozen=True, eq=False)
class Signals:
    """The part of a store that is used: rows `start` to `stop` of `channels`, times `gains` in Pa per unit."""

    samples: Samples
    sample_rate: float
    channels: np.ndarray
    gains: np.ndarray
    start: int
    stop: int

    def __len__(self) -> int:
        return self.stop - self.start

    def chunks(self, length: int, advance: int, end: int | None = None) -> Iterator[np.ndarray]:
        """Yield runs of up to `length` uncalibrated rows, `advance` apart, until row `end` has been given."""
        last = self.start + (len(self) if end is None else end)
        with self.samples.open() as read:
            for first in range(self.start, last, advance):
                rows = read(first, stop := min(first + length, last))
                if len(rows) != stop - first:
                    raise InputError(f"{self.samples.name} ends before sample {stop}: it is truncated. Copy it again.")
                if not np.array_equal(self.channels, np.arange(self.samples.channels)):
                    rows = rows[:, self.channels]
                yield self._finite(rows, first)
                if stop == last:
                    return

    def _finite(self, rows: np.ndarray, first: int) -> np.ndarray:
        if rows.dtype.kind == "f" and not np.isfinite(rows).all():
            row, column = np.argwhere(~np.isfinite(rows))[0]
            raise InputError(
                f"{self.samples.name}: channel {self.channels[column]} is {rows[row, column]} at "
                f"{(first + row) / self.sample_rate:.6g} s (sample {first + row}). Exclude the channel, or choose "
                "start and stop to leave that time out."
            )
        return rows
