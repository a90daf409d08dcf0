"""A simulated measurement with the faults of a real one, mapped in four ways."""

import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gpubf import simulate
from gpubf._api.source_map import SourceMap
from gpubf._api.spectra import CrossSpectra
from gpubf._errors import GpubfWarning
from gpubf._geometry.grid import Grid
from gpubf._geometry.sector import Sector
from gpubf._methods.beamform import beamform
from gpubf._methods.max_likelihood import max_likelihood
from gpubf._plotting.figures import new_axes, save_figure

PLACES = np.array([(0.107, 0.092, 0.75), (-0.191, -0.108, 0.75)])  # between the grid's points
LEVELS = (60, 50)  # dB at 1 m
_LINE = 2500  # Hz


class Reading(NamedTuple):
    """A map with its name, and the level in dB that it gives each source's sector."""

    name: str
    source_map: SourceMap
    levels: list[float]

    @property
    def text(self) -> str:
        return " and ".join(f"{level:.1f}" for level in self.levels) + " dB"


def _measurement() -> CrossSpectra:
    """Return spectra under uneven noise, through microphones that are off by 1 dB, 10° and 2 mm."""
    random, mics = np.random.default_rng(1), simulate.spiral(48)
    sources = [
        simulate.Monopole(place, 4e-10 * 10 ** (level / 10)) for place, level in zip(PLACES, LEVELS, strict=True)
    ]
    true_mics = mics + random.normal(0, 0.002 / np.sqrt(3), mics.shape)
    heard = simulate.blocks(true_mics, sources, [_LINE], noise=simulate.Noise(2e-4, spread_db=10)).blocks
    assert heard is not None
    gains = 10 ** (random.normal(0, 1, len(mics)) / 20) * np.exp(1j * random.normal(0, np.radians(10), len(mics)))
    return CrossSpectra.from_blocks(heard * gains, [_LINE], mics)


def demo(path: Path, machine: dict[str, Any]) -> list[Reading]:
    """Map two sources, integrate a sector round each, and draw the maps side by side."""
    csm, grid = _measurement(), Grid.plane(x=(-0.5, 0.5), y=(-0.4, 0.4), z=0.75, step=0.02)
    sectors = {f"source {number}": Sector.circle(place[:2], 0.1) for number, place in enumerate(PLACES, 1)}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* reads low", GpubfWarning)  # the demo states the truth beside each level
        maps = {W: beamform(csm, grid, W, **machine) for W in ("conventional", "iv-f", "iv-model")}
    maps["max_likelihood"] = max_likelihood(csm, grid, **machine)
    readings = [
        Reading(name, each, [spectrum.db[0] for spectrum in each.integrate_jointly(sectors, **machine).values()])
        for name, each in maps.items()
    ]
    axes = new_axes(len(maps), shown=False, size=(4.6, 3.6))
    for reading, ax in zip(readings, axes, strict=True):
        reading.source_map.plot(ax=ax, dynamic_range=20, title=f"{reading.name}: {reading.text}")
        ax.plot(*PLACES.T[:2], "o", color="tab:cyan", fillstyle="none", markersize=18)
    axes[0].figure.suptitle(
        f"Two sources of {LEVELS[0]} and {LEVELS[1]} dB, heard by imperfect microphones at {_LINE} Hz"
    )
    save_figure(axes[0].figure, path)
    return readings
