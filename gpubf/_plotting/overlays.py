"""What is drawn under and over a map: a photograph, the model's outline, and sectors."""

import numpy as np

from gpubf._errors import warn
from gpubf._geometry.outlines import outline_of
from gpubf._plotting.figures import Axes
from gpubf._plotting.picture import Look, Picture

_SECTOR_COLOUR = "#0072b2"
_NEAR_THE_TOP = 0.92  # of the picture's height, above which a sector's name goes inside it


def _halo(width: float) -> list:
    """Return a white edge, by which a line shows on any colour."""
    from matplotlib.patheffects import withStroke

    return [withStroke(linewidth=width, foreground="white")]


def _shows(ax: Axes, corners: np.ndarray, *, filled: bool) -> bool:
    from matplotlib.path import Path

    return bool(Path(corners).intersects_bbox(ax.viewLim, filled=filled))


def _draw_model(ax: Axes, look: Look, view: np.ndarray, *, main: bool) -> None:
    if look.photo is not None and main:
        left, right, bottom, top = look.photo.extent
        ax.imshow(look.photo.pixels, extent=(left, right, bottom, top), cmap="gray", origin="upper", zorder=0)
        if not _shows(ax, np.array([(left, bottom), (right, bottom), (right, top), (left, top)]), filled=True):
            warn("The photograph lies beside the map. Give its extent in metres, along the picture's axes.")
    lines = [each @ view.T if each.shape[1] == 3 else each for each in look.outlines if main or each.shape[1] == 3]
    for line in lines:
        ax.plot(*line.T, color="black", linewidth=1, path_effects=_halo(2), gid="outline")
    if main and lines and not any(_shows(ax, line, filled=False) for line in lines):
        warn("The outline does not cross the map. Give it in metres, in the array's coordinates.")


def _warn_of_tilt(ax: Axes, look: Look, view: np.ndarray) -> None:
    if np.allclose(np.abs(view).max(axis=1), 1, rtol=0, atol=1e-9):
        return
    if any(line.shape[1] == 2 for line in look.outlines):
        warn(
            "This grid is tilted, so an outline's two coordinates count along the picture's own axes, and are not x "
            "and y. To place it in space, give all three."
        )
    if look.photo is not None:
        warn(
            "This grid is tilted, so extent counts along the picture's own axes, and not along x and y. The map runs "
            "from {:.3g} to {:.3g} m and from {:.3g} to {:.3g} m there.".format(*ax.get_xlim(), *ax.get_ylim())
        )


def draw_overlays(ax: Axes, picture: Picture, view: np.ndarray, *, main: bool = True) -> None:
    """Draw them along the axes `view` (2, 3), and keep the map's limits. What is flat goes only on the `main` view."""
    ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim())
    if main:
        _warn_of_tilt(ax, picture.look, view)
    _draw_model(ax, picture.look, view, main=main)
    for name, sector in picture.look.sectors:
        corners = outline_of(sector, picture.grid, view)
        ring = np.vstack([corners, corners[:1]])
        ax.plot(*ring.T, "--", color=_SECTOR_COLOUR, linewidth=1.2, path_effects=_halo(2.4), gid="sector")
        if name and len(corners):
            place = (corners[:, 0].min() + corners[:, 0].max()) / 2, corners[:, 1].max()
            near_the_top = place[1] > np.interp(_NEAR_THE_TOP, (0, 1), ax.get_ylim())
            ax.annotate(
                name,
                place,
                (0, -3 if near_the_top else 2),
                textcoords="offset points",
                ha="center",
                va="top" if near_the_top else "bottom",
                color=_SECTOR_COLOUR,
                fontsize="small",
                path_effects=_halo(2.5),
                parse_math=False,
            ).set_in_layout(False)
