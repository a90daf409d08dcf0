"""The map of a moving body, from the recording as the centres of its tiles sent it.

Y_m is a block's spectrum of the centre's y_m, which has the index 0. For another point, at the block's middle:

    h_m = (u_m/u_0m) exp(iω (T_m − T_0m)/D_m),      S = |Σ_m h_m Y_m|² / r,      A = Σ_m |h_m Y_m|² / r.

Y is taken at ω/r, where r is the mean of D/D_0, so a tone stays in its line. With κ = Σ_m (u_m a_m)², the map is the
blocks' mean of S, or without the diagonal Σ(S − A) / Σ(1 − κ). Tiles of one point have h = r = 1: the direct form.
"""

import math
from dataclasses import dataclass

import numpy as np

from gpubf._backend import Array, Rays, complex_of, over_tiles, spans
from gpubf._motion.following import Follower, Stretch, following
from gpubf._motion.passage import Heard, moments
from gpubf._motion.task import Mapped, Task, plain_waves
from gpubf._motion.tiles import MOST_SHIFT, tiles_of
from gpubf._propagation.steering import NEPERS_PER_DB

_PADDING = 4  # of the blocks' FFT. The nearest line to ω/r then holds a tone to 0.09 dB
_LOOKS = 7  # times in a stretch at which its tiles are judged
_TERM_BYTES = 64  # for each microphone, point, block and line
_CACHE_BYTES = 2**23  # of the points that a CPU's thread focuses at once
_FFT_TILES = 8  # for each thread, that share the budget for tiles while blocks are transformed


@dataclass(frozen=True, eq=False)
class _Blocks:
    """Y of some centres, (n·J·lines, M): a row for each centre, block and line of the padded FFT from `first` on."""

    rows: Array
    padding: int
    first: int
    lines: int
    middles: np.ndarray  # (J,) in seconds
    heard: Heard  # of the centres at those times


def _blocks(task: Task, follower: Follower, stretch: Stretch, tiles: list[np.ndarray], starts: np.ndarray) -> _Blocks:
    """Return the spectra of the blocks that begin at `starts` (J,), in seconds."""
    backend, framing, size = task.backend, task.framing, len(task.framing.window)
    centres = task.points[[tile[0] for tile in tiles]]
    mics = len(task.passage.mics)
    if all(len(tile) == 1 for tile in tiles):  # the direct form shifts no line
        padding, reach = 1, 1.0
    else:
        padding, reach = _PADDING, 1 + 2 * MOST_SHIFT
    first = math.floor(padding * task.lines[0] / reach)
    stop = min(math.ceil(padding * task.lines[-1] * reach), padding * size // 2) + 1
    y = follower.follow(stretch, centres, starts[0], (len(starts) - 1) * framing.hop + size)
    index = backend.upload(np.arange(len(starts))[:, None] * framing.hop + np.arange(size))
    taper = backend.upload(task.taper, task.dtype)
    spectra = backend.xp.empty((len(tiles), len(starts), stop - first, mics), complex_of(task.dtype))

    def work(channels: slice) -> None:
        lines = backend.fft(y[:, channels][:, :, index] * taper, padding * size)[..., first:stop]
        spectra[..., channels] = lines.transpose(0, 2, 3, 1)

    channel_bytes = len(tiles) * len(starts) * size * (2 + 2 * padding) * task.dtype.itemsize
    over_tiles(backend, mics, max(1, backend.budget.tiles // (_FFT_TILES * backend.threads * channel_bytes)), work)
    middles = starts + size / 2 / framing.sample_rate
    heard = task.passage.heard(backend, centres, middles)
    medium = task.passage.medium
    if medium.humidity is not None:  # the air absorbs at the frequency that arrives
        delay, doppler = (backend.download(each).swapaxes(0, 1)[:, :, None] for each in (heard.delay, heard.doppler))
        arriving = (np.arange(first, stop) * framing.line_width / padding)[:, None] / doppler
        spectra *= backend.upload(np.exp(NEPERS_PER_DB * medium.absorption(arriving) * medium.c * delay), task.dtype)
    return _Blocks(
        rows=spectra.reshape(-1, mics), padding=padding, first=first, lines=stop - first, middles=middles, heard=heard
    )


def _focus(task: Task, blocks: _Blocks, points: np.ndarray, owners: np.ndarray) -> tuple[Array, Array, Array]:
    """Return the blocks' sums of S and A, (F, n), and of κ, (n,), for points (n, 3) of the tiles `owners` (n,)."""
    backend, xp, count = task.backend, task.backend.xp, len(blocks.middles)
    chosen = backend.upload(owners)
    centre = Heard(*(each[:, chosen] for each in blocks.heard))
    heard = task.passage.heard(backend, points, blocks.middles)
    centre_weights = blocks.heard.weights()[:, chosen]
    if task.passage.tracer.searches:  # Y lacks the microphones that no ray from the centre reaches
        heard = heard._replace(amplitude=heard.amplitude * (centre_weights > 0))
        centre_weights = xp.where(centre_weights > 0, centre_weights, 1.0)
    weights = heard.weights()
    shares = weights * heard.amplitude
    inverse_ratio = 1 / (shares * heard.doppler / centre.doppler).sum(axis=2)
    rays = Rays(
        path=((centre.delay - heard.delay) / heard.doppler).reshape(1, count * len(points), -1),
        amplitude=(weights / centre_weights).astype(task.dtype, copy=False).reshape(1, count * len(points), -1),
    )
    nearest = backend.upload(blocks.padding * task.lines[:, None, None], float) * inverse_ratio + (0.5 - blocks.first)
    rows = xp.minimum(xp.maximum(nearest, 0.0), blocks.lines - 1.0).astype(np.int64)
    rows += backend.upload((owners * count + np.arange(count)[:, None]) * blocks.lines)

    beam, own = (xp.empty(rows.shape, task.dtype) for _ in range(2))
    ones = xp.ones((1, weights.shape[2], 1), complex_of(task.dtype))
    waves = plain_waves(backend, task.frequencies, task.dtype)
    for lines, h in zip(backend.line_groups(len(task.lines)), backend.steer_in_turn(rays, waves), strict=True):
        terms = blocks.rows[rows[lines].reshape(len(h), -1)]
        terms *= h
        beam[lines] = backend.power(terms @ ones).reshape(len(h), count, -1)
        own[lines] = backend.row_power(terms).reshape(len(h), count, -1)
    return (beam * inverse_ratio).sum(axis=1), (own * inverse_ratio).sum(axis=1), (shares * shares).sum(axis=(0, 2))


class _Sums:
    """What the blocks so far add up to, on the host: S or S − A (F, N), A's mean (F,), and κ (N,)."""

    def __init__(self, task: Task) -> None:
        self._task = task
        self._power = np.zeros((len(task.lines), len(task.points)))
        self._own = np.zeros(len(task.lines))
        self._kappa = np.zeros(len(task.points))

    def add(self, blocks: _Blocks, tiles: list[np.ndarray]) -> None:
        task, backend = self._task, self._task.backend
        indices = np.concatenate(tiles)
        owners = np.repeat(np.arange(len(tiles)), [len(tile) for tile in tiles])

        def work(span: slice) -> np.ndarray:
            beam, own, kappa = map(backend.download, _focus(task, blocks, task.points[indices[span]], owners[span]))
            self._power[:, indices[span]] += beam - own if task.remove_diagonal else beam
            self._kappa[indices[span]] += kappa
            return own.sum(axis=1)

        at_once = len(task.lines) if backend.queued else 1
        point_bytes = len(blocks.middles) * (task.passage.ray_bytes + _TERM_BYTES * len(task.passage.mics) * at_once)
        room = backend.budget.tiles if backend.queued else min(_CACHE_BYTES, backend.budget.tiles)
        width = max(1, room // point_bytes)
        self._own += sum(over_tiles(backend, len(indices), width, work)) / len(task.points)

    def mapped(self, n_blocks: int) -> Mapped:
        self._power /= n_blocks - self._kappa if self._task.remove_diagonal else n_blocks
        return Mapped(self._power, self._own / n_blocks, n_blocks)


def tiled_map(task: Task, start: float, n_blocks: int, *, direct: bool) -> Mapped:
    """Return the map of so many blocks, the first of which is sent at the time `start`."""
    framing, points = task.framing, task.points
    sums = _Sums(task)
    size, rate = len(framing.window), framing.sample_rate
    with following(task.backend, task.dtype, task.passage, task.signals) as follower:
        for span in spans(n_blocks, max(1, follower.stretch_length // framing.hop)):
            starts = start + np.arange(span.start, span.stop) * framing.hop / rate
            count = (len(starts) - 1) * framing.hop + size
            stretch = follower.stretch(points, starts[0], count)
            if direct:
                tiles = list(np.arange(len(points))[:, None])
            else:
                looks = moments(starts[0], starts[0] + count / rate, _LOOKS)
                tiles = list(tiles_of(task.passage, points, looks, framing, task.frequencies[-1]))
            block_bytes = 16 * _PADDING * (len(task.lines) + 2 * MOST_SHIFT * task.lines[-1]) * len(task.passage.mics)
            tile_bytes = follower.point_bytes(count) + len(starts) * block_bytes
            for group in spans(len(tiles), max(1, int(task.backend.budget.kept // tile_bytes))):
                sums.add(_blocks(task, follower, stretch, tiles[group], starts), tiles[group])
                task.advance(len(starts) / n_blocks * (group.stop - group.start) / len(tiles))
    return sums.mapped(n_blocks)
