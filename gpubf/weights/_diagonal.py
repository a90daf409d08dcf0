"""Diagonal W: one variance for each pair of microphones. Estimated from the data, it is the paper's iv-d."""

import threading
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gpubf._backend import Array, Backend, Unstored, folded
from gpubf._checks import finite_array
from gpubf._errors import InputError
from gpubf._spectra.cross import Spectra
from gpubf._types import ArrayLike
from gpubf.weights._coordinates import Pairs
from gpubf.weights._factor import Binding, Factor, Features, Reader, Tile
from gpubf.weights._weighting import BuiltIn, check_channels

_STEADY = 1e-13  # of C_mm C_ll: a variance this small is rounding


class DiagonalFactor(Factor):
    """⟨A, B⟩ = Σ w_ml A_ml conj(B_ml), for symmetric pair weights w (F, M, M) on the device.

    Their largest is 1, and they are zero where masked.
    """

    by_power = True

    def __init__(self, binding: Binding, weights: Array) -> None:
        super().__init__(binding)
        self._mask, self._weights = binding.mask, weights
        self._narrow = weights.astype(self.dtype, copy=False)
        self._pairs: Pairs | None = None
        self._lock = threading.Lock()
        self.point_reals = 2 * len(self._mask)
        self.feature_reals = self._mask.size

    def inverse(self, Z: Array) -> Array:
        return self._weights[:, None] * Z

    def matrix_reader(self, Z: Array) -> Reader:
        # Real weights commute with folding, so no complex product need be stored.
        real = self.backend.xp.multiply(self._weights, folded(Z), out=self.backend.xp.empty(Z.shape, self.dtype))
        return lambda tile: self.backend.hermitian_form(real, tile.h)

    def most_negative(self) -> Array:
        """Return d (F, M) that makes w + diag(d) positive semi-definite.

        Then the numerator of v vᴴ is at least −Σ_m d_m |v_m|² |g_m|², at any point.
        """
        xp = self.backend.xp
        sums = xp.maximum(self._weights.sum(axis=2), np.finfo(np.float32).tiny)
        least = self.backend.eigh(self._weights / sums[:, :, None] / sums[:, None])[0][:, :1]
        return xp.maximum(-least, 0) * sums * sums

    def denominators(self, tile: Tile) -> tuple[Array, Array | None]:
        if isinstance(tile.h, Unstored):
            return tile.h.power_form(self._narrow), None
        power = tile.squared(self.backend)
        return self.backend.column_dot(power, self._narrow @ power), None

    def rank_one(self, tile: Tile) -> tuple[Array, Array | None]:
        """This is only near, being that of the shading whose ν is the row sums of w."""
        sums = self._weights.sum(axis=2, keepdims=True)
        nu = (sums / self.backend.xp.sqrt(sums.sum(axis=1, keepdims=True))).astype(self.dtype)
        removed = self._narrow.diagonal(0, 1, 2)[:, :, None] <= 0
        return tile.h * nu, nu * nu * removed * tile.squared(self.backend)

    def features(self, tile: Tile) -> Features:
        with self._lock:
            if self._pairs is None:  # only PSFs need them
                pairs = Pairs(self.backend, self._mask)
                self._roots = self.backend.xp.sqrt(pairs.entries(self._narrow))[:, :, None]
                self._pairs = pairs
        packed = self._pairs.of_vectors(tile.h)
        packed *= self._roots
        return Features(plus=packed)


def pair_table(values: np.ndarray, spectra: Spectra, mask: np.ndarray, name: str) -> np.ndarray:
    """Return the diagonal of a W as (F or 1, M, M), from (M, M) tables or vectors of length M²."""
    size, lines = spectra.channels, len(spectra.matrix)
    if values.shape[-2:] == (size, size) and values.ndim <= 3:
        table = values.reshape(-1, size, size)
    elif values.shape[-1:] == (size * size,) and values.ndim <= 2:
        table = values.reshape(-1, size, size).swapaxes(1, 2)
    else:
        table = np.empty((0, size, size))
    if len(table) not in (1, lines):
        raise InputError(
            f"{name} has shape {values.shape}, but {size} microphones need ({size}, {size}) or ({size**2},), with or "
            f"without a first axis of {lines} line(s)."
        )
    if (bad := (table <= 0) & mask).any():
        _, m, l = np.argwhere(bad)[0]
        raise InputError(f"W is not positive definite: {name} is not positive for the pair ({m}, {l}). Mask that pair.")
    return table


def reciprocal(table: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """Return 1/table where kept, and 0 elsewhere."""
    return np.divide(1, table, out=np.zeros(table.shape), where=mask)


@dataclass(frozen=True, eq=False, init=False)
class Diagonal(BuiltIn):
    """One variance for each pair of microphones: W = diag(vec v).

    Parameters
    ----------
    variances : array (M, M) or (M²,), with or without a first axis of lines
        v, in any unit. It must be positive for every pair that is kept.

    Examples
    --------
    >>> from gpubf import beamform, simulate, weights
    >>> csm = simulate.blocks(simulate.spiral(8), [simulate.Monopole((0, 0, 1))], [2000], noise=0.1)
    >>> beamform(csm, [(0, 0, 1)], weights.Diagonal(csm.variance)).db.round()
    array([[94.]])
    """

    variances: np.ndarray
    _estimated: ClassVar[bool] = False

    def __init__(self, variances: ArrayLike) -> None:
        self._set(variances=finite_array(variances, "variances"))

    @property
    def _constant(self) -> bool:
        return False  # as cheap to factor for each line

    def _check(self, spectra: Spectra, mask: np.ndarray) -> None:
        pair_table(self.variances, spectra, mask, "variances")

    def _factor(self, binding: Binding) -> Factor:
        # The symmetric part of 1/v is all that counts, so the order of a vector's entries does not matter.
        backend = binding.backend
        tables = binding.rows(self.variances.reshape(-1, *binding.mask.shape))
        levels = backend.xp.zeros(tables.shape[:2])
        weights, _ = backend.pair_weights(backend.upload(tables), levels, backend.upload(binding.mask, float))
        weights = weights + weights.swapaxes(1, 2)
        return DiagonalFactor(binding, weights / weights.max(axis=(1, 2), keepdims=True))


def _variances(backend: Backend, spectra: Spectra, autospectra: Array) -> Array:
    if spectra.variance is not None:
        return backend.upload(spectra.variance)
    gaussian = autospectra[:, :, None] * autospectra[:, None, :]
    return gaussian if spectra.pseudo is None else gaussian + backend.power(backend.upload(spectra.pseudo))


def _steady_pair(spectra: Spectra, line: int, variance: np.ndarray, mask: np.ndarray) -> InputError:
    auto = spectra.autospectra[line]
    m, l = np.unravel_index(np.where(mask, variance - _STEADY * np.outer(auto, auto), np.inf).argmin(), mask.shape)
    return InputError(
        f"The cross spectrum of channels {spectra.number(m)} and {spectra.number(l)} does not vary between blocks in "
        f"{spectra.name_line(line)}, so iv-d would give it an infinite weight. Use more blocks, or the conventional "
        "weighting."
    )


@dataclass(frozen=True, eq=False)
class IVD(BuiltIn):
    """iv-d: the sample variance of each cross spectrum, or else the Gaussian C_mm C_ll + |P_ml|²."""

    _needs_variance: ClassVar[bool] = True

    @property
    def _label(self) -> str:
        return "iv-d"

    def _check(self, spectra: Spectra, mask: np.ndarray) -> None:
        check_channels(spectra, mask, "iv-d")

    def _factor(self, binding: Binding) -> Factor:
        backend, spectra = binding.backend, binding.spectra
        autospectra = backend.upload(spectra.autospectra)
        variances = _variances(backend, spectra, autospectra)
        weights, steadiness = backend.pair_weights(variances, autospectra, backend.upload(binding.mask, float))
        if (steady := ~(backend.download(steadiness) < 1 / _STEADY)).any():
            line = int(steady.argmax())
            raise _steady_pair(spectra, line, backend.download(variances[line]), binding.mask)
        return DiagonalFactor(binding, weights)
