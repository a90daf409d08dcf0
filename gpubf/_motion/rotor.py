"""The map of a rotor under any array, by circumferential orders.

The filter that follows a source at the angle χ = α + φ(t) is f_m = (u_m/D_m) exp(iω(T_m − s_m)) = Σ_n β_mn exp(inχ).
Each channel is shifted by its mean travel time s_m. With P_mn, a block's spectrum of p_m(t + s_m) exp(inφ(t)):

    c_n = Σ_m β_mn P_mn,      S(α) = mean |Σ_n c_n exp(inα)|²,      A = Σ_m Σ_n |β_mn|² mean |P_mn|².

The map is S, or without the diagonal (S − A)/(1 − κ). P does not depend on the grid. This A is the mean over α, which
leaves a tone up to 1/M too high. So for a small array it is found as S is, for each microphone by itself.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from gpubf._backend import Array, Rays, Waves, complex_of, over_tiles, spans
from gpubf._geometry.motion import Spin
from gpubf._motion.circles import Disc, Filters, Rotor, angles_for, filter_orders
from gpubf._motion.task import Mapped, Task, phasors
from gpubf._propagation.steering import NEPERS_PER_DB
from gpubf._spectra.recording import Read

_CPU_LINES, _CPU_BLOCKS = 12, 32  # at once. More would gain nothing in the products, and leave the cache
_CPU_CIRCLES = 4  # likewise, in a tile of the expansion
_MANY_MICROPHONES = 24  # from which A's mean over the angles moves a tone by under 0.2 dB
_CIRCLE_BYTES = 2**15  # for each microphone: the traced angles, with their temporaries
_ANGLE_BYTES = 64  # for each line, microphone and angle of a circle that is being expanded
_TERM_BYTES = 32  # for each term of β or of a series round a circle: a complex number in double, and a temporary


@dataclass(frozen=True, eq=False)
class Framed:
    """`n_blocks` blocks from the row `first` on. Each channel's are read later by its entry in `shifts` (M,) rows.

    `spin` gives the shaft's angle at each row.
    """

    spin: Spin
    first: int
    n_blocks: int
    shifts: np.ndarray


def _expansion(task: Task, filters: Filters, seconds: np.ndarray, frequencies: np.ndarray, orders: int) -> Array:
    """Return β, (F, 2K + 1, C, M). `seconds` (M,) are the shifts."""
    backend, medium = task.backend, task.passage.medium
    circles, mics, known = filters.weights.shape
    count = angles_for(orders)
    decay = NEPERS_PER_DB * medium.absorption(frequencies) * medium.c  # in a second, which the filter makes up for
    waves = Waves(backend.upload(frequencies), backend.upload(decay, task.dtype), lossless=not decay.any())
    gains = backend.upload(np.exp(decay[:, None, None, None] * seconds) / count, task.dtype)
    kept = backend.upload(np.arange(-orders, orders + 1) % count)
    beta = backend.xp.empty((len(frequencies), len(kept), circles, mics), complex_of(task.dtype))

    def work(span: slice) -> None:
        advances, weights = (each[span, :, :: known // count] for each in (filters.advances, filters.weights))
        rays = Rays(
            path=(-advances).reshape(1, -1, count),
            amplitude=backend.xp.ascontiguousarray(weights, task.dtype).reshape(1, -1, count),
        )
        terms = backend.fft(backend.steer(rays, waves), count)[:, :, kept]
        beta[:, :, span] = terms.reshape(len(frequencies), -1, mics, len(kept)).transpose(0, 3, 1, 2) * gains

    width = backend.budget.tiles // (backend.threads * _ANGLE_BYTES * len(frequencies) * mics * count)
    over_tiles(backend, circles, max(1, width if backend.queued else min(width, _CPU_CIRCLES)), work)
    return beta


def _modulated(task: Task, framed: Framed, read: Read, blocks: slice, frequencies: np.ndarray, orders: int) -> Array:
    """Return P, (F, 2K + 1, M, J), of some blocks."""
    backend, signals, hop, size = task.backend, task.signals, task.framing.hop, len(task.framing.window)
    first = framed.first + blocks.start * hop
    count = blocks.stop - blocks.start
    shifts = framed.shifts
    rows = np.arange((count - 1) * hop + size)
    heard = read(first + shifts.min(), first + len(rows) + shifts.max()) * signals.gains
    samples = backend.upload(np.take_along_axis(heard, rows[:, None] + shifts - shifts.min(), axis=0), task.dtype)
    angles = backend.upload(framed.spin._angle(signals.time_of(first + rows))[:, None])
    turns = angles * backend.upload(np.arange(-orders, orders + 1) / (-2 * np.pi))
    tones = task.taper[:, None] * np.exp(-2j * np.pi * np.outer(np.arange(size) / signals.sample_rate, frequencies))
    tones = backend.upload(tones[:, :, None], complex_of(task.dtype))
    index = backend.upload(np.arange(count)[:, None] * hop + np.arange(size))
    phasor = phasors(backend, task.dtype)
    P = backend.xp.empty((len(frequencies), 2 * orders + 1, len(shifts), count), tones.dtype)

    def work(span: slice) -> None:
        turning = phasor(turns[index[span].reshape(-1)][None])
        kernel = (turning.reshape(-1, size, 1, 2 * orders + 1) * tones).reshape(span.stop - span.start, size, -1)
        spectra = (samples[index[span]].swapaxes(1, 2) @ kernel.view(task.dtype)).view(tones.dtype)
        P[..., span] = spectra.reshape(len(spectra), len(shifts), *P.shape[:2]).transpose(2, 3, 1, 0)

    block_bytes = 2 * size * (len(frequencies) + 2) * (2 * orders + 1) * task.dtype.itemsize
    width = max(1, backend.budget.tiles // (2 * block_bytes)) if backend.queued else 1
    over_tiles(backend, count, width, work)
    return P


def _round_the_circles(
    task: Task, framed: Framed, read: Read, beta: Array, frequencies: np.ndarray
) -> tuple[Array, Array]:
    """Return S and A, (F, C, angles) at even angles that run clockwise. A's mean over them has just one."""
    from scipy.fft import next_fast_len

    backend, xp = task.backend, task.backend.xp
    lines, terms, circles, mics = beta.shape
    angles = next_fast_len(2 * terms - 1)
    each_by_itself = task.remove_diagonal and mics < _MANY_MICROPHONES
    beam, own = (xp.zeros((lines, circles, angles)) for _ in range(2))
    heard = xp.zeros((lines, terms, mics))

    def power_of(beta: Array, P: Array) -> Array:
        c = xp.ascontiguousarray((beta @ P).transpose(0, 2, 3, 1))
        return backend.power(backend.fft(c, angles)).sum(axis=2)

    def add(P: Array, some: slice) -> None:
        beam[some] += power_of(beta[some], P[some])
        heard[some] += backend.row_power(P[some])
        if each_by_itself:
            for m in range(mics):
                own[some] += power_of(beta[some, :, :, m : m + 1], P[some, :, m : m + 1])

    block_bytes = 16 * (lines * (terms * mics + 3 * circles * angles) + terms * task.framing.hop)
    at_once = max(1, backend.budget.kept // block_bytes)
    for blocks in spans(framed.n_blocks, at_once if backend.queued else min(at_once, _CPU_BLOCKS)):
        P = _modulated(task, framed, read, blocks, frequencies, terms // 2)
        backend.map(partial(add, P), backend.line_groups(lines))
    if not each_by_itself:
        own = (backend.power(beta) @ heard.astype(task.dtype)[..., None]).sum(axis=1)
    return beam * (1 / framed.n_blocks), own * (1 / framed.n_blocks)


def _at_the_points(task: Task, rotor: Rotor, disc: Disc, values: Array) -> np.ndarray:
    """Return the map (F, n) of a disc's points, from its values (F, C, angles) round its circles."""
    backend = task.backend
    lines, circles, count = values.shape
    radii, angles, _ = rotor.spin._shaft.cylindrical(task.points[disc.indices])
    orders = np.arange((count + 1) // 2)
    series = backend.fft(values, count)[..., : len(orders)] * backend.upload(np.where(orders, 2, 1) / count)
    phasor = phasors(backend, np.dtype(float))

    def work(span: slice) -> np.ndarray:
        turns = backend.upload(np.outer(angles[span], orders / (2 * np.pi))[None])
        own = (backend.upload(disc.shares(radii[span])[None]) @ series.view(float)).view(complex)
        return backend.download((own * phasor(turns)).real.sum(axis=2))

    width = backend.tile_width(_TERM_BYTES * (lines * len(orders) + circles), 1)
    return np.concatenate(over_tiles(backend, len(radii), width, work), axis=1)


def _batches(discs: Iterator[Disc], most_circles: int) -> Iterator[list[Disc]]:
    batch: list[Disc] = []
    circles = 0
    for disc in discs:
        if batch and circles + len(disc.radii) > most_circles:
            yield batch
            batch, circles = [], 0
        batch.append(disc)
        circles += len(disc.radii)
    yield batch


def rotor_map(task: Task, rotor: Rotor, framed: Framed) -> Mapped:
    """Return the map. `rotor` turns at the mean speed of the task's motion."""
    backend, frequencies, shaft, mics = task.backend, task.frequencies, rotor.spin._shaft, len(framed.shifts)
    seconds = framed.shifts / task.signals.sample_rate + task.signals.lags
    result = Mapped(np.empty((len(frequencies), len(task.points))), np.zeros(len(frequencies)), framed.n_blocks)
    most_circles = backend.budget.lines // (_CIRCLE_BYTES * mics)
    with task.signals.reader() as read:
        for discs in _batches(rotor.discs(task.points, frequencies[-1]), most_circles):
            starts = np.concatenate([shaft.cartesian(disc.radii, 0, disc.height) for disc in discs])
            filters = rotor.filters(backend, starts, seconds, frequencies[-1])
            share = sum(len(disc.indices) for disc in discs) / len(task.points)
            at_once = max(1, backend.budget.lines // (_TERM_BYTES * filters.weights.size))
            for lines in spans(len(frequencies), at_once if backend.queued else min(at_once, _CPU_LINES)):
                own_lines = frequencies[lines]
                beta = _expansion(task, filters, seconds, own_lines, filter_orders(filters.steepest, own_lines[-1]))
                values, own = _round_the_circles(task, framed, read, beta, own_lines)
                if task.remove_diagonal:
                    values = (values - own) / (1 - filters.kappa[:, None])
                first = 0
                for disc in discs:
                    circles = slice(first, first + len(disc.radii))
                    result.values[lines, disc.indices] = _at_the_points(task, rotor, disc, values[:, circles])
                    first = circles.stop
                result.own[lines] += share * backend.download(own).mean(axis=(1, 2))
                task.advance(share * len(own_lines) / len(frequencies))
    return result
