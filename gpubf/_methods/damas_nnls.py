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
from gpubf._engine.estimate import Estimate, Work
from gpubf._engine.imager import Imager
from gpubf._engine.nonnegative import Limits, SourceSolver, alphas_of, warn_of_solution
from gpubf._engine.problem import Problem
from gpubf._engine.report import Report
from gpubf._engine.variance import require_blocks
from gpubf._errors import InputError, warn
from gpubf._nnls.discrepancy import by_discrepancy
from gpubf._spectra.bands import Series
from gpubf._spectra.lines import Lines
from gpubf._types import Numbers
from gpubf.weights._names import WeightingLike

# The search for α ends anywhere within 0.1 % of its target, so two backends agree no better than this.
_SEARCHED = {"double": 1e-2, "single": 1e-2}
_TAU = 1.5
_MAIN_LOBE = 0.1  # of the PSF's peak
_SMOOTHING = 0.015  # α over the squared sum of the main lobe. From here on, α decides how wide a source comes out
_LEAST_AREA = 8  # points above half the peak. A map with fewer is as sharp as its grid lets it be


class _LeastSquares:
    """½‖Hq − I‖² for one batch."""

    def __init__(self, imager: Imager) -> None:
        self.backend, self.dtype, self.shape = imager.backend, imager.dtype, imager.shape
        self._map, self._psf = imager.map(), imager.psf()

    def gradient(self, x: Array, *, homogeneous: bool = False) -> Array:
        image = self._psf.apply(x)
        return self._psf.transposed(image if homogeneous else image - self._map)

    def restricted(self, line: int, index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        Q, c = self._psf.normal(line, index, self._map[line])
        return self.backend.download(Q), self.backend.download(c)

    def residual(self, x: np.ndarray) -> np.ndarray:
        misfit = self._psf.apply(self.backend.upload(x, self.dtype)) - self._map
        return np.linalg.norm(self.backend.download(misfit).astype(float), axis=1)


def _band_leaders(frequencies: np.ndarray | None) -> np.ndarray:
    """Return, for each line, the line nearest to the centre of its third octave."""
    if frequencies is None:
        raise InputError('alpha="discrepancy-band" needs the lines\' frequencies. Pass frequencies=.')
    series, leaders = Series(), np.arange(len(frequencies))
    for band, (lines, _) in Lines(frequencies).group(series).items():
        leaders[lines] = lines[np.abs(frequencies[lines] - series.centre(band)).argmin()]
    return leaders


class _Alphas:
    """Each line's α: `given`, or searched for by the line itself, or taken from its leader, which is solved first."""

    def __init__(self, alpha: Numbers | str, problem: Problem) -> None:
        count = problem.shape[0]
        self.given, self._leaders = np.full(count, np.nan), np.arange(count)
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


def _hardly_sharper(imager: Imager, q: np.ndarray, alpha: np.ndarray) -> np.ndarray:
    """Tell for each line (F,) whether α leaves its sources (F, N) over half the area that the map's peak has."""
    image = imager.map()
    column = imager.psf_column((image * imager.sensitivity()).argmax(axis=1))
    image, column = imager.backend.download(imager.xp.stack([image, column]))
    blurred, left = ((each > each.max(axis=1, keepdims=True) / 2).sum(axis=1) for each in (image, q))
    lobe = np.where(column > _MAIN_LOBE, column, 0).sum(axis=1)
    return (alpha > _SMOOTHING * lobe**2) & (blurred >= _LEAST_AREA) & (2 * left > blurred)


def _warn_of_search(problem: Problem, report: Report, searched: np.ndarray, tau: float) -> None:
    """Warn of both ends of the discrepancy principle."""
    assert report.alpha is not None and report.delta is not None
    if (missed := searched & (report.residual > tau * report.delta)).any():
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
        The gap at which to stop. By default it is 1e-10 in double precision, and 2e-6 in single.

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
    limits = Limits.checked(bound_power=bound_power, max_iterations=max_iterations, optimality=optimality)
    tau = number(tau, "tau", above=0)
    if isinstance(alpha, str):
        choice(alpha, "alpha, unless a number,", ("discrepancy", "discrepancy-band"))
    elif tau != _TAU:
        warn("tau belongs to the search for alpha, so it has no effect where alpha is a number. Leave it out.")
    with imaging(damas_nnls, csm, grid, W, options) as call:
        problem = call.problem
        alphas, blurred = _Alphas(alpha, problem), np.zeros(problem.shape[0], bool)

        def calculate(imager: Imager) -> Estimate:
            quadratic, known = _LeastSquares(imager), alphas.known()[imager.lines]
            solver, searched = SourceSolver(imager, quadratic, limits), np.isnan(known)
            solver.solve(known, ~searched)
            delta = None
            if problem.knows_blocks:
                noise = np.sqrt(imager.backend.download(imager.variances().sum(axis=1)))
                if searched.any():
                    by_discrepancy(solver, quadratic.residual, tau * noise, searched)
                delta = imager.unscaled(noise)
            alphas.chosen[imager.lines] = solver.solution.alpha
            if isinstance(alpha, str):
                blurred[imager.lines] = _hardly_sharper(imager, solver.solution.x, solver.solution.alpha)
            return solver.estimate(imager.unscaled(quadratic.residual(solver.solution.x)), delta)

        found = call.estimate(calculate, Work.PSF, alphas.stages)
        warn_of_solution(problem, found, limits, "DAMAS-NNLS")
        if found.report is not None and (searched := np.isnan(alphas.known())).any():
            _warn_of_search(problem, found.report, searched, tau)
        if blurred.any():
            warn(
                f"DAMAS-NNLS is hardly sharper than the map at {problem.name_lines(blurred)}, because the discrepancy "
                f"principle chose a large alpha. Try tau={tau / 3:.2g}, or give alpha as a number."
            )
        return call.source_map(
            found, alpha=alpha if isinstance(alpha, str) else alphas.given, tau=tau, **asdict(limits)
        )
