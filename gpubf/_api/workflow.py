"""From a file and named settings to a map: the steps that the command and a campaign share."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gpubf._api.averaging import cross_spectra
from gpubf._api.motion_settings import MOTION_KEYS, microphones_in
from gpubf._api.recording import Recording, read_mics
from gpubf._api.settings import without_none
from gpubf._api.spectra import CrossSpectra
from gpubf._api.stored import csm_from
from gpubf._checks import finite_array
from gpubf._errors import InputError, held_warnings, warn
from gpubf._geometry.grid import Grid
from gpubf._io.csm_files import is_csm_file
from gpubf._io.files import as_path, is_path
from gpubf._io.recordings import has_variable
from gpubf._propagation.medium import Medium, medium_from, medium_record
from gpubf._spectra.framing import Framing
from gpubf._types import FilePath, Numbers

Measurement = Recording | CrossSpectra
RECORDING_KEYS = ("sample_rate", "calibration", "start", "stop", "channels", *MOTION_KEYS)
SPECTRA_KEYS = ("block_size", "overlap", "window", "fmin", "fmax", "response")  # which a moving map takes too
CSM_KEYS = ("fft_sign", "frequencies", "n_blocks")
FILE_KEYS = ("mics", "units", "exclude", "variable", *RECORDING_KEYS, *CSM_KEYS)


def _is_recording(path: Path) -> bool:
    try:
        return not is_csm_file(path)
    except InputError:  # it is refused when its own turn comes
        return False


def _variable_of(path: Path, name: str | None, others: Iterable[Path]) -> str | None:
    """Return `variable`, unless a recording lacks it and it is meant for one of the CSMs among `others`."""
    if name is None:
        return None
    with suppress(InputError):
        if any(is_csm_file(other) and has_variable(other, name) for other in others) and not has_variable(path, name):
            return None
    return name


def _partner_recording(path: Path, given: dict[str, Any], partners: Sequence[Path]) -> Recording | None:
    """Return the first recording that opens, for its channels. It tells its doubts when its own turn comes."""
    for partner in partners:
        with suppress(InputError), held_warnings():
            if not is_csm_file(partner):
                variable = _variable_of(partner, given.get("variable"), [path])
                return microphones_in(partner, {**given, "variable": variable})
    return None


def open_measurement(
    path: FilePath, settings: dict[str, Any], later: dict[str, Any] | None = None, partners: Sequence[FilePath] = ()
) -> Measurement:
    """Open a recording or a CSM, whichever the file holds. `settings` has some of `FILE_KEYS`.

    later: the settings of later steps, such as the air's and `response`, which settle what the file leaves open.
    partners: the files that it is mapped with: a run's backgrounds, or a background's runs. They share the settings,
    and each takes those that apply to its kind.
    """
    given = without_none({**(later or {}), **settings})
    if is_path(given.get("mics")):
        given["mics"] = read_mics(given["mics"], units=given.pop("units", None))
    if "units" in given:
        raise InputError("units belongs to a geometry file, but none is named. Give mics, or leave units out.")
    file = as_path(path)
    others = [as_path(partner) for partner in partners]
    spectral = is_csm_file(file)
    content, foreign = ("a CSM", RECORDING_KEYS) if spectral else ("time signals", CSM_KEYS)
    misplaced = [key for key in foreign if key in given]
    # They may be meant for a partner of the other kind: a CSM's recording, or a recording's CSM.
    if misplaced and not any(_is_recording(other) == spectral for other in others):
        raise InputError(f"{path} holds {content}, to which {misplaced[0]} does not apply. Leave it out.")
    if not spectral:
        return microphones_in(path, {**given, "variable": _variable_of(file, given.get("variable"), others)})
    recording = _partner_recording(file, given, others)
    if recording is None and "channels" in given:
        raise InputError(
            f"channels picks from the recording that goes with {path}, which cannot be opened. Try it alone."
        )
    if recording is not None and "variable" in given and not has_variable(file, given["variable"]):
        del given["variable"]
    return csm_from(path, given, recording)


def as_recording(measurement: Measurement, path: FilePath, function: str) -> Recording:
    """Return a file's time signals, or refuse its CSM."""
    if not isinstance(measurement, Recording):
        raise InputError(f"{path} holds a CSM, but {function} needs time signals. Name the recording.")
    return measurement


def spectra_of(
    measurement: Measurement, settings: dict[str, Any], machine: dict[str, Any], partners: Sequence[FilePath] = ()
) -> CrossSpectra:
    """Compute a recording's spectra with the arguments of `cross_spectra`, or select a CSM's lines.

    `partners` are as in `open_measurement`.
    """
    given = without_none(settings)
    if isinstance(measurement, Recording):
        return cross_spectra(measurement, **given, **machine)
    if "response" in given and not any(_is_recording(as_path(partner)) for partner in partners):
        raise InputError(
            "response applies to time signals, but the file holds a CSM. Give it to `gpubf csm` when the CSM is "
            "stored, and leave it out here."
        )
    if "response" in given and measurement._spectra.equalised is False:
        warn(
            "A CSM was stored with no response, and the one given applies only to time signals. Store it again "
            "with --response."
        )
    if measurement.window is not None and given.get("block_size", len(measurement.window)) != len(measurement.window):
        raise InputError(
            f"The stored spectra have blocks of {len(measurement.window)}. Leave block_size out, or use the recording."
        )
    if idle := _unlike_framing(measurement, given):
        warn(f"The stored spectra were averaged with another {idle}, and keep it. To change it, use the recording.")
    return measurement.select(given.get("fmin"), given.get("fmax"))


def _unlike_framing(stored: CrossSpectra, given: dict[str, Any]) -> str | None:
    """Return "overlap" or "window", if one was given that stored spectra are known not to have."""
    if stored.window is None:
        return None
    window = given.get("window", stored.window)
    asked = Framing.of(len(stored.window), given.get("overlap", 0), window, sample_rate=1)
    if "overlap" in given and asked.hop != stored.hop:
        return "overlap"
    return None if np.allclose(asked.window, stored.window) else "window"


def overridden(medium: Medium | None, settings: dict[str, Any]) -> Medium | None:
    """Return a file's medium with some of its values replaced. A temperature given without c sets c."""
    if not (given := without_none(settings)):
        return medium
    own = {} if medium is None else medium_record(medium)
    if "temperature" in given:
        own["c"] = None
    return medium_from({**own, **given})


def boundary_table(name: str, numbers: Sequence[float]) -> dict[str, Any]:
    """Return a medium's "shear_layer" or "floor" as a campaign's table, from a row of numbers. Four are a round jet."""
    if name == "shear_layer" and len(numbers) == 4:
        return {"point": numbers[:3], "radius": numbers[3]}
    table: dict[str, Any] = {"point": numbers[:3], "normal": numbers[3:6]}
    if len(numbers) > 6:
        table["reflection"] = numbers[6]
    return table


def with_medium(measurement: Measurement, settings: dict[str, Any]) -> Measurement:
    """Return a recording or spectra whose medium is `overridden`."""
    medium = overridden(measurement.medium, settings)
    if isinstance(measurement, Recording):
        return replace(measurement, medium=medium)
    return measurement._in(medium)


def grid_of(x: Numbers, y: Numbers, z: Numbers, step: Numbers) -> Grid:
    """Return a plane if just one axis is a number, and else a box or a line."""
    sizes = [finite_array(value, name).size for name, value in (("x", x), ("y", y), ("z", z))]
    return Grid.plane(x, y, z, step) if sizes.count(1) == 1 else Grid.box(x, y, z, step)
