"""DAMAS-NNLS: deconvolution by regularised, non-negative least squares."""

from dataclasses import asdict
from typing import Unpack

import numpy as np

from gpubf._api.arguments import CsmLike, GridLike
from gpubf._api.imaging import imaging
from gpubf._api.meaning import Gives
from gpubf._api.methods import method
from gpubf._api.options import ImagingOptions
from gpubf._api.source_map import SourceMap
from gpubf._backend import Array
from gpubf._checks import choice, number
from gpubf._engine.estimate import Estimate
from gpubf._engine.imager import Imager
from gpubf._engine.nonnegative import Limits, Sources, alphas_of, warn_of_solution
from gpubf._engine.problem import Problem
from gpubf._engine.report import Report
from gpubf._engine.variance import require_blocks
from gpubf._errors import InputError, warn
from gpubf._nnls.solver import LeastSquaresSolver
from gpubf._spectra.bands import Series
from gpubf._spectra.lines import Lines
from gpubf._types import Numbers
from gpubf.weights._names import WeightingLike

# The residual ends anywhere within 0.1 % of its target, and the objective within 1e-6, so backends agree no better.
_SEARCHED = {"double": 1e-2, "single": 1e-2}
_TAU = 1.5
_MAIN_LOBE = 0.1  # of the PSF's peak
_SMOOTHING = 0.015  # α over the squared sum of the main lobe. From here on, α decides how wide a source comes out
_LEAST_AREA = 8  # points above half the peak. A map with fewer is as sharp as its grid lets it be


def _band_leaders(frequencies: np.ndarray | None) -> np.ndarray:
    """Return, for each line, the line nearest to the centre of its third octave."""
    if frequencies is None:
        raise InputError('alpha="discrepancy-band" needs the lines\' frequencies. Pass frequencies=.')
    series = Series()
    leaders = np.arange(len(frequencies))
    for band, (lines, _) in Lines(frequencies).group(series).items():
        leaders[lines] = lines[np.abs(frequencies[lines] - series.centre(band)).argmin()]
    return leaders


class _Alphas:
    """Each line's α: `given`, or searched for by the line itself, or taken from its leader, which is solved first."""

    def __init__(self, alpha: Numbers | str, problem: Problem) -> None:
        count = problem.shape[0]
        self.given = np.full(count, np.nan)
        self._leaders = np.arange(count)
        if not isinstance(alpha, str):
            self.given = alphas_of(alpha, count)
        else:
            require_blocks(problem, "The discrepancy principle", ", or give alpha as a number")
            if alpha == "discrepancy-band":
                self._leaders = _band_leaders(problem.spectra.frequencies)
        self._leads = self._leaders == np.arange(count)
        self.stages = [np.flatnonzero(self._leads), np.flatnonzero(~self._leads)]
        self.chosen = np.full(count, np.nan)

    def known(self) -> np.ndarray:
        """Return α, (F,), with NaN where a line searches for its own."""
        # A leader that holds only noise, and so has an infinite α, says nothing of its neighbours.
        leading = self.chosen[self._leaders]
        return np.where(self._leads | np.isinf(leading), self.given, leading)


def _hardly_sharper(imager: Imager, image: Array, q: Array, alpha: np.ndarray) -> np.ndarray:
    """Tell for each line (F,) whether α leaves its sources (F, N) over half the area that the map's peak has."""
    xp = imager.xp
    column = imager.psf_column((image * imager.sensitivity()).argmax(axis=1))
    blurred, left = ((each > each.max(axis=1, keepdims=True) / 2).sum(axis=1) for each in (image, q))
    lobe = (column * (column > _MAIN_LOBE)).sum(axis=1)
    blurred, left, lobe = imager.backend.download(xp.stack([blurred, left, lobe]))
    return (alpha > _SMOOTHING * lobe**2) & (blurred >= _LEAST_AREA) & (2 * left > blurred)


def _warn_of_search(problem: Problem, report: Report, searched: np.ndarray, tau: float) -> None:
    """Warn of both ends of the discrepancy principle."""
    assert report.alpha is not None and report.delta is not None
    missed = searched & (report.alpha == 0) & (report.residual > tau * report.delta)
    if missed.any():
        warn(
            f"Even alpha = 0 misses the discrepancy target at {problem.name_lines(missed)}, so those lines are "
            "not regularised. The map holds more than monopoles on this grid explain: check the grid and the "
            "medium, raise tau, or give alpha as a number."
        )
    if (empty := np.isinf(report.alpha)).any():
        warn(
            f"The map is no larger than its noise at {problem.name_lines(empty)}, so no source is found there. "
            "Average more blocks, lower tau, or give alpha as a number."
        )


@method(Gives.SOURCES, agreement=_SEARCHED)
def damas_nnls(
    csm: CsmLike,
    grid: GridLike,
    W: WeightingLike = "conventional",
    *,
    alpha: Numbers | str = "discrepancy",
    tau: float = _TAU,
    bound_power: bool = False,
    max_iterations: int = 3000,
    optimality: float | None = None,
    solver: str = "auto",
    **options: Unpack[ImagingOptions],
) -> SourceMap:
    """Find the sources whose map comes closest to the measured one.

    Parameters
    ----------
    csm : CrossSpectra, or array (M, M) or (F, M, M)
        The cross spectra in Pa², as in `beamform`.
    grid : Grid, or array (N, 3)
        The focus points in metres, as in `beamform`.
    W : str, Weighting or array
        The weighting, as in `beamform`.
    alpha : float, array (F,), "discrepancy" or "discrepancy-band"
        The regularisation: a number, "discrepancy" or "discrepancy-band". The discrepancy principle takes each line's
        largest α with ‖Hq − I‖ ≤ τδ. By band, it does so once for each third octave, at its centre.
    tau : float
        The discrepancy principle's τ: how many times its noise the residual may be.
    bound_power : bool
        Let the sources be no louder than the microphones heard. Use it whenever levels are summed.
    max_iterations : int
        The most iterations for each α.
    optimality : float, optional
        The gap at which to stop. By default the objective is certified to 1e-6; or, for an α of about 0, the gap is
        1e-10 in double precision and 2e-6 in single.
    solver : {"auto", "projected-gradient"}
        "auto" takes the fastest route for each line. Both find the same minimum.

    Returns
    -------
    SourceMap
        The sources q / (4πr)², (F, N) in Pa², with a `report`.

    Notes
    -----
    It minimises ‖Hq − I‖² + α‖q‖² over q ≥ 0, with the map I and the PSF H. The noise is δ² = Σ_n Var I_n.

    Examples
    --------
    >>> from gpubf import Grid, damas_nnls, simulate
    >>> csm = simulate.blocks(simulate.spiral(32), [simulate.Monopole((0.1, 0, 1))], [3000], noise=0.1)
    >>> peak = damas_nnls(csm, Grid.plane((-0.3, 0.3), (-0.3, 0.3), 1, 0.1), alpha=0).peak()
    >>> peak.point.round(2).tolist(), round(peak.db)
    ([0.1, 0.0, 1.0], 94)
    """
    limits = Limits.checked(
        bound_power=bound_power, max_iterations=max_iterations, optimality=optimality, solver=solver
    )
    tau = number(tau, "tau", above=0)
    if isinstance(alpha, str):
        choice(alpha, "alpha, unless a number,", ("discrepancy", "discrepancy-band"))
    elif tau != _TAU:
        warn("tau belongs to the search for alpha, so it has no effect where alpha is a number. Leave it out.")
    with imaging(damas_nnls, csm, grid, W, options) as call:
        problem = call.problem
        alphas = _Alphas(alpha, problem)
        blurred = np.zeros(problem.shape[0], bool)
        faint = np.zeros(problem.shape[0], bool)

        def calculate(imager: Imager) -> Estimate:
            image = imager.map()
            sources = Sources(imager, call.grid, limits)
            noise = np.zeros(len(imager.lines))
            if problem.knows_blocks:
                noise = np.sqrt(imager.backend.download(imager.total_variance(image)))
            fit = imager.map_fit(image, call.grid)
            routes = LeastSquaresSolver(fit, sources.setup)
            outcome = routes.solve_or_search(alphas.known()[imager.lines], tau * noise, fit.node_flops)
            imager.require_double(outcome.needs_double)
            faint[imager.lines] = outcome.whole < _TAU * noise
            alphas.chosen[imager.lines] = routes.solution.alpha
            if isinstance(alpha, str):
                blurred[imager.lines] = _hardly_sharper(imager, image, routes.solution.x, routes.solution.alpha)
            delta = imager.unscaled(noise) if problem.knows_blocks else None
            return sources.estimate(routes.solution, imager.unscaled(outcome.residual), delta)

        found = call.estimate(calculate, limits.work, alphas.stages)
        warn_of_solution(problem, found, limits, "DAMAS-NNLS")
        searched = np.isnan(alphas.known())
        if found.report is not None and searched.any():
            _warn_of_search(problem, found.report, searched, tau)
        if (unfounded := faint & ~searched & (found.spent > 0)).any():
            warn(
                f"The map is no larger than its noise at {problem.name_lines(unfounded)}, so the sources found there "
                "may be noise. Average more blocks, or leave those lines out."
            )
        if blurred.any():
            warn(
                f"DAMAS-NNLS is hardly sharper than the map at {problem.name_lines(blurred)}, because the discrepancy "
                f"principle chose a large alpha. Try tau={tau / 3:.2g}, or give alpha as a number."
            )
        return call.source_map(
            found, alpha=alpha if isinstance(alpha, str) else alphas.given, tau=tau, **asdict(limits)
        )
