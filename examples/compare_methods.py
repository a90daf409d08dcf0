"""Print how sharp each method is, and how true its places and levels are: under model errors, and on the airfoil.

python examples/compare_methods.py tub_vogel64.xml AIRFOIL_FOLDER [--only NAME] [--picture airfoil.png]
"""

import argparse
import itertools
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

import gpubf
from gpubf import Sector, simulate

Method = Callable[[gpubf.CrossSpectra, gpubf.Grid], gpubf.SourceMap]
METHODS: dict[str, Method] = {
    "max_likelihood": gpubf.max_likelihood,
    **{W: partial(gpubf.beamform, W=W) for W in ("conventional", "iv-d", "iv-model", "iv-f-robust", "iv-f", "capon")},
    "functional": gpubf.functional,
    "clean_sc": gpubf.clean_sc,
    "clean": gpubf.clean,
    "orthogonal": gpubf.orthogonal,
    "cmf": partial(gpubf.cmf, bound_power=True),
    "damas_nnls": partial(gpubf.damas_nnls, alpha=0, bound_power=True),
    "damas": gpubf.damas,
}
LINES = (2000, 4000, 8000)
NOISES = (1, 0.01)  # at the microphones, over the strongest source at 1 m
GRID = gpubf.Grid.plane((-0.5, 0.5), (-0.5, 0.5), 0.75, 0.02)
PLACES = np.array([(0.2, 0.2, 0.75), (0.22, -0.2, 0.75), (-0.02, 0, 0.75)])
POWERS = 10 ** (np.array([0, -6, -12, -3]) / 10)  # of those three, and of a line
AIRFOIL_GRID = gpubf.Grid.plane((-0.6, 0), (-0.3, 0.3), 0.68, 0.015)
EDGE = Sector.box(x=(-0.31, -0.19), y=(-0.2, 0.2))


class Scene(NamedTuple):
    csm: gpubf.CrossSpectra
    places: np.ndarray
    sectors: dict[str, Sector]


def scene(mics: np.ndarray, frequency: float, noise: float, seed: int) -> Scene:
    """Return three monopoles between the points and a line, heard with every error that the manual lists."""
    random, blocks = np.random.default_rng(seed), 1000
    places, x = PLACES + random.uniform(-0.03, 0.03, (3, 3)) * (1, 1, 0), random.uniform(-0.3, -0.26)
    true_mics, further = mics + random.normal(0, 0.002 / 3**0.5, mics.shape), np.array([0, 0, random.choice([-1, 1])])
    ends = np.array([(x, -0.2, 0.75), (x, 0.2, 0.75)])
    sources = [simulate.Monopole(place + 0.02 * further, power) for place, power in zip(places, POWERS, strict=False)]
    heard = 0
    for source in [*sources, simulate.LineSource(*(ends + 0.02 * further), POWERS[3])]:
        directivity = 1 + mics[:, :2] @ random.normal(0, 0.25, 2)
        heard += directivity * simulate.blocks(true_mics, [source], [frequency], n_blocks=blocks, seed=random).blocks
    heard *= np.exp(1j * random.normal(0, np.radians(5) * frequency / 4000, heard.shape))  # turbulence
    heard += simulate.blocks(mics, [], [frequency], n_blocks=blocks, noise=simulate.Noise(noise, 6), seed=random).blocks
    heard *= 10 ** (random.normal(0, 1, len(mics)) / 20) * np.exp(1j * random.normal(0, np.radians(10), len(mics)))
    sectors = {str(index): Sector.circle(place[:2], 0.1) for index, place in enumerate(places)}
    sectors["line"] = Sector.box(x=(x - 0.1, x + 0.1), y=(-0.3, 0.3))
    return Scene(gpubf.CrossSpectra.from_blocks(heard, [frequency], mics), places, sectors)


def sector_powers(result: gpubf.SourceMap, sectors: dict[str, Sector]) -> np.ndarray:
    if result.settings["meaning"] == "functional map":
        return np.array([result.integrate(sector).values[0] for sector in sectors.values()])
    return np.array([spectrum.values[0] for spectrum in result.integrate_jointly(sectors).values()])


def simulated_cells(method: Method, scenes: list[Scene]) -> list[str]:
    """Return the highest false peak, the monopoles that are placed within 10 mm, and the levels within 1 dB."""
    ghosts, distances, errors = [], [], []
    for csm, places, sectors in scenes:
        result = method(csm, GRID)
        empty = ~np.any([sector.contains(GRID) for sector in sectors.values()], axis=0)
        ghosts.append(10 * np.log10(max(result.values[0, empty].max() / result.values.max(), 1e-10)))
        listed = np.array([source.point for source in result.sources(dynamic_range=15)])
        distances += [np.linalg.norm(listed - place, axis=1).min() for place in places]
        errors += np.abs(10 * np.log10(np.maximum(sector_powers(result, sectors) / POWERS, 1e-10))).tolist()
    return [
        f"{np.median(ghosts):.0f}",
        f"{np.mean(np.less(distances, 0.01)):.0%}",
        f"{np.mean(np.less(errors, 1)):.0%}",
    ]


def edge_widths(result: gpubf.SourceMap) -> list[float]:
    """Return each line's width at half height, in metres, of the map's mean along the edge."""
    x, y = (AIRFOIL_GRID.points[:, axis].reshape(AIRFOIL_GRID.shape) for axis in (0, 1))
    fine, widths = np.linspace(x.min(), x.max(), 6001), []
    for profile in result.image[:, :, np.abs(y[0]) <= 0.2].mean(axis=2):
        smooth = np.interp(fine, x[:, 0], profile)
        low, peak = np.r_[fine[0], fine[smooth < smooth.max() / 2], fine[-1]], fine[smooth.argmax()]
        widths.append(low[low >= peak].min() - low[low <= peak].max())
    return widths


def read_airfoil(folder: Path) -> gpubf.CrossSpectra:
    recording = gpubf.open_recording(
        folder / "example_data.h5",
        mics=folder / "array_56.xml",
        calibration=folder / "example_calib.xml",
        exclude=[1, 7],
    )
    csm = gpubf.cross_spectra(recording, block_size=128)
    rows = np.isin(csm.frequencies, LINES)
    extras = {"pseudo": csm.pseudo[rows], "variance": csm.variance[rows], "n_blocks": round(csm.effective_blocks)}
    return gpubf.CrossSpectra(csm.matrix[rows], LINES, csm.mics, medium=gpubf.Medium(346.04), **extras)


def draw(airfoil: gpubf.CrossSpectra, path: Path) -> None:
    figure = Figure(figsize=(12.5, 10), layout="constrained")
    for column, name in zip(figure.subplots(3, 3).T, ("conventional", "iv-f", "max_likelihood"), strict=True):
        result = METHODS[name](airfoil, AIRFOIL_GRID)
        for ax, line, level in zip(column, LINES, result.integrate(EDGE).db, strict=True):
            result.plot(line, ax=ax, title=f"{name}, {line} Hz: the edge is {level:.1f} dB")
    figure.savefig(path, dpi=80)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("geometry", type=Path)
    parser.add_argument("airfoil", type=Path, help="holds example_data.h5, array_56.xml and example_calib.xml")
    parser.add_argument("--only", action="append", choices=METHODS, help="print just this method's row")
    parser.add_argument("--picture", type=Path, help="draw the airfoil by three methods")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", gpubf.GpubfWarning)
    mics, airfoil = gpubf.read_mics(arguments.geometry), read_airfoil(arguments.airfoil)
    cases = itertools.product(LINES, NOISES, range(3))
    scenes = [scene(mics, line, noise, seed) for seed, (line, noise, _) in enumerate(cases)]
    print("| Method | False peak, dB | Places within 10 mm | Levels within 1 dB | Edge's width, mm | Its level, dB |")
    for name in arguments.only or METHODS:
        result = METHODS[name](airfoil, AIRFOIL_GRID)
        widths = " / ".join(f"{1000 * width:.0f}" for width in edge_widths(result))
        levels = " / ".join(f"{level:.1f}" for level in result.integrate(EDGE).db)
        label = f"`{name}`" if hasattr(gpubf, name) else f'`"{name}"`'
        print(f"| {' | '.join([label, *simulated_cells(METHODS[name], scenes), widths, levels])} |", flush=True)
    if arguments.picture:
        draw(airfoil, arguments.picture)


if __name__ == "__main__":
    main()
