"""Diagonal W: one variance for each pair of microphones. Estimated from the data, it is the paper's iv-d."""

import threading
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gpubf._backend import Array
from gpubf._checks import finite_array
from gpubf._errors import InputError
from gpubf._spectra.cross import Spectra
from gpubf._types import ArrayLike
from gpubf.weights._coordinates import Pairs
from gpubf.weights._factor import Binding, Factor, Features, Tile
from gpubf.weights._weighting import BuiltIn, check_channels

_STEADY = 1e-13  # of C_mm C_ll: a variance this small is rounding


class DiagonalFactor(Factor):
    """⟨A, B⟩ = Σ w_ml A_ml conj(B_ml), for symmetric pair weights w (F, M, M) that are zero where masked."""

    by_power = True

    def __init__(self, binding: Binding, weights: np.ndarray) -> None:
        super().__init__(binding)
        self._mask = binding.mask
        self._weights = self.backend.upload(weights / weights.max(axis=(1, 2), keepdims=True))
        self._narrow = self._weights.astype(self.dtype, copy=False)
        self._packing: tuple[Pairs, Array] | None = None
        self._lock = threading.Lock()
        self.point_reals, self.feature_reals = 2 * len(self._mask), self._mask.size

    def inverse(self, Z: Array) -> Array:
        return self._weights[:, None] * Z

    def _power(self, tile: Tile) -> Array:
        return self.backend.power(tile.h) if tile.power is None else tile.power

    def denominators(self, tile: Tile) -> tuple[Array, Array | None]:
        power = self._power(tile)
        return self.backend.column_dot(power, self._narrow @ power), None

    def features(self, tile: Tile) -> Features:
        with self._lock:
            if self._packing is None:  # only PSFs need it
                pairs = Pairs(self.backend, self._mask)
                self._packing = pairs, self.backend.xp.sqrt(pairs.entries(self._narrow))[:, :, None]
        pairs, roots = self._packing
        packed = pairs.of_vectors(tile.h)
        packed *= roots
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
        weights = reciprocal(binding.rows(self.variances.reshape(-1, *binding.mask.shape)), binding.mask)
        return DiagonalFactor(binding, weights + weights.swapaxes(1, 2))


def _variances(spectra: Spectra) -> np.ndarray:
    if spectra.variance is not None:
        return spectra.variance
    gaussian = spectra.autospectra[:, :, None] * spectra.autospectra[:, None, :]
    return gaussian if spectra.pseudo is None else gaussian + np.abs(spectra.pseudo) ** 2


@dataclass(frozen=True, eq=False)
class IVD(BuiltIn):
    """iv-d: the sample variance of each cross spectrum, or else the Gaussian C_mm C_ll + |P_ml|²."""

    @property
    def _label(self) -> str:
        return "iv-d"

    def _check(self, spectra: Spectra, mask: np.ndarray) -> None:
        check_channels(spectra, mask, "iv-d")
        for line, (variance, auto) in enumerate(zip(_variances(spectra), spectra.autospectra, strict=True)):
            if (steady := (variance <= _STEADY * auto[:, None] * auto) & mask).any():
                m, l = np.argwhere(steady)[0]
                raise InputError(
                    f"The cross spectrum of channels {spectra.number(m)} and {spectra.number(l)} does not vary between "
                    f"blocks in {spectra.name_line(line)}, so iv-d would give it an infinite weight. Use more blocks, "
                    "or the conventional weighting."
                )

    def _factor(self, binding: Binding) -> Factor:
        return DiagonalFactor(binding, reciprocal(_variances(binding.spectra), binding.mask))
