"""Steering vectors that exist only inside the kernels of `kernels/fused.cu`."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpubf._backend.cuda_kernels import BLOCK, MOST_BLOCKS
from gpubf._backend.protocol import Array, Backend, Unstored

_STEPS = 2**32 - 2**12  # in the longest path, with room for its rounding
_MOST_WAVELENGTHS = 2**14  # in the longest path. Half a step is then 1e-5 radians
_MOST_RAYS = 2**30
_WARP, _PANEL, _FORM_POINTS, _POWER_POINTS = 32, 64, 128, 256  # as in fused.cu
_BUSY_BLOCKS = 1024  # enough to fill a large GPU
_LONGEST_RUN = 4096  # points that the adjoint sums in single precision
_SINGLE, _DOUBLE = np.dtype(np.float32), np.dtype(np.float64)


@dataclass(frozen=True, eq=False)
class Packer:
    """Packs rays for some lines. For one step of a path, `phase` (F,) is in 2⁻⁶⁴ turns and `loss` (F,) in nepers."""

    backend: Backend
    launch: Callable[..., None]
    per_metre: float
    phase: Array
    loss: Array
    lossless: bool

    @classmethod
    def of(
        cls, backend: Backend, launch: Callable[..., None], cycles: np.ndarray, decay: np.ndarray, longest: float
    ) -> "Packer | None":
        """Return None for more lines than a launch has blocks, or paths too long to hold their phases."""
        if len(cycles) > MOST_BLOCKS or cycles.max() * longest > _MOST_WAVELENGTHS:
            return None
        per_metre = _STEPS / longest
        phase = backend.upload(np.rint(cycles / per_metre * 2.0**64), np.int64)
        return cls(backend, launch, per_metre, phase, backend.upload(decay / per_metre, _SINGLE), not decay.any())

    def __call__(self, path: Array, spreading: Array, distance: float) -> Unstored:
        if path.size >= _MOST_RAYS:
            raise MemoryError("The table of rays is too large for its indices.")  # so its tile is halved
        steps, gain = (self.backend.xp.empty(path.shape[1:], dtype) for dtype in (np.int32, _SINGLE))
        arguments = (path, spreading, steps, gain, np.float64(self.per_metre), np.float64(distance), path.size)
        self.launch("pack_rays", _DOUBLE, (path.size,), *arguments)
        return _RayTable(self, steps, gain)


class _RayTable(Unstored):
    """Each ray's path in `steps` and its `gain`, (M, n), for all lines."""

    def __init__(self, packer: Packer, steps: Array, gain: Array) -> None:
        self._packer, self._xp, self._steps, self._gain = packer, packer.backend.xp, steps, gain
        self.shape = (packer.phase.shape[0], *steps.shape)

    def _launch(self, name: str, blocks: tuple[int, ...], *arguments: Any) -> None:
        table = (self._steps, self._gain, self._packer.phase, self._packer.loss, *self._steps.shape)
        self._packer.launch(name, _SINGLE, (blocks[0] * BLOCK, *blocks[1:]), *table, *arguments)

    def hermitian_form(self, folded: Array) -> Array:
        lines, _, points = self.shape
        out = self._xp.empty((lines, points), _SINGLE)
        self._launch("ray_form", (math.ceil(points / _FORM_POINTS), lines), folded, out)
        return out

    def power_form(self, weights: Array) -> Array:
        lines, mics, points = self.shape
        shared = weights.shape[0] == 1
        out = self._xp.empty((1 if shared and self._packer.lossless else lines, points), _SINGLE)
        blocks = (math.ceil(points / _POWER_POINTS), out.shape[0])
        self._launch("ray_power_form", blocks, weights, 0 if shared else mics * mics, out)
        return out

    def folded_outer_sum(self, weights: Array) -> Array:
        lines, mics, points = self.shape
        pairs = math.ceil(mics / _PANEL) ** 2
        # Shorter runs keep more blocks busy, but below the number of microphones their sums outweigh their rays.
        length = min(max(points * lines * pairs / _BUSY_BLOCKS, 4 * max(mics, _PANEL)), _LONGEST_RUN)
        length = _WARP * math.ceil(length / _WARP)
        runs = math.ceil(points / length)
        out = self._xp.empty((lines, runs, mics, mics), _SINGLE)
        self._launch("ray_outer_sum", (runs, lines, pairs), self._xp.ascontiguousarray(weights), length, out)
        return out.sum(axis=1) if runs > 1 else out[:, 0]

    def projection(self, row: Array, own: Array) -> Array:
        lines, _, points = self.shape
        out = self._xp.empty((lines, points), _SINGLE)
        self._launch("ray_projection", (math.ceil(points / BLOCK), lines), row, own, out)
        return out
