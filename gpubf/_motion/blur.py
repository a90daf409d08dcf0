"""The PSF of a moving map: what a broadband source on the body gives at the other points, over the whole passage.

At each of some moments it is that of a body at rest, with the delays that the Doppler factor has scaled.
"""

from dataclasses import dataclass, field

import numpy as np

from gpubf._backend import Array, Backend, Rays, over_tiles
from gpubf._motion.passage import Heard, Passage
from gpubf._motion.task import plain_waves

_TERM_BYTES = 32  # for each microphone, point, moment and line


@dataclass(frozen=True, eq=False)
class Blur:
    """The PSF at the body's `points` (n, 3) and at `frequencies` (F,), as the mean over `times` (T,)."""

    backend: Backend
    dtype: np.dtype
    passage: Passage
    points: np.ndarray
    frequencies: np.ndarray
    times: np.ndarray
    remove_diagonal: bool
    _kept: dict[tuple[int, int], Heard] = field(default_factory=dict, init=False)

    def _heard(self, span: slice) -> Heard:
        if (heard := self._kept.get((span.start, span.stop))) is None:
            heard = self.passage.heard(self.backend, self.points[span], self.times)
            if 24 * len(self.points) * len(self.times) * len(self.passage.mics) <= self.backend.budget.kept:
                self._kept[span.start, span.stop] = heard
        return heard

    def _width(self) -> int:
        at_once = len(self.frequencies) if self.backend.queued else 1
        point_bytes = len(self.times) * (self.passage.ray_bytes + _TERM_BYTES * len(self.passage.mics) * at_once)
        return max(1, self.backend.budget.tiles // (1 if self.backend.queued else 32) // point_bytes)

    def sensitivity(self) -> np.ndarray:
        """Return the mean of Σ_m a_m², (n,). Times that, a map peaks at its source."""

        def work(span: slice) -> np.ndarray:
            return self.backend.download((self._heard(span).amplitude ** 2).sum(axis=2).mean(axis=0))

        return np.concatenate(over_tiles(self.backend, len(self.points), self._width(), work))

    def of(self, place: np.ndarray) -> np.ndarray:
        """Return the map (F, n) of a unit source at a place (3,) on the body."""
        backend, source = self.backend, self.passage.heard(self.backend, place[None], self.times)
        waves = plain_waves(backend, self.frequencies, self.dtype)

        def work(span: slice) -> np.ndarray:
            heard = self._heard(span)
            weights = heard.weights()
            shares, gains = weights * heard.amplitude, weights * source.amplitude
            density = (shares * source.doppler / heard.doppler).sum(axis=2)
            shape = (1, -1, weights.shape[2])
            rays = Rays(
                ((source.delay - heard.delay) / heard.doppler).reshape(shape), gains.astype(self.dtype).reshape(shape)
            )
            beams: Array = backend.xp.concatenate(
                [backend.power(g.sum(axis=2)) for g in backend.steer_in_turn(rays, waves)]
            )
            beams = beams.reshape(-1, *density.shape)
            if not self.remove_diagonal:
                return backend.download((beams * density).mean(axis=1))
            own, kappa = (gains * gains).sum(axis=2), (shares * shares).sum(axis=2).mean(axis=0)
            return backend.download(((beams - own) * density).mean(axis=1) / (1 - kappa))

        return np.concatenate(over_tiles(backend, len(self.points), self._width(), work), axis=1)
