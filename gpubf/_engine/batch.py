"""Lines that are on the device together, with their weighting factored, and their points cut into tiles."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from copy import copy

import numpy as np

from gpubf._backend import Array, over_tiles
from gpubf._backend.protocol import Result
from gpubf._engine.parts import Group, Part, as_index, factor_lines
from gpubf._engine.precision import Fragile, PrecisionGuard
from gpubf._engine.problem import Problem
from gpubf._engine.run import Run
from gpubf._propagation.memo import Memo
from gpubf._propagation.steering import Field
from gpubf.weights._factor import Tile

_STEERING_REALS = 4  # for each microphone and point: g, and its whitened twin
_KEPT_REALS = 3  # likewise, in a tile that is kept: h and |g|²
_FUSED_REALS = 8  # for each point, where the vectors are not stored: a pass's values and gains, with temporaries
_TABLE_BYTES = 8  # for each ray of such a tile


def kept_point_bytes(problem: Problem, dtype: np.dtype) -> int:
    """Return what to set aside for one point of a line, so that its tile can be kept."""
    return 2 * _KEPT_REALS * problem.spectra.channels * dtype.itemsize  # kept tiles have half the share that lines have


def kept_line_bytes(problem: Problem, dtype: np.dtype, point_bytes: int) -> int:
    """Return what to set aside for a line whose tiles are kept, and whose work holds `point_bytes` for each point."""
    return (point_bytes + kept_point_bytes(problem, dtype)) * problem.shape[1]


class Batch:
    """The engine's own view of some lines. Methods see it through an `Imager`.

    `room` is its share of the budget for lines, in bytes, where other batches run beside it. They share a `memo`.
    """

    def __init__(
        self,
        problem: Problem,
        run: Run,
        lines: np.ndarray,
        dtype: np.dtype,
        *,
        careful: bool,
        room: int | None = None,
        memo: Memo | None = None,
    ) -> None:
        self.run, self.dtype, self.careful = run, dtype, careful
        self.backend, self.xp = run.backend, run.backend.xp
        self.room = room or run.backend.budget.lines
        groups = factor_lines(problem, self.backend, lines, dtype=dtype, careful=careful, kept=run.kept)
        self.guard = PrecisionGuard(self.backend, groups, dtype, lambda row: problem.spectra.name_line(lines[row]))
        self.done = 0.0  # the fraction of the work that the progress bar has been told of
        self._bind(problem, lines, groups, memo)

    def _bind(self, problem: Problem, lines: np.ndarray, groups: list[Group], memo: Memo | None = None) -> None:
        self.problem, self.lines, self.groups = problem, lines, groups
        self.memo = memo or Memo()
        self.size = len(problem.field)
        self.shape = (len(lines), self.size)
        self.factors = [part.factor for group in groups for part in group.parts]
        self.point_reals = max(factor.point_reals for factor in self.factors)
        self.steering = problem.field.bind(self.backend, lines, self.dtype, self.memo)
        self.fused = self.steering.can_fuse and self.factors[0].by_power  # its tiles hold rays, and no vectors
        self._kept_tiles: dict[int, tuple[int, list[Tile]]] | None = None

    def of_lines(self, rows: np.ndarray) -> "Batch":
        """Return a batch of some of the lines, with their factors. It is for passes whose gains are known."""
        other, chosen = copy(self), self.backend.upload(rows)
        parts = [Part(part.share, part.factor.of_lines(chosen), part.csm[chosen]) for part in self.parts]
        other._bind(self.problem, self.lines[rows], [Group(slice(0, len(rows)), parts)])
        return other

    def at(self, field: Field, *, single: bool) -> "Batch":
        """Return such a batch on other points: in `single` precision if that is asked for and its factors allow it."""
        problem = self.problem.at(field)
        if single and self.dtype != np.float32 and not (self.careful or self.factors[0].exact_forms):
            with suppress(Fragile):
                narrow = np.dtype(np.float32)
                return Batch(problem, self.run.aside(narrow), self.lines, narrow, careful=False, room=self.room)
        other = copy(self)
        other._bind(problem, self.lines, self.groups)
        return other

    @property
    def parts(self) -> list[Part]:
        """The parts of a batch that is one group, as all are but those that make a single pass."""
        (group,) = self.groups
        return group.parts

    def keep_tiles(self) -> None:
        """Keep the whitened steering vectors from now on, if they fit. Where they do not, each pass builds them."""
        if self.fused:
            ray_bytes = _TABLE_BYTES
        else:
            ray_bytes = _KEPT_REALS * self.dtype.itemsize * len(self.lines) * len(self.parts)
        needed = ray_bytes * self.problem.spectra.channels * self.size
        if self._kept_tiles is None and needed <= self.backend.budget.kept:
            self._kept_tiles = {}

    def stored_tiles(self, span: slice) -> Iterator[tuple[Group, list[Tile]]]:
        """Yield each group with its parts' tiles of some points. A tile is valid until the next is asked for."""
        for group, vectors in zip(self.groups, self.steering.in_turn(span), strict=True):
            yield group, [part.factor.view(*vectors) for part in group.parts]

    def _new_tiles(self, span: slice) -> list[Tile]:
        if self.fused:
            return [Tile(self.steering.unstored(span))] * len(self.parts)
        vectors = self.steering.tile(span)
        return [part.factor.view(*vectors) for part in self.parts]

    def tiles(self, span: slice) -> Iterator[tuple[Group, list[Tile]]]:
        """Yield the same for the spans of `sweep`, where tiles may be kept, and their vectors `Unstored`."""
        if self._kept_tiles is not None:
            stop, tiles = self._kept_tiles.get(span.start, (None, []))
            if stop != span.stop:  # spans shrink when memory runs out
                tiles = self._new_tiles(span)
                self._kept_tiles[span.start] = span.stop, tiles
            yield self.groups[0], tiles
        elif self.fused:
            yield self.groups[0], self._new_tiles(span)
        else:
            yield from self.stored_tiles(span)

    def sweep(self, work: Callable[[slice], Result], *, progress: float = 0) -> list[Result]:
        """Run a map's or an adjoint's `work` over all points, in the same spans each time."""
        if self.fused:
            return self.over_points(work, 0, progress=progress, fused=True)
        return self.over_points(work, self.point_reals, progress=progress, wider=self._kept_tiles is not None)

    def over_points(
        self,
        work: Callable[[slice], Result],
        reals: float,
        *,
        count: int | None = None,
        progress: float = 0,
        wider: bool = False,
        fused: bool = False,
    ) -> list[Result]:
        """Run `work` over spans that cover the points, or the first `count`. It must be safe to repeat.

        One point of one line needs `reals` numbers beside its steering. `progress` is this pass's share of the work.
        A pass that does little but multiply asks for `wider` tiles. A `fused` one stores no vectors.
        """
        backend = self.backend
        count = count or self.size
        if fused:  # all lines share the rays, and the adjoint has a matrix for every 4M points
            reals += _FUSED_REALS + self.problem.spectra.channels / 4
            point_bytes = reals * self.dtype.itemsize + self.steering.point_bytes / len(self.lines)
        else:
            reals += _STEERING_REALS * self.problem.spectra.channels
            point_bytes = reals * self.dtype.itemsize + self.steering.point_bytes
        width = backend.tile_width(point_bytes, len(self.lines), wider=wider)

        def counted(span: slice) -> Result:
            with np.errstate(divide="ignore", invalid="ignore"):  # the guard and the caller judge the results
                result = work(span)
            self.advance(progress * (span.stop - span.start) / count)
            return result

        if self.factors[0].heavy:  # the library does the threading, on one tile as wide as those of all threads
            with backend.wide():
                return over_tiles(backend, count, width * backend.threads, counted, threads=1)
        return over_tiles(backend, count, width, counted)

    def advance(self, fraction: float) -> None:
        """Count a fraction of the batch's work as done. Even 0 keeps a progress bar's clock running."""
        with self.run.lock:
            self.done += fraction
            self.run.advance(fraction * len(self.lines))

    @contextmanager
    def filling(self, destination: np.ndarray) -> Iterator[Array]:
        """Yield a device array to fill, which becomes the batch's rows of `destination`. The CPU copies nothing."""
        index = as_index(self.lines)
        rows = destination[index]
        landing = self.backend.landing(rows)
        yield landing
        self.backend.deliver(landing, rows)
        if not isinstance(index, slice):
            destination[index] = rows

    def finish(self, values: Array, factors: np.ndarray | None) -> None:
        """Turn values (F, N) into the paper's I times `factors` (N,), in place.

        If any of a line's is not finite, its last is not either. So the host need look at no other.
        """
        values *= self.column(self.problem.scale)
        if factors is not None:
            values *= self.backend.upload(factors)
        with np.errstate(invalid="ignore"):
            values[:, -1] += 0 * values.sum(axis=1)  # 0 times NaN or infinity is NaN

    def column(self, values: np.ndarray) -> Array:
        """Return the batch's entries of a host (F,) array on the device, as a column."""
        return self.backend.upload(values[self.lines, None])

    def matrices(self, values: np.ndarray, units: np.ndarray) -> Array:
        """Return the batch's entries of host matrices (F, M, M) on the device, each over its unit (F,)."""
        upload = self.backend.upload
        return upload(values[as_index(self.lines)]) * upload(1 / units[self.lines, None, None])
