"""DAMAS by Gauss-Seidel sweeps (Brooks and Humphreys): q_n ← max(0, q_n + ω (I_n − (Hq)_n))."""

import numpy as np

from gpubf._errors import warn
from gpubf._methods.batch import Batch, over_lines
from gpubf._methods.beamform import Dirty
from gpubf._methods.operator import line_bytes, psf_operator
from gpubf._methods.power_bound import source_costs, warn_of_pedestal
from gpubf._methods.problem import Problem, Run
from gpubf._methods.psf import gains_of
from gpubf._methods.report import Report, name_lines

_SETTLED = 1e-6


def damas(problem: Problem, run: Run, sweeps: int, relaxation: float) -> tuple[np.ndarray, Report]:
    """Return the unscaled sources (F, N) after a fixed number of sweeps from the clipped map, and the report."""
    values, report = np.empty(problem.shape), Report._blank(problem.shape[0], "gap")
    spent = np.zeros(problem.shape[0])

    def work(batch: Batch) -> None:
        backend, dirty = batch.backend, Dirty.of(batch)
        psf = psf_operator(batch, gains_of(batch, dirty.denominators))
        q = batch.xp.maximum(dirty.values, 0)
        residual = dirty.values - psf.apply(q)
        for _ in range(sweeps):
            for start, columns in psf.columns():
                backend.gauss_seidel(columns, q, residual, relaxation, start)
            batch.report(1 / sweeps)
        arrays = batch.xp.stack([q, dirty.values - psf.apply(q), dirty.values, source_costs(batch)])
        found, left, image, costs = backend.download(arrays).astype(float)
        violations = np.maximum(left, -left * (found > 0))
        gap = violations.max(axis=1) / np.abs(image).max(axis=1, initial=1e-300)
        scale = problem.scale[batch.lines]
        values[batch.lines], spent[batch.lines] = found * scale[:, None], (found * costs).sum(axis=1)
        status = np.where(gap <= _SETTLED, "converged", "iteration limit")
        report._note(batch.lines, status=status, gap=gap, residual=np.linalg.norm(left, axis=1) * scale)

    over_lines(problem, run, work, line_bytes(problem, run))
    report.iterations[:] = sweeps
    if report.gap is not None and (wild := report.gap > 1).any():
        warn(f"DAMAS is further from a solution than an empty map at {name_lines(problem, wild)}. Use more sweeps.")
    warn_of_pedestal(problem, spent, "Use damas_nnls with bound_power=True")
    return values, report
