"""Write a CSM in the Array Methods benchmark format (HDF5, revision 2.4). It is read like any other HDF5 file."""

from pathlib import Path
from typing import Any

import numpy as np

from gpubf._io.store import write_tree
from gpubf._spectra.cross import Spectra

SIGNATURE = "written by gpubf"
# The format's sample, from which a reader tells the axes' order.
_LAYOUT = 1 + np.arange(24, dtype=np.int32).reshape(4, 3, 2).T


def write_benchmark_csm(path: Path, spectra: Spectra, mics: np.ndarray, medium: dict[str, Any]) -> None:
    """Write a CSM file, in double, with the sign +1 as the benchmark's own files have it. `blockCount` is an extra."""
    stack = np.moveaxis(spectra.matrix, 0, 2)
    state = {
        "speedOfSoundMPerS": medium["c"],
        "staticTemperatureK": medium["temperature"],
        "staticPressurePa": medium["pressure"],
        "relativeHumidityPct": medium["humidity"],
    }
    state = {name: value for name, value in state.items() if value is not None}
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
                "testDescription": SIGNATURE,
                "machNumber": tuple(medium["mach"]),
            },
        },
        # Some readers look for the air's state in datasets, and others in attributes.
        "MeasurementData": {
            "machNumber": np.array([medium["mach"]], float),
            **{name: np.array([value], float) for name, value in state.items()},
        },
        "CsmData": {
            "csmReal": stack.real,
            "csmImaginary": stack.imag,
            "binCenterFrequenciesHz": spectra.frequencies,
            "spectrumType": "narrowband" if spectra.band_fraction is None else f"octave-{spectra.band_fraction}",
            "csmUnits": "Pa^2",
            "fftSign": np.int32(1),
            "blockCount": spectra.n_blocks,
        },
    }
    count = {"frequencyBinCount": np.int32(len(spectra.matrix))}
    write_tree(path, tree, {"CsmData/binCenterFrequenciesHz": count, "MeasurementData": state})
