"""The CuPy backend: raw kernels for the fused steps, and cuBLAS, cuSOLVER and cuFFT for the rest."""

import math
import os
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from gpubf._backend.budget import HOST_BYTES, Budget
from gpubf._backend.cuda_fused import Packer
from gpubf._backend.cuda_kernels import BLOCK, TURNED_POINTS, TURNED_ROWS, launch
from gpubf._backend.protocol import Array, Backend, Gaps, Packing, Rays, Unstored, Waves, complex_of
from gpubf._errors import BackendError

_BATCHED_ORDER = 256  # cuSOLVER's batched routines are made for small matrices; larger ones go one by one
_BATCHED_EIGEN_ORDER = 2 * _BATCHED_ORDER  # iv-f's eigenproblem has two rows for each microphone
_DOUBLE = np.dtype(np.float64)
_EIGEN_MISFIT = 1e-11  # of the largest eigenvalue: far above rounding in double, and far below a failure
_FREE_SHARE = 0.8  # the libraries' workspaces and the pool's fragments take the rest
_BUSY_THREADS = 2**18  # enough to fill a large GPU; beyond that a thread loops, and reuses what it has loaded


def _spread(count: int, threads: int) -> int:
    """Return how many blocks share a loop of `count` rounds, when `threads` run without sharing it."""
    return max(1, min(count, _BUSY_THREADS // threads))


def _suits_a_batch(matrices: Array, order: int = _BATCHED_ORDER) -> bool:
    return matrices.shape[0] > 1 and matrices.shape[-1] <= order


class CupyBackend(Backend):
    """All lines of a batch at once, in tiles sized from the free device memory."""

    name = "cupy"
    queued = True
    threads = 1

    def __init__(self, index: int = 0, memory: int | None = None) -> None:
        import cupy
        import cupyx
        from cupyx.scipy.linalg import solve_triangular

        self.xp, self._cupyx, self._solve_triangular = cupy, cupyx, solve_triangular
        self.index = index
        with self.session():
            free = cupy.cuda.runtime.memGetInfo()[0] + cupy.get_default_memory_pool().free_bytes()
        total = min(memory or free, int(free * _FREE_SHARE))
        self.budget = Budget(total=total, host=min(memory or HOST_BYTES, HOST_BYTES))
        self._has_plans = False
        self.device = f"cuda:{index} {cupy.cuda.runtime.getDeviceProperties(index)['name'].decode()}"

    def session(self) -> AbstractContextManager[Any]:
        return self.xp.cuda.Device(self.index)

    def tile_width(self, point_bytes: float, lines: int, *, wider: bool = False) -> int:
        return max(1, int(self.budget.tiles / (point_bytes * lines)))

    def describe(self) -> dict[str, Any]:
        # The variable reaches only 2-D products in single precision, and gpubf makes none.
        return {**super().describe(), "tf32": os.environ.get("CUPY_TF32", "0") not in ("", "0")}

    def upload(self, array: np.ndarray, dtype: DTypeLike | None = None) -> Array:
        return self.xp.asarray(np.ascontiguousarray(array, dtype=dtype))

    def download(self, array: Array) -> np.ndarray:
        return self.xp.asnumpy(array)

    def landing(self, destination: np.ndarray) -> Array:
        return self.xp.empty(destination.shape, destination.dtype)

    def deliver(self, array: Array, destination: np.ndarray) -> None:
        array.get(out=destination)

    def release(self) -> None:
        if self._has_plans:  # each holds a work area, and CuPy would keep the last sixteen
            self.xp.fft.config.get_plan_cache().clear()
        self.xp.get_default_memory_pool().free_all_blocks()
        self.xp.get_default_pinned_memory_pool().free_all_blocks()

    def _one_by_one(self, routine: Callable[..., Array], *stacks: Array) -> Array:
        return self._stacked([routine(*matrices) for matrices in zip(*stacks, strict=True)])

    def _stacked(self, arrays: Sequence[Array]) -> Array:
        return self.xp.ascontiguousarray(arrays[0][None]) if len(arrays) == 1 else self.xp.stack(arrays)

    def cholesky(self, matrices: Array, *, certain: bool = False) -> Array:
        with self._cupyx.errstate(linalg="ignore" if certain else "raise"):  # by default, failures pass unnoticed
            if _suits_a_batch(matrices):
                return self.xp.linalg.cholesky(matrices)
            return self._one_by_one(self.xp.linalg.cholesky, matrices)

    def solve_lower(self, factors: Array, right: Array, *, adjoint: bool = False) -> Array:
        if _suits_a_batch(factors):
            solved = self._solve_triangular(factors, right, trans="C" if adjoint else "N", lower=True)
            return self.xp.ascontiguousarray(solved)

        def solve(L: Array, B: Array) -> Array:
            # Lᵀ is in cuBLAS's order as it stands. Given L, CuPy would copy it for every tile.
            if adjoint:
                return self._solve_triangular(L.T, B.conj(), trans="N", lower=False).conj()
            return self._solve_triangular(L.T, B, trans="T", lower=False)

        return self._one_by_one(solve, factors, right)

    def solve_free(self, matrices: Array, shifts: Array, free: Array, rows: Array) -> Array:
        xp = self.xp
        lines, order = shifts.shape
        masked = matrices * (free[:, :, None] & free[:, None])
        right = (rows * free[:, None]).swapaxes(1, 2)
        masked.reshape(lines, -1)[:, :: order + 1] += xp.where(free, shifts, 1.0)
        if lines == 1:  # the batched routines would leave most of the GPU idle
            masked, right = masked[0], right[0]
        with self._cupyx.errstate(linalg="ignore"):
            lower = xp.linalg.cholesky(masked)
        half = self._solve_triangular(lower, right, trans="N", lower=True)
        solved = self._solve_triangular(lower, half, trans="T", lower=True)
        return solved.T[None] if lines == 1 else solved.swapaxes(1, 2)

    def eigh(self, matrices: Array) -> tuple[Array, Array]:
        xp = self.xp
        # Asking cuSOLVER whether it converged would wait after each call, so the results are checked together.
        with self._cupyx.errstate(linalg="ignore"):
            if _suits_a_batch(matrices, _BATCHED_EIGEN_ORDER):  # by Jacobi's method, which may not converge
                values, vectors = map(xp.ascontiguousarray, xp.linalg.eigh(matrices))
                if self._decomposes(matrices, values, vectors):
                    return values, vectors
            each = [xp.linalg.eigh(matrix) for matrix in matrices]
        values, vectors = map(self._stacked, zip(*each, strict=True))
        if not self._decomposes(matrices, values, vectors):
            raise BackendError(f'cuSOLVER\'s eigensolver did not converge on {self.device}. Pass backend="numpy".')
        return values, vectors

    def _decomposes(self, matrices: Array, values: Array, vectors: Array) -> bool:
        """Tell whether A V = V Λ for every line."""
        misfit = self.xp.abs(matrices @ vectors - vectors * values[:, None]).max(axis=(1, 2))
        return bool(self.download(misfit <= _EIGEN_MISFIT * self.xp.abs(values).max(axis=1)).all())

    def block_spectra(self, samples: Array, window: Array, hop: int, lines: slice, spare: Array | None) -> Array:
        xp, size = self.xp, window.shape[0]
        index = xp.arange((samples.shape[0] - size) // hop + 1)[:, None] * hop + xp.arange(size)
        self._has_plans = True
        spectra = xp.fft.rfft(samples.T[:, index] * window.T[:, None])
        return xp.ascontiguousarray(spectra[:, :, lines].transpose(2, 1, 0))

    def fft(self, values: Array, size: int) -> Array:
        self._has_plans = True
        return (self.xp.fft.fft if values.dtype.kind == "c" else self.xp.fft.rfft)(values, size)

    def irfft(self, lines: Array, size: int) -> Array:
        self._has_plans = True
        return self.xp.fft.irfft(lines, size)

    def _launch(self, name: str, dtype: np.dtype, extent: tuple[int, ...], *arguments: Any) -> None:
        launch(self.xp, self.index, name, dtype, extent, *arguments)

    def _trace(self, name: str, mics: Array, points: Array, *numbers: float) -> tuple[Array, Array]:
        path, spreading = (self.xp.empty((1, len(mics), len(points))) for _ in range(2))
        arguments = (mics, points, path, spreading, *map(np.float64, numbers), len(points))
        self._launch(name, _DOUBLE, (len(points), len(mics)), *arguments)
        return path, spreading

    def straight_rays(self, mics: Array, points: Array, mach: tuple[float, float, float]) -> tuple[Array, Array]:
        return self._trace("straight_rays", mics, points, *mach)

    def refracted_rays(self, mics: Array, points: Array, mach: float) -> tuple[Array, Array]:
        return self._trace("refracted_rays", mics, points, mach)

    def jet_rays(self, mics: Array, points: Array, radius: float, mach: float) -> tuple[Array, Array]:
        return self._trace("jet_rays", mics, points, radius, mach)

    def rotating_rays(self, mics: Array, points: Array, twist: float, mach: float) -> tuple[Array, Array]:
        return self._trace("rotating_rays", mics, points, twist, mach)

    def packing(self, cycles: np.ndarray, decay: np.ndarray, longest: float) -> Packing | None:
        return Packer.of(self, self._launch, cycles, decay, longest)

    def steer_each(self, rays: Rays, waves: Waves) -> Array:
        count, mics, size = rays.path.shape
        lines = waves.cycles.shape[0]
        real = rays.amplitude.dtype
        g = self.xp.empty((lines, mics, size // lines), complex_of(real))
        arrays = (rays.path, rays.amplitude, waves.cycles, waves.decay, g)
        self._launch("steer_each", real, (size, mics), *arrays, count, mics, lines, size // lines)
        return g

    def steer(self, rays: Rays, waves: Waves) -> Array:
        count, mics, points = rays.path.shape
        lines = waves.cycles.shape[0]
        real = rays.amplitude.dtype
        g = self.xp.empty((lines, mics, points), complex_of(real))
        pairs = mics * points
        arrays = (rays.path, rays.amplitude, waves.cycles, waves.decay, g)
        self._launch("steer", real, (pairs, _spread(lines, pairs)), *arrays, count, lines, pairs)
        return g

    def hermitian_form(self, folded: Array, h: Array) -> Array:
        if isinstance(h, Unstored):
            return h.hermitian_form(folded)
        lines, rows, points = h.shape
        product = self.xp.ascontiguousarray(folded @ h.view(folded.dtype)).view(h.dtype)
        out = self.xp.empty((lines, points), folded.dtype)
        self._launch("hermitian_form", out.dtype, (points, lines), h, product, out, lines, rows, points)
        return out

    def folded_outer_sum(self, h: Array, weights: Array) -> Array:
        if isinstance(h, Unstored):
            return h.folded_outer_sum(weights)
        lines, rows, points = h.shape
        real = np.finfo(h.dtype).dtype
        turned = self.xp.empty((lines, 2 * points, rows), real)
        extent = (math.ceil(points / TURNED_POINTS) * BLOCK, math.ceil(rows / TURNED_ROWS), lines)
        self._launch("turned_columns", real, extent, h, self.xp.ascontiguousarray(weights), turned, lines, rows, points)
        return (h.view(real) @ turned).swapaxes(1, 2)

    def column_dot(self, a: Array, b: Array) -> Array:
        lines, rows, points = b.shape
        out = self.xp.empty((lines, points), b.dtype)
        stride = rows * points if a.shape[0] > 1 else 0
        self._launch("column_dot", b.dtype, (points, lines), a, b, out, stride, lines, rows, points)
        return out

    def signed_power(self, z: Array, positive: int) -> Array:
        lines, rows, *rest = z.shape
        out = self.xp.empty((lines, *rest), np.finfo(z.dtype).dtype)
        points = math.prod(rest)
        self._launch("signed_power", out.dtype, (points, lines), z, out, positive, lines, rows, points)
        return out

    def pack_pairs(self, g: Array, first: Array, second: Array, scale: Array) -> Array:
        lines, mics, points = g.shape
        pairs = first.shape[0]
        out = self.xp.empty((lines, pairs, points), np.finfo(g.dtype).dtype)
        extent = (points, _spread(pairs, max(points, BLOCK) * lines), lines)
        self._launch("pack_pairs", out.dtype, extent, g, first, second, scale, out, lines, mics, pairs, points)
        return out

    def pair_covariance(self, csm: Array, pseudo: Array, first: Array, second: Array, scale: Array) -> Array:
        lines, mics, _ = csm.shape
        pairs = first.shape[0]
        out = self.xp.empty((lines, pairs, pairs), np.float64)
        C, P = self.xp.ascontiguousarray(csm), self.xp.ascontiguousarray(pseudo)
        extent = (pairs, _spread(pairs, max(pairs, BLOCK) * lines), lines)
        self._launch("pair_covariance", out.dtype, extent, C, P, first, second, scale, out, lines, mics, pairs)
        return out

    def pair_weights(self, variances: Array, levels: Array, kept: Array) -> tuple[Array, Array]:
        lines, mics = levels.shape
        weights, steadiness = self.xp.empty(variances.shape), self.xp.empty(lines)
        self._launch("pair_weights", _DOUBLE, (lines * BLOCK,), variances, levels, kept, weights, steadiness, mics)
        return weights, steadiness

    def coherent_source(
        self, D: Array, g: Array, gaps: Gaps, gain: float, norm: Array, going: Array
    ) -> tuple[Array, Array]:
        xp = self.xp
        lines, mics, _ = g.shape
        work = xp.empty((lines, 3, mics), complex)
        h = xp.empty(g.shape, complex)
        new_norm = xp.empty(lines)
        arrays = (D, g, gaps.kept, gaps.removed, norm, going, work, h, new_norm)
        self._launch("coherent_source", _DOUBLE, (lines * BLOCK,), *arrays, np.float64(gain), int(gaps.any_pair), mics)
        return h, new_norm

    def take_source(
        self, image: Array, sensitivity: Array, drop: Array, q: Array, peak: Array, going: Array
    ) -> tuple[Array, Array]:
        lines, points = image.shape
        level, next_peak = self.xp.empty(lines, image.dtype), self.xp.empty(lines, np.int64)
        arrays = (image, sensitivity, drop, q, peak, going, level, next_peak)
        self._launch("take_source", image.dtype, (lines * BLOCK,), *arrays, points)
        return level, next_peak

    def projected_step(
        self,
        x: Array,
        y: Array,
        gradient: Array,
        age: Array,
        step: Array,
        alpha: Array,
        bound: tuple[Array, Array] | None,
    ) -> None:
        lines, size = x.shape
        cost, budget = bound or (step, step)  # never read without a bound
        arguments = (x, y, gradient, age, step, alpha, cost, budget, int(bound is not None), size)
        self._launch("projected_step", x.dtype, (lines * BLOCK,), *arguments)

    def gauss_seidel(self, columns: Array, q: Array, residual: Array, relaxation: float, start: int) -> None:
        lines, count, size = columns.shape
        factor = q.dtype.type(relaxation)
        self._launch("gauss_seidel", q.dtype, (lines * BLOCK,), columns, q, residual, factor, start, count, size)
