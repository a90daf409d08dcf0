"""Weightings by name, and as plain records."""

from typing import Any

from gpubf._errors import InputError
from gpubf.weights._dense import Dense
from gpubf.weights._diagonal import IVD
from gpubf.weights._ivf import IVF
from gpubf.weights._rab import RAB
from gpubf.weights._shading import Conventional
from gpubf.weights._weighting import Weighting

NAMED: dict[str, Weighting] = {
    "conventional": Conventional(),
    "iv-d": IVD(),
    "iv-f": IVF(),
    "iv-f-robust": IVF(shrinkage="auto"),
    "capon": RAB(0),
}


def weighting_of(W: Any) -> Weighting:
    """Return the weighting that a name, an array or an object stands for."""
    if not isinstance(W, str):
        return W if isinstance(W, Weighting) else Dense(W)
    if (name := W.strip().lower()) not in NAMED:
        raise InputError(f"W is {W!r}. Choose from {', '.join(map(repr, NAMED))}, or an object from gpubf.weights.")
    return NAMED[name]


def weighting_record(weighting: Weighting) -> dict[str, Any]:
    """Return the class's name and its arguments."""
    return {"kind": type(weighting).__name__, **weighting._fields()}


def storable(record: dict[str, Any]) -> dict[str, Any]:
    """Return the record without arguments that are too large for a file."""
    return record if _kind(record)._stored else {"kind": record["kind"]}


def _kind(record: dict[str, Any]) -> type[Weighting]:
    kinds = {kind.__name__.lower(): kind for kind in Weighting.__subclasses__()}
    if (name := str(record.get("kind")).lower()) not in kinds:
        raise InputError(f"The kind of W is {record.get('kind')!r}. Name a class of gpubf.weights, such as IVF or RAB.")
    return kinds[name]


def weighting_from(record: dict[str, Any]) -> Weighting | None:
    """Return the weighting of a record, or None if its arguments were too large to keep."""
    kind, arguments = _kind(record), {name: value for name, value in record.items() if name != "kind"}
    return kind(**arguments) if kind._stored or arguments else None
