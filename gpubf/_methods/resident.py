"""The whitened steering vectors of all points, for methods that pass over them many times."""

from collections.abc import Callable

from gpubf._backend import Array
from gpubf._backend.protocol import Result
from gpubf._methods.batch import Batch
from gpubf.weights._factor import Tile


class Resident:
    """Keeps each part's tiles where the budget allows, and builds them again where it does not."""

    def __init__(self, batch: Batch, *, keep: bool = True) -> None:
        self.batch = batch
        size = 3 * batch.dtype.itemsize * batch.problem.spectra.channels * batch.size * len(batch.lines)
        self._keep = keep and size * len(batch.parts) <= batch.backend.memory / 4
        self._tiles: dict[int, tuple[int, list[Tile]]] = {}

    def over(self, work: Callable[[slice, list[Tile]], Result]) -> list[Result]:
        """Call `work(span, tiles)`, with one tile for each part, for spans that cover the points."""
        batch = self.batch

        def with_tiles(span: slice) -> Result:
            stop, tiles = self._tiles.get(span.start, (0, []))
            if stop != span.stop:
                vectors = batch.steering.tile(span)
                tiles = [part.factor.view(*vectors) for part in batch.parts]
                if self._keep:
                    self._tiles[span.start] = span.stop, tiles
            return work(span, tiles)

        return batch.tiles(with_tiles, max(factor.point_reals for factor in batch.factors))

    def outer_sums(self, weights: list[Array]) -> list[Array]:
        """Return each part's whitened Σ_n w_n G_n, (F, K, K) in double, for its real weights (F, N)."""
        xp, real = self.batch.xp, self.batch.dtype

        def folded(h: Array, w: Array) -> Array:
            # Re Z + Im Z holds all of a Hermitian Z, and is a real product with half the operations.
            return xp.ascontiguousarray(h * (w[:, None] * (1 - 1j))).view(real) @ h.view(real).swapaxes(1, 2)

        def work(span: slice, tiles: list[Tile]) -> list[Array]:
            return [folded(tile.h, w[:, span]) for tile, w in zip(tiles, weights, strict=True)]

        sums: list[Array] = [
            sum(term.astype(float, copy=False) for term in terms) for terms in zip(*self.over(work), strict=True)
        ]
        return [(total * (1 + 1j) + total.swapaxes(1, 2) * (1 - 1j)) / 2 for total in sums]

    def read(self, readers: list[Callable[[Tile], Array]], gains: Array | None) -> Array:
        """Return Σ_k gains[k]·readers[k](all points), (F, N). No gains count as 1."""
        out = self.batch.xp.empty((len(self.batch.lines), self.batch.size), self.batch.dtype)

        def work(span: slice, tiles: list[Tile]) -> None:
            for index, (reader, tile) in enumerate(zip(readers, tiles, strict=True)):
                value = reader(tile) if gains is None else reader(tile) * gains[index, :, span]
                out[:, span] = out[:, span] + value if index else value

        self.over(work)
        return out

    def image(self, matrices: list[Array], gains: Array | None) -> Array:
        """Return Σ_k gains[k]·Re⟨X_k, G_n⟩, (F, N), for each part's whitened X."""
        return self.read([part.factor.mapper(Z) for part, Z in zip(self.batch.parts, matrices, strict=True)], gains)
