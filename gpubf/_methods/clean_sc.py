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
from gpubf._backend import Array, adjoint
from gpubf._checks import number, whole
from gpubf._engine.estimate import Estimate, Work
from gpubf._engine.imager import Imager
from gpubf._engine.report import Report
from gpubf._engine.wavefronts import Wavefronts
from gpubf.weights._names import WeightingLike

_REFINEMENTS = 20
_SETTLED = 1e-12  # of h, which is of order 1


def _norms(imager: Imager, matrices: Array) -> Array:
    return imager.xp.sqrt(imager.backend.power(matrices).sum(axis=(1, 2)))


def _coherent_source(imager: Imager, D: Array, g: Array, kept: Array, removed: Array | None) -> tuple[Array, Array]:
    """Return the height I (F, 1, 1) and the vector h (F, M, 1) of the part I·h hᴴ of D that is coherent with g.

    A line whose height is not positive has no such part, and gets I = 0.
    """
    xp, power = imager.xp, (g * g.conj()).real
    u = g * (1 / xp.sqrt(power.swapaxes(1, 2) @ kept @ power))
    image = D @ u
    height = xp.maximum((adjoint(u) @ image).real, 0)
    # Dividing the complex image by infinity would give NaN in CuPy.
    direct = image * (1 / xp.where(height > 0, height, np.inf))
    if removed is None:
        return height, direct
    h, mirrored = g, u.conj()
    for _ in range(_REFINEMENTS):  # the removed entries of h hᴴ depend on h itself
        overlap = h * mirrored
        filled = removed @ overlap.conj()
        previous, h = h, (direct + h * filled) / xp.sqrt(xp.abs(1 + overlap.swapaxes(1, 2) @ filled))
        if imager.settled(previous, h, _SETTLED):
            break
    return height, h


class _Taken(NamedTuple):
    """What one iteration moved: at each line's point (F,), the level (F,) and the vector h (F, M)."""

    point: Array
    level: Array
    h: Array


def _at_nearest_points(imager: Imager, taken: list[_Taken], sensitivity: Array, wavefronts: Wavefronts) -> np.ndarray:
    """Return the sources (F, N), each at the point nearest to it and as loud at the array as it was found."""
    download, q = imager.backend.download, np.zeros(imager.shape)
    points, levels, h = (download(imager.xp.stack(each, axis=1)) for each in zip(*taken, strict=True))
    for row, (line, heard) in enumerate(zip(imager.lines, download(sensitivity), strict=True)):
        if (moved := levels[row] > 0).any():
            found = points[row, moved]
            nearest = wavefronts.nearest(line, found, h[row, moved])
            np.add.at(q[row], nearest, levels[row, moved] * heard[found] / heard[nearest])
    return q


def _clean(imager: Imager, gain: float, max_iterations: int, wavefronts: Wavefronts | None) -> Estimate:
    backend, xp = imager.backend, imager.xp
    gaps = ~imager.mask & np.outer(imager.live, imager.live)
    kept, removed = backend.upload(imager.mask, float), backend.upload(gaps, complex) if gaps.any() else None
    image, D = imager.map(), imager.csm() * kept
    sensitivity = imager.sensitivity()
    first = size = _norms(imager, D)
    rows, going = xp.arange(len(imager.lines)), size > 0
    q, iterations = xp.zeros(imager.shape), xp.zeros(len(imager.lines))
    taken = []
    for iteration in range(1, max_iterations + 1):
        peak = (image * sensitivity).argmax(axis=1)
        height, h = _coherent_source(imager, D, imager.steering_at(peak), kept, removed)
        # A line that has stopped stays in the batch, and takes nothing away from now on.
        h = xp.where(going[:, None, None], h * xp.sqrt(gain * height), 0)
        rest, drop = D - (h * adjoint(h)) * kept, imager.map_of_vector(h)
        level, smaller = drop[rows, peak], _norms(imager, rest)
        going = going & (smaller < size) & (level > 0) & (image[rows, peak] > 0)
        level = xp.where(going, level, 0)
        q[rows, peak] = q[rows, peak] + level
        if wavefronts is not None:
            taken.append(_Taken(peak, level, h[:, :, 0]))
        image -= drop
        D, size = xp.where(going[:, None, None], rest, D), xp.where(going, smaller, size)
        iterations += going
        if imager.all_stopped(going, iteration):
            break
    if wavefronts is not None:
        q = _at_nearest_points(imager, taken, sensitivity, wavefronts)
    done, left = backend.download(xp.stack([iterations, size / xp.maximum(first, np.finfo(float).tiny)]))
    status = np.where(done < max_iterations, "converged", "iteration limit")
    return Estimate(q, Report(status=status, iterations=done.astype(int), residual=left))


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
    gain, max_iterations = number(gain, "gain", above=0, most=1), whole(max_iterations, "max_iterations")
    with imaging(clean_sc, csm, grid, W, options) as call:
        calculate = partial(
            _clean, gain=gain, max_iterations=max_iterations, wavefronts=Wavefronts.of(call.problem, call.grid)
        )
        found = call.estimate(calculate, Work.MANY_PASSES)
        return call.source_map(found, gain=gain, max_iterations=max_iterations)
