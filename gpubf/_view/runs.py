"""The files that the viewer was given. All tabs share them, and none changes them."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from gpubf._api.motion_settings import RunFile, turned
from gpubf._api.recording import Recording
from gpubf._api.source_map import SourceMap
from gpubf._api.spectra import CrossSpectra
from gpubf._api.stored import load, read_csm
from gpubf._api.workflow import Measurement, open_measurement, overridden, spectra_of
from gpubf._campaign.outputs import INPUT_NOTE, PAGE, SPECTRA, read_note, stored_warnings, summary_note
from gpubf._campaign.plan import COMPANIONS
from gpubf._campaign.readings import Table
from gpubf._errors import InputError, with_doubts
from gpubf._io import store
from gpubf._io.steering_files import read_steering
from gpubf._spectra.cross import spectra_from
from gpubf._spectra.lines import Lines
from gpubf.diagnostics._health import Health, health_of


@dataclass(frozen=True, kw_only=True)
class Inputs:
    """The settings that no control changes. Paths are absolute.

    `files` and `spectra` are a campaign's keys for opening and averaging. `imaging` has those of a map: its
    reference, precision and further files. `model` has the options of the pictures.
    """

    files: Table
    spectra: Table
    imaging: Table
    machine: Table
    model: Table


@dataclass(frozen=True, eq=False)
class Measured:
    """A recording or a CSM. `spectra` holds its "csm" and any of `COMPANIONS`, in the files' own media."""

    path: Path
    inputs: Inputs
    measurements: dict[str, Measurement]
    spectra: dict[str, CrossSpectra]
    steering: np.ndarray | None
    health: Health
    doubts: list[str]
    _with_blocks: dict[str, CrossSpectra] = field(default_factory=dict)

    @property
    def csm(self) -> CrossSpectra:
        return self.spectra["csm"]

    @property
    def origin(self) -> Path:
        """What the maps of one measurement share."""
        return self.path

    def steering_for(self, lines: np.ndarray) -> np.ndarray | None:
        """Return the user's vectors for some of the lines."""
        if self.steering is None or self.steering.ndim < 3 or len(self.steering) == 1:
            return self.steering
        return self.steering[lines]

    def with_blocks(self) -> dict[str, CrossSpectra]:
        """Return `spectra` with their blocks, which only folds need, and which grow with the recording."""
        for name, measurement in self.measurements.items():
            if name not in self._with_blocks and isinstance(measurement, Recording):
                settings = {**self.inputs.spectra, "keep_blocks": True}
                self._with_blocks[name] = spectra_of(measurement, settings, self.inputs.machine)
        return self.spectra | self._with_blocks


def measured(path: Path, inputs: Inputs, medium: Table) -> Measured:
    """Open a file and its companions, average them, and check its health. `medium` settles what they leave open."""
    paths = {"csm": path, **{key: inputs.imaging[key] for key in COMPANIONS if key in inputs.imaging}}
    later = {**medium, "response": inputs.spectra.get("response"), "steering": inputs.imaging.get("steering")}
    measurements: dict[str, Measurement] = {}
    spectra: dict[str, CrossSpectra] = {}

    def read() -> np.ndarray | None:
        for name, own in paths.items():
            partners = [other for other in paths.values() if other != own]
            as_made = open_measurement(own, inputs.files, later, partners)
            settings = {**inputs.files, **medium}
            measurements[name] = turned(as_made, own, settings, run=None if name == "csm" else RunFile(path, settings))
            if name == "csm" and measurements[name].mics is None and not later["steering"]:
                raise InputError(f"{path} does not say where its microphones are. Give --mics.")
            spectra[name] = spectra_of(measurements[name], inputs.spectra, inputs.machine, partners)
        return read_steering(later["steering"], spectra["csm"].frequencies) if later["steering"] else None

    steering, doubts = with_doubts(read)
    csm, opened = spectra["csm"], measurements["csm"]
    recording = opened if isinstance(opened, Recording) else None
    air = overridden(csm.medium, medium)
    health, _ = with_doubts(
        lambda: health_of(csm, recording, {**inputs.spectra, **inputs.machine}, grid=None, medium=air)
    )
    return Measured(path, inputs, measurements, spectra, steering, health, doubts)


@dataclass(frozen=True, eq=False)
class Loaded:
    """A stored map, the spectra that it was made from if they are at hand, and the warnings that came with it."""

    map: SourceMap
    csm: CrossSpectra | None
    doubts: list[str]


@dataclass(frozen=True, eq=False)
class Stored:
    """A map's file, which is read when it is first shown. Only `in_results` may the files beside it be read too."""

    path: Path
    in_results: bool = False

    @property
    def origin(self) -> Path:
        return self.path.parent if self.in_results else self.path

    def load(self) -> Loaded:
        source_map = load(self.path)
        if not isinstance(source_map, SourceMap) or source_map.grid is None:
            raise InputError(f"{self.path} holds no map on a grid, so it cannot be drawn. Read it with gpubf.load.")
        doubts = stored_warnings(self.path)
        if self.in_results:
            note = read_note(self.path.with_name(INPUT_NOTE))
            doubts = [*note.get("doubts", []), *note.get("warnings", []), *doubts]
        csm = None
        if (problem := source_map._problem) is not None and not source_map._is_moving:
            csm = CrossSpectra._of(spectra_from(problem["spectra"]), problem.get("mics"), None)
        elif self.in_results and os.path.isfile(spectra := self.path.with_name(SPECTRA)):
            csm = read_csm(spectra)
        has_lines = csm is not None and csm._spectra.frequencies is not None
        return Loaded(source_map, csm if has_lines else None, doubts)


Run = Measured | Stored


def lines_of(stored: SourceMap) -> Lines | None:
    """Return the lines that count in a stored map's rows, or None if it has no rows to choose from."""
    if stored.frequencies is None or stored._lines is None:
        return None
    return replace(stored._lines, frequencies=stored._lines.frequencies[stored._plain_group().lines])


def _maps_of_results(folder: Path) -> list[Stored]:
    paths = sorted(folder.glob("*/*.h5"))
    found = [Stored(path, in_results=True) for path in paths if os.path.isfile(summary_note(path))]
    if not found:
        raise InputError(f"{folder} holds no campaign's maps. Name the folder that `gpubf run` wrote, or one file.")
    return found


def stored_maps(path: Path) -> list[Stored]:
    """Return the maps that a path holds, or none if it is a measurement. A campaign's page stands for its folder."""
    if os.path.isdir(path):
        return _maps_of_results(path)
    if path.name == PAGE and os.path.isfile(path):
        return _maps_of_results(path.parent)
    if path.suffix.lower() == ".toml":
        raise InputError(f"{path} is a campaign file. Do it with `gpubf run`, and view the folder of its results.")
    if (kind := store.stored_kind(path)) not in (None, "spectra", "map"):
        raise InputError(f"{path} holds a {kind}, which has no map to explore. Use `gpubf show`, or view its map.")
    return [Stored(path)] if kind == "map" else []


def labels_of(paths: Sequence[Path]) -> list[str]:
    """Return each path from the folder that all share."""
    try:
        shared = os.path.commonpath([path.parent for path in paths])
    except ValueError:  # they lie on several drives
        return [str(path) for path in paths]
    return [path.relative_to(shared).as_posix().encode(errors="replace").decode() for path in paths]
