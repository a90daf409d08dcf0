"""Which form makes a moving map, and what it can lose."""

import math
from dataclasses import replace

import numpy as np

from gpubf._api.doubts import warn_of_short_blocks_at_peak
from gpubf._api.excerpts import warn_of_an_offset
from gpubf._api.ring_doubts import DB_PER_SHARE, TOLERATED_IN_MOTION_DB
from gpubf._engine.linear import linear_map
from gpubf._engine.problem import Problem
from gpubf._engine.run import Run
from gpubf._errors import InputError, warn
from gpubf._geometry.grid import Grid, place_text
from gpubf._geometry.motion import RAD_S_PER_RPM, Spin
from gpubf._motion.circles import Rotor
from gpubf._motion.passage import outermost
from gpubf._motion.rotor import Framed, rotor_map
from gpubf._motion.task import Mapped, Task
from gpubf._motion.tiled import tiled_map
from gpubf._propagation.steering import ModelField
from gpubf._spectra.framing import Framing
from gpubf._spectra.welch import count_blocks, welch
from gpubf.weights._shading import Conventional

FORMS = ("fast", "direct")
_LEAST_TURNS = 3  # for the rotor's form, which takes means over the turn
_ANGLES = 32  # at which a rotor's delays are looked at


def _followed_blocks(framing: Framing, samples: float) -> int:
    """Return the number of whole blocks in the time that can be followed, which is shorter than the recording."""
    if samples < len(framing.window):
        raise InputError(
            f"All microphones have recorded what the body sends for only {max(samples, 0):.0f} samples, fewer than one "
            f"block of {len(framing.window)}. Use a smaller block_size or a longer recording."
        )
    return framing.blocks_in(samples)


def _warn_of_rotor_losses(task: Task, rotor: Rotor, framed: Framed, place: np.ndarray, scatter: float) -> None:
    """Warn of what a source at a place (3,) loses to delays that the channels' shifts leave over."""
    heard = rotor.passage.on_host(place[None], rotor.times(_ANGLES)[:-1])
    shares = (heard.weights() * heard.amplitude)[:, 0]
    left = heard.delay[:, 0] - framed.shifts / task.signals.sample_rate

    def variance(values: np.ndarray) -> float:
        return float(np.vecdot(shares, (values - np.vecdot(shares, values)[:, None]) ** 2).mean())

    short = 1 - float(task.framing.shared_at(math.sqrt(2 * variance(left))))
    slopes = (1 - 1 / heard.doppler[:, 0]) / rotor.speed
    wandering = (2 * np.pi * task.frequencies[-1] * scatter) ** 2 * variance(slopes * left)
    loss = DB_PER_SHARE * (short + wandering)
    if loss > TOLERATED_IN_MOTION_DB:
        if short > wandering:
            cause = (
                f"blocks of {len(task.framing.window)} samples are short against the swing of its delays. Use a "
                "larger block_size"
            )
        else:
            cause = f"the speed varies by {scatter / abs(rotor.speed):.1%} rms. Pick a steadier time by start and stop"
        warn(f'Sound from {place_text(place)} reads up to {loss:.1f} dB low, because {cause}, or form="direct".')


def by_orders(task: Task, spin: Spin, start: float, stop: float) -> Mapped:
    """Return a rotor's map by its fast form."""
    signals = task.signals
    speed, scatter = spin._speed_between(start, stop)
    steady = Spin(speed / RAD_S_PER_RPM, spin.axis, spin.about)
    rotor = Rotor(replace(task.passage, motion=steady), steady)
    delays = rotor.passage.on_host(outermost(task.points), rotor.times(_ANGLES)[:-1]).delay
    shifts = np.rint(delays.mean(axis=(0, 1)) * signals.sample_rate).astype(int)
    first = math.ceil(max(signals.start - shifts.min(), signals.row_at(spin._known[0])))
    last = min(signals.stop - shifts.max(), signals.row_at(spin._known[1]))
    framed = Framed(spin, first, _followed_blocks(task.framing, last - first), shifts)
    mapped = rotor_map(task, rotor, framed)
    _warn_of_rotor_losses(task, rotor, framed, task.points[mapped.values.sum(axis=0).argmax()], scatter)
    return mapped


def at_rest(task: Task) -> Mapped:
    """Return the conventional map, which is this one where nothing moves."""
    passage = task.passage
    run = Run(task.backend, task.dtype)
    places = passage.motion._places(task.points, np.zeros(1))[0]
    mask = task.mask
    blocks = count_blocks(task.signals, task.framing)
    lines = slice(task.lines[0], task.lines[-1] + 1)
    spectra = welch(
        task.backend,
        task.signals,
        task.framing,
        lines,
        response=None,
        dtype=np.float64,
        variance=False,
        keep_blocks=False,
        advance=lambda done: task.advance(done / blocks),
    )
    problem = Problem(
        spectra, ModelField.of(passage.mics, places, task.frequencies, passage.medium), Conventional(), mask
    )
    values = linear_map(problem, run).values
    warn_of_short_blocks_at_peak(problem, passage.mics, Grid(places), lambda: values)
    weights = passage.on_host(task.points[[len(places) // 2]], np.zeros(1)).weights()[0, 0]
    return Mapped(values, spectra.autospectra @ weights**2, blocks)


def mapped_by(task: Task, start: float, stop: float, form: str) -> Mapped:
    """Return the map of what is sent from `start` to `stop`."""
    motion, signals = task.passage.motion, task.signals
    if form == "fast" and motion._is_still:
        return at_rest(task)
    warn_of_an_offset(signals, task.framing, task.lines)
    if form == "fast" and isinstance(motion, Spin) and abs(motion.rpm) / 60 * (stop - start) >= _LEAST_TURNS:
        return by_orders(task, motion, start, stop)
    blocks = _followed_blocks(task.framing, (stop - start) * signals.sample_rate)
    return tiled_map(task, start, blocks, direct=form == "direct")
