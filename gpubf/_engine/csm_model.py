"""A model R = Σ_n q_n g_n g_nᴴ + diag(d) + bB of the CSM C, fitted in the norm of W = Rᵀ ⊗ R.

Its fixed point is the maximum of the likelihood of Gaussian blocks. Here steering vectors have unit length, so a
point's q is the power that all microphones hear from it.

d has a floor, which allows for errors in the model. What that adds to the noise, the loading e, is added to C too.
Otherwise the fit takes it from the sources, and an edge 20 dB under its neighbour vanishes.
"""

from typing import NamedTuple

import numpy as np

from gpubf._backend import Array, adjoint, diagonal
from gpubf._engine.batch import Batch
from gpubf._engine.interpolated_points import points_of
from gpubf._geometry.grid import Grid
from gpubf._spectra.cross import Spectra

_MODEL_ERRORS = 0.1  # of the sources' power at a microphone: the least noise there. With less, sources cancel
_LEAST_NOISE = 1e-6  # of a microphone's autospectrum
_SILENCE = 1e-12  # of the device's unit: the noise of a line that holds nothing
_TINY = np.finfo(float).tiny


class Inverses(NamedTuple):
    """R⁻¹ and Y = R⁻¹ (C + diag(e)) R⁻¹, (F, M, M). The likelihood's gradient with respect to R is their difference."""

    inverse: Array
    Y: Array


def _trace_of_product(A: Array, B: Array) -> Array:
    """Return tr AB, (F,), of Hermitian matrices."""
    return (A * B.conj()).real.sum(axis=(1, 2))


class CsmModel:
    """The model of one batch, on the device. Matrices are in double, and the points in the batch's precision."""

    def __init__(self, batch: Batch, grid: Grid | None) -> None:
        problem, xp = batch.problem, batch.xp
        self._backend, self._xp = batch.backend, xp
        self._eye = xp.eye(problem.spectra.channels)

        def uploaded(spectra: Spectra) -> Array:
            return batch.matrices(spectra.matrix, problem.level)

        self.C = uploaded(problem.spectra)
        self.B = None if problem.background is None else uploaded(problem.background)
        self.points = points_of(batch, grid)
        self.total = diagonal(self.C).sum(axis=1)
        self._least_noise = xp.maximum(_LEAST_NOISE * diagonal(self.C), _SILENCE)

        # The conventional map and the noise start with half of the power each.
        S = self.points.multiply(self.points.form_of(self.C))
        self.powers = self.points.powers()
        share = self.total / 2 / xp.maximum(diagonal(S).sum(axis=1), _TINY)
        self.points.q *= share[:, None].astype(batch.dtype)
        self.S = S * share[:, None, None]
        self.d = xp.maximum(diagonal(self.C) / 2, self._least_noise)
        self.loading = xp.zeros(self.d.shape)
        if self.B is not None:
            self.b = self._ratio(self.total / 4, diagonal(self.B).sum(axis=1))

    def _ratio(self, above: Array, below: Array) -> Array:
        """Return a ratio that is 0 where a line holds nothing."""
        return self._xp.maximum(above, 0) / self._xp.where(below > 0, below, np.inf)

    def _rest(self) -> Array:
        """Return R − S."""
        noise = self.d[:, None] * self._eye
        return noise if self.B is None else noise + self.b[:, None, None] * self.B

    def matrix(self) -> Array:
        """Return R."""
        return self.S + self._rest()

    def inverses(self) -> Inverses:
        lower = self._backend.cholesky(self.matrix(), certain=True)
        root = self._backend.solve_lower(lower, self._xp.zeros(lower.shape, complex) + self._eye)
        inverse = adjoint(root) @ root
        return Inverses(inverse, inverse @ (self.C + self.loading[:, None] * self._eye) @ inverse)

    def improve(self, inverses: Inverses, penalty: float) -> None:
        """Take one round: each part grows by what C shows of it, over what R expects. It never waits for the host."""
        xp = self._xp
        inverse, Y = inverses
        shown, expected = self.points.form_of(Y), self.points.form_of(penalty * inverse)
        self.S = self.points.multiply(lambda h: shown(h) / expected(h))
        noise = xp.maximum(self.d * diagonal(Y) / diagonal(inverse) - self.loading, self._least_noise)
        self.d = xp.maximum(noise, _MODEL_ERRORS * diagonal(self.S))
        self.loading = self.d - noise
        if self.B is not None:
            self.b = self.b * self._ratio(_trace_of_product(self.B, Y), _trace_of_product(self.B, inverse))

    def condition(self, inverses: Inverses) -> np.ndarray:
        """Return that of R at a unit diagonal, roughly, (F,) on the host. Only a background can make it large."""
        return self._backend.download((diagonal(self.matrix()) * diagonal(inverses.inverse)).sum(axis=1))

    def sources(self, inverses: Inverses) -> Array:
        """Return L_n = q_n (1 + Re g_nᴴ S (Y − R⁻¹) g_n), (F, N).

        A source between points splits into coherent parts, whose q add up to as little as 40 % of its power. L gives
        each its share of the cross terms.
        """
        product = self.S @ (inverses.Y - inverses.inverse)
        return self.points.times(self.points.form_of(self._eye + (product + adjoint(product)) / 2))

    def noise(self, inverses: Inverses) -> Array:
        """Return the diagonal of R − S as one more round would set it with no floor and no loading, (F, M)."""
        rest = self._rest().astype(complex, copy=False)
        share = rest @ inverses.inverse
        shown, expected = diagonal(share @ self.C @ adjoint(share)), diagonal(share @ rest)
        return diagonal(rest) * self._ratio(shown, expected)

    def explained(self, inverses: Inverses) -> Array:
        """Return the sources' CSM with the cross terms that C shows between them, S + S (Y − R⁻¹) S."""
        return self.S + self.S @ (inverses.Y - inverses.inverse) @ self.S
