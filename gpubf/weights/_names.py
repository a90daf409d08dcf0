"""From what a user passes as W to a built-in weighting, and from that to a plain record and back."""

from dataclasses import fields, replace
from typing import Any

import gpubf  # only to name CrossSpectra, which lies in a layer above
from gpubf._errors import InputError
from gpubf._types import ArrayLike
from gpubf.weights._dense import Dense
from gpubf.weights._diagonal import IVD, Diagonal
from gpubf.weights._ivf import IVF
from gpubf.weights._low_rank import LowRank
from gpubf.weights._model import IVModel
from gpubf.weights._rab import RAB
from gpubf.weights._sample import SampleCovariance
from gpubf.weights._shading import Conventional, Shading
from gpubf.weights._weighting import BuiltIn, Weighting

WeightingLike = str | Weighting | ArrayLike
NAMED: dict[str, BuiltIn] = {
    "conventional": Conventional(),
    "iv-d": IVD(),
    "iv-f": IVF(),
    "iv-f-robust": IVF(shrinkage="auto"),
    "iv-model": IVModel(),
    "capon": RAB(0),
}
TUNING = {"iv-f": ("shrinkage", "folds"), "iv-f-robust": ("shrinkage", "folds"), "capon": ("loading",)}
# Files and campaigns hold these names, so they stay whatever the classes are called.
KINDS: dict[str, type[BuiltIn]] = {
    "Conventional": Conventional,
    "Dense": Dense,
    "Diagonal": Diagonal,
    "IVD": IVD,
    "IVF": IVF,
    "IVModel": IVModel,
    "LowRank": LowRank,
    "RAB": RAB,
    "SampleCovariance": SampleCovariance,
    "Shading": Shading,
}
_MOST_STEPS = 16  # from one user's class to another, before that counts as a circle


def weighting_of(W: WeightingLike) -> Weighting:
    """Return the weighting that a name, an array or an object stands for."""
    if isinstance(W, type) and issubclass(W, Weighting):
        raise InputError(f"W is the class {W.__name__} itself. Pass an object of it: {W.__name__}(...).")
    if not isinstance(W, str):
        return W if isinstance(W, Weighting) else Dense(W)
    if (name := W.strip().lower()) not in NAMED:
        raise InputError(f"W is {W!r}. Choose from {', '.join(map(repr, NAMED))}, or an object from gpubf.weights.")
    return NAMED[name]


def tuned(name: str, tuning: dict[str, Any]) -> BuiltIn:
    """Return a named weighting with some of the arguments that `TUNING` lists for it."""
    return RAB(tuning["loading"]) if "loading" in tuning else replace(NAMED[name], **tuning)


def is_built_in(weighting: Weighting) -> bool:
    """Tell gpubf's own classes from a user's, which may be subclasses of them."""
    return type(weighting) in KINDS.values()


def _arguments(weighting: Weighting, kind: type[BuiltIn]) -> dict[str, Any]:
    if missing := [field.name for field in fields(kind) if not hasattr(weighting, field.name)]:
        raise InputError(f"{type(weighting).__name__} has no {missing[0]}. Let its __init__ call super().__init__.")
    return {field.name: getattr(weighting, field.name) for field in fields(kind)}


def built_in(weighting: Weighting, csm: "gpubf.CrossSpectra") -> BuiltIn:
    """Return what a weighting amounts to for these spectra, with nothing of a user's class left in it."""
    for _ in range(_MOST_STEPS):
        if isinstance(weighting, BuiltIn) and is_built_in(weighting):
            return weighting
        name = type(weighting).__name__
        result = weighting.structure(csm)
        if not isinstance(result, Weighting | str):
            raise InputError(
                f"{name}.structure returned {type(result).__name__}, but must return a built-in weighting. Wrap an "
                "array in weights.Shading, weights.Diagonal or weights.Dense."
            )
        if type(result) is type(weighting):  # a subclass of a built-in one stands for that
            for kind in KINDS.values():
                if isinstance(result, kind):
                    return kind(**_arguments(result, kind))
        weighting = weighting_of(result)
    raise InputError(f"{name}.structure never leads to a built-in weighting. Return one, such as weights.Shading(nu).")


def weighting_record(weighting: BuiltIn) -> dict[str, Any]:
    """Return the kind and its arguments."""
    name = next(name for name, kind in KINDS.items() if kind is type(weighting))
    return {"kind": name, **_arguments(weighting, type(weighting))}


def storable(record: dict[str, Any], dense_bytes: int = 0) -> dict[str, Any]:
    """Return the record without a dense matrix of more than `dense_bytes`."""
    too_large = "W" in record and record["W"].nbytes > dense_bytes
    return {"kind": record["kind"]} if too_large else record


def weighting_from(record: dict[str, Any]) -> BuiltIn | None:
    """Return the weighting of a record, or None if its matrix was too large to keep."""
    kind = {name.lower(): kind for name, kind in KINDS.items()}.get(str(record.get("kind")).lower())
    if kind is None:
        raise InputError(f"The kind of W is {record.get('kind')!r}. Name a class of gpubf.weights, such as IVF or RAB.")
    arguments = {name: value for name, value in record.items() if name != "kind"}
    return None if kind is Dense and not arguments else kind(**arguments)
