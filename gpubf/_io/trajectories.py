"""Tables of a body's places over time."""

import re
from pathlib import Path

import numpy as np

from gpubf._checks import finite_array
from gpubf._errors import InputError
from gpubf._io.files import kind_of, read_text
from gpubf._io.tables.columns import Column, Subject, Table
from gpubf._io.tables.geometry_units import units_of_axes
from gpubf._io.tables.headings import AXES, Role
from gpubf._io.tables.lengths import METRES_PER_UNIT, words_of
from gpubf._io.tables.text import read_table
from gpubf._io.variables import ARRAY_KINDS, Variables

_TRAJECTORY = Subject("a trajectory", AXES, least_columns=3, keys=("trajectory", "traj", "path", "track"))
_TIME = re.compile(r"t|times?|timestamp|zeit|temps|s|secs?|seconds?")
_SECONDS_PER_UNIT = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "millisecond", "milliseconds"), 1e-3),
    **dict.fromkeys(("µs", "μs", "us", "microsecond", "microseconds"), 1e-6),
}
_LAYOUT = 'Head four columns as in "t [s], x [m], y [m], z [m]".'


def _array_table(variables: Variables) -> Table:
    """The columns are vectors that are named so, or the four of one matrix."""
    named = [each for each in variables.all if each.key in ("x", "y", "z") or _TIME.fullmatch(each.key)]
    if len(named) == 4 and len({each.size for each in named}) == 1:
        units = [f" [{unit}]" if (unit := variables.unit_of(each)) else "" for each in named]
        columns = [
            Column.of_values(each.key + unit, finite_array(each.read(), each.name).ravel())
            for each, unit in zip(named, units, strict=True)
        ]
    else:
        chosen = variables.choose(
            _TRAJECTORY.name, _TRAJECTORY.keys, lambda each: len(each.shape) == 2 and 4 in each.shape, None
        )
        values = finite_array(chosen.read(), f"{variables.path}: {chosen.name}")
        columns = [Column.of_values("", each) for each in (values.T if values.shape[1] == 4 else values)]
    return Table.of_arrays(variables.path, columns)


def _columns(table: Table) -> tuple[Column, dict[Role, Column]]:
    """Return the column of the times, and those of x, y and z."""
    numeric = table.numeric_columns
    if len(numeric) == 4 and not any(column.heading for column in numeric):
        return numeric[0], dict(zip(AXES, numeric[1:], strict=True))
    found = {axis.value: [column for column in numeric if column.role is axis] for axis in AXES}
    found["time"] = [column for column in numeric if any(map(_TIME.fullmatch, words_of(column.heading)[:1]))]
    for name, columns in found.items():
        if len(columns) != 1:
            raise InputError(f"{table.path} has {len(columns) or 'no'} columns of numbers for {name}. {_LAYOUT}")
    return found["time"][0], {axis: found[axis.value][0] for axis in AXES}


def _seconds_per_unit(table: Table, column: Column) -> float:
    unit = [word for word in words_of(column.heading)[1:] if word != "in"]
    if len(unit) > 1 or (unit and unit[0] not in _SECONDS_PER_UNIT):
        raise InputError(f"{table.path}: the unit of {column.heading!r} is not known. Give the times in s, ms or µs.")
    return _SECONDS_PER_UNIT[unit[0]] if unit else 1.0


def read_trajectory(path: Path, units: str | None) -> tuple[np.ndarray, np.ndarray, tuple[str, ...]]:
    """Return the times (K,) in seconds, the positions (K, 3) in metres, and where each row stands in the file."""
    if (kind := kind_of(path)) in ARRAY_KINDS:
        table = _array_table(Variables(path, kind))
    elif kind == "text":
        table = read_table(read_text(path), path, _TRAJECTORY)
    else:
        raise InputError(f"{path} is a {kind} file, not a trajectory. Use CSV, text, MAT, NumPy or HDF5.")
    times, coordinates = _columns(table)
    lengths = units_of_axes(table, coordinates, units)
    positions = [table.numbers_in(coordinates[axis]) * METRES_PER_UNIT[lengths[axis]] for axis in AXES]
    return table.numbers_in(times) * _seconds_per_unit(table, times), np.column_stack(positions), table.places
