"""All that a method sees of the engine."""

from collections.abc import Callable

import numpy as np

from gpubf._backend import Array, adjoint
from gpubf._engine.batch import Batch
from gpubf._engine.dirty_map import DirtyMap, Shortlisted
from gpubf._engine.map_fit import MapFit
from gpubf._engine.misfit import Misfit
from gpubf._engine.operator import Psf, StoredPsf, can_store, psf_operator
from gpubf._engine.parts import Part, as_index
from gpubf._engine.passes import scan, steering_power
from gpubf._engine.power_bound import heard_power
from gpubf._engine.precision import Fragile
from gpubf._engine.psf_choice import PsfChoice
from gpubf._engine.total_variance import total_variance
from gpubf._engine.variance import gain_slopes, variance_at, variance_of_sum, variances
from gpubf._geometry.grid import Grid
from gpubf._propagation.steering import Field
from gpubf.weights._factor import Reader

_ROUNDS_BETWEEN_LOOKS = 8  # at a GPU's progress, since each look waits for it
_FEW_POINTS = 400  # up to which all columns of a rank-one PSF cost no more than a dozen single ones


class Imager:
    """Maps F lines on N points with M microphones, under the call's W and mask.

    Arrays are on the device unless it says otherwise, and in a unit that makes them of order 1. Maps are (F, N) in
    the real type `dtype`; matrices and vectors of microphones are in double.

    `lines` (F,) numbers these lines among the call's. `mask` (M, M) and `live` (M,), the microphones that are in some
    pair, are booleans on the host. `xp` is NumPy or CuPy, and `backend` has the transfers and the fused steps.
    """

    def __init__(self, batch: Batch, *, one_pass: bool = False) -> None:
        self._batch, self._one_pass = batch, one_pass
        self.backend, self.xp, self.dtype, self.shape = batch.backend, batch.xp, batch.dtype, batch.shape
        self.lines, self.mask, self.live = batch.lines, batch.problem.mask, batch.problem.live
        self.room = batch.room  # the bytes that these lines may hold
        self.can_vanish = batch.problem.field.can_vanish  # some point may go unheard, and so have no finite map
        self._gains: Array | None = None
        self._live: Array | None = None
        self._columns: dict[bytes, Array] = {}

    # Maps

    def _map(self, reader_of: Callable[[slice, int, Part], Reader], out: Array | None, progress: float) -> Array:
        out = self.xp.empty(self.shape, self.dtype) if out is None else out
        if self._gains is not None or self._one_pass:
            scan(self._batch, reader_of, out, gains=self._gains, progress=progress)
        else:
            gains = self.xp.empty((len(self._batch.parts), *self.shape), self.dtype)
            scan(self._batch, reader_of, out, save_gains=gains, progress=progress)
            self._gains = gains
        return out

    def gains(self) -> Array:
        """Return each part's share over its denominators, (parts, F, N). They are for the engine's own use."""
        if self._gains is None:
            self.map()
        return self._gains

    def map(self, *, out: Array | None = None, progress: float = 0) -> Array:
        """Return I_n = Re⟨C, G_n⟩ / ⟨G_n, G_n⟩. `progress` is the share of the method's work that this is."""
        return self._map(lambda _, __, part: part.factor.matrix_reader(part.factor.whiten(part.csm)), out, progress)

    def map_of_matrix(self, X: Array, *, progress: float = 0) -> Array:
        """Return the map of Hermitian matrices (F, M, M) in place of C."""
        return self._map(lambda lines, _, part: part.factor.matrix_reader(part.factor.whiten(X[lines])), None, progress)

    def map_of_vector(self, h: Array) -> Array:
        """Return the map of h hᴴ, for h (F, M, 1). For a steering vector that is a column of the PSF."""
        return self._map(lambda lines, _, part: part.factor.vector_reader(h[lines]), None, 0)

    def sensitivity(self) -> Array:
        """Return s, (F, N) in any unit, such that Λ = I·s peaks where a lone source is. I itself peaks beyond it.

        For a fixed W that is sqrt⟨G_n, G_n⟩. One from the imaged spectra whitens the source away, which leaves that Λ
        flat, so it gets |g_n|².
        """
        if self._batch.problem.adaptive:
            return self.steering_power()
        return 1 / self.xp.sqrt(self.gains().sum(axis=0))

    def psf_column(self, points: Array) -> Array:
        """Return the map of a unit source at one point (F,) for each line. It must not be written to."""
        if self.backend.queued:  # looking a point up would wait for the device
            return self.map_of_vector(self.steering_at(points))
        if (column := self._columns.get(points.tobytes())) is None:
            column = self.map_of_vector(self.steering_at(points))
            if len(self._columns) * column.nbytes * self.backend.threads < self.backend.budget.aside:
                self._columns[points.tobytes()] = column
        return column

    def psf_columns(self) -> Callable[[Array], Array]:
        """Return `psf_column` for a caller that asks for many. On a few points it looks them up in the whole PSF."""
        batch = self._batch
        if batch.size > _FEW_POINTS or not batch.factors[0].has_rank_one or not can_store(batch):
            return self.psf_column
        whole = StoredPsf(batch, self.gains())
        return lambda points: whole.columns_at(points[:, None])[:, 0]

    def dirty_map(self) -> DirtyMap:
        """Return the map, from which sources can be taken one by one."""
        image = self.map()
        kind = Shortlisted if Shortlisted.suits(self._batch) else DirtyMap
        return kind(self._batch, image, self.gains(), self.sensitivity())

    def psf(self) -> Psf:
        """Return the PSF H as an operator, which is stored if it fits."""
        return psf_operator(self._batch, self.gains())

    def map_fit(self, image: Array, grid: Grid | None) -> MapFit:
        """Return the quadratic that says how far sources on a grid are from explaining the map."""
        return MapFit(PsfChoice(self._batch, self.gains(), grid), image)

    def misfit(self, grid: Grid | None) -> Misfit:
        """Return the quadratic that says how far they are from explaining C."""
        return Misfit(self._batch, self.gains(), grid)

    def gain_slopes(self, coefficients: Array) -> Array:
        """Return s, (F, M), such that microphone gains 1 + ε change Σ_n c_n I_n by 2 Re Σ_m ε_m s_m."""
        return gain_slopes(self._batch, coefficients, self.gains())

    # What is mapped

    def csm(self) -> Array:
        """Return C, (F, M, M): the CSM less the background, with the masked entries still in it."""
        return self._batch.problem.imaged(self.backend, as_index(self.lines))

    def background(self) -> Array | None:
        """Return the background that has been subtracted from C, (F, M, M), if there is one."""
        problem = self._batch.problem
        return None if problem.background is None else self._batch.matrices(problem.background.matrix, problem.level)

    def csm_of(self, sources: Field, powers: np.ndarray) -> Array:
        """Return Σ_s q_s g_s g_sᴴ, (F, M, M), for S sources in the problem's unit and powers (F, S) on the host."""
        g = sources.bind(self.backend, self.lines, float).tile(slice(None)).g
        return (g * self.backend.upload(powers[:, None])) @ adjoint(g)

    def csm_of_reference(self, points: Field, power: np.ndarray | float = 1.0) -> Array:
        """Return the CSM (F, M, M) of points that share a power (F, 1) equally."""
        return self.csm_of(points, power * np.full((len(self.lines), len(points)), 1 / len(points)))

    def steering_at(self, points: Array) -> Array:
        """Return g, (F, M, 1), of one point (F,) for each line. It is zero for microphones that are in no pair."""
        return self.steering_at_each(points[:, None])

    def steering_at_each(self, points: Array) -> Array:
        """Return the same, (F, M, S), of several points (F, S) for each line."""
        if self._live is None:
            self._live = self.backend.upload(self.live[:, None], float)
        return self._batch.steering.each(points) * self._live

    def steering_power(self) -> Array:
        """Return |g_n|², (F, N), over the microphones that are in some pair."""
        return steering_power(self._batch)

    def heard_power(self) -> Array:
        """Return the most that Σ_n q_n |g_n|² can be, (F,) in double."""
        return heard_power(self._batch)

    # Scatter. It needs spectra that know their number of blocks.

    def variances(self, *, out: Array | None = None, progress: float = 0) -> Array:
        """Return Var I_n, (F, N) in double."""
        out = self.xp.empty(self.shape) if out is None else out
        variances(self._batch, out, progress=progress)
        return out

    def total_variance(self, image: Array) -> Array:
        """Return Σ_n Var I_n, (F,) in double, given the map. Where a point costs M³, it is estimated from a sample."""
        return total_variance(self._batch, image, self.gains())

    def variance_of_sum(self, coefficients: Array) -> Array:
        """Return Var Σ_n c_n I_n, (F,) in double, for c (F, N)."""
        return variance_of_sum(self._batch, coefficients, self.gains())

    def noise_at(self, points: Array) -> Array:
        """Return the scatter (F,) that I would have at one point for each line if there were no source.

        That is the scatter of incoherent noise as loud as the microphones heard, and of all that a background
        takes away. It is 0 if the number of blocks is not known.
        """
        return self._scatter_at(points, incoherent=self._batch.problem.background is None)

    def std_at(self, points: Array) -> Array:
        """Return the scatter (F,) that I has at one point for each line, or 0 if the number of blocks is not known."""
        return self._scatter_at(points, incoherent=False)

    def _scatter_at(self, points: Array, *, incoherent: bool) -> Array:
        problem, xp = self._batch.problem, self.xp
        if not problem.knows_blocks:
            return xp.zeros(len(self.lines))
        gains = xp.stack([own[xp.arange(len(self.lines)), points] for own in self.gains()])
        variance = variance_at(self._batch, self.steering_at(points), gains, incoherent=incoherent)
        return xp.sqrt(xp.maximum(variance, 0))

    # Loops and reports

    def all_stopped(self, going: Array, iteration: int) -> bool:
        """Tell whether a loop may end, since no line of `going` (F,) goes on.

        A GPU is asked only now and then, so further iterations must leave a line that has stopped as it is.
        """
        if self.backend.queued and iteration % _ROUNDS_BETWEEN_LOOKS:
            return False
        return not self.backend.download(going).any()

    def require_double(self, which: np.ndarray) -> None:
        """Start again with some lines (F booleans) in double, unless they are in double now."""
        if self.dtype == np.float32 and which.any():
            raise Fragile(which)

    def advance(self, fraction: float) -> None:
        """Count a fraction of the method's work as done."""
        self._batch.advance(fraction)

    def unscaled(self, values: np.ndarray) -> np.ndarray:
        """Return host figures (F,) that are in the unit of the maps as the paper's I, for a report."""
        return values * self._batch.problem.scale[self.lines]
