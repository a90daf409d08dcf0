"""The air between the sources and the microphones."""

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from gpubf._checks import finite_array, number, vector
from gpubf._errors import InputError
from gpubf._propagation.air import STANDARD_PRESSURE, absorption, speed_of_sound, temperature_at

Vector = tuple[float, float, float]


@dataclass(frozen=True)
class ShearLayer:
    """A plane through `point` (metres), with still air on the microphones' side and the flow beyond it."""

    point: Vector
    normal: Vector

    def __post_init__(self) -> None:
        normal = vector(self.normal, "The shear layer's normal")
        if not normal.any():
            raise InputError("The shear layer's normal is the zero vector. Give a direction, such as (0, 0, 1).")
        object.__setattr__(self, "point", tuple(vector(self.point, "The shear layer's point").tolist()))
        object.__setattr__(self, "normal", tuple((normal / np.linalg.norm(normal)).tolist()))


@dataclass(frozen=True, init=False)
class Medium:
    """Air at rest or in uniform flow.

    c: the speed of sound in m/s; by default that of dry air at `temperature`, or else 343.
    mach: the Mach vector, pointing downstream; one number is a flow along x.
    temperature: kelvin.  humidity: relative, in per cent; it turns absorption on.  pressure: Pa.
    """

    c: float
    mach: Vector
    shear_layer: ShearLayer | None
    temperature: float | None
    humidity: float | None
    pressure: float

    def __init__(
        self,
        c: float | None = None,
        mach: Any = (0, 0, 0),
        *,
        shear_layer: ShearLayer | None = None,
        temperature: float | None = None,
        humidity: float | None = None,
        pressure: float = STANDARD_PRESSURE,
    ) -> None:
        flow = finite_array(mach, "mach")
        flow = np.array([flow.item(), 0, 0]) if flow.size == 1 else vector(flow, "mach")
        if (speed := np.linalg.norm(flow)) >= 1:
            raise InputError(f"The Mach number is {speed:g}, but the flow must be subsonic. Give the speed over c.")
        if temperature is not None and (temperature := number(temperature, "temperature")) < 70:
            raise InputError(f"temperature is in kelvin, but is {temperature:g}. Add 273.15 to degrees Celsius.")
        if number(pressure, "pressure") < 2000:
            raise InputError(f"pressure is in Pa, but is {pressure:g}. One atmosphere is 101325 Pa.")
        if shear_layer is not None:
            if not isinstance(shear_layer, ShearLayer):
                raise InputError(f"shear_layer must be a ShearLayer(point, normal), but is {shear_layer!r}.")
            if abs(flow @ shear_layer.normal) > 1e-6 * speed:
                raise InputError("The flow crosses the shear layer. Make mach perpendicular to the layer's normal.")
        if c is None:
            c = 343.0 if temperature is None else speed_of_sound(temperature)
        self.__dict__.update(
            c=number(c, "The speed of sound c", above=0),
            mach=tuple(flow.tolist()),
            shear_layer=shear_layer,
            temperature=temperature,
            humidity=None if humidity is None else number(humidity, "humidity (in per cent)", least=0, most=100),
            pressure=float(pressure),
        )

    def absorption(self, frequencies: Any) -> np.ndarray:
        """Return the attenuation in dB/m at frequencies in Hz (ISO 9613-1); zero without a humidity."""
        lines = finite_array(frequencies, "frequencies")
        if self.humidity is None:
            return np.zeros_like(lines)
        temperature = temperature_at(self.c) if self.temperature is None else self.temperature
        return 20 / math.log(10) * absorption(lines, temperature, self.humidity, self.pressure)


def medium_record(medium: Medium) -> dict[str, Any]:
    """Return the medium as plain values."""
    return asdict(medium)


def medium_from(record: dict[str, Any]) -> Medium:
    """Return the medium of `medium_record`, or of a file's keys."""
    layer = record.get("shear_layer")
    return Medium(**{**record, "shear_layer": ShearLayer(**layer) if isinstance(layer, dict) else layer})
