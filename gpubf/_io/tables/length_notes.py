"""The unit of the coordinates, as a title, a comment or an attribute states it."""

import re

from gpubf._io.tables.lengths import (
    ANY_LENGTH,
    CAMEL_HUMP,
    NO_UNIT,
    OTHER_UNIT,
    Certainty,
    Claim,
    length_unit,
    words_of,
)
from gpubf._io.tables.sensitivities import is_signal_unit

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


def claims_of_note(note: str) -> list[Claim]:
    """Return what a title, a comment or an attribute says of the coordinates' unit.

    A length that it only mentions, such as "aperture 1500 mm", says nothing.
    """
    spaced = CAMEL_HUMP.sub(" ", _LETTER_M.sub("", note)).replace("_", " ")
    text = _DATE_FORMAT.sub(" ", spaced.lower())
    if multiple := _MULTIPLE_OF_UNIT.search(text):
        if _certainty_of_subject(words_of(text[: multiple.start()])) is Certainty.STATED:
            return [Claim(Certainty.UNKNOWN_UNIT, multiple[0], note)]
        return []
    claims = []
    start = 0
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
    if NO_UNIT.fullmatch(unit.lower()) or is_signal_unit(note):
        return []
    may_be_device = (found["word"] or "").lower() == "unit" and not (unit.isalpha() and unit.islower())
    return [Claim(Certainty.DOUBTFUL if may_be_device else Certainty.UNKNOWN_UNIT, unit, note)]


def _units_in_clause(matches: list[re.Match[str]]) -> list[tuple[Certainty, str]]:
    tokens = [match[0] for match in matches]
    found = []
    for index, token in enumerate(tokens):
        unit = length_unit(token)
        if not (unit or OTHER_UNIT.fullmatch(token)) or not _stands_as_unit(tokens, index):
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
