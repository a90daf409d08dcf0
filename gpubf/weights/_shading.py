"""Separable diagonal W: conventional beamforming and shading."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gpubf._backend import Array, Unstored, complex_of
from gpubf._checks import finite_array
from gpubf._errors import InputError
from gpubf._spectra.cross import Spectra, live_channels
from gpubf._types import ArrayLike
from gpubf.weights._diagonal import DiagonalFactor
from gpubf.weights._factor import FRAGILE_LOSS, Binding, Factor, Features, Reader, Tile
from gpubf.weights._weighting import BuiltIn, check_shape, with_line_axis


def _pair_weights(binding: Binding, nu: np.ndarray) -> Array:
    """Return ν_m ν_l, (F, M, M) on the device, where the mask keeps it."""
    shading = binding.backend.upload(nu)
    return shading[:, :, None] * shading[:, None, :] * binding.backend.upload(binding.mask, float)


class SeparableFactor(DiagonalFactor):
    """Pair weights ν_m ν_l, with nothing masked but diagonal entries: ⟨G', G⟩ = |gᴴ diag(ν) g'|² less those."""

    has_rank_one = True

    def __init__(self, binding: Binding, nu: np.ndarray) -> None:
        removed = ~binding.mask.diagonal()
        largest = np.maximum(np.sort(nu)[:, -2:].prod(axis=1), (nu**2 * ~removed).max(axis=1))
        nu = nu / np.sqrt(largest)[:, None]
        super().__init__(binding, _pair_weights(binding, nu))
        self._nu = self.backend.upload(nu[:, :, None], self.dtype)
        self._removed = self.backend.upload((nu * removed)[:, :, None], self.dtype) if removed.any() else None
        self._lost = self.backend.upload(-(nu**2) * removed, self.dtype)  # (F, M): what the mask adds on the diagonal
        # One dominant microphone leaves the cross terms as a small difference.
        self.fragile = nu.sum(axis=1) ** 2 > FRAGILE_LOSS * (nu.sum(axis=1) ** 2 - (nu**2) @ removed)
        self.feature_reals = 4 * len(removed)

    def most_negative(self) -> Array:
        return -self._lost

    def features(self, tile: Tile) -> Features:
        minus = None if self._removed is None else self._removed * tile.squared(self.backend)
        return Features(h=tile.h * self.backend.xp.sqrt(self._nu), minus=minus)

    def vector_reader(self, vector: Array) -> Reader:
        backend, count = self.backend, vector.shape[2]
        columns = backend.xp.ascontiguousarray(vector.swapaxes(1, 2), dtype=complex_of(self.dtype))
        rows = columns.conj() * self._nu.swapaxes(1, 2)
        own = self._lost * backend.signed_power(columns, count)

        def read(tile: Tile) -> Array:
            if isinstance(tile.h, Unstored):
                return tile.h.projection(rows.reshape(own.shape), own)  # a GPU reads one vector at a time
            whole = backend.signed_power(rows @ tile.h, count)
            return whole if self._removed is None else whole + (own[:, None] @ tile.squared(backend))[:, 0]

        return read

    def rank_one(self, tile: Tile) -> tuple[Array, Array | None]:
        u = tile.h * self._nu
        if self._removed is None:
            return u, None
        return u, self._removed**2 * tile.squared(self.backend)


def _shading_factor(binding: Binding, nu: np.ndarray) -> Factor:
    live = live_channels(binding.mask)
    nu = nu * live / nu.max(axis=1, keepdims=True)
    if (binding.mask | np.eye(len(live), dtype=bool))[np.ix_(live, live)].all():
        return SeparableFactor(binding, nu)
    weights = _pair_weights(binding, nu)
    return DiagonalFactor(binding, weights / weights.max(axis=(1, 2), keepdims=True))


@dataclass(frozen=True, eq=False, init=False)
class Shading(BuiltIn):
    """One weight for each microphone: the pair (m, l) has the weight ν_m ν_l in W⁻¹.

    Parameters
    ----------
    nu : array (M,) or (F, M)
        ν ≥ 0, in any unit. A zero drops its microphone.

    Examples
    --------
    >>> from gpubf import beamform, simulate, weights
    >>> csm = simulate.blocks(simulate.spiral(8), [simulate.Monopole((0, 0, 1))], [2000], noise=0.1)
    >>> beamform(csm, [(0, 0, 1)], weights.Shading([1, 1, 1, 1, 0.5, 0.5, 0.2, 0])).db.round()
    array([[94.]])
    """

    nu: np.ndarray
    _estimated: ClassVar[bool] = False

    def __init__(self, nu: ArrayLike) -> None:
        self._set(nu=with_line_axis(finite_array(nu, "nu"), 1, "nu", "(M,)"))
        if (self.nu < 0).any():
            raise InputError("W is not positive definite: the shading nu has a negative entry.")

    def _check(self, spectra: Spectra, mask: np.ndarray) -> None:
        check_shape(self.nu, (spectra.channels,), spectra, "nu")
        if not ((self.nu @ mask) * self.nu).any(axis=1).all():
            raise InputError("The shading nu and the mask leave no pair of microphones. Give more of them a weight.")

    def _factor(self, binding: Binding) -> Factor:
        return _shading_factor(binding, binding.rows(self.nu))


@dataclass(frozen=True, eq=False)
class Conventional(BuiltIn):
    """W = I."""

    _estimated: ClassVar[bool] = False

    @property
    def _label(self) -> str:
        return "conventional"

    def _check(self, spectra: Spectra, mask: np.ndarray) -> None:
        """The identity fits any spectra."""

    def _factor(self, binding: Binding) -> Factor:
        return _shading_factor(binding, np.ones((1, len(binding.mask))))
