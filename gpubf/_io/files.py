"""Opening files, and telling their kind."""

import os
import re
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeGuard

from gpubf._checks import within_limit
from gpubf._errors import GpubfError, InputError
from gpubf._types import FilePath

_HDF5 = b"\x89HDF\r\n\x1a\n"
_OPENINGS = {
    _HDF5: "HDF5",
    b"MATLAB": "MAT",
    b"\x93NUMPY": "NumPy",
    b"PK\x03\x04": "NumPy archive",
    b"TDSm": "TDMS",
    b"RIFF": "WAV",
    b"RF64": "WAV",
    b"RIFX": "WAV",
}
# FLAC, perhaps behind a tag; W64; AIFF; CAF; AU; NIST; PAF; IRCAM; VOC; PVF; AVR
_SOUND = re.compile(
    rb"fLaC|ID3[\x02-\x04]\0|riff\x2e\x91|FORM....(AIF[FC]|8SVX|16SV)|caff\0|\.snd|dns\.|NIST_1A| paf\0|fap \0"
    rb"|\x64\xa3.\0|\0.\xa3\x64|Creative Voice File|PVF1\n|2BIT.{0,8}\0",
    re.DOTALL,
)
_MAT4_BYTES = (8, 4, 4, 2, 2, 1)  # of a number, for each of the format's precisions
_MAT4_HEADER = 20  # bytes: five integers before a variable's name
_USER_BLOCKS = (512, 1024, 2048, 4096)  # bytes that may come before HDF5's signature, as MATLAB's header does
_UTF16_ZEROS = 0.4  # of the bytes. In UTF-16, every other byte of Latin text is zero


def is_path(value: object) -> TypeGuard[FilePath]:
    """Tell whether a value names a file."""
    return isinstance(value, str | os.PathLike)


def as_path(value: Any) -> Path:
    """Return a path, with ~ expanded."""
    if not is_path(value) or "\0" in os.fspath(value):
        raise InputError(f"A file name is needed, but got {value!r:.80}.")
    return Path(os.path.expanduser(value))


def decoded(label: bytes) -> str:
    """Return a label from a binary file, which older programs write in Latin-1."""
    try:
        return label.decode()
    except UnicodeDecodeError:
        return label.decode("latin-1")


@contextmanager
def reading(path: Path, what: str) -> Iterator[None]:
    """Turn whatever a file library raises on a damaged file into an error that names the file."""
    try:
        yield
    except (GpubfError, Warning):
        raise
    except FileNotFoundError as error:
        raise InputError(f"{path} does not exist. Check the path.") from error
    except (IsADirectoryError, PermissionError) as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Name a readable file.") from error
    except Exception as error:  # the libraries raise a dozen types, and document none
        if "plugin" in str(error):
            raise InputError(
                f"{path} is compressed with a filter that HDF5 lacks. Run pip install hdf5plugin, or "
                "repack the file with h5repack."
            ) from error
        raise InputError(
            f"{path} cannot be read as {what}: it is damaged or truncated ({type(error).__name__}: {error}). "
            "Copy or export it again."
        ) from error


def mat4_size(head: bytes) -> int | None:
    """Return the bytes of the MAT v4 variable that starts here, if one does. The format has no signature."""
    if len(head) <= _MAT4_HEADER:
        return None
    for order, machine in (("<", 0), (">", 1)):
        code, rows, columns, imaginary, name_length = struct.unpack_from(f"{order}5I", head)
        digits = re.fullmatch(f"{machine}0([0-5])[0-2]", f"{code:04}")  # the machine, 0, the precision and the type
        start = _MAT4_HEADER + name_length
        if digits and imaginary < 2 and re.fullmatch(rb"[ -~]+\0", head[_MAT4_HEADER:start]):
            parts = 2 if imaginary else 1
            return start + rows * columns * parts * _MAT4_BYTES[int(digits[1])]
    return None


def kind_of(path: Path) -> str:
    """Return "HDF5", "MAT v7.3", "MAT", "NumPy", "NumPy archive", "TDMS", "WAV", "sound", "UFF" or "text"."""
    with reading(path, "a file"), path.open("rb") as file:
        head = file.read(max(_USER_BLOCKS) + len(_HDF5))
    if not head:
        raise InputError(f"{path} is empty. Copy or export it again.")
    if any(head[offset:].startswith(_HDF5) for offset in _USER_BLOCKS):
        return "MAT v7.3" if head.startswith(b"MATLAB") else "HDF5"
    if re.match(rb"(\xef\xbb\xbf)?\s*-1 *\r?\n {1,5}\d{1,4}(b.*| *)\r?\n", head):
        return "UFF"
    if _SOUND.match(head):
        return "sound"
    if mat4_size(head):
        return "MAT"
    return next((kind for opening, kind in _OPENINGS.items() if head.startswith(opening)), "text")


def read_text(path: Path) -> str:
    """Return a small text file with plain line ends, in whichever encoding an editor or a spreadsheet gave it."""
    with reading(path, "text"):
        within_limit(path.stat().st_size, "bytes of text", str(path), "Check that this is the right file.")
        data = path.read_bytes()
        if data.startswith((b"\xff\xfe", b"\xfe\xff")):
            text = data.decode("utf-32" if data.startswith(b"\xff\xfe\0\0") else "utf-16")
        elif len(data) > 1 and data.count(0) > _UTF16_ZEROS * len(data) and len(data) % 2 == 0:
            text = data.decode("utf-16-be" if data[0] == 0 else "utf-16-le", "replace")
        else:
            try:
                text = data.decode("utf-8-sig")
            except UnicodeDecodeError:
                text = data.decode("cp1252", "replace")
    if "\0" in text:
        raise InputError(f"{path} is neither text nor a format that gpubf knows. Check that this is the right file.")
    return re.sub(r"\r+\n|\r", "\n", text).replace("\ufeff", "").replace("\x1a", "")
