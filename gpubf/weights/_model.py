"""iv-model: the covariance of the cross spectra as a fitted model of the CSM predicts it."""

from dataclasses import dataclass

import numpy as np

from gpubf._checks import finite_array
from gpubf._errors import InputError
from gpubf._spectra.cross import Spectra
from gpubf.weights._factor import Binding, Factor
from gpubf.weights._isserlis import IsserlisFactor
from gpubf.weights._weighting import BuiltIn, check_shape, with_line_axis
from gpubf.weights._whitening import whiten


@dataclass(frozen=True, eq=False)
class IVModel(BuiltIn):
    """W = Rᵀ ⊗ R. The `model` R, (F, M, M) in Pa², is fitted on a map's grid before the map is made."""

    model: np.ndarray | None = None

    def __post_init__(self) -> None:
        if self.model is not None:
            self._set(model=with_line_axis(finite_array(self.model, "model", complex), 2, "model", "(M, M)"))

    @property
    def _label(self) -> str:
        return "iv-model"

    def _check(self, spectra: Spectra, mask: np.ndarray) -> None:
        if self.model is not None:
            check_shape(self.model, spectra.matrix.shape[1:], spectra, "model")

    def _origin(self, spectra: Spectra) -> np.ndarray:
        return spectra.matrix

    def _factor(self, binding: Binding) -> Factor:
        if self.model is None:
            raise InputError("iv-model is fitted when a map is made, so it cannot stand in for that map's own W.")
        model = binding.backend.upload(binding.rows(self.model))
        return IsserlisFactor(binding, whiten(binding, model, None, "iv-model", 'W="iv-d"'))
