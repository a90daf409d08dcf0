"""Warnings of what a turned ring loses: to orders that it lacks, to a wandering speed, and to being out of round."""

import math

import numpy as np

from gpubf._engine.problem import Problem
from gpubf._errors import warn
from gpubf._geometry.grid import place_text
from gpubf._geometry.motion import RAD_S_PER_RPM
from gpubf._propagation.medium import Medium
from gpubf._propagation.rotating import TurningFrame
from gpubf._propagation.steering import ModelField

TOLERATED_IN_MOTION_DB = 0.3
DB_PER_SHARE = 10 / math.log(10)  # turns a small share of lost power into dB
_ANGLES = 512  # at which the field round the ring is looked at
_SECTORS = 16  # round the shaft, in each of which a grid's reach is found
_SAME_SPEED = 0.05  # of the run's


def is_same_speed(rpm: float, run_rpm: float) -> bool:
    """Tell whether a further recording turns so nearly as the run does that one sound has like spectra in both."""
    return abs(rpm - run_rpm) <= _SAME_SPEED * abs(run_rpm)


def turning_frame(problem: Problem) -> TurningFrame | None:
    """Return how the problem's ring was turned, if it was."""
    return problem.field.medium.rotation if isinstance(problem.field, ModelField) else None


def rim_of(frame: TurningFrame, points: np.ndarray) -> np.ndarray:
    """Return the outermost of the points (N, 3), but for a grid's corners, where no rotor that it holds can reach."""
    radii, angles, _ = frame.shaft.cylindrical(points)
    sectors = np.rint(angles * _SECTORS / (2 * np.pi)).astype(int) % _SECTORS
    reach = np.zeros(_SECTORS)
    np.maximum.at(reach, sectors, radii)
    rim = reach.min() if reach.all() else reach.max()  # a grid may lie to one side of the shaft
    return points[np.abs(radii - rim).argmin()]


def _round_the_ring(field: ModelField, frame: TurningFrame, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the travel times T (S, angles) from some places to all of the ring's circle, and dT/dθ."""
    radii, _, heights = frame.shaft.cylindrical(field.mics)
    circle = frame.shaft.cartesian(radii.mean(), np.arange(_ANGLES) * 2 * np.pi / _ANGLES, heights.mean())
    times = field.tracer.on_host(circle, places)[0][0].T / field.medium.c
    return times, (np.roll(times, -1, axis=1) - np.roll(times, 1, axis=1)) * _ANGLES / (4 * np.pi)


def warn_of_turning(problem: Problem, places: np.ndarray) -> bool:
    """Warn if sources at `places` (S, 3) lose level in a turned ring, and tell whether they do."""
    field = problem.field
    frame = turning_frame(problem)
    if frame is None or frame.orders is None or not frame.rpm or len(places) == 0:
        return False
    assert isinstance(field, ModelField)
    times, slopes = _round_the_ring(field, frame, places)
    highest = field.frequencies.max()
    steepest = np.abs(slopes).max(axis=1)
    most_orders = max(frame.orders, min(frame.orders + 1, len(field.mics) / 2))
    are_beyond = 2 * np.pi * highest * steepest > most_orders
    worst = int(are_beyond.argmax())  # the first place is the one that matters most
    beyond = bool(are_beyond.any())
    if beyond:
        orders = np.abs(np.fft.fft(np.exp(-2j * np.pi * highest * times[worst]))) ** 2
        kept = orders[np.abs(np.fft.fftfreq(_ANGLES, 1 / _ANGLES)) <= frame.orders].sum() / orders.sum()
        warn(
            f"The ring's limit on frequency is {most_orders / (2 * np.pi * steepest[worst]):.0f} Hz for sources "
            f"{frame.shaft.cylindrical(places[worst])[0]:.2g} m from the shaft, but the lines go up to {highest:g} Hz. "
            f"There the ring loses {1 - kept:.0%} of their sound. Their own level allows for that, but what is lost "
            "shows at other places and lines. Lower fmax, or use beamform_moving (--method beamform-moving)."
        )
    omega = 2 * np.pi * min(highest, most_orders / (2 * np.pi * max(steepest.min(), 1e-12)))
    wandering = ((omega * slopes * (times - frame.lag)).var(axis=1) * (frame.scatter * RAD_S_PER_RPM) ** 2).max()
    uneven = (omega * frame.wobble / field.medium.c) ** 2
    loss = DB_PER_SHARE * (wandering + uneven)
    losing = bool(loss > TOLERATED_IN_MOTION_DB)
    if losing:
        if wandering > uneven:
            hub = frame.shaft.cartesian(0, 0, frame.shaft.cylindrical(places[worst])[2])
            cause = (
                f"the speed varies by {frame.scatter / abs(frame.rpm):.1%} rms. Give the rotor's hub as about=, such "
                f"as {place_text(hub)}, or if it is, take a steadier stretch with start and stop"
            )
        else:
            cause = (
                f"the microphones lie {1000 * frame.wobble:.1f} mm rms off their circle round the shaft. Check axis "
                "and about, or use beamform_moving"
            )
        warn(f"At {omega / (2 * np.pi):.0f} Hz the turned ring reads up to {loss:.1f} dB low, because {cause}.")
    return beyond or losing


def warn_of_other_turning(medium: Medium | None, other: Medium | None, name: str) -> None:
    """Warn of further spectra, such as a background, that were not turned as the run was."""
    own, theirs = (0.0 if each is None or each.rotation is None else each.rotation.rpm for each in (medium, other))
    if not is_same_speed(theirs, own):
        run, companion = (f"turned at {rpm:.0f} rpm" if rpm else "not turned" for rpm in (own, theirs))
        warn(
            f"The run is {run}, but {name} is {companion}, so one sound has unlike spectra in the two, and levels can "
            "be several dB off. Turn both recordings at the run's speed."
        )
