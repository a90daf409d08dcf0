"""How far sources are from explaining the map."""

from dataclasses import dataclass

import numpy as np

from gpubf._backend import Array, Backend
from gpubf._engine.operator import Operator, Psf
from gpubf._engine.psf_choice import PsfChoice


@dataclass(frozen=True, eq=False)
class _Residual:
    """½‖Hx − b‖² with one form of H: the solvers' `LeastSquares`."""

    backend: Backend
    psf: Operator
    b: Array

    @property
    def dtype(self) -> np.dtype:
        return self.psf.dtype

    @property
    def nodes(self) -> int:
        return self.psf.nodes

    def apply(self, x: Array) -> Array:
        return self.psf.apply(x.astype(self.dtype, copy=False))

    def transposed(self, r: Array) -> Array:
        return self.psf.transposed(r.astype(self.dtype, copy=False))

    def gradient(self, x: Array, *, homogeneous: bool = False) -> Array:
        return self.transposed(self.apply(x) if homogeneous else self.apply(x) - self.b)

    def of_lines(self, rows: np.ndarray) -> "_Residual":
        return _Residual(self.backend, self.psf.of_lines(rows), self.b[self.backend.upload(rows)])

    def columns(self, points: Array) -> Array:
        return self.psf.columns_at(points)

    def couplings(self, new: Array, held: Array) -> Array:
        return (held @ self.psf.paired(new).swapaxes(1, 2)).swapaxes(1, 2)

    def restricted(self, line: int, index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        assert isinstance(self.psf, Psf)
        Q, c = self.psf.normal(line, index, self.b[line])
        return self.backend.download(Q), self.backend.download(c)


class MapFit:
    """½‖Hq − I‖² for a batch's map I (F, N), in each of the solvers' `Forms`."""

    def __init__(self, choice: PsfChoice, image: Array) -> None:
        self._choice, self._image, self.backend = choice, image, choice.batch.backend
        self.shape, self.node_flops = choice.batch.shape, choice.node_flops
        self.exact = _Residual(self.backend, choice.exact, image)

    def rough(self, *, single: bool) -> _Residual:
        psf = self._choice.rough(single=single)
        return self.exact if psf is self.exact.psf else _Residual(self.backend, psf, self._image)

    def for_many_steps(self, rows: np.ndarray) -> _Residual:
        return _Residual(self.backend, self._choice.for_many_steps(rows), self._image[self.backend.upload(rows)])
