"""Open a GPU, or say exactly why it cannot be used."""

from typing import Any

import numpy as np

from gpubf._backend.cuda import CupyBackend
from gpubf._backend.nvml import PciAddress
from gpubf._errors import BackendError

_INSTALL = (
    'pip install ".[cuda13]" in gpubf\'s folder if `nvidia-smi` names CUDA 13 and a GPU of compute capability 7.5 or '
    'more, or else ".[cuda12]", and never both'
)
_CUDA_13, _OLDEST_FOR_CUDA_13 = 13000, (7, 5)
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


def _require_support(cupy: Any, index: int) -> None:
    """A new driver names CUDA 13 even for a GPU that CUDA 13 has dropped, such as a V100."""
    properties = cupy.cuda.runtime.getDeviceProperties(index)
    major, minor = properties["major"], properties["minor"]
    if cupy.cuda.runtime.runtimeGetVersion() >= _CUDA_13 and (major, minor) < _OLDEST_FOR_CUDA_13:
        raise BackendError(
            f"GPU {index} has compute capability {major}.{minor}, which CUDA 13 does not support. Run pip uninstall "
            'cupy-cuda13x, and then pip install ".[cuda12]" in gpubf\'s folder.'
        )


def _exercise(backend: CupyBackend) -> None:
    """Run a kernel, a product, a factorisation and an FFT, since each library loads on first use."""
    with backend.session():
        matrix = backend.upload(np.array([[[2, 1j], [-1j, 2]]]))
        factor = backend.cholesky(matrix @ matrix)
        total = backend.xp.fft.rfft(backend.power(factor).reshape(4))
        trace = backend.download(total)[0]
    if not abs(trace - 10) < 1e-9:
        raise ArithmeticError(f"a test product gave {trace} where 10 is right")


def driver_answers() -> bool:
    """Tell whether CuPy is installed and finds a driver."""
    try:
        import cupy

        return cupy.cuda.runtime.driverGetVersion() > 0
    except Exception:  # a CuPy that is missing or broken is no reason to fail on the CPU
        return False


def cuda_devices() -> list[tuple[str, PciAddress]]:
    """Return the name and the board's address of each device, in the order of `device=`. CuPy must be usable."""
    import cupy

    devices = map(cupy.cuda.runtime.getDeviceProperties, range(_count_devices(cupy)))
    return [(each["name"].decode(), (each["pciDomainID"], each["pciBusID"], each["pciDeviceID"])) for each in devices]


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
        _require_support(cupy, index)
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
