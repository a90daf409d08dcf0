"""Units and sensitivities that a file states under names that no reader knows. They are named, and never applied."""

import re
from collections.abc import Callable, Iterable

from gpubf._io.items import Text, Variable, leaf_of
from gpubf._io.quantities import PRESSURE, VOLTAGE, size_of, squared_pressure
from gpubf._io.tables.headings import Role, role_of
from gpubf._spectra.recording import Doubt

_WORD = re.compile(r"[^\s()\[\],;:=\"']+")
_OF_THE_AIR = re.compile(r"ambient|atmo|baro|static|stagnation|(?<!aero)dynamic|(total|air)[\W_]*press", re.IGNORECASE)
_CLAUSE_END = re.compile(r"[;,\n]|\. ")
_ALSO_WORDS = ("v", "bar", "atm")  # in prose these may be a speed, a rod or a name
_FACTOR_NAME = re.compile(r"sens|empfindl|cal|kalib|gain")
_OF_THE_CALIBRATOR = re.compile(r"level|spl|pegel|calibrator")
_LONGEST_NOTE = 2000  # characters that are searched


def _names_unit(line: str, is_unit: Callable[[str], bool]) -> bool:
    """Tell whether a line holds a unit that has no number of its own, as in "all in kPa" but not "at 101 kPa"."""
    words = [word.rstrip(".") for word in _WORD.findall(line)]
    for before, word, after in zip(["", *words], words, [*words[1:], ""], strict=False):
        is_quantity = any(re.fullmatch(r"[-+±]?[\d.]+(e[-+]?\d+)?", each) for each in (before, after))
        is_plain = word.lower() not in _ALSO_WORDS or before in ("", "in") or f"[{word}]" in line
        if is_unit(word) and is_plain and not is_quantity:
            return True
    return False


def _stray_unit(texts: Iterable[Text], is_unit: Callable[[str], bool]) -> str | None:
    for text in texts:
        for line in dict.fromkeys(text.lines):
            clauses = _CLAUSE_END.split(line[:_LONGEST_NOTE])
            if any(_names_unit(each, is_unit) and not _OF_THE_AIR.search(f"{text.name} {each}") for each in clauses):
                return f"{text.name} says {line!r:.80}"
    return None


def stray_csm_unit(texts: Iterable[Text]) -> str | None:
    """Return words for a text that gives a CSM another unit than Pa², if there is one."""

    def is_unit(word: str) -> bool:
        size, per_hertz = squared_pressure(word)
        return size is not None and (size != 1 or per_hertz)

    return _stray_unit(texts, is_unit)


def unit_doubts(texts: Iterable[Text]) -> tuple[Doubt, ...]:
    """Return a doubt if a text gives samples that have no unit of their own another one than Pa."""
    said = _stray_unit(texts, lambda word: bool(size_of(word, VOLTAGE)) or size_of(word, PRESSURE) not in (None, 1))
    if said is None:
        return ()
    text = f"{said}, but the samples have no unit of their own, and are taken as Pa. Pass calibration=, 1 if they are."
    return (Doubt(text, ("calibration",)),)


def is_factor(variable: Variable) -> bool:
    """Tell whether a number is named as a sensitivity or a calibration, and not as its date or its level."""
    is_named = _FACTOR_NAME.search(variable.key) and not _OF_THE_CALIBRATOR.search(variable.key)
    return bool(is_named) and role_of(leaf_of(variable.name)) in (Role.FACTOR, Role.SENSITIVITY)


def factor_doubt(name: str) -> Doubt:
    """Return the doubt about a factor other than 1 that a file holds beside its samples."""
    return Doubt(
        f"it has {name} other than 1, which is not applied, since the file leaves its sense open. "
        "Pass calibration=, which is 1 if the samples are in Pa.",
        ("calibration", "response"),
    )
