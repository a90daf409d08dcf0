"""WAV, and the other sound files that libsndfile reads. Samples are scaled to a full scale of 1."""

import io
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from gpubf._errors import InputError, warn
from gpubf._io.writing import write_whole
from gpubf._spectra.recording import Channel, Doubt, Read, Samples, columns_of

_SOFTWARE = "gpubf"
_OWN_SCALE = re.compile(r"gpubf: full scale is ([\d.]+(?:e[-+]\d+)?) Pa")
_MOST_CHANNELS = 1024  # that libsndfile writes
_WRAP = 2**32  # bytes, at which the sizes in a WAV file's header start again from 0
_LARGEST_LONG = 2**63 - 1  # stands for "unknown" in a size of 64 bits
_SLACK = 2**17  # writers to a pipe put 2 or 4 GiB for "unknown", less some room for a header
_STRAY_BYTES = 4096  # tags and padding that are no reason for doubt
_SAMPLE_BYTES = {"PCM_U8": 1, "ULAW": 1, "ALAW": 1, "PCM_16": 2, "PCM_24": 3, "PCM_32": 4, "FLOAT": 4, "DOUBLE": 8}
_LOSSLESS = ("PCM", "FLOAT", "DOUBLE", "ALAC", "DWVW", "DPCM")


@dataclass(frozen=True)
class _Span:
    """The bytes of a WAV file's samples, and how many its header states."""

    offset: int
    size: int
    stated: int
    endian: str


class _Window(io.RawIOBase):
    """A span of a file as a file of its own."""

    def __init__(self, file: BinaryIO, span: _Span) -> None:
        self._file, self._span = file, span
        file.seek(span.offset)

    def tell(self) -> int:
        return self._file.tell() - self._span.offset

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        origin = {io.SEEK_SET: 0, io.SEEK_CUR: self.tell(), io.SEEK_END: self._span.size}[whence]
        self._file.seek(self._span.offset + origin + offset)
        return self.tell()

    def readinto(self, buffer: Any) -> int:
        data = self._file.read(max(0, min(len(buffer), self._span.size - self.tell())))
        buffer[: len(data)] = data
        return len(data)


def _chunk_follows(file: BinaryIO, position: int, end: int, order: Any) -> bool:
    """Tell whether another chunk starts at `position`, or after a byte of padding."""
    for start in (position, position + 1):
        file.seek(start)
        header = file.read(8)
        if re.match(rb"[A-Za-z_][\w ]{3}", header) and start + 8 + int.from_bytes(header[4:], order) <= end:
            return True
    return False


def _true_size(file: BinaryIO, path: Path, start: int, stated: int, order: Any) -> int:
    """Return the bytes of samples. Their stated number may stand for "unknown", or have wrapped at 4 GiB."""
    end = path.stat().st_size
    room = end - start
    near_a_limit = any(0 <= limit - stated <= _SLACK for limit in (_WRAP // 2, _WRAP))
    unknown = stated == 0 or stated >= _LARGEST_LONG or near_a_limit
    if stated > room and not unknown:
        raise EOFError("it is shorter than its header says")
    if stated > room:
        return room
    size = stated + (room - stated) // _WRAP * _WRAP
    if _chunk_follows(file, start + size, end, order):
        return size
    if unknown:
        return room
    if room - size > _STRAY_BYTES:
        warn(
            f"{path} has {room - size:,} bytes after the {size:,} of samples that its header states, and they are not "
            "read. If the recorder was cut off, repair the header, as with sox --ignore-length."
        )
    return size


def _wav_span(path: Path) -> _Span | None:
    """Find a WAV file's samples. libsndfile would take a truncated or overlong file for a shorter one."""
    with path.open("rb") as file:
        order: Any = "big" if file.read(12).startswith(b"RIFX") else "little"
        long_size = None
        while len(header := file.read(8)) == 8:
            size = int.from_bytes(header[4:], order)
            start = file.tell()
            if header.startswith(b"ds64"):
                long_size = int.from_bytes(file.read(16)[8:], "little")
            if header.startswith(b"data"):
                stated = long_size if size == _WRAP - 1 and long_size is not None else size
                return _Span(start, _true_size(file, path, start, stated, order), stated, order.upper())
            file.seek(start + size + size % 2)
    return None


def _require_whole(path: Path, info: Any) -> None:
    """libsndfile reads a truncated file as a shorter one, and says so only in its log."""
    if info.frames > _LARGEST_LONG // 2:
        raise InputError(f"{path} does not state its length, without which libsndfile cannot read it. Encode it again.")
    for stated, found in re.findall(r"(?:riff|SSND|data|Data Size) *: (\d+) \(should be (\d+)\)", info.extra_info):
        if int(found) < int(stated) and int(stated) not in (_WRAP - 1, _LARGEST_LONG):
            raise EOFError("it is shorter than its header says")


@contextmanager
def _read(
    path: Path, span: _Span | None, layout: dict[str, Any], numbers: np.ndarray, shifts: np.ndarray
) -> Iterator[Read]:
    """Read the file, or just a `span` of it as bare samples in a `layout`. Its channels start together."""
    import soundfile

    with ExitStack() as stack:
        if span is None:
            file = stack.enter_context(soundfile.SoundFile(str(path)))
        else:
            window = _Window(stack.enter_context(path.open("rb")), span)
            file = stack.enter_context(soundfile.SoundFile(window, format="RAW", endian=span.endian, **layout))
        dtype = "float64" if file.subtype in ("DOUBLE", "PCM_32", "ALAC_32") else "float32"

        def read(start: int, stop: int) -> np.ndarray:
            file.seek(start)
            return columns_of(file.read(stop - start, dtype, always_2d=True), numbers)

        yield read


def sound_samples(path: Path, kind: str) -> Samples:
    """Describe a file of the kind "WAV" or "sound" without reading its samples."""
    import soundfile

    span = _wav_span(path) if kind == "WAV" else None
    info = soundfile.info(str(path))
    if kind != "WAV":
        _require_whole(path, info)
    length = info.frames
    if span is not None and span.size != span.stated and info.subtype in _SAMPLE_BYTES:
        length = span.size // (info.channels * _SAMPLE_BYTES[info.subtype])
    else:
        span = None
    lossy = Doubt(f"its coding, {info.subtype_info}, is lossy and changes levels and phases. Use the original.")
    doubts = () if info.subtype.startswith(_LOSSLESS) else (lossy,)
    channel = Channel(length, rate=float(info.samplerate), unit="full scale", doubts=doubts)
    if stated := _OWN_SCALE.search(info.extra_info):
        channel = replace(channel, unit="Pa", scale=float(stated[1]))
    layout = {"samplerate": info.samplerate, "channels": info.channels, "subtype": info.subtype}
    return Samples(str(path), (channel,) * info.channels, partial(_read, path, span, layout))


def write_wav(path: Path, samples: np.ndarray, sample_rate: float, full_scale: float) -> None:
    """Write samples (S, M) in Pa as 32-bit floats. The file is signed, and states the pressure that is stored as 1."""
    import soundfile

    if path.suffix.lower() != ".wav":
        raise InputError(f"{path} would hold a WAV file. Name it .wav.")
    if samples.size * 4 > _WRAP - _SLACK or samples.shape[1] > _MOST_CHANNELS:
        raise InputError(f"A WAV file holds 4 GiB, in up to {_MOST_CHANNELS} channels. Save a shorter part, or fewer.")
    if abs(round(sample_rate) / sample_rate - 1) > 1e-6:
        warn(f"A WAV file's rate is whole, so {path} states {round(sample_rate)} Hz. Open it with {sample_rate:.9g}.")
    buffer = io.BytesIO()
    with soundfile.SoundFile(buffer, "w", round(sample_rate), samples.shape[1], "FLOAT", format="WAV") as file:
        file.software = _SOFTWARE
        file.comment = f"gpubf: full scale is {full_scale!r} Pa"
        file.write(samples / full_scale)
    write_whole(path, buffer.getbuffer())


def is_own_wav(path: Path) -> bool:
    """Tell whether `write_wav` made a file."""
    import soundfile

    with suppress(soundfile.SoundFileError, OSError), path.open("rb") as raw, soundfile.SoundFile(raw) as file:
        return bool(file.software.startswith(_SOFTWARE))
    return False
