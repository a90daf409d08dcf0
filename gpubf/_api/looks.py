"""The options of every figure of a map, declared once and checked."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Annotated, Any, TypedDict

import numpy as np

from gpubf._api.integration import points_in
from gpubf._api.signatures import About
from gpubf._checks import finite_array, number, numeric, vector
from gpubf._errors import InputError
from gpubf._geometry.grid import Grid
from gpubf._geometry.sector import Sector
from gpubf._io.files import as_path, is_path
from gpubf._io.photos import read_photo
from gpubf._io.tables.geometry import read_positions
from gpubf._plotting.picture import Colormap, Look, Photo, colour_map
from gpubf._types import ArrayLike, FilePath

_OVER_A_PHOTO = 0.75  # opacity
_USUAL_CONTOURS = 3.0  # dB


class LookOptions(TypedDict, total=False):
    """How a map is drawn."""

    dynamic_range: Annotated[
        float, About(15, "float", "How far below the top the colours reach, in dB. Under that the map is transparent.")
    ]
    vmax: Annotated[
        float | None, About(None, "float, optional", "The level at the top of the colours, in dB; by default the peak.")
    ]
    cmap: Annotated[str | Colormap | None, About(None, "str or Colormap, optional", "Any colour map of matplotlib's.")]
    contours: Annotated[
        float | None, About(None, "float, optional", "Draw a line every so many dB, from the top down. True is 3 dB.")
    ]
    photo: Annotated[
        FilePath | ArrayLike | None,
        About(
            None, "path or array (rows, columns, ...), optional", "A picture to lie under the map. It needs `extent`."
        ),
    ]
    extent: Annotated[
        ArrayLike | None,
        About(None, "array (4,), optional", "The photo's left, right, bottom and top along the map's axes, in metres."),
    ]
    opacity: Annotated[
        float | None, About(None, "float, optional", "Of the colours, up to 1; by default 1, or 0.75 over a photo.")
    ]
    outline: Annotated[
        FilePath | ArrayLike | None,
        About(
            None,
            "array (V, 2) or (V, 3), path, or a list of them, optional",
            "The model's edges as lines through points in metres. Two coordinates are along the map's axes.",
        ),
    ]
    sectors: Annotated[
        Sector | Sequence[Sector] | Mapping[str, Sector] | None,
        About(None, "Sector, or a list or a dict of them, optional", "Sectors to draw. A dict gives them names."),
    ]


def _line(value: Any) -> np.ndarray:
    if is_path(value):
        points = read_positions(as_path(value), None)
        return points if points[:, 2].any() else points[:, :2]  # a table of two columns comes with z = 0
    points = finite_array(value, "outline")
    if points.ndim != 2 or points.shape[1] not in (2, 3) or len(points) < 2:
        raise InputError(f"An outline needs two or more points, (V, 2) or (V, 3), but has shape {points.shape}.")
    return points


def outlines_of(value: Any) -> tuple[np.ndarray, ...]:
    """Return the lines of an `outline` argument, each (V, 2) or (V, 3) in metres."""
    if value is None:
        return ()
    is_listed = isinstance(value, list | tuple | np.ndarray) and len(value) > 0
    several = is_listed and (is_path(value[0]) or numeric(value[0], "outline").ndim == 2)
    return tuple(map(_line, value if several else [value]))


def photo_of(photo: Any, extent: Any) -> Photo | None:
    """Return the photograph of these two arguments."""
    if photo is None and extent is None:
        return None
    if photo is None or extent is None:
        raise InputError("photo and extent go together: the picture, and its left, right, bottom and top in metres.")
    left, right, bottom, top = vector(extent, "extent", 4).tolist()
    if left == right or bottom == top:
        raise InputError(f"extent is {extent}, which has no area. Give left, right, bottom and top, in that order.")
    pixels = read_photo(as_path(photo)) if is_path(photo) else numeric(photo, "photo")
    if pixels.ndim != 2 and not (pixels.ndim == 3 and pixels.shape[2] in (3, 4)):
        raise InputError(f"photo must be (rows, columns), or have 3 or 4 colours, but has shape {pixels.shape}.")
    return Photo(pixels, (left, right, bottom, top))


def _named_sectors(value: Any) -> list[tuple[str, Sector]]:
    if isinstance(value, Mapping):
        return [(str(name), sector) for name, sector in value.items()]
    if isinstance(value, list | tuple):
        return [("", sector) for sector in value]
    return [] if value is None else [("", value)]


def look_of(options: LookOptions, grids: Iterable[Grid]) -> Look:
    """Check the options for maps on some grids."""
    photo = photo_of(options["photo"], options["extent"])
    sectors = _named_sectors(options["sectors"])
    for grid in set(grids):
        for _, sector in sectors:
            points_in(sector, grid)
    contours = options["contours"]
    opacity = options["opacity"]
    if isinstance(contours, bool):
        contours = _USUAL_CONTOURS if contours else None
    if opacity is None:
        opacity = 1.0 if photo is None else _OVER_A_PHOTO
    return Look(
        dynamic_range=number(options["dynamic_range"], "dynamic_range", above=0),
        vmax=None if options["vmax"] is None else number(options["vmax"], "vmax"),
        cmap=None if options["cmap"] is None else colour_map(options["cmap"]),
        contours=None if contours is None else number(contours, "contours", above=0),
        opacity=number(opacity, "opacity", above=0, most=1),
        photo=photo,
        outlines=outlines_of(options["outline"]),
        sectors=tuple(sectors),
    )


def files_in(options: LookOptions) -> list[object]:
    """Return the arguments that may name files, which no figure may replace."""
    outline = options["outline"]
    return [options["photo"], *(outline if isinstance(outline, list | tuple) else [outline])]
