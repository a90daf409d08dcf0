"""Warnings that a moving map's motion or grid does not fit the sound."""

from dataclasses import replace

import numpy as np

from gpubf._api.excerpts import LEAST_COHERENCE, coherence_of
from gpubf._api.moving_forms import at_rest, by_orders
from gpubf._api.recording import Recording
from gpubf._api.speed_doubts import CLEARLY_BETTER, warn_of_a_better_speed
from gpubf._errors import held_warnings, warn
from gpubf._geometry.cells import Cells
from gpubf._geometry.grid import Grid, place_text
from gpubf._geometry.mics import aperture
from gpubf._geometry.motion import Spin, Track
from gpubf._motion.passage import Passage, moments
from gpubf._motion.task import Mapped, Task
from gpubf._motion.tiled import tiled_map

SIGNIFICANT = 5  # times the scatter of noise: the highest of some thousand points stays under that
_WELL_EXPLAINED = 0.5  # of the microphones' power, by the highest value alone
_TRIED_LINES = 3
_TRIED_POINTS = 2000
_TRIED_BLOCKS = 48
_LEAST_BLOCKS = 16
_BY_CHANCE = SIGNIFICANT / _TRIED_BLOCKS**0.5  # the highest value over the microphones' own part
_TRIED_MACH = 0.7  # of the fastest point that is tried
_LEAST_SIDE = 5  # points, of a grid that has a rim
_FARTHEST = 300  # apertures
_FAR_LONGER = 100  # a table's time over the recording's
_HARDLY_MOVED = 0.02  # the body's way over its distance
_LOOKS = 32  # times at which a trajectory's units are judged
_OFFSETS = (
    "The grid gives offsets from the moving position. Check that, and the trajectory's direction, times and units"
)


def warn_of_odd_units(passage: Passage, points: np.ndarray, start: float, stop: float) -> None:
    """Warn of a trajectory that seems to be in millimetres or milliseconds."""
    if not isinstance(track := passage.motion, Track) or track._is_still:
        return
    places = track._places(points[[len(points) // 2]], moments(start, stop, _LOOKS))[:, 0]
    nearest = np.linalg.norm(places - passage.mics.mean(axis=0), axis=1).min()
    if nearest > _FARTHEST * aperture(passage.mics) > 0:
        warn(
            f"The body comes no nearer to the array than {nearest:.0f} m, where it cannot be resolved. If the "
            'trajectory is in millimetres, head its columns as in "x [mm]".'
        )
    way = np.linalg.norm(np.ptp(places, axis=0))
    if np.ptp(track.times) > _FAR_LONGER * (stop - start) and way < _HARDLY_MOVED * nearest:
        warn(
            f"The trajectory lasts {np.ptp(track.times):.4g} s, and in the recording's {stop - start:.2g} s the body "
            'hardly moves. If its times are milliseconds, head their column "t [ms]".'
        )


def _sample_of(task: Task, points: np.ndarray, start: float, stop: float) -> Task | None:
    """Return the task for a few lines and these points, and the sound sent until `stop`; None if that is too short."""
    if (stop - start) * task.signals.sample_rate < len(task.framing.window) + _LEAST_BLOCKS * task.framing.hop:
        return None
    first_line = max(0, len(task.lines) // 2 - _TRIED_LINES // 2)
    _, heard = task.passage.arrivals(task.backend, points, stop)
    return replace(
        task,
        points=points,
        lines=task.lines[first_line : first_line + _TRIED_LINES],
        signals=replace(task.signals, stop=min(task.signals.stop, round(task.signals.row_at(heard)))),
        remove_diagonal=True,
        advance=lambda done: task.advance(0),  # no progress, but a watcher can still cancel
    )


def _sharpness(found: Mapped) -> float:
    return float(np.nan_to_num(found.values.sum(axis=0).max() / found.own.sum()))


def _tried_time(task: Task) -> float:
    return _TRIED_BLOCKS * task.framing.hop / task.signals.sample_rate


def _try_other_speeds(task: Task, spin: Spin, peak: int, span: tuple[float, float]) -> None:
    """Map the disc of the highest value for a short time, at each rival speed."""
    radii, _, heights = spin._shaft.cylindrical(task.points)
    disc = np.argsort(np.abs(heights - heights[peak]).round(6), kind="stable")[:_TRIED_POINTS]
    start, stop = span[0], min(span[1], span[0] + _tried_time(task))
    if (sample := _sample_of(task, task.points[disc], start, stop)) is None:
        return

    def focus(factor: float) -> float:
        rival = spin._sped_up(factor)
        subsonic = rival._turn_rate() * radii[disc] < _TRIED_MACH * task.passage.medium.c
        if not subsonic.any():
            return 0.0
        own = replace(sample, points=sample.points[subsonic], passage=replace(task.passage, motion=rival))
        with held_warnings():
            return _sharpness(at_rest(own) if factor == 0 else by_orders(own, rival, start, stop))

    warn_of_a_better_speed(spin.rpm, focus, _BY_CHANCE)


def _is_backwards(task: Task, track: Track, peak: int, span: tuple[float, float]) -> bool:
    """Tell whether the highest value grows far higher if the body passes the other way, where it is nearest."""
    times = moments(*span, 4 * _TRIED_BLOCKS)
    point = task.points[[peak]]
    nearest = times[task.passage.on_host(point, times).delay.mean(axis=(1, 2)).argmin()]
    start, stop = max(span[0], nearest - _tried_time(task) / 2), min(span[1], nearest + _tried_time(task) / 2)
    around = task.points[np.argsort(np.linalg.norm(task.points - point, axis=1))[:_TRIED_POINTS]]
    if (sample := _sample_of(task, around, start, stop)) is None:
        return False
    blocks = int(((stop - start) * task.signals.sample_rate - len(task.framing.window)) // task.framing.hop)
    backwards = replace(task.passage, motion=Track(2 * nearest - track.times[::-1], track.positions[::-1]))
    own, rival = (
        _sharpness(tiled_map(replace(sample, passage=each, signals=task.signals), start, blocks, direct=False))
        for each in (task.passage, backwards)
    )
    return rival > max(CLEARLY_BETTER * own, _BY_CHANCE)


def warn_of_a_poor_focus(
    task: Task, mapped: Mapped, grid: Grid, recording: Recording, span: tuple[float, float]
) -> None:
    """Warn of the likely causes, where the highest value explains little of what the microphones heard."""
    total = mapped.values.sum(axis=0)
    own = mapped.own.sum()
    motion = task.passage.motion
    channels = len(task.passage.mics)
    if motion._is_still or channels < 2 or not total.max() < _WELL_EXPLAINED * own * channels:
        return
    peak = int(total.argmax())
    if isinstance(motion, Spin):
        _try_other_speeds(task, motion, peak, span)
        return
    assert isinstance(motion, Track)
    over_noise = total[peak] - (0 if task.remove_diagonal else own)
    has_rim = sum(side >= _LEAST_SIDE for side in grid.shape) > 1
    if over_noise < SIGNIFICANT * np.linalg.norm(mapped.own) / np.sqrt(mapped.n_blocks):
        if coherence_of(recording) > LEAST_COHERENCE:
            warn(f"The microphones share sound, but none of it focuses on the moving grid. {_OFFSETS}.")
    elif _is_backwards(task, motion, peak, span):
        warn("The sound focuses far better if the body passes the other way. Check the trajectory's direction.")
    elif has_rim and Cells(grid).on_the_rim(np.array([peak]))[0]:
        warn(
            f"The highest value lies on the grid's rim, at {place_text(grid.points[peak])}, and explains little of the "
            f"sound, so the source is probably elsewhere. {_OFFSETS}."
        )
