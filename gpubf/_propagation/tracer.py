"""What a medium gives the engine: the rays between points and microphones."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from gpubf._backend import Array, Backend


class Tracer(ABC):
    """Finds the rays of one medium to one array. A new kind of medium is a new subclass."""

    rays: ClassVar[int] = 1  # R, for each microphone and point
    # The rays come from a search, which can fail, and is dear enough to keep them from one pass to the next.
    searches: ClassVar[bool] = False
    search_bytes: ClassVar[int] = 0  # its working memory for one microphone and point

    def to_frame(self, positions: np.ndarray) -> np.ndarray:
        """Return (n, 3) positions in the coordinates that `trace` takes."""
        return positions

    @abstractmethod
    def trace(self, backend: Backend, mics: Array, points: Array) -> tuple[Array, Array]:
        """Return each ray's path cτ and spreading length ℓ, (R, M, n) in metres: g = Σ_r exp(−ik·cτ_r) / (4πℓ_r).

        A ray that is weakened on its way has a longer ℓ. One that could not be found has NaN, which is reported.
        """
