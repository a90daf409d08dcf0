"""Lines that are on the device together, with their weighting factored, and the loop over such batches."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpubf._backend import Array, over_tiles, spans
from gpubf._backend.protocol import Result
from gpubf._errors import BackendError, InputError
from gpubf._methods.problem import Problem, Run
from gpubf._spectra.cross import Spectra
from gpubf.weights._factor import Binding, Factor, Tile

_FRAGILE_LOSS = 20.0  # a denominator that cancels by more than this needs double precision
_HOPELESS_LOSS = 1e12
_CPU_LINES = 32  # enough to share the rays of a tile; more would push the factors out of the cache


@dataclass(frozen=True, eq=False)
class Part:
    """One term of the map: a factor and the matrix (F, M, M) that it images. Cross-fitting has one for each fold."""

    share: float
    factor: Factor
    csm: Array


class _Fragile(Exception):
    """Some lines of the batch must be done again with more care."""

    def __init__(self, lines: np.ndarray) -> None:
        self.lines = lines


def _as_slice(lines: np.ndarray) -> Any:
    return slice(lines[0], lines[-1] + 1) if (np.diff(lines) == 1).all() else lines


class Batch:
    """`groups` pairs each run of the batch's lines with its parts: one run on a GPU, one for each line on the CPU."""

    def __init__(self, problem: Problem, run: Run, lines: np.ndarray, dtype: np.dtype, careful: bool) -> None:
        self.problem, self.run, self.lines, self.dtype, self._careful = problem, run, lines, dtype, careful
        self.backend, self.xp, self.size = run.backend, run.backend.xp, len(problem.field)
        self.reported = 0.0
        runs = [slice(0, len(lines))] if self.backend.queued else [slice(i, i + 1) for i in range(len(lines))]
        shared = self._factor(problem.source.take(lines[:1]), lines[:1]) if problem.weighting._constant else None
        threads = None if problem.weighting._estimated and problem.weighting._line_bytes(problem.source) > 2**21 else 1
        parts = self.backend.map(lambda part: self._parts(lines[part], shared), runs, threads)
        self.groups = list(zip(runs, parts, strict=True))
        self.factors = [part.factor for group in parts for part in group]
        self._loss: Array | None = None
        self._redo(self._flagged(lambda factor: factor.fragile))
        self.steering = problem.field.bind(self.backend, lines, dtype)

    @property
    def parts(self) -> list[Part]:
        """The parts of a batch that is one group, as those of `over_lines(together=False)` are."""
        ((_, parts),) = self.groups
        return parts

    def _factor(self, spectra: Spectra, lines: np.ndarray) -> Factor:
        problem = self.problem
        return problem.weighting._factor(Binding(self.backend, spectra, lines, problem.mask, self.dtype, self._careful))

    def _parts(self, lines: np.ndarray, shared: Factor | None) -> list[Part]:
        problem, index = self.problem, _as_slice(lines)
        source, folds = problem.source.take(index), problem.weighting._folds

        def imaged(held: np.ndarray | None = None) -> Array:
            own = held is not None and problem.weights_from is None
            matrix = held if own else problem.spectra.matrix[index]
            if problem.background is not None:
                matrix = matrix - (problem.background.matrix[index] if own or held is None else held)
            return self.backend.upload(matrix * (1 / problem.level[index, None, None]))

        if folds is None or source.blocks is None:
            return [Part(1.0, shared or self._factor(source, lines), imaged())]
        parts = []
        for held, rest in source.fold_indices(folds):
            others = replace(Spectra.of_blocks(source.blocks[:, rest], source.frequencies), numbers=source.numbers)
            matrix = Spectra.of_blocks(source.blocks[:, held], None).matrix
            parts.append(Part(len(held) / source.blocks.shape[1], self._factor(others, lines), imaged(matrix)))
        return parts

    def _flagged(self, flag: Callable[[Factor], Any]) -> np.ndarray:
        result = np.zeros(len(self.lines), bool)
        for lines, parts in self.groups:
            for part in parts:
                result[lines] |= flag(part.factor)
        return result

    def _redo(self, fragile: np.ndarray) -> None:
        if self.dtype == np.float64:
            fragile = fragile & self._flagged(lambda factor: factor.shortcuts)
        if fragile.any():
            raise _Fragile(fragile)

    def denominators(self, lines: slice, factor: Factor, tile: Tile) -> Array:
        """Return a tile's denominators, and note how far they cancel."""
        result, gross = factor.denominators(tile)
        if gross is not None:
            kept = (result / gross).min(axis=1)
            with self.run.lock:
                if self._loss is None:
                    self._loss = self.xp.ones(len(self.lines))
                self._loss[lines] = self.xp.minimum(self._loss[lines], kept)
        return result

    def settle(self) -> None:
        """Judge the denominators so far. Work that cancelled too far for its precision starts again."""
        if self._loss is None:
            return
        kept = self.backend.download(self._loss)
        self._redo(~(kept * _FRAGILE_LOSS > 1))
        if (lost := kept * _HOPELESS_LOSS < 1).any():
            raise InputError(
                f"W is too ill-conditioned in {self.problem.spectra.name_line(self.lines[lost][0])}: the denominators "
                "are lost in rounding. Raise its floor, loading or shrinkage, or exclude a channel that is nearly deaf."
            )

    def tiles(
        self, work: Callable[[slice], Result], reals: float, *, count: int | None = None, progress: float = 0
    ) -> list[Result]:
        """Run `work` over spans of the points. One point of one line needs `reals` numbers beside its steering."""
        backend, count = self.backend, count or self.size
        point_bytes = (reals + 4 * self.problem.spectra.channels) * self.dtype.itemsize + self.steering.point_bytes
        width, heavy = backend.tile_width(point_bytes, len(self.lines)), self.factors[0].heavy

        def counted(span: slice) -> Result:
            with np.errstate(divide="ignore", invalid="ignore"):  # `settle` and the caller judge the results
                result = work(span)
            self.report(progress * (span.stop - span.start) / count)
            return result

        with backend.wide() if heavy else nullcontext():
            return over_tiles(backend, count, width * (backend.threads if heavy else 1), counted, threads=heavy or None)

    def report(self, fraction: float) -> None:
        """Count a fraction of the batch's work as done. Even 0 keeps a progress bar's clock running."""
        with self.run.lock:
            self.reported += fraction
            self.run.advance(fraction * len(self.lines))

    @contextmanager
    def result(self, destination: np.ndarray) -> Iterator[Array]:
        """Yield a device array to fill, which then becomes the batch's rows of `destination`."""
        index = _as_slice(self.lines)
        rows = destination[index]
        landing = self.backend.landing(rows)
        yield landing
        self.backend.deliver(landing, rows)
        if not isinstance(index, slice):
            destination[index] = rows

    def column(self, values: np.ndarray) -> Array:
        """Return the batch's entries of a host (F,) array on the device, as a column."""
        return self.backend.upload(values[self.lines, None])


def _attempt(
    problem: Problem, run: Run, work: Callable[[Batch], None], lines: np.ndarray, dtype: np.dtype, careful: bool
) -> list[tuple[np.ndarray, np.dtype, bool]]:
    """Work on one batch. Return what is left: its halves if memory ran out, or its fragile lines and the others."""
    batch, fragile = None, None
    try:
        batch = Batch(problem, run, lines, dtype, careful)
        work(batch)
        if run.watch is not None:
            run.watch(batch)
        batch.report(1 - batch.reported)
        return []
    except _Fragile as signal:
        fragile = signal.lines
    except MemoryError as error:
        if len(lines) == 1:
            raise BackendError(
                f"{run.backend.device} ran out of memory on a single line. Use a lower `memory` budget, fewer points, "
                "or a weighting without a dense matrix."
            ) from error
    if batch is not None:
        batch.report(-batch.reported)
    del batch
    if fragile is None:
        run.backend.release()
        return [(half, dtype, careful) for half in np.array_split(lines, 2)[::-1]]
    if dtype == np.float32:
        run.promoted.update(lines[fragile].tolist())
    rest = [] if fragile.all() else [(lines[~fragile], dtype, careful)]
    return [*rest, (lines[fragile], np.dtype(np.float64), True)]


def over_lines(
    problem: Problem,
    run: Run,
    work: Callable[[Batch], None],
    line_bytes: float,
    *,
    together: bool = False,
    lines: np.ndarray | None = None,
) -> None:
    """Give `work` batches that cover `lines`. It keeps `line_bytes` for each line, and must be safe to repeat.

    A GPU takes as many lines as fit. The CPU takes one for each thread, unless they share their tiles (`together`).
    """
    backend = run.backend
    lines = np.arange(problem.shape[0]) if lines is None else lines
    line_bytes += problem.weighting._line_bytes(problem.source) * (problem.weighting._folds or 1)
    fitting = max(1, int(backend.memory / 2 // line_bytes))

    def finish(some: np.ndarray) -> None:
        pending = [(some, run.dtype, False)]
        while pending:
            pending += _attempt(problem, run, work, *pending.pop())

    width = fitting if backend.queued else min(fitting, _CPU_LINES) if together else 1
    backend.map(finish, [lines[span] for span in spans(len(lines), width)], 1 if together else fitting)
