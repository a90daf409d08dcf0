"""NumPy and CuPy behind one protocol."""

from gpubf._backend.protocol import Array, Backend, Waves, adjoint, complex_of, diagonal
from gpubf._backend.select import select_backend
from gpubf._backend.tiling import over_tiles, spans

__all__ = ["Array", "Backend", "Waves", "adjoint", "complex_of", "diagonal", "over_tiles", "select_backend", "spans"]
