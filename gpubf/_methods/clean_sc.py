"""CLEAN-SC (Sijtsma 2007): take from the CSM, again and again, what is coherent with the map's peak."""

from functools import partial
from typing import NamedTuple, Unpack

import numpy as np

from gpubf._api.arguments import CsmLike, GridLike
from gpubf._api.imaging import imaging
from gpubf._api.meaning import Gives
from gpubf._api.methods import method
from gpubf._api.options import ImagingOptions
from gpubf._api.source_map import SourceMap
from gpubf._backend import Array, Gaps
from gpubf._checks import number, whole
from gpubf._engine.estimate import Estimate, Work
from gpubf._engine.imager import Imager
from gpubf._engine.report import Report
from gpubf._engine.wavefronts import Wavefronts
from gpubf.weights._names import WeightingLike


class _Taken(NamedTuple):
    """What one iteration moved: at each line's point (F,), the level (F,) and the vector h (F, M)."""

    point: Array
    level: Array
    h: Array


def _at_nearest_points(imager: Imager, taken: list[_Taken], sensitivity: Array, wavefronts: Wavefronts) -> np.ndarray:
    """Return the sources (F, N), each at the point nearest to it and as loud at the array as it was found."""
    download = imager.backend.download
    q = np.zeros(imager.shape)
    points, levels, h = (download(imager.xp.stack(each, axis=1)) for each in zip(*taken, strict=True))
    for row, (line, heard) in enumerate(zip(imager.lines, download(sensitivity), strict=True)):
        if (moved := levels[row] > 0).any():
            found = points[row, moved]
            nearest = wavefronts.nearest(line, found, h[row, moved])
            np.add.at(q[row], nearest, levels[row, moved] * heard[found] / heard[nearest])
    return q


def _clean(imager: Imager, gain: float, max_iterations: int, wavefronts: Wavefronts | None) -> Estimate:
    backend, xp = imager.backend, imager.xp
    removed = ~imager.mask & np.outer(imager.live, imager.live)
    gaps = Gaps(backend.upload(imager.mask, float), backend.upload(removed, float), any_pair=np.triu(removed, 1).any())
    dirty = imager.dirty_map()
    D = imager.csm() * gaps.kept
    norms = [xp.sqrt(backend.power(D).sum(axis=(1, 2)))]
    levels = []
    taken = []
    unheard = 0 * dirty.rest() if imager.can_vanish else None  # NaN where no sound comes from, and else 0
    going = (norms[0] > 0).astype(np.int64)
    for iteration in range(1, max_iterations + 1):
        # A line that has stopped stays in the batch, and takes nothing away from now on.
        peak, g = dirty.peak()
        h, norm = backend.coherent_source(D, g, gaps, gain, norms[-1], going)
        levels.append(dirty.take(h, going))
        norms.append(norm)
        if wavefronts is not None:
            taken.append(_Taken(peak, levels[-1], h[:, :, 0]))
        if imager.all_stopped(going, iteration):
            break
    q = dirty.sources() if wavefronts is None else _at_nearest_points(imager, taken, imager.sensitivity(), wavefronts)
    if unheard is not None:  # a point that is not finite must show, since it stops the loop
        q = q + (unheard if wavefronts is None else backend.download(unheard))
    done = (backend.download(xp.stack(levels)) > 0).sum(axis=0)
    sizes = backend.download(xp.stack(norms))
    left = sizes[done, np.arange(len(done))] / np.maximum(sizes[0], np.finfo(float).tiny)
    status = np.where(done < max_iterations, "converged", "iteration limit")
    return Estimate(q, Report(status=status, iterations=done, residual=left))


@method(Gives.SOURCES)
def clean_sc(
    csm: CsmLike,
    grid: GridLike,
    W: WeightingLike = "conventional",
    *,
    gain: float = 0.6,
    max_iterations: int = 200,
    **options: Unpack[ImagingOptions],
) -> SourceMap:
    """Move what is coherent with the map's peak into a source there, until the CSM no longer shrinks.

    Parameters
    ----------
    csm : CrossSpectra, or array (M, M) or (F, M, M)
        The cross spectra in Pa², as in `beamform`.
    grid : Grid, or array (N, 3)
        The focus points in metres, as in `beamform`.
    W : str, Weighting or array
        The weighting, as in `beamform`.
    gain : float
        The share of the coherent part that each iteration moves, up to 1.
    max_iterations : int
        The most iterations for a line.

    Returns
    -------
    SourceMap
        The sources q / (4πr)², (F, N) in Pa², with a `report`.

    Notes
    -----
    Each source lies where Λ = I·sqrt⟨G, G⟩ peaks, and its level is the weighted map I there. The coherent part is
    that of the masked CSM, whatever W is. In a box, its phases then move it to the point that is nearest.

    Examples
    --------
    >>> from gpubf import Grid, clean_sc, simulate
    >>> csm = simulate.blocks(simulate.spiral(32), [simulate.Monopole((0.1, 0, 1))], [3000], noise=0.1)
    >>> peak = clean_sc(csm, Grid.plane((-0.3, 0.3), (-0.3, 0.3), 1, 0.1)).peak()
    >>> peak.point.round(2).tolist(), round(peak.db)
    ([0.1, 0.0, 1.0], 94)
    """
    gain = number(gain, "gain", above=0, most=1)
    max_iterations = whole(max_iterations, "max_iterations")
    with imaging(clean_sc, csm, grid, W, options) as call:
        calculate = partial(
            _clean, gain=gain, max_iterations=max_iterations, wavefronts=Wavefronts.of(call.problem, call.grid)
        )
        found = call.estimate(calculate, Work.MANY_PASSES)
        return call.source_map(found, gain=gain, max_iterations=max_iterations)
