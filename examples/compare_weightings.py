"""Print what each weighting does to the level and the dynamic range of one source between grid points.

python examples/compare_weightings.py [GEOMETRY]
"""

import sys
import warnings

import numpy as np

import gpubf
from gpubf import metrics, simulate

LINES = [2000, 4000, 8000]
STRENGTHS_DB = (-10, 10, 30)  # at 1 m, over the mean noise
NOISE = simulate.Noise(1, spread_db=10)


def main() -> None:
    warnings.simplefilter("ignore", gpubf.GpubfWarning)
    mics = gpubf.read_mics(sys.argv[1]) if sys.argv[1:] else simulate.spiral(64, 1.5)
    grid = gpubf.Grid.plane((-0.3, 0.3), (-0.3, 0.3), 0.75, 0.01)
    background = simulate.blocks(mics, [], LINES, noise=NOISE, seed=1)
    choices: dict[str, dict] = {W: {"W": W} for W in ("conventional", "iv-d", "iv-f-robust", "iv-f", "capon")}
    choices["iv-f, weights from a background"] = {"W": "iv-f", "weights_from": background}
    print("| Weighting | Source | Peak less the truth, dB | SNR measure, dB |\n| --- | --- | --- | --- |")
    for name, options in choices.items():
        for strength in STRENGTHS_DB:
            source = simulate.Monopole((0.013, 0.024, 0.75), 10 ** (strength / 10))
            result = gpubf.beamform(simulate.blocks(mics, [source], LINES, noise=NOISE), grid, **options)
            errors = 10 * np.log10(result.values.max(axis=1) / source.power)
            cells = (" / ".join(f"{value:.1f}" for value in column) for column in (errors, metrics.snr(result)))
            print(f"| {name} | {strength:+} dB | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
