"""The CuPy backend: raw kernels for the fused steps, and cuBLAS, cuSOLVER and cuFFT for the rest."""

import math
import os
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from gpubf._backend.cuda_kernels import BLOCK, launch
from gpubf._backend.protocol import Array, Backend, Waves, complex_of

_BATCHED_ORDER = 256  # cuSOLVER's batched routines are made for small matrices; larger ones go one by one
_FREE_SHARE = 0.8  # the libraries' workspaces and the pool's fragments take the rest
_BUSY_THREADS = 2**18  # enough to fill a large GPU; beyond that a thread loops, and reuses what it has loaded


def _spread(count: int, threads: int) -> int:
    """Return how many blocks share a loop of `count` rounds, when `threads` run without sharing it."""
    return max(1, min(count, _BUSY_THREADS // threads))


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
        self.memory = min(memory or free, int(free * _FREE_SHARE))
        self.device = f"cuda:{index} {cupy.cuda.runtime.getDeviceProperties(index)['name'].decode()}"

    def session(self) -> AbstractContextManager[Any]:
        return self.xp.cuda.Device(self.index)

    def tile_width(self, point_bytes: float, lines: int) -> int:
        return max(1, int(self.memory / 4 / (point_bytes * lines)))

    def describe(self) -> dict[str, Any]:
        return {**super().describe(), "tf32": os.environ.get("CUPY_TF32", "0") not in ("", "0")}

    def upload(self, array: np.ndarray, dtype: Any = None) -> Array:
        return self.xp.asarray(np.ascontiguousarray(array, dtype=dtype))

    def download(self, array: Array) -> np.ndarray:
        return self.xp.asnumpy(array)

    def landing(self, destination: np.ndarray) -> Array:
        return self.xp.empty(destination.shape, destination.dtype)

    def release(self) -> None:
        self.xp.get_default_memory_pool().free_all_blocks()

    def _over_lines(self, routine: Callable[..., tuple[Array, ...]], *stacks: Array) -> tuple[Array, ...]:
        # Without errstate, cuSOLVER's failures pass unnoticed.
        with self._cupyx.errstate(linalg="raise"):
            if stacks[0].shape[0] > 1 and stacks[0].shape[-1] <= _BATCHED_ORDER:
                return tuple(self.xp.ascontiguousarray(part) for part in routine(*stacks))
            results = [routine(*(stack[line] for stack in stacks)) for line in range(stacks[0].shape[0])]
        return tuple(
            self.xp.ascontiguousarray(parts[0][None] if len(parts) == 1 else self.xp.stack(parts))
            for parts in zip(*results, strict=True)
        )

    def cholesky(self, matrices: Array) -> Array:
        return self._over_lines(lambda a: (self.xp.linalg.cholesky(a),), matrices)[0]

    def solve_lower(self, factors: Array, right: Array, *, adjoint: bool = False) -> Array:
        def solve(a: Array, b: Array) -> tuple[Array]:
            return (self._solve_triangular(a, b, trans="C" if adjoint else "N", lower=True),)

        return self._over_lines(solve, factors, right)[0]

    def eigh(self, matrices: Array) -> tuple[Array, Array]:
        values, vectors = self._over_lines(self.xp.linalg.eigh, matrices)
        return values, vectors

    def block_spectra(self, samples: Array, window: Array, hop: int, lines: slice) -> Array:
        xp, size = self.xp, window.shape[0]
        index = xp.arange((samples.shape[0] - size) // hop + 1)[:, None] * hop + xp.arange(size)
        spectra = xp.fft.rfft(samples.T[:, index] * window)
        return xp.ascontiguousarray(spectra[:, :, lines].transpose(2, 1, 0))

    def _launch(self, name: str, dtype: np.dtype, extent: tuple[int, ...], *arguments: Any) -> None:
        launch(self.xp, self.index, name, dtype, extent, *arguments)

    def steer(self, path: Array, amplitude: Array, waves: Waves) -> Array:
        lines, real = waves.cycles.shape[0], amplitude.dtype
        g = self.xp.empty((lines, *path.shape), complex_of(real))
        extent = (path.size, _spread(lines, path.size))
        self._launch("steer", real, extent, path, amplitude, waves.cycles, waves.decay, g, lines, path.size)
        return g

    def hermitian_form(self, folded: Array, h: Array) -> Array:
        lines, rows, points = h.shape
        product = self.xp.ascontiguousarray(folded @ h.view(folded.dtype)).view(h.dtype)
        out = self.xp.empty((lines, points), folded.dtype)
        self._launch("hermitian_form", out.dtype, (points, lines), h, product, out, lines, rows, points)
        return out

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
        (lines, mics, points), pairs = g.shape, first.shape[0]
        out = self.xp.empty((lines, pairs, points), np.finfo(g.dtype).dtype)
        extent = (points, _spread(pairs, max(points, BLOCK) * lines), lines)
        self._launch("pack_pairs", out.dtype, extent, g, first, second, scale, out, lines, mics, pairs, points)
        return out

    def pair_covariance(self, csm: Array, pseudo: Array, first: Array, second: Array, scale: Array) -> Array:
        (lines, mics, _), pairs = csm.shape, first.shape[0]
        out = self.xp.empty((lines, pairs, pairs), np.float64)
        C, P = self.xp.ascontiguousarray(csm), self.xp.ascontiguousarray(pseudo)
        extent = (pairs, _spread(pairs, max(pairs, BLOCK) * lines), lines)
        self._launch("pair_covariance", out.dtype, extent, C, P, first, second, scale, out, lines, mics, pairs)
        return out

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
