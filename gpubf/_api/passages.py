"""From a recording and a motion to a checked passage, and the time that can be followed."""

import math

import numpy as np

from gpubf._api.excerpts import unturned, warn_of_bad_channels
from gpubf._api.motions import Rotation, Trajectory
from gpubf._api.recording import Recording, medium_of
from gpubf._api.speed_doubts import warn_of_time_without_pulses
from gpubf._backend import Backend
from gpubf._errors import InputError
from gpubf._geometry.grid import place_text
from gpubf._geometry.mics import refuse_contact
from gpubf._geometry.motion import Motion, Spin, Track
from gpubf._motion.following import GUARD
from gpubf._motion.passage import Passage, moments, outermost
from gpubf._propagation.medium import Medium
from gpubf._propagation.rotating import refuse_supersonic_rotor
from gpubf._spectra.recording import Signals

_LOOKS = 64  # times at which a passage is checked
_LONGEST_SEARCH = 1e4  # seconds, back from an arrival to its emission


def motion_of(value: Rotation | Trajectory | None) -> Rotation | Trajectory:
    """Check a `motion` argument. None is a body at rest."""
    if value is not None and not isinstance(value, Rotation | Trajectory):
        raise InputError(f"motion must be a gpubf.Rotation or a gpubf.Trajectory, but is {value!r:.80}.")
    return Rotation(0) if value is None else value


def refuse_supersonic(motion: Motion, points: np.ndarray, medium: Medium) -> None:
    """Refuse a body whose points (n, 3) go faster than sound through the air."""
    if isinstance(motion, Spin):
        refuse_supersonic_rotor(motion._shaft, motion._turn_rate(), points, medium.c, medium.mach)
        return
    assert isinstance(motion, Track)
    times, velocities = motion._velocities()
    speeds = np.linalg.norm(velocities - np.multiply(medium.mach, medium.c), axis=1)
    if speeds.max() >= medium.c:
        time = times[[speeds.argmax()]]
        raise InputError(
            f"At {time[0]:.4g} s and {place_text(motion._places(np.zeros((1, 3)), time)[0, 0])}, the trajectory goes "
            f"{speeds.max():.0f} m/s through the air, which is faster than sound ({medium.c:.0f} m/s). Check the rows "
            "round that time, and that they are in seconds and metres."
        )


def passage_of(
    recording: Recording, points: np.ndarray, motion: Motion, medium: Medium | None, function: str
) -> Passage:
    """Check that a recording can be followed along a body's points (N, 3)."""
    mics = unturned(recording, function)
    air = medium_of(medium) or recording.medium or Medium()
    if air.rotation is not None:
        raise InputError(f"{function} takes the rotation as its motion. Leave it out of the medium.")
    if air.floor is not None and air.floor.reflection:
        raise InputError(
            f"{function} follows only the direct sound. Leave the floor out: its echo is then a mirror source."
        )
    refuse_supersonic(motion, points, air)
    passage = Passage(mics, motion, air)
    signals = recording._signals
    span = np.clip(signals.span, *motion._known)
    places = motion._places(outermost(points), moments(span[0], span[1], _LOOKS)).reshape(-1, 3)
    refuse_contact(mics, motion._places(points, span[:1])[0] if motion._is_still else places)
    passage.tracer.check(mics, places)
    warn_of_bad_channels(recording)
    if isinstance(motion, Spin):
        warn_of_time_without_pulses(motion, signals)
    return passage


def _sent_to_arrive(passage: Passage, backend: Backend, points: np.ndarray, time: float, *, last: bool) -> float:
    """Return when the points send what the first microphone, or the `last`, hears at a time."""
    from scipy.optimize import brentq

    def lateness(sent: float) -> float:
        earliest, latest = passage.arrivals(backend, points, sent)
        return (latest if last else earliest) - time

    back = lateness(time)
    while not lateness(time - back) <= 0:  # both tests are negated so that NaN, where there is no ray, is refused
        back *= 2
        if not back < _LONGEST_SEARCH:
            raise InputError(
                f"No ray leads from some point to the array at {time:.4g} s. Check the medium and the grid."
            )
    return float(brentq(lateness, time - back, time, xtol=1e-9))


def followed_time(passage: Passage, backend: Backend, points: np.ndarray, signals: Signals) -> tuple[float, float]:
    """Return from when to when all that the points (N, 3) send is recorded, and their motion is known."""
    begin, end = signals.span
    earliest = _sent_to_arrive(passage, backend, points, begin + GUARD / signals.sample_rate, last=False)
    latest = _sent_to_arrive(passage, backend, points, end - GUARD / signals.sample_rate, last=True)
    first, last = passage.motion._known
    slack = 1 / signals.sample_rate
    if isinstance(passage.motion, Track) and (first > begin + slack or last < latest - slack):
        gap = f"before {first:.7g} s" if first > begin + slack else f"after {last:.7g} s"
        raise InputError(
            f"The trajectory runs from {first:.7g} to {last:.7g} s, and so does not cover the recording, from "
            f"{begin:.4g} to {end:.4g} s: the body's place {gap} is not known. Its times count from the file's first "
            "sample. Extend it, or choose start and stop."
        )
    start, stop = max(earliest, first), min(latest, last)
    if not start < stop:
        known = "" if math.isinf(first) else f", and the motion from {first:.4g} to {last:.4g} s"
        raise InputError(
            f"The recording runs from {begin:.4g} to {end:.4g} s{known}. That leaves no time whose sound all "
            "microphones have recorded. Use a longer stretch."
        )
    return start, stop


def least_doppler(passage: Passage, points: np.ndarray, start: float, stop: float) -> float:
    """Return the least D of a passage. Sound arrives at up to its frequency over that."""
    return float(passage.on_host(outermost(points), moments(start, stop, _LOOKS)).doppler.min())
