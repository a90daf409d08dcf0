"""Recordings in HDF5, MAT and NumPy files: which array holds the samples, and what the file states of it."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from gpubf._errors import InputError, warn
from gpubf._io.array_doubts import of_time_axis, of_unitless, unapplied
from gpubf._io.csm_files import holds_csm
from gpubf._io.items import Variable, holder_of
from gpubf._io.numbering import Request
from gpubf._io.quantities import FREQUENCY, SIGNAL, TIME, is_known, size_of, stated_unit
from gpubf._io.scope import Scope, Statement, suffix_unit
from gpubf._io.store import stored_kind
from gpubf._io.surroundings import stated_air, stated_mics
from gpubf._io.tables.geometry import MIC_KEYS
from gpubf._io.variables import Variables
from gpubf._spectra.recording import (
    Channel,
    Samples,
    length_and_width,
    open_array,
    rate_from_step,
    time_runs_down,
)

_BENCHMARK = "microphonedatapa"
_SAMPLE_KEYS = (_BENCHMARK, "timedata", "samples", "signals", "pressure", "data", "p")
_RATE_KEYS = (("samplefreq", "samplerate", "samplingrate", "samplingfrequency", "samplingfreq", "fs"), "sr")
_STEP_KEYS = (("dt", "samplinginterval", "sampleinterval", "wfincrement"),)
_UNIT_KEYS = tuple(f"{word}unit{plural}" for word in ("data", "signal", "pressure", "channel") for plural in ("", "s"))
_SCALE_KEYS = ("scalefactor", "scalingfactor", "scale", "scaling", "paperunit", "papercount")
_NAME_KEYS = ("channels", "names", "labels", "channelnames", "channellabels", "micnames", "microphonenames")
_LEAST_SAMPLES = 256  # of an array that is taken for a recording, though nothing else says so
_MOST_SETTINGS = 16  # entries of a list that is too short to be a signal
_STEP_ROUNDING = 1e-7  # relative, of a step in single precision
_NO_SIGNALS = (*MIC_KEYS, "frf", "response", "window", "calib", "freq", "datalayout")  # how their names start


def _is_signal(variable: Variable, width: int) -> bool:
    """Tell time signals from tables and settings, beside a recording of `width` channels."""
    long = max(variable.shape, default=0) > max(width, _MOST_SETTINGS)
    return long and not variable.attribute and not variable.key.startswith(_NO_SIGNALS)


def _is_another_run(variable: Variable, chosen: Variable) -> bool:
    width = min(chosen.shape, default=0)
    alike = len(variable.shape) == 2 and width in variable.shape and _is_signal(variable, width)
    return variable is not chosen and (variable.key == chosen.key or alike)


def _hertz(statement: Statement) -> np.ndarray:
    size = 1.0 if statement.unit is None else size_of(statement.unit, FREQUENCY)
    if size is None:
        warn(f"{statement.variable.path} states {statement}, in a unit that is taken as Hz. Pass sample_rate= if not.")
    rates = statement.values() * (size or 1.0)
    return rates[:1] if (rates == rates[0]).all() else rates


def _rate_of_step(statement: Statement) -> np.ndarray:
    step = statement.values()[0] * (size_of(statement.unit or "s", TIME) or np.nan)
    return np.array([rate_from_step(step, _STEP_ROUNDING) or np.nan])


def _rates(scope: Scope, length: int, width: int) -> np.ndarray | None:
    """Return the rate in Hz, (1,) or one for each channel."""

    def fits(variable: Variable) -> bool:
        return variable.size in (1, width)

    def signals_beside(name: str) -> list[Variable]:
        branch = scope.branch(name)
        arrays = [] if branch is None else scope.arrays_in(branch)
        return [each for each in arrays if _is_signal(each, width) or (each.size > 1 and each.name == holder_of(name))]

    def foreign(name: str) -> bool:
        return scope.is_rivals(name) or bool(signals_beside(name))

    what = "the sample rate"
    remedy = "Pass sample_rate= (--sample-rate) in Hz."
    if found := scope.nearest(_RATE_KEYS, FREQUENCY, fits, foreign):
        return scope.one(found, _hertz, what, remedy)
    if found := scope.nearest(_STEP_KEYS, TIME, lambda each: each.size == 1, foreign):
        return scope.one(found, _rate_of_step, what, remedy)
    others = scope.anywhere(_RATE_KEYS, FREQUENCY, fits)
    owners = [signal for each in others for signal in signals_beside(each.variable.name)]
    if not any(scope.is_rivals(each.variable.name) for each in others):
        if all(length in signal.shape for signal in owners):  # sampled together
            return scope.one(others, _hertz, what, remedy)
        attributes = all(holder_of(each.variable.name) in scope.datasets for each in others)
        if attributes and all(2 * max(signal.shape) <= length for signal in owners):  # a slower signal's
            return None
    return scope.borrowed(others, _hertz, what, remedy)


def _units(scope: Scope, width: int) -> list[str | None]:
    def suits(units: list[str]) -> bool:
        return any(size_of(unit, SIGNAL) or not is_known(unit) for unit in units)

    array, variables = scope.array, scope.variables
    # The benchmark format prescribes its name, so that states nothing.
    in_name = None if array.key == _BENCHMARK else suffix_unit(array.name, lambda unit: size_of(unit, SIGNAL))
    lines = variables.own_units(array)
    if not lines and in_name:
        lines = (in_name,)
    lines = lines or variables.shared_units(array.name, _UNIT_KEYS, suits) or ("",)
    if len(lines) == width:
        return [stated_unit(line) for line in lines]
    return [stated_unit(", ".join(dict.fromkeys(lines)))] * width


def _scales(scope: Scope, width: int) -> tuple[np.ndarray, list[Statement]]:
    """Return (M,) factors from stored numbers to their unit, and the scales that cannot be trusted to be such."""
    found = scope.nearest((_SCALE_KEYS,), fits=lambda each: each.size in (1, width))
    # Beside numbers that are not counts, a loose "scale" may be applied already, or be the model's.
    if len(found) == 1 and (scope.array.whole or scope.is_own(found[0], _SCALE_KEYS)):
        scales = np.broadcast_to(found[0].values(), width)
        if np.isfinite(scales).all() and scales.all():
            return scales, []
    return np.ones(width), found


def _names(scope: Scope, width: int) -> tuple[str, ...]:
    lists = (text for text in scope.variables.texts if text.key in _NAME_KEYS and scope.may_concern(text))
    return next((text.lines for text in lists if len(text.lines) == width), ("",) * width)


def _channels(scope: Scope, length: int, width: int, given: Mapping[str, Any]) -> tuple[Channel, ...]:
    rates = None if "sample_rate" in given else _rates(scope, length, width)
    units = _units(scope, width)
    scales, loose_scales = _scales(scope, width)
    # The benchmark format's samples are in Pa by definition.
    unitless = np.array([unit is None and scope.array.key != _BENCHMARK for unit in units])
    doubts = unapplied(scope, width, loose_scales) + of_unitless(scope, unitless, known=_SCALE_KEYS)
    if rates is not None:
        doubts += of_time_axis(scope, length, width, float(rates[0]))
        rates = np.broadcast_to(rates, width)
    names = _names(scope, width)
    return tuple(
        Channel(
            length=length,
            rate=None if rates is None else float(rates[number]),
            unit=units[number],
            scale=float(scales[number]),
            name=names[number],
            doubts=tuple(doubt for concerned, doubt in doubts if concerned[number]),
        )
        for number in range(width)
    )


def looks_like_samples(variables: Variables) -> bool:
    """Tell whether a file may hold time signals: by their name, by a rate beside a matrix, or by their length."""
    matrices = [each for each in variables.all if len(each.shape) == 2 and min(each.shape) > 1]
    has_rate = variables.named(*_RATE_KEYS[0]) is not None
    is_long = any(max(each.shape, default=0) >= _LEAST_SAMPLES for each in variables.all)
    return is_long or any(has_rate or each.key in _SAMPLE_KEYS for each in matrices)


def array_file_samples(path: Path, kind: str, request: Request) -> Samples:
    """Describe the array that holds the samples."""
    variables = Variables(path, kind)
    if request.variable is None and (stored_kind(path) or holds_csm(variables)):
        raise InputError(f"{path} holds spectra or a result, not time signals. Open it with read_csm or load.")

    def fits(variable: Variable) -> bool:
        if len(variable.shape) != 2:
            return False
        if variable.key in _SAMPLE_KEYS or len(variables.all) == 1:
            return True
        return min(variable.shape) > 1 and variable.key not in MIC_KEYS and variable.size > _LEAST_SAMPLES

    chosen = variables.choose("a recording", _SAMPLE_KEYS, fits, request.variable)
    scope = Scope(variables, chosen, [each for each in variables.all if _is_another_run(each, chosen)])
    mics = None if "mics" in request.given else stated_mics(scope, chosen.shape)
    # In Acoular's files time runs down, however short the recording is.
    acoular = chosen.key == "timedata" and kind == "HDF5" and request.count not in chosen.shape[:1]
    down = time_runs_down(chosen.shape, request.count if mics is None else len(mics), str(path)) or acoular
    length, width = length_and_width(chosen.shape, down, str(path))
    return Samples(
        name=str(path),
        stated=_channels(scope, length, width, request.given) if width else (),
        open=partial(open_array, chosen.open, down),
        mics=mics,
        medium=stated_air(scope, request.given, vital=chosen.key == _BENCHMARK),
    )
