"""Recordings and microphone positions."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpubf._api.channels import Channels, channel_list, entries_in_use, numbers_in, remaining
from gpubf._api.settings import without_none
from gpubf._checks import choice, finite_array, number, numeric_and_mask, with_gaps, within_limit
from gpubf._errors import InputError, warn
from gpubf._geometry.mics import METRES, microphones, positions
from gpubf._io import statements
from gpubf._io.destinations import Input, destination, inputs_among
from gpubf._io.files import as_path, is_path
from gpubf._io.numbering import Request
from gpubf._io.recordings import file_samples
from gpubf._io.tables.calibration import Calibration, read_calibration
from gpubf._io.tables.geometry import read_positions
from gpubf._io.wav import write_wav
from gpubf._propagation.medium import Medium, medium_from
from gpubf._spectra.recording import Samples, Signals, array_samples
from gpubf._types import ArrayLike, FilePath, Numbers

_CHUNK = 2**16  # samples that are read at once
# A plain array cannot say which file it came from, and no result may replace that.
_GEOMETRY_FILES: dict[bytes, set[Input]] = {}


def read_mics(path: FilePath, *, units: str | None = None, variable: str | None = None) -> np.ndarray:
    """Read an array's geometry.

    Parameters
    ----------
    path : path
        An XML, CSV, text, MAT, NumPy or HDF5 file.
    units : {"m", "cm", "mm", "in", "ft"}, optional
        By default those that the file states, or else metres.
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
    if units is not None:
        choice(units, "units", METRES)
    mics = microphones(read_positions(as_path(path), units, variable), str(path))
    _GEOMETRY_FILES.setdefault(mics.tobytes(), set()).update(inputs_among(path))
    return mics


def geometry_inputs(value: ArrayLike | FilePath | None) -> tuple[Input, ...]:
    """Return the file that a `mics` argument names, or that `read_mics` read these very positions from."""
    return tuple(_GEOMETRY_FILES.get(value.tobytes(), ())) if isinstance(value, np.ndarray) else inputs_among(value)


def mics_of(value: ArrayLike | FilePath | None) -> np.ndarray | None:
    """Return the positions that an argument gives as a path or an array."""
    if value is None:
        return None
    return read_mics(value) if is_path(value) else microphones(value)


def listed_mics(value: ArrayLike | FilePath | None, name: str = "mics") -> np.ndarray | None:
    """Return positions (M, 3) before any channel is excluded, with NaN in the rows that have no values."""
    if value is None or is_path(value):
        return mics_of(value)
    values = with_gaps(value, name)
    known = np.isfinite(values)
    return np.where(positions(known, name), microphones(np.where(known, values, 0), name), np.nan)


def medium_of(value: Medium | None) -> Medium | None:
    """Check a `medium` argument."""
    if value is not None and not isinstance(value, Medium):
        raise InputError(f"medium must be a gpubf.Medium, such as Medium(c=343), but is {value!r}.")
    return value


@dataclass(frozen=True, eq=False, repr=False)
class Recording:
    """Time signals that are read when needed. Make one with `open_recording`. `len()` is the number of samples.

    Parameters
    ----------
    mics : ndarray (M, 3) or None
        The microphones in use, in metres.
    medium : Medium or None
        The air, as the file states it or as it was given.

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
    _inputs: tuple[Input, ...] = ()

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

    @property
    def start(self) -> float:
        """The time of the first sample, in seconds from that of the file that the signals go back to."""
        return float(self._signals.time_of(self._signals.start))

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
        if self._signals.lags.any():
            warn(
                f"The channels of {self._signals.samples.name} are aligned to whole samples, and are still up to "
                f"{np.ptp(self._signals.lags) * 1e6:.3g} µs apart. Use cross_spectra, which corrects that too."
            )
        empty = np.empty((0, len(self.channels)))
        return np.concatenate([empty, *self._signals.chunks(_CHUNK, _CHUNK)]) * self._signals.gains

    def save(self, path: FilePath, *, full_scale: float = 1.0) -> None:
        """Write the samples as a WAV file of 32-bit floats, which `open_recording` reads in Pa again.

        Parameters
        ----------
        path : path
            Ending in .wav. A recording that gpubf did not write is never replaced.
        full_scale : float
            The pressure in Pa that is stored as 1. The file holds more than that too, but players clip it.

        Examples
        --------
        >>> import gpubf, numpy as np
        >>> gpubf.open_recording(np.full((1000, 2), 4.0), sample_rate=8000).save("loud.wav", full_scale=8)
        >>> gpubf.open_recording("loud.wav").read()[0].tolist()
        [4.0, 4.0]
        """
        scale = number(full_scale, "full_scale", above=0)
        write_wav(destination(path, self._inputs), self.read(), self.sample_rate, scale)
        if self._signals.turning is not None:
            warn(
                f"{path} cannot say that this ring turns with a rotor, so its maps would show each source at a wrong "
                "angle. To map it later, save its cross spectra, which keep the rotation."
            )

    def __repr__(self) -> str:
        return f"Recording({len(self.channels)} channels, {self.duration:g} s at {self.sample_rate:g} Hz)"


def _calibration(value: Numbers | FilePath | None) -> Calibration | None:
    if value is None:
        return None
    return read_calibration(as_path(value)) if is_path(value) else Calibration(with_gaps(value, "calibration"))


def _gains(calibration: Calibration | None, samples: Samples, listed: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Return (M,) Pa per stored unit for the `used` channels."""
    if calibration is None:
        return statements.stated_gains(samples, used)
    factors = calibration.factors
    if factors.ndim == 0:
        factors = np.full(len(used), factors)
    elif factors.size == max(factors.shape) and factors.size in (len(listed), samples.channels):
        factors = entries_in_use(factors.ravel(), "the calibration", listed, used, samples.channels)
    else:
        raise InputError(
            f"The calibration has {factors.size} factors, but there are {len(listed)} channels. Give one for "
            "each, the excluded ones too."
        )
    gains = finite_array(factors, "calibration") * statements.per_stored_unit(samples, used, calibration)
    statements.check_calibration(samples, used, gains)
    return gains


def _rows(name: str, length: int, rate: float, start: float | None, stop: float | None) -> tuple[int, int]:
    duration = length / rate

    def row_at(time: float, argument: str) -> int:
        seconds = min(number(time, argument, least=0), 2 * duration)  # a huge one would overflow before it is refused
        return round(seconds * rate)

    first = 0 if start is None else row_at(start, "start")
    last = length if stop is None else row_at(stop, "stop")
    if (start is not None or stop is not None) and not first < last <= length:
        raise InputError(f"start={start} and stop={stop} must lie in order within the {duration:g} s of {name}.")
    return first, last


def samples_of(source: Any, mics: np.ndarray | None, factors: np.ndarray | None, given: Mapping[str, Any]) -> Samples:
    """Open a file or an array. The geometry, the calibration's factors and the settings tell its axes apart."""
    request = Request(
        microphones=None if mics is None else len(mics),
        factors=None if factors is None or factors.ndim == 0 else factors.size,
        channels=numbers_in(given["channels"], "channels") if "channels" in given else None,
        exclude=numbers_in(given.get("exclude"), "exclude"),
        variable=given.get("variable"),
        given=given,
    )
    if is_path(source):
        samples = file_samples(as_path(source), request)
    else:
        samples = array_samples(*numeric_and_mask(source, "The recording"), request.count)
    within_limit(samples.channels, "channels", samples.name, "Check that its axes are (samples, channels).")
    if samples.channels == 0:
        raise InputError(f"{samples.name} is empty: it has no channels. Check the source.")
    return samples


def _geometry(mics: np.ndarray | None, samples: Samples, listed: np.ndarray) -> np.ndarray | None:
    """Return the positions of the `listed` channels: those given, or else the file's."""
    if mics is None:
        mics = listed_mics(samples.mics, samples.name)
        if mics is not None and len(mics) == samples.channels:
            return mics[listed]
    if mics is not None and len(mics) != len(listed):
        example = f" (--channels 0-{len(mics) - 1})" if len(mics) < len(listed) else ""
        raise InputError(
            f"The geometry has {len(mics)} microphones, but {samples.name} has {len(listed)} channels. List every "
            f"channel, the excluded ones too, or pick the microphones' with channels={example}."
        )
    return mics


def recording_from(source: FilePath | ArrayLike, settings: Mapping[str, Any]) -> Recording:
    """Do the work of `open_recording`. Beside its arguments, `settings` may hold later steps', which settle doubts."""
    given = without_none(settings)
    mics = listed_mics(given.get("mics"))
    medium = medium_of(given.get("medium"))
    calibration = _calibration(given.get("calibration"))
    samples = samples_of(source, mics, None if calibration is None else calibration.factors, given)
    by_default = samples.microphones or range(samples.channels)
    listed = channel_list(given.get("channels", by_default), "channels", samples.channels)
    mics = _geometry(mics, samples, listed)
    kept = remaining(listed, given.get("exclude"), samples.channels)
    used = listed[kept]

    stated_rate = statements.common_rate(samples, used)
    statements.tell_doubts(samples, used, given)
    if "channels" not in given:
        statements.check_order(samples, listed)
    if stated_rate is None and "sample_rate" not in given:
        raise InputError(f"{samples.name} does not state its sample rate. Pass sample_rate= (--sample-rate) in Hz.")
    rate = number(given.get("sample_rate", stated_rate), "sample_rate", above=0)
    alignment = statements.aligned(samples, used, stated_rate or rate)
    first, last = _rows(samples.name, alignment.length, rate, given.get("start"), given.get("stop"))
    signals = Signals(
        samples=samples,
        sample_rate=rate,
        listed=listed,
        channels=used,
        gains=_gains(calibration, samples, listed, used),
        shifts=alignment.shifts,
        lags=alignment.lags / rate,
        start=first,
        stop=last,
        lacks_calibration=calibration is None and not statements.are_pressures(samples, used),
    )
    signals.refuse_masked()
    if medium is None and samples.medium is not None:
        medium = medium_from(samples.medium)
    inputs = inputs_among(source, given.get("calibration")) + geometry_inputs(given.get("mics"))
    return Recording(signals, None if mics is None else finite_array(mics[kept], "mics"), medium, inputs)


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
    medium: Medium | None = None,
) -> Recording:
    """Open time signals. Arguments override what a file states.

    Parameters
    ----------
    source : path or array (samples, M)
        An HDF5, WAV, FLAC, TDMS, UFF, MAT or NumPy file, or the samples.
    mics : array (M, 3) or path, optional
        The microphones in metres.
    sample_rate : float, optional
        In Hz.
    calibration : float, array (M,) or path, optional
        What multiplies the stored samples to give Pa, in place of the units that the file states.
    exclude : list of int, optional
        Channels to drop, counted from 0. The geometry and the calibration still list them.
    start, stop : float, optional
        The part to use, in seconds.
    channels : list of int, optional
        The source's channels that are microphones, in the geometry's order; by default all.
    variable : str, optional
        The array or TDMS group to read, where a file holds several.
    medium : Medium, optional
        The air and its flow.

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
    arguments = {
        "mics": mics,
        "sample_rate": sample_rate,
        "calibration": calibration,
        "exclude": exclude,
        "start": start,
        "stop": stop,
        "channels": channels,
        "variable": variable,
        "medium": medium,
    }
    return recording_from(source, arguments)
