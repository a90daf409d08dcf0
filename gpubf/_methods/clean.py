"""CLEAN (Högbom 1974): take from the map, again and again, the PSF of its peak."""

from dataclasses import dataclass
from functools import partial
from typing import Unpack

import numpy as np

from gpubf._api.arguments import CsmLike, GridLike
from gpubf._api.imaging import Imaging, imaging
from gpubf._api.meaning import Gives
from gpubf._api.methods import method
from gpubf._api.options import ImagingOptions
from gpubf._api.places import corner_shares_at_peak
from gpubf._api.source_map import SourceMap
from gpubf._backend import Array
from gpubf._checks import number, whole
from gpubf._engine.dirty_map import DirtyMap
from gpubf._engine.estimate import Estimate, Work
from gpubf._engine.imager import Imager
from gpubf._engine.power_bound import warn_of_loud_sources
from gpubf._engine.problem import Problem
from gpubf._engine.report import Report
from gpubf._errors import warn
from gpubf.weights._names import WeightingLike

_SIGNIFICANT = 3  # standard deviations. Points that fit the noise would add to every sum
_EMPTIED = 0.1  # of the floor for new points: how far those that hold a source are emptied
_TRUSTED = 5  # times the floor. An edge with less power can lie partly under it
_ALWAYS_TRUSTED = 0.2  # of all sources' power
_MUCH_LEFT = 0.02  # of the first peak
_FINE_ENOUGH = 0.75  # of a source's level, at the corner of a cell. Its sum reads high by about the reciprocal


@dataclass(frozen=True)
class _Limits:
    gain: float
    max_iterations: int
    least_share: float  # of the first peak


def _over(part: np.ndarray, total: np.ndarray) -> np.ndarray:
    return np.divide(part, total, out=np.zeros(len(part)), where=total > 0)


def _take_down_to(floor: Array, imager: Imager, dirty: DirtyMap, gain: float, allowed: np.ndarray) -> np.ndarray:
    """Take sources until Λ peaks under `floor` (F,), but no more than `allowed` (F,). Return how many, (F,)."""
    backend, xp = imager.backend, imager.xp
    left = backend.upload(allowed).copy()
    for iteration in range(int(allowed.max())):
        # A line that has stopped stays in the batch with h = 0, so its peak stays under the floor.
        _, g = dirty.peak()
        level, height = dirty.height()
        going = ((height > floor) & (left > 0)).astype(np.int64)
        if imager.all_stopped(going, iteration):
            break
        left -= going
        dirty.take(g * xp.sqrt(gain * xp.abs(level) * going)[:, None, None], going)
    return allowed - backend.download(left)


def _noise(imager: Imager, located: Array, sensitivity: Array) -> Array:
    """Return the scatter (F,) of Λ where there is no source. It hardly changes from point to point.

    Both estimates can only be too high: the first if W cancels coherent sound, the second if sources fill the grid.
    """
    rows = imager.xp.arange(len(imager.lines))
    lowest = (-located).argmax(axis=1)
    return imager.xp.minimum(imager.noise_at(lowest), imager.std_at(lowest)) * sensitivity[rows, lowest]


def _clean(imager: Imager, limits: _Limits, floors: np.ndarray) -> Estimate:
    """Return the sources, and put each line's floor over its first peak into `floors`. An empty map has 0."""
    backend, xp = imager.backend, imager.xp
    dirty = imager.dirty_map()
    sensitivity = imager.sensitivity()
    located = dirty.rest() * sensitivity
    first = xp.maximum(located.max(axis=1), 0)
    floor = xp.maximum(limits.least_share * first, _SIGNIFICANT * _noise(imager, located, sensitivity))
    allowed = np.full(len(imager.lines), limits.max_iterations)
    done = _take_down_to(floor, imager, dirty, limits.gain, allowed)
    dirty = dirty.confined()  # or each source would read low by the floor
    done += _take_down_to(_EMPTIED * floor, imager, dirty, limits.gain, allowed - done)

    q = dirty.sources()
    rest = dirty.rest().astype(float)
    left = (rest * sensitivity).max(axis=1)
    squares = (rest * rest).sum(axis=1)
    taken = (q * sensitivity).sum(axis=1)
    spent = (q * imager.steering_power()).sum(axis=1)
    figures = xp.stack([first, floor, left, squares, taken, spent])  # so that a GPU is waited for only once
    first, floor, left, squares, taken, spent = backend.download(figures)
    floors[imager.lines] = _over(floor, first)
    trusted = np.clip(_TRUSTED * _over(floor, taken), np.finfo(float).eps, _ALWAYS_TRUSTED)
    report = Report(
        status=np.where(done < allowed, "converged", "iteration limit"),
        iterations=done,
        residual=imager.unscaled(np.sqrt(squares)),
        gap=_over(np.maximum(left, 0), first),
        dynamic_range=-10 * np.log10(trusted),
    )
    return Estimate(q + 0 * rest, report, spent)  # a point that is not finite must show, since it stops the loop


def _warn_of_early_ends(problem: Problem, report: Report, floors: np.ndarray) -> None:
    assert report.gap is not None
    much_left = report.gap > np.maximum(_MUCH_LEFT, 2 * floors)
    if (cut := (report.status == "iteration limit") & much_left).any():
        warn(
            f"CLEAN reached its iteration limit at {problem.name_lines(cut)} with a peak left that is only "
            f"{-10 * np.log10(report.gap[cut].max()):.1f} dB under the first, so sources read low or are missing. "
            "Raise max_iterations or gain."
        )
    if (faint := floors >= 1).any():
        warn(
            f"The map is no larger than its noise at {problem.name_lines(faint)}, so CLEAN finds no source there, and "
            "bands read low. Average more blocks, or use beamform and sum the lines into bands."
        )


def _warn_of_coarse_step(call: Imaging, q: np.ndarray) -> bool:
    """Warn of the lines whose sources (F, N) need a finer grid, and tell whether there are any."""
    problem = call.problem
    shares = corner_shares_at_peak(problem, call.grid, call.mics, q)
    if (coarse := (shares < _FINE_ENOUGH) & q.any(axis=1)).any():
        warn(
            f"The grid's step is too coarse for CLEAN at {problem.name_lines(coarse)}: a source between its points can "
            f"read {min(-10 * np.log10(shares[coarse].min()), 10):.0f} dB off or more, and strews false ones. Use a "
            "smaller step, or clean_sc."
        )
    return bool(coarse.any())


@method(Gives.SOURCES)
def clean(
    csm: CsmLike,
    grid: GridLike,
    W: WeightingLike = "conventional",
    *,
    gain: float = 0.6,
    max_iterations: int = 500,
    depth: float = 20,
    **options: Unpack[ImagingOptions],
) -> SourceMap:
    """Move the map's peak into a source there, and take that source's PSF from the map, until little is left.

    Parameters
    ----------
    csm : CrossSpectra, or array (M, M) or (F, M, M)
        The cross spectra in Pa², as in `beamform`.
    grid : Grid, or array (N, 3)
        The focus points in metres, as in `beamform`.
    W : str, Weighting or array
        The weighting, as in `beamform`.
    gain : float
        The share of the peak that each iteration moves, up to 1.
    max_iterations : int
        The most iterations for a line.
    depth : float
        How far under each line's first peak to look for sources, in dB. Deeper, false ones make sums read high.

    Returns
    -------
    SourceMap
        The sources q / (4πr)², (F, N) in Pa², with a `report`. Its `gap` is the peak that is left, over the first.

    Notes
    -----
    An iteration finds the point n where Λ = I·sqrt⟨G, G⟩ peaks, adds φ I_n to q_n, and takes φ I_n H[·, n] from the
    unclipped map I. φ is the gain, and H the PSF with the map's W and mask. That goes on until Λ has fallen by `depth`,
    or to three standard deviations of the noise. The points that hold a source by then are emptied 10 dB further.

    Examples
    --------
    >>> from gpubf import Grid, clean, simulate
    >>> csm = simulate.blocks(simulate.spiral(32), [simulate.Monopole((0.1, 0, 1))], [3000], noise=0.1)
    >>> peak = clean(csm, Grid.plane((-0.3, 0.3), (-0.3, 0.3), 1, 0.025)).peak()
    >>> peak.point.round(2).tolist(), round(peak.db)
    ([0.1, 0.0, 1.0], 94)
    """
    gain = number(gain, "gain", above=0, most=1)
    max_iterations = whole(max_iterations, "max_iterations")
    depth = number(depth, "depth", above=0)
    limits = _Limits(gain, max_iterations, least_share=10 ** (-depth / 10))
    with imaging(clean, csm, grid, W, options) as call:
        floors = np.zeros(call.problem.shape[0])
        found = call.estimate(partial(_clean, limits=limits, floors=floors), Work.MANY_PASSES)
        assert found.report is not None
        _warn_of_early_ends(call.problem, found.report, floors)
        warn_of_loud_sources(call.problem, found.spent, "Use a smaller step or depth, or max_likelihood")
        doubts = {"coarse_step": True} if _warn_of_coarse_step(call, found.values) else {}
        return call.source_map(found, gain=gain, max_iterations=max_iterations, depth=depth, **doubts)
