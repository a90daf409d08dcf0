"""The powers of a fit's points, and passes over those that are still alive. Steering vectors have unit length here."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gpubf._backend import Array, complex_of, folded, unfolded
from gpubf._backend.protocol import Result
from gpubf._engine.batch import Batch
from gpubf._errors import InputError

DEAD = 1e-8  # of a line's strongest point
_FAINT = 1e-4  # likewise. Such points run in single precision, which moves the others by about 1e-7 of the peak
_GROWN = 10 * _FAINT  # likewise: a faint point that reaches this goes back to double
_WORTH_SORTING = 0.85  # of the work before. Building the vectors again costs about one pass
_SINGLE = np.dtype(np.float32)


class _Unit(NamedTuple):
    """Vectors of unit length: h (F, M, n) itself, or `Unstored` ones, whose outer products need a `scale` (F, n)."""

    h: Array
    scale: Array | None = None

    def scaled(self, values: Array) -> Array:
        return values if self.scale is None else values * self.scale


Form = Callable[[Any], Array]  # from a tile, of the kind that its points have, to a value (F, n) for each point


@dataclass(frozen=True, eq=False)
class _Pool:
    """Points that run in one precision: `index` (n,) on the host and on the device, and the tiles that are kept."""

    index: np.ndarray
    on_device: Array | None  # None stands for all points
    dtype: np.dtype
    kept: dict[tuple[int, int], _Unit] = field(default_factory=dict)


class LivingPoints:
    """`q` (F, N) is on the device, in the batch's precision. A point is left out once it is dead in all lines."""

    def __init__(self, batch: Batch) -> None:
        self._batch, self._backend, self._xp = batch, batch.backend, batch.xp
        self._pools = [_Pool(np.arange(batch.size), None, batch.dtype)]
        self._powers = batch.xp.empty(batch.shape, batch.dtype)
        self.q = batch.xp.ones(batch.shape, batch.dtype)

    def _new_tile(self, points: slice | Array, dtype: np.dtype) -> _Unit:
        batch, xp = self._batch, self._xp
        if batch.fused:
            h = batch.steering.unstored(points)
            shape = (len(batch.lines), batch.problem.spectra.channels)
            self._powers[:, points] = power = h.projection(xp.zeros(shape, h.dtype), xp.ones(shape, dtype))
            return _Unit(h, 1 / power)
        g = batch.steering.tile(points).g
        self._powers[:, points] = power = self._backend.signed_power(g, g.shape[1])
        return _Unit((g * (1 / xp.sqrt(power))[:, None]).astype(complex_of(dtype), copy=False))

    def _tile(self, pool: _Pool, work: Callable[[slice | Array, _Unit], Result], span: slice) -> Result:
        batch = self._batch
        points = span if pool.on_device is None else pool.on_device[span]
        if (tile := pool.kept.get((span.start, span.stop))) is None:
            tile = self._new_tile(points, pool.dtype)
            vectors = sum(len(each.index) for each in self._pools) * (1 if batch.fused else len(batch.lines))
            if 2 * batch.dtype.itemsize * batch.problem.spectra.channels * vectors <= self._backend.budget.kept:
                pool.kept[span.start, span.stop] = tile
        return work(points, tile)

    def _each(self, work: Callable[[slice | Array, _Unit], Result]) -> list[Result]:
        """Return `work(points, tile)` for tiles that cover the living points."""
        over_points = partial(self._batch.over_points, wider=True, fused=self._batch.fused)
        by_pool = (over_points(partial(self._tile, pool, work), 0, count=len(pool.index)) for pool in self._pools)
        return [result for results in by_pool for result in results]

    def form_of(self, X: Array) -> Form:
        """Return the function that gives hᴴ X h, for Hermitian X (F, M, M)."""
        real = folded(X)
        by_type = {complex_of(pool.dtype): self._xp.ascontiguousarray(real, dtype=pool.dtype) for pool in self._pools}
        return lambda tile: tile.scaled(self._backend.hermitian_form(by_type[tile.h.dtype], tile.h))

    def times(self, factor: Form) -> Array:
        """Return q times a factor for each point, (F, N)."""
        out = self._xp.zeros(self._batch.shape, self._batch.dtype)

        def work(points: slice | Array, tile: _Unit) -> None:
            out[:, points] = self.q[:, points] * factor(tile)

        self._each(work)
        return out

    def _summed(self, weights_of: Callable[[slice | Array, _Unit], Array]) -> Array:
        def work(points: slice | Array, tile: _Unit) -> Array:
            weights = tile.scaled(weights_of(points, tile)).astype(np.finfo(tile.h.dtype).dtype, copy=False)
            return self._backend.folded_outer_sum(tile.h, weights)

        return unfolded(sum(term.astype(float, copy=False) for term in self._each(work)))

    def outer_sum(self, weights: Array) -> Array:
        """Return Σ_n w_n h_n h_nᴴ in double, for weights (F, N) of either sign."""
        return self._summed(lambda points, _: weights[:, points])

    def multiply(self, factor: Form) -> Array:
        """Multiply q by a factor for each point, and return Σ_n q_n h_n h_nᴴ in double, both in one pass."""
        new = self._xp.zeros(self._batch.shape, self._batch.dtype)  # a tile may be done twice

        def updated(points: slice | Array, tile: _Unit) -> Array:
            new[:, points] = own = self.q[:, points] * self._xp.maximum(factor(tile), 0)
            return own

        total = self._summed(updated)
        self.q = new
        return total

    def powers(self) -> np.ndarray:
        """Return |g|², (F, N) on the host, once there has been a pass. Refuse a point that goes unheard."""
        powers = self._backend.download(self._powers).astype(float)
        if not (powers > 0).all():
            line, point = np.argwhere(~(powers > 0))[0]
            raise InputError(
                f"No sound from point {point} reaches the microphones in "
                f"{self._batch.problem.spectra.name_line(self._batch.lines[line])}. Check the steering vectors and "
                'the medium, or use precision="double".'
            )
        return powers

    def sort_out(self) -> None:
        """Set dead points to zero. Leave them out, and set faint ones apart, if that saves work. This waits."""
        batch, xp = self._batch, self._xp
        shares = self.q / xp.maximum(self.q.max(axis=1, keepdims=True), np.finfo(_SINGLE).tiny)
        self.q = self.q * (shares > DEAD)
        largest = self._backend.download(shares.max(axis=0))
        faint = (largest < _FAINT) & (batch.dtype != _SINGLE and not batch.careful)
        alive = largest > DEAD
        wanted = [(np.flatnonzero(alive & ~faint), batch.dtype), (np.flatnonzero(alive & faint), _SINGLE)]
        work = sum(len(index) * dtype.itemsize for index, dtype in wanted)
        saves = 0 < work < _WORTH_SORTING * sum(len(pool.index) * pool.dtype.itemsize for pool in self._pools)
        grown = any(pool.dtype != batch.dtype and largest[pool.index].max() > _GROWN for pool in self._pools)
        if saves or grown:
            self._pools = [_Pool(index, self._backend.upload(index), dtype) for index, dtype in wanted if len(index)]
