"""The two passes over all points: from matrices to a map, and its adjoint.

A part's gain at a point is its share over its denominator there, so that I_n = Σ_k gain_kn Re⟨C_k, G_n⟩_k.
"""

from collections.abc import Callable

import numpy as np

from gpubf._backend import Array, unfolded
from gpubf._engine.batch import Batch
from gpubf._engine.parts import Group, Part
from gpubf.weights._factor import Reader, Tile


def _gain(batch: Batch, group: Group, part: Part, tile: Tile) -> Array:
    denominators, gross = part.factor.denominators(tile)
    if gross is not None:
        batch.guard.note(group.lines, denominators, gross)
    return part.share / denominators


def _shared_gain(batch: Batch, span: slice, group: Group, tile: Tile) -> Array:
    key = ("gain", span.start, span.stop, batch.dtype)
    return batch.memo.get(key, lambda: (_gain(batch, group, group.parts[0], tile),))[0]


def scan(
    batch: Batch,
    reader_of: Callable[[slice, int, Part], Reader],
    out: Array,
    *,
    gains: Array | None = None,
    save_gains: Array | None = None,
    progress: float = 0,
) -> None:
    """Fill `out` (F, N) with Σ_k gain_k · numerator_k. This is the one map loop.

    `reader_of(lines, k, part)` returns what gives part k's numerators on a tile. Without `gains` (parts, F, N) they
    are found on the way, and written to `save_gains` if that is given.
    """
    readers = {
        group: [reader_of(group.lines, index, part) for index, part in enumerate(group.parts)] for group in batch.groups
    }
    one_factor = batch.problem.weighting._constant and batch.factors[0].by_power

    def work(span: slice) -> None:
        gain = None
        for group, tiles in batch.tiles(span):
            for index, (part, tile, read) in enumerate(zip(group.parts, tiles, readers[group], strict=True)):
                if gains is not None:
                    gain = gains[index, group.lines, span]
                elif not one_factor or tile.power is None:
                    gain = _gain(batch, group, part, tile)
                elif gain is None:  # and it serves all lines
                    gain = _shared_gain(batch, span, group, tile)
                if save_gains is not None:
                    save_gains[index, group.lines, span] = gain
                if index == 0:
                    batch.xp.multiply(read(tile), gain, out=out[group.lines, span])
                else:
                    out[group.lines, span] += read(tile) * gain

    batch.sweep(work, progress=progress)
    if gains is None:
        batch.guard.settle()


def total_gains(batch: Batch) -> Array:
    """Return Σ_k gain_k, (F, N), which is 1/den. It maps nothing."""
    out = batch.xp.empty(batch.shape, batch.dtype)

    def work(span: slice) -> None:
        for group, tiles in batch.tiles(span):
            pairs = zip(group.parts, tiles, strict=True)
            out[group.lines, span] = sum(_gain(batch, group, part, tile) for part, tile in pairs)

    batch.sweep(work)
    batch.guard.settle()
    return out


def map_whitened(batch: Batch, matrices: list[Array], gains: Array) -> Array:
    """Return Σ_k gains[k] · Re⟨X_k, G_n⟩, (F, N), for each part's whitened X."""
    out = batch.xp.empty(batch.shape, batch.dtype)
    scan(batch, lambda lines, index, part: part.factor.matrix_reader(matrices[index][lines]), out, gains=gains)
    return out


def outer_sums(batch: Batch, weights: list[Array]) -> list[Array]:
    """Return each part's whitened Σ_n w_n G_n, (F, K, K) in double, for its real weights (F, N)."""

    def work(span: slice) -> list[Array]:
        ((_, tiles),) = batch.tiles(span)
        return [batch.backend.folded_outer_sum(tile.h, w[:, span]) for tile, w in zip(tiles, weights, strict=True)]

    by_part = zip(*batch.sweep(work), strict=True)
    return [unfolded(sum(term.astype(float, copy=False) for term in terms)) for terms in by_part]


def steering_power(batch: Batch) -> Array:
    """Return |g_n|², (F, N), over the microphones that are in some pair."""
    backend = batch.backend
    out = batch.xp.empty(batch.shape, batch.dtype)
    live = backend.upload(np.tile(batch.problem.live, (len(batch.lines), 1)), batch.dtype)

    def of_tiles(span: slice) -> None:
        for group, (tile, *_) in batch.tiles(span):
            if batch.fused:
                out[:, span] = tile.h.projection(batch.xp.zeros(live.shape, tile.h.dtype), live)
            else:
                out[group.lines, span] = (live[None, :1] @ tile.squared(backend))[:, 0]

    def anew(span: slice) -> None:
        out[:, span] = (live[None, :1] @ backend.power(batch.steering.tile(span).g))[:, 0]

    if batch.factors[0].by_power:  # its tiles are not whitened
        batch.sweep(of_tiles)
    else:
        batch.over_points(anew, 0)
    return out
