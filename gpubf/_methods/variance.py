"""The scatter of a map, for a fixed W: Var I_n = ⟨X_n, Σ(X_n)⟩_F / (J_eff·den_n²), with X_n = W⁻¹(G_n)."""

from dataclasses import dataclass

import numpy as np

from gpubf._backend import Array, Backend, adjoint
from gpubf._errors import InputError
from gpubf._methods.batch import Batch
from gpubf._methods.problem import Problem
from gpubf.weights._factor import Factor, Tile


def knows_blocks(problem: Problem) -> bool:
    """Tell whether the scatter can be predicted."""
    return all(spectra.n_blocks for spectra in (problem.spectra, problem.background) if spectra)


def require_blocks(problem: Problem, what: str, other: str = "") -> None:
    """Raise unless the scatter can be predicted."""
    if not knows_blocks(problem):
        owner = "background" if problem.spectra.n_blocks else "csm"
        raise InputError(f"{what} needs the number of averaged blocks. Give the {owner} its n_blocks{other}.")


@dataclass(frozen=True, eq=False)
class Scatter:
    """The covariance X → C X C + P Xᵀ Pᴴ of one averaged CSM, whitened. No pseudo-CSM counts as zero."""

    backend: Backend
    C: Array
    P: Array | None

    @classmethod
    def all_of(cls, batch: Batch, lines: slice, factor: Factor) -> list["Scatter"]:
        """Return those of the measurement and of its background, whose variances add."""
        problem, index, result = batch.problem, batch.lines[lines], []
        for spectra in filter(None, (problem.spectra, problem.background)):
            unit = problem.level[index, None, None] * np.sqrt(spectra.effective_blocks or np.nan)
            C = factor.whiten(batch.backend.upload(spectra.matrix[index] / unit))
            P = None if spectra.pseudo is None else batch.backend.upload(spectra.pseudo[index] / unit)
            result.append(cls(batch.backend, C, None if P is None else factor.whiten(P, pseudo=True)))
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
        total = 0.0
        for matrix, right in ((self.C, u), (self.P, u.conj())):
            if matrix is not None:
                image = matrix @ right
                total = total + self.backend.xp.abs((u.conj() * image).sum(axis=1)) ** 2
                if d is not None:
                    rest = self.backend.xp.abs(matrix) ** 2 @ d - 2 * self.backend.power(image)
                    total = total + (d * rest).sum(axis=1)
        return total


def variances(batch: Batch, out: Array, *, progress: float = 0) -> None:
    """Fill `out` (F, N) with Var I_n in the device's unit. The sums cancel, so they run in double."""
    problem, xp, size = batch.problem, batch.xp, batch.problem.spectra.channels
    own = problem.background is None and problem.weights_from is None and problem.weighting._folds is None
    scatters = [[Scatter.all_of(batch, lines, part.factor) for part in parts] for lines, parts in batch.groups]
    unit = batch.column(1 / (problem.level**2 * (problem.spectra.effective_blocks or np.nan)))

    def gross(lines: slice, factor: Factor, tile: Tile, den: Array, sources: list[Scatter]) -> Array:
        if own and factor.covariance_scale is not None:  # W = Σ: the paper's theorem
            return den * factor.covariance_scale[:, None] * unit[lines]
        if (parts := factor.rank_one(tile)) is not None:
            u, d = parts[0].astype(complex, copy=False), parts[1]
            return sum(source.of_rank_one(u, d if d is None else d.astype(float, copy=False)) for source in sources)
        h = xp.ascontiguousarray(tile.h.swapaxes(1, 2), dtype=complex)[..., None]
        step = h.shape[1] if batch.backend.queued or factor.heavy else max(1, 2**15 // size**2)  # in cache
        stacks = (factor.inverse(h[:, i : i + step] * adjoint(h[:, i : i + step])) for i in range(0, h.shape[1], step))
        return xp.concatenate([sum(source.of_matrices(X) for source in sources) for X in stacks], axis=1)

    def work(span: slice) -> None:
        for (lines, vectors), (_, parts), own_scatters in zip(
            batch.steering.in_turn(span), batch.groups, scatters, strict=True
        ):
            total = 0.0
            for part, sources in zip(parts, own_scatters, strict=True):
                tile = part.factor.view(*vectors)
                den = part.factor.denominators(tile)[0].astype(float)
                total = total + part.share * gross(lines, part.factor, tile, den, sources) / den**2
            out[lines, span] = xp.maximum(total, 0)

    factor = batch.factors[0]
    stacked = 24 * size**2 if batch.backend.queued or factor.heavy else 0
    batch.tiles(work, factor.point_reals + 24 * size + stacked, progress=progress)
