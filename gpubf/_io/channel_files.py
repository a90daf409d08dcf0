"""Files with one entry for each channel: geometry, calibration and frequency response."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from gpubf._checks import LIMITS, choice, finite_array, within_limit
from gpubf._errors import InputError
from gpubf._io.files import kind_of, read_text
from gpubf._io.tables import Table, parse_number, read_table
from gpubf._io.variables import ARRAY_KINDS, Variable, Variables

METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001, "in": 0.0254}
MIC_KEYS = ("mics", "microphonepositionsm", "micpos", "micpositions", "positions", "pos", "geometry", "xyz", "coords")
_FACTOR_KEYS = ("calibration", "calib", "factor", "factors", "gain", "gains")
_INDEX = re.compile(r"|#|n[or]?\.?|i|id|idx|index|num(ber)?|ch(an(nel)?)?|mic(rophone)?( ?(no\.?|number|id))?")


def _xml_columns(text: str, path: Path, names: tuple[str, ...]) -> np.ndarray:
    """Return the named attributes of each `pos` element, in document order."""
    from defusedxml import DefusedXmlException, ElementTree

    try:
        root = ElementTree.fromstring(re.sub(r"^\s*<\?xml[^>]*\?>", "", text, flags=re.IGNORECASE))
    except DefusedXmlException as error:
        raise InputError(f"{path} declares XML entities, which gpubf never expands. Write the numbers out.") from error
    except ElementTree.ParseError as error:
        raise InputError(
            f"{path} is not well-formed XML ({error}): it may be truncated. Mend or copy it again."
        ) from error
    level, depth = [root], 0
    while level := [child for element in level for child in element]:
        within_limit(depth := depth + 1, "levels of nesting", str(path), "Check that this is the right file.")
    rows = []
    for element in (element for element in root.iter() if element.tag.rpartition("}")[2].lower() == "pos"):
        attributes = {key.lower(): value for key, value in element.attrib.items()}
        rows.append([parse_number(attributes.get(name, "")) for name in names])
        if None in rows[-1]:
            raise InputError(
                f"{path}: entry {len(rows) - 1} has no number for {names[rows[-1].index(None)]!r} "
                f"({attributes!r:.100}). A geometry needs x, y and z, and a calibration needs factor: check that this "
                "is the right file."
            )
    if not rows:
        raise InputError(f"{path} has no <pos> elements. Give one for each channel, with {', '.join(names)}.")
    return np.array(rows, float)


def _read(path: Path, names: tuple[str, ...], keys: tuple[str, ...], variable: str | None) -> Table:
    """Return any kind of file as a table, with one row for each channel."""
    kind, what = kind_of(path), "a geometry" if len(names) == 3 else "a calibration"
    if kind in ARRAY_KINDS:
        variables = Variables(path, kind)
        columns = [variables.named(name) for name in names]
        if variable is None and len(names) == 3 and all(columns[:2]) and not variables.named(*keys):
            parts = [_small(column).ravel() for column in columns if column]
            if len({len(part) for part in parts}) == 1:
                return Table(np.column_stack(parts), list(names[: len(parts)]))

        def fits(candidate: Variable) -> bool:
            shape = sorted((1, *candidate.shape))[-2:]
            narrow = shape[0] in (2, 3, 4) if len(names) == 3 else shape[0] <= 2
            return len(candidate.shape) <= 2 and narrow and shape[1] > 1

        values = np.atleast_2d(_small(variables.choose(what, keys, fits, variable)))
        upright = values.shape[1] == 3 if len(names) == 3 and 3 in values.shape else len(values) >= values.shape[1]
        values = values if upright else values.T
        return Table(values, [""] * values.shape[1])
    if kind != "text":
        raise InputError(f"{path} is a {kind} file, not {what}. Use XML, CSV, text, MAT or NumPy.")
    text = read_text(path)
    if text.lstrip().startswith("<"):
        return Table(_xml_columns(text, path, names), list(names))
    within_limit(text.count("\n") / 4, "channels", str(path), f"Check that this is {what}.")
    return read_table(text, path, min(len(names), 2))


def _small(variable: Variable) -> np.ndarray:
    owner = f"{variable.path}: {variable.name}"
    within_limit(max(variable.shape, default=1), "channels", owner, "Check that this is the right file.")
    if len(variable.shape) > 2 or variable.size > 4 * LIMITS["channels"]:
        raise InputError(f"{owner} has shape {variable.shape}, not one row for each channel. Check the variable.")
    return finite_array(variable.read(), owner)


def _without_index(table: Table, path: Path, wanted: int) -> list[int]:
    """Return the columns that are left when leading ones that number the rows are dropped."""
    columns = list(range(table.values.shape[1]))
    while len(columns) > 1 and _INDEX.fullmatch(table.headings[columns[0]]):
        numbers, named = table.values[:, columns[0]], bool(table.headings[columns[0]])
        counted = table.is_index(columns[0])
        if not ((numbers % 1 == 0).all() and (counted or (np.diff(numbers) > 0).all()) and numbers.min() >= 0):
            break
        if len(columns) <= wanted and not named and not any(table.headings):
            if counted and len(columns) == 3 and len(numbers) > 3:
                raise InputError(f"{path} is ambiguous: its columns may be number, x, y or x, y, z. Add a header row.")
            break
        if (np.diff(numbers) < 0).any():
            raise InputError(
                f"{path} is ambiguous: its rows are not in the order of their numbers. Sort it by channel."
            )
        if len(columns) > wanted and not counted and not named and len(columns) > wanted + 1:
            break
        columns.pop(0)
    return columns


def read_positions(path: Path, units: Any, variable: str | None = None) -> np.ndarray:
    """Return (M, 3) metres. Without `units`, those in the header count, or else metres."""
    if units is not None:
        choice(units, "units", METRES)
    table = _read(path, ("x", "y", "z"), MIC_KEYS, variable)
    others = _without_index(table, path, 3)
    words = [re.findall(r"[a-z]+", heading) for heading in table.headings]
    named = [[i for i, own in enumerate(words) if {axis, f"{axis}pos", f"pos{axis}"} & set(own)] for axis in "xyz"]
    result = np.zeros((len(table.values), 3))
    if sum(map(len, named)) >= 2 and max(map(len, named)) == 1 and (all(named) or len(others) == 2):
        columns = {axis: found[0] for axis, found in enumerate(named) if found}
    elif len(others) in (2, 3) and not {"r", "radius", "phi", "theta", "angle"} & {
        word for own in words for word in own
    }:
        columns = dict(enumerate(others))
    else:
        raise InputError(
            f"{path} has {len(others)} columns of numbers, and it is not clear which are x, y and z. Add a header that "
            "names them. If commas are both separators and decimal marks, save it with semicolons."
        )
    for axis, column in columns.items():
        stated = next((word for word in reversed(words[column]) if word in METRES and word != "in"), None)
        stated = stated or ("in" if words[column][-1:] in (["in"], ["inch"], ["inches"]) else None)
        if units and stated and stated != units:
            raise InputError(f"{path} says that its lengths are in {stated}, but units is {units!r}. Leave units out.")
        result[:, axis] = table.values[:, column] * METRES[units or stated or "m"]
    return result


def read_factors(path: Path) -> np.ndarray:
    """Return the (M,) factors that turn samples into pascals."""
    table = _read(path, ("factor",), _FACTOR_KEYS, None)
    columns = _without_index(table, path, 1)
    named = [column for column in columns if any(key in table.headings[column] for key in _FACTOR_KEYS)]
    if len(columns := named or columns) != 1:
        raise InputError(
            f'{path} has {len(columns)} columns that could be the calibration. Keep one, or head it "factor".'
        )
    if len(table.values) > 2 and table.is_index(columns[0]):
        raise InputError(f"{path} holds only the channels' numbers. Add a column of factors.")
    if re.search(r"v\s*/\s*pa|\bdb\b|sensitiv", heading := table.headings[columns[0]]) and "pa/" not in heading:
        raise InputError(
            f"{path} holds {heading!r}, but a calibration is the factor in Pa per unit that multiplies the samples. "
            'Convert it (1000 over a sensitivity in mV/Pa, for volts), and head the column "factor".'
        )
    return table.values[:, columns[0]]


def read_response(path: Path) -> Callable[[np.ndarray], np.ndarray]:
    """Return the response (F, M) as a function of frequency, with magnitude and phase linear between rows."""
    variables = Variables(path, kind) if (kind := kind_of(path)) in ARRAY_KINDS else None
    found = variables and (variables.named("frequencies", "freq", "f"), variables.named("response", "frf"))
    if not found or found[0] is None or found[1] is None:
        raise InputError(
            f"{path} must be a MAT, .npz or HDF5 file with `frequencies` (K,) and a complex `response` (K, M)."
        )
    known = finite_array(found[0].read(), f"{path}: frequencies").ravel()
    table = finite_array(found[1].read(), f"{path}: response", complex)
    if table.ndim != 2 or len(known) not in table.shape or (np.diff(known) <= 0).any():
        raise InputError(
            f"{path}: response {table.shape} needs one row for each of the {len(known)} frequencies, which must rise."
        )
    columns = table.T if len(table) == len(known) else table

    def response(lines: np.ndarray) -> np.ndarray:
        if lines.min() < known[0] or lines.max() > known[-1]:
            raise InputError(f"{path} covers only {known[0]:g} to {known[-1]:g} Hz. Keep fmin and fmax within that.")
        parts = (
            (np.interp(lines, known, np.abs(each)), np.interp(lines, known, np.unwrap(np.angle(each))))
            for each in columns
        )
        return np.column_stack([size * np.exp(1j * phase) for size, phase in parts])

    return response
