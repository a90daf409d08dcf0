"""Units of length: their spellings, and how a heading states them."""

import re
from dataclasses import dataclass
from enum import Enum, auto

from gpubf._geometry.mics import METRES

METRES_PER_UNIT = {**METRES, "µm": 1e-6, "dm": 0.1, "km": 1000.0, "yd": 0.9144}


def _metres(*prefixes: str) -> list[str]:
    words = ("meter", "meters", "metern", "metre", "metres", "metren")
    return [prefix + word for prefix in prefixes for word in words]


_SPELLINGS = {
    "m": _metres(""),
    "cm": _metres("centi", "zenti"),
    "mm": ["mms", *_metres("milli", "mili")],
    "µm": ["μm", "um", "micron", "microns", *_metres("micro", "mikro")],
    "dm": _metres("deci", "dezi"),
    "km": _metres("kilo"),
    "in": ["ins", "inch", "inches", "zoll", '"', "''", "″", "”"],
    "ft": ["foot", "feet", "fuss", "fuß", "'", "′"],
    "yd": ["yds", "yard", "yards"],
}
SYMBOLS = {spelling: symbol for symbol, others in _SPELLINGS.items() for spelling in (symbol, *others)}
ANY_LENGTH = "|".join(SYMBOLS)
OTHER_UNIT = re.compile(
    r"px|pixels?|mils?|thou|miles?|furlongs?|cubits?|fathoms?|nm|nano\w+|pt|lambdas?|wavelengths?|chords?|diameters"
    r"|counts?|steps?|percent|deg|degrees?|rad|radians?|normali[sz]ed"
)
NO_UNIT = re.compile(r"|-+|1|si|metric|none|n/?a")
# Words that may stand beside an axis without being its unit.
_DESCRIPTION = re.compile(
    r"[xyz]|pos\w*|[ck]oord\w*|loc\w*|axis|achse|mi[ck]\w*|sensors?|array|tunnel|model|world|global|lab|cad|ref\w*"
    r"|meas\w*|nom\w*|actual|design|true|corr\w*|rel\w*|abs\w*|new|old|final|ist|soll|offset|values?|float|double"
    r"|\w+wise|\w*stream|flow|axial|lateral|vert\w*|hori\w*|normal|up|down|left|right|east|north|height|width|depth"
    r"|in|of|the|from|cent(er|re)"
)
_BRACKETS = re.compile(r"[\[({<]([^\])}>]*)[\])}>]")
CAMEL_HUMP = re.compile(r"(?<=[a-z])(?=[A-Z])")
_WORD = re.compile(r"[^\W\d_]+")
_JOINED_TO_AXIS = re.compile(rf"(?:pos|coord|mic)?[xyz](?:pos|coord)?({ANY_LENGTH})")
_ARITHMETIC = re.compile(r"[*×·^]\s*\d|/\s*\d|\d\s*[*×/]|\de-?\d")


class Certainty(Enum):
    """How firmly some text gives the unit of the coordinates."""

    STATED = auto()
    DOUBTFUL = auto()
    UNKNOWN_UNIT = auto()


@dataclass(frozen=True)
class Claim:
    """What `text` says. `unit` is a key of METRES_PER_UNIT, or else the word that is not understood."""

    certainty: Certainty
    unit: str
    text: str


def length_unit(text: str) -> str | None:
    """Return the symbol of the unit that the whole text spells, or None."""
    return SYMBOLS.get(text.strip(" []().,;").lower())


def words_of(text: str) -> list[str]:
    """Split at punctuation, digits and the humps of camelCase, and return the words in lower case."""
    return _WORD.findall(CAMEL_HUMP.sub(" ", text).lower())


def without_brackets(text: str) -> str:
    """Return a heading's name, without the unit or the remark after it."""
    return _BRACKETS.sub(" ", text).strip()


def _units_among(words: list[str]) -> list[str]:
    """The word "in" is a unit only where it comes last."""
    words = [word for index, word in enumerate(words) if word != "in" or index == len(words) - 1]
    words = [joined[1] if (joined := _JOINED_TO_AXIS.fullmatch(word)) else word for word in words]
    return [unit for word in words if (unit := length_unit(word))]


def claims_of_heading(heading: str, names_axis: bool) -> list[Claim]:
    """Return what a coordinate's heading says of its unit. Brackets come before the name: `x_m [mm]` is in mm."""
    name = without_brackets(heading)
    if _ARITHMETIC.search(name):
        return [Claim(Certainty.UNKNOWN_UNIT, name, heading)]
    parts = [part.strip() for inside in _BRACKETS.findall(heading) for part in re.split("[,;]", inside)]
    units = [unit for part in parts if (unit := length_unit(part))]
    if not units:
        for part in parts:
            if _units_among(words_of(part)) and re.search(r"[\d/²]", part):  # such as 0.1 mm
                return [Claim(Certainty.UNKNOWN_UNIT, part, heading)]
        units = [unit for part in parts for unit in _units_among(words_of(part))]
    unknown = _unknown_in_brackets(heading)
    if not units and not any(claim.certainty is Certainty.UNKNOWN_UNIT for claim in unknown):
        units = ["in"] if name.endswith(('"', "″", "”")) else _units_among(words_of(name))[-1:]
    if units:
        return [Claim(Certainty.STATED, unit, heading) for unit in units]
    return unknown or _unknown_in_name(name, heading, names_axis)


def _unknown_in_brackets(heading: str) -> list[Claim]:
    """What stands in brackets is a unit, unless it is known to describe the axis, or is a remark in round ones."""
    for inside in _BRACKETS.findall(heading):
        words = words_of(inside)
        has_other_unit = any(map(OTHER_UNIT.fullmatch, words))
        if inside.isdigit() or NO_UNIT.fullmatch(inside.strip().lower()):
            continue
        if any(map(_DESCRIPTION.fullmatch, words)) and not has_other_unit:
            continue
        may_be_remark = f"({inside})" in heading and (len(words) > 1 or inside.isupper()) and "/" not in inside
        certainty = Certainty.DOUBTFUL if may_be_remark and not has_other_unit else Certainty.UNKNOWN_UNIT
        return [Claim(certainty, inside, heading)]
    return []


def _unknown_in_name(name: str, heading: str, names_axis: bool) -> list[Claim]:
    words = words_of(name)
    for word in words:
        divisor = names_axis and re.search(rf"/\s*{word}$", name.lower()) and not _DESCRIPTION.fullmatch(word)
        if divisor or OTHER_UNIT.fullmatch(word):
            return [Claim(Certainty.UNKNOWN_UNIT, word, heading)]
    if names_axis and len(words) > 1 and not _DESCRIPTION.fullmatch(words[-1]):
        return [Claim(Certainty.DOUBTFUL, words[-1], heading)]
    return []
