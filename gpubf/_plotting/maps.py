"""A map on its grid: a line, a plane, a box, a list of points or a surface."""

from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np

from gpubf._errors import InputError
from gpubf._geometry.grid import Grid, lattice_steps, place_text, plane_axes
from gpubf._plotting.figures import Axes, Figure, new_axes
from gpubf._plotting.overlays import draw_overlays
from gpubf._plotting.picture import DOUBTFUL_COLOUR, LEFT_OUT_COLOUR, Picture
from gpubf._plotting.surfaces import draw_surface, facing, oblique

_MOST_CONTOURS = 200


class Drawn(NamedTuple):
    """What carries a map's colours, for its colour bar, and the directions (2, 3) of the picture's axes."""

    image: Any
    view: np.ndarray


def _dimensions(grid: Grid) -> int | None:
    """Return how many axes a lattice has, or None for a list or a surface."""
    steps = lattice_steps(grid)
    return None if steps is None or len(steps) > 3 else len(steps)


def _plane_view(grid: Grid) -> tuple[np.ndarray, list[str]]:
    """Return the directions (2, 3) and names of a flat grid's axes, or else x and y."""
    return plane_axes(grid) or (np.eye(3)[:2], ["x", "y"])


def _label(ax: Axes, names: list[str]) -> None:
    ax.set(xlabel=f"{names[0]} (m)", ylabel=f"{names[1]} (m)", aspect="equal")


def _mark(ax: Axes, picture: Picture, view: np.ndarray, source: int | None) -> None:
    if source is not None:
        ax.plot(*view @ picture.grid.points[source], "+", color="cyan", markersize=10)


def _draw_line(ax: Axes, picture: Picture, source: int | None) -> None:
    look = picture.look
    if look.photo is not None or look.outlines:
        raise InputError("A map along a line is drawn as a curve, which has no room for a photo or an outline.")
    along = int(np.ptp(picture.grid.points, axis=0).argmax())
    places, db, grey = picture.grid.points[:, along], picture.levels, picture.grey
    ax.plot(places, db)
    ax.plot(places[grey], db[grey], "o", color=DOUBTFUL_COLOUR)
    if source is not None:
        ax.plot(places[source], db[source], "k+", markersize=10)
    for _, sector in look.sectors:
        held = places[sector._holds(picture.grid.points, picture.grid)]
        ax.axvspan(held.min(), held.max(), alpha=0.15)
    ax.set(xlabel=f"{'xyz'[along]} (m)", ylabel=picture.scale_label, ylim=(picture.floor, picture.top + 1))


def _draw_points(ax: Axes, picture: Picture) -> Drawn:
    view, names = _plane_view(picture.grid)
    order = np.argsort(picture.prominence)
    x, y = view @ picture.grid.points[order].T
    grey = picture.grey[order]
    image = ax.scatter(x, y, c=picture.levels[order], s=18, edgecolors="0.85", linewidths=0.2, **picture.style)
    ax.scatter(x[grey], y[grey], color=DOUBTFUL_COLOUR, s=18)
    _label(ax, names)
    return Drawn(image, view)


def _draw_contours(ax: Axes, picture: Picture, x: np.ndarray, y: np.ndarray, db: np.ndarray) -> None:
    if (step := picture.look.contours) is None or not np.isfinite(db).any():
        return
    if (count := int((picture.top - picture.floor) / step + 1e-9)) > _MOST_CONTOURS:
        raise InputError(f"contours is the dB from one line to the next, and {step:g} would give {count}. Raise it.")
    start = picture.top if picture.loudness is None else step * (picture.top // step)  # a difference has one at 0 dB
    levels = start - step * np.arange(count, -1, -1)
    levels = levels[(levels > max(np.nanmin(db), picture.floor - 1e-9)) & (levels < np.nanmax(db))]
    if len(levels):
        ax.contour(x, y, db, levels, colors="0.25", linewidths=0.5)


def _flattened(values: np.ndarray, prominence: np.ndarray, grid: Grid, hidden: int) -> np.ndarray:
    """Return values (N,) in a plane's shape. Of a box, those are the most prominent along its `hidden` axis."""
    shape = [size for size in grid.shape if size > 1]
    if len(shape) == 2:
        return values.reshape(shape)
    front = prominence.reshape(shape).argmax(axis=hidden, keepdims=True)
    return np.take_along_axis(values.reshape(shape), front, hidden).squeeze(hidden)


def _lattice_view(grid: Grid, steps: np.ndarray, sides: tuple[int, int]) -> tuple[np.ndarray, list[str]]:
    """Return the directions (2, 3) and names of the picture's axes, for a plane or for two axes of a box."""
    if len(steps) == 2:
        return _plane_view(grid)
    view = steps[list(sides)] / np.linalg.norm(steps[list(sides)], axis=1, keepdims=True)
    pairs = zip(view, sides, strict=True)
    return view, ["xyz"[axis.argmax()] if axis.max() > 1 - 1e-9 else "uvw"[index] for axis, index in pairs]


def _draw_cells(ax: Axes, picture: Picture, sides: tuple[int, int] = (0, 1)) -> Drawn:
    """Draw a plane, or a box's maxima along the axis that is not among the picture's `sides`."""
    from matplotlib.colors import ListedColormap

    grid, steps = picture.grid, lattice_steps(picture.grid)
    assert steps is not None
    (hidden,) = {0, 1, 2} - set(sides)
    db = _flattened(picture.levels, picture.prominence, grid, hidden)
    grey = _flattened(picture.grey, picture.prominence, grid, hidden)
    view, names = _lattice_view(grid, steps, sides)

    def places(indices: np.ndarray) -> np.ndarray:
        return np.moveaxis((grid.points[0] + np.moveaxis(indices, 0, 2) @ steps[list(sides)]) @ view.T, 2, 0)

    x, y = places(np.mgrid[: db.shape[0] + 1, : db.shape[1] + 1] - 0.5)
    image = ax.pcolormesh(x, y, db, rasterized=True, **picture.style)
    if grey.any():
        ax.pcolormesh(x, y, np.ma.masked_equal(grey, False), cmap=ListedColormap([DOUBTFUL_COLOUR]), rasterized=True)
    x, y = places(np.mgrid[: db.shape[0], : db.shape[1]])
    _draw_contours(ax, picture, x, y, db)
    _label(ax, names)
    if picture.loudness is not None:
        ax.set_facecolor(LEFT_OUT_COLOUR)
    return Drawn(image, view)


def bar_label(picture: Picture) -> str:
    """Return the label of the colour bar of a single view."""
    return picture.scale_label + (", maxima over depth" if _dimensions(picture.grid) == 3 else "")


def draw_panel(ax: Axes, picture: Picture, source: int | None = None) -> Any:
    """Draw a map with a cross at the point `source`. Return what carries its colours, or None for a curve."""
    dimensions = _dimensions(picture.grid)
    if picture.look.contours is not None and dimensions not in (2, 3):
        raise InputError("Contours need a plane or a box, but this grid is neither. Leave contours out.")
    if dimensions == 1:
        _draw_line(ax, picture, source)
        return None
    if picture.grid.triangles is not None:
        frame, names = facing(picture)
        draw_surface(ax, picture, frame)
        _label(ax, names)
        image, view = picture.scale, frame[:2]
    else:
        image, view = _draw_points(ax, picture) if dimensions is None else _draw_cells(ax, picture)
    draw_overlays(ax, picture, view)
    _mark(ax, picture, view, source)
    return image


def draw_map(ax: Axes, picture: Picture, source: int | None = None) -> None:
    """Draw a map on one pair of axes, with its title and its colour bar."""
    ax.set_title(picture.heading, fontsize="medium", parse_math=False)
    if (image := draw_panel(ax, picture, source)) is not None:
        bar = ax.inset_axes((1.03, 0, 0.04, 1))
        ax.figure.colorbar(image, cax=bar, label=bar_label(picture), extend=picture.overflow)


def _finished(panels: list[Axes], picture: Picture, image: Any, label: str) -> Axes:
    figure = panels[0].figure
    figure.colorbar(image, ax=panels, label=label, shrink=0.9, extend=picture.overflow)
    figure.suptitle(picture.heading, fontsize="medium", parse_math=False)
    return panels[0]


def _draw_box(picture: Picture, source: int | None, *, shown: bool) -> Axes:
    panels = new_axes(3, shown=shown, size=(4.2, 4.8))
    figure = cast(Figure, panels[0].figure)
    figure.set_layout_engine("compressed")  # or a narrow view's label can run into its neighbour
    for ax, sides in zip(panels, ((0, 1), (0, 2), (1, 2)), strict=True):
        image, view = _draw_cells(ax, picture, sides)
        draw_overlays(ax, picture, view, main=ax is panels[0])
        _mark(ax, picture, view, source)
    return _finished(panels, picture, image, f"{picture.scale_label}, maxima along each view")


def _draw_model(picture: Picture, source: int | None, *, shown: bool) -> Axes:
    front, side = new_axes(2, shown=shown, size=(5.0, 4.8))
    image = draw_panel(front, picture, source)
    frame = oblique(facing(picture)[0])
    draw_surface(side, picture, frame)
    draw_overlays(side, picture, frame[:2], main=False)
    _mark(side, picture, frame[:2], source)
    side.set(aspect="equal")
    side.set_axis_off()
    return _finished([front, side], picture, image, picture.scale_label)


def draw_new_map(picture: Picture, *, shown: bool, source: int | None = None) -> Axes:
    """Draw a map in a new figure, and return its first axes. A box is seen from three sides, a surface from two."""
    if source is not None:
        note = f"+ the source: {picture.db[source]:.1f} dB at {place_text(picture.grid.points[source])}"
        picture = replace(picture, title=f"{picture.title}\n{note}")
    if picture.grid.triangles is not None:
        return _draw_model(picture, source, shown=shown)
    if _dimensions(picture.grid) == 3:
        return _draw_box(picture, source, shown=shown)
    (ax,) = new_axes(shown=shown)
    draw_map(ax, picture, source)
    return ax
