"""Figures, from plain arrays."""

import io
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from gpubf._errors import InputError
from gpubf._geometry.grid import Grid, lattice_steps, plane_axes
from gpubf._io.files import write_whole

if TYPE_CHECKING:
    from matplotlib.axes import Axes
else:

    class Axes:
        """Stands for matplotlib's class in signatures, since importing that takes longer than all of gpubf."""

        __module__ = "matplotlib.axes"


LEVEL = "dB re 20 µPa"
RELATIVE = "dB re the peak"
_GREY = "0.8"
_COLOURS = "inferno_r"


def new_axes(columns: int = 1, *, shown: bool, size: tuple[float, float] = (6.0, 4.8)) -> list[Axes]:
    """Return a row of axes. A figure that is only saved stays out of pyplot, and needs no display."""
    if shown:
        from matplotlib.pyplot import figure
    else:
        from matplotlib.figure import Figure as figure  # type: ignore[assignment]
    canvas = figure(figsize=(size[0] * columns, size[1]), layout="constrained")
    return list(canvas.subplots(1, columns, squeeze=False)[0])


def save_figure(figure: Any, path: Path) -> None:
    """Write a figure in the format that the name's ending gives."""
    kind, buffer = path.suffix[1:].lower(), io.BytesIO()
    if kind not in ("png", "pdf", "svg", "jpg", "jpeg", "eps", "tif", "tiff"):
        raise InputError(f"{path} does not end in a picture format. Use .png, .pdf or .svg.")
    figure.savefig(buffer, format=kind, dpi=130)
    write_whole(path, buffer.getbuffer())


def colour_table() -> list[list[int]]:
    """Return the maps' colours from the lowest level to the peak, as red, green and blue from 0 to 255."""
    from matplotlib import colormaps

    return colormaps[_COLOURS](np.linspace(0, 1, 128), bytes=True)[:, :3].tolist()


def draw_map(
    ax: Axes, grid: Grid, db: np.ndarray, *, dynamic_range: float, title: str, unit: str, doubtful: np.ndarray | None
) -> None:
    """Draw levels (N,) down to `dynamic_range` below the peak. `doubtful` points are grey; a box shows its maxima."""
    from matplotlib import colormaps
    from matplotlib.colors import ListedColormap

    top = float(db.max()) if np.isfinite(db.max()) else 0.0
    span = f"top {dynamic_range:g} dB" if np.isfinite(db.max()) else "no positive value"
    db = np.maximum(db, top - 2 * dynamic_range)
    grey: Any = np.zeros(len(db), bool) if doubtful is None else doubtful
    axes, names = plane_axes(grid) or (np.eye(3)[:2], ["x", "y"])
    shape, steps = tuple(size for size in grid.shape if size > 1), lattice_steps(grid)
    style: dict[str, Any] = {
        "cmap": colormaps[_COLOURS].with_extremes(under="white"),
        "vmin": top - dynamic_range,
        "vmax": top,
    }
    if steps is not None and len(steps) == 1:
        along = int(np.abs(steps[0]).argmax())
        ax.plot(grid.points[:, along], db)
        ax.plot(grid.points[grey, along], db[grey], "o", color=_GREY)
        ax.set(xlabel=f"{'xyz'[along]} (m)", ylabel=f"{unit}, {span}", ylim=(top - dynamic_range, top + 1))
        ax.set_title(title, fontsize="medium", parse_math=False)
        return
    if steps is not None and len(steps) == 3:
        axes = steps[:2] / np.linalg.norm(steps[:2], axis=1, keepdims=True)
        names = [
            "xyz"[np.abs(axis).argmax()] if np.abs(axis).max() > 1 - 1e-9 else name
            for axis, name in zip(axes, "uv", strict=True)
        ]
        db, grey, span = db.reshape(shape).max(axis=2), grey.reshape(shape).all(axis=2), f"{span}, maxima over depth"
    image: Any
    if steps is None or len(steps) > 3:
        order = np.argsort(db)
        x, y = axes @ grid.points[order].T
        image = ax.scatter(x, y, c=db[order], s=18, edgecolors="0.85", linewidths=0.2, **style)
        ax.scatter(x[grey[order]], y[grey[order]], color=_GREY, s=18)
    else:
        i, j = np.mgrid[: shape[0] + 1, : shape[1] + 1] - 0.5
        x, y = np.moveaxis((grid.points[0] + i[..., None] * steps[0] + j[..., None] * steps[1]) @ axes.T, 2, 0)
        image = ax.pcolormesh(x, y, db.reshape(shape[:2]), rasterized=True, **style)
        if grey.any():
            veil = np.ma.masked_equal(grey.reshape(shape[:2]), False)
            ax.pcolormesh(x, y, veil, cmap=ListedColormap([_GREY]), rasterized=True)
    ax.set(xlabel=f"{names[0]} (m)", ylabel=f"{names[1]} (m)", aspect="equal")
    ax.set_title(
        title + ("\ngrey: not significant" if doubtful is not None else ""), fontsize="medium", parse_math=False
    )
    ax.figure.colorbar(image, cax=ax.inset_axes((1.03, 0, 0.04, 1)), label=f"{unit}, {span}")


def draw_spectrum(
    ax: Axes, frequencies: np.ndarray, db: np.ndarray, interval: np.ndarray | None, label: str | None
) -> None:
    """Draw levels (F,) over frequency, with the interval (2, F) in dB as bars."""
    from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

    rising = np.argsort(frequencies)
    frequencies, db, interval = frequencies[rising], db[rising], None if interval is None else interval[:, rising]
    shown = np.isfinite(db) & (frequencies > 0)
    (line,) = ax.plot(frequencies, np.where(shown, db, np.nan), marker="o", markersize=3, label=label)
    if interval is not None and shown.any():
        low = np.maximum(interval[0, shown], db[shown].min() - 10)
        ax.vlines(frequencies[shown], low, interval[1, shown], color=line.get_color(), linewidth=1)
    ax.set(
        xscale="log", xlabel="Frequency (Hz)", ylabel=LEVEL + (", with 95 % intervals" if interval is not None else "")
    )
    narrow = frequencies.max() < 12 * frequencies[frequencies > 0].min(initial=np.inf)
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 1.5, 2, 3, 4, 5, 6, 8) if narrow else (1, 2, 5)))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    ax.xaxis.set_minor_formatter(NullFormatter())
    ax.grid(True, which="both", alpha=0.3)
    if label:
        ax.legend()
