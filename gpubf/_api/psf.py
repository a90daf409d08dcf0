"""The point spread function."""

from typing import Unpack

import numpy as np

from gpubf._api.arguments import CsmLike, GridLike, Setup, is_steering
from gpubf._api.imaging import require_finite, resolved
from gpubf._api.options import PsfOptions
from gpubf._api.recording import mics_of
from gpubf._api.signatures import spelled_out
from gpubf._api.steering import points_of, steering_vectors
from gpubf._checks import numeric, within_limit
from gpubf._engine.linear import psf_columns
from gpubf._engine.problem import Problem
from gpubf._errors import InputError
from gpubf._geometry.mics import refuse_contact
from gpubf._propagation.steering import Field, GivenField, ModelField
from gpubf.weights._names import WeightingLike, is_built_in, weighting_of


def _sources(value: GridLike | None, problem: Problem) -> Field:
    field = problem.field
    if value is None:
        return field
    if is_steering(value):
        return GivenField(steering_vectors(value, problem.spectra, "sources, being complex,"), field.unit)
    if not isinstance(field, ModelField):
        raise InputError("The grid's steering vectors were given, so sources must be complex steering vectors too.")
    points = points_of(value, "sources")
    refuse_contact(field.mics, points)
    return field.at(points)


def _stand_in(W: WeightingLike, options: PsfOptions) -> np.ndarray:
    """Return the CSM of even noise, which stands in where the values do not count."""
    mics = mics_of(options["mics"])
    weighting = weighting_of(W)
    if mics is None or options["frequencies"] is None:
        raise InputError("Without a csm, the PSF needs the geometry and the lines. Pass mics= and frequencies=.")
    if options["weights_from"] is None and (not is_built_in(weighting) or getattr(weighting, "_estimated", True)):
        raise InputError("This W is estimated from spectra, but there are none. Pass a csm, or use a fixed weighting.")
    return np.tile(np.eye(len(mics)), (numeric(options["frequencies"], "frequencies").size, 1, 1))


@spelled_out
def psf(
    csm: CsmLike | None,
    grid: GridLike,
    W: WeightingLike = "conventional",
    *,
    sources: GridLike | None = None,
    **options: Unpack[PsfOptions],
) -> np.ndarray:
    """Return the point spread function (PSF): the unscaled map of a unit source, for each of some sources.

    Parameters
    ----------
    csm : CrossSpectra, array (M, M) or (F, M, M), or None
        As in `beamform`. Its values count only through W, so for a W that is not estimated, `mics` and `frequencies`
        can stand in its place.
    grid : Grid, or array (N, 3)
        The focus points in metres, or complex steering vectors, as in `beamform`.
    W : str, Weighting or array
        The weighting, as in `beamform`.
    sources : Grid, or array (S, 3), optional
        The sources' places in metres, or their complex steering vectors; by default the grid's points. Where the
        grid's vectors are your own, these must be vectors too.

    Returns
    -------
    ndarray (F, N, S)
        H[f, n, s] = Re⟨G_s, G_n⟩ / ⟨G_n, G_n⟩, which has no unit.

    Examples
    --------
    >>> import gpubf
    >>> array = {"mics": gpubf.simulate.spiral(32), "frequencies": [3000]}
    >>> gpubf.psf(None, [(0, 0, 1), (0.05, 0, 1)], sources=[(0, 0, 1)], precision="double", **array).round(1).tolist()
    [[[1.0], [0.7]]]
    """
    if csm is None:
        csm = _stand_in(W, options)
    with resolved(Setup.of(csm, grid, W, options), options, "psf") as (problem, run):
        field = _sources(sources, problem)
        size = problem.shape[0] * problem.shape[1] * len(field) * run.dtype.itemsize
        within_limit(size, "bytes of result", "The PSF", "Select fewer lines, or give sources=.")
        result = psf_columns(problem, run, field)
        if field.can_vanish or problem.field.can_vanish:  # otherwise it cannot fail, and the pass is dear
            require_finite(result, problem)
        return result
