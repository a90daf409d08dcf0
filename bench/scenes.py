"""The simulated scenes, in their sizes."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

import gpubf
from bench import formulas
from gpubf import simulate

RATE, BLOCK = 51200, 1024
SOURCES = [
    simulate.Monopole(place, power)
    for place, power in (((0.013, 0.024, 0.75), 1), ((-0.204, 0.116, 0.75), 0.3), ((0.187, -0.153, 0.75), 0.1))
]
NOISE = simulate.Noise(1.0, spread_db=6)


@dataclass(frozen=True)
class Size:
    """Microphones, points along x and y, lines of 50 Hz, and the seconds of the recording."""

    mics: int
    shape: tuple[int, int]
    lines: int
    seconds: float

    @cached_property
    def array(self) -> np.ndarray:
        return simulate.spiral(self.mics, 1.4)

    @cached_property
    def grid(self) -> gpubf.Grid:
        return gpubf.Grid.plane((-0.5, 0.5), (-0.5, 0.5), 0.75, [1 / (count - 1) for count in self.shape])

    @cached_property
    def csm(self) -> gpubf.CrossSpectra:
        return self.spectra(3600 + 50.0 * np.arange(self.lines))

    def spectra(self, frequencies: Any) -> gpubf.CrossSpectra:
        return simulate.blocks(self.array, SOURCES, frequencies, n_blocks=max(1000, 4 * self.mics), noise=NOISE)

    @cached_property
    def samples(self) -> np.ndarray:
        recording = simulate.recording(self.array, SOURCES, duration=self.seconds, sample_rate=RATE, noise=NOISE)
        return recording.read().astype(np.float32)

    def green(self, frequency: float, points: Any = slice(None)) -> np.ndarray:
        return formulas.green(self.array, self.grid.points[points], frequency)

    def sector_sums(self, values: np.ndarray) -> np.ndarray:
        """Return the mean over the lines of the sums round each source, (3,)."""
        near = [np.linalg.norm(self.grid.points - source.position, axis=1) < 0.12 for source in SOURCES]
        return values.mean(axis=0) @ np.transpose(near)

    def case(self, csm: gpubf.CrossSpectra) -> dict[str, Any]:
        return {"mics": self.array, "points": self.grid.points, "csm": csm.matrix, "frequencies": csm.frequencies}

    @cached_property
    def at_origin(self) -> np.ndarray:
        """Turns levels at 1 m into Acoular's, which apply at the origin."""
        return 1 / (self.grid.points**2).sum(axis=1)

    def as_acoular(self, values: np.ndarray) -> np.ndarray:
        """Acoular clips a map without the diagonal, and has a simpler denominator."""
        power = np.abs(self.green(0)) ** 2
        share = 1 - (power**2).sum(axis=1) / power.sum(axis=1) ** 2
        return np.maximum(values, 0) * self.at_origin * share * self.mics / (self.mics - 1)


SIZES = {
    "tiny": Size(10, (11, 9), 2, 0.2),
    "synthetic": Size(64, (41, 41), 1, 1),
    "measured": Size(135, (53, 73), 32, 1),
    "large": Size(64, (101, 101), 32, 10),
}
