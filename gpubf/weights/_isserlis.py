"""The exact inverse of Σ(X) = C X C + P Xᵀ Pᴴ in O(M³), without the M²×M² matrix.

In the whitened space Σ⁻¹ is Z → a∘Z − b∘Zᵀ, with a_ij = 1/(1 − κ_i²κ_j²) and b_ij = κ_i κ_j a_ij. Both are short
sums of outer products, a = Σ α_r α_rᵀ and b = Σ β_r β_rᵀ, so that

    k(h, h') = Σ_r |hᴴ diag(α_r) h'|² − Σ_r |hᵀ diag(β_r) h'|².

Removed pairs enter through a Schur complement: ⟨G', G⟩ = k(h, h') − d(h)ᵀ S⁻¹ d(h'), where d holds the removed
entries of Σ⁻¹(G), and S is Σ⁻¹ on those entries.
"""

from typing import NamedTuple

import numpy as np

from gpubf._backend import Array, Backend, adjoint, complex_of
from gpubf._errors import InputError
from gpubf._spectra.cross import live_channels
from gpubf.weights._coordinates import Pairs
from gpubf.weights._factor import FRAGILE_CONDITION, Binding, Factor, Features, Tile
from gpubf.weights._whitening import Whitening

_MINOR = 1e-4  # a term this small loses under 1e-11 of the sum in single precision
_FRAGILE_KAPPA = 0.99  # beyond this a and b, which grow as 1/(1 − κ⁴), cancel too far for single precision
_VECTOR_REALS = 8  # for each microphone and point: h, h², and their temporaries


def _cut(binding: Binding) -> float:
    """Return how much of an entry of a and b may be left out, which is well below the precision that is promised."""
    if binding.dtype == np.float32:
        return 1e-6
    return 1e-16 if binding.careful else 1e-12


def outer_terms(kappa: np.ndarray, cut: float) -> tuple[np.ndarray, np.ndarray]:
    """Return α (F, R, K) and β (F, R', K), largest first, that leave out less than `cut` of any entry of a and b.

    a is Szegő's kernel at x = κ², whose pivoted Cholesky factor is a product of Blaschke factors. That form does not
    cancel, even as κ nears 1. A singular value decomposition then packs it into the fewest terms.
    """
    x = kappa**2
    rest = np.ones_like(x)
    rows = []
    lines = np.arange(len(x))
    while (left := rest**2 / (1 - x * x)).max() > cut / 10:
        pivot = x[lines, left.argmax(axis=1), None]
        rows.append(rest * np.sqrt(1 - pivot**2) / (1 - pivot * x))
        rest = rest * (x - pivot) / (1 - pivot * x)

    def packed(terms: np.ndarray) -> np.ndarray:
        terms = np.linalg.svd(terms, full_matrices=False)[0].swapaxes(1, 2) @ terms
        tails = np.cumsum(terms[:, ::-1] ** 2, axis=1)[:, ::-1]  # what is left out if they end before each term
        return terms[:, tails.max(axis=(0, 2)) > cut]

    alpha = np.stack(rows, axis=1)
    return packed(alpha), packed(alpha * kappa[:, None])


def _summed_outer(backend: Backend, terms: Array) -> Array:
    """Return Σ_r t_r t_rᵀ, (F, K, K), of terms (F, R, K). There may be none."""
    lines, count, size = terms.shape
    return terms.swapaxes(1, 2) @ terms if count else backend.xp.zeros((lines, size, size))


class _Terms(NamedTuple):
    """Terms that run in one precision: α then β, (F, R, K); how many are α; and the rows that give d."""

    weights: Array
    positive: int
    probes: Array | None


class IsserlisFactor(Factor):
    """Σ⁻¹ under a mask. Without a pseudo-CSM it is that of Cᵀ ⊗ C, which is Capon's."""

    def __init__(self, binding: Binding, whitening: Whitening, *, is_covariance: bool = False) -> None:
        super().__init__(binding)
        backend, xp = self.backend, self.backend.xp
        lines, size, channels = whitening.transform.shape
        power = backend.power(whitening.transform).sum(axis=1)
        mean = power.sum(axis=1) / size
        self._whiten_with(whitening.transform / xp.sqrt(mean)[:, None, None])
        self.covariance_scale = mean**-2 if is_covariance else None
        self.fragile = whitening.condition > FRAGILE_CONDITION
        if whitening.kappa is None:
            alpha, beta = np.ones((lines, 1, size)), np.ones((lines, 0, size))
        else:
            alpha, beta = outer_terms(whitening.kappa, _cut(binding))
            self.fragile |= whitening.kappa[:, 0] > _FRAGILE_KAPPA
        self._alpha, self._beta = backend.upload(alpha), backend.upload(beta)
        self._a, self._b = (_summed_outer(backend, terms)[:, None] for terms in (self._alpha, self._beta))

        live = live_channels(binding.mask)
        removed = ~binding.mask & np.outer(live, live)
        involved = np.flatnonzero(removed.any(axis=1))
        self._removed: Pairs | None = None
        self._only_diagonal = not np.triu(removed, 1).any()
        if len(involved):
            self._removed = Pairs(backend, removed[np.ix_(involved, involved)])
            index = backend.upload(involved)
            # Only the span of these columns matters, and unit lengths keep S well scaled.
            self._columns = xp.ascontiguousarray(whitening.transform[:, :, index] / xp.sqrt(power[:, None, index]))
            self._schur = self._inverse_root(self._removed, binding)
            self._narrow_schur = self._schur.astype(self.dtype, copy=False)

        self._groups = self._split(alpha, beta, economy=self.dtype == np.float64 and not binding.careful)
        self.shortcuts = len(self._groups) > 1
        self.terms = alpha.shape[1] + beta.shape[1]
        self.has_rank_one = self._removed is None and self.terms == 1
        if self._removed is None:
            of_terms = 2 * self.terms * size  # each term's scaled copy of h
        else:
            of_terms = 2 * self.terms * len(involved) + 3 * self._removed.count  # their images, and d with its copies
        self.point_reals = self.feature_reals = _VECTOR_REALS * channels + of_terms

    def _terms(self, alpha: Array, beta: Array, dtype: np.dtype) -> _Terms:
        xp, probes = self.backend.xp, None
        weights = xp.concatenate([alpha, beta], axis=1).astype(dtype, copy=False)
        if self._removed is not None:
            rows = xp.ascontiguousarray(self._columns.swapaxes(1, 2), dtype=complex_of(dtype))
            probes = self._scaled_rows(rows, weights, alpha.shape[1])
        return _Terms(weights, alpha.shape[1], probes)

    def _scaled_rows(self, rows: Array, weights: Array, positive: int) -> Array:
        """Return conj(rows) diag(α_r) and rows diag(β_r), stacked to (F, R·n, K)."""
        xp = self.backend.xp
        lines, count, size = rows.shape
        result = xp.empty((lines, weights.shape[1], count, size), rows.dtype)
        xp.multiply(rows.conj()[:, None], weights[:, :positive, None], out=result[:, :positive])
        xp.multiply(rows[:, None], weights[:, positive:, None], out=result[:, positive:])
        return result.reshape(lines, -1, size)

    def _split(self, alpha: np.ndarray, beta: np.ndarray, *, economy: bool) -> list[_Terms]:
        a, b = (int(((terms**2).max(axis=(0, 2)) > _MINOR).sum()) for terms in (alpha, beta))
        if not economy or a + b == alpha.shape[1] + beta.shape[1]:
            return [self._terms(self._alpha, self._beta, self.dtype)]
        return [
            self._terms(self._alpha[:, :a], self._beta[:, :b], self.dtype),
            self._terms(self._alpha[:, a:], self._beta[:, b:], np.dtype(np.float32)),
        ]

    def _inverse_root(self, removed: Pairs, binding: Binding) -> Array:
        """Return the inverse of the Cholesky factor of S, (F, P, P)."""
        backend, xp, t = self.backend, self.backend.xp, self._columns
        terms = self._terms(self._alpha, self._beta, np.dtype(np.float64))
        blocks = (terms.probes @ t).reshape(t.shape[0], -1, t.shape[2], t.shape[2])
        if self._only_diagonal:
            S = backend.signed_power(blocks, terms.positive)
        else:
            zero = xp.zeros(blocks[:, 0].shape, complex)
            S = xp.zeros((t.shape[0], removed.count, removed.count))
            for r in range(blocks.shape[1]):
                if r < terms.positive:
                    S += removed.covariance(blocks[:, r], zero)
                else:
                    S -= removed.covariance(zero, blocks[:, r].conj())
        try:
            return backend.solve_lower(backend.cholesky(S), xp.zeros(S.shape) + xp.eye(removed.count))
        except np.linalg.LinAlgError:
            raise InputError(
                f"The weighting is too ill-conditioned to remove pairs from, near {binding.spectra.name_line(0)}. "
                "Use shrinkage or RAB, or keep all pairs."
            ) from None

    def _unmasked(self, Z: Array) -> Array:
        return self._a * Z - self._b * Z.conj()

    def inverse(self, Z: Array) -> Array:
        Y = self._unmasked(Z)
        if self._removed is None:
            return Y
        t = self._columns[:, None]
        fill = self._removed.pack(adjoint(t) @ Y @ t) @ self._schur.swapaxes(1, 2) @ self._schur
        return self._unmasked(Z - t @ self._removed.unpack(fill) @ adjoint(t))

    def _correction(self, h: Array) -> Array | None:
        """Return vectors whose products are d(h)ᵀ S⁻¹ d(h'), (F, P, n)."""
        if self._removed is None:
            return None
        d = 0.0
        for terms in self._groups:
            images = terms.probes @ h.astype(complex_of(terms.weights.dtype), copy=False)
            images = images.reshape(h.shape[0], terms.weights.shape[1], -1, h.shape[2])
            if self._only_diagonal:
                d = d + self.backend.signed_power(images, terms.positive)
                continue
            for r in range(images.shape[1]):
                image = self.backend.xp.ascontiguousarray(images[:, r])
                if r < terms.positive:
                    d = d + self._removed.of_vectors(image).astype(self.dtype)
                else:
                    d = d - self._removed.of_vectors(image, mirrored=True)
        return self._narrow_schur @ d

    def denominators(self, tile: Tile) -> tuple[Array, Array]:
        backend, h = self.backend, tile.h
        sums = self._alpha.astype(self.dtype, copy=False) @ backend.power(h)
        gross = result = backend.column_dot(sums, sums)
        if self._beta.shape[1]:
            squares = (self._beta.astype(self.dtype, copy=False) @ (h * h).view(self.dtype)).view(h.dtype)
            result = gross - backend.signed_power(squares, squares.shape[1])
        correction = self._correction(h)
        if correction is not None:
            result = result - backend.column_dot(correction, correction)
        return result, gross

    def features(self, tile: Tile) -> Features:
        return Features(h=tile.h, minus=self._correction(tile.h))

    def _products(self, a: Array, b: Array) -> Array:
        result = 0.0
        for terms in self._groups:
            kind = complex_of(terms.weights.dtype)
            rows = self._scaled_rows(a.swapaxes(1, 2).astype(kind, copy=False), terms.weights, terms.positive)
            images = (rows @ b.astype(kind, copy=False)).reshape(a.shape[0], -1, a.shape[2], b.shape[2])
            result = result + self.backend.signed_power(images, terms.positive)
        return result

    def rank_one(self, tile: Tile) -> tuple[Array, None]:
        return tile.h, None
