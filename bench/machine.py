"""Clocks and meters, and the limits of the machine at hand."""

import platform
import statistics
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from gpubf._backend import Backend, complex_of
from gpubf._backend.nvml import Gpu, list_gpus

Timer = Callable[[], float]
_POLL = 0.005  # seconds between looks at a GPU


def cpu_name() -> str:
    """Return the processor's model."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    return next(
        (line.partition(":")[2].strip() for line in lines if line.startswith("model name")), platform.processor()
    )


def timer(work: Callable[[], Any], backend: Backend | None = None) -> Timer:
    """Return a function that times one call, from an idle device to an idle device."""

    def wait() -> None:
        if backend is not None and backend.queued:
            with backend.session():
                backend.xp.cuda.runtime.deviceSynchronize()

    def once() -> float:
        wait()
        start = time.perf_counter()
        work()
        wait()
        return time.perf_counter() - start

    return once


def sample(timers: dict[Any, Timer], rounds: int, least: float) -> dict[Any, list[float]]:
    """Time in turns, so that a drift of the machine falls on all alike. A turn repeats for `least` seconds."""
    times: dict[Any, list[float]] = {key: [] for key in timers}
    for _ in range(rounds):
        for key, once in timers.items():
            time.sleep(least / 2)  # BLAS threads spin for a while after their work
            turn = [once()]
            while sum(turn) < least:
                turn.append(once())
            times[key].append(statistics.median(turn))
    return times


def limits(backend: Backend, dtype: Any, order: int) -> dict[str, float]:
    """Return the best rate of a complex product in flop/s, and that of a copy in bytes/s, on all cores."""
    with backend.session(), backend.wide():
        a = backend.upload(np.ones((order, order), complex_of(dtype)))
        b = a.copy()
        product = min(sample({0: timer(lambda: a @ b, backend)}, 5, order / 2e4)[0])
    with backend.session():
        parts = backend.xp.ones((backend.threads, 2, 8 * order**2 // backend.threads))

        def copy(part: int) -> None:
            parts[part, 1] = parts[part, 0]

        moving = min(sample({0: timer(lambda: backend.map(copy, range(backend.threads)), backend)}, 5, order / 2e4)[0])
    return {"flops": 8 * order**3 / product, "bandwidth": 8 * parts.size / moving}


def metered(work: Callable[[], Any], backend: Backend) -> dict[str, Any]:
    """Run once more while NVML is polled. Return the GPU's model, top clocks, memory taken and energy."""
    model = backend.device.partition(" ")[2]
    with backend.session():
        backend.release()

    def look() -> list[Gpu]:
        return [gpu for gpu in list_gpus() if gpu.name == model]

    readings, done = [look()], threading.Event()

    def poll() -> None:
        while not done.wait(_POLL):
            readings.append(look())

    watcher = threading.Thread(target=poll)
    watcher.start()
    try:
        timer(work, backend)()
    finally:
        done.set()
        watcher.join()
    readings.append(look())
    if not readings[0]:
        return {"model": model}
    # NVML and CUDA may number like boards differently, so the one whose memory moved is taken.
    own = max(zip(*readings, strict=True), key=lambda seen: np.ptp([each.free_bytes or 0 for each in seen]))

    def seen(name: str) -> list[int]:
        return [value for each in own if (value := getattr(each, name)) is not None]

    free, energy = seen("free_bytes"), seen("energy_millijoules")
    return {
        "model": model,
        "driver": own[0].driver,
        "sm_clock_mhz": max(seen("sm_clock_mhz"), default=None),
        "memory_clock_mhz": max(seen("memory_clock_mhz"), default=None),
        "peak_bytes": free[0] - min(free) if free else None,
        "joules": (energy[-1] - energy[0]) / 1000 if energy else None,
    }
