"""Recordings and microphone positions."""

from dataclasses import dataclass

import numpy as np

from gpubf._checks import finite_array, number, numeric, within_limit
from gpubf._errors import InputError, warn
from gpubf._geometry.mics import microphones
from gpubf._io.channel_files import read_factors, read_positions
from gpubf._io.files import as_path, is_path
from gpubf._io.recordings import file_samples
from gpubf._propagation.medium import Medium, medium_from
from gpubf._spectra.recording import Samples, Signals, array_samples
from gpubf._types import ArrayLike, FilePath, Numbers

Channels = Numbers | set[int]
_CHUNK = 2**16  # samples that are read at once


def read_mics(path: FilePath, *, units: str | None = None, variable: str | None = None) -> np.ndarray:
    """Read an array's geometry.

    Parameters
    ----------
    path : path
        An XML, CSV, text, MAT, NumPy or HDF5 file.
    units : {"m", "cm", "mm", "in"}, optional
        By default those in a table's header, or else metres.
    variable : str, optional
        The array's name, where a file holds several.

    Returns
    -------
    ndarray (M, 3)
        The microphones in metres.

    Examples
    --------
    >>> import gpubf, numpy as np
    >>> np.savetxt("array.txt", [(0, 0, 0), (250, 0, 0)])
    >>> gpubf.read_mics("array.txt", units="mm").tolist()
    [[0.0, 0.0, 0.0], [0.25, 0.0, 0.0]]
    """
    return microphones(read_positions(as_path(path), units, variable), str(path))


def mics_of(value: ArrayLike | FilePath | None) -> np.ndarray | None:
    """Return the positions that an argument gives as a path or an array."""
    if value is None:
        return None
    return read_mics(value) if is_path(value) else microphones(value)


def channel_list(value: Channels | None, name: str, count: int) -> np.ndarray:
    """Return channel numbers, checked against the `count` that there are."""
    if value is None or isinstance(value, set):
        value = sorted(value or ())
    numbers = finite_array(value, name).ravel()
    if np.asarray(value).dtype == bool:
        raise InputError(f"{name} takes channel numbers, not booleans. Use numpy.flatnonzero.")
    if len(wrong := numbers[(numbers < 0) | (numbers >= count) | (numbers % 1 != 0)]):
        raise InputError(
            f"{name} names channel {wrong[0]:g}, but there are {count} channels, numbered 0 to {count - 1}."
        )
    return numbers.astype(int)


def remaining(channels: np.ndarray, exclude: Channels | None, count: int) -> np.ndarray:
    """Return booleans: which of `channels` are not excluded."""
    kept = ~np.isin(channels, channel_list(exclude, "exclude", count))
    if not kept.any():
        raise InputError(f"exclude leaves none of the {len(channels)} channels. Keep at least two.")
    return kept


@dataclass(frozen=True, eq=False, repr=False)
class Recording:
    """Time signals that are read when needed. Make one with `open_recording`. `len()` is the number of samples.

    Parameters
    ----------
    mics : ndarray (M, 3) or None
        The microphones in use, in metres.
    medium : Medium or None
        What the file states of the air.

    Examples
    --------
    >>> import gpubf, numpy as np
    >>> recording = gpubf.open_recording(np.ones((1000, 4)), sample_rate=1000, calibration=0.5, exclude=[2])
    >>> len(recording), recording.channels.tolist()
    (1000, [0, 1, 3])
    """

    _signals: Signals
    mics: np.ndarray | None
    medium: Medium | None

    @property
    def sample_rate(self) -> float:
        """In Hz."""
        return self._signals.sample_rate

    @property
    def channels(self) -> np.ndarray:
        """The numbers (M,) that the channels in use have in the source."""
        return self._signals.channels

    @property
    def duration(self) -> float:
        """In seconds."""
        return len(self) / self.sample_rate

    def __len__(self) -> int:
        return len(self._signals)

    def read(self) -> np.ndarray:
        """Read all samples at once.

        Returns
        -------
        ndarray (samples, M)
            In Pa.

        Examples
        --------
        >>> import gpubf, numpy as np
        >>> recording = gpubf.open_recording(np.ones((1000, 4)), sample_rate=1000, calibration=0.5, exclude=[2])
        >>> recording.read()[0].tolist()
        [0.5, 0.5, 0.5]
        """
        within_limit(8 * len(self) * len(self.channels), "bytes of result", repr(self), "Choose start and stop.")
        empty = np.empty((0, len(self.channels)))
        return np.concatenate([empty, *self._signals.chunks(_CHUNK, _CHUNK)]) * self._signals.gains

    def __repr__(self) -> str:
        return f"Recording({len(self.channels)} channels, {self.duration:g} s at {self.sample_rate:g} Hz)"


def _gains(calibration: Numbers | FilePath | None, samples: Samples, channels: np.ndarray) -> np.ndarray:
    if calibration is None:
        if samples.unit.lower() not in ("pa", "pascal", "pascals"):
            warn(f"{samples.name} is in units of {samples.unit!r}, so levels are not in Pa. Pass calibration=.")
        return np.ones(len(channels))
    gains = finite_array(read_factors(as_path(calibration)) if is_path(calibration) else calibration, "calibration")
    if gains.ndim == 0:
        return np.full(len(channels), gains)
    if gains.size != max(gains.shape) or gains.size not in (len(channels), samples.channels):
        raise InputError(
            f"The calibration has {gains.size} factors, but there are {len(channels)} channels. Give one for "
            "each, the excluded ones too."
        )
    return gains.ravel() if gains.size == len(channels) else gains.ravel()[channels]


def _rows(samples: Samples, rate: float, start: float | None, stop: float | None) -> tuple[int, int]:
    duration = samples.count / rate
    first = 0 if start is None else round(min(number(start, "start", least=0), 2 * duration) * rate)
    last = samples.count if stop is None else round(min(number(stop, "stop", least=0), 2 * duration) * rate)
    if (start is not None or stop is not None) and not first < last <= samples.count:
        raise InputError(
            f"start={start} and stop={stop} must lie in order within the {duration:g} s of {samples.name}."
        )
    return first, last


def open_recording(
    source: FilePath | ArrayLike,
    *,
    mics: ArrayLike | FilePath | None = None,
    sample_rate: float | None = None,
    calibration: Numbers | FilePath | None = None,
    exclude: Channels | None = None,
    start: float | None = None,
    stop: float | None = None,
    channels: Channels | None = None,
    variable: str | None = None,
) -> Recording:
    """Open time signals. Arguments override what a file states.

    Parameters
    ----------
    source : path or array (samples, M)
        An HDF5, WAV, TDMS, UFF, MAT or NumPy file, or the samples.
    mics : array (M, 3) or path, optional
        The microphones in metres.
    sample_rate : float, optional
        In Hz.
    calibration : float, array (M,) or path, optional
        What multiplies the samples to give Pa.
    exclude : list of int, optional
        Channels to drop, counted from 0. The geometry and the calibration still list them.
    start, stop : float, optional
        The part to use, in seconds.
    channels : list of int, optional
        The source's channels that are microphones, in the geometry's order; by default all.
    variable : str, optional
        The array or TDMS group to read, where a file holds several.

    Returns
    -------
    Recording

    Examples
    --------
    >>> import gpubf, numpy as np
    >>> recording = gpubf.open_recording(np.ones((1000, 4)), sample_rate=1000, calibration=0.5, exclude=[2])
    >>> recording
    Recording(3 channels, 1 s at 1000 Hz)
    """
    positions = mics_of(mics)
    count = None if positions is None or channels is not None else len(positions)
    if is_path(source):
        samples = file_samples(as_path(source), count, variable)
    else:
        samples = array_samples(numeric(source, "The recording"), count)
    within_limit(samples.channels, "channels", samples.name, "Check that its axes are (samples, channels).")
    if samples.channels == 0:
        raise InputError(f"{samples.name} is empty: it has no channels. Check the source.")
    used = np.arange(samples.channels) if channels is None else channel_list(channels, "channels", samples.channels)
    if positions is None and samples.mics is not None:
        positions = microphones(samples.mics, samples.name)
        positions = positions[used] if len(positions) == samples.channels else positions
    if positions is not None and len(positions) != len(used):
        raise InputError(
            f"The geometry has {len(positions)} microphones, but {samples.name} has {len(used)} channels. List every "
            "channel, the excluded ones too, or pick the microphones' with channels=."
        )
    if sample_rate is None and samples.sample_rate is None:
        raise InputError(f"{samples.name} does not state its sample rate. Pass sample_rate= (--sample-rate) in Hz.")
    rate = number(samples.sample_rate if sample_rate is None else sample_rate, "sample_rate", above=0)
    kept = remaining(used, exclude, samples.channels)
    gains, (first, last) = _gains(calibration, samples, used), _rows(samples, rate, start, stop)
    signals = Signals(samples=samples, sample_rate=rate, channels=used[kept], gains=gains[kept], start=first, stop=last)
    medium = None if samples.medium is None else medium_from(samples.medium)
    return Recording(signals, None if positions is None else positions[kept], medium)
