"""The PSF as a linear operator, H = Σ_k diag(gains_k) K_k with K[n, s] = Re⟨G_s, G_n⟩: stored, or matrix-free."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import partial

import numpy as np

from gpubf._backend import Array, spans
from gpubf._engine.batch import Batch
from gpubf._engine.passes import map_whitened, outer_sums
from gpubf._engine.psf import combined, features_of, most_sources, over_blocks

_LEAST_ROWS = 64  # of a product that adds to a Gram matrix; with fewer, the adding would take the time


class Psf(ABC):
    """H for a batch's lines. Vectors are (F, N) on the device, and an `index` is on the host."""

    @abstractmethod
    def apply(self, q: Array) -> Array:
        """Return H q."""

    @abstractmethod
    def transposed(self, r: Array) -> Array:
        """Return Hᵀ r."""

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
        self._backend = batch.backend
        self._columns = batch.xp.empty((len(batch.lines), batch.size, batch.size), batch.dtype)

        def store(chunk: slice, span: slice, products: list[Array]) -> None:
            self._columns[:, span, chunk] = combined(products, gains[:, :, None, chunk])  # K is symmetric

        for chunk in spans(batch.size, most_sources(batch)):
            over_blocks(batch, features_of(batch, batch.steering, chunk), partial(store, chunk))

    def apply(self, q: Array) -> Array:
        return (q[:, None] @ self._columns)[:, 0]

    def transposed(self, r: Array) -> Array:
        return (self._columns @ r[:, :, None])[:, :, 0]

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
        self._batch, self._gains, self._no_gains = batch, gains, batch.xp.ones(gains.shape, batch.dtype)
        batch.keep_tiles()

    def apply(self, q: Array) -> Array:
        return map_whitened(self._batch, outer_sums(self._batch, [q] * len(self._gains)), self._gains)

    def transposed(self, r: Array) -> Array:
        return map_whitened(self._batch, outer_sums(self._batch, [gain * r for gain in self._gains]), self._no_gains)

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
        batch, chosen = self._batch, self._batch.backend.upload(index)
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


def psf_operator(batch: Batch, gains: Array) -> Psf:
    """Return the stored operator if it fits the budget."""
    fits = len(batch.lines) * batch.size**2 * batch.dtype.itemsize <= batch.backend.budget.lines
    return StoredPsf(batch, gains) if fits else MatrixFreePsf(batch, gains)
