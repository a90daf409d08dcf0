"""DAMAS-NNLS: minimise ‖Hq − I‖² + α‖q‖² over q ≥ 0."""

import numpy as np

from gpubf._backend import Array
from gpubf._errors import InputError, warn
from gpubf._methods.batch import Batch, over_lines
from gpubf._methods.beamform import Dirty
from gpubf._methods.nonnegative import Limits, Sources
from gpubf._methods.operator import line_bytes, psf_operator
from gpubf._methods.problem import Problem, Run
from gpubf._methods.psf import gains_of
from gpubf._methods.report import Report, name_lines
from gpubf._methods.variance import knows_blocks, require_blocks, variances
from gpubf._nnls.discrepancy import by_discrepancy
from gpubf._spectra.bands import Lines, Series


class _LeastSquares:
    """½‖Hq − I‖² for one batch."""

    def __init__(self, batch: Batch) -> None:
        dirty = Dirty.of(batch)
        self.backend, self.dtype, self.shape = batch.backend, batch.dtype, (len(batch.lines), batch.size)
        self._map, self._psf = dirty.values, psf_operator(batch, gains_of(batch, dirty.denominators))

    def gradient(self, x: Array, *, homogeneous: bool = False) -> Array:
        image = self._psf.apply(x)
        return self._psf.transposed(image if homogeneous else image - self._map)

    def restricted(self, line: int, index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        Q, c = self._psf.normal(line, index, self._map[line])
        return self.backend.download(Q), self.backend.download(c)

    def residual(self, x: np.ndarray) -> np.ndarray:
        misfit = self._psf.apply(self.backend.upload(x, self.dtype)) - self._map
        return np.linalg.norm(self.backend.download(misfit).astype(float), axis=1)


def _noise(batch: Batch) -> np.ndarray:
    """Return δ = sqrt(Σ_n Var I_n), (F,), in the device's unit."""
    out = batch.xp.empty((len(batch.lines), batch.size))
    variances(batch, out)
    return np.sqrt(batch.backend.download(out.sum(axis=1)))


def _band_leaders(problem: Problem, series: Series) -> np.ndarray:
    """Return, for each line, the line nearest to the centre of its band."""
    frequencies, leaders = problem.spectra.frequencies, np.arange(problem.shape[0])
    if frequencies is None:
        raise InputError('alpha="discrepancy-band" needs the lines\' frequencies. Pass frequencies=.')
    for band, lines in Lines(frequencies).group(series).items():
        leaders[lines] = lines[np.abs(frequencies[lines] - series.centre(band)).argmin()]
    return leaders


def damas_nnls(
    problem: Problem, run: Run, alpha: np.ndarray | Series | None, tau: float, limits: Limits
) -> tuple[np.ndarray, Report]:
    """Return the unscaled sources (F, N) and the report.

    `alpha` is (F,), or None for the discrepancy principle at each line, or the bands at whose centres it is applied.
    """
    count = problem.shape[0]
    if not isinstance(alpha, np.ndarray):
        require_blocks(problem, "The discrepancy principle", ", or give alpha as a number")
    sources = Sources(problem, limits, *["delta"] * knows_blocks(problem))
    report, given = sources.report, alpha.copy() if isinstance(alpha, np.ndarray) else np.full(count, np.nan)

    def work(batch: Batch) -> None:
        quadratic, scale = _LeastSquares(batch), problem.scale[batch.lines]
        solver, costs = sources.solver(batch, quadratic)
        searched = np.isnan(given[batch.lines])
        solver.solve(given[batch.lines], ~searched)
        if knows_blocks(problem):
            report._note(batch.lines, delta=(delta := _noise(batch)) * scale)
            if searched.any():
                by_discrepancy(solver, quadratic.residual, tau * delta, searched)
        sources.keep(batch, solver.solution, costs, quadratic.residual(solver.solution.x) * scale)

    leaders = _band_leaders(problem, alpha) if isinstance(alpha, Series) else np.arange(count)
    first = leaders == np.arange(count)
    over_lines(problem, run, work, line_bytes(problem, run), lines=np.flatnonzero(first))
    assert report.alpha is not None
    if not first.all():
        # A centre line that holds only noise says nothing of its neighbours, so they choose their own.
        given[~first] = np.where(np.isinf(report.alpha), np.nan, report.alpha)[leaders[~first]]
        over_lines(problem, run, work, line_bytes(problem, run), lines=np.flatnonzero(~first))

    sources.judge("DAMAS-NNLS")
    if report.delta is not None and (searched := np.isnan(given)).any():
        if (missed := searched & (report.residual > tau * report.delta)).any():
            warn(
                f"Even alpha = 0 misses the discrepancy target at {name_lines(problem, missed)}, so those lines are "
                "not regularised. The map holds more than monopoles on this grid explain: check the grid and the "
                "medium, raise tau, or give alpha as a number."
            )
        if (empty := np.isinf(report.alpha)).any():
            warn(
                f"The map is no larger than its noise at {name_lines(problem, empty)}, so no source is found there. "
                "Average more blocks, lower tau, or give alpha as a number."
            )
    return sources.values, report
