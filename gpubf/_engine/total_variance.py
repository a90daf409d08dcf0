"""δ² = Σ_n Var I_n, from a sample of the points where each costs M³."""

import numpy as np

from gpubf._backend import Array
from gpubf._engine.batch import Batch
from gpubf._engine.variance import PointVariances, variance_at, variances

_TINY = 1e-100
_FIRST_SAMPLE = 256
_STANDARD_ERROR = 2e-3  # of δ², and so half of that of δ. A sample with more is taken again, four times as large
_LEAST_PILOT = 0.3  # of the noise's own part, so that a point where the map is negative can still be drawn


def _pilot_of_shading(batch: Batch, each: PointVariances, gains: Array) -> Array:
    """Return about Var I, (F, N), for a diagonal W: that of the nearest shading, which costs M² for each point."""
    out = batch.xp.empty(batch.shape)
    (part,) = batch.parts

    def work(span: slice) -> None:
        ((_, (tile,)),) = batch.stored_tiles(span)
        out[:, span] = each.of_rank_one(part, tile) * gains[0, :, span].astype(float) ** 2

    batch.over_points(work, each.rank_one_reals, wider=True)
    return batch.xp.maximum(out, _TINY)


def _pilot(batch: Batch, image: Array, gains: Array) -> Array:
    """Return the same for any W, in any unit. Its root is taken as the map, with the noise's own part added."""
    xp, problem = batch.xp, batch.problem
    middle = batch.size // 2
    g = batch.steering.each(batch.backend.upload(np.full((len(batch.lines), 1), middle))).astype(complex)
    noise = variance_at(batch, g, gains[:, :, middle], incoherent=True) * problem.spectra.effective_blocks
    total = gains.sum(axis=0)
    floor = xp.sqrt(xp.maximum(noise[:, None], _TINY) * total / total[:, middle, None])
    return xp.maximum(image + floor, _LEAST_PILOT * floor) ** 2


def _ratios(batch: Batch, each: PointVariances, pilot: Array, count: int) -> Array:
    """Return Var I over its pilot, (F, count), at points that cut each line's summed pilot into equal parts."""
    xp = batch.xp
    lines, size = batch.shape
    rows = xp.arange(lines)[:, None]
    summed = xp.cumsum(pilot, axis=1)
    wanted = rows + (xp.arange(count) + 0.5) / count
    places = xp.searchsorted((rows + summed / summed[:, -1:]).reshape(-1), wanted.reshape(-1)).reshape(lines, count)
    points = xp.minimum(xp.maximum(places - rows * size, 0), size - 1)
    out = xp.empty((lines, count))

    def work(span: slice) -> None:
        g = batch.steering.each(points[:, span])
        out[:, span] = each.of(batch.groups[0], [part.factor.view(g) for part in batch.parts])

    batch.over_points(work, each.point_reals, count=count)
    return out / pilot[rows, points]


def total_variance(batch: Batch, image: Array, gains: Array) -> Array:
    """Return δ², (F,) in double, given the map (F, N) and its gains."""
    xp = batch.xp
    each = PointVariances(batch)
    count = _FIRST_SAMPLE
    if each.dear and 2 * count < batch.size:
        pilot = _pilot_of_shading(batch, each, gains) if batch.factors[0].by_power else _pilot(batch, image, gains)
        while 2 * count < batch.size:
            ratios = _ratios(batch, each, pilot, count)
            # A systematic sample's error shows in the differences between its neighbours.
            mean = ratios.mean(axis=1)
            steps = ratios[:, 1:] - ratios[:, :-1]
            error = xp.sqrt((steps * steps).mean(axis=1) / (2 * count))
            if batch.backend.download(error <= _STANDARD_ERROR * mean).all():
                return mean * pilot.sum(axis=1)
            count *= 4
    out = xp.empty(batch.shape)
    variances(batch, out)
    return out.sum(axis=1)
