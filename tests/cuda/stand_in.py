"""Modules that stand in for `cupy`, `cupyx` and `pynvml`, so that every line of the CUDA backend runs.

They offer only the names in use, bind each call against the real library's signature, fill new memory with NaN,
imitate CuPy's arithmetic, costs and silent failures, and send kernel launches to the shim.
"""

import ast
import inspect
from contextlib import contextmanager
from functools import cache, partial
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType, SimpleNamespace

import cupy as real_cupy
import cupyx as real_cupyx
import numpy as np
import pynvml as real_pynvml

from tests.cuda import arithmetic, linalg
from tests.cuda.device_array import DeviceArray
from tests.cuda.shim import Launch, Module

ELEMENTWISE = ("abs", "add", "floor", "maximum", "minimum", "multiply", "sqrt", "subtract")
_JOINED_ONE_BY_ONE = 8  # more arrays than this are joined by one kernel, after an upload of their addresses


class CUDARuntimeError(RuntimeError):
    pass


class CompileException(Exception):
    pass


@cache
def _signature(function):
    try:
        return inspect.signature(function)
    except (TypeError, ValueError):  # compiled, so Python cannot see one
        return None


def _like(real, imitation):
    def bound(*arguments, **keywords):
        if signature := _signature(real):
            signature.bind(*arguments, **keywords)
        return imitation(*arguments, **keywords)

    return bound


@cache
def _real_solve_triangular():
    """Return a function with its signature. The module itself does not import without cuBLAS."""
    folder = Path(find_spec("cupyx").origin).parent
    tree = ast.parse((folder / "scipy/linalg/_solve_triangular.py").read_text())
    (node,) = (node for node in tree.body if getattr(node, "name", "") == "solve_triangular")
    return eval(f"lambda {ast.unparse(node.args)}: None")


def _module(name, real=None, /, **members):
    """Return a module of `members`, each of which `real` must have."""
    module = ModuleType(name)
    for key, member in members.items():
        original = member if real is None else getattr(real, key)
        setattr(module, key, _like(original, member) if inspect.isfunction(member) else member)
    return module


def _linalg(gpu):
    def bound(function):
        return lambda *arguments, **keywords: function(gpu, *arguments, **keywords)

    members = {name: bound(getattr(linalg, name)) for name in ("cholesky", "eigh", "qr", "norm")}
    return _module("cupy.linalg", real_cupy.linalg, **members)


def _fft(gpu):
    def transform(function, kinds):
        def run(a, n=None):
            if a.dtype.kind not in kinds or a.size == 0:
                raise ValueError(f"{function.__name__} is not imitated for {a.dtype} of shape {a.shape}")
            values = gpu.contiguous(gpu.bare(a), a.dtype)
            if n not in (None, a.shape[-1]):
                gpu.launch(2)  # it is padded with zeros in a copy
            gpu.plans.setdefault((a.shape, a.dtype, n), gpu.own(np.empty_like(values)))
            return gpu.compute(lambda: function(values, n))

        return run

    kinds = {"rfft": "f", "fft": "c", "irfft": "c"}
    transforms = {name: transform(getattr(np.fft, name), kind) for name, kind in kinds.items()}
    config = _module("cupy.fft.config", real_cupy.fft.config, get_plan_cache=lambda: gpu.plans)
    return _module("cupy.fft", real_cupy.fft, config=config, **transforms)


def _cupyx(gpu):
    @contextmanager
    def errstate(*, linalg):
        before, gpu.checks_linalg = gpu.checks_linalg, linalg == "raise"
        try:
            yield
        finally:
            gpu.checks_linalg = before

    triangular = _like(_real_solve_triangular(), partial(linalg.solve_triangular, gpu))
    return {
        "cupyx": _module("cupyx", real_cupyx, errstate=errstate),
        "cupyx.scipy": _module("cupyx.scipy"),
        "cupyx.scipy.linalg": _module("cupyx.scipy.linalg", solve_triangular=triangular),
    }


def _cuda(gpu):
    @contextmanager
    def device(index):
        before, gpu.current = gpu.current, index
        try:
            yield
        finally:
            gpu.current = before

    def properties(index):
        place = {"pciDomainID": 0, "pciBusID": gpu.boards[index] if gpu.boards else index, "pciDeviceID": 0}
        return {"name": b"Stand-in", "major": gpu.capability[0], "minor": gpu.capability[1], **place}

    runtime = _module(
        "cupy.cuda.runtime",
        real_cupy.cuda.runtime,
        CUDARuntimeError=CUDARuntimeError,
        getDeviceCount=lambda: gpu.devices,
        driverGetVersion=lambda: 13000,
        runtimeGetVersion=lambda: gpu.runtime,
        memGetInfo=lambda: (gpu.capacity - gpu.pooled, gpu.capacity),
        getDeviceProperties=properties,
        deviceSynchronize=lambda: gpu.wait(),
    )
    compiler = _module("cupy.cuda.compiler", real_cupy.cuda.compiler, CompileException=CompileException)
    return _module("cupy.cuda", real_cupy.cuda, Device=device, runtime=runtime, compiler=compiler)


def _raw_module(gpu):
    class RawModule:
        def __init__(self, *, code, options, name_expressions):
            real_cupy.RawModule(code=code, options=options, name_expressions=name_expressions)
            self._module = Module(code, tuple(name_expressions))

        def compile(self):
            try:
                self._module.build()
            except SyntaxError as error:
                raise CompileException(str(error)) from error

        def get_function(self, name):
            def kernel(grid, block, args):
                if not all(isinstance(value, DeviceArray | np.generic) for value in args):
                    raise TypeError(f"{name} was given a value whose C type is not stated")
                launch = Launch(name, grid, block, tuple(map(gpu.bare, args)))
                gpu.counts["launches"] += 1
                gpu.move(*launch.arrays)
                gpu.kernels[name] += 1
                if gpu.recorded is not None:
                    gpu.recorded.append(launch.copy())
                self._module.run(launch)

            return kernel

    return RawModule


def _pools(gpu):
    def release():
        gpu.counts["releases"] += 1
        gpu.pooled = gpu.live

    pool = _module("pool", real_cupy.cuda.MemoryPool, free_all_blocks=lambda: None, free_bytes=lambda: None)
    pool.free_bytes, pool.free_all_blocks = lambda: gpu.pooled - gpu.live, release
    pinned = SimpleNamespace(free_all_blocks=lambda: gpu.counts.update(["pinned releases"]))
    return {"get_default_memory_pool": lambda: pool, "get_default_pinned_memory_pool": lambda: pinned}


def _cupy(gpu):
    def empty(shape, dtype=float):
        return gpu.own(np.full(shape, np.nan if np.dtype(dtype).kind in "fc" else -(2**30), dtype))

    def asarray(host):
        gpu.counts["uploads"] += 1
        return gpu.own(arithmetic.flush(np.array(host)))

    def ascontiguousarray(a, dtype=None):
        if a.flags.c_contiguous and (dtype is None or a.dtype == dtype):
            return a
        return gpu.compute(lambda values: np.array(values, dtype, order="C"), a)

    def eye(N):
        gpu.launch()
        return gpu.compute(np.eye, N)

    def where(condition, x, y):
        return gpu.compute(np.where, condition.astype(bool, copy=False), x, y)

    def argsort(a):
        gpu.launch(3)  # Thrust sorts the rows' numbers along with the values, and waits before it frees its buffers
        gpu.wait()
        return gpu.compute(lambda values: np.argsort(values, kind="stable"), a)

    def filled(function):
        return lambda *arguments, **keywords: gpu.compute(lambda: function(*arguments, **keywords))

    def joined(function):
        def join(tup, axis=0):
            if len(tup) > _JOINED_ONE_BY_ONE:
                gpu.counts["uploads"] += 1
            else:
                gpu.launch(len(tup) - 1)
            return gpu.compute(lambda *arrays: function(arrays, axis), *tup)

        return join

    def elementwise(function):
        return lambda *operands, out=None: gpu.compute(function, *operands, out=out)

    return _module(
        "cupy",
        real_cupy,
        **{name: filled(getattr(np, name)) for name in ("arange", "ones", "zeros")},
        **{name: joined(getattr(np, name)) for name in ("concatenate", "stack")},
        **{name: elementwise(getattr(np, name)) for name in ELEMENTWISE},
        **_pools(gpu),
        ndarray=DeviceArray,
        empty=empty,
        eye=eye,
        where=where,
        argsort=argsort,
        cumsum=lambda a, axis: gpu.compute(lambda values: values.cumsum(axis), a),
        searchsorted=lambda a, v: gpu.compute(np.searchsorted, a, v),
        asarray=asarray,
        ascontiguousarray=ascontiguousarray,
        asnumpy=lambda array: array.get(),
        linalg=_linalg(gpu),
        fft=_fft(gpu),
        cuda=_cuda(gpu),
        RawModule=_raw_module(gpu),
    )


def _pynvml(gpu):
    def mig_device(handle, index):
        if index >= gpu.partitions[handle]:
            raise real_pynvml.NVMLError(real_pynvml.NVML_ERROR_NOT_FOUND)
        return f"MIG-{handle}-{index}"

    def counted(answer):
        def ask(*arguments):
            gpu.counts["NVML calls"] += 1
            return answer(*arguments)

        return ask

    answers = {
        "nvmlInit": lambda: None,
        "nvmlShutdown": lambda: None,
        "nvmlSystemGetDriverVersion": lambda: "580.00",
        "nvmlDeviceGetCount": lambda: gpu.devices,
        "nvmlDeviceGetHandleByIndex": lambda index: index,
        "nvmlDeviceGetName": lambda handle: "Stand-in",
        "nvmlDeviceGetUUID": lambda handle: handle if isinstance(handle, str) else f"GPU-{handle}",
        "nvmlDeviceGetPciInfo": lambda handle: SimpleNamespace(domain=0, bus=handle, device=0),
        "nvmlDeviceGetCudaComputeCapability": lambda handle: gpu.capability,
        "nvmlDeviceGetMemoryInfo": lambda handle: SimpleNamespace(total=gpu.capacity, free=gpu.capacity - gpu.pooled),
        "nvmlDeviceGetClockInfo": lambda handle, clock: 1500 if clock == real_pynvml.NVML_CLOCK_SM else 7000,
        "nvmlDeviceGetTotalEnergyConsumption": lambda handle: gpu.counts["launches"],
        "nvmlDeviceGetMigMode": lambda handle: [int(handle in gpu.partitions)] * 2,
        "nvmlDeviceGetMaxMigDeviceCount": lambda handle: 7,
        "nvmlDeviceGetMigDeviceHandleByIndex": mig_device,
    }
    names = ("NVMLError", "NVML_CLOCK_SM", "NVML_CLOCK_MEM", "NVML_DEVICE_MIG_ENABLE")
    names += ("NVML_ERROR_LIBRARY_NOT_FOUND", "NVML_ERROR_DRIVER_NOT_LOADED")
    constants = {name: getattr(real_pynvml, name) for name in names}
    return _module("pynvml", real_pynvml, **constants, **{name: counted(each) for name, each in answers.items()})


def modules(gpu):
    """Return the entries for `sys.modules`."""
    return {"cupy": _cupy(gpu), **_cupyx(gpu), "pynvml": _pynvml(gpu)}
