"""The PSF as a linear operator, H = Σ_k diag(gains_k) K_k with K[n, s] = Re⟨G_s, G_n⟩: stored, or matrix-free."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from copy import copy
from functools import partial

import numpy as np

from gpubf._backend import Array, spans
from gpubf._engine.batch import Batch
from gpubf._engine.passes import map_whitened, outer_sums
from gpubf._engine.psf import combined, features_of, most_sources, over_blocks, own_columns, own_features

_LEAST_ROWS = 64  # of a product that adds to a Gram matrix; with fewer, the adding would take the time


class Operator(ABC):
    """H for a batch's lines, or nearly H. Vectors are (F, N) in `dtype`. They and `points` (F, S) are on the device."""

    dtype: np.dtype
    nodes: int  # the points that a product passes over, which is also the length of a column

    @abstractmethod
    def apply(self, q: Array) -> Array:
        """Return H q."""

    @abstractmethod
    def transposed(self, r: Array) -> Array:
        """Return Hᵀ r."""

    @abstractmethod
    def of_lines(self, rows: np.ndarray) -> "Operator":
        """Return the operator of some of a GPU's lines."""

    @abstractmethod
    def columns_at(self, points: Array) -> Array:
        """Return what stands for the columns of each line's own points, (F, S, nodes) in double."""

    def paired(self, columns: Array) -> Array:
        """Return the vectors (F, S, nodes) whose products with such columns are entries of HᵀH."""
        return columns


class Psf(Operator):
    """H itself. An `index` is on the host."""

    @abstractmethod
    def of_lines(self, rows: np.ndarray) -> "Psf": ...

    @abstractmethod
    def entries(self, rows: Array, columns: Array) -> Array:
        """Return H (F, S, K) between each line's own points (F, S) and (F, K). It must be a multiple of K."""

    @abstractmethod
    def columns(self) -> Iterator[tuple[int, Array]]:
        """Yield (the first source, columns (F, S, N)) until all sources are done."""

    @abstractmethod
    def square(self, line: int, index: np.ndarray) -> Array:
        """Return those rows and columns of one line's H, which must be symmetric."""

    @abstractmethod
    def normal(self, line: int, index: np.ndarray, b: Array) -> tuple[Array, Array]:
        """Return AᵀA and Aᵀb in double, for the columns A of one line's H and b (N,)."""


class StoredPsf(Psf):
    """Holds the transpose, (F, S, N), so that a source's column is contiguous."""

    def __init__(self, batch: Batch, gains: Array) -> None:
        self._backend, self.dtype, self.nodes = batch.backend, batch.dtype, batch.size
        self._columns = batch.xp.empty((len(batch.lines), batch.size, batch.size), batch.dtype)

        def store(chunk: slice, span: slice, products: list[Array]) -> None:
            self._columns[:, span, chunk] = combined(products, gains[:, :, None, chunk])  # K is symmetric

        for chunk in spans(batch.size, most_sources(batch)):
            over_blocks(batch, features_of(batch, batch.steering, chunk), partial(store, chunk))

    def apply(self, q: Array) -> Array:
        return (q[:, None] @ self._columns)[:, 0]

    def transposed(self, r: Array) -> Array:
        return (self._columns @ r[:, :, None])[:, :, 0]

    def of_lines(self, rows: np.ndarray) -> Psf:
        other = copy(self)
        other._columns = self._columns[self._backend.upload(rows)]
        return other

    def columns_at(self, points: Array) -> Array:
        return self._columns[self._backend.xp.arange(len(points))[:, None], points].astype(float, copy=False)

    def entries(self, rows: Array, columns: Array) -> Array:
        return self._columns[self._backend.xp.arange(len(rows))[:, None, None], rows[:, :, None], columns[:, None]]

    def columns(self) -> Iterator[tuple[int, Array]]:
        yield 0, self._columns

    def square(self, line: int, index: np.ndarray) -> Array:
        chosen = self._backend.upload(index)
        return self._columns[line][chosen[:, None], chosen]

    def normal(self, line: int, index: np.ndarray, b: Array) -> tuple[Array, Array]:
        rows = self._columns[line][self._backend.upload(index)].astype(float, copy=False)
        with self._backend.wide():
            return rows @ rows.T, rows @ b.astype(float, copy=False)


class MatrixFreePsf(Psf):
    """K q is the map of the matrix Σ_s q_s G_s, which costs N·M² and needs no N×N array."""

    def __init__(self, batch: Batch, gains: Array) -> None:
        self._batch, self._gains = batch, gains
        self._no_gains = batch.xp.ones(gains.shape, batch.dtype)
        self.dtype, self.nodes = batch.dtype, batch.size
        batch.keep_tiles()

    def apply(self, q: Array) -> Array:
        return map_whitened(self._batch, outer_sums(self._batch, [q] * len(self._gains)), self._gains)

    def transposed(self, r: Array) -> Array:
        return map_whitened(self._batch, outer_sums(self._batch, [gain * r for gain in self._gains]), self._no_gains)

    def of_lines(self, rows: np.ndarray) -> Psf:
        return MatrixFreePsf(self._batch.of_lines(rows), self._gains[:, self._batch.backend.upload(rows)])

    def columns_at(self, points: Array) -> Array:
        return own_columns(self._batch, self._batch, points, self._gains)

    def entries(self, rows: Array, columns: Array) -> Array:
        batch = self._batch
        out = self._batch.xp.empty((*rows.shape, columns.shape[1]), self.dtype)
        for chunk in spans(rows.shape[1], most_sources(batch)):
            left = own_features(batch, rows[:, chunk])
            for span in spans(columns.shape[1], most_sources(batch)):
                pairs = zip(batch.parts, left, own_features(batch, columns[:, span]), strict=True)
                out[:, chunk, span] = combined([p.factor.cross(a, b) for p, a, b in pairs], self._gains[:, :, :1, None])
        return out

    def columns(self) -> Iterator[tuple[int, Array]]:
        batch = self._batch
        affordable = batch.backend.budget.kept // (len(batch.lines) * batch.size * batch.dtype.itemsize)

        def store(out: Array, span: slice, products: list[Array]) -> None:
            out[:, :, span] = combined(products, self._gains[:, :, span, None]).swapaxes(1, 2)

        for chunk in spans(batch.size, max(1, min(most_sources(batch), affordable))):
            out = batch.xp.empty((len(batch.lines), chunk.stop - chunk.start, batch.size), batch.dtype)
            over_blocks(batch, features_of(batch, batch.steering, chunk), partial(store, out))
            yield chunk.start, out

    def square(self, line: int, index: np.ndarray) -> Array:
        batch = self._batch
        chosen = self._batch.backend.upload(index)
        features = features_of(batch, batch.steering, chosen)
        products = [part.factor.cross(own, own) for part, own in zip(batch.parts, features, strict=True)]
        return combined(products, self._gains[:, :, chosen, None])[line]

    def normal(self, line: int, index: np.ndarray, b: Array) -> tuple[Array, Array]:
        batch, count = self._batch, len(index)
        sources = features_of(batch, batch.steering, batch.backend.upload(index))
        Q, c = batch.xp.zeros((count, count)), batch.xp.zeros(count)

        def store(rows: Array, first: int, span: slice, products: list[Array]) -> None:
            rows[span.start - first : span.stop - first] = combined(products, self._gains[:, :, span, None])[line]

        for focus in spans(batch.size, max(_LEAST_ROWS, batch.backend.budget.aside // c.nbytes)):
            rows = batch.xp.empty((focus.stop - focus.start, count))
            over_blocks(batch, sources, partial(store, rows, focus.start), focus=focus)
            with batch.backend.wide():
                Q += rows.T @ rows
            c += b[focus].astype(float, copy=False) @ rows
        return Q, c


def can_store(batch: Batch) -> bool:
    """Tell whether the batch has room for its PSF."""
    return len(batch.lines) * batch.size**2 * batch.dtype.itemsize <= batch.room


def psf_operator(batch: Batch, gains: Array) -> Psf:
    """Return the stored operator if it fits."""
    return StoredPsf(batch, gains) if can_store(batch) else MatrixFreePsf(batch, gains)
