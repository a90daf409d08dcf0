"""The kept entries of Hermitian matrices, as vectors."""

import math

import numpy as np
from numpy.typing import DTypeLike

from gpubf._backend import Array, Backend, adjoint, complex_of


def hermitian_part(matrices: Array) -> Array:
    """Return (X + Xᴴ) / 2."""
    return (matrices + adjoint(matrices)) / 2


class Pairs:
    """Real, orthonormal coordinates x_p = Re(c_p X_ml): X_mm, then √2 Re X_ml and √2 Im X_ml for m < l."""

    def __init__(self, backend: Backend, keep: np.ndarray) -> None:
        self._backend, self._size = backend, len(keep)
        same = np.flatnonzero(keep.diagonal())
        m, l = np.nonzero(np.triu(keep, 1))
        first, second = np.concatenate([same, m, m]), np.concatenate([same, l, l])
        scale = np.repeat([1, math.sqrt(2), -1j * math.sqrt(2)], [len(same), len(m), len(m)])
        self.count = len(first)
        # For each entry of X: the coordinates of its real and imaginary parts, and their factors.
        index, factor = np.zeros((2, *keep.shape), np.int64), np.zeros((2, *keep.shape))
        index[0, same, same] = np.arange(len(same))
        factor[0, same, same] = 1
        index[:, m, l] = index[:, l, m] = len(same) + np.arange(2 * len(m)).reshape(2, -1)
        factor[:, m, l] = math.sqrt(0.5)
        factor[:, l, m] = [[math.sqrt(0.5)], [-math.sqrt(0.5)]]
        self.first, self.second, self._flat = backend.upload(np.array([first, second, first * len(keep) + second]))
        self.scale = backend.upload(scale)
        self._index = backend.upload(index)
        self._factor = backend.upload(factor)

    def of_vectors(self, g: Array, *, mirrored: bool = False) -> Array:
        """Return the coordinates (F, P, n) of g gᴴ, or of its transpose."""
        scale = self.scale.conj() if mirrored else self.scale
        return self._backend.pack_pairs(g, self.first, self.second, scale.astype(g.dtype, copy=False))

    def covariance(self, C: Array, P: Array) -> Array:
        """Return that of the coordinates, (F, P, P), for Gaussian blocks with this CSM and pseudo-CSM."""
        return self._backend.pair_covariance(C, P, self.first, self.second, self.scale)

    def entries(self, matrices: Array) -> Array:
        """Return X_ml for each coordinate, (..., P)."""
        return matrices.reshape(*matrices.shape[:-2], self._size**2)[..., self._flat]

    def pack(self, matrices: Array) -> Array:
        """Return the coordinates (..., P) of Hermitian (..., M, M)."""
        return self._backend.xp.ascontiguousarray((self.entries(matrices) * self.scale).real)

    def unpack(self, x: Array) -> Array:
        """Return the Hermitian matrices of coordinates (..., P), zero where masked."""
        return x[..., self._index[0]] * self._factor[0] + 1j * (x[..., self._index[1]] * self._factor[1])

    def number_type(self, dtype: DTypeLike) -> np.dtype:
        return np.dtype(dtype)


class Entries:
    """The complex entries of vec X, in the paper's order. A general W needs these: it is not real in `Pairs`."""

    def __init__(self, backend: Backend, keep: np.ndarray) -> None:
        self._backend = backend
        self.kept = np.flatnonzero(keep.ravel(order="F"))
        self.count = len(self.kept)
        index = np.zeros(keep.size, np.int64)
        index[self.kept] = np.arange(self.count)
        self._second, self._first = backend.upload(np.array(np.divmod(self.kept, len(keep))))
        self._index = backend.upload(index.reshape(keep.shape).T)
        self._keep = backend.upload(keep, float)

    def of_vectors(self, g: Array) -> Array:
        return g[:, self._first] * g.conj()[:, self._second]

    def pack(self, matrices: Array) -> Array:
        return matrices[..., self._first, self._second]

    def unpack(self, x: Array) -> Array:
        return hermitian_part(x[..., self._index] * self._keep)

    def number_type(self, dtype: DTypeLike) -> np.dtype:
        return complex_of(dtype)
