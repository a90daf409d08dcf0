"""Microphones' responses, for a recording's lines, or as filters where the channels are mixed before any FFT."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from gpubf._api.channels import entries_in_use
from gpubf._api.recording import Recording
from gpubf._checks import finite_array, with_gaps
from gpubf._errors import InputError, held_warnings
from gpubf._io.destinations import inputs_among
from gpubf._io.files import as_path, is_path
from gpubf._io.response_files import read_response
from gpubf._spectra.framing import Framing
from gpubf._types import ArrayLike, FilePath

Response = ArrayLike | FilePath | Callable[[np.ndarray], ArrayLike]
_LARGEST_STEP = np.pi / 4  # radians from line to line, which is a delay of an eighth of a block
_LARGEST_BEND = 0.05  # radians from step to step


def response_at(value: Response, recording: Recording, framing: Framing, lines: slice) -> np.ndarray:
    """Return (F, M) for the lines and the channels in use."""
    frequencies = np.arange(lines.start, lines.stop) * framing.line_width
    matched = False
    if is_path(value):
        stored = read_response(as_path(value)).for_microphones(recording.channels, recording.mics)
        value = stored.at(frequencies)
        matched = stored.channels is not None
    table = np.atleast_2d(with_gaps(value(frequencies) if callable(value) else value, "response"))
    signals = recording._signals
    every = len(framing.window) // 2 + 1
    widths = sorted({len(signals.channels), len(signals.listed), signals.samples.channels})
    if table.ndim != 2 or len(table) not in (1, len(frequencies), every) or table.shape[1] not in widths:
        raise InputError(
            f"response has shape {table.shape}, but needs {' or '.join(map(str, widths))} columns, one for each "
            f"channel, and one row, or one for each of the {len(frequencies)} lines asked for, or for all {every} from "
            "0 Hz to Nyquist."
        )
    if len(table) == every:
        table = table[lines]
    if not matched and (table.shape[1] == len(signals.listed) or table.shape[1] != len(signals.channels)):
        table = entries_in_use(table, "the response", signals.listed, signals.channels, signals.samples.channels)
    table = finite_array(table, "response", complex)
    if not table.all():
        raise InputError(
            f"response is zero for channel {recording.channels[np.argwhere(table == 0)[0, 1]]}. Exclude it."
        )
    return table


def _widest(value: Response, recording: Recording, framing: Framing, lines: slice | None) -> tuple[slice, np.ndarray]:
    """Return as many lines as the response is known for, any `lines` among them, and the response there."""
    wide = slice(1, len(framing.window) // 2)
    if is_path(value):
        known = read_response(as_path(value)).frequencies / framing.line_width
        wide = slice(max(wide.start, math.ceil(known[0])), min(wide.stop, math.floor(known[-1]) + 1))
    if lines is None:
        return wide, response_at(value, recording, framing, wide)
    own = response_at(value, recording, framing, lines)
    wide = slice(min(wide.start, lines.start), max(wide.stop, lines.stop))
    with suppress(InputError), held_warnings():  # an array may have rows for just the lines that were asked for
        return wide, response_at(value, recording, framing, wide)
    return lines, own


def _without_jumps(response: np.ndarray) -> np.ndarray:
    """Return a response (F, M) without the phase that all channels share, unless that is smooth enough for a filter.

    Cross spectra cancel that phase, so a calibration may leave it arbitrary from line to line.
    """
    steps = np.angle(np.vecdot(response[:-1], response[1:]))
    if (np.abs(steps) <= _LARGEST_STEP).all() and (np.abs(np.diff(steps)) <= _LARGEST_BEND).all():
        return response
    return response * np.exp(-1j * np.cumsum([np.angle(response[0].sum()), *steps]))[:, None]


def equalised(recording: Recording, value: Response | None, framing: Framing, lines: slice | None) -> Recording:
    """Return a recording that is read through the inverse of each response. It must be known for any `lines`.

    A motion moves sound from line to line, so all lines are corrected: beyond the known ones, as the nearest is.
    """
    if value is None:
        return recording
    size = len(framing.window)
    known, response = _widest(value, recording, framing, lines)
    inverse = np.broadcast_to(1 / _without_jumps(response), (known.stop - known.start, len(recording.channels)))
    inverse = np.pad(inverse, ((known.start, size // 2 + 1 - known.stop), (0, 0)), mode="edge")
    taps = np.roll(np.fft.irfft(inverse, size, axis=0), size // 2, axis=0)
    taps *= np.minimum(1, 4 * np.sin(np.pi * np.arange(size) / size) ** 2)[:, None]  # flat, but for its ends
    signals = replace(recording._signals, taps=taps)
    return replace(recording, _signals=signals, _inputs=recording._inputs + inputs_among(value))
