"""Simulate the recordings that runs.csv names, beside this file. Then run: gpubf run campaign.toml

A wing's trailing edge goes as U⁵, and serrations take 4 dB off it. A strut on the wing goes as U⁶ whatever the edge.
The tunnel has a source of its own and noise at the microphones, which each background holds too.
"""

import csv
from pathlib import Path

import h5py
import numpy as np

import gpubf
from gpubf import simulate

HERE = Path(__file__).parent
SAMPLE_RATE, SECONDS = 16384, 6
PIVOT = (0, 0, 0.8)  # the model turns about the y axis through it
EDGE = np.array([(0.203, -0.2, 0.8), (0.203, 0.2, 0.8)])
STRUT = np.array([(-0.147, 0.152, 0.8)])
TUNNEL = (0.3, -0.12, 1.1)
BENEFIT_DB = 4.0


def edge_power(speed: float, serration: str) -> float:
    """Return the whole edge's mean square at 1 m in Pa², white up to half the sample rate."""
    return 0.02 * (speed / 50) ** 5 * (1 if serration == "none" else 10 ** (-BENEFIT_DB / 10))


def strut_power(speed: float) -> float:
    """Return the strut's, likewise."""
    return 0.005 * (speed / 50) ** 6


def model(row: dict[str, str]) -> list[simulate.LineSource | simulate.Monopole]:
    """Return the sources on the wing, at a row's angle."""
    speed, angle = float(row["speed"]), float(row["angle"])
    start, end, strut = gpubf.Grid(np.vstack([EDGE, STRUT])).rotated("y", angle, about=PIVOT).points
    edge = simulate.LineSource(start, end, edge_power(speed, row["serration"]), count=24)
    return [edge, simulate.Monopole(strut, strut_power(speed))]


def record(name: str, row: dict[str, str], sources: list, mics: np.ndarray, seed: int) -> None:
    """Write what microphones with errors of 0.3 dB hear of the tunnel and of some sources."""
    speed, c = float(row["speed"]), gpubf.Medium(temperature=float(row["temperature"])).c
    recording = simulate.recording(
        mics,
        [*sources, simulate.Monopole(TUNNEL, 0.01 * (speed / 50) ** 6)],
        duration=SECONDS,
        sample_rate=SAMPLE_RATE,
        noise=simulate.Noise(0.03 * (speed / 50) ** 4, spread_db=6),
        medium=gpubf.Medium(c, speed / c),
        seed=seed,
    )
    gains = 10 ** (np.random.default_rng(0).normal(0, 0.3, len(mics)) / 20)
    (HERE / name).parent.mkdir(exist_ok=True)
    with h5py.File(HERE / name, "w") as file:
        file["time_data"] = (recording.read() * gains).astype(np.float32)
        file["time_data"].attrs["sample_freq"] = SAMPLE_RATE


def main() -> None:
    """Write the geometry, and each run with its background."""
    mics = simulate.spiral(32, aperture=1.0)
    np.savetxt(HERE / "array.csv", mics, delimiter=",", header="x [m],y [m],z [m]", comments="")
    with (HERE / "runs.csv").open() as file:
        for index, row in enumerate(csv.DictReader(file)):
            record(row["recording"], row, model(row), mics, seed=2 * index)
            record(row["background"], row, [], mics, seed=2 * index + 1)


if __name__ == "__main__":
    main()
