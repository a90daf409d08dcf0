"""Where the air's flow ends, and where the air itself does."""

from dataclasses import dataclass

import numpy as np

from gpubf._checks import direction, number, vector
from gpubf._errors import InputError
from gpubf._types import ArrayLike, Vector

_ALIGNED = 1e-6  # the sine of an angle that counts as none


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
        self.__dict__.update(
            point=tuple(vector(point, "The shear layer's point").tolist()),
            normal=direction(normal, "The shear layer's normal"),
        )


@dataclass(frozen=True, init=False)
class RoundJet:
    """A thin cylindrical shear layer round an open jet, with the microphones outside. Its axis runs along the flow.

    Parameters
    ----------
    point : array (3,)
        Any point of the axis, in metres.
    radius : float
        In metres.

    Examples
    --------
    >>> from gpubf import Medium, RoundJet
    >>> open_jet = Medium(mach=0.2, shear_layer=RoundJet(point=(0, 0, 1.2), radius=0.4))
    """

    point: Vector
    radius: float

    def __init__(self, point: ArrayLike, radius: float) -> None:
        self.__dict__.update(
            point=tuple(vector(point, "The jet's point").tolist()), radius=number(radius, "The jet's radius", above=0)
        )


@dataclass(frozen=True, init=False)
class Floor:
    """A plane that reflects, with the microphones and the grid on one side. It is parallel to the flow.

    Parameters
    ----------
    point : array (3,)
        Any point of the plane, in metres.
    normal : array (3,)
        Its normal, of any length and sign.
    reflection : float
        The echo's pressure over that of the sound that comes in, from −1 to 1. A rigid floor has 1.

    Examples
    --------
    >>> from gpubf import Floor, Medium
    >>> over_the_road = Medium(mach=0.1, floor=Floor(point=(0, -0.8, 0), normal=(0, 1, 0)))
    """

    point: Vector
    normal: Vector
    reflection: float

    def __init__(self, point: ArrayLike, normal: ArrayLike, reflection: float = 1) -> None:
        self.__dict__.update(
            point=tuple(vector(point, "The floor's point").tolist()),
            normal=direction(normal, "The floor's normal"),
            reflection=number(reflection, "The floor's reflection", least=-1, most=1),
        )


def check_boundaries(layer: ShearLayer | RoundJet | None, floor: Floor | None, flow: np.ndarray) -> None:
    """Refuse a layer and a floor that do not go with the Mach vector (3,), or with each other."""
    if not isinstance(layer, ShearLayer | RoundJet | None):
        raise InputError(
            f"shear_layer must be a ShearLayer(point, normal) or a RoundJet(point, radius), but is {layer!r}."
        )
    if not isinstance(floor, Floor | None):
        raise InputError(f"floor must be a Floor(point, normal), but is {floor!r}.")
    slack = _ALIGNED * np.linalg.norm(flow)
    if isinstance(layer, ShearLayer) and abs(flow @ layer.normal) > slack:
        raise InputError("The flow crosses the shear layer. Make mach perpendicular to the layer's normal.")
    if floor is not None and abs(flow @ floor.normal) > slack:
        raise InputError("The flow crosses the floor. Make mach perpendicular to the floor's normal.")


def require_an_image(layer: ShearLayer | RoundJet, floor: Floor, mics: np.ndarray) -> None:
    """Refuse a floor whose echo is not the sound of a mirror image in the same flow."""
    offset = np.subtract(floor.point, layer.point)
    if isinstance(layer, RoundJet):
        has_image = abs(offset @ floor.normal) <= _ALIGNED
        remedy = "the floor must hold the jet's axis"
    else:
        in_the_flow = (offset @ layer.normal) * ((mics[0] - layer.point) @ layer.normal) < 0
        is_parallel = np.linalg.norm(np.cross(layer.normal, floor.normal)) <= _ALIGNED
        has_image = abs(np.dot(layer.normal, floor.normal)) <= _ALIGNED or (is_parallel and in_the_flow)
        remedy = "the floor must be perpendicular to the layer, or parallel to it and in the flow"
    if not has_image:
        raise InputError(f"The floor's echo cannot be traced through this shear layer: {remedy}. Or leave it out.")
