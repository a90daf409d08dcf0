"""From the imaging functions' shared arguments to a checked problem."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpubf._api.machine import MachineOptions
from gpubf._api.recording import mics_of
from gpubf._api.spectra import CrossSpectra, frequencies_of, matrices_of, medium_of
from gpubf._checks import finite_array, flag, number, numeric, vector, within_limit
from gpubf._errors import InputError, warn
from gpubf._geometry.grid import Grid
from gpubf._geometry.mics import refuse_contact
from gpubf._methods.problem import Problem
from gpubf._propagation.medium import Medium
from gpubf._propagation.steering import Field, GivenField, ModelField
from gpubf._spectra.cross import Spectra
from gpubf.weights._names import weighting_of


class PsfOptions(MachineOptions, total=False):
    """The arguments that H depends on; `beamform` describes each."""

    mics: Any
    frequencies: Any
    medium: Medium | None
    remove_diagonal: bool
    mask: Any
    background: Any
    weights_from: Any
    tolerance: float | None


class ImagingOptions(PsfOptions, total=False):
    """The arguments that all maps share; `beamform` describes each."""

    reference: Any
    std: bool


def is_steering(value: Any) -> bool:
    """Tell a user's own steering vectors from points."""
    return not isinstance(value, Grid) and numeric(value, "grid").dtype.kind == "c"


def steering_vectors(value: Any, spectra: Spectra, name: str) -> np.ndarray:
    """Return (F or 1, N, M)."""
    vectors, lines = finite_array(value, name, complex), len(spectra.matrix)
    vectors = vectors[None] if vectors.ndim == 2 else vectors
    if vectors.ndim != 3 or len(vectors) not in (1, lines) or vectors.shape[2] != spectra.channels or not vectors.size:
        raise InputError(
            f"{name} is complex, so it must be steering vectors of shape (N, {spectra.channels}) or ({lines}, N, "
            f"{spectra.channels}), but has shape {np.shape(value)}."
        )
    if (silent := ~vectors.any(axis=2)).any():
        raise InputError(f"The steering vector of point {np.argwhere(silent)[0, 1]} is zero. Remove that point.")
    return vectors


def _mask(value: Any, remove_diagonal: Any, size: int) -> np.ndarray:
    mask = np.ones((size, size), bool) if value is None else numeric(value, "mask")
    if mask.shape != (size, size) or not np.isin(mask, (0, 1)).all():
        raise InputError(
            f"mask must be ({size}, {size}) booleans, true for a pair to keep, but has shape {mask.shape}."
        )
    if (mask != mask.T).any():
        raise InputError("mask is not symmetric. Keep or remove (m, l) and (l, m) together, as in mask & mask.T.")
    mask = mask.astype(bool) & ~(np.eye(size, dtype=bool) & flag(remove_diagonal, "remove_diagonal"))
    if not mask.any():
        raise InputError("No pair of microphones is left. Use at least two microphones, or keep more of the mask.")
    return mask


def _companion(value: Any, name: str, spectra: Spectra, mics: np.ndarray | None) -> Spectra | None:
    """Return other spectra of the same array, cut to the same lines."""
    if value is None:
        return None
    if not isinstance(value, CrossSpectra):
        other = Spectra(matrices_of(value, name), spectra.frequencies)
    else:
        other = value._spectra
        if (
            mics is not None
            and value.mics is not None
            and mics.shape == value.mics.shape
            and np.abs(mics - value.mics).max() > 1e-6
        ):
            raise InputError(
                f"{name} has other microphone positions than the csm. Give both the same geometry and exclude."
            )
        if other.framing and spectra.framing and abs(other.framing.line_width / spectra.framing.line_width - 1) > 1e-6:
            raise InputError(
                f"{name} has lines of another width than the csm. Use the same block_size and sample rate."
            )
        if spectra.frequencies is not None and not np.array_equal(spectra.frequencies, value.frequencies):
            nearest = np.array([np.abs(value.frequencies - line).argmin() for line in spectra.frequencies])
            if (missing := ~np.isclose(value.frequencies[nearest], spectra.frequencies, rtol=1e-6)).any():
                raise InputError(
                    f"{name} lacks {spectra.name_line(int(missing.argmax()))}. Compute it over the same lines."
                )
            other = other.take(nearest)
    if other.matrix.shape != spectra.matrix.shape:
        raise InputError(
            f"{name} has shape {other.matrix.shape}, but the csm has {spectra.matrix.shape}. Use the same channels."
        )
    return other


def _check_reuse(problem: Problem) -> None:
    """Guard the case where the background also gives W."""
    weighting, source, background = problem.weighting, problem.weights_from, problem.background
    if source is None or not weighting._estimated:
        return
    shared = background is not None and np.array_equal(source.matrix, background.matrix)
    if shared and weighting._folds is None:
        warn(
            "One recording gives both W and the background to subtract, which leaves part of the background in the "
            "map. Use two recordings or two halves of one, or cross-fit with weights.IVF(folds=5)."
        )
    if not shared and weighting._folds is not None:
        raise InputError(
            "folds cross-fit spectra that are also imaged or subtracted, but weights_from is neither. Leave folds out."
        )


@dataclass(frozen=True, eq=False)
class Setup:
    """A problem, with its grid and the reference: metres, or a point. Steering vectors that were given have neither."""

    problem: Problem
    grid: Grid | None
    reference: float | tuple[float, ...] | None

    @classmethod
    def of(cls, csm: Any, grid: Any, W: Any, options: Any) -> "Setup":
        """Check the arguments."""
        own = csm if isinstance(csm, CrossSpectra) else None
        spectra = own._spectra if own else Spectra(matrices_of(csm, "The CSM"), None)
        if options.get("frequencies") is not None:
            spectra = replace(spectra, frequencies=frequencies_of(options["frequencies"], len(spectra.matrix)))
        mics = own.mics if own and options.get("mics") is None else mics_of(options.get("mics"))
        field: Field
        if is_steering(grid):
            if options.get("medium") is not None or not np.array_equal(options.get("reference", 1.0), 1.0):
                raise InputError("Steering vectors were given, so medium and reference have no effect. Leave them out.")
            field, grid, reference = GivenField.of(steering_vectors(grid, spectra, "grid")), None, None
        else:
            if mics is None or spectra.frequencies is None:
                raise InputError(
                    "A grid of points needs the geometry and the lines. Pass mics= (--mics) and frequencies=."
                )
            if len(mics) != spectra.channels:
                raise InputError(
                    f"The geometry has {len(mics)} microphones, but the CSM has {spectra.channels} channels."
                )
            grid = grid if isinstance(grid, Grid) else Grid(grid)
            refuse_contact(mics, grid.points)
            medium = medium_of(options.get("medium")) or (own and own.medium) or Medium()
            field, reference = (
                ModelField.of(mics, grid.points, spectra.frequencies, medium),
                options.get("reference", 1.0),
            )
            reference = (
                tuple(vector(reference, "reference").tolist())
                if np.ndim(reference)
                else number(reference, "reference", above=0)
            )
        within_limit(8 * len(field) * len(spectra.matrix), "bytes of result", "The map", "Use fewer lines or points.")
        mask = _mask(options.get("mask"), options.get("remove_diagonal", True), spectra.channels)
        background, source = (
            _companion(options.get(name), name, spectra, mics) for name in ("background", "weights_from")
        )
        source = (
            None
            if source is not None and np.array_equal(source.matrix, spectra.matrix) and source.pseudo is spectra.pseudo
            else source
        )
        problem = Problem(spectra, field, weighting_of(W), mask, background, source)
        _check_reuse(problem)
        problem.weighting._check(problem.source, mask)
        return cls(problem, grid, reference)


def level_factors(points: np.ndarray, reference: Any) -> np.ndarray:
    """Return 1/(4πr)² for each point, which turns the unscaled I into Pa² at the reference."""
    if np.ndim(reference) == 0:
        return np.full(points.shape[:-1], (4 * np.pi * reference) ** -2.0)
    distances = np.linalg.norm(points - reference, axis=-1)
    if distances.min() < 1e-9:
        raise InputError(f"The reference point {reference} is a focus point, whose level there is infinite. Move it.")
    return (4 * np.pi * distances) ** -2.0
