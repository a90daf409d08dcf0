"""How much level a weighting loses on a source between grid points. For a fixed W that is exactly H[n, s]."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from gpubf._engine.batch import Batch
from gpubf._engine.linear import linear_map
from gpubf._engine.parts import Group
from gpubf._engine.problem import Problem
from gpubf._engine.run import Run
from gpubf._engine.schedule import over_lines
from gpubf._errors import InputError
from gpubf._geometry.cells import corner_offsets
from gpubf._geometry.grid import Grid, lattice_steps, plane_axes
from gpubf._propagation.steering import GivenField, ModelField
from gpubf.weights._shading import Shading
from gpubf.weights._weighting import BuiltIn

_PEAKS = 5
_NEIGHBOURS = 9  # of a point in a list, itself included
_GREATEST_LOSS = 1e-10  # 100 dB, which also stands for a PSF that is negative


def _corners(grid: Grid | None, tolerance: float | None) -> np.ndarray | None:
    """Return the offsets (K, 3) from a point to its cell's corners, or None if the cell is not known."""
    if grid is None:
        return None
    steps = lattice_steps(grid)
    if tolerance is not None:
        plane = plane_axes(grid) if len(grid) > 2 else None
        steps = 2 * tolerance * (np.eye(3) if plane is None else plane[0])
    return None if steps is None else corner_offsets(steps)


def _highest_peaks(values: np.ndarray, grid: Grid) -> np.ndarray:
    """Return the indices (F, 5) of each line's highest local maxima. With fewer, the highest is repeated."""
    if lattice_steps(grid) is None:
        from scipy.spatial import KDTree

        near = KDTree(grid.points).query(grid.points, range(1, min(_NEIGHBOURS, len(grid)) + 1))[1]
        surroundings = (line[near].max(axis=1) for line in values)
    else:
        from scipy.ndimage import maximum_filter

        surroundings = (maximum_filter(line.reshape(grid.shape), 3, mode="nearest").ravel() for line in values)
    result = np.empty((len(values), _PEAKS), int)
    for chosen, line, around in zip(result, values, surroundings, strict=True):
        peaks = np.flatnonzero(line >= around)
        peaks = peaks[np.argsort(-line[peaks])[:_PEAKS]] if len(peaks) else np.zeros(1, int)
        chosen[:] = peaks[0]
        chosen[: len(peaks)] = peaks
    return result


class CellTest:
    """Compares H[peak, corner] with that of fully shrunk iv-f, which is the shading 1/C_mm and cancels nothing."""

    def __init__(self, problem: Problem, run: Run, grid: Grid | None, tolerance: float | None) -> None:
        self._problem, self._run, self._grid, self._tolerance = problem, run, grid, tolerance

    @cached_property
    def _probes(self) -> tuple[GivenField, np.ndarray] | None:
        """Each line's peaks, each followed by its corners, and the shading's H for them, (F, 5, K)."""
        problem = self._problem
        corners = _corners(self._grid, self._tolerance)
        if corners is None or self._grid is None or not isinstance(problem.field, ModelField):
            return None
        auto = problem.weighting_spectra.autospectra
        nu = np.divide(auto.max(axis=1, keepdims=True), auto, out=np.zeros_like(auto), where=problem.live & (auto > 0))
        pilot = replace(problem, weighting=Shading(nu))
        # Only the places of the peaks are wanted, so single precision will do.
        peaks = _highest_peaks(linear_map(pilot, self._run.aside(np.float32)).values, self._grid)
        points = self._grid.points[peaks][:, :, None] + np.vstack([np.zeros(3), corners])
        probes = problem.field.by_line(points.reshape(len(points), -1, 3))
        g = probes.vectors.reshape(*points.shape[:3], -1) / probes.unit
        # ⟨G_s, G_n⟩ = uᴴ·mask·u with u = ν∘conj(g_n)∘g_s.
        u = g[:, :, :1].conj() * g * nu[:, None, None]
        masked = (u.reshape(len(u), -1, u.shape[3]) @ problem.mask).reshape(u.shape)
        products = (masked * u.conj()).real.sum(axis=3)
        return probes, products[:, :, 1:] / products[:, :, :1]

    def _measure(self, losses: np.ndarray, lines: np.ndarray, groups: list[Group], dtype: np.dtype) -> None:
        """Write the worst loss in dB of a batch's lines."""
        assert self._probes is not None
        probes, baseline = self._probes
        backend = self._run.backend
        _, peaks, corners = baseline.shape
        for group in groups:
            own = lines[group.lines]
            g = probes.bind(backend, own, dtype).tile(slice(None)).g
            H = np.zeros((len(own), peaks, corners))
            for part in group.parts:
                features = part.factor.features(part.factor.view(g))
                block = backend.download(part.factor.cross(features, features))
                block = block.reshape(len(own), peaks, 1 + corners, peaks, 1 + corners)
                products = np.einsum("fppk->fpk", block[:, :, 0])  # of each peak with itself and its own corners
                H += part.share * products[:, :, 1:] / products[:, :, :1]
            ratio = np.divide(H, baseline[own], out=np.ones_like(H), where=baseline[own] > 0)
            losses[own] = -10 * np.log10(np.maximum(ratio.min(axis=(1, 2)), _GREATEST_LOSS))

    def losses(self, weighting: BuiltIn, lines: np.ndarray) -> np.ndarray:
        """Return the worst loss in dB for each of `lines`."""
        if isinstance(self._problem.field, GivenField):
            raise InputError(
                "Automatic shrinkage needs steering vectors between the points, which given ones lack. Choose a "
                "number: weights.IVF(shrinkage=0.9) (--shrinkage 0.9)."
            )
        if self._probes is None:
            raise InputError(
                "Automatic shrinkage needs the size of a grid cell. Use Grid.plane or Grid.box, give a list of points "
                "its tolerance= in metres, or choose a number: weights.IVF(shrinkage=0.9)."
            )
        losses = np.zeros(self._problem.shape[0])

        def work(batch: Batch) -> None:
            self._measure(losses, batch.lines, batch.groups, batch.dtype)

        trial = replace(self._problem, weighting=weighting)
        over_lines(trial, self._run.aside(np.float64), work, line_bytes=0, lines=lines)
        return losses[lines]
