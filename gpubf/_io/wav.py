"""WAV and RF64 recordings. Samples are scaled to a full scale of 1."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from gpubf._spectra.recording import Read, Samples

_UNSTATED = 0xFFFFFFFF


def _require_whole(path: Path) -> None:
    """libsndfile reads a truncated file as a shorter one, so the stated length is checked here."""
    with path.open("rb") as file:
        big, long_size = file.read(12).startswith(b"RIFX"), 0
        while len(header := file.read(8)) == 8:
            size, start = int.from_bytes(header[4:], "big" if big else "little"), file.tell()
            if header.startswith(b"ds64"):
                long_size = int.from_bytes(file.read(16)[8:], "little")
            if header.startswith(b"data"):
                if start + (long_size if size == _UNSTATED else size) > path.stat().st_size:
                    raise EOFError("it is shorter than its header says")
                return
            file.seek(start + size + size % 2)


def wav_samples(path: Path) -> Samples:
    """Describe a file without reading its samples."""
    import soundfile

    _require_whole(path)
    info = soundfile.info(str(path))
    dtype = "float64" if info.subtype in ("DOUBLE", "PCM_32") else "float32"

    @contextmanager
    def opened() -> Iterator[Read]:
        with soundfile.SoundFile(str(path)) as file:

            def read(start: int, stop: int) -> np.ndarray:
                file.seek(start)
                return file.read(stop - start, dtype, always_2d=True)

            yield read

    return Samples(str(path), info.frames, info.channels, opened, float(info.samplerate), unit="full scale")
