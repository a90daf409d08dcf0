"""What a medium gives the engine: the rays between points and microphones."""

from abc import ABC, abstractmethod

import numpy as np

from gpubf._backend import Array, Backend
from gpubf._backend.cpu import NumpyBackend


class Tracer(ABC):
    """Finds the rays of one medium to one array. A new kind of medium is a new subclass."""

    rays = 1  # R, for each microphone and point
    # The rays come from a search, which can fail, and is dear enough to keep them from one pass to the next.
    searches = False
    search_bytes = 0  # its working memory for one microphone and point
    part = "whole"  # of a source's field, where several tracers make it up

    def to_frame(self, positions: np.ndarray) -> np.ndarray:
        """Return (n, 3) positions in the coordinates that `trace` takes."""
        return positions

    def origins(self, points: np.ndarray) -> np.ndarray:
        """Return what `trace` takes of points (n, 3): a row for each, with the places that its rays start from."""
        return self.to_frame(points)

    def farthest(self, mics: np.ndarray, points: np.ndarray) -> float:
        """Return a bound on the distance in metres from where a first ray starts to where it ends."""
        along_each_axis = np.maximum(mics.max(axis=0) - points.min(axis=0), points.max(axis=0) - mics.min(axis=0))
        return float(np.linalg.norm(along_each_axis))

    def check(self, mics: np.ndarray, points: np.ndarray) -> None:  # noqa: B027  most media serve any point
        """Refuse focus points (n, 3) that the medium cannot hold, and warn of those that it serves only in part."""

    @abstractmethod
    def trace(self, backend: Backend, mics: Array, points: Array) -> tuple[Array, Array]:
        """Return each ray's path cτ and spreading length ℓ, (R, M, n) in metres: g = Σ_r exp(−ik·cτ_r) / (4πℓ_r).

        A ray that is weakened on its way has a longer ℓ, and one that does not exist an infinite one. One that could
        not be found has NaN, which is reported.
        """

    def on_host(self, mics: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the same for microphones (M, 3) and points (n, 3) in the user's coordinates."""
        return self.trace(NumpyBackend(threads=1), self.to_frame(mics), self.origins(points))
