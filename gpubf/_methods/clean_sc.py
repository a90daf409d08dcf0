"""CLEAN-SC (Sijtsma 2007): take from the CSM, again and again, what is coherent with the map's peak.

The peak and its level come from the weighted map. The coherent part is that of the masked CSM, whatever W is.
"""

import numpy as np

from gpubf._backend import Array, Backend, adjoint
from gpubf._methods.batch import Batch, over_lines
from gpubf._methods.beamform import Dirty
from gpubf._methods.problem import Problem, Run
from gpubf._methods.psf import gains_of
from gpubf._methods.report import Report
from gpubf._methods.resident import Resident

_REFINEMENTS = 20
_QUEUED_ITERATIONS = 8  # between two looks at a GPU's progress


def _norms(backend: Backend, matrices: Array) -> Array:
    return backend.xp.sqrt(backend.power(matrices).sum(axis=(1, 2)))


def _coherent_source(backend: Backend, D: Array, g: Array, kept: Array, removed: Array | None) -> tuple[Array, Array]:
    """Return the height I (F, 1, 1) and the vector h (F, M, 1) of the part I·h hᴴ that is coherent with g."""
    xp, power = backend.xp, (g * g.conj()).real
    u = g / xp.sqrt(power.swapaxes(1, 2) @ kept @ power)
    image = D @ u
    height = (adjoint(u) @ image).real
    direct = image / xp.where(height > 0, height, np.inf)
    if removed is None:
        return height, direct
    h, mirrored = g, u.conj()
    for _ in range(_REFINEMENTS):  # the removed entries of h hᴴ depend on h itself
        overlap = h * mirrored
        filled = removed @ overlap.conj()
        previous, h = h, (direct + h * filled) / xp.sqrt(xp.abs(1 + overlap.swapaxes(1, 2) @ filled))
        if not backend.queued and np.abs(h - previous).max() < 1e-12:
            break
    return height, h


def clean_sc(problem: Problem, run: Run, gain: float, max_iterations: int) -> tuple[np.ndarray, Report]:
    """Return the unscaled sources (F, N) and the report. A line stops when its masked CSM no longer shrinks."""
    values, report = np.empty(problem.shape), Report._blank(problem.shape[0])
    gaps = ~problem.mask & np.outer(problem.live, problem.live)

    def work(batch: Batch) -> None:
        backend, xp, resident = batch.backend, batch.xp, Resident(batch)
        dirty = Dirty.of(batch, resident)
        image, gains = dirty.values, gains_of(batch, dirty.denominators)
        kept, removed = backend.upload(problem.mask, float), backend.upload(gaps, complex) if gaps.any() else None
        D = sum(part.share * part.csm for part in batch.parts) * kept
        first = size = _norms(backend, D)
        rows, live = xp.arange(len(batch.lines)), backend.upload(problem.live[:, None], float)
        q, count, going = xp.zeros(image.shape), xp.zeros(len(batch.lines)), size > 0
        for iteration in range(1, max_iterations + 1):
            peak = image.argmax(axis=1)
            g = batch.steering.tile(peak)[0][rows, :, rows][:, :, None] * live
            height, h = _coherent_source(backend, D, g, kept, removed)
            h = h * xp.sqrt(gain * xp.maximum(height, 0))
            rest = D - (h * adjoint(h)) * kept
            drop = resident.read([part.factor.reader(h) for part in batch.parts], gains)
            level, smaller = drop[rows, peak], _norms(backend, rest)
            going = going & (smaller < size) & (level > 0) & (image[rows, peak] > 0)
            q[rows, peak] = q[rows, peak] + level * going
            image -= drop  # a line that has stopped never reads its map again
            D, size, count = xp.where(going[:, None, None], rest, D), xp.where(going, smaller, size), count + going
            if not (backend.queued and iteration % _QUEUED_ITERATIONS) and not backend.download(going).any():
                break
        values[batch.lines] = backend.download(q) * problem.scale[batch.lines, None]
        done, left = backend.download(xp.stack([count, size / xp.maximum(first, 1e-300)]))
        status = np.where(done < max_iterations, "converged", "iteration limit")
        report._note(batch.lines, status=status, iterations=done, residual=left)

    channels, size = problem.spectra.channels, problem.shape[1]
    over_lines(problem, run, work, size * (64 + 6 * channels * run.dtype.itemsize))
    return values, report
