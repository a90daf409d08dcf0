"""Source power integration: a sector's power is Σ_n I_n / Σ_n H[n, reference], with the map's own W and mask."""

from dataclasses import dataclass, replace

import numpy as np

from gpubf._backend import Array
from gpubf._errors import InputError, warn
from gpubf._methods.batch import Batch, Part, over_lines
from gpubf._methods.beamform import scan
from gpubf._methods.functional import functional
from gpubf._methods.problem import Problem, Run
from gpubf._methods.psf import gains_of
from gpubf._methods.report import name_lines
from gpubf._methods.resident import Resident
from gpubf._methods.variance import Scatter, knows_blocks
from gpubf._propagation.steering import GivenField

_CANCELLED = 0.5  # of the PSF's positive part: below that, its sum is mostly the difference of two large ones
_SIGNIFICANT = 0.1  # of the PSF's peak


@dataclass(frozen=True, eq=False)
class Integral:
    """A sector's map (F, n), unscaled, and the reference's steering vectors, which share its power equally."""

    values: np.ndarray
    reference: GivenField
    dynamic_range: float | None
    lines: np.ndarray  # those that are wanted

    def model(self, lines: np.ndarray) -> np.ndarray:
        """Return the CSM of a reference of unit power, in the device's unit."""
        g = self.reference.vectors[lines] / self.reference.unit
        return g.swapaxes(1, 2) @ g.conj() / g.shape[1]

    def coefficients(self, lines: np.ndarray, psf: np.ndarray, partial: np.ndarray) -> np.ndarray:
        """Return c (F, n) such that the power is Σ c_n I_n. Marks in `partial` where that leaves a source out."""
        values, top = self.values[lines], psf.max(axis=1, keepdims=True)
        if self.dynamic_range is not None:
            floor = 10 ** (-self.dynamic_range / 10)
            kept, counted = values >= floor * values.max(axis=1, keepdims=True), psf >= floor * top
        else:
            sound = psf.sum(axis=1) >= _CANCELLED * np.maximum(psf, 0).sum(axis=1)
            kept = counted = sound[:, None] | (psf >= _SIGNIFICANT * top)
            inside = np.where(kept, values, 0).max(axis=1)
            partial[lines] = (np.where(kept, 0, values).max(axis=1) > 3 * _SIGNIFICANT * inside) & (inside > 0)
        total = (psf * counted).sum(axis=1, keepdims=True)
        if not (total > 0).all():
            raise InputError("The reference source leaves no trace in the sector. Place source= inside the sector.")
        return kept / total


def integrate(
    problem: Problem, run: Run, integral: Integral, gamma: float | None = None
) -> tuple[np.ndarray, np.ndarray | None]:
    """Return the unscaled power (F,), and its standard deviation where the estimate is linear and J is known.

    The problem's points are those of the sector. `gamma` marks a functional map, whose PSF is its own.
    """
    count = problem.shape[0]
    power, partial = np.zeros(count), np.zeros(count, bool)
    linear = gamma is None and integral.dynamic_range is None and knows_blocks(problem)
    std = np.zeros(count) if linear else None

    def total(lines: np.ndarray, psf: np.ndarray) -> np.ndarray:
        coefficients = integral.coefficients(lines, psf, partial)
        power[lines] = (coefficients * integral.values[lines]).sum(axis=1)
        return coefficients

    def work(batch: Batch) -> None:
        backend, shape = batch.backend, (len(batch.lines), batch.size)
        model = backend.upload(integral.model(batch.lines))
        psf, sizes = batch.xp.empty(shape), batch.xp.empty((len(batch.parts), *shape), batch.dtype)

        def image(lines: slice, part: Part) -> Array:
            return model[lines]

        scan(batch, psf, image=image, denominators=sizes)
        coefficients = backend.upload(total(batch.lines, backend.download(psf)), batch.dtype)
        if std is not None:
            variance = 0.0
            sums = Resident(batch, keep=False).outer_sums([coefficients * gain for gain in gains_of(batch, sizes)])
            for part, Z in zip(batch.parts, sums, strict=True):
                X = part.factor.inverse(Z[:, None])
                for scatter in Scatter.all_of(batch, slice(None), part.factor):
                    variance = variance + scatter.of_matrices(X)[:, 0] / part.share  # a fold has fewer blocks
            std[batch.lines] = np.sqrt(np.maximum(backend.download(variance), 0)) * problem.scale[batch.lines]

    if gamma is None:
        over_lines(problem, run, work, 64 * problem.shape[1], lines=integral.lines)
    else:
        spectra = replace(problem.spectra, matrix=integral.model(np.arange(count)) * problem.field.unit**2)
        reference = replace(problem, spectra=spectra, background=None, weights_from=problem.source)
        total(integral.lines, functional(reference, run, gamma)[integral.lines])
    if partial.any():
        warn(
            f"The PSF sums to nearly zero over this sector at {name_lines(problem, partial)}, so only the reference's "
            "main lobe was integrated, and other sources in the sector are left out. Use a smaller sector, a line as "
            "source=, or a deconvolved map."
        )
    return power, std
