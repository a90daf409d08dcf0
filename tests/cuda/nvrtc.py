"""Compile as `cupy.RawModule` does, for any target and without a driver. It patches private parts of CuPy."""

import io
import re
import subprocess
import tempfile
from dataclasses import dataclass
from importlib.metadata import files

import pytest
from cupy._core import core
from cupy.cuda import compiler, function, nvrtc

from gpubf._backend.cuda_kernels import OPTIONS

TARGETS = [target for target in nvrtc.getSupportedArchs() if target >= 75]


@dataclass(frozen=True)
class Resources:
    """What the assembler reports of one kernel."""

    registers: int
    shared_bytes: int
    spilled_bytes: int
    stack_bytes: int


class _NeverLoaded(function.Module):
    def load(self, binary):
        self.binary = binary

    def _set_mapping(self, mapping):
        self.symbols = mapping


def _compile(source, names, target, flag, kind, options):
    log = io.StringIO()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("CUPY_CACHE_IN_MEMORY", "1")
        patch.setattr(function, "Module", _NeverLoaded)
        patch.setattr(compiler, "_get_arch_for_options_for_nvrtc", lambda _: (flag, kind))
        module = core.compile_with_cache(
            source,
            (*OPTIONS, *options),
            arch=str(target),
            prepend_cupy_headers=False,
            name_expressions=names,
            log_stream=log,
        )
    return module, log.getvalue()


def resources(source, names, target, *options):
    """Return each kernel's `Resources` on sm_`target`."""
    module, log = _compile(source, names, target, f"-arch=sm_{target}", "cubin", ("--ptxas-options=-v", *options))
    result = {}
    for name in names:
        report = log.split(f"Function properties for {module.symbols[name]}\n")[1].split("Compiling entry")[0]
        figures = {
            what: int(count)
            for count, what in re.findall(r"(\d+) (?:bytes )?(registers|smem|spill stores|stack)", report)
        }
        result[name] = Resources(
            figures["registers"], figures.get("smem", 0), figures["spill stores"], figures["stack"]
        )
    return result


def instructions(source, names):
    """Return each kernel's PTX."""
    module, _ = _compile(source, names, 75, "-arch=compute_75", "ptx", ())
    entries = module.binary.decode().split(".entry ")
    return {name: next(entry for entry in entries if entry.startswith(module.symbols[name] + "(")) for name in names}


def _innermost_loops(code):
    """Yield the opcodes from each label to a branch back to it, where no other label lies between them."""
    label, opcodes = None, []
    for line in code.splitlines():
        if line.startswith(".L_x_"):
            label, opcodes = line.strip(": "), []
        elif found := re.search(r"\*/\s+(?:@!?U?P\w+\s+)?([A-Z]\w*)", line):
            opcodes.append(found[1])
            if found[1] == "BRA" and f"({label})" in line:
                yield list(opcodes)


def inner_loops(source, names, target):
    """Return the opcodes of each kernel's innermost loop with the most FFMA, in the machine code for sm_`target`."""
    module, _ = _compile(source, names, target, f"-arch=sm_{target}", "cubin", ())
    (program,) = (path.locate() for path in files("nvidia-cuda-nvdisasm") if path.name == "nvdisasm")
    with tempfile.NamedTemporaryFile() as file:
        file.write(module.binary + b"\0")  # CuPy drops the last byte, as if it ended a string
        file.flush()
        listing = subprocess.run([program, "-c", file.name], capture_output=True, text=True, check=True).stdout
    result = {}
    for name in names:
        code = listing.split(f"\n.text.{module.symbols[name]}:\n")[1].split("//---")[0]
        result[name] = max(_innermost_loops(code), key=lambda opcodes: opcodes.count("FFMA"), default=[])
    return result
