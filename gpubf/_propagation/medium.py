"""The air between the sources and the microphones."""

import math
from dataclasses import asdict, dataclass, fields
from typing import Any

import numpy as np

from gpubf._checks import finite_array, number, vector
from gpubf._errors import InputError
from gpubf._geometry.motion import Spin
from gpubf._propagation.air import STANDARD_PRESSURE, absorption, speed_of_sound, temperature_at
from gpubf._propagation.boundaries import Floor, RoundJet, ShearLayer, check_boundaries, require_an_image
from gpubf._propagation.floor import Mirrored
from gpubf._propagation.flow import UniformFlow
from gpubf._propagation.jet import CylindricalLayer
from gpubf._propagation.rotating import RotatingFlow, TurningFrame
from gpubf._propagation.shear import PlaneLayer
from gpubf._propagation.tracer import Tracer
from gpubf._types import Numbers, Vector

_AXIAL = 0.005  # the most Mach number across a shaft. At 1 m it moves a source by 5 mm, in a circle
_LEAST_KELVIN, _LEAST_PASCAL = 70, 2000  # a smaller number was meant in degrees Celsius, or in hPa


def _turning_frame(rotation: Spin | TurningFrame | None, flow: np.ndarray, *, bounded: bool) -> TurningFrame | None:
    if rotation is None:
        return None
    if not isinstance(rotation, Spin | TurningFrame):
        raise InputError(f"rotation must be a gpubf.Rotation, such as Rotation(1500), but is {rotation!r}.")
    if bounded or np.linalg.norm(np.cross(flow, rotation.axis)) > _AXIAL:
        raise InputError(
            f"A ring can be turned only in air that is still or flows along the shaft, but there is "
            f"{'a shear layer or a floor' if bounded else 'a flow across it'}. Check mach (--mach 0 0 0.1 flows along "
            "z) and the shaft's axis, or use beamform_moving (--method beamform-moving)."
        )
    return rotation if isinstance(rotation, TurningFrame) else TurningFrame(rotation.rpm, rotation.axis, rotation.about)


@dataclass(frozen=True, init=False, repr=False)
class Medium:
    """Air at rest or in uniform flow.

    Parameters
    ----------
    c : float, optional
        The speed of sound in m/s; by default that of dry air at `temperature`, or else 343.
    mach : float or array (3,)
        The Mach vector, pointing downstream. One number is a flow along x.
    shear_layer : ShearLayer or RoundJet, optional
        Where the flow ends, in an open jet.
    floor : Floor, optional
        A plane that reflects.
    rotation : Rotation, optional
        For spectra in which a rotor stands still. `derotate` sets it, and it then stays when other air is given.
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
    shear_layer: ShearLayer | RoundJet | None
    temperature: float | None
    humidity: float | None
    pressure: float
    floor: Floor | None
    rotation: TurningFrame | None

    def __init__(
        self,
        c: float | None = None,
        mach: Numbers = (0, 0, 0),
        *,
        shear_layer: ShearLayer | RoundJet | None = None,
        floor: Floor | None = None,
        rotation: Spin | TurningFrame | None = None,
        temperature: float | None = None,
        humidity: float | None = None,
        pressure: float = STANDARD_PRESSURE,
    ) -> None:
        flow = finite_array(mach, "mach")
        flow = np.array([flow.item(), 0, 0]) if flow.size == 1 else vector(flow, "mach")
        if (speed := np.linalg.norm(flow)) >= 1:
            raise InputError(f"The Mach number is {speed:g}, but the flow must be subsonic. Give the speed over c.")
        if temperature is not None:
            temperature = number(temperature, "temperature")
            if temperature < _LEAST_KELVIN:
                raise InputError(f"temperature is in kelvin, but is {temperature:g}. Add 273.15 to degrees Celsius.")
        if number(pressure, "pressure") < _LEAST_PASCAL:
            raise InputError(f"pressure is in Pa, but is {pressure:g}. One atmosphere is 101325 Pa.")
        check_boundaries(shear_layer, floor, flow)
        if c is None:
            c = 343.0 if temperature is None else speed_of_sound(temperature)
        self.__dict__.update(
            c=number(c, "The speed of sound c", above=0),
            mach=tuple(flow.tolist()),
            shear_layer=shear_layer,
            temperature=temperature,
            humidity=None if humidity is None else number(humidity, "humidity (in per cent)", least=0, most=100),
            pressure=float(pressure),
            floor=floor,
            rotation=_turning_frame(rotation, flow, bounded=shear_layer is not None or floor is not None),
        )

    def __repr__(self) -> str:
        shown = [each.name for each in fields(self) if each.name not in ("floor", "rotation") or vars(self)[each.name]]
        return f"Medium({', '.join(f'{name}={vars(self)[name]!r}' for name in shown)})"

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
        if self.rotation is not None:
            return RotatingFlow(self.rotation, self.c, self.mach)
        layer = self.shear_layer if any(self.mach) else None
        direct: Tracer = UniformFlow(self.mach)
        if isinstance(layer, ShearLayer):
            direct = PlaneLayer(layer.point, layer.normal, self.mach, mics)
        elif isinstance(layer, RoundJet):
            direct = CylindricalLayer(layer.point, layer.radius, self.mach, mics)
        if self.floor is None or self.floor.reflection == 0:
            return direct
        if layer is not None:
            require_an_image(layer, self.floor, mics)
        return Mirrored(direct, self.floor.point, self.floor.normal, self.floor.reflection, mics)


def medium_record(medium: Medium) -> dict[str, Any]:
    """Return the medium as plain values."""
    return asdict(medium)


def medium_from(record: dict[str, Any]) -> Medium:
    """Return the medium of `medium_record`, or of a file's keys."""
    parts: dict[str, Any] = {}
    if isinstance(layer := record.get("shear_layer"), dict):
        parts["shear_layer"] = RoundJet(**layer) if "radius" in layer else ShearLayer(**layer)
    if isinstance(floor := record.get("floor"), dict):
        parts["floor"] = Floor(**floor)
    if isinstance(rotation := record.get("rotation"), dict):
        parts["rotation"] = TurningFrame(**rotation)
    return Medium(**{**record, **parts})


def in_place_of(own: Medium | None, given: Medium | None) -> Medium | None:
    """Return the medium of a measurement for which other air is `given`. If it was turned, it still is."""
    if given is None or own is None or own.rotation is None:
        return given or own
    turned = own.rotation
    stated = given.rotation or own.rotation
    if not np.allclose([stated.rpm, *stated.axis, *stated.about], [turned.rpm, *turned.axis, *turned.about]):
        raise InputError(
            f"The measurement was turned at {turned.rpm:g} rpm about {turned.axis} through {turned.about}, but medium "
            "has another rotation. Leave that out of the medium."
        )
    return medium_from({**vars(given), "rotation": turned})
