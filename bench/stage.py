"""One piece of work that is checked and timed."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bench.peer import PeerWork

DIRECT = {"double": 1e-9, "single": 1e-4}


@dataclass(frozen=True)
class Stage:
    """`run(**machine)` gives a result, and `check(result)` its miss, to be within `limits` for the precision.

    `flops` are those of its matrix products as executed, and `words` the numbers that it must move; 0 if not counted.
    `levels(result)` are DAMAS-NNLS's sums, which another commit must give too.
    That runs only the stages that are `for_commits`.
    """

    name: str
    run: Callable[..., Any]
    check: Callable[[Any], float]
    flops: float
    words: float
    limits: dict[str, float]
    acoular: PeerWork | None = None
    dense: Callable[[], np.ndarray] | None = None
    levels: Callable[[Any], np.ndarray] | None = None
    for_commits: bool = True
