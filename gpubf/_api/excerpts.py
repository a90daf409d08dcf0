"""Checks on the start of a recording that is never averaged as it stands, since it is turned or followed."""

from dataclasses import replace

import numpy as np

from gpubf._api.averaging import cross_spectra
from gpubf._api.doubts import SILENT, against_the_median, name_channels, warn_of_silent_channels
from gpubf._api.recording import Recording
from gpubf._backend.cpu import NumpyBackend
from gpubf._errors import InputError, held_warnings, warn
from gpubf._spectra.cross import Spectra
from gpubf._spectra.framing import Framing
from gpubf._spectra.recording import Signals
from gpubf._spectra.welch import welch

_BLOCK = 256  # samples
_LEAST_BLOCKS, _MOST_BLOCKS = 4, 32  # that are judged
_LEAKING_LINES = 8  # the lowest of those that are asked for
_LOUD = 16  # times the median channel's power, which is 12 dB
LEAST_COHERENCE = 0.005  # of `coherence_of`: with less there is nothing to judge by


def unturned(recording: Recording, function: str) -> np.ndarray:
    """Return the microphones (M, 3) of a recording as it was made, or refuse it."""
    if not isinstance(recording, Recording):
        raise InputError(
            f"{function} needs time signals, but got {type(recording).__name__}. Pass what open_recording returns."
        )
    if recording.mics is None:
        raise InputError(f"{function} needs the geometry. Pass mics= (--mics) when the recording is opened.")
    if recording._signals.turning is not None:
        raise InputError(f"This recording is turned already. Give {function} the one that it came from.")
    return recording.mics


def _first_blocks(signals: Signals, block_size: int) -> Signals:
    return replace(signals, stop=min(signals.stop, signals.start + _MOST_BLOCKS * block_size))


def _first_spectra(recording: Recording) -> Spectra | None:
    signals = recording._signals
    if len(signals) < _LEAST_BLOCKS * _BLOCK or len(signals.channels) < 2:
        return None
    start = replace(recording, _signals=_first_blocks(signals, _BLOCK))
    with held_warnings():
        csm = cross_spectra(start, block_size=_BLOCK, overlap=0, variance=False, backend="numpy", progress=False)
    return csm._spectra


def warn_of_bad_channels(recording: Recording) -> None:
    """Warn of channels that are silent, or far louder than the others. Motion leaves no coherence to judge by."""
    if (spectra := _first_spectra(recording)) is None:
        return
    powers = against_the_median(spectra, np.ones(spectra.channels, bool))
    if (silent := powers < SILENT).any():
        warn_of_silent_channels(spectra, silent, -20 * np.log10(1 - silent.mean()))
    if (loud := powers > _LOUD).any():
        names, remedy = name_channels(spectra, loud)
        gain = 10 * np.log10(powers.max())
        warn(f"{names}: up to {gain:.0f} dB louder than the others, so levels read high or scatter. {remedy}")


def warn_of_an_offset(signals: Signals, framing: Framing, lines: np.ndarray) -> None:
    """Warn, as the spectra do, if the samples' mean leaks into some of the FFT's `lines`."""
    size = len(framing.window)
    if len(signals) < size:
        return
    start = _first_blocks(signals, size)
    lowest = slice(lines[0], lines[:_LEAKING_LINES][-1] + 1)
    backend = NumpyBackend(threads=1)
    with backend.session():
        welch(
            backend,
            start,
            framing,
            lowest,
            dtype=np.dtype(float),
            response=None,
            variance=False,
            keep_blocks=False,
            advance=lambda _: None,
        )


def coherence_of(recording: Recording) -> float:
    """Return the mean squared coherence over pairs and lines, less that of chance. It is 0 if that cannot be told."""
    if (spectra := _first_spectra(recording)) is None:
        return 0.0
    products = spectra.autospectra[:, :, None] * spectra.autospectra[:, None]
    squares = np.divide(np.abs(spectra.matrix) ** 2, products, out=np.zeros(products.shape), where=products > 0)
    return float(squares[:, ~np.eye(spectra.channels, dtype=bool)].mean()) - 1 / (spectra.n_blocks or 1)
