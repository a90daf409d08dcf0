"""A weighting after it has been factored: all that the engine needs of it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gpubf._backend import Array, Backend, adjoint, complex_of, folded
from gpubf._spectra.cross import Spectra
from gpubf.weights._coordinates import Entries, Pairs

FRAGILE_CONDITION = 1e5  # beyond this, single precision does not hold 1e-4 of the peak
FRAGILE_LOSS = 20  # nor does it where a denominator is what is left of a number this much larger


@dataclass(frozen=True, eq=False)
class Binding:
    """What a weighting is factored for.

    `spectra` holds just the lines at hand, and `lines` their places among all. `mask` is (M, M), true = keep.
    `dtype` is the real type of work that grows with the points. `careful` forbids shortcuts in precision.
    """

    backend: Backend
    spectra: Spectra
    lines: np.ndarray
    mask: np.ndarray
    dtype: np.dtype
    careful: bool = False

    def rows(self, array: np.ndarray) -> np.ndarray:
        """Return these lines of an array that has one row for each line, or one for all."""
        return array if len(array) == 1 else array[self.lines]


class Tile(NamedTuple):
    """Steering vectors h (F, K, n) as a factor sees them, and |h|² where one array serves all lines."""

    h: Array
    power: Array | None = None

    def squared(self, backend: Backend) -> Array:
        """Return |h|² of stored vectors, (F or 1, K, n)."""
        return backend.power(self.h) if self.power is None else self.power


class Features(NamedTuple):
    """What `Factor.cross` needs of a tile: complex vectors, and real ones whose products add or subtract."""

    h: Array | None = None
    plus: Array | None = None
    minus: Array | None = None

    @property
    def points(self) -> int:
        return next(each for each in self if each is not None).shape[2]


Reader = Callable[[Tile], Array]  # gives one matrix's numerators Re⟨X, G_n⟩ on a tile, as a new (F, n) array


def _held_bytes(value: object) -> int:
    """Return the size of all arrays in an attribute. Views count in full, so it errs on the high side."""
    if isinstance(value, list | tuple):
        return sum(map(_held_bytes, value))
    if isinstance(value, Pairs | Entries):
        return _held_bytes(list(vars(value).values()))
    return getattr(value, "nbytes", 0)


def _of_lines(value: Any, rows: Array, backend: Backend) -> Any:
    """Return an attribute with only some lines of each device array in it. An array of one line serves all."""
    if isinstance(value, backend.xp.ndarray):
        return value[rows] if len(value) > 1 else value
    if isinstance(value, list):
        return [_of_lines(each, rows, backend) for each in value]
    if isinstance(value, tuple) and hasattr(value, "_make"):
        return value._make(_of_lines(each, rows, backend) for each in value)
    return value


class Factor(ABC):
    """The real inner product Re⟨A, B⟩ of Hermitian matrices, for F lines (or one factor for all lines).

    A factor may work on whitened vectors h = T g and matrices Z = T X Tᴴ. Without a transform, h = g. Each device
    array that it holds, also in a list or a named tuple, has the lines first.
    """

    transform: Array | None = None  # T, (F, K, M), double
    fragile: bool | np.ndarray = False  # host booleans (F,): the lines that need double precision
    shortcuts = False  # small terms run in single precision, even where double was asked for
    heavy = False  # the work is a few large library calls, which do their own threading
    exact_forms = False  # numerators cancel in this basis, so they are summed in double
    by_power = False  # denominators depend on |g|² alone, and its tiles may be `Unstored`
    has_rank_one = False  # see `rank_one`
    covariance_scale: Array | None = None  # (F,): W is the covariance of the spectra it came from, over this
    terms = 1  # complex products for each entry of `cross`
    point_reals: int  # working memory of `denominators` for one point
    feature_reals: int  # and of `features`

    def __init__(self, binding: Binding) -> None:
        self.backend, self.dtype = binding.backend, binding.dtype
        self._narrow_transform: Array | None = None

    @property
    def nbytes(self) -> int:
        """The memory that the factor holds."""
        return _held_bytes(list(vars(self).values()))

    def of_lines(self, rows: Array) -> "Factor":
        """Return the factor of some of a GPU's lines, for a device index (F',)."""
        other = copy(self)
        vars(other).update({name: _of_lines(value, rows, self.backend) for name, value in vars(self).items()})
        return other

    def _whiten_with(self, transform: Array) -> None:
        self.transform = transform
        self._narrow_transform = transform.astype(complex_of(self.dtype), copy=False)

    def view(self, g: Array, power: Array | None = None) -> Tile:
        """Return the tile of steering vectors g (F, M, n)."""
        return Tile(g, power) if self._narrow_transform is None else Tile(self._narrow_transform @ g)

    def whiten(self, matrices: Array, *, pseudo: bool = False) -> Array:
        """Return T X Tᴴ, or T X Tᵀ for a pseudo-CSM, of (F, M, M) matrices."""
        T = self.transform
        return matrices if T is None else T @ matrices @ (T.swapaxes(1, 2) if pseudo else adjoint(T))

    @abstractmethod
    def inverse(self, Z: Array) -> Array:
        """Return Hermitian Y with Re⟨X, G⟩ = hᴴ Y h, for whitened Z (F, n, K, K), in double."""

    def matrix_reader(self, Z: Array) -> Reader:
        """Return the reader of whitened matrices Z (F, K, K)."""
        backend = self.backend
        Y = self.inverse(Z[:, None])[:, 0]
        real = backend.xp.ascontiguousarray(folded(Y), dtype=np.float64 if self.exact_forms else self.dtype)
        if real.dtype == self.dtype:
            return lambda tile: backend.hermitian_form(real, tile.h)
        return lambda tile: backend.hermitian_form(real, tile.h.astype(complex)).astype(self.dtype)

    def vector_reader(self, vector: Array) -> Reader:
        """Return the reader of v vᴴ, for a few columns v (F, M, k) in double and not yet whitened."""
        h = vector if self.transform is None else self.transform @ vector
        return self.matrix_reader(h * adjoint(h) if h.shape[2] == 1 else h @ adjoint(h))

    @abstractmethod
    def denominators(self, tile: Tile) -> tuple[Array, Array | None]:
        """Return ⟨G_n, G_n⟩, (F, n), and the larger number that it was subtracted from, if any."""

    @abstractmethod
    def features(self, tile: Tile) -> Features:
        """Prepare a tile for `cross`."""

    def _products(self, a: Array, b: Array) -> Array:
        return self.backend.power(adjoint(a) @ b)

    def cross(self, a: Features, b: Features) -> Array:
        """Return Re⟨G_s, G_n⟩, (F, n, s), for the points n of `a` and s of `b`."""
        result = self._products(a.h, b.h) if a.plus is None else a.plus.swapaxes(1, 2) @ b.plus
        if a.minus is not None:
            result -= a.minus.swapaxes(1, 2) @ b.minus
        return result

    def rank_one(self, tile: Tile) -> tuple[Array, Array | None]:
        """Return (u, d) with `inverse`(h hᴴ) = u uᴴ − diag(d), if it `has_rank_one`. That makes variances cheap."""
        raise NotImplementedError
