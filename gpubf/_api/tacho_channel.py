"""Opening a tacho's channel, which is no microphone and may be in any unit."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from gpubf._api.channels import channel_list
from gpubf._api.recording import Recording, recording_from, samples_of
from gpubf._api.settings import without_none
from gpubf._checks import listing, numeric
from gpubf._errors import InputError, held_warnings
from gpubf._io import statements
from gpubf._io.files import is_path
from gpubf._propagation.medium import Medium
from gpubf._types import ArrayLike, FilePath


def channel_count(source: FilePath | ArrayLike, variable: str | None, needed: int) -> int:
    """Return how many channels a source has, counted as they are where the channel `needed` is picked."""
    with held_warnings():
        given = {"channels": [needed], "variable": variable}
        return samples_of(source, mics=None, factors=None, given=given).channels


def _picked_from(recording: Recording, channel: int | None) -> Recording:
    channels = recording.channels.tolist()
    if channel is None and len(channels) == 1:
        channel = channels[0]
    if channel not in channels:
        raise InputError(f"Name the tacho's channel, one of {listing(recording.channels)}, or give its file.")
    column = [channels.index(channel)]
    own = {name: getattr(recording._signals, name)[column] for name in ("channels", "gains", "shifts")}
    return Recording(
        replace(recording._signals, **own, lags=np.zeros(1)), mics=None, medium=None, _inputs=recording._inputs
    )


def tacho_channel(
    source: FilePath | ArrayLike | Recording, channel: int | None, settings: Mapping[str, Any]
) -> Recording:
    """Open one channel, on the time axis of the channels beside it."""
    given = without_none(settings)
    if isinstance(source, Recording):
        if given:
            raise InputError(f"{next(iter(given))} belongs to opening a file, but this is a Recording. Leave it out.")
        return _picked_from(source, channel)
    if not is_path(source) and (values := numeric(source, "The tacho's signal")).ndim == 1:
        source = values[:, None]
    if channel is not None:
        channel_list([channel], "The tacho's channel", channel_count(source, given.get("variable"), channel))
    no_microphone = {"calibration": 1.0, "medium": Medium(), "mics": np.zeros((1, 3))}
    with held_warnings():  # which concern microphones
        tacho = recording_from(source, {**given, **no_microphone, "channels": [channel or 0]})
    samples = tacho._signals.samples
    if channel is None and samples.channels > 1:
        raise InputError(f"{samples.name} has {samples.channels} channels. Name the tacho's, counted from 0.")
    origin = statements.head_start(samples, int(tacho.channels[0]))
    return Recording(replace(tacho._signals, origin=-origin), mics=None, medium=None, _inputs=tacho._inputs)
