"""The point spread function H[n, s] = Re⟨G_s, G_n⟩ / ⟨G_n, G_n⟩, in blocks. Column s is a unit source's map."""

from collections.abc import Callable
from functools import partial

from gpubf._backend import Array, spans
from gpubf._engine.batch import Batch
from gpubf._propagation.vectors import Steering
from gpubf.weights._factor import Features

_BLOCK_REALS = 3  # for each entry of a block, beside the factor's complex products: their sum, and two temporaries


def features_of(batch: Batch, steering: Steering, points: slice | Array) -> list[Features]:
    """Return each part's features of some points."""
    vectors = steering.tile(points)
    return [part.factor.features(part.factor.view(*vectors)) for part in batch.parts]


def own_features(batch: Batch, points: Array) -> list[Features]:
    """Return the same for each line's own points (F, S)."""
    g = batch.steering.each(points)
    return [part.factor.features(part.factor.view(g)) for part in batch.parts]


def most_sources(batch: Batch) -> int:
    """Return how many points' features may be held at once."""
    point_bytes = sum(factor.feature_reals for factor in batch.factors) * batch.dtype.itemsize * len(batch.lines)
    return max(1, batch.backend.budget.aside // point_bytes)


def combined(products: list[Array], gains: Array) -> Array:
    """Return Σ_k products[k]·gains[k], in the first product's memory."""
    total = products[0]
    total *= gains[0]
    for part in range(1, len(products)):
        total += products[part] * gains[part]
    return total


def over_blocks(
    batch: Batch,
    sources: list[Features],
    use: Callable[[slice, list[Array]], None],
    *,
    focus: slice = slice(None),
    progress: float = 0,
) -> None:
    """Call `use(span, products)` with each part's Re⟨G_s, G_n⟩, (F, n, S), for spans of the `focus` points."""
    first, last, _ = focus.indices(batch.size)

    def work(offsets: slice) -> None:
        span = slice(first + offsets.start, first + offsets.stop)
        own = features_of(batch, batch.steering, span)
        use(span, [part.factor.cross(a, b) for part, a, b in zip(batch.parts, own, sources, strict=True)])

    factor, count = batch.factors[0], sources[0].points
    reals = len(sources) * (factor.feature_reals + count) + count * (2 * factor.terms + _BLOCK_REALS)
    batch.over_points(work, reals, count=last - first, progress=progress)


def own_columns(batch: Batch, sources: Batch, points: Array, gains: Array | None = None) -> Array:
    """Return the columns (F, S, N) in double for each line's own `points` (F, S) of `sources`.

    Both batches have the same factors. The columns are of H, given its gains, and else of a single part's K.
    """
    out = batch.xp.empty((*points.shape, batch.size))

    def store(chunk: slice, span: slice, products: list[Array]) -> None:
        block = products[0] if gains is None else combined(products, gains[:, :, span, None])
        out[:, chunk, span] = block.swapaxes(1, 2)

    for chunk in spans(points.shape[1], most_sources(batch)):
        over_blocks(batch, own_features(sources, points[:, chunk]), partial(store, chunk))
    return out
