"""W = D + Lᴴ L, inverted by Woodbury's identity."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gpubf._backend import Array, Backend, adjoint
from gpubf._checks import finite_array
from gpubf._spectra.cross import Spectra
from gpubf._types import ArrayLike
from gpubf.weights._coordinates import Pairs, hermitian_part
from gpubf.weights._diagonal import pair_table, reciprocal
from gpubf.weights._factor import Binding, Factor, Features, Tile
from gpubf.weights._weighting import BuiltIn, check_shape, with_line_axis

_COPIES = 6  # of one line's L while it is factored


class LowRankFactor(Factor):
    """W⁻¹ = diag(w) − Rᵀ R in the coordinates of `pairs`, with w (F, P) and R (F, K, P) in double."""

    exact_forms = True

    def __init__(self, binding: Binding, pairs: Pairs, weights: Array, rows: Array) -> None:
        super().__init__(binding)
        xp = self.backend.xp
        largest = weights.max(axis=1, keepdims=True)
        self._pairs = pairs
        self._weights = weights / largest
        self._rows = rows / xp.sqrt(largest)[:, None]
        self._roots = xp.sqrt(self._weights)[:, :, None].astype(self.dtype)
        self._narrow = self._rows.astype(self.dtype, copy=False)
        self.point_reals = self.feature_reals = pairs.count + rows.shape[1]

    def inverse(self, Z: Array) -> Array:
        x = self._pairs.pack(Z)
        return self._pairs.unpack(x * self._weights[:, None] - (x @ self._rows.swapaxes(1, 2)) @ self._rows)

    def features(self, tile: Tile) -> Features:
        packed = self._pairs.of_vectors(tile.h)
        minus = self._narrow @ packed
        packed *= self._roots
        return Features(plus=packed, minus=minus)

    def denominators(self, tile: Tile) -> tuple[Array, Array]:
        _, plus, minus = self.features(tile)
        gross = self.backend.column_dot(plus, plus)
        return gross - self.backend.column_dot(minus, minus), gross


def woodbury_rows(backend: Backend, weights: Array, L: Array) -> Array:
    """Return R with (D + Lᴴ L)⁻¹ = D⁻¹ − Rᴴ R, for the diagonal of D⁻¹ (F, P) and L (F, K, P)."""
    scaled = L * weights[:, None]
    return backend.solve_lower(backend.cholesky(scaled @ adjoint(L) + backend.xp.eye(L.shape[1])), scaled)


@dataclass(frozen=True, eq=False, init=False)
class LowRank(BuiltIn):
    """A diagonal and K further terms: W = diag(d) + Lᴴ L.

    Parameters
    ----------
    d : array (M²,) or (M, M), with or without a first axis of lines
        Positive for every pair that is kept, in any unit.
    L : array (K, M²) or (F, K, M²)
        In the root of that unit. The entry (m, l) of a CSM has the index m + M·l.

    Examples
    --------
    >>> import numpy as np
    >>> from gpubf import beamform, simulate, weights
    >>> csm = simulate.blocks(simulate.spiral(8), [simulate.Monopole((0, 0, 1))], [2000], noise=0.1)
    >>> beamform(csm, [(0, 0, 1)], weights.LowRank(np.ones(64), np.ones((1, 64)))).db.round()
    array([[94.]])
    """

    d: np.ndarray
    L: np.ndarray
    _estimated: ClassVar[bool] = False

    def __init__(self, d: ArrayLike, L: ArrayLike) -> None:
        self._set(d=finite_array(d, "d"), L=with_line_axis(finite_array(L, "L", complex), 2, "L", "(K, M²)"))

    @property
    def _constant(self) -> bool:
        return len(self.L) == 1 and self.d.size == self.L.shape[2]

    def _check(self, spectra: Spectra, mask: np.ndarray) -> None:
        pair_table(self.d, spectra, mask, "d")
        check_shape(self.L, (self.L.shape[1], mask.size), spectra, "L")

    def _line_bytes(self, spectra: Spectra) -> int:
        return super()._line_bytes(spectra) + _COPIES * self.L[0].nbytes

    def _factor(self, binding: Binding) -> Factor:
        backend, mask = binding.backend, binding.mask
        _, rank, size = self.L.shape
        # Reshaped in C order, a vector in the paper's order is the transposed matrix.
        tables = self.d.reshape(-1, *mask.shape)
        inverse = reciprocal(binding.rows(tables if self.d.shape[-1] == size else tables.swapaxes(1, 2)), mask)
        L = binding.rows(self.L)
        lines = max(len(L), len(inverse))
        weights = backend.upload(np.broadcast_to(inverse, (lines, *mask.shape)))
        L = backend.upload(np.broadcast_to(L, (lines, rank, size)))
        R = woodbury_rows(backend, weights.reshape(lines, size), L).reshape(lines, rank, *mask.shape)
        pairs = Pairs(backend, mask)
        rows = backend.xp.concatenate([pairs.pack(hermitian_part(R * turn)) for turn in (1, -1j)], axis=1)
        return LowRankFactor(binding, pairs, pairs.entries(hermitian_part(weights)), rows)
