"""The turned ring and the moving maps beside Acoular, with 64 microphones and 41×41 points."""

import statistics
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.signal import butter, sosfiltfilt

import gpubf
from bench.machine import sample, timer
from bench.peer import Acoular, PeerWork
from bench.ratios import Figure
from bench.timing import WrongResult
from gpubf import Grid, Rotation, Trajectory, simulate

_RATE, _BAND = 51200, (3550, 4470)
_ROTATION, _BLADE = Rotation(1500), (0.2, 0.14, 0.75)
_DISC = Grid.plane((-0.4, 0.4), (-0.4, 0.4), 0.75, 0.02)
_TURNED_ALIKE, _RAYS_ALIKE = 0.02, 0.01  # of the samples' rms in the band, and metres


@dataclass(frozen=True)
class _Race:
    name: str
    ours: Callable[[], Any]
    theirs: PeerWork


def _in_band(samples: np.ndarray, band: tuple[float, float]) -> np.ndarray:
    return np.ascontiguousarray(sosfiltfilt(butter(4, band, "bandpass", fs=_RATE, output="sos"), samples, axis=0))


def _ring() -> _Race:
    mics = simulate.ring(64)
    recording = simulate.recording(mics, [simulate.Monopole(_BLADE)], motion=_ROTATION)

    def ours() -> tuple[np.ndarray, np.ndarray]:
        turned = gpubf.derotate(recording, _ROTATION)
        return turned.read(), gpubf.steering(mics, _DISC, 100, medium=turned.medium)[0]

    def miss(theirs: np.ndarray, result: tuple[np.ndarray, np.ndarray]) -> float:
        samples, lengths = _in_band(result[0], _BAND), -np.angle(result[1]) * 343 / (2 * np.pi * 100)
        turned = (_in_band(theirs[: len(samples)], _BAND) - samples).std() / samples.std()
        return float(max(turned / _TURNED_ALIKE, np.median(np.abs(theirs[len(samples) :] - lengths)) / _RAYS_ALIKE))

    case = {"samples": recording.read(), "rate": _RATE, "mics": mics, "points": _DISC.points, "rpm": _ROTATION.rpm}
    return _Race("turning a ring for 1 s, and its rays", ours, PeerWork("turned ring", case, miss, 1))


def _moving(name: str, grid: Grid, motion: Rotation | Trajectory, place: Any, frame: dict[str, Any]) -> Iterator[_Race]:
    mics = simulate.spiral(64, 1.4)
    recording = simulate.recording(mics, [simulate.Monopole(place)], motion=motion, duration=0.4)
    case = {"samples": _in_band(recording.read(), _BAND), "rate": _RATE, "mics": mics, **frame}

    def miss(theirs: np.ndarray, result: gpubf.SourceMap) -> float:
        """Both must peak at the source. Acoular's levels are no check, since it clips each sample."""
        return float(np.abs(grid.points[[theirs.argmax(), result.peak().point_index]] - place).max())

    for precision, bits in (("double", 64), ("single", 32)):
        lines = {"block_size": 512, "fmin": _BAND[0], "fmax": _BAND[1], "precision": precision, "backend": "numpy"}
        ours = partial(gpubf.beamform_moving, recording, grid, motion, **lines)
        yield _Race(f"{name}, {precision}", ours, PeerWork("moving map", {**case, "bits": bits}, miss, 1e-6))


def _races() -> Iterator[_Race]:
    yield _ring()
    body, times = Grid.plane((-2, 2), (-2, 2), 0, 0.1), np.linspace(0, 0.4, 401)
    path = Trajectory(times, np.outer(times - 0.2, (70, 0, 0)) + np.array([0, 0, 8]))
    frame = {"times": times, "positions": path.positions, "points": body.points, "up": np.zeros(3)}
    yield from _moving("a third octave of a pass-by", body, path, (1.5, -1.2, 0), frame)
    # Acoular turns a grid with the tangent of its path: here a small circle round the hub, which starts along x.
    angles, radius = times * _ROTATION.rpm * np.pi / 30, 0.01
    positions = np.column_stack([radius * np.sin(angles), -radius * np.cos(angles), 0 * angles + 0.75])
    frame = {"times": times, "positions": positions, "points": _DISC.points - positions[0], "up": np.array([0, 0, 1])}
    yield from _moving("a third octave of a rotor", _DISC, _ROTATION, _BLADE, frame)


def figures(peer: Acoular, rounds: int) -> Iterator[Figure]:
    """Check each result against Acoular's, and time the two in turns."""
    for race in _races():
        theirs, once = peer.prepare(race.theirs)
        if not (miss := race.theirs.check(theirs, race.ours())) <= race.theirs.limit:
            raise WrongResult(
                f"{race.name} misses Acoular's result by {miss:.2g}, and {race.theirs.limit:g} is allowed."
            )
        ours, others = map(statistics.median, sample({"ours": timer(race.ours), "theirs": once}, rounds, 0).values())
        yield Figure(f"{race.name}: time", ours, " s")
        yield Figure(f"{race.name}: Acoular's time", others, " s")
        yield Figure(f"{race.name}: speed against Acoular", others / ours, "×")
