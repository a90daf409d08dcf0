"""Covariance matrix fitting: minimise ⟨E, E⟩ over q ≥ 0, with E = C − Σ_n q_n G_n."""

import numpy as np

from gpubf._backend import Array
from gpubf._methods.batch import Batch, over_lines
from gpubf._methods.beamform import Dirty
from gpubf._methods.nonnegative import Limits, Sources
from gpubf._methods.operator import line_bytes, psf_operator
from gpubf._methods.problem import Problem, Run
from gpubf._methods.psf import gains_of
from gpubf._methods.report import Report
from gpubf._methods.resident import Resident


class _Fit:
    """½⟨E, E⟩ over the mean of ⟨G_n, G_n⟩, so that α means the same for any W."""

    def __init__(self, batch: Batch) -> None:
        self.backend, self.dtype, self.shape = batch.backend, batch.dtype, (len(batch.lines), batch.size)
        self._batch, self._resident = batch, Resident(batch, keep=False)
        sizes = Dirty.of(batch).denominators
        self._gains = gains_of(batch, batch.xp.zeros(sizes.shape, self.dtype) + sizes.mean(axis=2, keepdims=True))
        self._whitened = [part.factor.whiten(part.csm) for part in batch.parts]
        self._products = self._resident.image(self._whitened, self._gains)
        self._gram = psf_operator(batch, self._gains)

    def gradient(self, x: Array, *, homogeneous: bool = False) -> Array:
        return self._gram.apply(x) if homogeneous else self._gram.apply(x) - self._products

    def restricted(self, line: int, index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        Q = self.backend.download(self._gram.square(line, index)).astype(float)
        return (Q + Q.T) / 2, self.backend.download(self._products[line]).astype(float)[index]

    def _norm(self, matrices: list[Array]) -> np.ndarray:
        terms = zip(self._batch.parts, matrices, self._gains, strict=True)
        total = sum(
            (part.factor.inverse(Z[:, None])[:, 0] * Z.conj()).real.sum(axis=(1, 2)) * gain[:, 0]
            for part, Z, gain in terms
        )
        return np.sqrt(np.maximum(self.backend.download(total), 0))

    def residual(self, x: np.ndarray) -> np.ndarray:
        models = self._resident.outer_sums([self.backend.upload(x, self.dtype)] * len(self._whitened))
        misfit = self._norm([Z - model for Z, model in zip(self._whitened, models, strict=True)])
        return misfit / np.maximum(self._norm(self._whitened), 1e-300)


def cmf(problem: Problem, run: Run, alpha: np.ndarray, limits: Limits) -> tuple[np.ndarray, Report]:
    """Return the unscaled sources (F, N) and the report. `alpha` is (F,)."""
    sources = Sources(problem, limits)

    def work(batch: Batch) -> None:
        fit = _Fit(batch)
        solver, costs = sources.solver(batch, fit)
        solution = solver.solve(alpha[batch.lines])
        sources.keep(batch, solution, costs, fit.residual(solution.x))

    over_lines(problem, run, work, line_bytes(problem, run))
    sources.judge("Covariance matrix fitting")
    return sources.values, sources.report
