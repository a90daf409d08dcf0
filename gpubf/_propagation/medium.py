"""The air between the sources and the microphones."""

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from gpubf._checks import finite_array, number, vector
from gpubf._errors import InputError
from gpubf._propagation.air import STANDARD_PRESSURE, absorption, speed_of_sound, temperature_at
from gpubf._propagation.flow import UniformFlow
from gpubf._propagation.shear import PlaneLayer
from gpubf._propagation.tracer import Tracer
from gpubf._types import ArrayLike, Numbers, Vector


@dataclass(frozen=True, init=False)
class ShearLayer:
    """A plane with still air on the microphones' side, and the flow beyond it.

    Parameters
    ----------
    point : array (3,)
        Any point of the plane, in metres.
    normal : array (3,)
        Its normal, of any length and sign.

    Examples
    --------
    >>> from gpubf import Medium, ShearLayer
    >>> open_jet = Medium(mach=0.2, shear_layer=ShearLayer(point=(0, 0, 0.4), normal=(0, 0, 1)))
    """

    point: Vector
    normal: Vector

    def __init__(self, point: ArrayLike, normal: ArrayLike) -> None:
        direction = vector(normal, "The shear layer's normal")
        if not direction.any():
            raise InputError("The shear layer's normal is the zero vector. Give a direction, such as (0, 0, 1).")
        self.__dict__.update(
            point=tuple(vector(point, "The shear layer's point").tolist()),
            normal=tuple((direction / np.linalg.norm(direction)).tolist()),
        )


@dataclass(frozen=True, init=False)
class Medium:
    """Air at rest or in uniform flow.

    Parameters
    ----------
    c : float, optional
        The speed of sound in m/s; by default that of dry air at `temperature`, or else 343.
    mach : float or array (3,)
        The Mach vector, pointing downstream. One number is a flow along x.
    shear_layer : ShearLayer, optional
        Where the flow ends, in an open jet.
    temperature : float, optional
        In kelvin.
    humidity : float, optional
        Relative, in per cent. It turns absorption on.
    pressure : float
        In Pa.

    Examples
    --------
    >>> from gpubf import Medium
    >>> round(Medium(mach=0.15, temperature=293.15).c, 1)
    343.2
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
        mach: Numbers = (0, 0, 0),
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

    def absorption(self, frequencies: Numbers) -> np.ndarray:
        """Return the air's attenuation after ISO 9613-1.

        Parameters
        ----------
        frequencies : float or array (F,)
            In Hz.

        Returns
        -------
        ndarray (F,)
            In dB/m. It is zero without a humidity.

        Examples
        --------
        >>> from gpubf import Medium
        >>> Medium(temperature=293.15, humidity=50).absorption([10000]).round(2).tolist()
        [0.16]
        """
        lines = finite_array(frequencies, "frequencies")
        if self.humidity is None:
            return np.zeros_like(lines)
        temperature = temperature_at(self.c) if self.temperature is None else self.temperature
        return 20 / math.log(10) * absorption(lines, temperature, self.humidity, self.pressure)

    def _tracer(self, mics: np.ndarray) -> Tracer:
        """Return what finds this medium's rays to the microphones (M, 3)."""
        if self.shear_layer is not None and any(self.mach):
            return PlaneLayer(self.shear_layer.point, self.shear_layer.normal, self.mach, mics)
        return UniformFlow(self.mach)


def medium_record(medium: Medium) -> dict[str, Any]:
    """Return the medium as plain values."""
    return asdict(medium)


def medium_from(record: dict[str, Any]) -> Medium:
    """Return the medium of `medium_record`, or of a file's keys."""
    layer = record.get("shear_layer")
    return Medium(**{**record, "shear_layer": ShearLayer(**layer) if isinstance(layer, dict) else layer})
