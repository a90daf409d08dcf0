"""Choose the reader for a recording."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from gpubf._errors import InputError, warn
from gpubf._io.array_recordings import array_file_samples
from gpubf._io.files import kind_of, reading
from gpubf._io.halves import pairs_in
from gpubf._io.numbering import Request
from gpubf._io.tdms import tdms_groups, tdms_samples
from gpubf._io.uff import uff_samples
from gpubf._io.variables import ARRAY_KINDS, variables_in
from gpubf._io.wav import sound_samples
from gpubf._spectra.recording import Opener, Read, Samples

_Stamp = tuple[int, int]


def _stamp(path: Path) -> _Stamp:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


@contextmanager
def _guarded(
    opener: Opener, path: Path, kind: str, stamp: _Stamp, numbers: np.ndarray, shifts: np.ndarray
) -> Iterator[Read]:
    """Notice a file that has changed, and name it in errors that come up only while it streams."""
    with ExitStack() as stack:
        with reading(path, kind):
            if path.exists() and _stamp(path) != stamp:
                warn(
                    f"{path} has been changed or replaced since it was opened, but is read with the length, rate and "
                    "units that it had then. Open it again."
                )
            read = stack.enter_context(opener(numbers, shifts))

        def checked(start: int, stop: int) -> np.ndarray:
            with reading(path, kind):
                rows = read(start, stop)
            if rows.dtype.kind not in "iuf":
                raise InputError(f"{path} holds {rows.dtype} values, but samples are real. For a CSM use read_csm.")
            return rows

        yield checked


def file_samples(named: Path, request: Request) -> Samples:
    """Describe a recording without reading its samples."""
    kind = kind_of(named)
    path = named.absolute()
    if kind == "text":
        raise InputError(
            f"{named} is not a recording that gpubf knows. Use Acoular or benchmark HDF5, WAV, FLAC, TDMS, UFF 58, MAT "
            "or NumPy."
        )
    with reading(named, kind):
        stamp = _stamp(path)
        if kind in ARRAY_KINDS:
            samples = array_file_samples(path, kind, request)
        elif kind == "TDMS":
            samples = tdms_samples(path, request)
        elif kind == "UFF":
            samples = uff_samples(path, request)
        else:
            samples = sound_samples(path, kind)
    return replace(samples, name=str(named), open=partial(_guarded, samples.open, path, kind, stamp))


def has_variable(path: Path, name: str) -> bool:
    """Tell whether `variable=name` names something in a file."""
    if kind_of(path) == "TDMS":
        return name in tdms_groups(path)
    variables = variables_in(path)
    return bool(variables.called(name)) or any(pair.is_called(name) for pair in pairs_in(variables))
