"""The NumPy backend: the reference for every kernel, and the fallback."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from gpubf._backend import cpu_clean, cpu_jet, cpu_rotating, cpu_shear
from gpubf._backend.budget import HOST_BYTES, Budget
from gpubf._backend.phasor import phasor, steering_by_line
from gpubf._backend.protocol import Array, Backend, Gaps, Item, Rays, Result, Waves, complex_of
from gpubf._backend.threads import blas_threads, in_worker, threaded_map, usable_cores
from gpubf._backend.tiling import in_cache

_CACHE_BYTES = 3 * 2**20  # one thread's tile: in cache, yet long enough that the interpreter's share is small
_WIDER_BYTES = 12 * 2**20  # likewise for bare products, between which threads would queue for the interpreter
_LARGE_BLOCK = 30 * 2**20  # just under the largest that glibc learns from
_SMALL_ORDER = 256  # up to here a factorisation gains nothing from threads
_ROW_PADDING = 8  # numbers. Rows whose length is a power of two would all meet in the cache
_MANY_LINES, _FEW_RAYS = 64, 512  # where a loop over the lines takes longer than their sines
_LEAST_WIDTH = 128  # narrower products run well below the GEMM rate


def _as_real(z: np.ndarray) -> np.ndarray:
    return z.view(z.real.dtype)


@cache
def _keep_freed_memory() -> None:
    """glibc gives freed memory back to the system until it has seen one large block freed.

    Without this, a fresh process faults every tile's pages in again, which takes longer than the arithmetic.
    """
    np.empty(_LARGE_BLOCK, np.uint8)


class NumpyBackend(Backend):
    """Cache-sized tiles, one line at a time, on all cores."""

    name = "numpy"
    device = "cpu"
    xp = np
    queued = False

    def __init__(self, memory: int | None = None, threads: int | None = None) -> None:
        self.budget = Budget(total=memory or HOST_BYTES, host=memory or HOST_BYTES)
        self.threads = threads or usable_cores()

    def session(self) -> AbstractContextManager[Any]:
        _keep_freed_memory()
        return blas_threads(1)

    def wide(self) -> AbstractContextManager[Any]:
        return nullcontext() if in_worker() else blas_threads(self.threads)

    def map(self, work: Callable[[Item], Result], items: Sequence[Item], most: int | None = None) -> list[Result]:
        return threaded_map(work, items, min(self.threads, most or self.threads))

    def tile_width(self, point_bytes: float, lines: int, *, wider: bool = False) -> int:
        affordable = self.budget.tiles / self.threads / point_bytes
        wanted = (_WIDER_BYTES if wider else _CACHE_BYTES) / point_bytes
        return max(1, int(min(max(wanted, _LEAST_WIDTH), affordable)))

    def describe(self) -> dict[str, Any]:
        return {**super().describe(), "threads": self.threads}

    def upload(self, array: np.ndarray, dtype: DTypeLike | None = None) -> Array:
        return np.ascontiguousarray(array, dtype=dtype)

    def download(self, array: Array) -> np.ndarray:
        return array

    def landing(self, destination: np.ndarray) -> Array:
        return destination

    def deliver(self, array: Array, destination: np.ndarray) -> None:
        """It is there already."""

    def release(self) -> None:
        """NumPy keeps no pool."""

    def cholesky(self, matrices: Array, *, certain: bool = False) -> Array:
        if matrices.shape[-1] <= _SMALL_ORDER:
            return np.linalg.cholesky(matrices)
        from scipy.linalg import cholesky

        # The transpose is in LAPACK's order and its upper factor is Lᵀ, which saves two reordering copies.
        with self.wide():
            factors = [cholesky(matrix.T, check_finite=False).T for matrix in matrices]
        return factors[0][None] if len(factors) == 1 else np.stack(factors)

    def solve_lower(self, factors: Array, right: Array, *, adjoint: bool = False) -> Array:
        from scipy.linalg import get_blas_funcs

        # Solved as Xᵀ Lᵀ = Bᵀ, which is in LAPACK's order as it stands.
        (trsm,) = get_blas_funcs(("trsm",), (factors,))
        operation = 2 if adjoint else 0  # BLAS's codes for the conjugate transpose and for none
        result = np.array(right, order="C")
        for factor, block in zip(factors, result, strict=True):
            block[...] = trsm(1, factor.T, block.T, side=1, trans_a=operation, overwrite_b=True).T
        return result

    def solve_free(self, matrices: Array, shifts: Array, free: Array, rows: Array) -> Array:
        from scipy.linalg.lapack import dposv

        result = np.zeros(rows.shape)
        for line, index in enumerate(map(np.flatnonzero, free)):
            if len(index):
                block = matrices[line].take(index, axis=0).take(index, axis=1)
                block.ravel()[:: len(index) + 1] += shifts[line, index]
                _, solution, failed = dposv(block.T, rows[line][:, index].T, lower=True, overwrite_a=True)
                result[line][:, index] = np.nan if failed else solution.T
        return result

    def eigh(self, matrices: Array) -> tuple[Array, Array]:
        values, vectors = np.linalg.eigh(matrices)
        return values, vectors

    def block_spectra(self, samples: Array, window: Array, hop: int, lines: slice, spare: Array | None) -> Array:
        from scipy.fft import rfft

        size, mics = window.shape
        count = (len(samples) - size) // hop + 1
        # Block after block in memory, as the FFT gives them. BLAS reads a line across them just as fast.
        shape = (count, lines.stop - lines.start, mics)
        result = np.empty(shape, complex_of(window.dtype)) if spare is None else spare.swapaxes(0, 1)[:count]
        frames = np.lib.stride_tricks.sliding_window_view(samples, size, axis=0)[::hop].swapaxes(1, 2)
        group = in_cache(8 * size * mics)

        def transform(start: int) -> None:
            blocks = slice(start, start + group)
            result[blocks] = rfft(frames[blocks] * window, axis=1)[:, lines]

        self.map(transform, range(0, count, group))
        return result.swapaxes(0, 1)

    def fft(self, values: Array, size: int) -> Array:
        from scipy.fft import fft, rfft

        return (fft if values.dtype.kind == "c" else rfft)(values, size)

    def irfft(self, lines: Array, size: int) -> Array:
        from scipy.fft import irfft

        return irfft(lines, size)

    def straight_rays(self, mics: Array, points: Array, mach: tuple[float, float, float]) -> tuple[Array, Array]:
        square: Array = None
        along = 0.0
        for axis, component in enumerate(mach):
            d = mics[None, :, axis, None] - np.ascontiguousarray(points[:, axis])
            if component:
                along = along + component * d
            d *= d
            square = d if square is None else np.add(square, d, out=square)
        if not any(mach):
            distance = np.sqrt(square, out=square)
            return distance, distance
        beta2 = 1 - sum(component**2 for component in mach)
        spreading = np.sqrt(along * along + beta2 * square)
        return (spreading - along) / beta2, spreading

    def refracted_rays(self, mics: Array, points: Array, mach: float) -> tuple[Array, Array]:
        return cpu_shear.refracted_rays(mics, points, mach)

    def jet_rays(self, mics: Array, points: Array, radius: float, mach: float) -> tuple[Array, Array]:
        return cpu_jet.jet_rays(mics, points, radius, mach)

    def rotating_rays(self, mics: Array, points: Array, twist: float, mach: float) -> tuple[Array, Array]:
        return cpu_rotating.rotating_rays(mics, points, twist, mach)

    def steer_each(self, rays: Rays, waves: Waves) -> Array:
        count = rays.path.shape[2] // len(waves.cycles)
        vectors = []
        for line in range(len(waves.cycles)):
            points, one = slice(line * count, (line + 1) * count), slice(line, line + 1)
            own = Rays(rays.path[:, :, points], rays.amplitude[:, :, points])
            vectors.append(self.steer(own, Waves(waves.cycles[one], waves.decay[one], waves.lossless)))
        return np.concatenate(vectors)

    def steer(self, rays: Rays, waves: Waves) -> Array:
        if len(waves.cycles) == 1:
            return next(steering_by_line(rays, waves))[None]
        if waves.lossless and len(waves.cycles) >= _MANY_LINES and rays.path.size <= _FEW_RAYS:
            turns = np.multiply.outer(waves.cycles, rays.path)
            return (phasor(turns, 1.0, rays.amplitude.dtype) * rays.amplitude).sum(axis=1)
        return np.stack([g.copy() for g in steering_by_line(rays, waves)])

    def steer_in_turn(self, rays: Rays, waves: Waves) -> Iterator[Array]:
        for g in steering_by_line(rays, waves):
            yield g[None]

    def hermitian_form(self, folded: Array, h: Array) -> Array:
        parts = _as_real(h)
        product = folded @ parts
        turned = product.view(h.dtype)
        turned *= 1 + 1j
        sums = np.einsum("fmn,fmn->fn", parts, product)
        return sums[:, ::2] + sums[:, 1::2]

    def folded_outer_sum(self, h: Array, weights: Array) -> Array:
        turned = np.ascontiguousarray(h * (weights[:, None] * (1 - 1j)))
        return _as_real(turned) @ _as_real(h).swapaxes(1, 2)

    def gram(self, a: Array) -> Array:
        # NumPy mirrors the triangle by columns, so the rows are padded.
        lines, _, order = a.shape
        padded = np.empty((lines, order, order + _ROW_PADDING), a.dtype)
        return np.matmul(a.swapaxes(1, 2), a, out=padded[:, :, :order])

    def column_dot(self, a: Array, b: Array) -> Array:
        return np.einsum("...mn,...mn->...n", a, b)

    def signed_power(self, z: Array, positive: int) -> Array:
        parts = _as_real(z)
        if z.shape[1] == positive == 1:
            sums = np.square(parts[:, 0])
        else:
            sums = np.einsum("fr...,fr...->f...", parts[:, :positive], parts[:, :positive])
            if positive < z.shape[1]:
                sums -= np.einsum("fr...,fr...->f...", parts[:, positive:], parts[:, positive:])
        return sums[..., ::2] + sums[..., 1::2]

    def row_power(self, z: Array) -> Array:
        parts = _as_real(z)
        return np.vecdot(parts, parts)

    def pack_pairs(self, g: Array, first: Array, second: Array, scale: Array) -> Array:
        result = np.empty((len(g), len(first), g.shape[2]), g.real.dtype)
        mirrored = g.conj()
        group = in_cache(32 * g[:, 0].size)  # two complex rows for each pair
        for start in range(0, len(first), group):
            pairs = slice(start, start + group)
            product = g.take(first[pairs], axis=1)
            product *= mirrored.take(second[pairs], axis=1)
            product *= scale[pairs, None]
            result[:, pairs] = product.real
        return result

    def pair_covariance(self, csm: Array, pseudo: Array, first: Array, second: Array, scale: Array) -> Array:
        result = np.empty((len(csm), len(first), len(first)))
        group = in_cache(16 * len(first))
        for C, P, out in zip(csm, pseudo, result, strict=True):
            # The columns are gathered once, so that each row below is a plain copy.
            Cj, Pj = C[:, first] * scale.conj(), P[:, first] * scale
            Ck, Pk = C[:, second], P[:, second]
            for start in range(0, len(first), group):
                rows = slice(start, start + group)
                m, l = first[rows], second[rows]
                total = Cj[m] * Ck[l].conj() + Pk[m] * Pj[l].conj() + Ck[m] * Cj[l].conj() + Pj[m] * Pk[l].conj()
                out[rows] = (total * scale[rows, None]).real / 2
        return result

    def pair_weights(self, variances: Array, levels: Array, kept: Array) -> tuple[Array, Array]:
        with np.errstate(divide="ignore", invalid="ignore"):  # the caller refuses a variance of zero
            weights = np.divide(1, variances, out=np.zeros(variances.shape), where=kept > 0)
            steadiness = (weights * levels[:, :, None] * levels[:, None]).max(axis=(1, 2))
            return weights / weights.max(axis=(1, 2), keepdims=True), steadiness

    def coherent_source(
        self, D: Array, g: Array, gaps: Gaps, gain: float, norm: Array, going: Array
    ) -> tuple[Array, Array]:
        return cpu_clean.coherent_source(D, g, gaps, gain, norm, going)

    def take_source(
        self, image: Array, sensitivity: Array, drop: Array, q: Array, peak: Array, going: Array
    ) -> tuple[Array, Array]:
        return cpu_clean.take_source(image, sensitivity, drop, q, peak, going)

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
        trial = y - step[:, None] * (gradient + alpha[:, None] * y)
        if bound is not None:
            for values, cost, budget in zip(trial, *bound, strict=True):
                multiplier = 0.0
                while (inside := values > multiplier * cost).any():
                    following = (cost[inside] @ values[inside] - budget) / (cost[inside] @ cost[inside])
                    if not following > multiplier:
                        break
                    multiplier = following
                values -= multiplier * cost
        np.maximum(trial, 0, out=trial)
        move = trial - x
        age[...] = np.where(np.vecdot(y - trial, move) > 0, 0, age + 1)
        y[...] = trial + (age / (age + 3))[:, None] * move
        x[...] = trial

    def gauss_seidel(self, columns: Array, q: Array, residual: Array, relaxation: float, start: int) -> None:
        for block, sources, rest in zip(columns, q, residual, strict=True):
            for offset, old in enumerate(sources[start : start + len(block)].tolist()):
                new = max(0.0, old + relaxation * rest.item(start + offset))
                if new != old:
                    sources[start + offset] = new
                    rest -= (new - old) * block[offset]
