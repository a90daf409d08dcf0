"""Build `.cu` source with g++ against `shim.h`, and launch it with every argument checked."""

import ctypes
import fcntl
import hashlib
import itertools
import os
import platform
import shutil
import subprocess
import tempfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pytest

HERE = Path(__file__).parent
# pytest's workers inherit the folder of the process that starts them, so each thing is built once in a run.
if "GPUBF_SHIM_BUILDS" not in os.environ:
    _OWN_FOLDER = tempfile.TemporaryDirectory(prefix="gpubf-shim-")
    os.environ["GPUBF_SHIM_BUILDS"] = _OWN_FOLDER.name
_FOLDER = Path(os.environ["GPUBF_SHIM_BUILDS"])
_FLAGS = ("-std=c++17", "-O1", "-g1", "-U_FORTIFY_SOURCE", "-fcf-protection=none", "-ffp-contract=off")
_ADDRESS = ("-fsanitize=address,undefined", "-fno-sanitize-recover=all")
_THREAD = ("-fsanitize=thread",)


def need_compiler():
    if not shutil.which("g++"):
        pytest.skip("needs g++, to run the kernels on the CPU")


@cache
def _compile(text, *arguments):
    """Build C++ text, unless some process of this run has."""
    need_compiler()
    output = _FOLDER / hashlib.sha256(repr((HERE, text, arguments)).encode()).hexdigest()
    with output.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not output.exists():
            unit, unfinished = output.with_suffix(".cpp"), output.with_suffix(".part")
            unit.write_text(text)
            command = ["g++", *_FLAGS, "-I", HERE, unit, *arguments, "-o", unfinished]
            if (done := subprocess.run(command, capture_output=True, text=True)).returncode:
                raise SyntaxError(done.stderr)
            unfinished.rename(output)
    return output


def _object(file, *flags):
    return _compile(f'#include "{file}"\n', "-c", *flags)


def _unit(source, names):
    # In an unnamed namespace a template's shared memory is a plain static, which the address sanitiser fences.
    table = ", ".join(f"shim::describe<{name}>({name})" for name in names)
    return f'#include "shim.h"\nnamespace {{\n{source}\n}}\nconst shim::Kernel shim::kernels[] = {{{table}}};\n'


@cache
def _library(source, names):
    # Each library keeps its own fibers. With -march=native, g++ 12 would fuse complex products against our flags.
    wide = ["-mavx2"] * ("avx2" in Path("/proc/cpuinfo").read_text())
    own = ["-fno-gnu-unique", "-fno-semantic-interposition", "-Wl,-Bsymbolic"]
    library = ctypes.CDLL(_compile(_unit(source, names), "-O3", *wide, "-shared", "-fPIC", *own))
    library.shim_parameters.restype, library.shim_launch.restype = ctypes.POINTER(ctypes.c_char_p), ctypes.c_char_p
    return library


@cache
def _parameters(library, index):
    return [each.decode().strip() for each in itertools.takewhile(bool, library.shim_parameters(index))]


def _program(source, names, checker):
    unit = _unit(source, names)
    if checker == "address":
        return _compile(unit, *_ADDRESS, _object("replay.cpp", *_ADDRESS))
    if checker == "thread":
        return _compile(unit, "-DSHIM_RACES", *_THREAD, _object("replay.cpp", *_THREAD))
    # Linked without the sanitiser's library, whose calls the tracer answers.
    watched = _compile(unit, "-c", *_THREAD)
    return _compile("", watched, _object("replay.cpp", "-DSHIM_TRACE"), _object("tracer.cpp", "-O2"))


@dataclass(frozen=True)
class Launch:
    """One launch of the kernel `name`. Arrays among its arguments are NumPy's."""

    name: str
    grid: tuple
    block: tuple
    arguments: tuple

    def copy(self):
        return Launch(self.name, self.grid, self.block, tuple(value.copy() for value in self.arguments))

    @property
    def arrays(self):
        return [value for value in self.arguments if isinstance(value, np.ndarray)]


@dataclass(frozen=True)
class Module:
    """The kernels `names` of one source text."""

    source: str
    names: tuple

    def build(self):
        return _library(self.source, self.names)

    def run(self, launch):
        """Run on fibers, in place. Refuses what CUDA would refuse, and what CuPy would pass on wrongly."""
        library, index, grid = self.build(), self.names.index(launch.name), (*launch.grid, 1, 1)[:3]
        if (
            min(grid) < 1
            or grid[0] >= 2**31
            or max(grid[1:]) > 65535
            or len(launch.block) != 1
            or launch.block[0] > 1024
        ):
            raise ValueError(f"{launch.name}: CUDA cannot launch {launch.grid} blocks of {launch.block}")
        cells = []
        for wanted, value in zip(_parameters(library, index), launch.arguments, strict=True):
            pointer = isinstance(value, np.ndarray)
            if "*" * pointer + value.dtype.str[1:] != wanted or not value.flags.c_contiguous:
                raise TypeError(f"{launch.name} takes a contiguous {wanted}, but got {value.dtype} {value.shape}")
            cells.append(np.array(value.ctypes.data, np.uintp) if pointer else np.array(value))
        addresses = (ctypes.c_void_p * len(cells))(*(cell.ctypes.data for cell in cells))
        if failure := library.shim_launch(index, addresses, (ctypes.c_uint * 3)(*grid), launch.block[0]):
            raise RuntimeError(f"{launch.name}: {failure.decode()}")

    def replay(self, launches, checker):
        """Run in a program of its own under "address", "thread" or "trace". Return the finished process."""
        script = bytearray()
        for launch in launches:
            head = [self.names.index(launch.name), *(*launch.grid, 1, 1)[:3], launch.block[0], len(launch.arguments)]
            script += np.array(head, np.int64).tobytes()
            for value in launch.arguments:
                item = value.itemsize * isinstance(value, np.ndarray)
                script += np.array([item, value.nbytes], np.int64).tobytes() + value.tobytes()
        # The sanitisers of older compilers cannot cope with the wide address randomisation of newer kernels.
        steady = ["setarch", platform.machine(), "-R"]
        steady *= subprocess.run([*steady, "true"], capture_output=True).returncode == 0
        command = [*steady, _program(self.source, self.names, checker)]
        options = {
            "ASAN_OPTIONS": "detect_leaks=0",
            "TSAN_OPTIONS": "halt_on_error=1 atexit_sleep_ms=0",
            "PATH": "/usr/bin:/bin",
        }
        return subprocess.run(command, input=script, capture_output=True, env=options, timeout=300)
