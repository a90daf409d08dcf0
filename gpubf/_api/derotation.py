"""The virtual rotating array."""

import math
from dataclasses import replace

import numpy as np

from gpubf._api.excerpts import LEAST_COHERENCE, coherence_of, unturned, warn_of_bad_channels
from gpubf._api.motions import Rotation
from gpubf._api.recording import Recording, medium_of
from gpubf._api.speed_doubts import warn_of_a_better_speed, warn_of_time_without_pulses
from gpubf._errors import InputError, warn
from gpubf._geometry.motion import RAD_S_PER_RPM
from gpubf._motion.ring import Ring, RingTurning
from gpubf._propagation.medium import Medium, medium_from
from gpubf._propagation.rotating import TurningFrame
from gpubf._spectra.recording import Signals

_EXACT = 1e-9  # metres
_IN_THE_PLANE = 0.01  # of the ring's radius
_FARTHEST = 100  # radii, from the ring to the hub


def _travel_time(ring: Ring, medium: Medium, rotation: Rotation) -> float:
    """Return that from the hub to the ring. If `about` is just the ring's centre, it is that of its diameter."""
    if abs(ring.height) < _IN_THE_PLANE * ring.radius:
        return 2 * ring.radius / medium.c
    if abs(ring.height) > _FARTHEST * ring.radius:
        raise InputError(f"about lies {abs(ring.height):.4g} m from the ring. Give the rotor's hub, in metres.")
    mach = float(np.dot(medium.mach, rotation.axis))
    beta2 = 1 - mach**2
    return (math.sqrt(ring.height**2 + beta2 * ring.radius**2) - ring.height * mach) / (beta2 * medium.c)


def _while_known(signals: Signals, rotation: Rotation, lag: float) -> Signals:
    """Return the rows whose sound was sent while the shaft's angle is known."""
    first, last = rotation._known
    begin, end = signals.span
    rows = np.clip([signals.row_at(first + lag), signals.row_at(last + lag)], signals.start, signals.stop)
    if math.ceil(rows[0]) >= math.floor(rows[1]):
        raise InputError(
            f"The pulses run from {first:.4g} to {last:.4g} s, but the recording from {begin:.4g} to {end:.4g} s. Take "
            "both from one run, and from the same part of it."
        )
    return replace(signals, start=math.ceil(rows[0]), stop=math.floor(rows[1]))


def derotate(recording: Recording, rotation: Rotation, *, medium: Medium | None = None) -> Recording:
    """Turn a ring of microphones with a rotor, so that the rotor stands still. Every method then applies to it.

    Parameters
    ----------
    recording : Recording
        Of a ring round the shaft, which may be uneven. Exclude bad channels when it is opened, and not later.
    rotation : Rotation
        With pulses, only the time between the first and the last is kept.
    medium : Medium, optional
        By default the recording's, or else still air at 343 m/s. It may flow only along the shaft.

    Returns
    -------
    Recording
        It is turned as it is read: by `cross_spectra`, on that one's backend. Its medium has the rotation, and passes
        it on to spectra, maps and files.

    Notes
    -----
    With the circumferential orders P_n of the samples, the microphone at θ hears Σ_n P_n exp(in(θ + φ(t))). M
    microphones hold the orders under M/2, which limits the frequency. A map warns beyond that.

    Examples
    --------
    >>> import gpubf
    >>> from gpubf import simulate
    >>> rotation, blade = gpubf.Rotation(1500), simulate.Monopole((0.2, 0, 0.6))
    >>> recording = simulate.recording(simulate.ring(24), [blade], motion=rotation, duration=0.2, sample_rate=12800)
    >>> csm = gpubf.cross_spectra(gpubf.derotate(recording, rotation), block_size=256, fmin=2000, fmax=2500)
    >>> gpubf.beamform(csm, gpubf.Grid.plane((-0.3, 0.3), (-0.3, 0.3), 0.6, 0.05)).peak().point.round(2).tolist()
    [0.2, 0.0, 0.6]
    """
    mics = unturned(recording, "derotate")
    air = medium_of(medium) or recording.medium or Medium()
    if not isinstance(rotation, Rotation):
        raise InputError(f"rotation must be a gpubf.Rotation, such as Rotation(1500), but is {rotation!r:.80}.")
    ring = Ring.of(mics, recording.channels, rotation._shaft)
    lag = _travel_time(ring, air, rotation)
    signals = _while_known(recording._signals, rotation, lag)
    speed, scatter = rotation._speed_between(signals.span[0] - lag, signals.span[1] - lag)
    frame = TurningFrame(
        rpm=rotation.rpm if rotation._pulses is None else speed / RAD_S_PER_RPM,
        axis=rotation.axis,
        about=rotation.about,
        orders=ring.orders,
        lag=lag,
        scatter=scatter / RAD_S_PER_RPM,
        wobble=ring.wobble,
    )
    turning_air = medium_from({**vars(air), "rotation": frame})
    if signals.lags.any():
        warn(
            f"The channels of {signals.samples.name} are up to {np.ptp(signals.lags) * 1e6:.3g} µs apart, which a "
            "turned ring cannot correct, so high frequencies read low. Use beamform_moving, which does."
        )
    warn_of_bad_channels(recording)
    warn_of_time_without_pulses(rotation, recording._signals)
    if ring.wobble > _EXACT:  # a turned microphone stands for all those that it passes
        mics = rotation._shaft.cartesian(ring.radius, ring.angles, ring.height)

    def turned(factor: float) -> Recording:
        turning = RingTurning.of(ring, signals.gains, rotation._sped_up(factor), speed=factor * speed, lag=lag)
        own_signals = replace(signals, turning=turning, lags=np.zeros(len(mics)))
        return Recording(own_signals, mics, turning_air, recording._inputs + rotation._inputs)

    warn_of_a_better_speed(frame.rpm, lambda factor: coherence_of(turned(factor)), LEAST_COHERENCE)
    return turned(1)
