"""Repeat the study of Raumer, Spehr, Hohage and Ernst: its synthetic part, and its measured part on an airfoil.

    python examples/paper_study.py --mics tub_vogel64.xml --airfoil FOLDER -o FOLDER

docs/paper-study.md says where the data come from, and shows the results.
"""

import argparse
import csv
import itertools
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import gpubf
from gpubf import diagnostics, metrics, simulate

WEIGHTINGS = ("conventional", "iv-d", "iv-f")
METHODS = ("beamforming", "DAMAS-NNLS")
NOISE_DB = (20, 10, 0)
MEASURES = {"Resolution (m)": metrics.resolution, "SNR (dB)": metrics.snr, "SPR (dB)": metrics.spr}
BANDS = range(-3, 11)  # third octaves from 1 kHz: 500 Hz to 10 kHz
Row = dict[str, Any]


def both_methods(
    csm: gpubf.CrossSpectra, grid: gpubf.Grid, W: str, tau: float, **options: Any
) -> dict[str, gpubf.SourceMap]:
    """Return the bands of the map and of its deconvolution, with α chosen once for each band, as the paper does."""
    sources = gpubf.damas_nnls(csm, grid, W, alpha="discrepancy-band", tau=tau, **options)
    return {"beamforming": gpubf.beamform(csm, grid, W, **options).bands(), "DAMAS-NNLS": sources.bands()}


def synthetic(mics: np.ndarray, step: float, bands: range) -> Iterator[Row]:
    """Blocks p = η p₀ g + ρ ε with 20 log₁₀(p₀/ρ) in `NOISE_DB`. Three lines stand for each band."""
    grid = gpubf.Grid.plane((-0.5, 0.5), (-0.5, 0.5), 0.75, step)
    lines = 1000 * 10 ** (np.add.outer(bands, [-1 / 3, 0, 1 / 3]).ravel() / 10)
    source = simulate.Monopole((0, 0, 0.75), power=(4 * np.pi) ** -2)  # p₀ = 1, and g carries 1/(4πr)
    for noise, W in itertools.product(NOISE_DB, WEIGHTINGS):
        print(f"Δ = {noise} dB, {W}", flush=True)
        csm = simulate.blocks(mics, [source], lines, n_blocks=1000, noise=10 ** (-noise / 10), seed=noise)
        for method, result in both_methods(csm, grid, W, tau=1).items():
            for centre in np.asarray(result.frequencies):
                band = result.band(centre)
                found = band.peak().value > 0  # the discrepancy principle may see nothing but noise
                figures = {name: measure(band)[0] if found else np.nan for name, measure in MEASURES.items()}
                yield {"noise_db": noise, "W": W, "method": method, "band_hz": centre, **figures}


def draw_measure(rows: list[Row], measure: str) -> Figure:
    figure = Figure(figsize=(10, 5.4), layout="constrained")
    axes = figure.subplots(len(METHODS), len(NOISE_DB), sharex=True, sharey="row")
    for ax, (method, noise) in zip(axes.ravel(), itertools.product(METHODS, NOISE_DB), strict=True):
        for W, style in zip(WEIGHTINGS, ("o-", "x--", "s-"), strict=True):
            own = [row for row in rows if (row["method"], row["noise_db"], row["W"]) == (method, noise, W)]
            ax.semilogx([row["band_hz"] for row in own], [row[measure] for row in own], style, markersize=4, label=W)
        ax.set_xticks([500, 1000, 2000, 5000, 10000], ["0.5", "1", "2", "5", "10"])
        ax.set(title=f"{method}, Δ = {noise} dB", xlabel="Band (kHz)", ylabel=measure)
        ax.label_outer()
        ax.grid(alpha=0.3)
    axes[0, 0].legend()
    return figure


def measured(folder: Path, step: float, output: Path) -> Iterator[Row]:
    """Map the airfoil at the paper's 4, 6.3 and 8 kHz with τ = 1.5, and test the paper's four assumptions."""
    files = {"mics": folder / "array_56.xml", "calibration": folder / "example_calib.xml"}
    recording = gpubf.open_recording(folder / "example_data.h5", **files, exclude=[1, 7])
    csm = gpubf.cross_spectra(recording, block_size=128, fmin=3000, fmax=9000, keep_blocks=True)
    for check in (diagnostics.zero_mean, diagnostics.anderson_darling, diagnostics.properness, diagnostics.whiteness):
        print(f"{check.__name__}: {check(csm).min():.3f} to {check(csm).max():.3f}")
    print(
        "cond Σ at 4 kHz: "
        f"{np.divide(*np.linalg.eigvalsh(gpubf.weights.covariance(csm.select(4000, 4000))[0])[[-1, 0]]):.1e}"
    )
    grid, centres = gpubf.Grid.plane((-0.6, 0), (-0.3, 0.3), 0.68, step), (4000, 6300, 8000)
    maps = {W: both_methods(csm, grid, W, tau=1.5, medium=gpubf.Medium(346.04)) for W in WEIGHTINGS}
    for method in METHODS:
        figure = Figure(figsize=(12, 9.6), layout="constrained")
        for ax, (centre, W) in zip(figure.subplots(3, 3).ravel(), itertools.product(centres, WEIGHTINGS), strict=True):
            band = maps[W][method].band(centre)
            band.plot(ax=ax, title=f"{W}, {centre} Hz: peak {band.peak().db:.1f} dB")
            alpha = (
                None
                if band.report is None
                else np.asarray(band.report.alpha)[np.abs(csm.frequencies - centre).argmin()]
            )
            figures = {name: measure(band)[0] for name, measure in MEASURES.items()}
            yield {"method": method, "band_hz": centre, "W": W, "peak_db": band.peak().db, "alpha": alpha, **figures}
        figure.savefig(output / f"airfoil-{method.lower()}.png", dpi=75)


def write(rows: list[Row], path: Path) -> None:
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(
            {key: f"{value:.5g}" if isinstance(value, float) else value for key, value in row.items()} for row in rows
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--mics", help="the paper's array; by default a sunflower of the same size")
    parser.add_argument("--airfoil", type=Path, help="the folder of the measurement; without it that part is left out")
    parser.add_argument("--quick", action="store_true", help="two bands and coarse grids, to try the script")
    parser.add_argument("-o", "--output", type=Path, default=Path("paper-study"))
    arguments = parser.parse_args()
    arguments.output.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", gpubf.GpubfWarning)  # the study is of the paper's method, traps included
    mics = gpubf.read_mics(arguments.mics) if arguments.mics else simulate.spiral(64, 1.5)
    rows = list(synthetic(mics, 0.1, BANDS[4:6]) if arguments.quick else synthetic(mics, 0.025, BANDS))
    write(rows, arguments.output / "synthetic.csv")
    for measure in MEASURES:
        draw_measure(rows, measure).savefig(arguments.output / f"{measure.split()[0].lower()}.png", dpi=90)
    if arguments.airfoil:
        rows = list(measured(arguments.airfoil, 0.06 if arguments.quick else 0.015, arguments.output))
        write(rows, arguments.output / "airfoil.csv")


if __name__ == "__main__":
    main()
