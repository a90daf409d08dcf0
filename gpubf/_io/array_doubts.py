"""What an HDF5, MAT or NumPy file states beside its samples, and gpubf does not apply."""

from collections.abc import Collection

import numpy as np

from gpubf._io.leftovers import factor_doubt, is_factor, unit_doubts
from gpubf._io.quantities import TIME, size_of
from gpubf._io.scope import Scope, Statement
from gpubf._spectra.recording import Doubt

Doubts = list[tuple[np.ndarray, Doubt]]  # each with (M,) booleans for the channels that it concerns
_FACTOR_KEYS = ("microphoneweights", "calibration", "calib", "calibrationfactor", "sensitivity", "gain", "gains")
_START_KEYS = (("starttime", "starttimes", "startoffset", "wfstartoffset", "t0", "delay", "delays"),)
_AXIS_KEYS = (("t", "time", "times", "timestamps", "timeaxis", "timevector"),)
_RESPONSE_KEYS = ("frfreal", "frf", "response")
_IMAGINARY_RESPONSE_KEYS = ("frfimaginary", "frfimag")
_SAME_RATE = 1e-3  # relative: allows for times that are rounded, or for one step too many in a short recording


def _by_channel(values: np.ndarray, width: int) -> np.ndarray:
    """Return (M, K) from a table with one axis of channels, or one that holds for all."""
    if width not in values.shape:
        return np.broadcast_to(values.ravel(), (width, values.size))
    return np.moveaxis(values, values.shape.index(width), 0).reshape(width, -1)


def _response(scope: Scope, width: int) -> tuple[np.ndarray, str] | None:
    """Return a stated response (M, K), and its name."""
    real = scope.nearest(_RESPONSE_KEYS, fits=lambda each: each.size > 0)[:1]
    imaginary = scope.nearest(_IMAGINARY_RESPONSE_KEYS, fits=lambda each: each.size > 0)[:1]
    if not real and not imaginary:
        return None
    table = _by_channel(real[0].variable.read(), width) if real else np.ones((width, 1))
    if imaginary:
        turned = _by_channel(imaginary[0].variable.read(), width).any(axis=1, keepdims=True)
        table = np.where(turned, 1j, table)
    return table, " and ".join(each.variable.name for each in real + imaginary)


def unapplied(scope: Scope, width: int, loose_scales: list[Statement]) -> Doubts:
    """Return the factors, responses, delays and offsets of `width` channels."""
    doubts = []
    for each in scope.nearest((_FACTOR_KEYS,), fits=lambda each: each.size in (1, width)) + loose_scales:
        doubts.append((np.broadcast_to(each.values() != 1, width), factor_doubt(each.variable.name)))
    if (response := _response(scope, width)) is not None:
        table, name = response
        flat = (table == table.real[:, :1]).all()
        text = (
            f"it has a response other than 1 in {name}, which is not applied, since the file leaves its sense open. "
            "Pass it to cross_spectra as response= (--response)."
        )
        doubts.append(((table != 1).any(axis=1), Doubt(text, ("response", "calibration") if flat else ("response",))))
    for each in scope.nearest(_START_KEYS, TIME, lambda each: each.size == width):
        text = f"{each.variable.name} differs between channels, and is not applied. Align them, or pass response=."
        starts = each.values()
        usual = np.sort(starts)[width // 2]
        doubts.append((starts != usual, Doubt(text, ("response",))))
    for each in scope.nearest(("addoffset",), fits=lambda each: each.size in (1, width)):
        text = f"{each.variable.name} is not added, which matters only near 0 Hz. Leave the lowest lines out."
        doubts.append((np.broadcast_to(each.values() != 0, width), Doubt(text)))
    return doubts


def of_unitless(scope: Scope, unitless: np.ndarray, known: Collection[str]) -> Doubts:
    """Return what the file says, under keys that are not `known`, of the channels (M,) that have no unit."""
    if not unitless.any():
        return []
    doubts = [(unitless, each) for each in unit_doubts(filter(scope.may_concern, scope.variables.texts))]
    for each in scope.variables.numbers:
        is_new = each.key not in (*_FACTOR_KEYS, *known) and each.size in (1, len(unitless))
        if is_new and is_factor(each) and scope.may_concern(each):
            doubts.append((unitless & (each.read().ravel() != 1), factor_doubt(each.name)))
    return doubts


def of_time_axis(scope: Scope, length: int, width: int, rate: float) -> Doubts:
    """Return a doubt if the times of the `length` samples do not fit the rate, in Hz."""
    axes = scope.nearest(_AXIS_KEYS, TIME, lambda each: each.size == length and length in each.shape)
    if not axes or length < 2 or not rate > 0:
        return []
    axis = axes[0]
    dimensions = len(axis.variable.shape)
    with axis.variable.open() as times:
        span = float(times[(-1,) * dimensions].real) - float(times[(0,) * dimensions].real)
    # With no unit they may be in s, ms or µs, or count the samples.
    sizes = [size_of(axis.unit, TIME)] if axis.unit else [1, 1e-3, 1e-6, 1 / rate]
    misses = [abs(span * size * rate / (length - 1) - 1) for size in sizes if size]
    if not span > 0 or min(misses, default=0) <= _SAME_RATE:  # what does not rise is no time axis
        return []
    text = (
        f"its times, {axis.variable.name}, run over {span:g} {axis.unit or 's'}, which does not fit the stated "
        f"{rate:g} Hz that is used. Pass sample_rate= (--sample-rate)."
    )
    return [(np.ones(width, bool), Doubt(text, ("sample_rate",)))]
