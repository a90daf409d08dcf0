"""Covariance matrix fitting."""

from dataclasses import asdict
from typing import Unpack

import numpy as np

from gpubf._api.arguments import CsmLike, GridLike
from gpubf._api.imaging import imaging
from gpubf._api.meaning import Gives
from gpubf._api.methods import method
from gpubf._api.options import ImagingOptions
from gpubf._api.source_map import SourceMap
from gpubf._engine.estimate import Estimate
from gpubf._engine.imager import Imager
from gpubf._engine.nonnegative import Limits, Sources, alphas_of, warn_of_solution
from gpubf._nnls.solver import Solver
from gpubf._types import Numbers
from gpubf.weights._names import WeightingLike


@method(Gives.SOURCES)
def cmf(
    csm: CsmLike,
    grid: GridLike,
    W: WeightingLike = "conventional",
    *,
    alpha: Numbers = 0.0,
    bound_power: bool = False,
    max_iterations: int = 3000,
    optimality: float | None = None,
    solver: str = "auto",
    **options: Unpack[ImagingOptions],
) -> SourceMap:
    """Find the sources whose cross spectra come closest to the measured ones, in the weighting's norm.

    Parameters
    ----------
    csm : CrossSpectra, or array (M, M) or (F, M, M)
        The cross spectra in Pa², as in `beamform`.
    grid : Grid, or array (N, 3)
        The focus points in metres, as in `beamform`.
    W : str, Weighting or array
        The weighting, as in `beamform`.
    alpha : float or array (F,)
        The regularisation α ≥ 0.
    bound_power : bool
        Let the sources be no louder than the microphones heard. Use it whenever levels are summed.
    max_iterations : int
        The most iterations for each α.
    optimality : float, optional
        The gap at which to stop. By default it is 1e-10 in double precision, and 2e-6 in single.
    solver : {"auto", "projected-gradient"}
        "auto" takes the fastest route for each line. Both find the same minimum.

    Returns
    -------
    SourceMap
        The sources q / (4πr)², (F, N) in Pa², with a `report`.

    Notes
    -----
    It minimises ⟨E, E⟩ / mean⟨G_n, G_n⟩ + α‖q‖² over q ≥ 0, with E = C − Σ_n q_n G_n.

    Examples
    --------
    >>> from gpubf import Grid, cmf, simulate
    >>> csm = simulate.blocks(simulate.spiral(32), [simulate.Monopole((0.1, 0, 1))], [3000], noise=0.1)
    >>> peak = cmf(csm, Grid.plane((-0.3, 0.3), (-0.3, 0.3), 1, 0.1)).peak()
    >>> peak.point.round(2).tolist(), round(peak.db)
    ([0.1, 0.0, 1.0], 94)
    """
    limits = Limits.checked(
        bound_power=bound_power, max_iterations=max_iterations, optimality=optimality, solver=solver
    )
    with imaging(cmf, csm, grid, W, options) as call:
        alphas = alphas_of(alpha, call.problem.shape[0])

        def calculate(imager: Imager) -> Estimate:
            misfit = imager.misfit(call.grid)
            sources = Sources(imager, call.grid, limits)
            routes = Solver(misfit, sources.setup)
            routes.solve(alphas[imager.lines], np.ones(len(imager.lines), bool))
            if imager.dtype == np.float32:
                imager.require_double(routes.is_flat())
            return sources.estimate(routes.solution, misfit.relative(routes.solution.x))

        found = call.estimate(calculate, limits.work)
        warn_of_solution(call.problem, found, limits, "Covariance matrix fitting")
        return call.source_map(found, alpha=alphas, **asdict(limits))
