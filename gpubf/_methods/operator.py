"""The PSF as a linear operator, H = Σ_k diag(gains_k) K_k with K[n, s] = Re⟨G_s, G_n⟩: stored, or matrix-free."""

from collections.abc import Iterator

import numpy as np

from gpubf._backend import Array, spans
from gpubf._methods.batch import Batch
from gpubf._methods.problem import Problem, Run
from gpubf._methods.psf import combined, features_of, most_sources, over_blocks
from gpubf._methods.resident import Resident


def line_bytes(problem: Problem, run: Run) -> float:
    """Return what to reserve for one line. A matrix-free line takes the whole budget, and so runs alone."""
    size = problem.shape[1]
    return (size + 16) * size * run.dtype.itemsize


def psf_operator(batch: Batch, gains: Array) -> "StoredPsf | MatrixFreePsf":
    """Return the stored operator if it fits the budget."""
    fits = len(batch.lines) * batch.size**2 * batch.dtype.itemsize <= batch.backend.memory / 2
    return StoredPsf(batch, gains) if fits else MatrixFreePsf(batch, gains)


class StoredPsf:
    """Holds the transpose, (F, S, N), so that a source's column is contiguous."""

    def __init__(self, batch: Batch, gains: Array) -> None:
        self._backend = batch.backend
        self._columns = batch.xp.empty((len(batch.lines), batch.size, batch.size), batch.dtype)
        for chunk in spans(batch.size, most_sources(batch)):

            def use(span: slice, products: list[Array], chunk: slice = chunk) -> None:
                self._columns[:, span, chunk] = combined(products, gains[:, :, None, chunk])  # K is symmetric

            over_blocks(batch, features_of(batch, batch.steering, chunk), chunk.stop - chunk.start, use)

    def apply(self, q: Array) -> Array:
        """Return H q, (F, N)."""
        return (q[:, None] @ self._columns)[:, 0]

    def transposed(self, r: Array) -> Array:
        """Return Hᵀ r, (F, N)."""
        return (self._columns @ r[:, :, None])[:, :, 0]

    def columns(self) -> Iterator[tuple[int, Array]]:
        """Yield (the first source, columns (F, S, N)) until all sources are done."""
        yield 0, self._columns

    def square(self, line: int, index: np.ndarray) -> Array:
        """Return those rows and columns of one line's H, which must be symmetric."""
        chosen = self._backend.upload(index)
        return self._columns[line][chosen[:, None], chosen]

    def normal(self, line: int, index: np.ndarray, b: Array) -> tuple[Array, Array]:
        """Return AᵀA and Aᵀb in double, for the columns A of one line's H and b (N,)."""
        rows = self._columns[line][self._backend.upload(index)].astype(float, copy=False)
        with self._backend.wide():
            return rows @ rows.T, rows @ b.astype(float, copy=False)


class MatrixFreePsf:
    """K q is the map of the matrix Σ_s q_s G_s, which costs N·M² and needs no N×N array."""

    def __init__(self, batch: Batch, gains: Array) -> None:
        self._batch, self._gains, self._resident = batch, gains, Resident(batch)

    def apply(self, q: Array) -> Array:
        return self._resident.image(self._resident.outer_sums([q] * len(self._batch.parts)), self._gains)

    def transposed(self, r: Array) -> Array:
        return self._resident.image(self._resident.outer_sums([gain * r for gain in self._gains]), None)

    def columns(self) -> Iterator[tuple[int, Array]]:
        batch = self._batch
        affordable = int(batch.backend.memory / 4 / (len(batch.lines) * batch.size * batch.dtype.itemsize))
        for chunk in spans(batch.size, max(1, min(most_sources(batch), affordable))):
            out = batch.xp.empty((len(batch.lines), chunk.stop - chunk.start, batch.size), batch.dtype)

            def use(span: slice, products: list[Array], out: Array = out) -> None:
                out[:, :, span] = combined(products, self._gains[:, :, span, None]).swapaxes(1, 2)

            over_blocks(batch, features_of(batch, batch.steering, chunk), out.shape[1], use)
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
        # Long runs of rows, because a product over a single tile would spend its time adding to Q.
        for run in spans(batch.size, max(64, int(batch.backend.memory / 8 / (8 * count)))):
            rows = batch.xp.empty((run.stop - run.start, count))

            def use(span: slice, products: list[Array], rows: Array = rows, first: int = run.start) -> None:
                rows[span.start - first : span.stop - first] = combined(products, self._gains[:, :, span, None])[line]

            over_blocks(batch, sources, count, use, focus=run)
            with batch.backend.wide():
                Q += rows.T @ rows
            c += b[run].astype(float, copy=False) @ rows
        return Q, c
