"""From a map's rows to what is drawn of them."""

import numpy as np

from gpubf._api.levels import Levels
from gpubf._api.looks import LookOptions, files_in
from gpubf._errors import InputError
from gpubf._geometry.grid import Grid
from gpubf._io.destinations import Input, destination, inputs_among
from gpubf._plotting.figures import save_figure
from gpubf._types import FilePath


def grid_to_draw(source_map: Levels) -> Grid:
    """Return a map's grid, or refuse a map that has none."""
    if source_map._grid is None:
        raise InputError("This map was made from steering vectors, so its points have no places. Plot .db instead.")
    return source_map._grid


def array_centre(source_map: Levels) -> np.ndarray | None:
    """Return the place (3,) from which the microphones look, if it is known."""
    return source_map.settings["mics"].mean(axis=0) if "mics" in source_map.settings else None


def save_map_figure(figure: object, path: FilePath | None, inputs: tuple[Input, ...], options: LookOptions) -> None:
    """Save a figure if there is a path, but not over its photograph or the map's own files."""
    if path is not None:
        save_figure(figure, destination(path, inputs + inputs_among(*files_in(options))))
