"""An array beside what it can resolve."""

from collections.abc import Mapping

import numpy as np

from gpubf._plotting.figures import Figure, new_figure
from gpubf._plotting.spectra import frequency_axis


def draw_pattern(
    mics: np.ndarray,
    frequencies: np.ndarray,
    widths: Mapping[str, np.ndarray],
    sidelobe_db: np.ndarray,
    *,
    title: str,
    shown: bool,
) -> Figure:
    """Draw microphones (M, 3), and over frequency their beamwidths (F,) in metres and their sidelobes (F,)."""
    from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

    figure = new_figure((12.6, 3.9), shown=shown)
    layout, width, sidelobe = figure.subplots(1, 3, squeeze=False)[0]
    across, up = sorted(np.argsort(np.ptp(mics, axis=0), kind="stable")[1:])
    layout.plot(mics[:, across], mics[:, up], "o", markersize=4)
    layout.set(xlabel=f"{'xyz'[across]} (m)", ylabel=f"{'xyz'[up]} (m)", aspect="equal", adjustable="datalim")
    rising = np.argsort(frequencies)

    def finite(values: np.ndarray) -> np.ndarray:
        return np.where(np.isfinite(values), values, np.nan)[rising]

    for (name, values), style in zip(widths.items(), ("o-", "--"), strict=True):
        width.plot(frequencies[rising], finite(values), style, markersize=3, label=f"{name} direction")
    if any(np.isfinite(values).any() for values in widths.values()):
        width.set_yscale("log")
        width.yaxis.set(major_locator=LogLocator(subs=(1, 2, 3, 5)), minor_formatter=NullFormatter())
        width.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    width.set_ylabel("Beamwidth at −3 dB (m)")
    width.legend()
    sidelobe.plot(frequencies[rising], finite(sidelobe_db), "o-", markersize=3)
    sidelobe.set_ylabel("Highest sidelobe (dB re the source)")
    for ax in (width, sidelobe):
        ax.set_xlim(frequencies.min() / 1.15, frequencies.max() * 1.15)
        frequency_axis(ax, frequencies)
    figure.suptitle(title, fontsize="medium")
    return figure
