"""Steering vectors in the user's hands: a medium's to take out, and their own to put in."""

import numpy as np

from gpubf._api.recording import medium_of, mics_of
from gpubf._api.spectra import frequencies_of
from gpubf._api.steering_checks import check_cancelling, warn_of_slips
from gpubf._backend import in_cache, spans
from gpubf._checks import direction, finite_array, numeric, within_limit
from gpubf._errors import InputError, warn
from gpubf._geometry.grid import Grid
from gpubf._geometry.mics import refuse_contact
from gpubf._propagation.medium import Medium
from gpubf._propagation.steering import GivenField, ModelField
from gpubf._spectra.cross import Spectra
from gpubf._types import ArrayLike, FilePath, Numbers

_LEAST_POINTS = 64  # at a time, however many lines there are


def grid_of_points(value: Grid | ArrayLike) -> Grid:
    """Return a grid argument as a `Grid`."""
    return value if isinstance(value, Grid) else Grid(value)


def points_of(value: Grid | ArrayLike, name: str) -> np.ndarray:
    """Return the places (n, 3) of an argument that may be a grid, some points or just one."""
    grid = value if isinstance(value, Grid) else Grid(np.atleast_2d(numeric(value, name)))
    return grid.points


def checked_field(
    mics: np.ndarray, points: np.ndarray, frequencies: np.ndarray, medium: Medium, dipole: object = None
) -> ModelField:
    """Return the field of a user's points, after the medium has had its say about them."""
    refuse_contact(mics, points)
    field = ModelField.of(mics, points, frequencies, medium, None if dipole is None else direction(dipole, "dipole"))
    field.tracer.check(mics, points)
    check_cancelling(field)
    return field


def steering(
    mics: ArrayLike | FilePath,
    grid: Grid | ArrayLike,
    frequencies: Numbers,
    *,
    medium: Medium | None = None,
    dipole: ArrayLike | str | None = None,
) -> np.ndarray:
    """Return the steering vectors that gpubf maps with: what each microphone hears of a unit monopole at each point.

    Parameters
    ----------
    mics : array (M, 3) or path
        The microphones in metres.
    grid : Grid or array (N, 3)
        The points in metres.
    frequencies : float or array (F,)
        In Hz.
    medium : Medium, optional
        The air and its flow; by default still air at 343 m/s.
    dipole : array (3,) or {"x", "y", "z"}, optional
        Give a dipole's vectors for this axis e: the derivative of a monopole's along e, over ik.

    Returns
    -------
    ndarray (F, N, M) of complex
        g in 1/m, which is exp(−ikr) / (4πr) in still air. Change it, and pass it to any method as `steering=`.

    Examples
    --------
    >>> import gpubf
    >>> g = gpubf.steering([(0, 0, 0), (0.1, 0, 0)], [(0, 0, 1)], [343, 686])
    >>> g.shape, float(g[0, 0, 0].real.round(4))
    ((2, 1, 2), 0.0796)
    """
    positions = mics_of(mics)
    points = grid_of_points(grid).points
    if positions is None:
        raise InputError("Steering vectors need microphones. Pass (M, 3) metres, or a file.")
    lines = frequencies_of(frequencies, numeric(frequencies, "frequencies").size)
    if len(lines) == 0:
        raise InputError("frequencies is empty. Give at least one, in Hz.")
    point_bytes = np.dtype(complex).itemsize * len(lines) * len(positions)
    within_limit(point_bytes * len(points), "bytes of result", "The steering vectors", "Use fewer lines or points.")
    field = checked_field(positions, points, lines, medium_of(medium) or Medium(), dipole)
    result = np.empty((len(lines), len(points), len(positions)), complex)
    for span in spans(len(points), max(_LEAST_POINTS, in_cache(point_bytes))):
        result[:, span] = field.at(points[span]).on_host(np.arange(len(lines))) * field.unit
    if field.can_vanish and not np.isfinite(result.sum()):
        point = np.argwhere(~np.isfinite(result))[0, 1]
        raise InputError(f"No ray leads from point {point} to some microphone. Check the medium, or move that point.")
    return result


def steering_vectors(value: Grid | ArrayLike, spectra: Spectra, name: str) -> np.ndarray:
    """Return a checked copy of a user's vectors, (F or 1, N, M)."""
    given = finite_array(value, name, complex)
    lines = len(spectra.matrix)
    size = spectra.channels
    vectors = given[None] if given.ndim == 2 else given
    if vectors.ndim != 3 or len(vectors) not in (1, lines) or vectors.shape[2] != size or not vectors.size:
        raise InputError(
            f"{name} must be steering vectors of shape (N, {size}) or ({lines}, N, {size}), for the CSM's lines and "
            f"channels in use, but has shape {given.shape}. Keep that order of axes, and leave excluded channels out."
        )
    if (silent := ~vectors.any(axis=2)).any():
        raise InputError(f"The steering vector of point {np.argwhere(silent)[0, 1]} is zero. Remove that point.")
    return vectors


def steering_beside(value: ArrayLike, grid: Grid, spectra: Spectra, mics: np.ndarray | None) -> GivenField:
    """Return the field of the option `steering=`."""
    given = numeric(value, "steering")
    vectors = steering_vectors(given, spectra, "steering")
    if given.dtype.kind != "c":
        raise InputError("steering is real, so it has lost its phases. Give complex vectors, as gpubf.steering does.")
    if vectors.shape[1] != len(grid):
        raise InputError(
            f"steering has vectors for {vectors.shape[1]} points, but the grid has {len(grid)}. Give one for each of "
            "grid.points, in their order."
        )
    if len(vectors) == 1 and spectra.frequencies is not None and np.ptp(spectra.frequencies) > 0:
        warn(
            f"steering has one vector for each point, which is used from {spectra.frequencies.min():g} to "
            f"{spectra.frequencies.max():g} Hz, though its phases can suit only one line. Give it the shape (F, N, M)."
        )
    if mics is not None:
        warn_of_slips(vectors, grid, mics, spectra.frequencies)
    return GivenField.of(vectors)
