"""A file of any format as a table, with one row for each channel."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from gpubf._checks import LIMITS, finite_array, within_limit
from gpubf._errors import InputError
from gpubf._io.files import kind_of, read_text
from gpubf._io.items import Variable, holder_of, leaf_of
from gpubf._io.tables.columns import MOST_BARE_COLUMNS, Column, Subject, Table
from gpubf._io.tables.headings import AXES, Role, is_plain_axis, role_of
from gpubf._io.tables.lengths import length_unit
from gpubf._io.tables.text import read_table
from gpubf._io.tables.totals import without_labelled_totals
from gpubf._io.variables import ARRAY_KINDS, Variables

_XML_DECLARATION = re.compile(r"^\s*<\?xml[^>]*\?>", re.IGNORECASE)
_XML_COMMENT = re.compile(r"<!--(.*?)-->", re.DOTALL)
_LINES_PER_CHANNEL = 4  # that a text may have, with its comments and empty lines


def table_in(path: Path, subject: Subject, variable: str | None = None) -> Table:
    """Return all that a file holds and states, without its rows of totals."""
    kind = kind_of(path)
    if kind in ARRAY_KINDS:
        return _array_table(Variables(path, kind), subject, variable)
    if kind != "text":
        raise InputError(f"{path} is a {kind} file, not {subject.name}. Use XML, CSV, text, MAT or NumPy.")
    text = read_text(path)
    if text.lstrip().startswith("<"):
        return without_labelled_totals(_xml_table(text, path, subject))
    within_limit(text.count("\n") / _LINES_PER_CHANNEL, "channels", str(path), f"Check that this is {subject.name}.")
    return without_labelled_totals(read_table(text, path, subject))


def _xml_root(text: str, path: Path) -> Any:
    from defusedxml import DefusedXmlException, ElementTree

    try:
        root = ElementTree.fromstring(_XML_DECLARATION.sub("", text))
    except DefusedXmlException as error:
        raise InputError(f"{path} declares XML entities, which gpubf never expands. Write the numbers out.") from error
    except ElementTree.ParseError as error:
        raise InputError(
            f"{path} is not well-formed XML ({error}): it may be truncated. Mend or copy it again."
        ) from error
    level = [root]
    depth = 0
    while level := [child for element in level for child in element]:
        depth += 1
        within_limit(depth, "levels of nesting", str(path), "Check that this is the right file.")
    return root


def _local(name: str) -> str:
    """Return an XML name without its namespace."""
    return name.rpartition("}")[2]


def _is_entry(element: Any) -> bool:
    return _local(element.tag).lower() == "pos"


def _xml_notes(root: Any, text: str) -> tuple[str, ...]:
    """Return the comments, all text, and the attributes of the elements that are not entries."""
    notes = [line.strip() for comment in _XML_COMMENT.findall(text) for line in comment.splitlines()]
    for element in root.iter():
        holds_entries = any(map(_is_entry, element.iter()))
        owner = "" if holds_entries else _local(element.tag)  # <source unit="mm"> speaks of the source alone
        if not _is_entry(element):
            notes += [f"{owner} {_local(key)}: {value}".strip() for key, value in element.attrib.items()]
        if content := (element.text or "").strip():
            notes.append(f"{owner}: {content}" if owner else content)
        notes.append((element.tail or "").strip())
    return tuple(filter(None, [_local(root.tag), *notes]))


def _xml_table(text: str, path: Path, subject: Subject) -> Table:
    """Each `pos` element is a row, and each of its attributes a column."""
    root = _xml_root(text, path)
    elements = list(filter(_is_entry, root.iter()))
    within_limit(len(elements), "channels", str(path), f"Check that this is {subject.name}.")
    entries = [{_local(key).lower(): value.strip() for key, value in each.attrib.items()} for each in elements]
    spellings = {_local(key).lower(): _local(key) for element in elements for key in element.attrib}
    within_limit(len(spellings) * len(entries), "items in one file", str(path), f"Check that this is {subject.name}.")
    if not subject.is_named_by(list(spellings.values())):
        roles = set(map(role_of, spellings.values()))
        lacking = next(role.value for role in subject.roles if role not in roles)
        found = f"no number for {lacking!r} in its <pos> elements" if entries else "no <pos> elements"
        raise InputError(
            f"{path} has {found}. A geometry needs x, y and z, and a calibration needs factor: check that this is the "
            "right file."
        )
    columns = [Column.of_cells(name, [entry.get(key, "") for entry in entries]) for key, name in spellings.items()]
    places = tuple(f"entry {index}" for index in range(len(entries)))
    return Table(path, tuple(columns), places, _xml_notes(root, text), free_labels=spellings.get("name"))


def _values(variable: Variable) -> np.ndarray:
    owner = f"{variable.path}: {variable.name}"
    within_limit(max(variable.shape, default=1), "channels", owner, "Check that this is the right file.")
    if len(variable.shape) > 2 or variable.size > MOST_BARE_COLUMNS * LIMITS["channels"] or not variable.size:
        raise InputError(f"{owner} has shape {variable.shape}, not one row for each channel. Check the variable.")
    return finite_array(variable.read(), owner)


def _name(variable: Variable) -> str:
    return leaf_of(variable.name)


def _group(variable: Variable) -> str:
    return holder_of(variable.name)


def _is_vector(variable: Variable) -> bool:
    return variable.size > 1 and variable.size in variable.shape


def _column(variables: Variables, variable: Variable) -> Column:
    unit = variables.unit_of(variable)
    return Column.of_values(f"{_name(variable)} [{unit}]" if unit else _name(variable), _values(variable).ravel())


def _has_usual_name(variable: Variable, subject: Subject) -> bool:
    """Accept `mics`, and also `mics_mm` or `factor_Pa_V`."""
    with_unit = any(variable.key.startswith(key) and length_unit(variable.key[len(key) :]) for key in subject.keys)
    is_factor = Role.FACTOR in subject.roles and role_of(_name(variable)) is Role.FACTOR
    return variable.key in subject.keys or with_unit or is_factor


def _axis_vectors(variables: Variables, subject: Subject) -> list[Variable]:
    """Return the vectors x, y and z, if that is how the file holds a geometry."""
    if Role.X not in subject.roles or variables.named(*subject.keys):
        return []
    axes = [each for each in variables.all if role_of(_name(each)) in AXES]
    plain = [each for each in axes if is_plain_axis(_name(each))]
    if not {Role.X, Role.Y} <= {role_of(_name(each)) for each in plain} or len({each.size for each in plain}) > 1:
        return []
    return [each for each in axes if each.size == plain[0].size]


def _chosen_array(variables: Variables, subject: Subject, name: str | None) -> Variable:
    def fits(candidate: Variable) -> bool:
        narrow, long = sorted((1, 1, *candidate.shape))[-2:]
        return len(candidate.shape) <= 2 and subject.least_columns <= narrow <= 2 * subject.least_columns and long > 1

    fitting = list(filter(fits, variables.all))
    keys = subject.keys
    if not any(each.key in keys for each in fitting):
        keys = tuple(each.key for each in fitting if _has_usual_name(each, subject))
    return variables.choose(subject.name, keys, fits, name)


def _matrix_columns(matrix: Variable, subject: Subject) -> list[Column]:
    """Return the columns of a matrix, which may lie on its side."""
    values = np.atleast_2d(_values(matrix))
    has_three_axes = Role.X in subject.roles and 3 in values.shape
    is_upright = values.shape[1] == 3 if has_three_axes else len(values) >= values.shape[1]
    return [Column.of_values("", each) for each in (values.T if is_upright else values)]


def _numbers_beside(variables: Variables, chosen: Variable, count: int) -> list[Column]:
    """Return the vectors in an array's group that number its `count` rows."""
    beside = [each for each in variables.all if each is not chosen and _group(each) == _group(chosen)]
    beside = [each for each in beside if role_of(_name(each)) in (Role.CHANNEL, Role.NUMBER)]
    numbers = [Column.of_values(_name(each), each.read().ravel()) for each in beside if each.size == count]
    return [column for column in numbers if np.isrealobj(column.values) and column.is_whole]


def _array_table(variables: Variables, subject: Subject, name: str | None) -> Table:
    """The columns are named vectors, or those of one matrix. Names and units are notes."""
    axes = _axis_vectors(variables, subject) if name is None else []
    chosen = axes[0] if axes else _chosen_array(variables, subject, name)
    notes = [_group(chosen)]
    if axes:
        columns = [_column(variables, each) for each in axes]
    elif _is_vector(chosen) and subject.least_columns == 1:
        columns = [_column(variables, chosen)]
    else:
        columns = _matrix_columns(chosen, subject)
        notes.append(f"values {_name(chosen)}")
        if unit := variables.unit_of(chosen):
            notes.append(f"units: {unit}")
    if name is None:
        columns += _numbers_beside(variables, chosen, len(columns[0].values))
    return Table.of_arrays(variables.path, columns, notes)
