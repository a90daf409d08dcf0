"""What the NVIDIA driver reports. It needs no CuPy and opens no CUDA context."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Gpu:
    """One GPU at one moment. A figure that the board does not report is None."""

    index: int
    name: str
    uuid: str
    driver: str
    capability: tuple[int, int] | None
    total_bytes: int | None
    free_bytes: int | None
    sm_clock_mhz: int | None
    memory_clock_mhz: int | None
    energy_millijoules: int | None


def list_gpus() -> list[Gpu]:
    """Return the GPUs in the driver's order; none if there is no driver."""
    import pynvml

    def optional(query: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return query(*arguments)
        except pynvml.NVMLError:
            return None

    def read(index: int, handle: Any) -> Gpu:
        memory = optional(pynvml.nvmlDeviceGetMemoryInfo, handle)
        return Gpu(
            index=index,
            name=pynvml.nvmlDeviceGetName(handle),
            uuid=pynvml.nvmlDeviceGetUUID(handle),
            driver=pynvml.nvmlSystemGetDriverVersion(),
            capability=optional(pynvml.nvmlDeviceGetCudaComputeCapability, handle),
            total_bytes=memory and memory.total,
            free_bytes=memory and memory.free,
            sm_clock_mhz=optional(pynvml.nvmlDeviceGetClockInfo, handle, pynvml.NVML_CLOCK_SM),
            memory_clock_mhz=optional(pynvml.nvmlDeviceGetClockInfo, handle, pynvml.NVML_CLOCK_MEM),
            energy_millijoules=optional(pynvml.nvmlDeviceGetTotalEnergyConsumption, handle),
        )

    try:
        pynvml.nvmlInit()
    except pynvml.NVMLError:
        return []
    try:
        handles = [optional(pynvml.nvmlDeviceGetHandleByIndex, index) for index in range(pynvml.nvmlDeviceGetCount())]
        return [read(index, handle) for index, handle in enumerate(handles) if handle is not None]
    finally:
        pynvml.nvmlShutdown()
