"""What a moving map is made from, and what its forms give."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpubf._backend import Array, Backend, Rays, Waves
from gpubf._motion.passage import Passage
from gpubf._spectra.framing import Framing
from gpubf._spectra.recording import Signals


@dataclass(frozen=True, eq=False)
class Task:
    """The body's `points` (N, 3), the FFT's `lines` (F,) at the source, and where the work runs.

    `advance` counts a share of the work as done.
    """

    passage: Passage
    signals: Signals
    points: np.ndarray
    framing: Framing
    lines: np.ndarray
    remove_diagonal: bool
    backend: Backend
    dtype: np.dtype
    advance: Callable[[float], object]

    @property
    def frequencies(self) -> np.ndarray:
        return self.lines * self.framing.line_width

    @property
    def mask(self) -> np.ndarray:
        """(M, M): the pairs that count."""
        size = len(self.passage.mics)
        return ~np.eye(size, dtype=bool) if self.remove_diagonal else np.ones((size, size), bool)

    @property
    def taper(self) -> np.ndarray:
        """The window (B,), scaled so that a block's |FFT|² is a line's mean square."""
        window = self.framing.window
        return window * np.sqrt(2 / (len(window) * window @ window))


class Mapped(NamedTuple):
    """The unscaled map I (F, N), from so many blocks. `own` (F,) is the mean of the microphones' own part A in it."""

    values: np.ndarray
    own: np.ndarray
    n_blocks: int


def plain_waves(backend: Backend, cycles: np.ndarray, dtype: np.dtype) -> Waves:
    """Return waves without loss, with which `Backend.steer` gives amplitude · exp(−2πi · cycles · path)."""
    return Waves(backend.upload(cycles, float), backend.upload(np.zeros(len(cycles)), dtype), lossless=True)


def phasors(backend: Backend, dtype: np.dtype) -> Callable[[Array], Array]:
    """Return what gives exp(−2πi · turns) to the precision of `dtype`, for turns (1, m, n) in double on the device."""
    waves = plain_waves(backend, np.ones(1), dtype)
    return lambda turns: backend.steer(Rays(turns, backend.xp.ones(turns.shape, dtype)), waves)
