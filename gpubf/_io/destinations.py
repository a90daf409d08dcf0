"""Where a result may be written: never over a file that it came from, or over a measurement."""

import os
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from gpubf._errors import InputError, OutputError
from gpubf._io.array_recordings import looks_like_samples
from gpubf._io.benchmark import SIGNATURE
from gpubf._io.csm_files import holds_csm
from gpubf._io.files import as_path, is_path, kind_of, read_text
from gpubf._io.response_files import is_own_response
from gpubf._io.store import stored_kind
from gpubf._io.variables import ARRAY_KINDS, Variables
from gpubf._io.wav import is_own_wav
from gpubf._io.writing import refuse_protected
from gpubf._types import FilePath

Extent = tuple[object, ...]  # the kind of a stored result, and how much of it there is


@dataclass(frozen=True)
class Input:
    """A file that was read. If it was gpubf's own, `extent` tells what it held."""

    path: str  # with links followed
    status: os.stat_result
    extent: Extent | None = None

    def is_at(self, target: Path) -> bool:
        """Tell whether `target` is this file: where it was, or through a link, or after it was moved."""
        try:
            now = target.stat()
        except OSError:
            return False
        untouched = (now.st_size, now.st_mtime_ns) == (self.status.st_size, self.status.st_mtime_ns)
        # A new file may get the number of one that was deleted.
        return os.path.realpath(target) == self.path or (os.path.samestat(now, self.status) and untouched)


def inputs_among(*values: object, extent: Extent | None = None) -> tuple[Input, ...]:
    """Return the files that some of these arguments name."""
    paths = [as_path(value) for value in values if is_path(value)]
    return tuple(Input(os.path.realpath(path), path.stat(), extent) for path in paths if os.path.isfile(path))


def _is_export(variables: Variables) -> bool:
    """Tell whether gpubf wrote a MAT, benchmark or response file."""
    signed = any(text.name == "settings/gpubf" or text.lines == (SIGNATURE,) for text in variables.texts)
    return signed or is_own_response(variables)


def _measurement_in(path: Path) -> str | None:
    """Return words for what a file holds, if it is something that gpubf reads and could never make again."""
    with suppress(InputError):
        kind = kind_of(path)
        if kind == "text":
            is_table = path.suffix.lower() == ".xml" and re.search(r"<pos\s", read_text(path))
            return "a geometry or a calibration" if is_table else None
        if kind not in ARRAY_KINDS:
            return None if is_own_wav(path) else "a recording"
        if stored_kind(path) is not None:
            return None
        variables = Variables(path, kind)
        if _is_export(variables):
            return None
        if holds_csm(variables) and any("csm" in each.key or len(each.shape) == 3 for each in variables.all):
            return "another program's CSM"
        if looks_like_samples(variables):
            return "a recording or other long arrays"
    return None


def destination(path: FilePath, inputs: Iterable[Input], extent: Extent | None = None) -> Path:
    """Return a path to write to, or refuse it. With its `extent`, a stored result may replace itself whole."""
    target = as_path(path)
    if any(each.is_at(target) and (extent is None or each.extent != extent) for each in inputs):
        raise OutputError(f"{target} is an input of this result, and would be overwritten. Choose another name.")
    refuse_protected(target)
    if os.path.isfile(target) and (content := _measurement_in(target)):
        raise OutputError(f"{target} holds {content}, which would be lost. Choose another name, or delete it first.")
    return target
