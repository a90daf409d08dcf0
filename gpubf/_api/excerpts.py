"""Checks on the start of a recording that is never averaged as it stands, since it is turned or followed."""

from dataclasses import replace

import numpy as np

from gpubf._api.averaging import cross_spectra
from gpubf._api.doubts import warn_of_odd_channels
from gpubf._api.recording import Recording
from gpubf._engine.problem import Problem
from gpubf._errors import InputError, held_warnings, warn
from gpubf._propagation.steering import GivenField
from gpubf._spectra.cross import Spectra
from gpubf.weights._shading import Conventional

_BLOCK, _LEAST_BLOCKS, _MOST_BLOCKS = 256, 8, 32
_CLEARLY_MORE = 2  # coherence beyond chance, as a ratio
_LEAST_COHERENCE = 0.005  # beyond chance, as a mean over pairs and lines: with less there is nothing to judge by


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


def _first_spectra(recording: Recording) -> Spectra | None:
    signals = recording._signals
    if len(signals) < _LEAST_BLOCKS * _BLOCK:
        return None
    start = replace(recording, _signals=replace(signals, stop=min(signals.stop, signals.start + _MOST_BLOCKS * _BLOCK)))
    with held_warnings():
        return cross_spectra(
            start, block_size=_BLOCK, overlap=0, variance=False, backend="numpy", progress=False
        )._spectra


def warn_of_bad_channels(recording: Recording) -> None:
    """Warn of silent and far too loud channels."""
    if (spectra := _first_spectra(recording)) is not None and spectra.channels > 1:
        any_point = GivenField(np.ones((1, 1, spectra.channels), complex), 1.0)
        pairs = ~np.eye(spectra.channels, dtype=bool)
        warn_of_odd_channels(Problem(spectra, any_point, Conventional(), pairs), estimated=False)


def _coherence(spectra: Spectra) -> float:
    """Return the mean squared coherence of the pairs, less that of chance."""
    products = spectra.autospectra[:, :, None] * spectra.autospectra[:, None]
    squares = np.divide(np.abs(spectra.matrix) ** 2, products, out=np.zeros(products.shape), where=products > 0)
    return float(squares[:, ~np.eye(spectra.channels, dtype=bool)].mean()) - 1 / (spectra.n_blocks or 1)


def warn_of_the_other_sense(turned: Recording, reversed_: Recording, rpm: float) -> None:
    """Warn if a ring hears a far steadier field when it turns the other way."""
    if (own := _first_spectra(turned)) is None or (other := _first_spectra(reversed_)) is None:
        return
    if _coherence(other) > max(_CLEARLY_MORE * _coherence(own), _LEAST_COHERENCE):
        warn(
            f"The sound stands far stiller if the ring turns at {-rpm:.0f} rpm than at {rpm:.0f}, so the rotor seems "
            "to turn the other way, and levels would read far too low. A positive speed is anticlockwise as seen from "
            "where the axis points to: change the sign of rpm, or clockwise."
        )
