"""Figures, from plain arrays."""

import io
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gpubf._errors import InputError
from gpubf._geometry.grid import Grid, lattice_steps, place_text, plane_axes
from gpubf._io.writing import PICTURES, write_whole

if TYPE_CHECKING:
    from matplotlib.axes import Axes
else:

    class Axes:
        """Stands for matplotlib's class in signatures, since importing that takes longer than all of gpubf."""

        __module__ = "matplotlib.axes"


LEVEL = "dB re 20 µPa"
RELATIVE = "dB re the peak"
_LABELLED = "gpubf-spectrum"  # marks the curves whose labels are plain text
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


def picture_format(path: Path) -> str:
    """Return the format that a name's ending gives."""
    if path.suffix.lower() not in PICTURES:
        raise InputError(f"{path} does not end in a picture format. Use .png, .pdf or .svg.")
    return path.suffix[1:].lower()


def save_figure(figure: Any, path: Path) -> None:
    """Write a figure."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format=picture_format(path), dpi=130)
    write_whole(path, buffer.getbuffer())


def colour_table() -> list[list[int]]:
    """Return the maps' colours from the lowest level to the peak, as red, green and blue from 0 to 255."""
    from matplotlib import colormaps

    return colormaps[_COLOURS](np.linspace(0, 1, 128), bytes=True)[:, :3].tolist()


@dataclass(frozen=True, eq=False)
class Picture:
    """Levels (N,) in dB on a grid, to be drawn down to `dynamic_range` below the peak. `doubtful` points are grey."""

    grid: Grid
    db: np.ndarray
    dynamic_range: float
    title: str
    unit: str
    doubtful: np.ndarray | None

    @property
    def top(self) -> float:
        return float(self.db.max()) if np.isfinite(self.db.max()) else 0.0

    @property
    def levels(self) -> np.ndarray:
        """The levels without infinities, in the shape of the grid's axes that are longer than 1."""
        return np.maximum(self.db, self.top - 2 * self.dynamic_range).reshape(self.grid.shape).squeeze()

    @property
    def grey(self) -> np.ndarray:
        return (np.zeros(len(self.db), bool) if self.doubtful is None else self.doubtful).reshape(self.levels.shape)

    @property
    def scale_label(self) -> str:
        return f"{self.unit}, " + (
            f"top {self.dynamic_range:g} dB" if np.isfinite(self.db.max()) else "no positive value"
        )

    @property
    def heading(self) -> str:
        return self.title + ("" if self.doubtful is None else "\ngrey: not significant")

    @property
    def style(self) -> dict[str, Any]:
        from matplotlib import colormaps

        colours = colormaps[_COLOURS].with_extremes(under="white")
        return {"cmap": colours, "vmin": self.top - self.dynamic_range, "vmax": self.top}


class _View(NamedTuple):
    """What was drawn, for its colour bar, and the directions (2, 3) of the picture's axes."""

    image: Any
    axes: np.ndarray


def _draw_line(ax: Axes, picture: Picture, step: np.ndarray) -> None:
    along, db, grey = int(np.abs(step).argmax()), picture.levels, picture.grey
    places = picture.grid.points[:, along]
    ax.plot(places, db)
    ax.plot(places[grey], db[grey], "o", color=_GREY)
    limits = (picture.top - picture.dynamic_range, picture.top + 1)
    ax.set(xlabel=f"{'xyz'[along]} (m)", ylabel=picture.scale_label, ylim=limits)


def _label(ax: Axes, names: list[str]) -> None:
    ax.set(xlabel=f"{names[0]} (m)", ylabel=f"{names[1]} (m)", aspect="equal")


def _draw_points(ax: Axes, picture: Picture) -> _View:
    axes, names = plane_axes(picture.grid) or (np.eye(3)[:2], ["x", "y"])
    order = np.argsort(picture.db)
    (x, y), grey = axes @ picture.grid.points[order].T, picture.grey.ravel()[order]
    image = ax.scatter(x, y, c=picture.levels.ravel()[order], s=18, edgecolors="0.85", linewidths=0.2, **picture.style)
    ax.scatter(x[grey], y[grey], color=_GREY, s=18)
    _label(ax, names)
    return _View(image, axes)


def _draw_cells(ax: Axes, picture: Picture, steps: np.ndarray, shown: tuple[int, int] = (0, 1)) -> _View:
    """Draw a plane, or a box's maxima along the axis that is not `shown`."""
    from matplotlib.colors import ListedColormap

    db, grey, (across, up) = picture.levels, picture.grey, steps[list(shown)]
    if len(steps) == 3:
        hidden = 3 - sum(shown)
        db, grey = db.max(axis=hidden), grey.min(axis=hidden)
        axes = np.array([across / np.linalg.norm(across), up / np.linalg.norm(up)])
        names = [
            "xyz"[axis.argmax()] if axis.max() > 1 - 1e-9 else "uvw"[index]
            for axis, index in zip(axes, shown, strict=True)
        ]
    else:
        axes, names = plane_axes(picture.grid) or (np.eye(3)[:2], ["x", "y"])
    i, j = np.mgrid[: db.shape[0] + 1, : db.shape[1] + 1] - 0.5
    x, y = np.moveaxis((picture.grid.points[0] + i[..., None] * across + j[..., None] * up) @ axes.T, 2, 0)
    image = ax.pcolormesh(x, y, db, rasterized=True, **picture.style)
    if grey.any():
        ax.pcolormesh(x, y, np.ma.masked_equal(grey, False), cmap=ListedColormap([_GREY]), rasterized=True)
    _label(ax, names)
    return _View(image, axes)


def _colour_bar(ax: Axes, view: _View, label: str) -> None:
    ax.figure.colorbar(view.image, cax=ax.inset_axes((1.03, 0, 0.04, 1)), label=label)


def _mark(ax: Axes, view: _View, place: np.ndarray) -> None:
    ax.plot(*view.axes @ place, "+", color="cyan", markersize=10)


def draw_map(ax: Axes, picture: Picture, source: int | None = None) -> None:
    """Draw a map on one pair of axes, with a cross at the point `source`. A box shows its maxima over depth."""
    steps = lattice_steps(picture.grid)
    ax.set_title(picture.heading, fontsize="medium", parse_math=False)
    if steps is not None and len(steps) == 1:
        _draw_line(ax, picture, steps[0])
        if source is not None:
            ax.plot(picture.grid.points[source, np.abs(steps[0]).argmax()], picture.db[source], "k+", markersize=10)
        return
    view = _draw_points(ax, picture) if steps is None or len(steps) > 3 else _draw_cells(ax, picture, steps)
    is_box = steps is not None and len(steps) == 3
    _colour_bar(ax, view, picture.scale_label + (", maxima over depth" if is_box else ""))
    if source is not None:
        _mark(ax, view, picture.grid.points[source])


def draw_new_map(picture: Picture, *, shown: bool, source: int | None) -> Axes:
    """Draw a map in a new figure, and return its first axes. A box gets one for each of its three projections."""
    if source is not None:
        note = f"+ the source: {picture.db[source]:.1f} dB at {place_text(picture.grid.points[source])}"
        picture = replace(picture, title=f"{picture.title}\n{note}")
    steps = lattice_steps(picture.grid)
    if steps is None or len(steps) != 3:
        (ax,) = new_axes(shown=shown)
        draw_map(ax, picture, source)
        return ax
    panels = new_axes(3, shown=shown, size=(4.2, 4.8))
    for ax, sides in zip(panels, ((0, 1), (0, 2), (1, 2)), strict=True):
        view = _draw_cells(ax, picture, steps, sides)
        if source is not None:
            _mark(ax, view, picture.grid.points[source])
    figure = panels[0].figure
    figure.colorbar(view.image, ax=panels, label=f"{picture.scale_label}, maxima along each view", shrink=0.9)
    figure.suptitle(picture.heading, fontsize="medium", parse_math=False)
    return panels[0]


def _legend(ax: Axes) -> None:
    """Show labels as plain text. Left to itself, matplotlib hides some with a "_" and sets "$" as mathematics."""
    handles = [line for line in ax.lines if line.get_gid() == _LABELLED]
    handles += [each for each in ax.get_legend_handles_labels()[0] if each not in handles]  # type: ignore[misc]
    legend = ax.legend(handles, [" "] * len(handles))
    for text, handle in zip(legend.get_texts(), handles, strict=True):
        text.set(text=handle.get_label(), parse_math=handle.get_gid() != _LABELLED)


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
    if len(frequencies) == 1 and frequencies[0] > 0 and len(ax.lines) == 1:  # it would get two decades, with all ticks
        ax.set_xlim(frequencies[0] / 2, frequencies[0] * 2, auto=None)
    ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    ax.xaxis.set_minor_formatter(NullFormatter())
    ax.grid(True, which="both", alpha=0.3)
    if label:
        line.set_gid(_LABELLED)
        _legend(ax)
