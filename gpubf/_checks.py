"""Argument checks and size limits that every layer shares."""

import math
import numbers
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np

from gpubf._errors import InputError

LIMITS = {
    "channels": 4096,
    "points": 50_000_000,
    "triangles": 10_000_000,
    "lines": 262_145,
    "bytes of spectra": 2**36,
    "bytes of result": 2**36,
    "bytes in one variable": 2**35,
    "bytes of text": 2**24,
    "levels of nesting": 16,
    "items in one file": 100_000,
}
_SINGLE_ROUNDING = 1e-5  # of a matrix's largest entry: the asymmetry that sums in single precision may leave
_LISTED = 6  # numbers in a message


def within_limit(count: float, what: str, owner: str, remedy: str) -> None:
    """Refuse a size far beyond real use, before anything of that size is allocated."""
    if count > LIMITS[what]:
        raise InputError(f"{owner} has {count:,.0f} {what}, over the limit of {LIMITS[what]:,}. {remedy}")


def on_host(value: Any) -> Any:
    """Return a CuPy array as a NumPy array, and anything else as it is."""
    return value.get() if hasattr(value, "__cuda_array_interface__") and hasattr(value, "get") else value


def _has_masked(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(_has_masked(each) for each in value if isinstance(each, list | tuple | np.ndarray))
    return isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value)


def _mask_of(value: Any) -> Any:
    return [_mask_of(each) for each in value] if isinstance(value, list | tuple) else np.ma.getmaskarray(value)


def _data_of(value: Any) -> Any:
    return [_data_of(each) for each in value] if isinstance(value, list | tuple) else np.ma.getdata(value)


def numeric_and_mask(value: Any, name: str) -> tuple[np.ndarray, np.ndarray | None]:
    """Return `value` as `numeric` does, and where it is masked, if it is so anywhere."""
    if not _has_masked(value):
        return numeric(value, name), None
    return numeric(_data_of(value), name), np.asarray(_mask_of(value))


def with_gaps(value: Any, name: str) -> np.ndarray:
    """Return `value` with NaN where it is masked, for a table whose excluded channels need no values."""
    values, mask = numeric_and_mask(value, name)
    return values if mask is None else np.where(mask, np.nan, values)


def numeric(value: Any, name: str) -> np.ndarray:
    """Return `value` as a NumPy array of numbers, without a copy where possible."""
    if _has_masked(value):
        raise InputError(f"{name} has masked entries, whose hidden values would be used. Fill them, or leave them out.")
    try:
        result = np.asarray(on_host(value))
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not an array of numbers ({error}). Pass a rectangular array.") from error
    if result.dtype.kind not in "biufc":
        raise InputError(f"{name} must hold numbers, but got {type(value).__name__} of {result.dtype}.")
    return result


def finite_array(value: Any, name: str, dtype: type = float) -> np.ndarray:
    """Return a finite, C-contiguous, double-precision copy of `value`, so that later edits do not reach it."""
    result = numeric(value, name)
    if dtype is float and result.dtype.kind == "c":
        raise InputError(f"{name} must be real, but is complex.")
    result = np.array(result, dtype=dtype, order="C")
    if not np.isfinite(result).all():
        index = tuple(int(i) for i in np.argwhere(~np.isfinite(result))[0])
        raise InputError(f"{name} holds NaN or infinity at index {index}. Replace or remove that value.")
    return result


def vector(value: Any, name: str, size: int = 3) -> np.ndarray:
    """Return `value` as a finite (size,) array."""
    result = finite_array(value, name)
    if result.shape != (size,):
        raise InputError(f"{name} must be {size} numbers, but has shape {result.shape}.")
    return result


def direction(value: Any, name: str) -> tuple[float, float, float]:
    """Return `value` as a unit vector. It may be named "x", "y" or "z"."""
    if isinstance(value, str) and value.lower() in ("x", "y", "z"):
        value = np.eye(3)["xyz".index(value.lower())]
    if not (result := vector(value, name)).any():
        raise InputError(f"{name} is the zero vector. Give a direction, such as (0, 0, 1).")
    x, y, z = (result / np.linalg.norm(result)).tolist()
    return x, y, z


def number(
    value: Any, name: str, *, above: float = -math.inf, least: float = -math.inf, most: float = math.inf
) -> float:
    """Return `value` as a finite float with above < value and least ≤ value ≤ most."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, but is {value!r}.")
    result = float(value)
    if result <= above:
        raise InputError(f"{name} must be greater than {above:g}, but is {result:g}.")
    if result < least:
        raise InputError(f"{name} must be at least {least:g}, but is {result:g}.")
    if result > most:
        raise InputError(f"{name} must be at most {most:g}, but is {result:g}.")
    return result


def whole(value: Any, name: str, *, least: int = 1) -> int:
    """Return `value` as an integer of at least `least`."""
    result = number(value, name, least=least)
    if not result.is_integer():
        raise InputError(f"{name} must be a whole number, but is {value!r}.")
    return int(result)


def flag(value: Any, name: str) -> bool:
    """Return `value` as a bool. Text is refused, because "false" would count as true."""
    if not isinstance(value, bool | np.bool_ | numbers.Integral):
        raise InputError(f"{name} must be true or false, but is {value!r}.")
    return bool(value)


def choice(value: Any, name: str, allowed: Collection[Any]) -> None:
    """Require `value` to be one of `allowed`."""
    if not isinstance(value, str | numbers.Real) or value not in allowed:
        raise InputError(f"{name} is {value!r}. Choose from {', '.join(map(repr, allowed))}.")


def hermitian(matrices: np.ndarray, name: str, *, conjugate: bool = True) -> np.ndarray:
    """Symmetrise (F, M, M) matrices in place. More asymmetry than single-precision rounding is an error."""
    for line, matrix in enumerate(matrices):
        mirror = matrix.conj().T if conjugate else matrix.T
        gap, size = np.abs(matrix - mirror).max(), np.abs(matrix).max()
        if gap > _SINGLE_ROUNDING * size:
            raise InputError(
                f"{name} is not {'Hermitian' if conjugate else 'symmetric'} at line {line}: it differs from its "
                f"mirror image by {gap / size:.1e} of its largest entry. Check the axis order, and that both "
                "triangles are filled."
            )
        matrix[...] = (matrix + mirror) / 2
    return matrices


def listing(values: Iterable[Any], unit: str = "") -> str:
    """Return the first few numbers as text for a message."""
    items = [f"{value:g}" for value in values]
    text = ", ".join(items[:_LISTED]) + (f" {unit}" if unit else "")
    return text + (f" and {len(items) - _LISTED} more" if len(items) > _LISTED else "")


def name_rows(which: np.ndarray, frequencies: np.ndarray | None) -> str:
    """Return words for the lines or bands where `which` (F,) is true."""
    return f"line {listing(np.flatnonzero(which))}" if frequencies is None else listing(frequencies[which], "Hz")
