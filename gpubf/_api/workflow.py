"""From a file and named settings to a map: the steps that the command and a campaign share."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from gpubf._api.deconvolution import clean_sc, cmf, damas, damas_nnls
from gpubf._api.imaging import beamform, functional
from gpubf._api.recording import Recording, open_recording, read_mics
from gpubf._api.source_map import SourceMap
from gpubf._api.spectra import CrossSpectra, cross_spectra
from gpubf._api.stored import read_csm
from gpubf._checks import choice, finite_array
from gpubf._errors import InputError
from gpubf._geometry.grid import Grid
from gpubf._io.channel_files import read_response
from gpubf._io.csm_files import is_csm_file
from gpubf._io.files import as_path, is_path
from gpubf._propagation.medium import Medium, medium_from, medium_record

METHODS: dict[str, Callable[..., SourceMap]] = {
    function.__name__: function for function in (beamform, damas_nnls, damas, clean_sc, cmf, functional)
}
RECORDING_KEYS = ("sample_rate", "calibration", "start", "stop", "channels")
CSM_KEYS = ("fft_sign", "frequencies", "n_blocks")
FILE_KEYS = ("mics", "units", "exclude", "variable", *RECORDING_KEYS, *CSM_KEYS)


def method_named(name: Any) -> Callable[..., SourceMap]:
    """Return the imaging function of a name, written with hyphens or underscores."""
    key = name.strip().lower().replace("-", "_") if isinstance(name, str) else name
    choice(key, "method", METHODS)
    return METHODS[key]


def open_measurement(path: Any, settings: dict[str, Any]) -> Recording | CrossSpectra:
    """Open a recording or a CSM, whichever the file holds. `settings` has some of `FILE_KEYS`."""
    given = {key: value for key, value in settings.items() if value is not None}
    if is_path(given.get("mics")):
        given["mics"] = read_mics(given["mics"], units=given.pop("units", None))
    if "units" in given:
        raise InputError("units belongs to a geometry file, but none is named. Give mics, or leave units out.")
    spectral = is_csm_file(as_path(path))
    for key in given.keys() & set(RECORDING_KEYS if spectral else CSM_KEYS):
        raise InputError(
            f"{path} holds {'a CSM' if spectral else 'time signals'}, to which {key} does not apply. Leave it out."
        )
    return read_csm(path, **given) if spectral else open_recording(path, **given)


def spectral_arguments(settings: dict[str, Any]) -> dict[str, Any]:
    """Return the arguments of `cross_spectra` that are given, with a file of responses read."""
    given = {key: value for key, value in settings.items() if value is not None}
    return {**given, "response": read_response(as_path(given["response"]))} if is_path(given.get("response")) else given


def spectra_of(measurement: Recording | CrossSpectra, settings: dict[str, Any], machine: Any) -> CrossSpectra:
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
    return medium_from({**own, **({"c": None} if "temperature" in given else {}), **given})


def with_medium(measurement: Any, settings: dict[str, Any]) -> Any:
    """Return a recording or spectra whose medium is `overridden`."""
    medium = overridden(measurement.medium, settings)
    if isinstance(measurement, Recording):
        return replace(measurement, medium=medium)
    return CrossSpectra._of(measurement._spectra, measurement.mics, medium)


def grid_of(x: Any, y: Any, z: Any, step: Any) -> Grid:
    """Return a plane if just one axis is a number, and else a box or a line."""
    flat = sum(np.size(finite_array(value, name)) == 1 for name, value in zip("xyz", (x, y, z), strict=True)) == 1
    return (Grid.plane if flat else Grid.box)(x, y, z, step)
