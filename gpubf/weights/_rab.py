"""Robust adaptive beamforming, and Capon's method."""

from dataclasses import dataclass

import numpy as np

from gpubf._checks import number
from gpubf._errors import InputError
from gpubf._spectra.cross import Spectra, live_channels
from gpubf.weights._factor import Binding, Factor
from gpubf.weights._isserlis import IsserlisFactor
from gpubf.weights._weighting import BuiltIn, check_channels, check_count
from gpubf.weights._whitening import whiten

_REMEDY = "diagonal loading, as in weights.RAB(0.1)"


@dataclass(frozen=True, eq=False)
class RAB(BuiltIn):
    """Robust adaptive beamforming: W = Rᵀ ⊗ R, with R = C + αI.

    Parameters
    ----------
    alpha : float
        α over the mean autospectrum. 0 gives Capon's method.

    Examples
    --------
    >>> from gpubf import beamform, simulate, weights
    >>> csm = simulate.blocks(simulate.spiral(8), [simulate.Monopole((0, 0, 1))], [2000], noise=0.1)
    >>> beamform(csm, [(0, 0, 1)], weights.RAB(0.1)).db.round()
    array([[94.]])
    """

    alpha: float

    def __post_init__(self) -> None:
        self._set(alpha=number(self.alpha, "alpha", least=0))

    @property
    def _label(self) -> str:
        return "RAB" if self.alpha else "capon"

    def _check(self, spectra: Spectra, mask: np.ndarray) -> None:
        if self.alpha == 0:
            check_count(spectra, spectra.n_blocks, int(live_channels(mask).sum()), "Capon", _REMEDY)
            check_channels(spectra, mask, "Capon")
        loaded = spectra.autospectra + self._load(spectra, mask)
        silent = loaded[:, live_channels(mask)] <= 0
        if silent.any():
            where = spectra.name_line(int(silent.any(axis=1).argmax()))
            raise InputError(f"The CSM's diagonal is not positive in {where}, so RAB cannot weight it. Leave it out.")

    def _origin(self, spectra: Spectra) -> np.ndarray:
        return spectra.matrix

    def _load(self, spectra: Spectra, mask: np.ndarray) -> np.ndarray:
        return self.alpha * spectra.autospectra[:, live_channels(mask)].mean(axis=1, keepdims=True)

    def _factor(self, binding: Binding) -> Factor:
        backend, spectra = binding.backend, binding.spectra
        load = backend.upload(self._load(spectra, binding.mask)[:, None])
        loaded = backend.upload(spectra.matrix) + load * backend.xp.eye(spectra.channels)
        return IsserlisFactor(binding, whiten(binding, loaded, None, "RAB" if self.alpha else "Capon", _REMEDY))
