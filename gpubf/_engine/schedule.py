"""Cut a problem's lines into batches, and do a batch again when memory or precision runs out."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpubf._backend import spans
from gpubf._engine.batch import Batch
from gpubf._engine.precision import Fragile
from gpubf._engine.problem import Problem
from gpubf._engine.run import Run
from gpubf._errors import BackendError
from gpubf._propagation.memo import Memo

_CPU_LINES = 32  # enough to share the rays of a tile; more would push the factors out of the cache


class _Attempt(NamedTuple):
    lines: np.ndarray
    dtype: np.dtype
    room: int
    memo: Memo
    careful: bool = False


def _try(problem: Problem, run: Run, work: Callable[[Batch], None], attempt: _Attempt) -> list[_Attempt]:
    """Work on one batch. Return what is left: its halves if memory ran out, or its fragile lines and the others."""
    lines, batch, fragile = attempt.lines, None, None
    try:
        batch = Batch(problem, run, lines, attempt.dtype, careful=attempt.careful, room=attempt.room, memo=attempt.memo)
        work(batch)
        batch.advance(1 - batch.done)
        return []
    except Fragile as signal:
        fragile = signal.which
    except MemoryError as error:
        if len(lines) == 1:
            raise BackendError(
                f"{run.backend.device} ran out of memory on a single line. Use a lower `memory` budget, fewer points, "
                "or a weighting without a dense matrix."
            ) from error
    # Outside the handlers, whose tracebacks keep the batch's arrays alive.
    if batch is not None:
        batch.advance(-batch.done)
    del batch
    if fragile is None:
        run.backend.release()
        first, second = np.array_split(lines, 2)
        return [attempt._replace(lines=second), attempt._replace(lines=first)]
    if attempt.dtype == np.float32:
        run.promoted.update(lines[fragile].tolist())
    sound = [] if fragile.all() else [attempt._replace(lines=lines[~fragile])]
    return [*sound, attempt._replace(lines=lines[fragile], dtype=np.dtype(np.float64), careful=True)]


def over_lines(
    problem: Problem,
    run: Run,
    work: Callable[[Batch], None],
    *,
    line_bytes: float,
    one_pass: bool = False,
    lines: np.ndarray | None = None,
) -> None:
    """Give `work` batches that cover `lines`. It holds `line_bytes` for each line, and must be safe to repeat.

    A GPU takes as many lines as fit. The CPU gives each thread a line of its own, unless the work is `one_pass` over
    the points: then the lines share the rays of each tile, and the threads share the tiles.
    """
    backend, weighting = run.backend, problem.weighting
    lines = np.arange(problem.shape[0]) if lines is None else lines
    line_bytes += weighting._line_bytes(problem.weighting_spectra) * (weighting._folds or 1)
    fitting = max(1, int(backend.budget.lines // line_bytes))
    if backend.queued:
        width, at_once = fitting, 1
    elif one_pass:
        width, at_once = min(fitting, _CPU_LINES), 1
    else:
        width, at_once = 1, fitting
    room = backend.budget.lines // max(1, min(at_once, backend.threads, len(lines)))
    line_after_line = not (backend.queued or one_pass) and len(lines) > backend.threads
    memo = Memo(backend.budget.aside if line_after_line else 0)

    def finish(span: slice) -> None:
        pending = [_Attempt(lines[span], run.dtype, room, memo)]
        while pending:
            pending += _try(problem, run, work, pending.pop())

    backend.map(finish, spans(len(lines), width), at_once)
