"""The point spread function H[n, s] = Re⟨G_s, G_n⟩ / ⟨G_n, G_n⟩: column s is the map of a unit source at s."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gpubf._backend import Array, spans
from gpubf._backend.protocol import Result
from gpubf._methods.batch import Batch, over_lines
from gpubf._methods.beamform import Dirty
from gpubf._methods.problem import Problem, Run
from gpubf._propagation.steering import Field, Steering
from gpubf.weights._factor import Features


def features_of(batch: Batch, steering: Steering, points: Any) -> list[Features]:
    """Return each part's features of some points."""
    vectors = steering.tile(points)
    return [part.factor.features(part.factor.view(*vectors)) for part in batch.parts]


def most_sources(batch: Batch) -> int:
    """Return how many points' features may be held at once."""
    point_bytes = sum(factor.feature_reals for factor in batch.factors) * batch.dtype.itemsize * len(batch.lines)
    return max(1, int(batch.backend.memory / 8 / point_bytes))


def over_blocks(
    batch: Batch,
    sources: list[Features],
    count: int,
    use: Callable[[slice, list[Array]], Result],
    progress: float = 0,
    focus: slice | None = None,
) -> list[Result]:
    """Call `use(span, products)` with each part's Re⟨G_s, G_n⟩, (F, n, count), for spans of the `focus` points."""
    first, last, _ = (focus or slice(None)).indices(batch.size)

    def work(offsets: slice) -> Result:
        span = slice(first + offsets.start, first + offsets.stop)
        own = features_of(batch, batch.steering, span)
        return use(span, [part.factor.cross(a, b) for part, a, b in zip(batch.parts, own, sources, strict=True)])

    factor = batch.factors[0]
    reals = len(sources) * (factor.feature_reals + count) + count * (2 * factor.terms + 3)
    return batch.tiles(work, reals, count=last - first, progress=progress)


def combined(products: list[Array], gains: Array) -> Array:
    """Return Σ_k products[k]·gains[k], in the first product's memory."""
    total = products[0]
    total *= gains[0]
    for part in range(1, len(products)):
        total += products[part] * gains[part]
    return total


def gains_of(batch: Batch, denominators: Array) -> Array:
    """Return each part's share over its denominators, (parts, F, N)."""
    return (
        batch.backend.upload(np.array([part.share for part in batch.parts])[:, None, None], batch.dtype) / denominators
    )


def psf(problem: Problem, run: Run, sources: Field) -> np.ndarray:
    """Return H, (F, N, S), for sources whose steering vectors are in the unit of the problem's."""
    result = np.empty((*problem.shape, len(sources)), run.dtype)

    def work(batch: Batch) -> None:
        gains = gains_of(batch, Dirty.of(batch).denominators)
        steering = sources.bind(batch.backend, batch.lines, batch.dtype)
        fits = result[0].nbytes * len(batch.lines) <= batch.backend.memory / 2 or not batch.backend.queued

        def fill(out: Array) -> None:
            for chunk in spans(len(sources), most_sources(batch)):

                def use(span: slice, products: list[Array], chunk: slice = chunk) -> None:
                    block = combined(products, gains[:, :, span, None])
                    if fits:
                        out[:, span, chunk] = block
                    else:
                        out[batch.lines, span, chunk] = batch.backend.download(block)

                count = chunk.stop - chunk.start
                over_blocks(batch, features_of(batch, steering, chunk), count, use, count / len(sources))

        if fits:
            with batch.result(result) as out:
                fill(out)
        else:
            fill(result)

    over_lines(problem, run, work, result[0].nbytes if run.backend.queued else run.backend.memory / 8)
    return result
