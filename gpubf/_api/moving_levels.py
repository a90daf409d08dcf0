"""Sectors' levels and sources' places in a moving map, by its own PSF."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from gpubf._api.beamformed import Beamformed
from gpubf._api.integration import Power
from gpubf._api.machine import MachineOptions, running
from gpubf._api.moving_doubts import SIGNIFICANT
from gpubf._api.places import MOST_SOURCES, Sources, warn_of_rim
from gpubf._api.sector_reference import reference_places
from gpubf._backend import Backend
from gpubf._backend.cpu import NumpyBackend
from gpubf._checks import name_rows
from gpubf._engine.integration import coefficients_of, leaves_a_source_out
from gpubf._engine.reference import clean_reference
from gpubf._errors import warn
from gpubf._geometry.cells import Cells
from gpubf._geometry.grid import Grid, place_text
from gpubf._geometry.motion import motion_from
from gpubf._geometry.sector import Sector
from gpubf._motion.blur import Blur, poses
from gpubf._motion.passage import Passage, moments
from gpubf._propagation.medium import medium_from
from gpubf._spectra.lines import Group
from gpubf._types import ArrayLike
from gpubf.weights._weighting import TOLERATED_DB

_LOOKS = 24  # for the nearest pose
_LEAST_LINE_POINTS = 9
_SWEEPS = 3  # over several sectors, each of whose references comes from the map less the others
_SEPARATE = 0.1  # the least eigenvalue of their coupling, which is 1 for sectors far apart
_ORIGIN = 2.0  # of a fit's offsets in grid steps. It is not 0, since the step of the fit's differences is relative


@contextmanager
def _blur(source_map: Beamformed, rows: np.ndarray, points: np.ndarray, options: MachineOptions) -> Iterator[Blur]:
    """Yield the PSF of some of the map's rows, at some points (n, 3)."""
    record = source_map.record
    frequencies = source_map.record["frequencies"][source_map.lines[rows]]
    passage = Passage(record["mics"], motion_from(record["motion"]), medium_from(record["medium"]))
    passage, times = poses(passage, points, record["followed"], frequencies.max())
    with running({**options, "progress": False}, 0, "PSF") as run:
        yield Blur(run.backend, run.dtype, passage, points, frequencies, times, record["remove_diagonal"])


def _scatter(source_map: Beamformed, rows: np.ndarray) -> np.ndarray:
    """Return that of the map where there is only noise, (F,) in Pa²."""
    return source_map.record["scatter"][source_map.lines[rows]] * source_map.factors(source_map.grid.points[0])


def located_moving_map(source_map: Beamformed, group: Group, options: MachineOptions) -> np.ndarray:
    """Return Λ (N,), summed over a group of the map's rows."""
    with _blur(source_map, group.lines, source_map.grid.points, options) as blur:
        return group.sum(source_map.values) * blur.sensitivity()


def nearest_pose(source_map: Beamformed) -> Grid:
    """Return the grid where it comes nearest to the array, and so has the narrowest lobes."""
    record, grid = source_map.record, source_map.grid
    motion = motion_from(record["motion"])
    times = moments(record["followed"][0], record["followed"][1], _LOOKS)
    middles = motion._places(grid.points[[len(grid) // 2]], times)
    distances = np.linalg.norm(middles - record["mics"].mean(axis=0), axis=2)
    return Grid(motion._places(grid.points, times[[distances.argmin()]])[0], grid.shape, triangles=grid.triangles)


class _Columns:
    """A moving map's PSF as `clean_reference` asks for it, on the host."""

    xp: Any = np
    backend: Backend = NumpyBackend(threads=1)

    def __init__(self, blur: Blur, scatter: np.ndarray) -> None:
        self._scatter = scatter
        self._sensitivity = blur.sensitivity()
        self._of_point = cache(lambda point: blur.of(blur.points[point]))
        self.lines = np.arange(len(scatter))
        self.shape = (len(scatter), len(blur.points))

    def sensitivity(self) -> np.ndarray:
        return np.broadcast_to(self._sensitivity, self.shape)

    def noise_at(self, points: np.ndarray) -> np.ndarray:
        return self._scatter

    def psf_columns(self) -> Callable[[np.ndarray], np.ndarray]:
        return lambda points: np.array([self._of_point(point)[line] for line, point in enumerate(points.tolist())])

    def all_stopped(self, going: np.ndarray, iteration: int) -> bool:
        return not going.any()


def _warn_of_a_neighbour(
    source_map: Beamformed, rows: np.ndarray, inside: np.ndarray, blur: Blur, c: np.ndarray
) -> None:
    """Warn if the map's loudest source lies outside the sector, and makes up much of its power Σ c_n I_n."""
    values = source_map.values[rows]
    loudest = int(values.sum(axis=0).argmax())
    if loudest in inside:
        return
    place = source_map.grid.points[loudest]
    power = (c * values[:, inside]).sum()
    leaked = (values[:, loudest] * (c * blur.of(place)).sum(axis=1)).sum()
    if power > 0 and not 10 ** (-TOLERATED_DB / 10) < 1 - leaked / power < 10 ** (TOLERATED_DB / 10):
        warn(
            f"The lobes of the louder source at {place_text(place)} {'add' if leaked > 0 else 'take'} about "
            f"{min(abs(leaked) / power, 1):.0%} of this sector's level. Give that source a sector too, and "
            "integrate them jointly."
        )


class Wanted(NamedTuple):
    """A sector, the indices of its points, and its reference if the user gave one."""

    sector: Sector
    inside: np.ndarray
    source: ArrayLike | None


class _Reference(NamedTuple):
    """A unit reference's map (F, n), the lines (F,) in which only its main lobe counts, and its share in its sector."""

    psf: np.ndarray
    lobe_only: np.ndarray
    share: float


def _given_reference(blur: Blur, wanted: Wanted, grid: Grid) -> _Reference | None:
    if wanted.source is None:
        return None
    cycles = blur.frequencies.max() / blur.passage.medium.c
    places, _, share = reference_places(wanted.source, wanted.sector, grid, cycles, _LEAST_LINE_POINTS)
    psf = np.mean([blur.of(place) for place in places], axis=0)
    return _Reference(psf, lobe_only=np.full(len(blur.frequencies), share < 1), share=share)


def _warn_of_integrals(frequencies: np.ndarray, left_out: np.ndarray, coupling: np.ndarray) -> None:
    if left_out.any():
        warn(
            f"At {name_rows(left_out, frequencies)} only the reference's main lobe was integrated, and other sources "
            "in the sector are left out. Use a smaller sector, or leave source= out."
        )
    merged = np.abs(np.linalg.eigvals(coupling)).min(axis=1) < _SEPARATE
    if merged.any():
        warn(
            f"The array cannot tell these sectors apart at {name_rows(merged, frequencies)}, so only their sum is sure "
            "there. Use fewer sectors, or a higher band."
        )


def moving_powers(
    source_map: Beamformed,
    sectors: list[Wanted],
    rows: np.ndarray,
    dynamic_range: float | None,
    options: MachineOptions,
) -> list[Power]:
    """Return the powers of sectors, each without the lobes of the others. Only `rows` are computed."""
    union = np.unique(np.concatenate([each.inside for each in sectors]))
    values = source_map.values[np.ix_(rows, union)]
    within = [np.isin(union, each.inside) for each in sectors]
    # For each sector, (F, n): the coefficients c of its power Σ c_n I_n, its reference's map, and its part of the map.
    c, psfs, models = np.zeros((3, len(sectors), *values.shape))
    left_out = np.zeros((len(sectors), len(rows)), bool)
    with _blur(source_map, rows, source_map.grid.points[union], options) as blur:
        columns = _Columns(blur, _scatter(source_map, rows))
        given = [_given_reference(blur, each, source_map.grid) for each in sectors]
        loudest_first = np.argsort([-values[:, own].sum(axis=0).max() for own in within]).tolist()
        sweeps = min(len(sectors), _SWEEPS)
        for k in loudest_first * sweeps:
            rest = values - models.sum(axis=0) + models[k]
            own = within[k]
            if (reference := given[k]) is None:
                found = clean_reference(columns, rest, within=own)
                reference = _Reference(found.psf, found.clear, 1.0)
            weights = coefficients_of(
                rest[:, own], reference.psf[:, own], reference.lobe_only, dynamic_range, from_map=given[k] is None
            )
            c[k][:, own] = weights
            psfs[k] = reference.psf
            models[k] = (c[k] * rest).sum(axis=1, keepdims=True) * reference.psf
            if given[k] is not None and reference.share == 1 and dynamic_range is None:
                left_out[k] = leaves_a_source_out(rest[:, own], weights)
        _warn_of_a_neighbour(source_map, rows, union, blur, c.sum(axis=0))
    coupling = np.einsum("kfn,jfn->fkj", c, psfs)
    _warn_of_integrals(blur.frequencies, np.any(left_out, axis=0), coupling)
    powers = np.zeros((len(sectors), len(source_map.values)))
    powers[:, rows] = (c * values).sum(axis=2)
    if len(sectors) > 1:
        powers[:, rows] = (np.linalg.pinv(coupling) @ powers[:, rows].T[..., None])[..., 0].T
    return [Power(power * (1 if each is None else each.share), None) for power, each in zip(powers, given, strict=True)]


def _between_the_points(blur: Blur, cells: Cells, peak: int, residual: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Return the place near a peak whose PSF best fits the rows' sum there. `residual` is (F, N)."""
    from scipy.optimize import least_squares

    steps = cells.steps(peak)
    around = np.unique(cells.neighbours(np.array([peak])))
    if len(around) <= len(steps) + 1:
        return cells.points[peak]
    near = replace(blur, points=cells.points[around])
    observed = shares @ residual[:, around]
    spectrum = shares * np.maximum(residual[:, peak], 0)

    def place_at(offset: np.ndarray) -> np.ndarray:
        return cells.points[peak] + (offset - _ORIGIN) @ steps

    def misfit(offset: np.ndarray) -> np.ndarray:
        model = spectrum @ near.of(place_at(offset))
        return (model * (model @ observed) / (model @ model) - observed) / observed.max()

    start = np.full(len(steps), _ORIGIN)
    found = least_squares(misfit, start, bounds=(_ORIGIN - 1, _ORIGIN + 1), diff_step=1e-2, xtol=1e-3)
    return cells.confined(place_at(found.x))


def moving_sources(
    source_map: Beamformed, group: Group, *, count: int | None, least_share: float, options: MachineOptions
) -> Sources:
    """Return the strongest monopoles in a group of the map's rows. They are placed in turn, and levelled together."""
    values = source_map.values[group.lines]
    cells = Cells(source_map.grid)
    floor = SIGNIFICANT * np.linalg.norm(group.shares * _scatter(source_map, group.lines))
    peaks: list[int] = []
    places: list[np.ndarray] = []
    maps: list[np.ndarray] = []
    residual = values
    powers = np.zeros((len(values), 0))
    with _blur(source_map, group.lines, cells.points, options) as blur:
        sensitivity = blur.sensitivity()
        for _ in range(MOST_SOURCES):
            total = group.shares @ residual
            located = total * sensitivity
            located[cells.neighbours(np.array(peaks, int)).ravel()] = -np.inf
            peak = int(located.argmax())
            # A source between the points may show only half of its level.
            least = max(floor, least_share / 2 * (group.shares @ powers).max(initial=0))
            if located[peak] <= 0 or total[peak] <= least:
                break
            peaks.append(peak)
            places.append(_between_the_points(blur, cells, peak, residual, group.shares))
            maps.append(blur.of(places[-1]))
            columns = np.stack(maps, axis=2)
            powers = np.linalg.solve(columns[:, peaks], values[:, peaks, None])[..., 0]
            residual = values - (columns @ powers[..., None])[..., 0]
        else:
            warn("The search ended early, so sources may be missing. Lower dynamic_range.")
    sources = Sources(np.reshape(places, (-1, 3)), group.shares @ powers).strongest(count, least_share)
    warn_of_rim(cells, sources.places)
    return sources
