"""How time and memory grow, the largest problems, and the time to import. All on the CPU."""

import json
import os
import resource
import statistics
import subprocess
import sys
import tempfile
import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import gpubf
from bench.machine import sample, timer
from bench.ratios import Figure
from bench.scenes import RATE, Size

_LARGEST: dict[str, tuple[Size, Callable[..., gpubf.SourceMap]]] = {
    "One iv-f line, 135 microphones, 53×73 points": (Size(135, (53, 73), 1, 0), partial(gpubf.beamform, W="iv-f")),
    "One iv-f line, 512 microphones, 101×101 points": (
        Size(512, (101, 101), 1, 0),
        partial(gpubf.beamform, W="iv-f"),
    ),
    "A million points, 32 lines": (Size(64, (1000, 1000), 32, 0), gpubf.beamform),
    "The likelihood fit, 101×101 points, 32 lines": (Size(64, (101, 101), 32, 0), gpubf.max_likelihood),
    "DAMAS-NNLS on 201×201 points": (Size(64, (201, 201), 1, 0), gpubf.damas_nnls),
}


def _working_bytes(work: Callable[[], Any]) -> float:
    """Return the peak of what the call allocates, less the result that it leaves."""
    tracemalloc.start()
    result = work()
    kept, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    del result
    return peak - kept


def _growth(name: str, small: Callable[[], Any], large: Callable[[], Any], rounds: int) -> Iterator[Figure]:
    memory = [_working_bytes(work) for work in (small, small, large)]
    times = sample({"small": timer(small), "large": timer(large)}, rounds, 0.25)
    yield Figure(f"{name}: time", statistics.median(times["large"]) / statistics.median(times["small"]), "×")
    yield Figure(f"{name}: working memory, from {memory[1] / 1e6:.1f} MB", memory[2] / memory[1], "×")


def growth(rounds: int) -> Iterator[Figure]:
    """Yield the cost of ten times the points, and of ten times the lines."""
    base = Size(64, (101, 101), 32, 0)
    for W in ("conventional", "iv-f"):
        for name, size in (("points", Size(64, (101, 1010), 32, 0)), ("lines", Size(64, (101, 101), 320, 0))):
            works = [partial(gpubf.beamform, each.csm, each.grid, W, backend="numpy") for each in (base, size)]
            yield from _growth(f"{W}, ten times the {name}", works[0], works[1], rounds)


def streaming(rounds: int) -> Iterator[Figure]:
    """Yield the cost of a recording ten times as long, in each format that streams."""
    try:
        from tests.writers import STREAMED
    except ImportError:
        print(
            "The formats' writers are missing, so streaming is not measured. Install the test extra.", file=sys.stderr
        )
        return

    def spectra(path: Path) -> gpubf.CrossSpectra:
        recording = gpubf.open_recording(path, sample_rate=RATE, calibration=1)
        return gpubf.cross_spectra(recording, block_size=256, memory="16MB", backend="numpy")

    samples = np.random.default_rng(0).uniform(-1, 1, (2 * RATE, 8)).astype(np.float32)
    for name, write in STREAMED.items():
        with tempfile.TemporaryDirectory() as folder:
            short, long = Path(folder, "short"), Path(folder, "long")
            write(short, samples, RATE)
            write(long, np.tile(samples, (10, 1)), RATE)
            yield from _growth(f"{name}, ten times the length", partial(spectra, short), partial(spectra, long), rounds)


def largest() -> Iterator[Figure]:
    """Yield the peak resident memory of a whole process for each large problem."""
    for name in _LARGEST:
        megabytes, seconds = json.loads(
            subprocess.check_output([sys.executable, "-m", __name__, name], cwd=Path(__file__).parents[1])
        )
        yield Figure(f"{name} ({seconds:.1f} s): the process's peak", megabytes, " MB")


def importing(rounds: int) -> Figure:
    """Return the time to import gpubf, over that for NumPy and scipy.linalg."""
    cached = {**os.environ, "PYTHONDONTWRITEBYTECODE": ""}  # or a checkout would be compiled each time

    def once(modules: str) -> float:
        script = f"import time; start = time.perf_counter(); import {modules}; print(time.perf_counter() - start)"
        return float(subprocess.check_output([sys.executable, "-c", script], env=cached))

    times = sample({modules: partial(once, modules) for modules in ("gpubf", "numpy, scipy.linalg")}, 2 * rounds + 1, 0)
    ours, theirs = map(statistics.median, times.values())
    return Figure("import gpubf, against NumPy and scipy.linalg", ours / theirs, "×")


def _solve_one(name: str) -> None:
    size, method = _LARGEST[name]
    csm, grid = size.csm, size.grid
    with warnings.catch_warnings(action="ignore", category=gpubf.GpubfWarning):
        seconds = timer(lambda: method(csm, grid, backend="numpy"))()
    status = Path("/proc/self/status")  # unlike getrusage, it does not count the parent's memory before the exec
    peak = (
        int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024
        if status.exists()
        else resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    )
    print(json.dumps([peak / 1e6, seconds]))


if __name__ == "__main__":
    _solve_one(sys.argv[1])
