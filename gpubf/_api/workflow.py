"""From a file and named settings to a map: the steps that the command and a campaign share."""

from dataclasses import replace
from typing import Any

import numpy as np

from gpubf._api.averaging import cross_spectra
from gpubf._api.recording import Recording, open_recording, read_mics
from gpubf._api.spectra import CrossSpectra
from gpubf._api.stored import read_csm
from gpubf._checks import finite_array
from gpubf._errors import InputError
from gpubf._geometry.grid import Grid
from gpubf._io.channel_files import read_response
from gpubf._io.csm_files import is_csm_file
from gpubf._io.files import as_path, is_path
from gpubf._propagation.medium import Medium, medium_from, medium_record
from gpubf._types import FilePath, Numbers

Measurement = Recording | CrossSpectra
RECORDING_KEYS = ("sample_rate", "calibration", "start", "stop", "channels")
CSM_KEYS = ("fft_sign", "frequencies", "n_blocks")
FILE_KEYS = ("mics", "units", "exclude", "variable", *RECORDING_KEYS, *CSM_KEYS)


def open_measurement(path: FilePath, settings: dict[str, Any]) -> Measurement:
    """Open a recording or a CSM, whichever the file holds. `settings` has some of `FILE_KEYS`."""
    given = {key: value for key, value in settings.items() if value is not None}
    if is_path(given.get("mics")):
        given["mics"] = read_mics(given["mics"], units=given.pop("units", None))
    if "units" in given:
        raise InputError("units belongs to a geometry file, but none is named. Give mics, or leave units out.")
    spectral = is_csm_file(as_path(path))
    content, foreign = ("a CSM", RECORDING_KEYS) if spectral else ("time signals", CSM_KEYS)
    if misplaced := [key for key in foreign if key in given]:
        raise InputError(f"{path} holds {content}, to which {misplaced[0]} does not apply. Leave it out.")
    return read_csm(path, **given) if spectral else open_recording(path, **given)


def spectral_arguments(settings: dict[str, Any]) -> dict[str, Any]:
    """Return the arguments of `cross_spectra` that are given, with a file of responses read."""
    given = {key: value for key, value in settings.items() if value is not None}
    return {**given, "response": read_response(as_path(given["response"]))} if is_path(given.get("response")) else given


def spectra_of(measurement: Measurement, settings: dict[str, Any], machine: dict[str, Any]) -> CrossSpectra:
    """Compute a recording's spectra with the arguments of `cross_spectra`, or select a CSM's lines."""
    given = spectral_arguments(settings)
    if isinstance(measurement, Recording):
        return cross_spectra(measurement, **given, **machine)
    if "response" in given:
        raise InputError("response applies to time signals, but the file holds a CSM. Leave it out.")
    if measurement.window is not None and given.get("block_size", len(measurement.window)) != len(measurement.window):
        raise InputError(
            f"The stored spectra have blocks of {len(measurement.window)}. Leave block_size out, or use the recording."
        )
    return measurement.select(given.get("fmin"), given.get("fmax"))


def overridden(medium: Medium | None, settings: dict[str, Any]) -> Medium | None:
    """Return a file's medium with some of its values replaced. A temperature given without c sets c."""
    if not (given := {key: value for key, value in settings.items() if value is not None}):
        return medium
    own = {} if medium is None else medium_record(medium)
    if "temperature" in given:
        own["c"] = None
    return medium_from({**own, **given})


def with_medium(measurement: Measurement, settings: dict[str, Any]) -> Measurement:
    """Return a recording or spectra whose medium is `overridden`."""
    medium = overridden(measurement.medium, settings)
    if isinstance(measurement, Recording):
        return replace(measurement, medium=medium)
    return measurement._in(medium)


def grid_of(x: Numbers, y: Numbers, z: Numbers, step: Numbers) -> Grid:
    """Return a plane if just one axis is a number, and else a box or a line."""
    flat = sum(np.size(finite_array(value, name)) == 1 for name, value in zip("xyz", (x, y, z), strict=True)) == 1
    return (Grid.plane if flat else Grid.box)(x, y, z, step)
