"""How far sources are from explaining the CSM, in the weighting's norm."""

from dataclasses import dataclass

import numpy as np

from gpubf._backend import Array, Backend
from gpubf._engine.batch import Batch
from gpubf._engine.operator import Operator, Psf
from gpubf._engine.passes import map_whitened, outer_sums
from gpubf._engine.psf_choice import PsfChoice
from gpubf._geometry.grid import Grid


@dataclass(frozen=True, eq=False)
class _Gram:
    """½ qᵀ K q − b·q: the solvers' `Quadratic`. Products use `gram`, which may be rough, and entries are exact."""

    backend: Backend
    gram: Operator
    exact: Psf
    b: Array

    @property
    def dtype(self) -> np.dtype:
        return self.gram.dtype

    @property
    def nodes(self) -> int:
        return 1

    def gradient(self, x: Array, *, homogeneous: bool = False) -> Array:
        product = self.gram.apply(x.astype(self.dtype, copy=False))
        return product if homogeneous else product - self.b

    def of_lines(self, rows: np.ndarray) -> "_Gram":
        exact = self.exact.of_lines(rows)
        gram = exact if self.gram is self.exact else self.gram.of_lines(rows)
        return _Gram(self.backend, gram, exact, self.b[self.backend.upload(rows)])

    def columns(self, points: Array) -> Array:
        """An entry of K needs nothing but its two points."""
        return points[:, :, None]

    def couplings(self, new: Array, held: Array) -> Array:
        return self.exact.entries(new[:, :, 0], held[:, :, 0]).astype(float, copy=False)

    def restricted(self, line: int, index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        Q = self.backend.download(self.exact.square(line, index)).astype(float)
        return (Q + Q.T) / 2, self.backend.download(self.b[line]).astype(float)[index]


class Misfit:
    """⟨E, E⟩ = qᵀ K q − 2 b·q + ⟨C, C⟩ for E = C − Σ_n q_n G_n, in each of the solvers' `Forms`.

    K[n, s] = Re⟨G_s, G_n⟩ and b = Re⟨C, G_n⟩. All is over the mean of ⟨G_n, G_n⟩, so that α means the same for any W.
    """

    def __init__(self, batch: Batch, gains: Array, grid: Grid | None) -> None:
        self._batch, self.backend, self.shape = batch, batch.backend, batch.shape
        self._gains = batch.xp.zeros(gains.shape, batch.dtype) + 1 / (1 / gains).mean(axis=2, keepdims=True)
        self._whitened = [part.factor.whiten(part.csm) for part in batch.parts]
        self._choice = PsfChoice(batch, self._gains, grid)
        self._b = map_whitened(batch, self._whitened, self._gains)
        self.exact = _Gram(self.backend, self._choice.exact, self._choice.exact, self._b)

    def rough(self, *, single: bool) -> _Gram:
        gram = self._choice.rough(single=single)
        return self.exact if gram is self.exact.gram else _Gram(self.backend, gram, self.exact.exact, self._b)

    def for_many_steps(self, rows: np.ndarray) -> _Gram:
        gram = self._choice.for_many_steps(rows)
        return _Gram(self.backend, gram, gram, self._b[self.backend.upload(rows)])

    def _norm(self, matrices: list[Array]) -> np.ndarray:
        total = 0.0
        for part, Z, gain in zip(self._batch.parts, matrices, self._gains, strict=True):
            total = total + (part.factor.inverse(Z[:, None])[:, 0] * Z.conj()).real.sum(axis=(1, 2)) * gain[:, 0]
        return np.sqrt(np.maximum(self._batch.backend.download(total), 0))

    def relative(self, q: Array) -> np.ndarray:
        """Return sqrt(⟨E, E⟩ / ⟨C, C⟩), (F,) on the host. It is formed from E itself, since the sum above cancels."""
        models = outer_sums(self._batch, [q.astype(self._batch.dtype, copy=False)] * len(self._whitened))
        misfit = self._norm([Z - model for Z, model in zip(self._whitened, models, strict=True)])
        return misfit / np.maximum(self._norm(self._whitened), np.finfo(float).tiny)
