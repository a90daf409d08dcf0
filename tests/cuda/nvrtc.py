"""Compile as `cupy.RawModule` does, for any target and without a driver. It patches private parts of CuPy."""

import io
import re
from dataclasses import dataclass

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
