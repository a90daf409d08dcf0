"""Any Hermitian positive definite W, by Cholesky factorisation."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gpubf._backend import Array, adjoint, diagonal
from gpubf._checks import finite_array, hermitian, number
from gpubf._errors import InputError
from gpubf._spectra.cross import Spectra
from gpubf._types import ArrayLike
from gpubf.weights._coordinates import Entries, Pairs
from gpubf.weights._factor import FRAGILE_CONDITION, Binding, Factor, Features, Tile
from gpubf.weights._weighting import BuiltIn, check_shape, with_line_axis

_SINGULAR = 1e14  # a condition number that leaves two digits
_POWER_STEPS = 3  # for each end of the spectrum
_COPIES = 4  # of one line's W while it is factored: as given, scaled, and its factor in both precisions


class DenseFactor(Factor):
    """W = S L Lᴴ S in the given coordinates, where the diagonal S leaves L Lᴴ a unit diagonal. W is overwritten."""

    heavy = exact_forms = True

    def __init__(self, binding: Binding, basis: Pairs | Entries, W: Array, refuse: Callable[[int], Exception]) -> None:
        super().__init__(binding)
        backend, xp = self.backend, self.backend.xp
        size = diagonal(W)
        scale = 1 / xp.sqrt(xp.where(size > 0, size, 1.0))
        W *= scale[:, :, None]
        W *= scale[:, None, :]
        self._basis = basis
        self._scale = (scale / scale.max(axis=1, keepdims=True))[:, :, None]
        try:
            self._lower = backend.cholesky(W)
        except np.linalg.LinAlgError:
            raise refuse(self._first_failure(W)) from None
        condition = backend.download(self._condition(W))
        if (singular := ~(condition < _SINGULAR)).any():
            raise refuse(int(singular.argmax()))
        self.fragile = condition > FRAGILE_CONDITION
        self._narrow = self._lower.astype(basis.number_type(self.dtype), copy=False)
        self.point_reals = self.feature_reals = 4 * basis.count * W.dtype.itemsize // 8

    def _first_failure(self, W: Array) -> int:
        for line in range(W.shape[0] - 1):
            try:
                self.backend.cholesky(W[line : line + 1])
            except np.linalg.LinAlgError:
                return line
        return W.shape[0] - 1

    def _condition(self, W: Array) -> Array:
        """Estimate both ends of the spectrum with a few steps of power iteration."""
        start = self.backend.upload(np.random.default_rng(0).standard_normal((*W.shape[:2], 1)), W.dtype)
        estimate = 1.0
        for apply in (lambda x: W @ x, self._solve):
            x = start
            for _ in range(_POWER_STEPS):
                x = apply(x / self.backend.xp.linalg.norm(x, axis=1, keepdims=True))
            estimate = estimate * self.backend.xp.linalg.norm(x, axis=1)[:, 0]
        return estimate

    def _triangular(self, lower: Array, x: Array, *, transposed: bool = False) -> Array:
        lines, rows, columns = x.shape
        if lower.shape[0] == lines:
            return self.backend.solve_lower(lower, x, adjoint=transposed)
        merged = self.backend.solve_lower(lower, x.swapaxes(0, 1).reshape(1, rows, -1), adjoint=transposed)
        return self.backend.xp.ascontiguousarray(merged.reshape(rows, lines, columns).swapaxes(0, 1))

    def _solve(self, x: Array) -> Array:
        return self._triangular(self._lower, self._triangular(self._lower, x), transposed=True)

    def inverse(self, Z: Array) -> Array:
        x = self._basis.pack(Z).swapaxes(1, 2)
        return self._basis.unpack((self._solve(x * self._scale) * self._scale).swapaxes(1, 2))

    def _whitened(self, tile: Tile) -> Array:
        x = self._basis.of_vectors(tile.h)
        x *= self._scale.astype(self.dtype)
        return self._triangular(self._narrow, x)

    def denominators(self, tile: Tile) -> tuple[Array, None]:
        y = self._whitened(tile)
        if y.dtype.kind == "c":
            return self.backend.signed_power(y, y.shape[1]), None
        return self.backend.column_dot(y, y), None

    def features(self, tile: Tile) -> Features:
        y = self._whitened(tile)
        return Features(plus=self.backend.xp.concatenate([y.real, y.imag], axis=1) if y.dtype.kind == "c" else y)


@dataclass(frozen=True, eq=False, init=False)
class Dense(BuiltIn):
    """Any Hermitian positive definite W. A saved map leaves the matrix out, so `integrate` then takes it again.

    Parameters
    ----------
    W : array (M², M²) or (F, M², M²)
        In any unit. The entry (m, l) of a CSM has the index m + M·l.
    floor : float, optional
        Raise every eigenvalue of the masked W to this multiple of its mean diagonal.

    Examples
    --------
    >>> from gpubf import beamform, simulate, weights
    >>> csm = simulate.blocks(simulate.spiral(8), [simulate.Monopole((0, 0, 1))], [2000], noise=0.1)
    >>> beamform(csm, [(0, 0, 1)], weights.Dense(weights.covariance(csm), floor=0.01)).db.round()
    array([[94.]])
    """

    W: np.ndarray
    floor: float | None = None
    _estimated: ClassVar[bool] = False

    def __init__(self, W: ArrayLike, floor: float | None = None) -> None:
        W = with_line_axis(finite_array(W, "W", complex), 2, "W", "(M², M²)")
        if W.shape[1] != W.shape[2]:
            raise InputError(f"W must be square, (M², M²), but is {W.shape[1:]}. For pair variances use Diagonal.")
        self._set(W=hermitian(W, "W"), floor=None if floor is None else number(floor, "floor", above=0))

    def _check(self, spectra: Spectra, mask: np.ndarray) -> None:
        check_shape(self.W, (mask.size, mask.size), spectra, "W")

    def _origin(self, spectra: Spectra) -> np.ndarray:
        # If W is the covariance of some CSM, that is about its partial trace.
        size = spectra.channels
        return np.einsum("flmlj->fmj", self.W.reshape(-1, size, size, size, size))

    def _line_bytes(self, spectra: Spectra) -> int:
        return super()._line_bytes(spectra) + (0 if self._constant else _COPIES * self.W[0].nbytes)

    def _factor(self, binding: Binding) -> Factor:
        backend = binding.backend
        basis = Entries(backend, binding.mask)
        W = backend.upload(self.W[np.ix_(binding.rows(np.arange(len(self.W))), basis.kept, basis.kept)])
        if self.floor is not None:
            with backend.wide():
                values, vectors = backend.eigh(W)
                values = backend.xp.maximum(values, self.floor * values.mean(axis=1, keepdims=True))
                W = (vectors * values[:, None]) @ adjoint(vectors)

        def refuse(line: int) -> Exception:
            where = "" if self._constant else f" in {binding.spectra.name_line(line)}"
            return InputError(f"W is not positive definite{where}. Check it, or pass Dense(W, floor=0.01).")

        return DenseFactor(binding, basis, W, refuse)
