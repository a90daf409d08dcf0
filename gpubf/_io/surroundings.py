"""The air, the geometry and the lines that a file states for one of its arrays."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from gpubf._errors import warn
from gpubf._io.items import Variable
from gpubf._io.quantities import FREQUENCY, LENGTH, PRESSURE, SPEED, TEMPERATURE, ZERO_CELSIUS, Units, kelvin, size_of
from gpubf._io.scope import Keys, Scope, Statement, agree
from gpubf._io.tables.geometry import MIC_KEYS, read_positions
from gpubf._io.tables.lengths import METRES_PER_UNIT
from gpubf._io.variables import FREQUENCY_KEYS
from gpubf._propagation.air import speed_of_sound

BENCHMARK_LINES = "bincenterfrequencieshz"
_LINE_KEYS = (BENCHMARK_LINES, *FREQUENCY_KEYS)
_BENCHMARK_MICS = "microphonepositionsm"
_ROOM_C = (305, 395)  # m/s; a bare `c` beyond this may well be a chord
_SAME_AIR = 1e-3  # relative: one value, rounded in two ways
_FITS_TEMPERATURE = 0.01  # relative: how far a stated c may miss that of dry air
_FLOW_SPEED_KEYS = (("flowspeed", "flowvelocity", "windspeed", "uinf", "freestreamvelocity", "tunnelspeed"),)


def _in_units(statement: Statement, units: Units) -> np.ndarray:
    return statement.values() * (1.0 if statement.unit is None else size_of(statement.unit, units) or np.nan)


def _mach(statement: Statement) -> np.ndarray:
    values = statement.values()
    return np.r_[values, 0, 0] if len(values) == 1 else values


def _kelvin(statement: Statement) -> np.ndarray:
    return np.array([kelvin(statement.values()[0], statement.unit or "K") or np.nan])


@dataclass(frozen=True)
class _Quantity:
    """One of `Medium`'s arguments. Its magnitude in SI is believed within `span`."""

    name: str
    keys: Keys
    units: Units
    value_of: Callable[[Statement], np.ndarray]
    span: tuple[float, float]
    sizes: tuple[int, ...] = (1,)


_C = _Quantity(
    name="c",
    keys=(("c", "c0", "speedofsound", "soundspeed"),),
    units=SPEED,
    value_of=partial(_in_units, units=SPEED),
    span=(100, 2000),
)
_MACH = _Quantity(name="mach", keys=(("mach", "machnumber"),), units={}, value_of=_mach, span=(0, 0.999), sizes=(1, 3))
_TEMPERATURE = _Quantity(
    name="temperature",
    keys=("statictemperature", ("temperature", "airtemperature", "ambienttemperature")),
    units=TEMPERATURE,
    value_of=_kelvin,
    span=(100, 2000),
)
_PRESSURE = _Quantity(
    name="pressure",
    keys=("staticpressure", ("pressure", "airpressure", "ambientpressure", "atmosphericpressure")),
    units=PRESSURE,
    value_of=partial(_in_units, units=PRESSURE),
    span=(2000, 1e8),
)


def _is_celsius(statement: Statement, c: float | None) -> bool:
    """Tell whether a bare temperature is in °C, by the speed of sound beside it."""
    if statement.unit is not None or not c:  # writers put 0 for "not measured"
        return False
    absolute = statement.values()[0] + ZERO_CELSIUS
    return absolute > 0 and abs(speed_of_sound(absolute) / c - 1) < _FITS_TEMPERATURE


def _believable(quantity: _Quantity, statement: Statement, c: float | None) -> np.ndarray | None:
    """Return a statement in SI, unless it is out of range or in an unknown unit."""
    if quantity is _TEMPERATURE and _is_celsius(statement, c):
        return statement.values() + ZERO_CELSIUS
    value = quantity.value_of(statement)
    least, most = _ROOM_C if statement.variable.key == "c" and statement.unit is None else quantity.span
    magnitude = np.linalg.norm(value) if quantity is _MACH else value[0]
    return value if least <= magnitude <= most else None


def _stated(scope: Scope, quantity: _Quantity, given: Mapping[str, Any], c: float | None, *, vital: bool) -> Any:
    """Return a quantity in SI, or None. A `vital` one is passed on whatever its size, and must not be in conflict."""
    remedy = f"Pass medium= (--{quantity.name})."
    settled = quantity.name in given

    def fits(variable: Variable) -> bool:
        return variable.size in quantity.sizes

    def unused(found: list[Statement], cause: str) -> None:
        if found and not settled:
            warn(f"{scope.path} states {' and '.join(map(str, found[:6]))}, which {cause}, and is not used. {remedy}")

    found = [each for each in scope.nearest(quantity.keys, quantity.units, fits) if not np.isnan(each.values()).all()]
    if not found:
        others = scope.anywhere(quantity.keys, quantity.units, fits) if vital else []
        unused([each for each in others if scope.is_rivals(each.variable.name)], "is another run's")
        if quantity is _MACH:
            unused([each for each in scope.nearest(quantity.keys) if not fits(each.variable)], "is no one vector")
        return None
    values = [value for each in found if (value := _believable(quantity, each, c)) is not None]
    if not values and vital:
        values = [value for each in found if np.isfinite(value := quantity.value_of(each)).all()]
        if settled:  # what `Medium` would refuse is not needed
            values = [value for value in values if quantity is _C and value[0] > 0]
    if not values:
        # Writers put 0 for "not measured".
        unused([each for each in found if each.values().any()], "is implausible or lacks a known unit")
        return None
    if not agree(values, _SAME_AIR):
        if vital and not settled:
            raise scope.conflict(found, quantity.name, remedy)
        unused(found, "is ambiguous")
        return None
    return values[0] if quantity is _MACH else float(values[0][0])


def _warn_of_flow(scope: Scope, air: dict[str, Any], given: Mapping[str, Any]) -> None:
    mach = given.get("mach", air.get("mach"))
    flow = scope.text("flowtype") or ""
    if mach is None:
        speeds = scope.nearest(_FLOW_SPEED_KEYS, SPEED, lambda each: each.size in (1, 3))
        if speeds and speeds[0].values().any():
            warn(f"{scope.path} states {speeds[0]} but no Mach vector, so the air is still. Pass medium= (--mach).")
    elif np.any(mach) and "shear_layer" not in given and re.search("open|jet|kevlar|shear", flow, re.IGNORECASE):
        speed = np.linalg.norm(mach)
        warn(
            f"{scope.path} states the flow type {flow!r} at Mach {speed:.3g}, but not where its shear layer is. The "
            f"flow is taken as uniform, which moves sources upstream by about {speed:.2g} m for each metre of still "
            "air. Pass medium= with a ShearLayer (--shear-layer)."
        )


def stated_air(scope: Scope, given: Mapping[str, Any], *, vital: bool) -> dict[str, Any] | None:
    """Return the arguments of `Medium` that the file states. Humidity would turn absorption on, and is left out.

    `given` are the user's arguments, which settle doubts. `vital`: the format defines c and the Mach number.
    """
    if "medium" in given:
        return None
    if "steering" in given:  # the air is not used then, so every doubt is settled
        given = {"c": None, "mach": 0, "temperature": None, "pressure": None}
    if "temperature" in given:  # which settles c too
        given = {**given, "c": None}
    c = _stated(scope, _C, given, c=None, vital=vital)
    air = {
        "c": c,
        "mach": _stated(scope, _MACH, given, c, vital=vital),
        "temperature": _stated(scope, _TEMPERATURE, given, c, vital=False),
        "pressure": _stated(scope, _PRESSURE, given, c, vital=False),
    }
    if c == 0 and air["temperature"] is not None:
        air["c"] = None
    _warn_of_flow(scope, air, given)
    return {name: value for name, value in air.items() if value is not None} or None


def has_reversed_axes(scope: Scope) -> bool:
    """Tell whether a benchmark file's writer stored all axes in the opposite order."""
    return any(each.variable.shape == (4, 3, 2) for each in scope.nearest(("datalayout",)))


def stated_mics(scope: Scope, counts: tuple[int, ...]) -> np.ndarray | None:
    """Return the geometry in metres. One with one of these `counts` of microphones is preferred."""

    def fits(variable: Variable) -> bool:
        usable = not variable.attribute or variable.key == _BENCHMARK_MICS
        return usable and len(variable.shape) == 2 and any(count in variable.shape for count in counts)

    def metres(statement: Statement) -> np.ndarray:
        variable = statement.variable
        if variable.key == _BENCHMARK_MICS and statement.unit is None and 3 in variable.shape:
            positions = variable.read().astype(float)
            sideways = positions.shape[-1] != 3 or (len(positions) == 3 and has_reversed_axes(scope))
            return positions.T if sideways else positions
        in_name = size_of(statement.unit, LENGTH) if scope.variables.unit_of(variable) is None else None
        unit = next((symbol for symbol, size in METRES_PER_UNIT.items() if size == in_name), None)
        return read_positions(scope.path, unit, variable.name)

    remedy = "Pass mics= (--mics)."
    found = scope.nearest(MIC_KEYS, LENGTH, fits)
    found = found or scope.nearest(MIC_KEYS, fits=lambda each: not each.attribute and each.size > 3)
    if found:
        return scope.one(found, metres, "the geometry", remedy)
    return scope.borrowed(scope.anywhere(MIC_KEYS, LENGTH, fits), metres, "the geometry", remedy)


def stated_frequencies(scope: Scope, lines: int, remedy: str) -> np.ndarray | None:
    """Return the frequencies in Hz. A list of so many `lines` is preferred."""

    def fits(variable: Variable) -> bool:
        return variable.size == lines

    def hertz(statement: Statement) -> np.ndarray:
        unit = statement.unit or scope.variables.unit_of(statement.variable) or "Hz"
        if (size := size_of(unit, FREQUENCY)) is None:
            warn(f"{scope.path} has its lines in {unit!r}, which is taken as Hz. {remedy}")
        return statement.values() * (size or 1.0)

    if found := scope.nearest(_LINE_KEYS, FREQUENCY, fits) or scope.nearest(_LINE_KEYS, FREQUENCY):
        return scope.one(found, hertz, "the frequencies", remedy)
    return scope.borrowed(scope.anywhere(_LINE_KEYS, FREQUENCY, fits), hertz, "the frequencies", remedy)
