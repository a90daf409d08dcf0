"""Lines that are on the device together, with their weighting factored, and their points cut into tiles."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from gpubf._backend import Array, over_tiles
from gpubf._backend.protocol import Result
from gpubf._engine.parts import Group, Part, as_index, factor_lines
from gpubf._engine.precision import PrecisionGuard
from gpubf._engine.problem import Problem
from gpubf._engine.run import Run
from gpubf.weights._factor import Tile

_STEERING_REALS = 4  # for each microphone and point: g, and its whitened twin
_KEPT_REALS = 3  # likewise, in a tile that is kept: h and |g|²


def kept_point_bytes(problem: Problem, dtype: np.dtype) -> int:
    """Return what to set aside for one point of a line, so that its tile can be kept."""
    return 2 * _KEPT_REALS * problem.spectra.channels * dtype.itemsize  # kept tiles have half the share that lines have


class Batch:
    """The engine's own view of some lines. Methods see it through an `Imager`."""

    def __init__(self, problem: Problem, run: Run, lines: np.ndarray, dtype: np.dtype, *, careful: bool) -> None:
        self.problem, self.run, self.lines, self.dtype, self.careful = problem, run, lines, dtype, careful
        self.backend, self.xp = run.backend, run.backend.xp
        self.size = len(problem.field)
        self.shape = (len(lines), self.size)
        self.groups = factor_lines(problem, self.backend, lines, dtype=dtype, careful=careful, kept=run.kept)
        self.factors = [part.factor for group in self.groups for part in group.parts]
        self.point_reals = max(factor.point_reals for factor in self.factors)
        self.guard = PrecisionGuard(self.backend, self.groups, dtype, lambda row: problem.spectra.name_line(lines[row]))
        self.steering = problem.field.bind(self.backend, lines, dtype)
        self.done = 0.0  # the fraction of the work that the progress bar has been told of
        self._kept_tiles: dict[int, tuple[int, list[Tile]]] | None = None

    @property
    def parts(self) -> list[Part]:
        """The parts of a batch that is one group, as all are but those that make a single pass."""
        (group,) = self.groups
        return group.parts

    def keep_tiles(self) -> None:
        """Keep the whitened steering vectors from now on, if they fit. Where they do not, each pass builds them."""
        reals = _KEPT_REALS * self.problem.spectra.channels * self.size * len(self.lines) * len(self.parts)
        if self._kept_tiles is None and reals * self.dtype.itemsize <= self.backend.budget.kept:
            self._kept_tiles = {}

    def tiles(self, span: slice) -> Iterator[tuple[Group, list[Tile]]]:
        """Yield each group with its parts' tiles of some points. A tile is valid until the next is asked for."""
        if self._kept_tiles is None:
            for group, vectors in zip(self.groups, self.steering.in_turn(span), strict=True):
                yield group, [part.factor.view(*vectors) for part in group.parts]
            return
        stop, tiles = self._kept_tiles.get(span.start, (None, []))
        if stop != span.stop:  # spans shrink when memory runs out
            vectors = self.steering.tile(span)
            tiles = [part.factor.view(*vectors) for part in self.parts]
            self._kept_tiles[span.start] = span.stop, tiles
        yield self.groups[0], tiles

    def over_points(
        self,
        work: Callable[[slice], Result],
        reals: float,
        *,
        count: int | None = None,
        progress: float = 0,
        repeated: bool = False,
    ) -> list[Result]:
        """Run `work` over spans that cover the points, or the first `count`. It must be safe to repeat.

        One point of one line needs `reals` numbers beside its steering. `progress` is this pass's share of the work.
        A `repeated` pass is one of many over tiles that `work` keeps.
        """
        backend, count = self.backend, count or self.size
        reals += _STEERING_REALS * self.problem.spectra.channels
        point_bytes = reals * self.dtype.itemsize + self.steering.point_bytes
        width = backend.tile_width(point_bytes, len(self.lines), repeated=repeated)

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

    def column(self, values: np.ndarray) -> Array:
        """Return the batch's entries of a host (F,) array on the device, as a column."""
        return self.backend.upload(values[self.lines, None])
