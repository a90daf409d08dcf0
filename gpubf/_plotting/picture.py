"""What is to be drawn of a map, and how it is to look."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from gpubf._errors import InputError
from gpubf._geometry.grid import Grid
from gpubf._geometry.sector import Sector

if TYPE_CHECKING:
    from matplotlib.colors import Colormap
else:

    class Colormap:
        """Stands for matplotlib's class in signatures."""

        __module__ = "matplotlib.colors"


LEVEL_COLOURS, SIGNED_COLOURS = "inferno_r", "RdBu_r"
DOUBTFUL_COLOUR = "#cccccc"  # of points that are not significant
LEFT_OUT_COLOUR = "#dedede"  # behind a difference, where white would look like no change


def colour_map(value: str | Colormap) -> Any:
    """Return matplotlib's colour map of a name. What lies under its range is transparent."""
    from matplotlib import colormaps

    try:
        return colormaps.get_cmap(value).with_extremes(under="none", bad="none")
    except (ValueError, TypeError) as error:
        raise InputError(
            f'cmap is {value!r:.40}, which matplotlib lacks. Try "viridis", "turbo" or "Greys".'
        ) from error


def colour_table(name: str) -> list[str]:
    """Return a colour map's colours from the lowest level up, as "#rrggbb"."""
    return [f"#{bytes(colour[:3]).hex()}" for colour in colour_map(name)(np.linspace(0, 1, 128), bytes=True)]


@dataclass(frozen=True, eq=False)
class Photo:
    """Pixels (rows, columns, ...) from the top down, and their left, right, bottom and top in metres."""

    pixels: np.ndarray
    extent: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class Look:
    """A figure's checked options. Outlines are (V, 2) along the picture's axes, or (V, 3)."""

    dynamic_range: float = 15.0
    vmax: float | None = None
    cmap: str | Colormap | None = None
    contours: float | None = None
    opacity: float = 1.0
    photo: Photo | None = None
    outlines: tuple[np.ndarray, ...] = ()
    sectors: tuple[tuple[str, Sector], ...] = ()  # with their names, which may be ""


@dataclass(frozen=True, eq=False, kw_only=True)
class Picture:
    """Levels (N,) in dB on a grid. `doubtful` points are grey, and a surface is seen from the point `array`.

    A difference has the `loudness` (N,) of its two maps, in dB. It is drawn where they are loud, from −top to top.
    """

    grid: Grid
    db: np.ndarray
    look: Look
    title: str
    unit: str
    doubtful: np.ndarray | None = None
    array: np.ndarray | None = None
    loudness: np.ndarray | None = None

    @property
    def top(self) -> float:
        if self.look.vmax is not None:
            return self.look.vmax
        return float(self.db.max()) if np.isfinite(self.db.max()) else 0.0

    @property
    def floor(self) -> float:
        return self.top - self.look.dynamic_range if self.loudness is None else -self.top

    @property
    def levels(self) -> np.ndarray:
        """The levels (N,) without infinities. A difference is NaN where it is not drawn."""
        if self.loudness is None:
            return np.maximum(self.db, self.floor - self.look.dynamic_range)
        loud = np.isfinite(self.loudness) & (self.loudness >= self.loudness.max() - self.look.dynamic_range)
        return np.where(loud, np.clip(self.db, self.floor, self.top), np.nan)

    @property
    def prominence(self) -> np.ndarray:
        """(N,): of points that lie behind each other, the one with the highest is shown."""
        return self.db if self.loudness is None else self.loudness

    @property
    def grey(self) -> np.ndarray:
        """(N,) booleans. Over a photograph the floor stays clear."""
        if self.doubtful is None:
            return np.zeros(len(self.db), bool)
        return self.doubtful if self.look.photo is None else self.doubtful & (self.levels >= self.floor)

    @property
    def overflow(self) -> str:
        """Which ends of the colour bar get an arrow, in matplotlib's words."""
        if self.loudness is not None:
            return "both" if (np.abs(self.db[np.isfinite(self.levels)]) > self.top).any() else "neither"
        return "max" if self.db.max() > self.top else "neither"

    @property
    def scale_label(self) -> str:
        if self.loudness is not None:
            return f"{self.unit}, where a map is in the top {self.look.dynamic_range:g} dB"
        if not np.isfinite(self.db.max()):
            return f"{self.unit}, no positive value"
        return self.unit if self.look.vmax is not None else f"{self.unit}, top {self.look.dynamic_range:g} dB"

    @property
    def heading(self) -> str:
        return self.title + ("" if self.doubtful is None else "\ngrey: not significant")

    @property
    def scale(self) -> Any:
        """Matplotlib's mapping from levels to colours."""
        from matplotlib.cm import ScalarMappable
        from matplotlib.colors import ListedColormap, Normalize

        colours = colour_map(self.look.cmap or (LEVEL_COLOURS if self.loudness is None else SIGNED_COLOURS))
        if self.look.opacity < 1:  # in the colours themselves, since an artist's alpha would reach the floor too
            faded = colours(np.linspace(0, 1, colours.N), alpha=self.look.opacity)
            colours = colour_map(ListedColormap(faded))
        if self.loudness is not None:
            colours = colours.with_extremes(under=colours(0.0))
        return ScalarMappable(Normalize(self.floor, self.top), colours)

    @property
    def style(self) -> dict[str, Any]:
        scale = self.scale
        return {"cmap": scale.cmap, "norm": scale.norm}
