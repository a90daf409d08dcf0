"""From the imaging functions' shared arguments to a checked problem."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from gpubf._api.channels import SAME_PLACE, require_one_mic_each
from gpubf._api.doubts import warn_of_other_lines, warn_of_other_response
from gpubf._api.options import ImagingOptions, PsfOptions
from gpubf._api.recording import geometry_inputs, medium_of, mics_of
from gpubf._api.ring_doubts import warn_of_other_turning
from gpubf._api.signatures import defaults_of
from gpubf._api.spectra import CrossSpectra, frequencies_of, matrices_of
from gpubf._api.steering import checked_field, grid_of_points, steering_beside, steering_vectors
from gpubf._checks import flag, number, numeric, vector, within_limit
from gpubf._engine.problem import Problem
from gpubf._errors import InputError, warn
from gpubf._geometry.grid import Grid
from gpubf._io.destinations import Input
from gpubf._propagation.medium import Medium, in_place_of
from gpubf._propagation.steering import Field, GivenField
from gpubf._spectra.cross import Spectra, nearest_lines
from gpubf._types import ArrayLike, Numbers
from gpubf.weights._names import WeightingLike, built_in, is_built_in, weighting_of

CsmLike = CrossSpectra | ArrayLike
GridLike = Grid | ArrayLike
Reference = float | tuple[float, ...]  # metres, or a point
_SAME_WIDTH = 1e-6  # of a line's width


def is_steering(value: GridLike) -> bool:
    """Tell a user's own steering vectors from points."""
    return not isinstance(value, Grid) and numeric(value, "grid").dtype.kind == "c"


def _mask(value: ArrayLike | None, remove_diagonal: bool, size: int) -> np.ndarray:
    mask = np.ones((size, size), bool) if value is None else numeric(value, "mask")
    if mask.shape != (size, size) or not np.isin(mask, (0, 1)).all():
        raise InputError(
            f"mask must be ({size}, {size}) booleans, true for a pair to keep, but has shape {mask.shape}."
        )
    if (mask != mask.T).any():
        raise InputError("mask is not symmetric. Keep or remove (m, l) and (l, m) together, as in mask & mask.T.")
    mask = mask.astype(bool)
    if flag(remove_diagonal, "remove_diagonal"):
        np.fill_diagonal(mask, False)
    if not mask.any():
        raise InputError("No pair of microphones is left. Use at least two microphones, or keep more of the mask.")
    return mask


def _positions_differ(mics: np.ndarray | None, others: np.ndarray | None) -> bool:
    if mics is None or others is None or mics.shape != others.shape:
        return False
    return bool(np.abs(mics - others).max() > SAME_PLACE)


def _widths_differ(spectra: Spectra, other: Spectra) -> bool:
    if spectra.framing is None or other.framing is None:
        return False
    return abs(other.framing.line_width / spectra.framing.line_width - 1) > _SAME_WIDTH


def _companion(value: CsmLike | None, name: str, spectra: Spectra, mics: np.ndarray | None) -> Spectra | None:
    """Return other spectra of the same array, cut to the same lines."""
    if value is None:
        return None
    if not isinstance(value, CrossSpectra):
        other = Spectra(matrices_of(value, name), spectra.frequencies)
    else:
        other = value._spectra
        if _positions_differ(mics, value.mics):
            raise InputError(
                f"{name} has other microphone positions than the csm. Give both the same geometry and exclude."
            )
        if _widths_differ(spectra, other):
            raise InputError(
                f"{name} has lines of another width than the csm. Use the same block_size and sample rate."
            )
        if name == "background":
            warn_of_other_lines(spectra, other)
            warn_of_other_response(spectra, other)
        if spectra.frequencies is not None and not np.array_equal(spectra.frequencies, value.frequencies):
            nearest, missing = nearest_lines(value.frequencies, spectra.frequencies)
            if missing.any():
                raise InputError(
                    f"{name} lacks {spectra.name_line(int(missing.argmax()))}. Compute it over the same lines."
                )
            other = other.take(nearest)
    if other.matrix.shape != spectra.matrix.shape:
        raise InputError(
            f"{name} has shape {other.matrix.shape}, but the csm has {spectra.matrix.shape}. Use the same channels."
        )
    return other


def _weights_from(value: CsmLike | None, spectra: Spectra, mics: np.ndarray | None) -> Spectra | None:
    """Return the spectra that W comes from, or None if they are the imaged ones."""
    other = _companion(value, "weights_from", spectra, mics)
    if other is not None and np.array_equal(other.matrix, spectra.matrix) and other.pseudo is spectra.pseudo:
        return None
    return other


def _check_reuse(problem: Problem, *, estimated: bool) -> None:
    """Guard the case where the background also gives W. `estimated`: W may depend on the spectra."""
    weights_from = problem.weights_from
    background = problem.background
    folds = problem.weighting._folds
    if weights_from is None or not estimated:
        return
    shared = background is not None and np.array_equal(weights_from.matrix, background.matrix)
    if shared and folds is None:
        warn(
            "One recording gives both W and the background to subtract, which leaves part of the background in the "
            "map. Use two recordings or two halves of one, or cross-fit with weights.IVF(folds=5)."
        )
    if not shared and folds is not None:
        raise InputError(
            "folds cross-fit spectra that are also imaged or subtracted, but weights_from is neither. Leave folds out."
        )


def _reference(value: Numbers) -> Reference:
    return tuple(vector(value, "reference").tolist()) if np.ndim(value) else number(value, "reference", above=0)


def _vectors_as_grid(vectors: GridLike, spectra: Spectra, options: ImagingOptions) -> GivenField:
    """Return the field of steering vectors that stand in place of the grid."""
    if options["medium"] is not None or not np.array_equal(options["reference"], 1.0):
        raise InputError("Steering vectors were given, so medium and reference have no effect. Leave them out.")
    if options["steering"] is not None:
        raise InputError("Both grid and steering are steering vectors. Give the points' places as grid.")
    return GivenField.of(steering_vectors(vectors, spectra, "grid, being complex,"))


def _field_on_grid(
    grid: Grid, spectra: Spectra, mics: np.ndarray | None, medium: Medium | None, options: ImagingOptions
) -> Field:
    """Return the steering vectors of a grid's points: the option `steering`, or else the medium's."""
    require_one_mic_each(mics, spectra.channels)
    if options["steering"] is not None:
        if options["medium"] is not None:
            raise InputError("steering replaces the medium's vectors, so medium has no effect. Leave one of them out.")
        return steering_beside(options["steering"], grid, spectra, mics)
    if mics is None:
        raise InputError("A grid of points needs the geometry. Pass mics= (--mics).")
    if spectra.frequencies is None:
        raise InputError("A grid of points needs the lines. Pass frequencies= (--frequencies).")
    return checked_field(mics, grid.points, spectra.frequencies, medium or Medium(), options["dipole"])


@dataclass(frozen=True, eq=False)
class Setup:
    """A problem, and what else its result needs. With steering vectors as the grid, `grid` and `reference` are None."""

    problem: Problem
    grid: Grid | None
    reference: Reference | None
    mics: np.ndarray | None
    label: str  # the weighting, as the user named it
    own_class: bool  # W came from a user's class
    inputs: tuple[Input, ...]

    @classmethod
    def of(cls, csm: CsmLike, grid: GridLike, W: WeightingLike, given: PsfOptions | ImagingOptions) -> "Setup":
        """Check the arguments."""
        options = cast(ImagingOptions, {**defaults_of(ImagingOptions), **given})
        if not isinstance(csm, CrossSpectra):
            csm = CrossSpectra._of(Spectra(matrices_of(csm, "The CSM"), None), None, None)
        spectra = csm._spectra
        medium = in_place_of(csm.medium, medium_of(options["medium"]))
        if options["frequencies"] is not None:
            spectra = replace(spectra, frequencies=frequencies_of(options["frequencies"], len(spectra.matrix)))
        mics = csm.mics if options["mics"] is None else mics_of(options["mics"])
        places = None if is_steering(grid) else grid_of_points(grid)
        if options["dipole"] is not None and (places is None or options["steering"] is not None):
            raise InputError("Steering vectors were given, so dipole has no effect. Leave one of them out.")
        field: Field
        if places is None:
            field = _vectors_as_grid(grid, spectra, options)
            if mics is not None and len(mics) != spectra.channels:
                mics = None  # the vectors need none
        else:
            field = _field_on_grid(places, spectra, mics, medium, options)
        within_limit(8 * len(field) * len(spectra.matrix), "bytes of result", "The map", "Use fewer lines or points.")
        mask = _mask(options["mask"], options["remove_diagonal"], spectra.channels)
        background = _companion(options["background"], "background", spectra, mics)
        weights_from = _weights_from(options["weights_from"], spectra, mics)

        named = weighting_of(W)
        weighting = built_in(named, CrossSpectra._of(weights_from or spectra, mics, medium))
        own_class = not is_built_in(named)
        problem = Problem(spectra, field, weighting, mask, background=background, weights_from=weights_from)
        _check_reuse(problem, estimated=weighting._estimated or own_class)
        weighting._check(problem.weighting_spectra, mask)
        inputs = geometry_inputs(options["mics"]) + csm._inputs
        for name, other in (("background", options["background"]), ("weights_from", options["weights_from"])):
            if isinstance(other, CrossSpectra):
                warn_of_other_turning(medium, other.medium, name)
                inputs += other._inputs
        return cls(
            problem=problem,
            grid=places,
            reference=None if places is None else _reference(options["reference"]),
            mics=mics,
            label=type(named).__name__ if own_class else weighting._label,
            own_class=own_class,
            inputs=inputs,
        )


def level_factors(points: np.ndarray, reference: Reference) -> np.ndarray:
    """Return 1/(4πr)² for each point, which turns the unscaled I into Pa² at the reference."""
    if not isinstance(reference, tuple):
        return np.full(points.shape[:-1], (4 * np.pi * reference) ** -2.0)
    distances = np.linalg.norm(points - reference, axis=-1)
    if distances.min() < 1e-9:
        raise InputError(f"The reference point {reference} is a focus point, whose level there is infinite. Move it.")
    return (4 * np.pi * distances) ** -2.0
