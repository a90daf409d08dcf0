"""The Array Methods benchmark format (HDF5, revision 2.4): time series and CSMs."""

from pathlib import Path
from typing import Any

import numpy as np

from gpubf._checks import finite_array, within_limit
from gpubf._errors import InputError, warn
from gpubf._io.hdf5 import contents, is_group, open_hdf5, plain, walk
from gpubf._io.store import write_tree

_LAYOUT = 1 + np.arange(24, dtype=np.int32).reshape(4, 3, 2).T


class _Items:
    """Writers differ in letter case, in stray tabs, and in whether an item is an attribute or a dataset."""

    def __init__(self, file: Any, path: Path) -> None:
        self.path, self.datasets, self._attributes = path, {}, {}
        for name, item in walk(file, path).items():
            self._attributes.update({key.strip().lower(): (item, key) for key in item.attrs})
            if not is_group(item):
                self.datasets[name.rpartition("/")[2].strip().lower()] = item

    def get(self, name: str) -> Any:
        if name.lower() in self.datasets:
            within_limit(self.datasets[name.lower()].size or 0, "lines", f"{self.path}: {name}", "Check the file.")
            return plain(contents(self.datasets[name.lower()], self.path))
        item, key = self._attributes.get(name.lower(), (None, None))
        return None if item is None else plain(item.attrs[key])

    @property
    def reversed(self) -> bool:
        return np.shape(self.get("dataLayout")) == _LAYOUT.shape[::-1]

    def context(self) -> dict[str, Any]:
        """Return the geometry and the medium, as far as they are stated."""
        mics, mach, c = (self.get(name) for name in ("microphonePositionsM", "machNumber", "speedOfSoundMPerS"))
        if np.shape(mics) == (3, 3) and self.reversed:
            mics = mics.T
        medium = {"c": c, "mach": None if mach is None else np.ravel(mach)}
        if not c and (temperature := self.get("staticTemperatureK")):
            medium.update(c=None, temperature=temperature)
        return {"mics": mics, "medium": {key: value for key, value in medium.items() if value is not None} or None}


def benchmark_context(path: Path) -> dict[str, Any]:
    """Return `mics`, `medium` and `sample_rate` of a time-series file."""
    with open_hdf5(path) as file:
        items = _Items(file, path)
        for name in ("microphoneWeights", "frfReal"):
            if name.lower() in items.datasets and (contents(items.datasets[name.lower()], path) != 1).any():
                warn(f"{path} has {name} other than 1, which are not applied. Pass them as calibration= or response=.")
        # A tachometer's rate may share the name, so the microphones' own attribute comes first.
        own = {key.strip().lower(): value for key, value in items.datasets["microphonedatapa"].attrs.items()}
        return {**items.context(), "sample_rate": plain(own.get("sampleratehz", items.get("sampleRateHz")))}


def _line_widths(frequencies: np.ndarray, path: Path) -> np.ndarray:
    gaps = np.diff(frequencies)
    if len(gaps) == 0 or gaps.min() <= 0 or np.abs(gaps / gaps.min() - np.rint(gaps / gaps.min())).max() > 1e-2:
        raise InputError(
            f"{path} is in Pa²/Hz, but its lines have no one spacing to scale by. Store it in Pa² per line."
        )
    return np.full(len(frequencies), np.ptp(frequencies) / np.rint(gaps / gaps.min()).sum())


def read_benchmark_csm(path: Path) -> dict[str, Any]:
    """Return `matrix` (F, M, M) in Pa² per line as stored, `frequencies`, `fft_sign`, `mics` and `medium`."""
    with open_hdf5(path) as file:
        items = _Items(file, path)
        parts = [items.datasets.get(name) for name in ("csmreal", "csmimaginary")]
        if parts[0] is None or parts[1] is None or items.get("binCenterFrequenciesHz") is None:
            raise InputError(f"{path} lacks csmReal, csmImaginary or binCenterFrequenciesHz. Export it again.")
        frequencies = finite_array(items.get("binCenterFrequenciesHz"), f"{path}: the frequencies").ravel()
        shape, lines = parts[0].shape + (1,) * (3 - parts[0].ndim), len(frequencies)
        last, first = shape == (shape[0], shape[0], lines), shape == (lines, shape[1], shape[1])
        if not (last or first) or parts[0].shape != parts[1].shape:
            raise InputError(
                f"{path}: the CSM has shape {parts[0].shape}, which does not fit {lines} lines. Export it again."
            )
        within_limit(shape[1], "channels", str(path), "Check the file.")
        within_limit(16 * lines * shape[1] ** 2, "bytes of spectra", str(path), "Split the file.")
        matrix = (contents(parts[0], path) + 1j * contents(parts[1], path).astype(float)).reshape(shape)
        matrix = np.moveaxis(matrix.T if first and (items.reversed or not last) else matrix, 2, 0)
        if "hz" in str(items.get("csmUnits")).lower() or str(items.get("spectrumType")).lower() == "psd":
            matrix = matrix * _line_widths(frequencies, path)[:, None, None]
        extras = {"fft_sign": items.get("fftSign"), "n_blocks": items.get("blockCount")}
        return {"matrix": matrix, "frequencies": frequencies, **extras, **items.context()}


def write_benchmark_csm(
    path: Path,
    matrix: np.ndarray,
    frequencies: np.ndarray,
    mics: np.ndarray,
    n_blocks: int | None,
    medium: dict[str, Any],
) -> None:
    """Write a CSM file, in double, with the sign +1 as the benchmark's own files have it. `blockCount` is an extra."""
    stack = np.moveaxis(matrix, 0, 2)
    state = {
        "speedOfSoundMPerS": medium["c"],
        "staticTemperatureK": medium["temperature"],
        "staticPressurePa": medium["pressure"],
        "relativeHumidityPct": medium["humidity"],
    }
    flow = "uniform flow" if any(medium["mach"]) else "no flow"
    if medium["shear_layer"]:
        flow = "open jet"
    tree = {
        "MetaData": {
            "revisionNumberMajor": np.int32(2),
            "revisionNumberMinor": np.int32(4),
            "dataLayout": _LAYOUT,
            "ArrayAttributes": {"microphoneCount": np.int32(len(mics)), "microphonePositionsM": mics},
            "TestAttributes": {
                "coordinateReference": "as the microphone positions",
                "flowType": flow,
                "testDescription": "written by gpubf",
                "machNumber": tuple(medium["mach"]),
            },
        },
        "MeasurementData": state,
        "CsmData": {
            "csmReal": stack.real,
            "csmImaginary": stack.imag,
            "binCenterFrequenciesHz": frequencies,
            "spectrumType": "narrowband",
            "csmUnits": "Pa^2",
            "fftSign": np.int32(1),
            "blockCount": n_blocks,
        },
    }
    write_tree(path, tree, {"CsmData/binCenterFrequenciesHz": {"frequencyBinCount": np.int32(len(frequencies))}})
