"""TOML as people type it: a title on top, decimal commas, any letter case, Windows paths."""

import re
import tomllib
from pathlib import Path
from typing import Any

from gpubf._errors import InputError
from gpubf._io.files import read_text

_TEXT = re.compile(r"""("(?:[^"\n])*"|'[^'\n]*'|#[^\n]*)""")
_DECIMAL = re.compile(r"(?<=\d),(?=\d)")


def _mend_list(match: re.Match[str]) -> str:
    """In [0,1; 0,2] and [0,1, 0,2] the tight commas are decimal marks. In [0,1] the comma separates."""
    text = match[0]
    if ";" in text or ("." not in text and _DECIMAL.search(text) and re.search(r"\d,\s+[-+\d]", text)):
        return _DECIMAL.sub(".", text).replace(";", ",")
    return text


def _mend_code(code: str) -> str:
    code = code.replace("\xa0", " ").replace("\u2212", "-")
    code = re.sub(r"(=\s*[-+]?\d+),(\d+(?:[eE][-+]?\d+)?\s*(?:$|[,}]))", r"\1.\2", code, flags=re.MULTILINE)
    code = re.sub(r"(=\s*)(true|false)\b", lambda match: match[0].lower(), code, flags=re.IGNORECASE)
    return re.sub(r"\[[-+\d\s.,;eE]*\]", _mend_list, code)


def _mend_text(text: str) -> str:
    """Take a lone backslash in quotes as a Windows path's, not as an escape."""
    return re.sub(r"\\\\|\\(?!u[0-9a-fA-F]{4})", "/", text) if text.startswith('"') and '\\"' not in text[:-2] else text


def read_toml(path: Path) -> dict[str, Any]:
    """Return the file's tables."""
    lines = read_text(path).split("\n")
    for index, line in enumerate(lines):  # blanked, so that line numbers in messages stay true
        if "=" in line.partition("#")[0] or line.lstrip().startswith("["):
            break
        lines[index] = ""
    text = "\n".join(lines)
    text = text if '"' in text else text.replace("\u201c", '"').replace("\u201d", '"')
    mended = "".join((_mend_text if i % 2 else _mend_code)(part) for i, part in enumerate(_TEXT.split(text)))
    try:
        return tomllib.loads(mended)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Write key = value, with text in quotes and numbers with a decimal "
            "point."
        ) from error
