"""What a column holds, by its heading."""

import re
from enum import Enum

from gpubf._io.tables.lengths import ANY_LENGTH, without_brackets, words_of
from gpubf._io.tables.sensitivities import Quantity, quantities_in, says_sensitivity


class Role(Enum):
    """The kinds of column that the readers tell apart."""

    X = "x"
    Y = "y"
    Z = "z"
    POLAR = "radius or angle"
    FACTOR = "factor"
    SENSITIVITY = "sensitivity or decibels"
    CHANNEL = "channel"
    NUMBER = "number or name of the row"
    OTHER = "known to be none of these"
    UNKNOWN = "unknown"


AXES = (Role.X, Role.Y, Role.Z)
LONGEST_HEADING = 200  # characters

_POSITION = r"pos|position|[ck]oord|[ck]oordinates?|loc|location|mics?|axis"
_AXIS = re.compile(rf"(?:{_POSITION})?([xyz])(?:{_POSITION}|s)?(?:{ANY_LENGTH})?")
_PLAIN_WORD = re.compile(rf"{_POSITION}|{ANY_LENGTH}")
# These make "x error" or "calibration date" something other than x or the calibration.
_ASIDE = re.compile(
    r"err|errors?|std|stdev|sd|sigma|dev|deviation|tol|tolerance|unc|uncertainty|dir|rot"
    r"|rotation|date|datum|year|due|time|temp|temperature|freq|frequency|phase|delay|serial|certificate"
)
_NOT_A_POSITION = re.compile(r"angle|tilt|index|idx|vel|velocity")
_VECTOR_PREFIX = re.compile(r"d|n|normals?|direction")  # "normal x" is no position, but "z normal" is
_NOT_A_FACTOR = re.compile(r"level|spl|id|no|nr|calibrator|preamp|amp|amplifier")
_POLAR = re.compile(r"r|rho|radius|radial|phi|theta|[φϕθρ]|angle|az|azimuth?|el|elev|elevation|winkel|deg|degrees")
_FACTOR = re.compile(r"\w*fa[ck]tor\w*|[ck]alib\w*|cal|\w*gains?")
_CHANNEL = re.compile(r"(?:daq|adc)?(?:ch|chn|chan|channels?|kanal|kanäle|canal|voie|input)(?:no|nr|num|number|id)?")
_NUMBER = re.compile(
    r"n|no|nr|num|number|nummer|i|id|idx|index|row|name|label|point|punkt|element|pos|position"
    r"|(?:mi[ck]|mi[ck]ro|mi[ck]ro(?:ph|f)one?|sensor)(?:no|nr|num|number|nummer|id)?"
)
_OTHER = re.compile(
    r"sn|serial\w*|serien\w*|type|model|module|slot|card|port|cable|status|active|enabled|valid|diam\w*|size|ring|arm"
    r"|group|weights?|weighting|shading|gewicht|lat|latitude|lon|longitude|comments?|remarks?|notes?|level|spl"
)


def _axis_among(words: list[str]) -> Role | None:
    axes = {found[1] for word in words if (found := _AXIS.fullmatch(word))}
    return Role(axes.pop()) if len(axes) == 1 else None


def _any(pattern: re.Pattern[str], words: list[str]) -> bool:
    return any(map(pattern.fullmatch, words))


def role_of(heading: str) -> Role:
    """Return what a heading says that its column holds."""
    heading = heading[:LONGEST_HEADING]
    words = words_of(without_brackets(heading))
    holds_units = words[-1:] in (["unit"], ["units"], ["einheit"]) and not quantities_in(heading)
    if _any(_ASIDE, words) or holds_units:
        return Role.OTHER
    if axis := _axis_among(words):
        return Role.OTHER if _any(_NOT_A_POSITION, words) or _VECTOR_PREFIX.fullmatch(words[0]) else axis
    if quantities := quantities_in(heading):
        return Role.SENSITIVITY if quantities[0] in (Quantity.DECIBELS, Quantity.SENSITIVITY) else Role.FACTOR
    if says_sensitivity(heading):
        return Role.SENSITIVITY
    if _any(_FACTOR, words):
        return Role.OTHER if _any(_NOT_A_FACTOR, words) else Role.FACTOR
    if _any(_POLAR, words):
        return Role.POLAR
    if _any(_OTHER, words) or words == ["s", "n"]:
        return Role.OTHER
    if axis := _axis_among(words_of(heading)):
        return axis
    if _any(_CHANNEL, words):
        return Role.CHANNEL
    numbering = all(map(_NUMBER.fullmatch, words)) if words else heading.strip() in ("#", "№")
    return Role.NUMBER if numbering else Role.UNKNOWN


def is_plain_axis(heading: str) -> bool:
    """Tell `x [mm]` or `pos_x` from a heading with more to it, such as `x nominal`."""
    return all(_AXIS.fullmatch(word) or _PLAIN_WORD.fullmatch(word) for word in words_of(without_brackets(heading)))


def stem_of(label: str) -> str:
    """Return what the labels of one series share: "Mic 1" and "mic 12" both give "mic 0"."""
    return re.sub(r"\d+", "0", label.strip().lower())
