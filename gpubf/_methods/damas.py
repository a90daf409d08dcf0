"""DAMAS by Gauss-Seidel sweeps (Brooks and Humphreys)."""

from functools import partial
from typing import Unpack

import numpy as np

from gpubf._api.arguments import CsmLike, GridLike
from gpubf._api.imaging import imaging
from gpubf._api.meaning import Gives
from gpubf._api.methods import method
from gpubf._api.options import ImagingOptions
from gpubf._api.source_map import SourceMap
from gpubf._checks import number, whole
from gpubf._engine.estimate import Estimate, Work
from gpubf._engine.imager import Imager
from gpubf._engine.power_bound import warn_of_loud_sources
from gpubf._engine.report import Report
from gpubf._errors import warn
from gpubf.weights._names import WeightingLike

_SETTLED = 1e-6  # the gap at which a line counts as converged
_MOST_RELAXATION = 1.99  # from 2 on, the sweeps do not converge


def _sweep(imager: Imager, sweeps: int, relaxation: float) -> Estimate:
    backend, xp = imager.backend, imager.xp
    image = imager.map()
    psf = imager.psf()
    q = xp.maximum(image, 0)
    for sweep in range(sweeps):
        # Sweeps only update the residual. The first one's is up to N times the map, and so is its rounding.
        if sweep <= 1:
            residual = image - psf.apply(q)
        for start, columns in psf.columns():
            backend.gauss_seidel(columns, q, residual, relaxation, start)
        imager.advance(1 / sweeps)
    results = xp.stack([q, image - psf.apply(q), image, imager.steering_power()])
    q, residual, image, costs = backend.download(results).astype(float)
    violations = np.where(q > 0, np.abs(residual), np.maximum(residual, 0))
    gap = violations.max(axis=1) / np.abs(image).max(axis=1, initial=np.finfo(float).tiny)
    report = Report(
        status=np.where(gap <= _SETTLED, "converged", "iteration limit"),
        iterations=np.full(len(q), sweeps),
        residual=imager.unscaled(np.linalg.norm(residual, axis=1)),
        gap=gap,
    )
    return Estimate(q, report, spent=(q * costs).sum(axis=1))


@method(Gives.SOURCES)
def damas(
    csm: CsmLike,
    grid: GridLike,
    W: WeightingLike = "conventional",
    *,
    sweeps: int = 100,
    relaxation: float = 1.0,
    **options: Unpack[ImagingOptions],
) -> SourceMap:
    """Deconvolve the map by a fixed number of Gauss-Seidel sweeps, starting from the map clipped at zero.

    Parameters
    ----------
    csm : CrossSpectra, or array (M, M) or (F, M, M)
        The cross spectra in Pa², as in `beamform`.
    grid : Grid, or array (N, 3)
        The focus points in metres, as in `beamform`.
    W : str, Weighting or array
        The weighting, as in `beamform`.
    sweeps : int
        How many sweeps. As is usual, they end long before convergence.
    relaxation : float
        The factor ω of each step, between 0 and 2.

    Returns
    -------
    SourceMap
        The sources q / (4πr)², (F, N) in Pa², with a `report`.

    Notes
    -----
    A sweep sets q_n ← max(0, q_n + ω (I_n − (Hq)_n)) for each point in turn, with the map I and the PSF H.

    Examples
    --------
    >>> from gpubf import Grid, damas, simulate
    >>> csm = simulate.blocks(simulate.spiral(32), [simulate.Monopole((0.1, 0, 1))], [3000], noise=0.1)
    >>> peak = damas(csm, Grid.plane((-0.3, 0.3), (-0.3, 0.3), 1, 0.1)).peak()
    >>> peak.point.round(2).tolist(), round(peak.db)
    ([0.1, 0.0, 1.0], 94)
    """
    sweeps = whole(sweeps, "sweeps")
    relaxation = number(relaxation, "relaxation", above=0, most=_MOST_RELAXATION)
    with imaging(damas, csm, grid, W, options) as call:
        found = call.estimate(partial(_sweep, sweeps=sweeps, relaxation=relaxation), Work.PSF)
        assert found.report is not None and found.report.gap is not None
        if (wild := found.report.gap > 1).any():
            lines = call.problem.name_lines(wild)
            warn(f"DAMAS is further from a solution than an empty map at {lines}. Use more sweeps.")
        warn_of_loud_sources(call.problem, found.spent, "Use damas_nnls with bound_power=True")
        return call.source_map(found, sweeps=sweeps, relaxation=relaxation)
