"""Units of length, as a heading or a line of prose states them."""

import re
from dataclasses import dataclass
from enum import Enum, auto

from gpubf._io.sensitivities import is_signal_unit

METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001, "in": 0.0254, "ft": 0.3048}  # the choices of `units=`
METRES_PER_UNIT = {**METRES, "µm": 1e-6, "dm": 0.1, "km": 1000.0, "yd": 0.9144}

_METRE = "met(?:er|re)[sn]?"
_SPELLINGS = {
    "m": f"m|{_METRE}",
    "cm": f"cm|[cz]enti{_METRE}",
    "mm": f"mms?|mill?i{_METRE}",
    "µm": f"[µμu]m|mi[ck]ro{_METRE}|microns?",
    "dm": f"dm|de[cz]i{_METRE}",
    "km": f"km|kilo{_METRE}",
    "in": "in|ins|inch|inches|zoll|\"|''|″|”",
    "ft": "ft|foot|feet|fuss|fuß|'|′",
    "yd": "yds?|yards?",
}
ANY_LENGTH = "|".join(_SPELLINGS.values())
_OTHER_UNIT = re.compile(
    r"px|pixels?|mils?|thou|miles?|furlongs?|cubits?|fathoms?|nm|nano\w+|pt|lambdas?|wavelengths?|chords?|diameters"
    r"|counts?|steps?|percent|deg|degrees?|rad|radians?|normali[sz]ed"
)
_NO_UNIT = re.compile(r"|-+|1|si|metric|none|n/?a")
# Words that may stand beside an axis without being its unit.
_DESCRIPTION = re.compile(
    r"[xyz]|pos\w*|[ck]oord\w*|loc\w*|axis|achse|mi[ck]\w*|sensors?|array|tunnel|model|world|global|lab|cad|ref\w*"
    r"|meas\w*|nom\w*|actual|design|true|corr\w*|rel\w*|abs\w*|new|old|final|ist|soll|offset|values?|float|double"
    r"|\w+wise|\w*stream|flow|axial|lateral|vert\w*|hori\w*|normal|up|down|left|right|east|north|height|width|depth"
    r"|in|of|the|from|cent(er|re)"
)
_BRACKETS = re.compile(r"[\[({<]([^\])}>]*)[\])}>]")
_CAMEL_HUMP = re.compile(r"(?<=[a-z])(?=[A-Z])")
_WORD = re.compile(r"[^\W\d_]+")
_JOINED_TO_AXIS = re.compile(rf"(?:pos|coord|mic)?[xyz](?:pos|coord)?({ANY_LENGTH})")
_ARITHMETIC = re.compile(r"[*×·^]\s*\d|/\s*\d|\d\s*[*×/]|\de-?\d")

_CLAUSE_END = re.compile(r"[,;|\t]|\.\s|\s[-–—]+\s")
_TOKEN = re.compile(r"[^\W\d_]+|\d+(?:[.,/]\d+)*|[½¼⅛]|''|\S")
_DATE_FORMAT = re.compile(r"(dd|yy|hh|tt)[-./:]mm|mm[-./:](dd|yy|ss)")
_LETTER_M = re.compile(r"(?<![:=] )(?<!IN )(?<![\w\[(:=])M\b")  # in "Array M" it is a name
_AMOUNT = re.compile(r"\d.*|[½¼⅛]|half|quarter|one|two|three|four|five|six|ten|few|per")
_NUMBER_FOLLOWS = re.compile(r"[\])]?\s*(?:[:=]?\s*[-+(\[]?\s*\.?\d|[,;][-+.,;\d\s]*\d$)")
_UNIT_WORD = r"units?|uom|einheit(?:en)?|unités?"
_NAMES_COORDINATES = re.compile(
    rf"{_UNIT_WORD}|[ck]oord\w*|\w*position\w*|locations?|dimensions?|dims|lengths?|distances|values?|geometr\w+"
    r"|measurements|xyz?|[xyz]|(mic)?pos|maße|masse|angaben|werte|längen\w*|\w+koordinaten|\w+einheit"
)
_NAMES_ARRAY = re.compile(r"\w*array|mi[ck]s?|mi[ck]ro(ph|f)one?s?|sensors?|layout|spiral|ring|points|data|table")
_NAMES_ANOTHER_LENGTH = re.compile(
    r"apertures?|diam\w*|radius|spacing|pitch|distance|height|width|depth|size|accuracy|tolerances?|uncertaint\w+"
    r"|errors?|resolution|cables?|chord|span|nozzle|model|source|grid|offsets?|durchmesser|abstand"
)
_HEDGE = re.compile(r"not|no|never|was|were|original\w*|former\w*|previous\w*|old|drawings?|if|or|for|nicht")
_FILLER = re.compile(
    r"all|alle|every\w*|the|these|an?|are|is|be|given|stated|expressed|measured|specified|listed|here|below|above|in|en|of"
    r"|and|from|to|into|converted|note|comment|description|name|title|meta\w*|info|header|used|decimal|v|rev"
)
_CONNECTIVE = re.compile(
    r"from|relative|rel|w|wrt|with|and|unless|throughout|measured|about|as|for|to|at|in|on|[xyz]|units?"
)
_DECLARATION = re.compile(
    rf"\W*(?:(?:all|length|position|coordinate)s? )*(?P<word>{_UNIT_WORD})\s*(?:[:=,;]|are|is|of)\s*(?P<unit>[^,;]+)"
    r"|\W*(?:all )?(?:dimensions|lengths)(?: are)?(?: given)? in (?P<plural>\w+)\W*$"
    r"|.*\bin (?P<multiple>(?:units of |multiples of )\S.*|(?:tenths|hundredths|thousandths)\b.*)",
    re.IGNORECASE,
)
_MULTIPLE_OF_UNIT = re.compile(rf"\b(?:in|units?\W*) ?(?:1/\d+|0[.,]0*1|10+|1e-?\d|10\^-?\d) ?(?:{ANY_LENGTH})\W*$")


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
    text = text.strip(" []().,;").lower()
    return next((symbol for symbol, spellings in _SPELLINGS.items() if re.fullmatch(spellings, text)), None)


def words_of(text: str) -> list[str]:
    """Split at punctuation, digits and the humps of camelCase, and return the words in lower case."""
    return _WORD.findall(_CAMEL_HUMP.sub(" ", text).lower())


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
        has_other_unit = any(map(_OTHER_UNIT.fullmatch, words))
        if inside.isdigit() or _NO_UNIT.fullmatch(inside.strip().lower()):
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
        if divisor or _OTHER_UNIT.fullmatch(word):
            return [Claim(Certainty.UNKNOWN_UNIT, word, heading)]
    if names_axis and len(words) > 1 and not _DESCRIPTION.fullmatch(words[-1]):
        return [Claim(Certainty.DOUBTFUL, words[-1], heading)]
    return []


def claims_of_note(note: str) -> list[Claim]:
    """Return what a title, a comment or an attribute says of the coordinates' unit.

    A length that it only mentions, such as "aperture 1500 mm", says nothing.
    """
    spaced = _CAMEL_HUMP.sub(" ", _LETTER_M.sub("", note)).replace("_", " ")
    text = _DATE_FORMAT.sub(" ", spaced.lower())
    if multiple := _MULTIPLE_OF_UNIT.search(text):
        if _certainty_of_subject(words_of(text[: multiple.start()])) is Certainty.STATED:
            return [Claim(Certainty.UNKNOWN_UNIT, multiple[0], note)]
        return []
    claims, start = [], 0
    for end in [*(mark.start() for mark in _CLAUSE_END.finditer(text)), len(text)]:
        tokens = list(_TOKEN.finditer(text, start, end))
        claims += [Claim(certainty, unit, note) for certainty, unit in _units_in_clause(tokens)]
        start = end + 1
    if any(claim.certainty is Certainty.STATED for claim in claims):
        return claims
    return claims + _unknown_declared(spaced, note)


def _unknown_declared(text: str, note: str) -> list[Claim]:
    """Recognise "Units: smoots". "Unit: PXI 2" may as well name a device."""
    if re.search(r"\bimperial\b", text, re.IGNORECASE):
        return [Claim(Certainty.DOUBTFUL, "imperial", note)]
    if not (found := _DECLARATION.match(text)):
        return []
    unit = (found["unit"] or found["plural"] or found["multiple"]).strip(" .[]()")
    if _NO_UNIT.fullmatch(unit.lower()) or is_signal_unit(note):
        return []
    may_be_device = (found["word"] or "").lower() == "unit" and not (unit.isalpha() and unit.islower())
    return [Claim(Certainty.DOUBTFUL if may_be_device else Certainty.UNKNOWN_UNIT, unit, note)]


def _units_in_clause(matches: list[re.Match[str]]) -> list[tuple[Certainty, str]]:
    tokens = [match[0] for match in matches]
    found = []
    for index, token in enumerate(tokens):
        unit = length_unit(token)
        if not (unit or _OTHER_UNIT.fullmatch(token)) or not _stands_as_unit(tokens, index):
            continue
        before, after = tokens[:index], tokens[index + 1 :]
        certainty = _certainty_of_subject([word for word in before if word.isalpha() and not length_unit(word)])
        runs_on = bool(after) and after[0].isalpha() and not _CONNECTIVE.fullmatch(after[0])
        if _NUMBER_FOLLOWS.match(matches[index].string, matches[index].end()):  # "Nozzle (mm): 300" has its own value
            certainty = Certainty.DOUBTFUL if certainty is Certainty.STATED else None
        elif certainty is Certainty.STATED and (runs_on or before[-1:] in (["on"], ["with"]) or "?" in after):
            certainty = Certainty.DOUBTFUL
        if unit and certainty and (token != "in" or certainty is Certainty.STATED):
            found.append((certainty, unit))
        elif certainty is Certainty.STATED and before[-1:] in (["in"], ["["], ["("], [":"], ["="]):
            found.append((Certainty.UNKNOWN_UNIT, token))
    return found


def _stands_as_unit(tokens: list[str], index: int) -> bool:
    """Rule out a quantity such as "1/4 in", the preposition "in", quotation marks, and labels such as "M1"."""
    token = tokens[index]
    before = [each for each in tokens[:index] if each != "-"]
    previous = before[-1] if before else ""
    following = tokens[index + 1] if index + 1 < len(tokens) else ""
    if _AMOUNT.fullmatch(previous) or previous == "from" or following[:1].isdigit() or following in ("/", "²", "^"):
        return False
    if not token.isalpha():
        return previous in ("", "(", "[", ":", "=", "in") and following in ("", ")", "]")
    if token == "in":
        return following in ("", ")", "]", ".")
    return token != "m" or previous in ("in", "to") or following in ("", ")", "]", ".")


def _certainty_of_subject(words: list[str]) -> Certainty | None:
    """Judge whether the words before a unit speak of the coordinates. None means that they speak of something else."""
    words = [word for word in words if not _FILLER.fullmatch(word)]
    of_coordinates = not words or any(map(_NAMES_COORDINATES.fullmatch, words)) or _NAMES_ARRAY.fullmatch(words[-1])
    if any(map(_NAMES_ANOTHER_LENGTH.fullmatch, words)):
        return Certainty.DOUBTFUL if of_coordinates else None
    return Certainty.STATED if of_coordinates and not any(map(_HEDGE.fullmatch, words)) else Certainty.DOUBTFUL
