"""The map I_n = Re⟨C, G_n⟩ / ⟨G_n, G_n⟩."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gpubf._backend import Array
from gpubf._methods.batch import Batch, Part, over_lines
from gpubf._methods.problem import Problem, Run
from gpubf._methods.resident import Resident
from gpubf._methods.variance import variances
from gpubf.weights._factor import Tile


def scan(
    batch: Batch,
    out: Array,
    *,
    image: Callable[[slice, Part], Array] | None = None,
    denominators: Array | None = None,
    progress: float = 0,
) -> None:
    """Fill `out` (F, N) with the map, in the device's unit, and `denominators` (parts, F, N) if given.

    `image(lines, part)` gives a matrix to map in place of the part's CSM.
    """

    def prepared(lines: slice, part: Part) -> Array:
        matrix = part.csm if image is None else image(lines, part)
        return part.factor.folded(part.factor.whiten(matrix * part.share))

    forms = [[prepared(lines, part) for part in parts] for lines, parts in batch.groups]

    def work(span: slice) -> None:
        last, den = None, None
        for (lines, (g, power)), (_, parts), folded in zip(
            batch.steering.in_turn(span), batch.groups, forms, strict=True
        ):
            for index, part in enumerate(parts):
                factor = part.factor
                tile = factor.view(g, power)
                if not (factor is last and factor.by_power and power is not None):
                    last, den = factor, batch.denominators(lines, factor, tile)
                value = factor.form(folded[index], tile)
                value /= den
                out[lines, span] = out[lines, span] + value if index else value
                if denominators is not None:
                    denominators[index, lines, span] = den

    batch.tiles(work, max(factor.point_reals for factor in batch.factors), progress=progress)
    batch.settle()


@dataclass(frozen=True, eq=False)
class Dirty:
    """A batch's map (F, N) and the denominators (parts, F, N) behind it, on the device."""

    values: Array
    denominators: Array

    @classmethod
    def of(cls, batch: Batch, resident: Resident | None = None) -> "Dirty":
        """Map a batch of one group. The tiles stay in `resident` for later passes."""
        xp, parts, shape = batch.xp, batch.parts, (len(batch.lines), batch.size)
        result = cls(xp.empty(shape, batch.dtype), xp.empty((len(parts), *shape), batch.dtype))
        mappers = [part.factor.mapper(part.factor.whiten(part.csm * part.share)) for part in parts]

        def work(span: slice, tiles: list[Tile]) -> None:
            total = 0.0
            for index, (part, mapper, tile) in enumerate(zip(parts, mappers, tiles, strict=True)):
                result.denominators[index, :, span] = den = batch.denominators(slice(None), part.factor, tile)
                total = total + mapper(tile) / den
            result.values[:, span] = total

        (resident or Resident(batch, keep=False)).over(work)
        batch.settle()
        return result


def beamform(problem: Problem, run: Run, std: bool = False) -> tuple[np.ndarray, np.ndarray | None]:
    """Return the unscaled map (F, N), and its standard deviation if asked for."""
    values = np.empty(problem.shape)
    deviation = np.empty(problem.shape) if std else None

    def work(batch: Batch) -> None:
        scale = batch.column(problem.scale)
        with batch.result(values) as out:
            scan(batch, out, progress=0.2 if std else 1)
            out *= scale
        if deviation is not None:
            with batch.result(deviation) as out:
                variances(batch, out, progress=0.8)
                batch.xp.sqrt(out, out=out)
                out *= scale

    over_lines(problem, run, work, 8 * problem.shape[1] * run.backend.queued, together=True)
    return values, deviation
