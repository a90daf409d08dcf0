"""NumPy and CuPy behind one protocol."""

from gpubf._backend.protocol import (
    Array,
    Backend,
    Gaps,
    Rays,
    Unstored,
    Waves,
    adjoint,
    complex_of,
    diagonal,
    folded,
    unfolded,
)
from gpubf._backend.select import select_backend
from gpubf._backend.tiling import in_cache, over_tiles, spans

__all__ = [
    "Array",
    "Backend",
    "Gaps",
    "Rays",
    "Unstored",
    "Waves",
    "adjoint",
    "complex_of",
    "diagonal",
    "folded",
    "in_cache",
    "over_tiles",
    "select_backend",
    "spans",
    "unfolded",
]
