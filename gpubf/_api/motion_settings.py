"""The named settings of a motion, which the command and a campaign share."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gpubf._api.derotation import derotate
from gpubf._api.motions import Rotation, Trajectory
from gpubf._api.recording import Recording, listed_mics, recording_from
from gpubf._api.ring_doubts import is_same_speed
from gpubf._api.spectra import CrossSpectra
from gpubf._api.stored import csm_from
from gpubf._api.tacho_channel import channel_count
from gpubf._checks import whole
from gpubf._errors import InputError, held_warnings
from gpubf._io.csm_files import is_csm_file
from gpubf._io.files import as_path
from gpubf._motion.tacho import NoPulses
from gpubf._propagation.medium import medium_from
from gpubf._propagation.rotating import TurningFrame
from gpubf._types import FilePath

MOTION_KEYS = ("rpm", "tacho", "pulses_per_turn", "clockwise", "axis", "about", "trajectory")
Settings = Mapping[str, Any]


def _given(settings: Settings, *keys: str) -> dict[str, Any]:
    return {key: settings[key] for key in keys if settings.get(key) is not None}


def is_rotating(settings: Settings) -> bool:
    """Tell whether the settings name a rotor's speed or its tacho."""
    return bool(_given(settings, "rpm", "tacho"))


def check_motion_keys(settings: Settings) -> None:
    """Refuse settings that do not belong to one motion."""
    kinds = list(_given(settings, "rpm", "tacho", "trajectory"))
    if len(kinds) > 1:
        raise InputError(f"{kinds[0]} and {kinds[1]} each give the motion. Leave one of them out.")
    if kinds != ["tacho"] and (idle := list(_given(settings, "pulses_per_turn", "clockwise"))):
        raise InputError(
            f"{idle[0]} belongs to a tacho. Name its channel, or leave that out. A negative rpm is clockwise."
        )
    if not is_rotating(settings) and (idle := list(_given(settings, "axis", "about"))):
        raise InputError(f"{idle[0]} belongs to a rotor's shaft. Give rpm or tacho, or leave it out.")


def check_motion(settings: Settings) -> None:
    """Refuse bad values too, where the motion is made only later. That reads a trajectory's table."""
    check_motion_keys(settings)
    if settings.get("trajectory") is not None:
        Trajectory.from_table(settings["trajectory"])
    elif is_rotating(settings):
        whole(settings.get("tacho") or 0, "tacho, a channel's number,", least=0)
        Rotation(settings.get("rpm") or 0, **_given(settings, "axis", "about"))


def microphones_in(path: FilePath, given: Settings) -> Recording:
    """Open a recording, whose tacho is none of its microphones."""
    if "tacho" not in given:
        return recording_from(path, given)
    tacho = whole(given["tacho"], "tacho", least=0)
    mics = listed_mics(given.get("mics"))
    if "channels" not in given:
        count = channel_count(path, given.get("variable"), tacho)
        if tacho < count and (mics is None or len(mics) == count - 1):
            given = {**given, "channels": [number for number in range(count) if number != tacho]}
    return recording_from(path, given)


def motion_in(path: FilePath, settings: Settings, microphones: Collection[int] = ()) -> Rotation | Trajectory | None:
    """Return the motion that goes with a recording, if the settings give one. `microphones` are its channels."""
    check_motion_keys(settings)
    if settings.get("trajectory") is not None:
        return Trajectory.from_table(settings["trajectory"])
    if settings.get("tacho") is not None:
        if settings["tacho"] in microphones:
            raise InputError(
                f"Channel {settings['tacho']} of {path} is the tacho, but also one of the {len(microphones)} "
                "microphones. Check its number, which counts from 0, or pick the microphones with channels."
            )
        keys = ("sample_rate", "pulses_per_turn", "clockwise", "axis", "about", "start", "stop", "variable")
        return Rotation.from_tacho(path, settings["tacho"], **_given(settings, *keys))
    return Rotation(settings["rpm"], **_given(settings, "axis", "about")) if is_rotating(settings) else None


class RunFile(NamedTuple):
    """The run that a background is for, with the settings that open it."""

    path: FilePath
    settings: Settings


def _for_a_background(recording: Recording, path: FilePath, settings: Settings, run: RunFile) -> Rotation | None:
    """Return the rotation by its own tacho, if that turns as the run does, and else one at the run's mean speed."""
    with held_warnings():
        medium = csm_from(run.path, {}).medium if is_csm_file(as_path(run.path)) else None
        found = motion_in(*run) if medium is None else medium.rotation
    if not isinstance(found, Rotation | TurningFrame):
        return None
    tacho = settings["tacho"]
    if tacho not in recording.channels and tacho < recording._signals.samples.channels:
        with suppress(NoPulses):
            own = motion_in(path, settings)
            if isinstance(own, Rotation) and is_same_speed(own.rpm, found.rpm):
                return own
    return Rotation(found.rpm, axis=found.axis, about=found.about)


def turned(
    measurement: Recording | CrossSpectra, path: FilePath, settings: Settings, *, run: RunFile | None = None
) -> Recording | CrossSpectra:
    """Return a recording turned with its rotor, if the settings give one. A background names the `run` that it is for.

    Where `settings` hold a `mach`, it will replace the file's, which then need not flow along the shaft.
    """
    if not isinstance(measurement, Recording):
        return measurement
    if run is not None and settings.get("tacho") is not None:
        rotation: Rotation | Trajectory | None = _for_a_background(measurement, path, settings, run)
    else:
        rotation = motion_in(path, settings, measurement.channels)
    if rotation is None:
        return measurement
    if isinstance(rotation, Trajectory):
        raise InputError(
            "A passing body has no cross spectra of its own, so trajectory applies only to the method beamform_moving, "
            "and to listen. Use that method, or leave trajectory out."
        )
    medium = measurement.medium
    if medium is not None and settings.get("mach") is not None and np.cross(medium.mach, rotation.axis).any():
        measurement = replace(measurement, medium=medium_from({**vars(medium), "mach": 0}))
    return derotate(measurement, rotation)
