"""Random geometry and calibration files, with the values that their writer meant. Nothing here uses gpubf."""

import random
from dataclasses import dataclass, field
from pathlib import Path

import h5py
import numpy as np
import scipy.io

LENGTHS = {
    1.0: ["m", "metres", "meters", "Meter"],
    0.01: ["cm", "centimetres"],
    0.001: ["mm", "mm", "millimetres", "Millimeter", "MM"],
    1e-6: ["µm", "um", "microns"],
    0.0254: ["in", "inch", "inches"],
    0.3048: ["ft", "feet"],
    0.9144: ["yd", "yards"],
}
AXIS_NAMES = ["{}", "{}", "{}pos", "pos_{}", "{} position", "{}-coordinate", "mic_{}"]
UNIT_HEADINGS = ["{} [{}]", "{} ({})", "{}[{}]", "{}_{}", "{}/{}", "{} / {}", "{} in {}"]
LENGTH_NOTES = ["all dimensions in {}", "Units: {}", "unit = {}", "Microphone positions [{}]", "Coordinates are in {}."]
GEOMETRY_TITLES = [
    "Array B2",
    "1/4 in microphones",
    "Array in the 2 m tunnel",
    "aperture 1500 mm",
    "Measured on 12.03.2024 by JS",
    'Spiral of 1/2" capsules',
    "Microphone array geometry",
    "rig B, 6 ft from the nozzle",
]
CALIBRATION_TITLES = [
    "calibrated at 94 dB",
    "Pistonphone 124 dB, 250 Hz",
    "Calibration data",
    "Calibration of 12.03.2024",
]
FACTOR_NAMES = ["factor", "Factor", "calibration", "cal_factor", "factor [Pa/V]", "Pa/V", "Kalibrierfaktor", "gain"]
NO_FACTOR_NAMES = ["sens_mV_Pa", "mVperPa", "Sensitivity", "V/Pa", "gain_dB", "gain [dB]", "S [dB re 1 V/Pa]"]
NO_FACTOR_UNITS = ["mV/Pa", "V/Pa", "dB", "dB re 1 V/Pa", "kPa/V"]
VALUE_NOTES = ["all values in {}", "Units: {}", "Calibration [{}]"]
INDEX_NAMES = ["channel", "ch", "sensor", "Mic No", "Nr", "index", "id", "Kanal"]


@dataclass
class Sheet:
    """A table before it is saved: its columns as (heading, cells), and what is said round it."""

    columns: list[tuple[str, list]]
    truth: np.ndarray | None  # None where the file cannot be used at all
    units: dict[str, str] = field(default_factory=dict)  # under these headings
    notes: list[str] = field(default_factory=list)
    has_header: bool = True
    is_sound: bool = True  # nothing is wrong with it, so it ought to be read


def _add_other_columns(rng, sheet, count, names):
    """Put an index, labels and other numbers among the columns, and perhaps shuffle the rows."""
    first = rng.choice([0, 1])
    numbers = list(range(first, first + count))
    numbering = rng.choice([None, numbers, numbers, [f"Mic {n}" for n in numbers], [f"M{n:02}" for n in numbers]])
    if sheet.has_header:
        for name in rng.sample(names, rng.choice([0, 0, 1, 2])):
            serials = rng.sample(range(10000, 99999), count)
            sheet.columns.append(
                (name, serials if name == "serial" else [round(rng.uniform(1, 2), 2) for _ in serials])
            )
        if rng.random() < 0.4:
            rng.shuffle(sheet.columns)
    if numbering is None:
        return
    place = rng.randint(0, len(sheet.columns)) if sheet.has_header and rng.random() < 0.25 else 0
    sheet.columns.insert(place, (rng.choice(INDEX_NAMES), numbering))
    if rng.random() < 0.07:
        order = rng.sample(range(count), count)
        sheet.columns = [(name, [cells[row] for row in order]) for name, cells in sheet.columns]
        sheet.is_sound = False


def geometry(rng):
    count, axes = rng.choice([5, 6, 8, 12, 16]), rng.choice(["xyz", "xyz", "xy"])
    where = rng.choice(["nowhere", "headings", "headings", "one heading", "row", "column", "note"])
    metres = 1.0 if where == "nowhere" else rng.choice(list(LENGTHS))
    unit, digits = rng.choice(LENGTHS[metres]), max(1, 4 + round(np.log10(metres)))
    cells = {axis: [round(rng.uniform(-0.8, 0.8) / metres, digits) for _ in range(count)] for axis in axes}
    if "z" in axes and rng.random() < 0.5:
        cells["z"] = [0.0] * count
    truth = metres * np.array([cells.get(axis, [0] * count) for axis in "xyz"]).T
    is_unknown = where != "nowhere" and rng.random() < 0.05
    if is_unknown:
        unit, truth = rng.choice(["px", "furlongs", "mils"]), None

    name, form, case = rng.choice(AXIS_NAMES), rng.choice(UNIT_HEADINGS), rng.choice([str.lower, str.upper])
    with_unit = {"headings": axes, "one heading": rng.choice(axes)}.get(where, "")
    headings = [name.format(case(axis)) for axis in axes]
    headings = [
        form.format(each, unit) if axis in with_unit else each for axis, each in zip(axes, headings, strict=True)
    ]
    sheet = Sheet(list(zip(headings, cells.values(), strict=True)), truth, is_sound=not is_unknown)
    sheet.has_header = where not in ("nowhere", "note") or rng.random() < 0.6
    _add_other_columns(rng, sheet, count, ["serial", "gain", "weight", "radius", "temperature"])
    sheet.notes = rng.sample(GEOMETRY_TITLES, rng.choice([0, 0, 1, 2]))
    if where == "row":
        sheet.units = dict.fromkeys(headings, unit)
    elif where == "column":
        sheet.columns.append(("unit", [unit] * count))
    elif where == "note":
        sheet.notes.append(rng.choice(LENGTH_NOTES).format(unit))
    return sheet


def calibration(rng):
    count, size = rng.choice([5, 6, 8, 12, 16]), rng.choice([1, 20])
    cells = [round(size * rng.uniform(0.8, 1.3), 4) for _ in range(count)]
    sheet = Sheet([(rng.choice(FACTOR_NAMES), cells)], np.array(cells), has_header=rng.random() < 0.75)
    sheet.notes = rng.sample(CALIBRATION_TITLES, rng.choice([0, 0, 1]))
    others = ["serial", "temperature", "sens_mV_Pa", "gain_dB"]
    if rng.random() < 0.25:
        sheet.truth, sheet.is_sound, others = None, False, others[:2]
        where, unit = rng.choice(["heading", "row", "column", "note"]), rng.choice(NO_FACTOR_UNITS)
        heading = rng.choice(NO_FACTOR_NAMES if where == "heading" else ["value", "calibration", "factor"])
        sheet.columns, sheet.has_header = [(heading, cells)], sheet.has_header or where != "note"
        if where == "row":
            sheet.units = {heading: unit}
        elif where == "column":
            sheet.columns.append(("unit", [unit] * count))
        elif where == "note":
            sheet.notes.append(rng.choice(VALUE_NOTES).format(unit))
    _add_other_columns(rng, sheet, count, others)
    return sheet


def _spoil(rng, sheet):
    """Perhaps add a row of totals, or empty a cell."""
    chance = rng.random()
    if chance < 0.1:
        label, summary = rng.choice([("Total", sum), ("Mean", np.mean), ("", sum), ("average:", np.mean)])
        is_text = [not isinstance(cells[0], float) for _, cells in sheet.columns]
        for index, (_, cells) in enumerate(sheet.columns):
            own = label if is_text[index] and not any(is_text[:index]) else ""
            cells.append(own if is_text[index] else round(float(summary(cells)), 7))
        sheet.is_sound = False
    elif chance < 0.17 and len(sheet.columns) > 1:
        cells = rng.choice(sheet.columns)[1]
        cells[rng.choice([0, 2, -1])] = rng.choice(["", "", "n/a", "NaN"])
        sheet.is_sound = False


def _save_text(rng, sheet, path):
    _spoil(rng, sheet)
    separator = rng.choice([",", ",", ", ", ";", "\t", " ", "   "])
    decimal = "," if separator in ";\t" and rng.random() < 0.4 else "."
    columns = [
        [str(cell).replace(".", decimal) if isinstance(cell, float) else str(cell) for cell in cells]
        for _, cells in sheet.columns
    ]
    head = [[name for name, _ in sheet.columns]] if sheet.has_header else []
    if sheet.units:
        form = rng.choice(["{}", "[{}]", "({})"])
        head.append([form.format(sheet.units[name]) if name in sheet.units else "-" for name in head[0]])
    rows = [*head, *map(list, zip(*columns, strict=True))]
    is_on_side = rng.random() < 0.12 and separator.strip(" ") != ""
    lines = [separator.join(row) for row in (zip(*rows, strict=True) if is_on_side else rows)]
    if not is_on_side and rng.random() < 0.2:
        lines[: len(head)] = ["# " + line for line in lines[: len(head)]]
    for note in sheet.notes:
        line = rng.choice(["", "# ", "% "]) + note
        lines = [line, *[""] * rng.randint(0, 1), *lines] if rng.random() < 0.7 else [*lines, line]
    encoding = rng.choice(["utf-8", "utf-8", "utf-8-sig", "utf-16", "cp1252"])
    path.write_bytes(rng.choice(["\n", "\r\n"]).join([*lines, ""]).encode(encoding))


def _identifier(sheet, heading):
    """Return a heading and its unit as the name of an attribute or a variable."""
    text = f"{heading} {sheet.units.get(heading, '')}".replace("µ", "u")
    return "_".join("".join(each if each.isalnum() else " " for each in text).split())


def _save_xml(rng, sheet, path):
    _spoil(rng, sheet)
    names = [_identifier(sheet, name) for name, _ in sheet.columns]
    rows = zip(*(cells for _, cells in sheet.columns), strict=True)
    entries = [" ".join(f'{name}="{cell}"' for name, cell in zip(names, row, strict=True)) for row in rows]
    comments = [note for note in sheet.notes if rng.random() < 0.6]
    attributes = " ".join(f"note{n}='{note}'" for n, note in enumerate(sheet.notes) if note not in comments)
    lines = [f"<Array {attributes}>", *(f"<!-- {note} -->" for note in comments), *(f"<pos {e}/>" for e in entries)]
    path.write_text("\n".join([*lines, "</Array>"]), "utf-8")


def _save_arrays(rng, sheet, path):
    """Save each column as a vector. Only a heading and a unit have a place in such a file."""
    units = dict(sheet.columns).get("unit")
    vectors = {name: np.array(cells) for name, cells in sheet.columns if not isinstance(cells[0], str)}
    kind = "HDF5" if units else rng.choice(["HDF5", "MAT", "NumPy"])
    if kind == "HDF5":
        with h5py.File(path, "w") as file:
            for name, values in vectors.items():
                dataset = file.create_dataset(_identifier(Sheet([], None), name), data=values)
                if unit := sheet.units.get(name) or (units and units[0]):
                    dataset.attrs["units"] = unit
        return
    with path.open("wb") as file:
        named = {_identifier(sheet, name): values for name, values in vectors.items()}
        scipy.io.savemat(file, named) if kind == "MAT" else np.savez(file, **named)


def write(make, seed: int, path: Path) -> Sheet:
    """Save a random `geometry` or `calibration`, and return what it holds."""
    rng = random.Random(seed)
    sheet = make(rng)
    formats = [_save_text] * 6
    if sheet.has_header:
        formats.append(_save_xml)
    has_labels = any(isinstance(cells[0], str) and name != "unit" for name, cells in sheet.columns)
    if sheet.has_header and not sheet.notes and not has_labels:
        formats += [_save_arrays] * 3
    rng.choice(formats)(rng, sheet, path)
    return sheet
