"""What the NVIDIA driver reports. It needs no CuPy and opens no CUDA context.

NVML only informs, so nothing here raises. Its failures are of many types: a lost GPU is an `NVMLError`, and a
board's name under WSL2 can be a `UnicodeDecodeError`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from types import ModuleType
from typing import Any

PciAddress = tuple[int, int, int]  # domain, bus, device


@dataclass(frozen=True)
class Gpu:
    """One board at one moment. What it does not report is None.

    `index` is NVML's number, which need not be CUDA's: `pci` tells which device a board is. A board that is
    partitioned (MIG) is no device itself, and `partitions` has the UUIDs of those that it holds.
    """

    index: int
    name: str | None
    uuid: str | None
    pci: PciAddress | None
    partitions: tuple[str, ...] | None
    driver: str | None
    capability: tuple[int, int] | None
    total_bytes: int | None
    free_bytes: int | None
    sm_clock_mhz: int | None
    memory_clock_mhz: int | None
    energy_millijoules: int | None


def _optional(query: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return query(*arguments)
    except Exception:
        return None


def _partitions(pynvml: ModuleType, board: Any) -> tuple[str, ...] | None:
    if pynvml.nvmlDeviceGetMigMode(board)[0] != pynvml.NVML_DEVICE_MIG_ENABLE:
        return None
    slots = range(pynvml.nvmlDeviceGetMaxMigDeviceCount(board))
    handles = (_optional(pynvml.nvmlDeviceGetMigDeviceHandleByIndex, board, slot) for slot in slots)
    return tuple(pynvml.nvmlDeviceGetUUID(handle) for handle in handles if handle is not None)


def _board(pynvml: ModuleType, index: int) -> Gpu:
    board = pynvml.nvmlDeviceGetHandleByIndex(index)
    memory = _optional(pynvml.nvmlDeviceGetMemoryInfo, board)
    pci = _optional(pynvml.nvmlDeviceGetPciInfo, board)
    return Gpu(
        index=index,
        name=_optional(pynvml.nvmlDeviceGetName, board),
        uuid=_optional(pynvml.nvmlDeviceGetUUID, board),
        pci=None if pci is None else (pci.domain, pci.bus, pci.device),
        partitions=_optional(_partitions, pynvml, board),
        driver=_optional(pynvml.nvmlSystemGetDriverVersion),
        capability=_optional(pynvml.nvmlDeviceGetCudaComputeCapability, board),
        total_bytes=None if memory is None else memory.total,
        free_bytes=None if memory is None else memory.free,
        sm_clock_mhz=_optional(pynvml.nvmlDeviceGetClockInfo, board, pynvml.NVML_CLOCK_SM),
        memory_clock_mhz=_optional(pynvml.nvmlDeviceGetClockInfo, board, pynvml.NVML_CLOCK_MEM),
        energy_millijoules=_optional(pynvml.nvmlDeviceGetTotalEnergyConsumption, board),
    )


def _boards() -> list[Gpu]:
    import pynvml

    pynvml.nvmlInit()
    try:
        boards = [_optional(_board, pynvml, index) for index in range(pynvml.nvmlDeviceGetCount())]
    finally:
        _optional(pynvml.nvmlShutdown)
    return [board for board in boards if board is not None]


def list_gpus() -> list[Gpu]:
    """Return the boards that answer, in NVML's order; none if there is no driver."""
    return _optional(_boards) or []


@cache
def _count(pynvml: ModuleType) -> int:
    try:
        pynvml.nvmlInit()
    except pynvml.NVMLError as error:
        if error.value in (pynvml.NVML_ERROR_LIBRARY_NOT_FOUND, pynvml.NVML_ERROR_DRIVER_NOT_LOADED):
            return 0
        raise
    try:
        return pynvml.nvmlDeviceGetCount()
    finally:
        _optional(pynvml.nvmlShutdown)


def count_gpus() -> int | None:
    """Return the number of boards, 0 without a driver, or None if NVML fails. An answer holds for the process."""
    return _optional(lambda: _count(import_module("pynvml")))
