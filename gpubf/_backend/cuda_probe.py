"""Open a GPU, or say exactly why it cannot be used."""

from typing import Any

import numpy as np

from gpubf._backend.cuda import CupyBackend
from gpubf._errors import BackendError

_INSTALL = 'pip install ".[cuda12]" or ".[cuda13]" in gpubf\'s folder, whichever `nvidia-smi` names, and never both'
_proven: set[tuple[Any, int]] = set()


def _count_devices(cupy: Any) -> int:
    runtime = cupy.cuda.runtime
    try:
        return runtime.getDeviceCount()
    except runtime.CUDARuntimeError as error:
        # CUDA's own text blames an old driver even when there is none.
        if runtime.driverGetVersion() == 0:
            raise BackendError(
                'CuPy is installed, but there is no NVIDIA driver. Install the driver, or pass backend="numpy".'
            ) from error
        raise BackendError(
            f"The NVIDIA driver offers no GPU to this CuPy ({error}). Update the driver, install the CuPy for its "
            "CUDA version, or check CUDA_VISIBLE_DEVICES."
        ) from error


def _exercise(backend: CupyBackend) -> None:
    """Run a kernel, a product, a factorisation and an FFT, since each library loads on first use."""
    with backend.session():
        matrix = backend.upload(np.array([[[2, 1j], [-1j, 2]]]))
        factor = backend.cholesky(matrix @ matrix)
        total = backend.xp.fft.rfft(backend.power(factor).reshape(4))
        trace = backend.download(total)[0]
    if not abs(trace - 10) < 1e-9:
        raise ArithmeticError(f"a test product gave {trace} where 10 is right")


def open_gpu(index: int, memory: int | None) -> CupyBackend:
    """Return the backend of GPU `index`, which has been tried once in this process."""
    try:
        import cupy
    except ImportError as error:
        raise BackendError(f"The GPU backend needs CuPy, which did not import ({error}). Run {_INSTALL}.") from error
    count = _count_devices(cupy)
    if index >= count:
        raise BackendError(f"device={index}, but CUDA sees {count} GPU(s), counted from 0. See `gpubf devices`.")
    try:
        backend = CupyBackend(index, memory)
        if (cupy, index) not in _proven:
            _exercise(backend)
    except BackendError:
        raise
    except MemoryError as error:
        raise BackendError(f"GPU {index} has no free memory. Close what uses it, or choose another device.") from error
    except Exception as error:  # each CUDA library has an error type of its own
        raise BackendError(
            f"CuPy and the driver are there, but the CUDA libraries are missing or do not work ({error}). "
            f"To get them, run {_INSTALL}."
        ) from error
    _proven.add((cupy, index))
    return backend
