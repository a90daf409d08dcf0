"""The microphones' frequency responses, in a MAT, NumPy or HDF5 file."""

import io
import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from gpubf._checks import finite_array, listing
from gpubf._errors import InputError, warn
from gpubf._io.export import write_mat
from gpubf._io.items import Variable, key_of
from gpubf._io.store import write_tree
from gpubf._io.tables.sensitivities import Quantity, quantities_in
from gpubf._io.variables import Variables, variables_in
from gpubf._io.writing import write_whole

_FREQUENCY_KEYS = ("frequencies", "freq", "f", "frequency", "freqs")
_RESPONSE_KEYS = ("response", "frf")
_HERTZ = {"hz": 1.0, "hertz": 1.0, "1/s": 1.0, "khz": 1000.0, "kilohertz": 1000.0, "rad/s": 1 / (2 * math.pi)}
_PLAIN_RATIOS = ("", "-", "1", "none", "linear", "ratio", "complex", "dimensionless", "v/v", "pa/pa", "v/pa")

_CHANNELS, _MICS, _UNSURE = "channels_from_0", "microphones_m", "unsure_rows"
_SAME_PLACE = 1e-4  # metres, which allows for a geometry that was saved again with fewer digits


@dataclass(frozen=True, eq=False)
class ResponseTable:
    """Complex `values` (K, M) at rising `frequencies` (K,) in Hz. `name` stands for the table in messages.

    A calibration by gpubf also has its columns' `channels` (M,) and `mics` (M, 3), and marks its `unsure` (K,) rows.
    """

    name: str
    frequencies: np.ndarray
    values: np.ndarray
    channels: np.ndarray | None
    mics: np.ndarray | None
    unsure: np.ndarray | None

    def for_microphones(self, channels: np.ndarray, mics: np.ndarray | None) -> "ResponseTable":
        """Return the columns of a recording's `channels` (M,), if the table knows whose its own are.

        They are found by their positions, since channel numbers change with a file's layout.
        """
        if self.channels is None:
            return self
        if mics is None or self.mics is None:
            same = channels[:, None] == self.channels
            remedy = "Pass the geometry, or exclude it as it was then"
        else:
            same = np.abs(mics[:, None] - self.mics).max(axis=2) < _SAME_PLACE
            remedy = "If it was excluded then, exclude it now. If the geometry has changed, calibrate again"
        missing = channels[~same.any(axis=1)]
        if len(missing):
            raise InputError(f"{self.name} has no response for channel {listing(missing)}. {remedy}.")
        return replace(self, values=self.values[:, same.argmax(axis=1)], channels=channels, mics=mics)

    def at(self, lines: np.ndarray) -> np.ndarray:
        """Return a row for each of `lines` (F,), with magnitude and phase linear between the table's rows."""
        known = self.frequencies
        if lines.min() < known[0] or lines.max() > known[-1]:
            raise InputError(
                f"{self.name} covers only {known[0]:g} to {known[-1]:g} Hz. Keep fmin and fmax within that."
            )
        if self.unsure is not None and (doubted := np.interp(lines, known, self.unsure) > 0).any():
            warn(
                f"{self.name} is unsure at {listing(lines[doubted], 'Hz')}, as a warning said when it was made. Levels "
                "there can be far off. Keep fmin and fmax to its other lines, or calibrate again."
            )
        # Only a calibration's common phase is arbitrary. In a user's table, each channel's own steps are the true ones.
        phases = np.unwrap(np.angle(self.values), axis=0) if self.channels is None else _unwrapped(self.values)
        columns = [
            np.interp(lines, known, size) * np.exp(1j * np.interp(lines, known, phase))
            for size, phase in zip(np.abs(self.values).T, phases.T, strict=True)
        ]
        return np.column_stack(columns)


def _unwrapped(values: np.ndarray) -> np.ndarray:
    """Return a calibration's phases (K, M), with each step from row to row within π of the channels' common one.

    That common phase can jump by π. Taken one by one, some channels would then turn the other way round.
    """
    turns = np.exp(1j * np.diff(np.angle(values), axis=0))
    common = np.angle(turns.sum(axis=1, keepdims=True))
    return np.cumsum(np.vstack([np.angle(values[:1]), common + np.angle(turns * np.exp(-1j * common))]), axis=0)


def _find(variables: Variables, keys: tuple[str, ...], suffixes: tuple[str, ...]) -> tuple[Variable, set[str]] | None:
    """Return the variable with one of these keys, and the units that its name and the file give it."""
    for suffix in ("", *suffixes):
        if variable := variables.named(*(key + suffix for key in keys)):
            stated = (variables.unit_of(variable) or "").strip("[]() ").lower()
            return variable, {suffix, stated} - {""}
    return None


def _in_hertz(variable: Variable, units: set[str]) -> np.ndarray:
    scales = {_HERTZ.get(unit) for unit in units} or {1.0}
    scale = scales.pop() if len(scales) == 1 else None
    if scale is None:
        raise InputError(
            f"{variable.path} gives {variable.name} in {' and '.join(sorted(units))}. State one of Hz, kHz and rad/s."
        )
    return scale * finite_array(variable.read(), f"{variable.path}: frequencies").ravel()


def _as_ratio(variable: Variable, units: set[str]) -> np.ndarray:
    values = finite_array(variable.read(), f"{variable.path}: response", complex)
    if units == {"db"} and not values.imag.any():
        return 10 ** (values / 20)
    for unit in sorted(units.difference(_PLAIN_RATIOS)):
        problem = f"{variable.path} gives {variable.name} in {unit!r}, but the spectra are divided by it as it is"
        if Quantity.DECIBELS in quantities_in(unit):
            raise InputError(f"{problem}. Store the complex ratio 10^(dB/20) · exp(i · phase), with no unit.")
        warn(f"{problem}. Check that this, with the calibration, gives pascals.")
    return values


def _entries(variables: Variables, name: str, count: int) -> np.ndarray | None:
    """Return a variable that has `count` entries, as a vector, if the file has it."""
    if (variable := variables.named(key_of(name))) is None:
        return None
    values = finite_array(variable.read(), f"{variable.path}: {name}").ravel()
    if len(values) != count:
        raise InputError(f"{variable.path}: {name} has {len(values)} entries, but the response needs {count}.")
    return values


def read_response(path: Path) -> ResponseTable:
    """Read `frequencies` (K,) and `response` (K, M)."""
    variables = variables_in(path)
    frequencies = _find(variables, _FREQUENCY_KEYS, ("hz", "khz"))
    responses = _find(variables, _RESPONSE_KEYS, ("db",))
    if frequencies is None or responses is None:
        raise InputError(
            f"{path} must be a MAT, .npz or HDF5 file with `frequencies` (K,) and a complex `response` (K, M)."
        )
    known = _in_hertz(*frequencies)
    table = _as_ratio(*responses)
    if table.ndim != 2 or len(known) not in table.shape or (np.diff(known) <= 0).any():
        raise InputError(
            f"{path}: response {table.shape} needs one row for each of the {len(known)} frequencies, which must rise."
        )
    for other in variables.all:
        if not table.imag.any() and other.size == table.size and ("phase" in other.key or "imag" in other.key):
            warn(f"{path}: the response is real, and {other.name} is not used. Join the two into one complex array.")
    values = table if len(table) == len(known) else table.T
    channels = _entries(variables, _CHANNELS, values.shape[1])
    unsure = _entries(variables, _UNSURE, len(known))
    mics = _entries(variables, _MICS, 3 * values.shape[1])
    return ResponseTable(
        name=str(path),
        frequencies=known,
        values=values,
        channels=channels,
        mics=None if mics is None else mics.reshape(-1, 3),
        unsure=None if unsure is None else unsure > 0,
    )


def is_own_response(variables: Variables) -> bool:
    """Tell whether `write_response` wrote a file."""
    return variables.named(key_of(_UNSURE)) is not None


def write_response(path: Path, table: ResponseTable) -> None:
    """Write a MAT or .npz file by its ending, and else HDF5."""
    assert table.channels is not None and table.unsure is not None
    frequencies, rows = np.unique(table.frequencies, return_index=True)
    arrays: dict[str, Any] = {"frequencies": frequencies, "response": table.values[rows]}
    arrays |= {_CHANNELS: table.channels, _MICS: table.mics, _UNSURE: table.unsure[rows].astype(np.uint8)}
    if path.suffix.lower() == ".mat":
        write_mat(path, arrays)
    elif path.suffix.lower() == ".npz":
        buffer = io.BytesIO()
        np.savez(buffer, **arrays)
        write_whole(path, buffer.getbuffer())
    else:
        write_tree(path, arrays)
