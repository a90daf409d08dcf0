"""The map and the PSF of a whole problem. They can be far larger than the budget, so they are written in place."""

from functools import partial

import numpy as np

from gpubf._backend import Array, spans
from gpubf._engine.batch import Batch
from gpubf._engine.estimate import Found
from gpubf._engine.imager import Imager
from gpubf._engine.problem import Problem
from gpubf._engine.psf import combined, features_of, most_sources, over_blocks
from gpubf._engine.run import Run
from gpubf._engine.schedule import over_lines
from gpubf._propagation.steering import Field

_SHARE_OF_THE_MAP = 0.2  # in the work, where there are error bars too


def linear_map(problem: Problem, run: Run, *, std: bool = False, factors: np.ndarray | None = None) -> Found:
    """Return the map I times `factors` (N,), and its standard deviation if asked for."""
    found = Found(np.empty(problem.shape), np.empty(problem.shape) if std else None, finished=True)

    def work(batch: Batch) -> None:
        imager = Imager(batch, one_pass=True)
        with batch.filling(found.values) as out:
            imager.map(out=out, progress=_SHARE_OF_THE_MAP if std else 1)
            batch.finish(out, factors)
        if found.std is not None:
            with batch.filling(found.std) as out:
                imager.variances(out=out, progress=1 - _SHARE_OF_THE_MAP)
                batch.xp.sqrt(out, out=out)
                batch.finish(out, factors)

    over_lines(problem, run, work, line_bytes=found.values[0].nbytes if run.backend.queued else 0, one_pass=True)
    return found


def psf_columns(problem: Problem, run: Run, sources: Field) -> np.ndarray:
    """Return H, (F, N, S), for sources whose steering vectors are in the unit of the problem's."""
    result = np.empty((*problem.shape, len(sources)), run.dtype)
    backend = run.backend

    def work(batch: Batch) -> None:
        gains = Imager(batch).gains()
        steering = sources.bind(backend, batch.lines, batch.dtype)

        def fill(out: Array | None) -> None:
            """Write to a device array, or else send each block to the host."""

            def store(chunk: slice, span: slice, products: list[Array]) -> None:
                block = combined(products, gains[:, :, span, None])
                if out is None:
                    result[batch.lines, span, chunk] = backend.download(block)
                else:
                    out[:, span, chunk] = block

            for chunk in spans(len(sources), most_sources(batch)):
                share = (chunk.stop - chunk.start) / len(sources)
                over_blocks(batch, features_of(batch, steering, chunk), partial(store, chunk), progress=share)

        if backend.queued and result[0].nbytes * len(batch.lines) > backend.budget.lines:
            fill(None)
        else:
            with batch.filling(result) as out:
                fill(out)

    # A line on the CPU holds nothing but its sources' features.
    over_lines(problem, run, work, line_bytes=result[0].nbytes if backend.queued else backend.budget.aside)
    return result
