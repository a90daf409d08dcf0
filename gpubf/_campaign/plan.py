"""A campaign as plain values, and the library's objects that they describe."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

import numpy as np

from gpubf._api.motion_settings import is_rotating
from gpubf._api.moving import MOVING
from gpubf._api.workflow import grid_of
from gpubf._campaign.readings import Table
from gpubf._campaign.run_table import RunTable
from gpubf._campaign.runs import Run
from gpubf._checks import finite_array, flag
from gpubf._errors import InputError
from gpubf._geometry.grid import Grid
from gpubf._geometry.sector import Sector
from gpubf._geometry.turn import Turn
from gpubf._spectra.bands import Series
from gpubf.weights._names import weighting_from, weighting_of
from gpubf.weights._weighting import BuiltIn

COMPANIONS = ("background", "weights_from")
SHAPES = {"box": ("x", "y", "z"), "circle": ("centre", "radius"), "polygon": ("vertices",)}


@dataclass(frozen=True, eq=False)
class Plan:
    """Plain values, so that they can be fingerprinted and sent to workers. Labels are the user's own text.

    `files` holds the campaign's arguments for opening a recording, which a run's row may override.
    """

    path: Path
    title: str
    output: Path
    runs: dict[str, Run]
    table: RunTable | None
    files: Table
    spectra: Table
    grid: Table
    model: Table
    maps: dict[str, Table]
    sectors: dict[str, Table]
    sounds: dict[str, Table]
    series: Series
    report: Table

    @property
    def doubts(self) -> list[str]:
        """The warnings about the run table, if there is one."""
        return [] if self.table is None else self.table.doubts

    @property
    def turns_the_ring(self) -> bool:
        """Whether the spectra are those of a ring that turns with a rotor."""
        return is_rotating(self.files) and any(each["method"] != MOVING.name for each in self.maps.values())

    def named(self, path: Path) -> str:
        """Return a file's name for the report: from the campaign's folder, if it lies in that."""
        return path.relative_to(self.path.parent).as_posix() if path.is_relative_to(self.path.parent) else str(path)

    def turn(self, run: Run) -> Table | None:
        """Return the arguments of `rotated` that bring the model to a run's angle, or None at 0°."""
        return {"axis": self.model["axis"], "degrees": run.angle, "about": self.model["about"]} if run.angle else None


def weighting_in(settings: Table) -> BuiltIn:
    """Return a map's W: a name, or a table such as { kind = "IVF", folds = 5 }."""
    W = settings.get("W", "conventional")
    if not isinstance(W, dict):
        return cast(BuiltIn, weighting_of(W))  # no class of a user's can stand in a file
    try:
        weighting = weighting_from({key if key in ("L", "W") else key.lower(): item for key, item in W.items()})
    except TypeError as error:
        raise InputError(f"W = {W} has the wrong arguments ({error}). See gpubf.weights.") from error
    if weighting is None:
        raise InputError("A dense W needs its matrix. Use the library for that.")
    return weighting


def grid_in(settings: Table, turn: Table | None = None) -> Grid:
    """Return the grid of a [grid] table."""
    if "mesh" in settings:
        grid = Grid.from_mesh(settings["mesh"], **{key: settings[key] for key in ("units", "step") if key in settings})
    else:
        grid = grid_of(*(settings[key] for key in ("x", "y", "z", "step")))
    for each in filter(None, (settings.get("rotated"), turn)):
        grid = grid.rotated(**each)
    return grid


def sector_in(settings: Table, turn: Table | None = None) -> Sector:
    """Return the box, circle, sphere or polygon that a table's keys describe."""
    kinds = [kind for kind, keys in SHAPES.items() if settings.keys() & set(keys)]
    if len(kinds) != 1 or (kinds == ["circle"] and not settings.keys() >= set(SHAPES["circle"])):
        raise InputError("A sector needs x, y or z; or centre and radius; or vertices. Give just one of these.")
    is_sphere = flag(settings.get("sphere", False), "sphere")
    if is_sphere and kinds != ["circle"]:
        raise InputError("sphere = true needs a centre and a radius. Give them, or leave it out.")
    arguments = {key: settings[key] for key in SHAPES[kinds[0]] if key in settings}
    sector = getattr(Sector, "sphere" if is_sphere else kinds[0])(**arguments)
    return sector if turn is None else sector.rotated(**turn)


def source_in(settings: Table, turn: Table | None = None) -> Any:
    """Return a sector's reference, if it has one."""
    if turn is None or "source" not in settings:
        return settings.get("source")
    points = np.atleast_2d(finite_array(settings["source"], "source"))
    return Turn.of(**turn)(points) if points.shape[-1] == 3 else points  # which `integrate` refuses


def joint_sectors(sectors: dict[str, Table], turn: Table | None = None) -> tuple[dict[str, Sector], dict[str, Any]]:
    """Return the sectors that are integrated together, and the sources of those that have one."""
    joint = {label: settings for label, settings in sectors.items() if settings.get("jointly")}
    sources = {label: source_in(settings, turn) for label, settings in joint.items() if "source" in settings}
    return {label: sector_in(settings, turn) for label, settings in joint.items()}, sources
