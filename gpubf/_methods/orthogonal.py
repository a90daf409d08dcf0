"""Orthogonal beamforming (Sarradj 2010): each strong eigenvector of the CSM is one source."""

from dataclasses import dataclass
from typing import Unpack

import numpy as np

from gpubf._api.arguments import CsmLike, GridLike
from gpubf._api.imaging import imaging
from gpubf._api.meaning import Gives
from gpubf._api.methods import method
from gpubf._api.options import SubspaceLevelOptions, with_the_diagonal
from gpubf._api.source_map import SourceMap
from gpubf._backend import Array, adjoint
from gpubf._checks import whole
from gpubf._engine.estimate import Estimate, Work
from gpubf._engine.imager import Imager
from gpubf._engine.problem import Problem
from gpubf._engine.subspace import NOTABLE, Subspace, Subspaces
from gpubf._engine.wavefronts import Wavefronts
from gpubf._errors import warn

_LIKE_A_POINT = 0.3  # of a point's |g|², in the first K eigenvectors. A sidelobe of a source elsewhere has less
_UNMIXED = 0.8  # of that, in the eigenvector that was put there


@dataclass(frozen=True, eq=False)
class _Doubts:
    """Each line's strongest eigenvector that is noise, that fits no point, and that is mixed, over its first, (F,)."""

    noise: np.ndarray
    stray: np.ndarray
    mixed: np.ndarray

    def note(self, imager: Imager, subspace: Subspace, powers: np.ndarray, g: Array) -> None:
        """Judge the first K eigenvectors by their `powers` (F, K), and by g (F, M, K) at their points."""
        backend = imager.backend
        lines = imager.lines
        most = powers.shape[1]
        vectors = imager.xp.ascontiguousarray(subspace.vectors[:, :, :most])
        # |v_jᴴ g|² / |g|² at the point of v_i, (F, j, i)
        overlaps = backend.download(backend.power(adjoint(vectors) @ g) / backend.power(g).sum(axis=1, keepdims=True))
        own = overlaps.diagonal(0, 1, 2)
        inside = (overlaps * subspace.is_sound[:, :most, None]).sum(axis=1)
        one_channel = backend.download(backend.power(vectors).max(axis=1))  # which fits a noisy one's eigenvector best
        fits = (inside >= _LIKE_A_POINT) & (own > one_channel)
        is_clear = np.arange(most) < subspace.clear[:, None]
        strength = powers / np.maximum(powers[:, :1], np.finfo(float).tiny)

        def strongest(which: np.ndarray) -> np.ndarray:
            return np.where(which, strength, 0).max(axis=1)

        self.noise[lines] = np.where(subspace.clear > 0, strongest(~is_clear), 0)
        self.stray[lines] = strongest(is_clear & ~fits)
        self.mixed[lines] = strongest(is_clear & fits & (own < _UNMIXED * inside))

    def warn(self, problem: Problem) -> None:
        def size(strengths: np.ndarray) -> str:
            return f"{10 * np.log10(strengths.max()):.0f} dB re the strongest source"

        if (lines := self.noise > NOTABLE).any():
            warn(
                f"count takes in eigenvalues of the noise at {problem.name_lines(lines)}, which orthogonal shows as "
                f"sources of up to {size(self.noise)}. Lower count, or leave it out."
            )
        if (lines := self.stray > NOTABLE).any():
            warn(
                f"An eigenvector fits no point of the grid at {problem.name_lines(lines)}, so orthogonal shows a false "
                f"source of up to {size(self.stray)}. Enlarge the grid, use a smaller step, pass a background=, or "
                "exclude a noisy channel."
            )
        if (lines := self.mixed > NOTABLE).any():
            warn(
                f"Sources mix in the eigenvectors at {problem.name_lines(lines)}, being nearly equal in strength or "
                "within a main lobe. So orthogonal can read each over 1 dB off or lose it to another, and only their "
                "sum holds. Use clean or max_likelihood. A very noisy channel mixes likewise: exclude it."
            )


def _best_points(imager: Imager, vectors: Array) -> np.ndarray:
    """Return where Λ peaks in the map of each of the vectors (F, M, K), as (F, K) on the host."""
    xp = imager.xp
    count = vectors.shape[2]
    points = []
    sensitivity = imager.steering_power()  # sqrt⟨G, G⟩, since all pairs count alike
    for index in range(count):
        image = imager.map_of_vector(xp.ascontiguousarray(vectors[:, :, index : index + 1]))
        points.append((image * sensitivity).argmax(axis=1))
        imager.advance(1 / count)
    return imager.backend.download(xp.stack(points, axis=1))


def _sources(imager: Imager, subspaces: Subspaces, wavefronts: Wavefronts | None, doubts: _Doubts) -> Estimate:
    backend = imager.backend
    subspace = subspaces.of(imager)
    most = max(int(subspace.count.max()), 1)  # a line with fewer gives its other eigenvectors no power
    vectors = subspace.vectors[:, :, :most]
    powers = (subspace.above_noise * subspace.is_sound)[:, :most]
    points = _best_points(imager, vectors)
    g = imager.steering_at_each(backend.upload(points))
    doubts.note(imager, subspace, powers, g)
    if wavefronts is not None:
        each_line = zip(imager.lines, points, backend.download(vectors), strict=True)
        points = np.array([wavefronts.nearest(line, own, v.T) for line, own, v in each_line])
        g = imager.steering_at_each(backend.upload(points))
    sizes = backend.download(backend.power(g).sum(axis=1))
    q = np.zeros(imager.shape)
    np.add.at(q, (np.arange(len(q))[:, None], points), powers / sizes)
    return Estimate(q, subspace.report())


@method(Gives.SOURCES)
def orthogonal(
    csm: CsmLike, grid: GridLike, *, count: int | None = None, **options: Unpack[SubspaceLevelOptions]
) -> SourceMap:
    """Put each of the CSM's strongest eigenvalues where its eigenvector focuses best.

    It suits incoherent sources that differ in strength and all lie on the grid. It needs the whole CSM, with its
    diagonal.

    Parameters
    ----------
    csm : CrossSpectra, or array (M, M) or (F, M, M)
        The cross spectra in Pa², as in `beamform`.
    grid : Grid, or array (N, 3)
        The focus points in metres, as in `beamform`.
    count : int, optional
        The number of incoherent sources, or by default of each line's eigenvalues that stand above the noise. It must
        be below the number of microphones.

    Returns
    -------
    SourceMap
        The sources q / (4πr)², (F, N) in Pa². `report.iterations` has each line's count.

    Notes
    -----
    Let C = Σ λ_i v_i v_iᴴ with λ falling, and σ² be the mean of the λ after the first K = count. Each i ≤ K adds
    (λ_i − σ²) / |g_n|² to q_n at the point n where |v_iᴴ g_n|² / |g_n|² peaks. In a box, the phases of v_i first move
    it to the point that is nearest.

    Examples
    --------
    >>> from gpubf import Grid, orthogonal, simulate
    >>> scene = [simulate.Monopole((0.1, 0, 1)), simulate.Monopole((-0.2, 0.1, 1), 0.1)]
    >>> csm = simulate.blocks(simulate.spiral(32), scene, [3000], noise=0.1)
    >>> sources = orthogonal(csm, Grid.plane((-0.3, 0.3), (-0.3, 0.3), 1, 0.05), count=2)
    >>> [round(source.db) for source in sources.sources(dynamic_range=15)]
    [94, 84]
    """
    count = None if count is None else whole(count, "count")
    with imaging(orthogonal, csm, grid, "conventional", with_the_diagonal(options)) as call:
        problem = call.problem
        subspaces = Subspaces(problem, count, "orthogonal")
        wavefronts = Wavefronts.of(problem, call.grid)
        lines = problem.shape[0]
        doubts = _Doubts(noise=np.zeros(lines), stray=np.zeros(lines), mixed=np.zeros(lines))
        found = call.estimate(lambda imager: _sources(imager, subspaces, wavefronts, doubts), Work.MANY_PASSES)
        subspaces.warn_of_count()
        doubts.warn(problem)
        return call.source_map(found, count=count)
