"""The point spread function H[n, s] = Re⟨G_s, G_n⟩ / ⟨G_n, G_n⟩, in blocks. Column s is a unit source's map."""

from collections.abc import Callable

from gpubf._backend import Array
from gpubf._engine.batch import Batch
from gpubf._propagation.steering import Steering
from gpubf.weights._factor import Features

_BLOCK_REALS = 3  # for each entry of a block, beside the factor's complex products: their sum, and two temporaries


def features_of(batch: Batch, steering: Steering, points: slice | Array) -> list[Features]:
    """Return each part's features of some points."""
    vectors = steering.tile(points)
    return [part.factor.features(part.factor.view(*vectors)) for part in batch.parts]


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
