"""The microphones' frequency responses, from a MAT, NumPy or HDF5 file."""

import math
from collections.abc import Callable
from pathlib import Path

import numpy as np

from gpubf._checks import finite_array
from gpubf._errors import InputError, warn
from gpubf._io.files import kind_of
from gpubf._io.items import Variable
from gpubf._io.tables.sensitivities import Quantity, quantities_in
from gpubf._io.variables import ARRAY_KINDS, Variables

_FREQUENCY_KEYS = ("frequencies", "freq", "f", "frequency", "freqs")
_RESPONSE_KEYS = ("response", "frf")
_HERTZ = {"hz": 1.0, "hertz": 1.0, "1/s": 1.0, "khz": 1000.0, "kilohertz": 1000.0, "rad/s": 1 / (2 * math.pi)}
_PLAIN_RATIOS = ("", "-", "1", "none", "linear", "ratio", "complex", "dimensionless", "v/v", "pa/pa", "v/pa")


def _find(variables: Variables, keys: tuple[str, ...], suffixes: tuple[str, ...]) -> tuple[Variable, set[str]] | None:
    """Return the variable with one of these keys, and the units that its name and the file give it."""
    for suffix in ("", *suffixes):
        if variable := variables.named(*(key + suffix for key in keys)):
            stated = (variables.unit_of(variable) or "").strip("[]() ").lower()
            return variable, {suffix, stated} - {""}
    return None


def _in_hertz(variable: Variable, units: set[str]) -> np.ndarray:
    scales = {_HERTZ.get(unit) for unit in units} or {1.0}
    if len(scales) > 1 or (scale := scales.pop()) is None:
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


def read_response(path: Path) -> Callable[[np.ndarray], np.ndarray]:
    """Return the response (F, M) as a function of frequency, with magnitude and phase linear between rows."""
    variables = Variables(path, kind) if (kind := kind_of(path)) in ARRAY_KINDS else None
    frequencies = variables and _find(variables, _FREQUENCY_KEYS, ("hz", "khz"))
    responses = variables and _find(variables, _RESPONSE_KEYS, ("db",))
    if not variables or not frequencies or not responses:
        raise InputError(
            f"{path} must be a MAT, .npz or HDF5 file with `frequencies` (K,) and a complex `response` (K, M)."
        )
    known, table = _in_hertz(*frequencies), _as_ratio(*responses)
    if table.ndim != 2 or len(known) not in table.shape or (np.diff(known) <= 0).any():
        raise InputError(
            f"{path}: response {table.shape} needs one row for each of the {len(known)} frequencies, which must rise."
        )
    for other in variables.all:
        if not table.imag.any() and other.size == table.size and ("phase" in other.key or "imag" in other.key):
            warn(f"{path}: the response is real, and {other.name} is not used. Join the two into one complex array.")
    columns = table.T if len(table) == len(known) else table

    def response(lines: np.ndarray) -> np.ndarray:
        if lines.min() < known[0] or lines.max() > known[-1]:
            raise InputError(f"{path} covers only {known[0]:g} to {known[-1]:g} Hz. Keep fmin and fmax within that.")
        parts = (
            (np.interp(lines, known, np.abs(each)), np.interp(lines, known, np.unwrap(np.angle(each))))
            for each in columns
        )
        return np.column_stack([size * np.exp(1j * phase) for size, phase in parts])

    return response
