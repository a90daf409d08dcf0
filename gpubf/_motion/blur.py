"""The PSF of a moving map: what a broadband source on the body gives at the other points, over the whole passage.

At each of some moments it is that of a body at rest, with the delays that the Doppler factor has scaled.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from gpubf._backend import Array, Backend, Rays, over_tiles
from gpubf._geometry.motion import Spin
from gpubf._motion.passage import Heard, Passage, moments, outermost
from gpubf._motion.task import plain_waves

_TERM_BYTES = 32  # for each microphone, point, moment and line
_KEPT_BYTES = 24  # for each microphone, point and moment: a `Heard`'s three arrays in double
_CPU_TILES = 32  # that share the budget for tiles, so that each stays near the cache
_LEAST_POSES, _MOST_POSES = 24, 192
_POSES_PER_CYCLE = 3  # that the phase between two points goes through at a microphone
_FEW_POSES = 8  # suffice for what has no lobes


def poses(
    passage: Passage, points: np.ndarray, span: tuple[float, float], highest: float
) -> tuple[Passage, np.ndarray]:
    """Return enough times (T,) for the PSF among some points (n, 3), and their passage. One turn stands for many."""
    motion = passage.motion
    start, stop = span
    whole_turns = isinstance(motion, Spin) and abs(motion.rpm) * (stop - start) > 60
    if isinstance(motion, Spin) and whole_turns:
        passage = replace(passage, motion=Spin(motion.rpm, motion.axis, motion.about))  # at its mean speed
        start, stop = 0, 60 / motion.rpm
    delays = passage.on_host(outermost(points), np.linspace(start, stop, _LEAST_POSES)).delay
    between = delays[:, :, None] - delays[:, None]
    cycles = highest * np.abs(np.diff(between - between.mean(axis=3, keepdims=True), axis=0)).sum(axis=0).max()
    count = int(np.clip(_POSES_PER_CYCLE * cycles, _LEAST_POSES, _MOST_POSES))
    times = np.linspace(start, stop, count, endpoint=False) if whole_turns else moments(start, stop, count)
    return passage, times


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
            if _KEPT_BYTES * len(self.points) * len(self.times) * len(self.passage.mics) <= self.backend.budget.kept:
                self._kept[span.start, span.stop] = heard
        return heard

    def _width(self) -> int:
        at_once = len(self.frequencies) if self.backend.queued else 1
        point_bytes = len(self.times) * (self.passage.ray_bytes + _TERM_BYTES * len(self.passage.mics) * at_once)
        tiles = 1 if self.backend.queued else _CPU_TILES
        return max(1, self.backend.budget.tiles // tiles // point_bytes)

    def sensitivity(self) -> np.ndarray:
        """Return the mean of Σ_m a_m², (n,). Times that, a map peaks at its source."""
        step = len(self.times) // _FEW_POSES

        def work(span: slice) -> np.ndarray:
            heard = self.passage.heard(self.backend, self.points[span], self.times[::step])
            return self.backend.download((heard.amplitude**2).sum(axis=2).mean(axis=0))

        return np.concatenate(over_tiles(self.backend, len(self.points), step * self._width(), work))

    def of(self, place: np.ndarray) -> np.ndarray:
        """Return the map (F, n) of a unit source at a place (3,) on the body."""
        backend = self.backend
        source = self.passage.heard(self.backend, place[None], self.times)
        waves = plain_waves(backend, self.frequencies, self.dtype)

        def work(span: slice) -> np.ndarray:
            heard = self._heard(span)
            weights = heard.weights()
            shares, gains = weights * heard.amplitude, weights * source.amplitude
            density = (shares * source.doppler / heard.doppler).sum(axis=2)
            shape = (1, -1, weights.shape[2])
            rays = Rays(
                path=((source.delay - heard.delay) / heard.doppler).reshape(shape),
                amplitude=gains.astype(self.dtype).reshape(shape),
            )
            beams: Array = backend.xp.concatenate(
                [backend.power(g.sum(axis=2)) for g in backend.steer_in_turn(rays, waves)]
            )
            beams = beams.reshape(-1, *density.shape)
            if not self.remove_diagonal:
                return backend.download((beams * density).mean(axis=1))
            own = (gains * gains).sum(axis=2)
            kappa = (shares * shares).sum(axis=2).mean(axis=0)
            return backend.download(((beams - own) * density).mean(axis=1) / (1 - kappa))

        return np.concatenate(over_tiles(backend, len(self.points), self._width(), work), axis=1)
