"""TOML as people type it: a title on top, decimal commas, any letter case, Windows paths.

The text is parsed twice: with only its invalid values mended, and with all that could be meant otherwise.
"""

import re
import tomllib
from pathlib import Path
from typing import Any

from gpubf._campaign.readings import chosen
from gpubf._errors import InputError
from gpubf._io.files import read_text

_TEXT = re.compile(
    r"""(
      "{3} (?:[^\\] | \\.)*? "{3,5}
    | '{3} .*? '{3,5}
    | " (?:[^"\\\n] | \\[^\n])* " (?= [^\S\n]* (?:[,.=\]}\#\n] | \Z))
    | " [^"\n]* "                   # a Windows path that ends in a backslash
    | ' [^'\n]* '
    | [“”] [^“”"\n]* [“”]
    | \# [^\n]*
    )""",
    re.VERBOSE | re.DOTALL,
)
_AFTER_KEY = re.compile(r"[^\S\n]*[.=]")
_HEADER = re.compile(r"\s*\[[^=\[]*\.\s*")  # up to a later name in a table's header
_NUMBERS = re.compile(r"\[[-+\d\s.,;eE]*\]")
_DECIMAL = re.compile(r"(?<=\d),(?=\d)")


def _value(text: str) -> Any:
    """Return what the text of one value means in TOML, or None if it is not valid."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return None


def _first_valid(preferred: str, other: str) -> str:
    return preferred if preferred == other or _value(preferred) is not None else other


def _mend_list(text: str) -> str:
    """In [0,1; 0,2] and [0,1, 0,2] the tight commas can be decimal marks. In [0,1] the comma separates."""
    if ";" in text or ("." not in text and _DECIMAL.search(text) and re.search(r"\d,\s+[-+\d]", text)):
        return _DECIMAL.sub(".", text).replace(";", ",")
    return text


def _code_readings(code: str) -> tuple[str, str]:
    """Return what lies between texts and comments: as written where that is valid, and mended."""
    code = code.replace("\xa0", " ").replace("\u2212", "-")
    code = re.sub(r"(=\s*[-+]?\d+),(\d+(?:[eE][-+]?\d+)?\s*(?:$|[,}]))", r"\1.\2", code, flags=re.MULTILINE)
    code = re.sub(r"(=\s*)(true|false)\b", lambda match: match[0].lower(), code, flags=re.IGNORECASE)
    return (
        _NUMBERS.sub(lambda match: _first_valid(match[0], _mend_list(match[0])), code),
        _NUMBERS.sub(lambda match: _first_valid(_mend_list(match[0]), match[0]), code),
    )


def _text_readings(text: str, is_key: bool) -> tuple[str, str]:
    """Return a text in quotes: as written where that is valid, and with its backslashes as a Windows path's."""
    if text[0] in "“”":
        text = f'"{text[1:-1]}"'
    if not text.startswith('"') or '\\"' in text[:-2]:
        return text, text
    slashed = re.sub(r"\\\\|\\(?!u[0-9a-fA-F]{4})", "/", text)
    written, mended = _first_valid(text, slashed), _first_valid(slashed, text)
    if is_key:  # both readings need the same keys
        name = written if str(_value(written)).isprintable() else mended
        return name, name
    return written, mended


def _readings(text: str) -> tuple[str, str]:
    """Return a file's text as written where that is valid, and mended."""
    parts = _TEXT.split(text)  # code at the even places, and texts and comments at the odd ones
    pairs = []
    line = ""  # up to the present part
    for index, part in enumerate(parts):
        if index % 2:
            is_key = _AFTER_KEY.match(parts[index + 1]) or _HEADER.fullmatch(line)
            pairs.append(_text_readings(part, is_key=bool(is_key)))
        else:
            pairs.append(_code_readings(part))
        line = (line + part).rpartition("\n")[2]
    return "".join(written for written, _ in pairs), "".join(mended for _, mended in pairs)


def read_toml(path: Path) -> dict[str, Any]:
    """Return the file's tables. Each value is as TOML has it, unless only its mended reading is usable."""
    lines = read_text(path).split("\n")
    for index, line in enumerate(lines):  # blanked, so that line numbers in messages stay true
        if "=" in line.partition("#")[0] or line.lstrip().startswith("["):
            break
        lines[index] = ""
    try:
        written, mended = map(tomllib.loads, _readings("\n".join(lines)))
        return chosen(written, mended, path.parent)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Write key = value, with text in quotes and numbers with a decimal "
            "point."
        ) from error
