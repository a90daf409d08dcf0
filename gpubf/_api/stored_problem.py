"""What a beamformed map keeps of its problem, as plain values, so that it can be integrated later or elsewhere."""

from copy import copy
from typing import Any

import numpy as np

from gpubf._api.arguments import Setup
from gpubf._api.spectra import CrossSpectra
from gpubf._engine.problem import Problem
from gpubf._errors import InputError, warn
from gpubf._geometry.grid import Grid
from gpubf._io.triangles import packed, unpacked
from gpubf._propagation.medium import medium_from, medium_record
from gpubf._propagation.steering import Field, GivenField, ModelField
from gpubf._spectra.cross import Spectra, spectra_from, spectra_record
from gpubf.weights._names import WeightingLike, built_in, storable, weighting_from, weighting_of, weighting_record

Record = dict[str, Any]
_OWN_DENSE_BYTES = 2**30  # a file is built in memory, so it cannot take any size
_SPECTRA = ("spectra", "background", "weights_from")
_PROBES = 3
_SAME_W = 1e-4  # allows for a W that was kept in single precision


def problem_record(problem: Problem, setup: Setup) -> Record:
    """Return what the PSF and the error bars of a map on a grid need."""

    def kept(spectra: Spectra | None) -> Record | None:
        if spectra is None:
            return None
        record = spectra_record(spectra)
        gives_weights = spectra is problem.weighting_spectra
        if not (gives_weights and problem.weighting._needs_blocks):
            record["blocks"] = None
        if not (gives_weights and problem.weighting._needs_variance):
            record["variance"] = None
        return record

    # Copies, so that editing the geometry or a weighting later changes no finished map. A dense W is too large for one.
    field = problem.field
    weighting = weighting_record(problem.weighting)
    return {
        "mics": copy(setup.mics),
        "medium": medium_record(field.medium) if isinstance(field, ModelField) else None,
        "dipole": field.dipole if isinstance(field, ModelField) else None,
        "steering": field.vectors if isinstance(field, GivenField) else None,
        "mask": problem.mask,
        "weighting": {name: value if name == "W" else copy(value) for name, value in weighting.items()},
        "weighting_class": setup.label if setup.own_class else None,
        "spectra": kept(problem.spectra),
        "background": kept(problem.background),
        "weights_from": kept(problem.weights_from),
    }


def _sketch(dense: Record) -> np.ndarray:
    """Return a few numbers for each line that tell one dense W and floor from another, whatever the scale."""
    W = dense["W"]
    probes = np.exp(1j * np.arange(W.shape[1] * _PROBES).reshape(-1, _PROBES) ** 2.0)
    products = (probes.conj().T @ W @ probes).reshape(len(W), -1) / np.trace(W, axis1=1, axis2=2)[:, None]
    return np.column_stack([products, np.full(len(W), dense["floor"] or 0)])


def _warn_of_another(weighting: Record, sketch: np.ndarray | None) -> None:
    if sketch is None:
        return
    if "W" not in weighting or not np.allclose(_sketch(weighting), sketch, rtol=0, atol=_SAME_W):
        warn("W= is not the dense W that made this map, so the level may be off by several dB. Pass that very one.")


def record_for_file(record: Record) -> Record:
    """Return what a file holds of a problem: half of each symmetric matrix, and mostly no dense W."""
    if "motion" in record:  # a moving map's, which has neither
        return record
    halves = {name: packed(record[name]) for name in _SPECTRA if record.get(name)}
    return {**_without_dense(record), **halves}


def record_from_file(record: Record) -> Record:
    """Undo the halving of `record_for_file`."""
    return {**record, **{name: unpacked(record[name]) for name in _SPECTRA if record.get(name)}}


def _without_dense(record: Record) -> Record:
    """Leave a dense W out, which its owner has anyway. One that a user's class made stays if it can."""
    own_class = record.get("weighting_class")
    weighting = storable(record["weighting"], _OWN_DENSE_BYTES if own_class else 0)
    if weighting is record["weighting"]:
        return record
    if own_class:
        warn(
            f"The dense W of {own_class} takes {record['weighting']['W'].nbytes / 2**30:.1f} GiB, which is too large "
            "to save with the map. After loading, pass the weighting to integrate again as W=."
        )
    return {**record, "weighting": weighting, "dense_sketch": _sketch(record["weighting"])}


def lacks_weighting(record: Record) -> bool:
    """Tell whether a file has left the map's dense W out."""
    return record["weighting"]["kind"] == "Dense" and "W" not in record["weighting"]


def field_from(record: Record, grid: Grid, inside: np.ndarray | slice, frequencies: np.ndarray | None) -> Field:
    """Return the steering vectors of the points `inside`."""
    if not record.get("medium"):
        return GivenField.of(record["steering"][:, inside])
    assert frequencies is not None
    medium = medium_from(record["medium"])
    return ModelField.of(record["mics"], grid.points[inside], frequencies, medium, record.get("dipole"))


def problem_from(record: Record, grid: Grid, inside: np.ndarray | slice, W: WeightingLike | None) -> Problem:
    """Return the problem on the points `inside`. `W` stands in for a dense one that was left out."""
    spectra = spectra_from(record["spectra"])
    background = spectra_from(record["background"]) if record.get("background") else None
    weights_from = spectra_from(record["weights_from"]) if record.get("weights_from") else None
    mics = record.get("mics")
    medium = medium_from(record["medium"]) if record.get("medium") else None
    weighting = weighting_from(record["weighting"])
    if weighting is None:
        if W is None:
            raise InputError(
                "This map was made with a dense W, which its file leaves out as too large. Pass it again as W=."
            )
        weighting = built_in(weighting_of(W), CrossSpectra._of(weights_from or spectra, mics, medium))
        weighting._check(weights_from or spectra, record["mask"])
        _warn_of_another(weighting_record(weighting), record.get("dense_sketch"))
    elif W is not None:
        warn("W= has no effect, since this map keeps its own weighting. For another one, make the map again.")
    field = field_from(record, grid, inside, spectra.frequencies)
    return Problem(spectra, field, weighting, record["mask"], background=background, weights_from=weights_from)
