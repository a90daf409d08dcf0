"""On what a call runs."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import DTypeLike

from gpubf._backend import Backend
from gpubf._engine.parts import KeptFactors


@dataclass(eq=False)
class Run:
    """The backend and the real type of one call, and what the call notes on its way."""

    backend: Backend
    dtype: np.dtype
    advance: Callable[[float], object] = lambda lines: None
    kept: KeptFactors | None = None  # where the problem's factors outlive the call
    promoted: set[int] = field(default_factory=set)  # lines that ran in double where single was asked for
    lock: threading.Lock = field(default_factory=threading.Lock)

    def aside(self, dtype: DTypeLike) -> "Run":
        """Return a run for preliminary work, which counts as no progress, and keeps and notes nothing."""
        return Run(self.backend, np.dtype(dtype), lambda lines: self.advance(0))
