"""How far sources are from explaining the CSM, in the weighting's norm."""

import numpy as np

from gpubf._backend import Array
from gpubf._engine.batch import Batch
from gpubf._engine.operator import psf_operator
from gpubf._engine.passes import map_whitened, outer_sums


class Misfit:
    """⟨E, E⟩ = qᵀ K q − 2 b·q + ⟨C, C⟩ for E = C − Σ_n q_n G_n, all over the mean of ⟨G_n, G_n⟩.

    `gram` is K, with K[n, s] = Re⟨G_s, G_n⟩, and `products` is b = Re⟨C, G_n⟩, (F, N).
    """

    def __init__(self, batch: Batch, gains: Array) -> None:
        self._batch = batch
        self._gains = batch.xp.zeros(gains.shape, batch.dtype) + 1 / (1 / gains).mean(axis=2, keepdims=True)
        self._whitened = [part.factor.whiten(part.csm) for part in batch.parts]
        self.products = map_whitened(batch, self._whitened, self._gains)
        self.gram = psf_operator(batch, self._gains)

    def _norm(self, matrices: list[Array]) -> np.ndarray:
        total = 0.0
        for part, Z, gain in zip(self._batch.parts, matrices, self._gains, strict=True):
            total = total + (part.factor.inverse(Z[:, None])[:, 0] * Z.conj()).real.sum(axis=(1, 2)) * gain[:, 0]
        return np.sqrt(np.maximum(self._batch.backend.download(total), 0))

    def relative(self, q: Array) -> np.ndarray:
        """Return sqrt(⟨E, E⟩ / ⟨C, C⟩), (F,) on the host. It is formed from E itself, since the sum above cancels."""
        models = outer_sums(self._batch, [q] * len(self._whitened))
        misfit = self._norm([Z - model for Z, model in zip(self._whitened, models, strict=True)])
        return misfit / np.maximum(self._norm(self._whitened), np.finfo(float).tiny)
