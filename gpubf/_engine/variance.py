"""The scatter of a map, for a fixed W: Var I_n = ⟨X_n, Σ(X_n)⟩_F / (J_eff·den_n²), with X_n = W⁻¹(G_n)."""

from dataclasses import dataclass

import numpy as np

from gpubf._backend import Array, Backend, adjoint, in_cache
from gpubf._engine.batch import Batch
from gpubf._engine.parts import Group, Part, as_index
from gpubf._engine.passes import outer_sums
from gpubf._engine.problem import Problem
from gpubf._errors import InputError
from gpubf.weights._factor import Factor, Tile

_WORKING_REALS = 24  # for each number of a vector u or a matrix X: six complex arrays in double, counted as single


def require_blocks(problem: Problem, what: str, other: str = "") -> None:
    """Raise unless the scatter can be predicted. `other` is a further remedy."""
    if not problem.knows_blocks:
        owner = "background" if problem.spectra.n_blocks else "csm"
        raise InputError(f"{what} needs the number of averaged blocks. Give the {owner} its n_blocks{other}.")


@dataclass(frozen=True, eq=False)
class Scatter:
    """The covariance X → C X C + P Xᵀ Pᴴ of one averaged CSM, whitened. No pseudo-CSM counts as zero."""

    backend: Backend
    C: Array
    P: Array | None

    @classmethod
    def all_of(cls, batch: Batch, lines: slice, factor: Factor, *, incoherent: bool = False) -> list["Scatter"]:
        """Return those of the measurement and of its background, whose variances add.

        `incoherent` keeps only the autospectra.
        """
        problem, backend = batch.problem, batch.backend
        index = as_index(batch.lines[lines])
        result = []
        for spectra in filter(None, (problem.spectra, problem.background)):
            unit = backend.upload(1 / (problem.level[index, None, None] * np.sqrt(spectra.effective_blocks or np.nan)))
            if incoherent:
                autospectra = backend.upload(spectra.autospectra[index, None], complex)
                C = autospectra * backend.xp.eye(spectra.channels)
                P = None
            else:
                C = backend.upload(spectra.matrix[index])
                P = spectra.pseudo
            pseudo = None if P is None else factor.whiten(backend.upload(P[index]) * unit, pseudo=True)
            result.append(cls(backend, factor.whiten(C * unit), pseudo))
        return result

    def of_matrices(self, X: Array) -> Array:
        """Return tr(XCXC) + tr(XP·conj(XP)), (F, n), for Hermitian X (F, n, K, K)."""
        rows = X.reshape(X.shape[0], -1, X.shape[3])
        A = (rows @ self.C).reshape(X.shape)
        total = A * A.swapaxes(2, 3)
        if self.P is not None:
            A = (rows @ self.P).reshape(X.shape)
            total += A * A.conj().swapaxes(2, 3)
        return total.real.sum(axis=(2, 3))

    def of_rank_one(self, u: Array, d: Array | None) -> Array:
        """Return the same for X = u uᴴ − diag(d), with u and d (F, K, n), at a cost of K² for each point."""
        backend, mirrored, total = self.backend, u.conj(), 0.0
        for matrix, right in ((self.C, u), (self.P, mirrored)):
            if matrix is not None:
                image = matrix @ right
                if d is not None:
                    total = total - 2 * backend.column_dot(d, backend.power(image))
                image *= mirrored
                total = total + backend.power(image.sum(axis=1))
        if d is None:
            return total
        squares = backend.power(self.C) if self.P is None else backend.power(self.C) + backend.power(self.P)
        return total + backend.column_dot(d, squares @ d)


class PointVariances:
    """Var I of a batch's points, tile by tile, in the device's unit. The sums cancel, so they run in double."""

    def __init__(self, batch: Batch) -> None:
        problem = batch.problem
        factor = batch.factors[0]
        mics = batch.problem.spectra.channels
        own_weights = problem.background is None and problem.weights_from is None and problem.weighting._folds is None
        self._xp = batch.xp
        self._by_theorem = own_weights and factor.covariance_scale is not None  # W = Σ
        self.dear = not (self._by_theorem or factor.has_rank_one)  # a point costs M³
        self._scatters = {
            part: [] if self._by_theorem else Scatter.all_of(batch, group.lines, part.factor)
            for group in batch.groups
            for part in group.parts
        }
        self._unit = batch.column(1 / (problem.level**2 * (problem.spectra.effective_blocks or np.nan)))
        whole_tiles = self.dear and (batch.backend.queued or factor.heavy)
        self._step = None if whole_tiles else in_cache(16 * mics**2)
        self.rank_one_reals = batch.point_reals + _WORKING_REALS * mics
        self.point_reals = self.rank_one_reals + (_WORKING_REALS * mics**2 if whole_tiles else 0)

    def of_rank_one(self, part: Part, tile: Tile) -> Array:
        """Return the variances (F, n) of a part's numerators, from its factor's `rank_one`."""
        u, d = part.factor.rank_one(tile)
        u = u.astype(complex, copy=False)
        d = None if d is None else d.astype(float, copy=False)
        return sum(scatter.of_rank_one(u, d) for scatter in self._scatters[part])

    def _numerators(self, part: Part, tile: Tile) -> Array:
        xp, factor = self._xp, part.factor
        own = self._scatters[part]
        if factor.has_rank_one:
            return self.of_rank_one(part, tile)
        h = xp.ascontiguousarray(tile.h.swapaxes(1, 2), dtype=complex)[..., None]
        step = self._step or h.shape[1]
        results = []
        for start in range(0, h.shape[1], step):
            some = h[:, start : start + step]
            X = factor.inverse(some * adjoint(some))
            results.append(sum(scatter.of_matrices(X) for scatter in own))
        return xp.concatenate(results, axis=1)

    def of(self, group: Group, tiles: list[Tile]) -> Array:
        """Return them, (F, n), for a group's tiles of stored vectors."""
        total = 0.0
        for part, tile in zip(group.parts, tiles, strict=True):
            den = part.factor.denominators(tile)[0].astype(float)
            scale = part.factor.covariance_scale
            if self._by_theorem and scale is not None:
                numerator = den * scale[:, None] * self._unit[group.lines]
            else:
                numerator = self._numerators(part, tile)
            # A part counts with share², and has only that share of the blocks.
            total = total + part.share * numerator / den**2
        return self._xp.maximum(total, 0)


def variances(batch: Batch, out: Array, *, progress: float = 0) -> None:
    """Fill `out` (F, N) with Var I_n."""
    each = PointVariances(batch)

    def work(span: slice) -> None:
        for group, tiles in batch.stored_tiles(span):
            out[group.lines, span] = each.of(group, tiles)

    batch.over_points(work, each.point_reals, progress=progress)


def _variance_of(batch: Batch, sums: list[Array], *, incoherent: bool = False) -> Array:
    """Return the variance (F,) of Σ_k Re⟨C_k, Z_k⟩, for each part's whitened Z (F, K, K)."""
    total = 0.0
    for part, Z in zip(batch.parts, sums, strict=True):
        X = part.factor.inverse(Z[:, None])
        for scatter in Scatter.all_of(batch, slice(None), part.factor, incoherent=incoherent):
            total = total + scatter.of_matrices(X)[:, 0] / part.share  # a fold has only that share of the blocks
    return total


def variance_of_sum(batch: Batch, coefficients: Array, gains: Array) -> Array:
    """Return Var Σ_n c_n I_n, (F,), for c (F, N). It is the same formula with X = W⁻¹(Σ_n c_n G_n / den_n)."""
    return _variance_of(batch, outer_sums(batch, [coefficients * gain for gain in gains]))


def variance_at(batch: Batch, g: Array, gains: Array, *, incoherent: bool) -> Array:
    """Return Var I, (F,), at one point for each line, with its g (F, M, 1) and its gains (parts, F)."""
    G = g * adjoint(g)
    sums = [part.factor.whiten(G) * gain[:, None, None] for part, gain in zip(batch.parts, gains, strict=True)]
    return _variance_of(batch, sums, incoherent=incoherent)


def gain_slopes(batch: Batch, coefficients: Array, gains: Array) -> Array:
    """Return s, (F, M), such that microphone gains 1 + ε change Σ_n c_n I_n by 2 Re Σ_m ε_m s_m."""
    total = 0.0
    for part, Z in zip(batch.parts, outer_sums(batch, [coefficients * gain for gain in gains]), strict=True):
        X = part.factor.inverse(Z[:, None])[:, 0]
        T = part.factor.transform
        total = total + (part.csm * (X if T is None else adjoint(T) @ X @ T).conj()).sum(axis=2)
    return total
