"""Choose the backend for a call."""

import os
import re
import sys
from typing import Any

from gpubf._backend.cpu import NumpyBackend
from gpubf._backend.cuda_probe import open_gpu
from gpubf._backend.nvml import list_gpus
from gpubf._backend.protocol import Backend
from gpubf._checks import choice, number, whole
from gpubf._errors import BackendError, InputError, warn


def parse_bytes(memory: Any) -> int:
    """Return bytes from a number or from text such as "2GB" or "512 MiB"."""
    if isinstance(memory, str):
        match = re.fullmatch(r"\s*(\d+\.?\d*(?:e\d+)?)\s*(?:([kmgt])(i?))?b?\s*", memory.lower())
        if match is None:
            raise InputError(f'memory is {memory!r}. Give bytes, or text such as "2GB".')
        memory = float(match[1]) * (1024 if match[3] else 1000) ** " kmgt".index(match[2] or " ")
    return int(number(memory, "memory (in bytes)", least=1024))


def visible_gpus() -> list[str]:
    """Return a value of CUDA_VISIBLE_DEVICES for each GPU that this process may use."""
    gpus, chosen = list_gpus(), os.environ.get("CUDA_VISIBLE_DEVICES")
    if chosen is None or not gpus:
        return [gpu.uuid for gpu in gpus]
    return [name.strip() for name in chosen.split(",") if name.strip() not in ("", "-1")]


def gpu_present() -> bool:
    """Tell whether a GPU is there that the user has not hidden, without the cost of importing CuPy."""
    if os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1"):
        return False
    if list_gpus():
        return True
    # Some boards have CUDA but no NVML. CuPy can tell, if the caller has loaded it anyway.
    cupy = sys.modules.get("cupy")
    return cupy is not None and cupy.cuda.runtime.driverGetVersion() > 0


def select_backend(name: str = "auto", device: Any = None, memory: Any = None, threads: Any = None) -> Backend:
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
