"""Levels over frequency."""

import numpy as np

from gpubf._errors import InputError
from gpubf._plotting.figures import Axes

_LABELLED = "gpubf-spectrum"  # marks the curves whose labels are plain text
_UNIT = "gpubf_unit"  # the attribute in which axes remember theirs
_MOST_MARKERS = 150
_LONGEST_BAR = 10  # dB beyond the curve, since an interval may have no end


def _legend(ax: Axes) -> None:
    """Show labels as plain text. Left to itself, matplotlib hides some with a "_" and sets "$" as mathematics."""
    handles = [line for line in ax.lines if line.get_gid() == _LABELLED]
    handles += [each for each in ax.get_legend_handles_labels()[0] if each not in handles]  # type: ignore[misc]
    legend = ax.legend(handles, [" "] * len(handles))
    for text, handle in zip(legend.get_texts(), handles, strict=True):
        text.set(text=handle.get_label(), parse_math=handle.get_gid() != _LABELLED)


def frequency_axis(ax: Axes, frequencies: np.ndarray) -> None:
    """Make the horizontal axis a logarithmic one, with plain numbers."""
    from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

    ax.set(xscale="log", xlabel="Frequency (Hz)")
    narrow = frequencies.max() < 12 * frequencies[frequencies > 0].min(initial=np.inf)
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 1.5, 2, 3, 4, 5, 6, 8) if narrow else (1, 2, 5)))
    if len(frequencies) == 1 and frequencies[0] > 0 and len(ax.lines) == 1:  # it would get two decades, with all ticks
        ax.set_xlim(frequencies[0] / 2, frequencies[0] * 2, auto=None)
    ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    ax.xaxis.set_minor_formatter(NullFormatter())
    ax.grid(True, which="both", alpha=0.3)


def draw_spectrum(
    ax: Axes, frequencies: np.ndarray, db: np.ndarray, interval: np.ndarray | None, *, label: str | None, unit: str
) -> None:
    """Draw levels (F,) over frequency, with the interval (2, F) in dB as bars. Axes keep to the unit that they have."""
    earlier = getattr(ax, _UNIT, unit) if ax.lines else unit
    if earlier.partition(",")[0] != unit.partition(",")[0]:
        raise InputError(f"These axes are in {earlier}, but this curve is in {unit}. Convert both alike.")
    setattr(ax, _UNIT, unit if unit == earlier else unit.partition(",")[0])  # curves may be scaled differently
    rising = np.argsort(frequencies)
    frequencies, db = frequencies[rising], db[rising]
    interval = None if interval is None else interval[:, rising]
    shown = np.isfinite(db) & (frequencies > 0)
    marker = "o" if shown.sum() <= _MOST_MARKERS else ""
    (line,) = ax.plot(frequencies, np.where(shown, db, np.nan), marker=marker, markersize=3, label=label)
    if interval is not None and shown.any():
        low, high = np.clip(interval[:, shown], db[shown].min() - _LONGEST_BAR, db[shown].max() + _LONGEST_BAR)
        ax.vlines(frequencies[shown], low, high, color=line.get_color(), linewidth=1)
    ax.set_ylabel(getattr(ax, _UNIT) + (", with 95 % intervals" if interval is not None else ""))
    frequency_axis(ax, frequencies)
    if label:
        line.set_gid(_LABELLED)
        _legend(ax)


def draw_channels(ax: Axes, frequencies: np.ndarray, db: np.ndarray) -> None:
    """Draw each microphone's levels (F, M) faintly, as a ground for other curves."""
    rising = np.argsort(frequencies)
    rising = rising[frequencies[rising] > 0]
    ax.plot(frequencies[rising], np.where(np.isfinite(db), db, np.nan)[rising], color="0.75", linewidth=0.5, zorder=1)
