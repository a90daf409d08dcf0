"""Text fields for numbers: what is typed, and what it stands for."""

import math
import re
from collections.abc import Collection
from typing import Any

import numpy as np

from gpubf._api.signatures import Option
from gpubf._errors import InputError

_SEPARATORS = re.compile(r"[\s,;]+")
_MAYBE_DECIMAL_COMMA = re.compile(r"(?<![\d.])\d+,\d+(?![\d.])")


def text_of(value: Any) -> str:
    """Return a value as a field shows it. Numbers read back exactly."""
    if value is None or isinstance(value, str):
        return value or ""
    return " ".join(repr(number + 0).removesuffix(".0") for number in np.ravel(value).tolist())  # −0 + 0 is 0


def _parts(text: str) -> list[str]:
    return [part for part in _SEPARATORS.split(text.replace("−", "-")) if part]


def numbers_in(text: str, name: str, counts: Collection[int] = ()) -> Any:
    """Return a field's number, a tuple of several, or None if it is empty. `counts` says how many it may hold."""
    if _MAYBE_DECIMAL_COMMA.search(text):
        raise InputError(f"{name} is {text!r:.60}. Write decimal points, and put spaces between numbers.")
    try:
        numbers = tuple(map(float, _parts(text)))
    except ValueError:
        numbers = (math.nan,)
    if not all(map(math.isfinite, numbers)) or (numbers and counts and len(numbers) not in counts):
        wanted = f"{' or '.join(map(str, counts))} number(s)" if counts else "numbers"
        raise InputError(f"{name} is {text!r:.60}, but takes {wanted}, with no unit.")
    if not numbers:
        return None
    return numbers[0] if len(numbers) == 1 else numbers


def needed_numbers_in(text: str, name: str, counts: Collection[int] = ()) -> Any:
    """Return the same of a field that may not be empty."""
    if (numbers := numbers_in(text, name, counts)) is None:
        raise InputError(f"{name} is empty. Fill it in.")
    return numbers


def whole_numbers_in(text: str, name: str) -> tuple[int, ...]:
    """Return numbers that count from 0."""
    if not all(part.isdecimal() for part in _parts(text)):
        raise InputError(f"{name} is {text!r:.60}, but takes whole numbers from 0.")
    return tuple(map(int, _parts(text)))


def option_in(text: str, option: Option) -> Any:
    """Return the value of a declared option, or None if its field is empty."""
    text = text.strip()
    if option.types == {str} or (str in option.types and text[:1].isalpha()):
        return text or None
    value = numbers_in(text, option.name, (1,) if option.types <= {int, float} else ())
    return int(value) if int in option.types and isinstance(value, float) and value.is_integer() else value
