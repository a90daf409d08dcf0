"""The sound at a point."""

import math
from dataclasses import replace
from typing import Unpack

import numpy as np

from gpubf._api.equalising import Response, equalised
from gpubf._api.machine import MachineOptions, running
from gpubf._api.motions import Rotation, Trajectory
from gpubf._api.moving_doubts import warn_of_odd_units
from gpubf._api.passages import followed_time, motion_of, passage_of
from gpubf._api.recording import Recording, open_recording
from gpubf._api.ring_doubts import TOLERATED_IN_MOTION_DB
from gpubf._api.signatures import spelled_out
from gpubf._api.steering import points_of
from gpubf._backend import spans
from gpubf._checks import within_limit
from gpubf._errors import InputError, warn
from gpubf._geometry.grid import Grid
from gpubf._motion.following import following
from gpubf._motion.passage import Passage
from gpubf._propagation.medium import Medium
from gpubf._spectra.framing import Framing
from gpubf._types import ArrayLike

_JUDGED_FREQUENCY = 10_000  # Hz


def _warn_of_absorption(passage: Passage, points: np.ndarray, time: float, sample_rate: float) -> None:
    frequency = min(_JUDGED_FREQUENCY, sample_rate / 2)
    way = passage.on_host(points, np.array([time])).delay.mean(axis=2).max() * passage.medium.c
    loss = float(passage.medium.absorption(frequency)) * way
    if loss > TOLERATED_IN_MOTION_DB:
        warn(f"listen does not undo the air's absorption, which takes {loss:.1f} dB at {frequency:g} Hz. Maps do.")


@spelled_out
def listen(
    recording: Recording,
    points: Grid | ArrayLike,
    motion: Rotation | Trajectory | None = None,
    *,
    medium: Medium | None = None,
    response: Response | None = None,
    **options: Unpack[MachineOptions],
) -> Recording:
    """Return the sound that is sent from each of some points, at rest or moving, with no Doppler shift.

    Parameters
    ----------
    recording : Recording
        With its microphones.
    points : array (3,) or (n, 3), or Grid
        In metres. With a motion they are fixed in the body, as the grid of `beamform_moving` is.
    motion : Rotation or Trajectory, optional
        The body's.
    medium : Medium, optional
        By default the recording's, or else still air at 343 m/s.
    response : array, path or function, optional
        The microphones' responses, as in `cross_spectra`. Beyond a file's frequencies, its first and last row hold.

    Returns
    -------
    Recording
        With one channel for each point, in Pa at 1 m. Its samples are at the times of emission, from its `start` on.
        It holds what the array's lobes let through of other sources, and about 1/M of the microphones' own noise.

    Notes
    -----
    The sound is Σ_m u_m p_m(t + T_m) / 4π, with u = a / Σ a², for the travel times T and the amplitudes a at t.

    Examples
    --------
    >>> import gpubf
    >>> from gpubf import simulate
    >>> recording = simulate.recording(simulate.spiral(16), [simulate.Monopole((0, 0, 2))], duration=0.1)
    >>> sound = gpubf.listen(recording, (0, 0, 2))
    >>> round(float(sound.read().std()), 1)
    1.0
    >>> sound.save("source.wav")
    """
    places = points_of(points, "points")
    within_limit(len(places), "channels", "The sound of these points", "Listen to fewer.")
    body = motion_of(motion)
    passage = passage_of(recording, places, body, medium, "listen")
    framing = Framing.of(block_size=None, overlap=0, window="hann", sample_rate=recording.sample_rate)
    recording = equalised(recording, response, framing, lines=None)
    signals = recording._signals
    with running(options, 1, "Listening") as run, following(run.backend, run.dtype, passage, signals) as follower:
        start, stop = followed_time(passage, run.backend, places, signals)
        warn_of_odd_units(passage, places, start, stop)
        first = max(signals.start, math.ceil(signals.row_at(start) - 1e-6))
        count = math.floor(signals.row_at(stop)) - first
        if count < 1:
            raise InputError("The recording ends before the sound from these points arrives. Use a longer one.")
        within_limit(8 * count * len(places), "bytes of result", "The sound", "Choose start and stop, or fewer points.")
        sound = np.empty((count, len(places)))
        for rows in spans(count, follower.stretch_length):
            time = signals.time_of(first + rows.start)
            size = rows.stop - rows.start
            stretch = follower.stretch(places, time, size)
            points_at_once = max(1, int(run.backend.budget.kept // follower.point_bytes(size)))
            for some in spans(len(places), points_at_once):
                beams = follower.follow(stretch, places[some], time, size).sum(axis=1)
                sound[rows, some] = run.backend.download(beams).T / (4 * np.pi)
            run.advance(size / count)
    if not np.isfinite(sound).all():
        point = np.argwhere(~np.isfinite(sound))[0, 1]
        raise InputError(f"No ray leads from point {point} to the array at some time. Check the medium and the motion.")
    _warn_of_absorption(passage, places, (start + stop) / 2, signals.sample_rate)
    result = open_recording(
        sound, sample_rate=signals.sample_rate, calibration=np.ones(len(places)), mics=np.zeros((len(places), 3))
    )
    sent = replace(result._signals, origin=signals.time_of(first))
    return Recording(sent, mics=None, medium=None, _inputs=recording._inputs + body._inputs)
