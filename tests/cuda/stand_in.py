"""Modules that stand in for `cupy`, `cupyx` and `pynvml`, so that every line of the CUDA backend runs.

They offer only the names in use, bind each call against the real library's signature, fill new memory with NaN,
imitate the ways in which CuPy fails silently, and send kernel launches to the shim.
"""

import ast
import inspect
from contextlib import contextmanager
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType, SimpleNamespace

import cupy as real_cupy
import cupyx as real_cupyx
import numpy as np
import pynvml as real_pynvml
import scipy.linalg

from tests.cuda.device_array import DeviceArray
from tests.cuda.shim import Launch, Module

ELEMENTWISE = ("abs", "add", "maximum", "minimum", "multiply", "sqrt")
PLAIN = ("arange", "ascontiguousarray", "concatenate", "eye", "ones", "stack", "where", "zeros")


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


def _column_major(matrices):
    return np.ascontiguousarray(matrices.swapaxes(-1, -2)).swapaxes(-1, -2)


def _linalg(gpu):
    def cholesky(a):
        if gpu.checks_linalg:
            gpu.wait()
        try:
            return gpu.call(np.linalg.cholesky, a)
        except np.linalg.LinAlgError:
            if gpu.checks_linalg:
                raise
        return gpu.call(np.tril, a)  # garbage, and no word of it

    def eigh(a):
        if gpu.checks_linalg:
            gpu.wait()
        values, vectors = np.linalg.eigh(gpu.bare(a))
        # cuSOLVER's phases are not LAPACK's.
        phases = np.exp(1j * np.arange(a.shape[-1])) if a.dtype.kind == "c" else (-1.0) ** np.arange(a.shape[-1])
        return gpu.call(lambda: (values, _column_major(vectors * phases.astype(a.dtype))))

    def qr(a):
        return gpu.call(lambda values: tuple(map(_column_major, np.linalg.qr(values))), a)

    def norm(x, *, axis, keepdims=False):
        return gpu.call(np.linalg.norm, x, axis=axis, keepdims=keepdims)

    return _module("cupy.linalg", real_cupy.linalg, cholesky=cholesky, eigh=eigh, qr=qr, norm=norm)


def _cupyx(gpu):
    @contextmanager
    def errstate(*, linalg):
        before, gpu.checks_linalg = gpu.checks_linalg, linalg == "raise"
        try:
            yield
        finally:
            gpu.checks_linalg = before

    def solve(a, b, trans, lower):
        if a.ndim != b.ndim or a.shape[:-1] != b.shape[:-1]:
            raise ValueError("incompatible dimensions")
        b = (b if a.dtype.kind == "c" else b.real).astype(a.dtype)  # the type is a's alone
        pairs = zip(a.reshape(-1, *a.shape[-2:]), b.reshape(-1, *b.shape[-2:]), strict=True)
        solved = [scipy.linalg.solve_triangular(x, y, trans, lower, check_finite=False) for x, y in pairs]
        return _column_major(np.reshape(solved, b.shape))

    triangular = _like(_real_solve_triangular(), lambda a, b, trans, lower: gpu.call(solve, a, b, trans, lower))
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

    runtime = _module(
        "cupy.cuda.runtime",
        real_cupy.cuda.runtime,
        CUDARuntimeError=CUDARuntimeError,
        getDeviceCount=lambda: gpu.devices,
        driverGetVersion=lambda: 13000,
        memGetInfo=lambda: (gpu.capacity - gpu.live, gpu.capacity),
        getDeviceProperties=lambda index: {"name": b"Stand-in"},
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
                launch = Launch(name, grid, block, gpu.bare(args))
                gpu.counts["launches"] += 1
                gpu.kernels[name] += 1
                if gpu.recorded is not None:
                    gpu.recorded.append(launch.copy())
                self._module.run(launch)

            return kernel

    return RawModule


def _cupy(gpu):
    def empty(shape, dtype=float):
        return gpu.own(np.full(shape, np.nan if np.dtype(dtype).kind in "fc" else -(2**30), dtype))

    def asarray(host):
        gpu.counts["uploads"] += 1
        return gpu.own(np.array(host))

    def forward(function):
        return lambda *arguments, **keywords: gpu.call(function, *arguments, **keywords)

    def elementwise(function):
        return lambda *operands, out=None: gpu.call(function, *operands, out=out)

    pool = _module("pool", real_cupy.cuda.MemoryPool)
    pool.free_bytes, pool.free_all_blocks = lambda: 0, lambda: gpu.counts.update(["releases"])
    return _module(
        "cupy",
        real_cupy,
        **{name: forward(getattr(np, name)) for name in PLAIN},
        **{name: elementwise(getattr(np, name)) for name in ELEMENTWISE},
        ndarray=DeviceArray,
        empty=empty,
        asarray=asarray,
        asnumpy=lambda array: array.get(),
        linalg=_linalg(gpu),
        fft=_module("cupy.fft", real_cupy.fft, rfft=forward(np.fft.rfft)),
        cuda=_cuda(gpu),
        RawModule=_raw_module(gpu),
        get_default_memory_pool=lambda: pool,
    )


def _pynvml(gpu):
    def memory(handle):
        return SimpleNamespace(total=gpu.capacity, free=gpu.capacity - gpu.live)

    constants = {name: getattr(real_pynvml, name) for name in ("NVMLError", "NVML_CLOCK_SM", "NVML_CLOCK_MEM")}
    return _module(
        "pynvml",
        real_pynvml,
        **constants,
        nvmlInit=lambda: None,
        nvmlShutdown=lambda: None,
        nvmlSystemGetDriverVersion=lambda: "580.00",
        nvmlDeviceGetCount=lambda: gpu.devices,
        nvmlDeviceGetHandleByIndex=lambda index: f"GPU-{index}",
        nvmlDeviceGetName=lambda handle: "Stand-in",
        nvmlDeviceGetUUID=lambda handle: handle,
        nvmlDeviceGetCudaComputeCapability=lambda handle: (8, 6),
        nvmlDeviceGetMemoryInfo=memory,
        nvmlDeviceGetClockInfo=lambda handle, clock: 1500 if clock == real_pynvml.NVML_CLOCK_SM else 7000,
        nvmlDeviceGetTotalEnergyConsumption=lambda handle: gpu.counts["launches"],
    )


def modules(gpu):
    """Return the entries for `sys.modules`."""
    return {"cupy": _cupy(gpu), **_cupyx(gpu), "pynvml": _pynvml(gpu)}
