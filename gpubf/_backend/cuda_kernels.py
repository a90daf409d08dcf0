"""Find, compile and launch the raw kernels in `kernels/*.cu`."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from gpubf._errors import BackendError

BLOCK = 256  # as in common.cuh
TURNED_ROWS, TURNED_POINTS = 32, 16  # as in forms.cu
OPTIONS = ("--std=c++17",)
_BOTH, _FLOAT, _DOUBLE = ("float", "double"), ("float",), ("double",)
KERNELS = {
    "straight_rays": ("rays.cu", _DOUBLE),
    "refracted_rays": ("rays.cu", _DOUBLE),
    "jet_rays": ("rays.cu", _DOUBLE),
    "rotating_rays": ("rays.cu", _DOUBLE),
    "pack_rays": ("rays.cu", _DOUBLE),
    "ray_form": ("fused.cu", _FLOAT),
    "ray_power_form": ("fused.cu", _FLOAT),
    "ray_outer_sum": ("fused.cu", _FLOAT),
    "ray_projection": ("fused.cu", _FLOAT),
    "steer": ("steering.cu", _BOTH),
    "steer_each": ("steering.cu", _BOTH),
    "hermitian_form": ("forms.cu", _BOTH),
    "column_dot": ("forms.cu", _BOTH),
    "signed_power": ("forms.cu", _BOTH),
    "turned_columns": ("forms.cu", _BOTH),
    "pack_pairs": ("pairs.cu", _BOTH),
    "pair_covariance": ("pairs.cu", _DOUBLE),
    "pair_weights": ("pairs.cu", _DOUBLE),
    "coherent_source": ("clean.cu", _DOUBLE),
    "take_source": ("clean.cu", _BOTH),
    "projected_step": ("solvers.cu", _BOTH),
    "gauss_seidel": ("solvers.cu", _BOTH),
}
MOST_BLOCKS = 65535  # along y and z; a kernel that can be given more strides over the rest
_compiled: dict[tuple[Any, int, str], Any] = {}


def kernel_folder() -> Path:
    """Return the folder of the `.cu` files: inside an installed package, or beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    return package / "_kernels" if (package / "_kernels").is_dir() else package.parent / "kernels"


def source(file: str) -> str:
    """Return one file's text behind the common header, with line numbers that point at the files."""
    return "".join(f'#line 1 "{name}"\n{(kernel_folder() / name).read_text()}\n' for name in ("common.cuh", file))


def instances(file: str) -> tuple[str, ...]:
    """Return the C++ names of a file's kernels, such as `steer<float>`."""
    return tuple(f"{name}<{real}>" for name, (home, reals) in KERNELS.items() if home == file for real in reals)


def _function(cupy: Any, device: int, name: str, dtype: np.dtype) -> Any:
    file = KERNELS[name][0]
    if (cupy, device, file) not in _compiled:
        module = cupy.RawModule(code=source(file), options=OPTIONS, name_expressions=instances(file))
        try:
            module.compile()
        except cupy.cuda.compiler.CompileException as error:
            raise BackendError(
                f"{kernel_folder() / file} did not compile: {error}\nCheck that CuPy's CUDA version supports this "
                'GPU, or pass backend="numpy".'
            ) from error
        _compiled[cupy, device, file] = module
    return _compiled[cupy, device, file].get_function(f"{name}<{'float' if dtype == np.float32 else 'double'}>")


def launch(cupy: Any, device: int, name: str, dtype: np.dtype, extent: tuple[int, ...], *arguments: Any) -> None:
    """Launch a kernel over `extent` = (threads along x, blocks along y, blocks along z).

    CuPy checks nothing at a launch, so strides are checked here. Python integers go as `long long`.
    """
    if not all(value.flags.c_contiguous for value in arguments if isinstance(value, cupy.ndarray)):
        raise BackendError(f"Kernel {name} was given a strided array. This is a fault in gpubf: please report it.")
    grid = (math.ceil(extent[0] / BLOCK), *(min(blocks, MOST_BLOCKS) for blocks in extent[1:]))
    values = tuple(np.int64(value) if isinstance(value, int) else value for value in arguments)
    _function(cupy, device, name, dtype)(grid, (BLOCK,), values)
