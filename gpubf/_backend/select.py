"""Choose the backend for a call."""

import os
import re
import sys

from gpubf._backend.cpu import NumpyBackend
from gpubf._backend.cuda_probe import driver_answers, open_gpu
from gpubf._backend.nvml import count_gpus, list_gpus
from gpubf._backend.protocol import Backend
from gpubf._checks import choice, number, whole
from gpubf._errors import BackendError, InputError, warn

_PREFIXES = {None: 0, "k": 1, "m": 2, "g": 3, "t": 4}


def parse_bytes(memory: float | str) -> int:
    """Return bytes from a number or from text such as "2GB" or "512 MiB"."""
    if isinstance(memory, str):
        match = re.fullmatch(r"\s*(\d+\.?\d*(?:e\d+)?)\s*(?:([kmgt])(i?))?b?\s*", memory.lower())
        if match is None:
            raise InputError(f'memory is {memory!r}. Give bytes, or text such as "2GB".')
        amount, prefix, binary = match.groups()
        memory = float(amount) * (1024 if binary else 1000) ** _PREFIXES[prefix]
    return int(number(memory, "memory (in bytes)", least=1024))


def visible_gpus() -> list[str]:
    """Return a value of CUDA_VISIBLE_DEVICES for each device that this process may use."""
    boards = list_gpus()
    chosen = os.environ.get("CUDA_VISIBLE_DEVICES")
    if boards and chosen is not None:
        return [name.strip() for name in chosen.split(",") if name.strip() not in ("", "-1")]
    if not all(board.uuid for board in boards):
        return [str(number) for number in range(len(boards))]  # CUDA's numbers, in whatever order, cover them too
    devices: list[str] = []
    for board in boards:
        devices += [str(board.uuid)] if board.partitions is None else board.partitions
    return devices


def gpu_present() -> bool:
    """Tell whether a GPU is there that the user has not hidden, if possible without the cost of importing CuPy."""
    if os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1"):
        return False
    count = count_gpus()
    if count:
        return True
    # CuPy is asked where NVML fails. Some boards have CUDA but no NVML at all, so it is also asked if that is free.
    return (count is None or "cupy" in sys.modules) and driver_answers()


def select_backend(
    name: str = "auto", device: int | None = None, memory: float | str | None = None, threads: int | None = None
) -> Backend:
    """Return the backend asked for. Only "auto" falls back, and it warns if that leaves a GPU idle."""
    choice(name, "backend", ("auto", "numpy", "cupy"))
    budget = None if memory is None else parse_bytes(memory)
    cores = None if threads is None else whole(threads, "threads")
    if name == "numpy" and device is not None:
        raise InputError('device names a GPU, but backend is "numpy". Leave one of them out.')
    if name == "cupy" or device is not None:
        return open_gpu(0 if device is None else whole(device, "device", least=0), budget)
    if name == "auto" and gpu_present():
        try:
            return open_gpu(0, budget)
        except BackendError as error:
            warn(f'A GPU is present but unusable, so this runs on the CPU (backend="numpy" says nothing). {error}')
    return NumpyBackend(budget, cores)
