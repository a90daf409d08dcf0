"""Choose the reader for a recording."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from gpubf._errors import InputError
from gpubf._io.benchmark import benchmark_context
from gpubf._io.channel_files import MIC_KEYS, read_positions
from gpubf._io.csm_files import holds_csm
from gpubf._io.files import kind_of, reading
from gpubf._io.store import stored_kind
from gpubf._io.tdms import tdms_samples
from gpubf._io.uff import uff_samples
from gpubf._io.variables import ARRAY_KINDS, Variable, Variables
from gpubf._io.wav import wav_samples
from gpubf._spectra.recording import Read, Samples, reader, time_runs_down

_SAMPLE_KEYS = ("microphonedatapa", "timedata", "samples", "signals", "pressure", "data", "p")
_RATE_KEYS = ("samplefreq", "samplerate", "sampleratehz", "samplingrate", "samplingfrequency", "fs", "sr")


def _array_samples(path: Path, kind: str, count: int | None, name: str | None) -> Samples:
    variables = Variables(path, kind)
    if name is None and (stored_kind(path) or holds_csm(variables)):
        raise InputError(f"{path} holds spectra or a result, not time signals. Open it with read_csm or load.")

    def fits(variable: Variable) -> bool:
        known = variable.key in _SAMPLE_KEYS or len(variables.all) == 1
        return len(variable.shape) == 2 and (
            known or (min(variable.shape) > 1 and variable.key not in MIC_KEYS and variable.size > 256)
        )

    chosen = variables.choose("a recording", _SAMPLE_KEYS, fits, name)
    context = {"sample_rate": variables.number(*_RATE_KEYS), "mics": None, "medium": None}
    if chosen.key == "microphonedatapa":
        context = benchmark_context(path)
    elif (geometry := variables.named(*MIC_KEYS)) is not None and count is None:
        context["mics"] = read_positions(path, None, geometry.name)  # type: ignore[assignment]
    stated = None if context["mics"] is None else np.size(context["mics"]) // 3
    down = chosen.key == "timedata" and kind == "HDF5" and count not in chosen.shape[:1]  # Acoular's, however short
    down = time_runs_down(chosen.shape, stated or count, str(path)) or down

    @contextmanager
    def opened() -> Iterator[Read]:
        with chosen.open() as data:
            yield reader(data, down)

    length, width = chosen.shape if down else chosen.shape[::-1]
    return Samples(str(path), length, width, opened, **context)  # type: ignore[arg-type]


def _guarded(samples: Samples, path: Path, kind: str) -> Samples:
    """Name the file in errors that come up only while it streams."""

    @contextmanager
    def opened() -> Iterator[Read]:
        with ExitStack() as stack:
            with reading(path, kind):
                read = stack.enter_context(samples.open())

            def checked(start: int, stop: int) -> np.ndarray:
                with reading(path, kind):
                    rows = read(start, stop)
                if rows.dtype.kind not in "iuf":
                    raise InputError(f"{path} holds {rows.dtype} values, but samples are real. For a CSM use read_csm.")
                return rows

            yield checked

    return replace(samples, open=opened)


def file_samples(path: Path, count: int | None, variable: str | None) -> Samples:
    """Describe a recording of `count` microphones, if that is known, without reading its samples."""
    kind = kind_of(path)
    if kind == "text":
        raise InputError(
            f"{path} is not a recording that gpubf knows. Use Acoular or benchmark HDF5, WAV, TDMS, UFF 58, MAT or "
            "NumPy."
        )
    with reading(path, kind):
        if kind in ARRAY_KINDS:
            samples = _array_samples(path, kind, count, variable)
        else:
            samples = (
                tdms_samples(path, count, variable)
                if kind == "TDMS"
                else (wav_samples if kind == "WAV" else uff_samples)(path)
            )
    return _guarded(samples, path, kind)
