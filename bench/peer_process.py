"""Runs Acoular, in a process of its own and with no gpubf. Reads one request a line, and answers with the seconds.

Acoular must be imported before NumPy, or it takes only one thread.
"""

import acoular  # isort: skip

import json
import sys
import time
from typing import Any

import numpy as np

acoular.config.global_caching = "none"


def spectra(case: Any) -> Any:
    source = acoular.TimeSamples(data=case["samples"], sample_freq=float(case["rate"]))
    return acoular.PowerSpectra(source=source, block_size=1024, window="Hanning", overlap="50%", cached=False)


def steering(case: Any) -> Any:
    grid = acoular.ImportGrid(pos=case["points"].T)
    mics = acoular.MicGeom(pos_total=case["mics"].T)
    air = acoular.Environment(c=float(case.get("c", 343)))
    return acoular.SteeringVector(grid=grid, mics=mics, env=air, steer_type="true level")


def airfoil(case: Any) -> np.ndarray:
    """Return the sums over a box, line by line, from the files."""
    samples = acoular.MaskedTimeSamples(file=str(case["path"]), invalid_channels=case["exclude"].tolist())
    calibrated = acoular.Calib(source=samples, file=str(case["calibration"]), invalid_channels=samples.invalid_channels)
    first, last = case["lines"].tolist()
    lines = acoular.PowerSpectra(source=calibrated, block_size=512, window="Hanning", overlap="50%", cached=False)
    lines.ind_low, lines.ind_high = first, last + 1
    result = acoular.BeamformerBase(freq_data=lines, steer=steering(case), cached=False).result
    return np.array([result[line][case["inside"]].sum() for line in range(first, last + 1)])


def turned_ring(case: Any) -> np.ndarray:
    """Return the turned samples, with the rays' lengths in further rows."""
    mics, turns = acoular.MicGeom(pos_total=case["mics"].T), float(case["rpm"]) / 60
    source = acoular.TimeSamples(data=case["samples"], sample_freq=float(case["rate"]))
    ring = acoular.SpatialInterpolatorConstantRotation(
        source=source, mics=mics, rotational_speed=turns, method="spline", array_dimension="ring"
    )
    samples = np.concatenate([block.copy() for block in ring.result(4096)])
    air = acoular.GeneralFlowEnvironment(ff=acoular.RotatingFlow(rps=-turns), c=343.0)
    return np.vstack([samples, air.apparent_r(case["points"].T, mics.pos)])


def moving_map(case: Any) -> np.ndarray:
    """Return the mean squared beam without the diagonal. The samples hold one band already, which saves it a filter."""
    source = acoular.TimeSamples(data=case["samples"], sample_freq=float(case["rate"]))
    path = acoular.Trajectory(points=dict(zip(case["times"].tolist(), map(tuple, case["positions"]), strict=True)))
    beam = acoular.BeamformerTimeSqTraj(
        source=source, steer=steering(case), trajectory=path, rvec=case["up"], precision=int(case["bits"]), r_diag=True
    )
    return sum(block.sum(axis=0) for block in beam.result(1024))


def compute(work: str, case: Any) -> np.ndarray:
    if work == "spectra":
        return spectra(case).csm[1:-1]
    if work == "airfoil":
        return airfoil(case)
    if work == "turned ring":
        return turned_ring(case)
    if work == "moving map":
        return moving_map(case)
    if work == "psf":
        arguments = {"freq": float(case["frequencies"][0]), "grid_indices": np.arange(len(case["points"]))}
        return acoular.PointSpreadFunction(steer=steering(case), calcmode="full", **arguments).psf
    if work == "file":
        source = acoular.TimeSamples(file=str(case["path"]))
        lines = acoular.PowerSpectra(source=source, block_size=1024, window="Hanning", overlap="50%", cached=False)
        wanted = np.rint(case["frequencies"] / 50).astype(int).tolist()
    else:
        lines = acoular.PowerSpectraImport(csm=case["csm"], frequencies=case["frequencies"])
        wanted = list(range(len(case["frequencies"])))
    kind, options = {
        "nnls": (acoular.BeamformerDamasPlus, {"method": "NNLS", "r_diag": False, "n_iter": 100_000}),
        "clean": (acoular.BeamformerCleansc, {"n_iter": int(case.get("iterations", 0)), "damp": 0.6, "stopn": 1000}),
    }.get(work, (acoular.BeamformerBase, {}))
    result = kind(freq_data=lines, steer=steering(case), cached=False, **options).result
    return np.array([result[line] for line in wanted])


def main() -> None:
    print(json.dumps(acoular.__version__), flush=True)
    for line in sys.stdin:
        request = json.loads(line)
        case = dict(np.load(request["case"]))
        start = time.perf_counter()
        result = compute(request["work"], case)
        seconds = time.perf_counter() - start
        if request["result"]:
            np.save(request["result"], result)
        print(json.dumps(seconds), flush=True)


if __name__ == "__main__":
    main()
