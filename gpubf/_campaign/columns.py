"""The columns of a run table that set something: their names, their units, and what their cells may hold."""

import difflib
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass

from gpubf._checks import LIMITS
from gpubf._errors import InputError
from gpubf._io.tables.columns import PLAIN_CHARACTERS, parse_number
from gpubf._io.tables.workbooks import UNCALCULATED

Scale = tuple[float, float]  # the factor and then the offset that lead to gpubf's unit
_SAME: Scale = (1, 0)
_SPEEDS = {"m/s": _SAME, "km/h": (1 / 3.6, 0), "ft/s": (0.3048, 0), "kt": (1852 / 3600, 0), "mph": (0.44704, 0)}
_TIMES = {"s": _SAME, "sec": _SAME, "ms": (1e-3, 0), "min": (60, 0)}
_CELSIUS, _FAHRENHEIT = (1, 273.15), (5 / 9, 459.67 * 5 / 9)
UNITS: dict[str, dict[str, Scale]] = {
    "mach": {},
    "speed": _SPEEDS,
    "speed_of_sound": _SPEEDS,
    "temperature": {"K": _SAME, "°C": _CELSIUS, "C": _CELSIUS, "degC": _CELSIUS, "°F": _FAHRENHEIT, "F": _FAHRENHEIT},
    "humidity": {"%": _SAME, "%RH": _SAME},
    "pressure": {
        "Pa": _SAME,
        "hPa": (100, 0),
        "mbar": (100, 0),
        "kPa": (1e3, 0),
        "bar": (1e5, 0),
        "psi": (6894.757, 0),
    },
    "start": _TIMES,
    "stop": _TIMES,
    "angle": {"°": _SAME, "deg": _SAME, "degrees": _SAME, "rad": (180 / math.pi, 0)},
    "calibration": {"Pa/V": _SAME},
}
SETTINGS = (*UNITS, "background", "exclude")
KNOWN = ("recording", "baseline", *SETTINGS)
_OTHER_WORDS = {
    "mach": ("m", "ma", "minf", "m_inf"),
    "speed": ("u", "v", "uinf", "u_inf", "u0", "vinf", "v_inf", "velocity", "windspeed", "airspeed"),
    "temperature": ("t", "temp"),
    "humidity": ("rh",),
    "angle": ("aoa", "incidence"),
    "background": ("bg", "bkg"),
    "calibration": ("cal", "calib"),
    "stop": ("end",),
}
_NEARLY = 0.8  # difflib's likeness
_NO_UNIT = ("", "-", "1")
_WITH_UNIT = re.compile(r"(.*?)\s*(?:[\[(]\s*(.*?)\s*[\])]|\s(?:in|/)\s+(\S+))")
_NUMBER_AND_UNIT = re.compile(r"(.*\d\.?)\s*(\D*)")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([ '’.,])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 101,325 has thousands, or else decimals


def _plain(text: str) -> str:
    return text.translate(PLAIN_CHARACTERS).replace("º", "°").strip()


@dataclass(frozen=True)
class Heading:
    """A column's heading as it is written, its name in gpubf's spelling, and the unit that it states or ""."""

    text: str
    name: str
    unit: str

    @classmethod
    def of(cls, text: str) -> "Heading":
        name, unit = _plain(text), ""
        if found := _WITH_UNIT.fullmatch(name):
            name, unit = found[1], found[2] or found[3] or ""
        return cls(text, re.sub(r"[\s_-]+", "_", name.lower().rstrip(":")), unit)


def meant_as(name: str) -> str | None:
    """Return the known column that a user's own is nearly named as."""
    if near := difflib.get_close_matches(name, KNOWN, 1, _NEARLY):
        return near[0]
    words = re.split(r"[\W_]+", name)
    if "sound" in words and "speed" in words:
        return "speed_of_sound"
    for known in KNOWN:
        others = _OTHER_WORDS.get(known, ())
        if name in others or any(word.startswith(known) or (word in others and len(word) > 2) for word in words):
            return known
    return None


def scale_of(name: str, unit: str) -> Scale:
    """Return what leads from a unit to gpubf's for a column."""
    if (plain := _plain(unit).strip("[]()").replace(" ", "").lower()) in _NO_UNIT:
        return _SAME
    units = {each.lower(): scale for each, scale in UNITS.get(name, {}).items()}
    if plain not in units:
        remedy = f"Use {', '.join(UNITS[name])}" if units else "Leave it out"
        raise InputError(f"{name} has the unit {unit!r}, which is not known for it. {remedy}, or rename the column.")
    return units[plain]


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """Return the marks that some cells show to be decimal ones beyond doubt."""
    numbers = (found[1] for cell in cells if (found := _NUMBER_AND_UNIT.fullmatch(_plain(cell))))
    sure = [text for text in numbers if parse_number(text) is not None and not _EITHER_WAY.fullmatch(text)]
    return {mark for mark in ".," for text in sure if mark in text}


def _bare_number(text: str, marks: set[str]) -> float | None:
    if _EITHER_WAY.fullmatch(text):
        mark = text[-4]
        if marks and marks != {mark}:
            whole = text.replace(mark, "")
            raise InputError(f"{text} may have decimals or thousands. Write {whole}, or keep to one decimal mark.")
    elif grouped := _GROUPED.fullmatch(text):
        text = text.replace(grouped[1], "")
    return parse_number(text)


def quantity(cell: str, heading: Heading, marks: set[str]) -> tuple[float, bool]:
    """Return a cell's number in gpubf's unit, and whether it or its heading states a unit."""
    if cell == UNCALCULATED:
        raise InputError(f"{heading.name} is a formula without its value. Open the workbook, and save it again.")
    found = _NUMBER_AND_UNIT.fullmatch(_plain(cell))
    if found is None or found[2].endswith("-") or (value := _bare_number(found[1], marks)) is None:
        raise InputError(f"{heading.name} is {cell!r:.40}, which is no number. Write one, or leave the cell empty.")
    factor, offset = scale_of(heading.name, found[2] or heading.unit)
    return value * factor + offset, bool(found[2] or heading.unit)


def is_number(cell: str) -> bool:
    """Tell a factor from a file's name."""
    return parse_number(cell) is not None


def channel_numbers(cell: str) -> list[int]:
    """Return the channels of a cell such as "1 7", "[1, 7]" or "12-15"."""
    channels: list[int] = []
    text = re.sub(r"\s*-\s*", "-", _plain(cell).strip("[]()'"))
    for part in re.findall(r"[^\s,;]+", text):
        found = re.fullmatch(r"(\d{1,4})(?:\.0+|-(\d{1,4}))?", part)
        if found is None or not int(found[1]) <= int(found[2] or found[1]) < LIMITS["channels"]:
            raise InputError(
                f"exclude is {cell!r:.40}, which is no list of channels. Write 1 7 or 12-15, in a cell that is "
                "formatted as text: a spreadsheet may turn it into a number or a date."
            )
        channels += range(int(found[1]), int(found[2] or found[1]) + 1)
    return channels
