"""What is imaged, and on what it runs."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from gpubf._backend import Backend
from gpubf._propagation.steering import Field
from gpubf._spectra.cross import Spectra, live_channels
from gpubf.weights._weighting import Weighting


@dataclass(frozen=True, eq=False)
class Problem:
    """Checked host data. `background` is subtracted; W is estimated from `weights_from`, or else from `spectra`."""

    spectra: Spectra
    field: Field
    weighting: Weighting
    mask: np.ndarray
    background: Spectra | None = None
    weights_from: Spectra | None = None

    @property
    def source(self) -> Spectra:
        """The spectra that W is estimated from."""
        return self.weights_from or self.spectra

    @property
    def shape(self) -> tuple[int, int]:
        """(F, N)"""
        return len(self.spectra.matrix), len(self.field)

    @cached_property
    def live(self) -> np.ndarray:
        """(M,) booleans: the microphones that are in some pair."""
        return live_channels(self.mask)

    def imaged(self, lines: Any) -> np.ndarray:
        """Return some lines of the CSM less the background, in the device's unit."""
        matrix = self.spectra.matrix[lines]
        return (matrix - self.background.matrix[lines] if self.background else matrix) / self.level[lines, None, None]

    @cached_property
    def level(self) -> np.ndarray:
        """(F,) in Pa². Device arrays are divided by it, so that they are of order 1 in any precision."""
        level = np.array([np.abs(matrix.view(float)).max() for matrix in self.spectra.matrix])
        return np.where(level > 0, level, 1.0)

    @property
    def scale(self) -> np.ndarray:
        """(F,): the paper's I over the device's."""
        return self.level / self.field.unit**2


@dataclass(eq=False)
class Run:
    """The backend and the real type of one call, and what the call notes on its way."""

    backend: Backend
    dtype: np.dtype
    advance: Callable[[float], Any] = lambda lines: None
    promoted: set[int] = field(default_factory=set)  # lines that ran in double where single was asked for
    watch: Callable[[Any], None] | None = None  # sees each batch once its work is done
    lock: threading.Lock = field(default_factory=threading.Lock)

    def aside(self, dtype: Any) -> "Run":
        """Return a run for preliminary work, which shows no progress and leaves no notes."""
        return Run(self.backend, np.dtype(dtype))
