"""Units of a calibration, as a heading or a line of prose states them."""

import re
from collections.abc import Callable
from enum import Enum, auto

_PER = r"[\s_]*(?:/|per|pro|[-_·*.]|\s)?[\s_]*"
_VOLT = r"(?:milli|micro|[mµμu])?v(?:olts?)?(?:[\s_]?rms)?"
_SIGNAL = rf"(?:{_VOLT}|counts?|lsb|digits?|fs|pc|ma)"
_PASCAL = r"pa(?:scals?)?"
_OTHER_PRESSURE = r"(?:(?:kilo|milli|micro|[khmµμu])pa(?:scals?)?|[mµμu]?bar|psi)"
_START, _END = r"(?<![a-zµμ])", r"(?![a-z])"

_SENSITIVITY_UNIT = rf"(?:{_START}{_SIGNAL}|mv){_PER}\(?(?:{_PASCAL}|{_OTHER_PRESSURE}|eu|n/m){_END}"
_SENSITIVITY_WORD = rf"sensitiv\w*|{_START}sens{_END}|sensibilit\w*|\w*empfindlichkeit\w*|übertragungsfaktor\w*"
_DECIBEL = rf"(?:(?<![.a-z])|(?<=gain)|(?<=sens)|(?<=cal)|(?<=factor))(?:db(?:v|fs|u|a|spl|re)?|de[cz]ibels?){_END}"
_REFERENCE = r"\s*(?:spl\s*)?\(?(?:re|ref|rel)\b\.?\s*[\d.]*\s*\S+"
_AMOUNT = r"(?<![a-z\d_.])(\d+(?:[.,]\d+)?)[\s-]*"

# A unit with a number of its own, such as "94 dB", "-26 dB re 1 V/Pa", "50 mV/Pa" or "level [dB]: 94".
_QUANTITY = re.compile(
    rf"{_AMOUNT}(?:{_DECIBEL}(?:{_REFERENCE})?|{_SENSITIVITY_UNIT})"
    rf"|(?:{_DECIBEL}|{_SENSITIVITY_UNIT})[\])]?\s*[:=,;]\s*[-+]?\d+(?:[.,]\d+)?\s*(?:$|[,;])"
)
_QUOTED_SENSITIVITY = re.compile(_AMOUNT + _SENSITIVITY_UNIT)
# What the values were made from, or what they are not: "1000 / sensitivity in mV/Pa", "linear, not dB".
_ORIGIN = re.compile(
    r"(?:\b(?:from|inverse|inverted|reciprocal|not|over|aus)\b|\b10*\s*/)(?:\W+(?:of|the|a|in|nominal|measured|mic\w*))*"
    rf"[^\w.]*(?:(?:{_SENSITIVITY_WORD}|gains?|values?)(?:\W+in)?\W*)?(?:{_SENSITIVITY_UNIT}|{_DECIBEL}(?:{_REFERENCE})?)?"
)


class Quantity(Enum):
    """What calibration values may be."""

    DECIBELS = auto()
    SENSITIVITY = auto()  # signal per pressure
    OTHER_PRESSURE = auto()  # such as kPa/V
    PER_MILLIVOLT = auto()  # Pa/mV or Pa/µV
    FACTOR = auto()  # Pa per volt, count or full scale


_UNITS = {
    Quantity.DECIBELS: re.compile(_DECIBEL),
    Quantity.SENSITIVITY: re.compile(_SENSITIVITY_UNIT),
    Quantity.OTHER_PRESSURE: re.compile(rf"{_START}{_OTHER_PRESSURE}{_PER}(?:{_SIGNAL}|unit){_END}"),
    Quantity.PER_MILLIVOLT: re.compile(rf"{_PASCAL}{_PER}(?:milli|micro|[mµμu])v(?:olts?)?{_END}"),
    Quantity.FACTOR: re.compile(rf"{_START}(?:{_PASCAL}|eu){_PER}(?:v(?:olts?)?|counts?|lsb|digits?|fs|unit){_END}"),
}
_PER_VOLTAGE = re.compile(
    rf"(?:{_AMOUNT})?(?:{_START}|(?<=cal)|(?<=factor))(?:{_PASCAL}|eu){_PER}(?P<volt>{_VOLT}){_END}"
)
_VOLTS = {"": 1.0, "m": 1e-3, "milli": 1e-3}  # by prefix; the others spell micro
_SIGNAL_UNIT = re.compile(rf"{_START}(?:{_VOLT}|{_PASCAL}|k?hz){_END}")
_WORD_BEFORE_UNIT = re.compile(r"(?<=[a-z]{3})(?=[A-Z])")  # splits calVperPa, and leaves mV, kPa and dB whole


def _of_the_values(text: str) -> str:
    """Return the text in lower case, without the parts that speak of something other than the values."""
    return _QUANTITY.sub(" ", _ORIGIN.sub(" ", _WORD_BEFORE_UNIT.sub(" ", text).lower()))


def quantities_in(text: str) -> list[Quantity]:
    """Return the quantities whose unit the text states, those that are furthest from a factor first."""
    text = _of_the_values(text)
    return [quantity for quantity, unit in _UNITS.items() if unit.search(text)]


def _volts_of(found: re.Match[str]) -> float:
    return _VOLTS.get(found["volt"].partition("v")[0], 1e-6)


def volts_in(text: str, fits: Callable[[float], bool] | None = None) -> float | None:
    """Return the unit, in volts, that a factor such as Pa/mV is per. None if the text states no such factor.

    With `fits`, a figure such as "nominally 0.02 Pa/mV" gives the unit only if that accepts its number.
    """
    found = _PER_VOLTAGE.search(_of_the_values(text))
    if found is None or (fits and found[1] and not fits(float(found[1].replace(",", ".")))):
        return None
    return _volts_of(found)


def quoted_factors(text: str) -> list[float]:
    """Return the figures in phrases such as "nominally 0.02 Pa/mV", in Pa/V."""
    quoted = (found for found in _PER_VOLTAGE.finditer(_of_the_values(text)) if found[1])
    return [float(found[1].replace(",", ".")) / _volts_of(found) for found in quoted]


def says_sensitivity(text: str) -> bool:
    """Tell whether the text calls the values sensitivities, with or without a unit."""
    return not _QUANTITY.search(text.lower()) and bool(re.search(_SENSITIVITY_WORD, _of_the_values(text)))


def quoted_sensitivities(text: str) -> list[float]:
    """Return the numbers in phrases such as "nominally 50 mV/Pa"."""
    return [float(number.replace(",", ".")) for number in _QUOTED_SENSITIVITY.findall(text.lower())]


def is_signal_unit(text: str) -> bool:
    """Tell whether the text holds a unit of sound or voltage."""
    return bool(quantities_in(text) or _SIGNAL_UNIT.search(text.lower()))
