"""Source power integration: a sector's power is Σ_n I_n / Σ_n H[n, reference], with the map's own W and mask."""

from dataclasses import dataclass

import numpy as np

from gpubf._engine.batch import Batch
from gpubf._engine.functional import functional_map
from gpubf._engine.imager import Imager
from gpubf._engine.problem import Problem
from gpubf._engine.run import Run
from gpubf._engine.schedule import over_lines
from gpubf._errors import InputError, warn

_CANCELLED = 0.5  # of the PSF's positive part: below that, its sum is mostly the difference of two large ones
_SIGNIFICANT = 0.1  # of the PSF's peak
_LEFT_OUT = 0.3  # of the peak that is counted: a value outside the main lobe that is another source
_POINT_BYTES = 64  # the PSF, the gains and the coefficients, with their temporaries


@dataclass(frozen=True, eq=False)
class Integral:
    """What to integrate. The problem's points are those of the sector, and `lines` those that are wanted."""

    lines: np.ndarray
    values: np.ndarray  # (F, n): the sector's map, as the paper's I
    reference: np.ndarray  # (F, S, M): the steering vectors of points that share the reference's power equally
    dynamic_range: float | None
    gamma: float | None  # of a functional map, whose PSF is its own


def within_range(values: np.ndarray, dynamic_range: float) -> np.ndarray:
    """Return booleans (F, n): where powers lie within so many dB of their line's highest."""
    return values >= 10 ** (-dynamic_range / 10) * values.max(axis=1, keepdims=True)


def _coefficients(values: np.ndarray, psf: np.ndarray, dynamic_range: float | None) -> tuple[np.ndarray, np.ndarray]:
    """Return c (F, n) such that the power is Σ c_n I_n, and (F,) booleans where that leaves a source out."""
    if dynamic_range is not None:
        kept, counted = within_range(values, dynamic_range), within_range(psf, dynamic_range)
        partial = np.zeros(len(values), bool)
    else:
        sound = psf.sum(axis=1) >= _CANCELLED * np.maximum(psf, 0).sum(axis=1)
        kept = counted = sound[:, None] | (psf >= _SIGNIFICANT * psf.max(axis=1, keepdims=True))
        inside, outside = np.where(kept, values, 0).max(axis=1), np.where(kept, 0, values).max(axis=1)
        partial = (outside > _LEFT_OUT * inside) & (inside > 0)
    total = (psf * counted).sum(axis=1, keepdims=True)
    if not (total > 0).all():
        raise InputError("The reference source leaves no trace in the sector. Place source= inside the sector.")
    return kept / total, partial


def integrate(problem: Problem, run: Run, integral: Integral) -> tuple[np.ndarray, np.ndarray | None]:
    """Return the power (F,) as the paper's I, and its standard deviation where it is linear and J is known."""
    count, backend = problem.shape[0], run.backend
    power, partial = np.zeros(count), np.zeros(count, bool)
    linear = integral.gamma is None and integral.dynamic_range is None
    std = np.zeros(count) if linear and problem.knows_blocks else None

    def work(batch: Batch) -> None:
        imager, lines = Imager(batch), batch.lines
        g = integral.reference[lines] / problem.field.unit
        model = backend.upload(g.swapaxes(1, 2) @ g.conj() / g.shape[1])  # the CSM of a reference of unit power
        psf = imager.map_of_matrix(model) if integral.gamma is None else functional_map(imager, model, integral.gamma)
        values = integral.values[lines]
        coefficients, partial[lines] = _coefficients(
            values, backend.download(psf).astype(float), integral.dynamic_range
        )
        power[lines] = (coefficients * values).sum(axis=1)
        if std is not None:
            variance = backend.download(imager.variance_of_sum(backend.upload(coefficients, imager.dtype)))
            std[lines] = imager.unscaled(np.sqrt(np.maximum(variance, 0)))

    over_lines(problem, run, work, line_bytes=_POINT_BYTES * problem.shape[1], lines=integral.lines)
    if partial.any():
        warn(
            f"The PSF sums to nearly zero over this sector at {problem.name_lines(partial)}, so only the reference's "
            "main lobe was integrated, and other sources in the sector are left out. Use a smaller sector, a line as "
            "source=, or a deconvolved map."
        )
    return power, std
