"""The sample covariance of the blocks' cross spectra, with its eigenvalues floored."""

from dataclasses import dataclass

import numpy as np

from gpubf._checks import number
from gpubf._errors import InputError
from gpubf._spectra.cross import Spectra
from gpubf.weights._coordinates import Pairs
from gpubf.weights._factor import Binding, Factor
from gpubf.weights._low_rank import LowRankFactor
from gpubf.weights._weighting import BuiltIn, check_blocks, check_channels, check_count

_BLOCK_BYTES = 48  # for each entry of each block's CSM: six arrays in double
_STEADY = 1e-26  # a mean square of deviations that is rounding, in blocks of order 1


@dataclass(frozen=True, eq=False)
class SampleCovariance(BuiltIn):
    """W = mean_j vec(C_j − C) vec(C_j − C)ᴴ, made regular. It needs the blocks, but not that they are Gaussian.

    Parameters
    ----------
    floor : float
        Raise every eigenvalue of the masked W to this multiple of its mean diagonal, α.

    Notes
    -----
    That is the paper's nearest regular covariance, W = αI + Σ_{λ>α} (λ − α) v vᴴ.

    Examples
    --------
    >>> from gpubf import beamform, simulate, weights
    >>> csm = simulate.blocks(simulate.spiral(8), [simulate.Monopole((0, 0, 1))], [2000], noise=0.1)
    >>> beamform(csm, [(0, 0, 1)], weights.SampleCovariance(0.3)).db.round()
    array([[94.]])
    """

    floor: float

    def __post_init__(self) -> None:
        self._set(floor=number(self.floor, "floor", above=0))

    @property
    def _needs_blocks(self) -> bool:
        return True

    def _check(self, spectra: Spectra, mask: np.ndarray) -> None:
        count = check_blocks(spectra, "SampleCovariance").shape[1]
        check_count(spectra, count, least=2, label="SampleCovariance", remedy="conventional")
        check_channels(spectra, mask, "SampleCovariance")

    def _origin(self, spectra: Spectra) -> np.ndarray:
        return spectra.matrix

    def _line_bytes(self, spectra: Spectra) -> int:
        return super()._line_bytes(spectra) + _BLOCK_BYTES * (spectra.n_blocks or 0) * spectra.channels**2

    def _factor(self, binding: Binding) -> Factor:
        backend, xp, spectra = binding.backend, binding.backend.xp, binding.spectra
        blocks = backend.upload(check_blocks(spectra, "SampleCovariance"))
        unit = backend.upload(1 / np.sqrt(spectra.autospectra.max(axis=1))[:, None, None])
        pairs = Pairs(backend, binding.mask)
        x = pairs.of_vectors(xp.ascontiguousarray(blocks.swapaxes(1, 2)) * unit)
        x -= x.mean(axis=2, keepdims=True)
        alpha = self.floor / pairs.count * (x * x).sum(axis=(1, 2))[:, None]
        if (steady := backend.download(alpha)[:, 0] <= _STEADY * self.floor).any():
            where = spectra.name_line(int(steady.argmax()))
            raise InputError(f"The blocks do not vary in {where}, so they have no covariance. Use another weighting.")
        by_blocks = x.shape[2] < pairs.count  # the smaller of the two Gram matrices
        values, vectors = backend.eigh(x.swapaxes(1, 2) @ x if by_blocks else x @ x.swapaxes(1, 2))
        values = xp.maximum(values, alpha)
        rows = (vectors * xp.sqrt((1 - alpha / values) / (values if by_blocks else 1))[:, None]).swapaxes(1, 2)
        rows = rows @ x.swapaxes(1, 2) if by_blocks else xp.ascontiguousarray(rows)
        return LowRankFactor(binding, pairs, xp.ones(x.shape[:2]), rows)
