"""A map from which sources are taken one by one, each where Λ = I·sensitivity peaks."""

from typing import NamedTuple

import numpy as np

from gpubf._backend import Array
from gpubf._engine.batch import Batch
from gpubf._engine.passes import scan
from gpubf.weights._diagonal import DiagonalFactor
from gpubf.weights._factor import Tile

_SHORTLISTED = 0.05  # of the points
_LEAST_POINTS = 3000  # with fewer, a pass over all of them takes no longer than the interpreter


class DirtyMap:
    """The map `image` (F, N), which it overwrites, with its gains (parts, F, N) and its sensitivity (F, N)."""

    def __init__(self, batch: Batch, image: Array, gains: Array, sensitivity: Array) -> None:
        self._batch, self._image, self._gains, self._sensitivity = batch, image, gains, sensitivity
        self._live = batch.backend.upload(batch.problem.live[:, None], float)
        self._rows = batch.xp.arange(len(batch.lines))
        self._q = batch.xp.zeros(batch.shape, batch.dtype)
        self._peak = (image * sensitivity).argmax(axis=1)

    def _map_of(self, vectors: Array) -> Array:
        out = self._batch.xp.empty(self._batch.shape, self._batch.dtype)
        scan(self._batch, lambda lines, _, part: part.factor.vector_reader(vectors[lines]), out, gains=self._gains)
        return out

    def peak(self) -> tuple[Array, Array]:
        """Return each line's peak (F,), and its g (F, M, 1) in double, which is zero for microphones in no pair."""
        return self._peak, self._batch.steering.each(self._peak[:, None]) * self._live

    def height(self) -> tuple[Array, Array]:
        """Return I and Λ, each (F,), at the points that `peak` has just given."""
        at = (self._rows, self._peak)
        level = self._image[at]
        return level, level * self._sensitivity[at]

    def take(self, h: Array, going: Array) -> Array:
        """Take h hᴴ from the lines that are `going`, as `Backend.take_source` does, and return its levels (F,)."""
        arrays = (self._image, self._sensitivity, self._map_of(h), self._q)
        level, self._peak = self._batch.backend.take_source(*arrays, self._peak, going)
        return level

    def sources(self) -> Array:
        """Return what has been taken at each point, (F, N)."""
        return self._q

    def rest(self) -> Array:
        """Return what is left of the map, (F, N)."""
        return self._image

    def confined(self) -> "DirtyMap":
        """Return the rest as a map that replaces this one, and whose Λ is zero where nothing has been taken yet."""
        q = self.sources()
        other = DirtyMap(self._batch, self.rest(), self._gains, self._sensitivity * (q > 0))
        other._q = q
        return other


class _Listed(NamedTuple):
    """A dirty map's arrays at the points of a shortlist, each (1, n)."""

    image: np.ndarray
    sensitivity: np.ndarray
    gains: np.ndarray
    q: np.ndarray


class Shortlisted(DirtyMap):
    """The same for one line on the CPU, where only the highest points are kept up to date.

    Taking a source can raise Λ elsewhere, but by no more than a known bound. So the peak of the shortlist is the true
    one until it falls to where the others may have risen. All points then catch up in one pass.
    """

    @staticmethod
    def suits(batch: Batch) -> bool:
        return not batch.backend.queued and batch.factors[0].by_power and batch.size >= _LEAST_POINTS

    def __init__(self, batch: Batch, image: Array, gains: Array, sensitivity: Array) -> None:
        super().__init__(batch, image, gains, sensitivity)
        (self._factor,) = batch.factors
        assert isinstance(self._factor, DiagonalFactor)
        self._rise = self._factor.most_negative()[0] * self._loudest()  # (M,): that bound is this times |h|²
        self._shortlist()

    def _loudest(self) -> np.ndarray:
        """Return each microphone's largest |g|² over the points, times what turns a numerator into Λ there."""
        batch = self._batch
        scale = (self._gains[0] * self._sensitivity)[0]

        def work(span: slice) -> np.ndarray:
            ((_, (tile,)),) = batch.tiles(span)
            return (tile.squared(batch.backend)[0] * scale[span]).max(axis=1)

        return np.max(batch.sweep(work), axis=0)

    def _shortlist(self) -> None:
        located = (self._image * self._sensitivity)[0]
        count = int(_SHORTLISTED * self._batch.size)
        order = np.argpartition(-located, count)
        self._points = np.sort(order[:count])
        self._ceiling = located[order[count]]
        self._pending: list[np.ndarray] = []
        self._tile = Tile(*self._batch.steering.tile(self._points))
        self._own = _Listed(
            image=self._image[:, self._points],
            sensitivity=self._sensitivity[:, self._points],
            gains=self._gains[0][:, self._points],
            q=self._q[:, self._points],
        )
        self._peak = located[None, self._points].argmax(axis=1)

    def peak(self) -> tuple[Array, Array]:
        at = (0, self._peak[0])
        if self._pending and not self._own.image[at] * self._own.sensitivity[at] > self._ceiling:
            # These two bring all points up to date.
            self.rest()
            self.sources()
            self._shortlist()
        return self._points[self._peak], self._tile.h[:, :, self._peak] * self._live

    def height(self) -> tuple[Array, Array]:
        level = self._own.image[0, self._peak]
        return level, level * self._own.sensitivity[0, self._peak]

    def take(self, h: Array, going: Array) -> Array:
        image, sensitivity, gains, q = self._own
        drop = self._factor.vector_reader(h)(self._tile) * gains
        level, self._peak = self._batch.backend.take_source(image, sensitivity, drop, q, self._peak, going)
        self._pending.append(h)
        self._ceiling += self._rise @ (h * h.conj()).real[0, :, 0]
        return level

    def sources(self) -> Array:
        self._q[:, self._points] = self._own.q
        return self._q

    def rest(self) -> Array:
        if self._pending:
            self._image -= self._map_of(np.concatenate(self._pending, axis=2))
            self._pending = []
        return self._image
