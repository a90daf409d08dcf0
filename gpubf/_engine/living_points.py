"""The powers of a fit's points, and passes over those that are still alive. Steering vectors have unit length here."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from gpubf._backend import Array, complex_of, folded, unfolded
from gpubf._backend.protocol import Result
from gpubf._engine.batch import Batch
from gpubf._errors import InputError

Form = Callable[[Array], Array]  # from a tile h (F, M, n) to a value (F, n) for each point
_DEAD = 1e-8  # of a line's strongest point
_FAINT = 1e-4  # likewise. Such points run in single precision, which moves the others by about 1e-7 of the peak
_WORTH_SORTING = 0.85  # of the work before. Building the vectors again costs about one pass
_SINGLE = np.dtype(np.float32)


@dataclass(frozen=True, eq=False)
class _Pool:
    """Points that run in one precision: `index` (n,) on the host and on the device, and the tiles that are kept."""

    index: np.ndarray
    on_device: Array | None  # None stands for all points
    dtype: np.dtype
    kept: dict[tuple[int, int], Array] = field(default_factory=dict)


class LivingPoints:
    """`q` (F, N) is on the device, in the batch's precision. A point is left out once it is dead in all lines."""

    def __init__(self, batch: Batch) -> None:
        self._batch, self._backend, self._xp = batch, batch.backend, batch.xp
        self._pools = [_Pool(np.arange(batch.size), None, batch.dtype)]
        self._powers = batch.xp.empty(batch.shape, batch.dtype)
        self.q = batch.xp.ones(batch.shape, batch.dtype)

    def _tile(self, pool: _Pool, work: Callable[[slice | Array, Array], Result], span: slice) -> Result:
        points = span if pool.on_device is None else pool.on_device[span]
        if (h := pool.kept.get((span.start, span.stop))) is None:
            g = self._batch.steering.tile(points).g
            self._powers[:, points] = power = self._backend.signed_power(g, g.shape[1])
            h = (g * (1 / self._xp.sqrt(power))[:, None]).astype(complex_of(pool.dtype), copy=False)
            if g.nbytes / g.shape[2] * sum(len(each.index) for each in self._pools) <= self._backend.budget.kept:
                pool.kept[span.start, span.stop] = h
        return work(points, h)

    def _each(self, work: Callable[[slice | Array, Array], Result]) -> list[Result]:
        """Return `work(points, h)` for tiles that cover the living points."""
        over_points = partial(self._batch.over_points, repeated=True)
        by_pool = (over_points(partial(self._tile, pool, work), 0, count=len(pool.index)) for pool in self._pools)
        return [result for results in by_pool for result in results]

    def form_of(self, X: Array) -> Form:
        """Return the function that gives hᴴ X h, for Hermitian X (F, M, M)."""
        real = folded(X)
        by_type = {complex_of(pool.dtype): self._xp.ascontiguousarray(real, dtype=pool.dtype) for pool in self._pools}
        return lambda h: self._backend.hermitian_form(by_type[h.dtype], h)

    def times(self, factor: Form) -> Array:
        """Return q times a factor for each point, (F, N)."""
        out = self._xp.zeros(self._batch.shape, self._batch.dtype)

        def work(points: slice | Array, h: Array) -> None:
            out[:, points] = self.q[:, points] * factor(h)

        self._each(work)
        return out

    def multiply(self, factor: Form) -> Array:
        """Multiply q by a factor for each point, and return Σ_n q_n h_n h_nᴴ in double, both in one pass."""
        new = self._xp.zeros(self._batch.shape, self._batch.dtype)  # a tile may be done twice

        def work(points: slice | Array, h: Array) -> Array:
            new[:, points] = own = self.q[:, points] * self._xp.maximum(factor(h), 0)
            return self._backend.folded_outer_sum(h, own.astype(np.finfo(h.dtype).dtype, copy=False))

        total = sum(term.astype(float, copy=False) for term in self._each(work))
        self.q = new
        return unfolded(total)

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
        self.q = self.q * (shares > _DEAD)
        largest = self._backend.download(shares.max(axis=0))
        faint = (largest < _FAINT) & (batch.dtype != _SINGLE and not batch.careful)
        wanted = [(np.flatnonzero(~faint & (largest > _DEAD)), batch.dtype)]
        wanted.append((np.flatnonzero(faint & (largest > _DEAD)), _SINGLE))
        work = sum(len(index) * dtype.itemsize for index, dtype in wanted)
        saves = 0 < work < _WORTH_SORTING * sum(len(pool.index) * pool.dtype.itemsize for pool in self._pools)
        grown = any(pool.dtype != batch.dtype and largest[pool.index].max() > 10 * _FAINT for pool in self._pools)
        if saves or grown:
            self._pools = [_Pool(index, self._backend.upload(index), dtype) for index, dtype in wanted if len(index)]
