"""Where CuPy's numbers differ from NumPy's, on plain NumPy arrays."""

import os

import numpy as np

_SMALLEST_NORMAL = np.finfo(np.float32).tiny
_TF32_DROPPED_BITS = 13


def _is_single(values):
    return values.dtype.char in "fF"


def flush(values):
    """Zero single-precision denormals in place. CuPy compiles every kernel with -ftz=true."""
    if _is_single(values):
        for part in (values.real, values.imag) if values.dtype.kind == "c" else (values,):
            part[np.abs(part) < _SMALLEST_NORMAL] = 0
    return values


def divide(a, b, out=None):
    """A real divisor of a complex array is made complex, and both are scaled by 1/(|re| + |im|) of the divisor.

    So z/inf is NaN where NumPy gives 0, and so is a quotient whose divisor has no finite reciprocal.
    """
    dtype = np.result_type(a, b)
    if dtype.kind != "c":
        return np.divide(a, b, out=out)
    a, b = np.asarray(a, dtype), np.asarray(b, dtype)
    scale = flush(np.asarray(1 / (np.abs(b.real) + np.abs(b.imag))))
    ar, ai, br, bi = a.real * scale, a.imag * scale, b.real * scale, b.imag * scale
    size = 1 / (br * br + bi * bi)
    out = np.empty(np.broadcast_shapes(a.shape, b.shape), dtype) if out is None else out
    out.real, out.imag = (ar * br + ai * bi) * size, (ai * br - ar * bi) * size
    return out


def power(a, b):
    """Only a square is exact for complex numbers. Other powers go through a logarithm, which is not imitated."""
    if np.iscomplexobj(a) and not (type(b) in (int, float) and b == 2):
        raise TypeError("CuPy takes a complex power through the logarithm. Multiply instead.")
    return a**b


def as_factor_of_2d_product(values):
    """With CUPY_TF32 set, a 2-D product in single precision keeps ten bits of each mantissa. Batched ones keep all."""
    if not (_is_single(values) and int(os.environ.get("CUPY_TF32", "0")) > 0):
        return values
    bits = np.ascontiguousarray(values).view(np.uint32)
    return (bits >> _TF32_DROPPED_BITS << _TF32_DROPPED_BITS).view(values.dtype)
