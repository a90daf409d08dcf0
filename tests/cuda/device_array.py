"""The stand-in's array: CuPy's rules, arithmetic and layouts, with a count of what a GPU would do and wait for.

The costs are read from the source of CuPy 14.2. A call into cuBLAS, cuSOLVER or cuFFT counts as one launch.
"""

import operator
import weakref
from collections import Counter

import numpy as np

from tests.cuda import arithmetic


class OutOfMemoryError(MemoryError):
    pass


def _root(values):
    while isinstance(values.base, np.ndarray):
        values = values.base
    return values


class Gpu:
    """The state of the imagined machine.

    `counts` has "uploads", "downloads" and "syncs"; "launches" of gpubf's kernels and "library launches" of CuPy's;
    the "hidden bytes" that CuPy copies without being asked to; and the "moved bytes" of each launch's arrays.
    """

    def __init__(self, capacity=2**31, devices=1):
        self.capacity, self.devices, self.current = capacity, devices, 0
        self.capability, self.runtime = (8, 6), 13000
        self.boards = None  # NVML's number for each of CUDA's devices, where they differ
        self.partitions = {}  # the number of MIG devices on a board
        self.hidden = 0  # bytes that another program takes after the free memory was asked for
        self.live = self.peak = self.pooled = 0  # the pool keeps what is freed
        self.shapes = set()  # of all arrays that were made
        self.plans = {}  # cuFFT's work areas, which CuPy's cache keeps
        self.diverging = set()  # of "syevj" and "syevd": the eigensolvers that do not converge
        self.counts, self.kernels = Counter(), Counter()
        self.recorded = None  # a list, to record launches in
        self.checks_linalg = False
        self._owners = set()

    def own(self, values):
        """Wrap a result, and book its memory unless it is a view."""
        root = _root(values := np.asarray(values))
        if id(root) not in self._owners:
            if self.live + root.nbytes > self.capacity - self.hidden:
                self.counts["refusals"] += 1
                raise OutOfMemoryError(f"Out of memory allocating {root.nbytes} bytes")
            self.live += root.nbytes
            self.shapes.add(values.shape)
            self.peak, self.pooled = max(self.peak, self.live), max(self.pooled, self.live)
            self._owners.add(id(root))
            weakref.finalize(root, self._free, id(root), root.nbytes)
        return DeviceArray(self, values)

    def _free(self, key, size):
        self._owners.discard(key)
        self.live -= size

    def bare(self, value):
        """Unwrap an operand. A host array or a list is an error, as in CuPy."""
        if isinstance(value, DeviceArray):
            if value._device != self.current:
                raise ValueError(f"The array is on device {value._device}, but device {self.current} is current")
            return value._values
        if isinstance(value, np.ndarray | list | tuple):
            raise TypeError(f"Unsupported type {type(value)}")
        return value

    def launch(self, count=1):
        self.counts["library launches"] += count

    def move(self, *arrays):
        """Book the arrays of one launch, each once."""
        distinct = {id(each): each for each in arrays if isinstance(each, np.ndarray)}
        self.counts["moved bytes"] += sum(each.nbytes for each in distinct.values())

    def wait(self):
        self.counts["syncs"] += 1

    def compute(self, function, *operands, out=None):
        """Run one of CuPy's kernels. A new result is in C order, whatever the operands' order."""
        self.launch()
        arrays = [self.bare(each) for each in operands]
        with np.errstate(all="ignore"):  # a GPU does not warn
            if out is None:
                result = arithmetic.flush(np.asarray(function(*arrays), order="C"))
                self.move(*arrays, result)
                return self.own(result)
            self.move(*arrays, out._values)
            for operand, values in zip(operands, arrays, strict=True):
                if operand is not out and isinstance(operand, DeviceArray) and np.may_share_memory(values, out._values):
                    self.hidden_copy(values)
            arithmetic.flush(function(*arrays, out=self.bare(out)))
            return out

    def hidden_copy(self, values, dtype=None, order="C"):
        """Return a copy that CuPy makes unasked. Its memory is booked for as long as it is held."""
        self.launch()
        copy = np.array(values, dtype, order=order)
        self.counts["hidden bytes"] += copy.nbytes
        self.move(values, copy)
        return self.own(copy)._values

    def contiguous(self, values, dtype, order="C"):
        """Return the array itself if a library can take it, and else a hidden copy."""
        fits = values.dtype == dtype and values.flags[order]
        return values if fits else self.hidden_copy(values, dtype, order)

    def matmul(self, a, b):
        a, b = self.bare(a), self.bare(b)
        dtype, axes = np.promote_types(a.dtype, b.dtype), max(a.ndim, b.ndim) - 2
        if axes <= 0:  # cuBLAS transposes these itself
            a, b = (self.contiguous(each, dtype, "F" if each.flags.f_contiguous else "C") for each in (a, b))
            a, b = arithmetic.as_factor_of_2d_product(a), arithmetic.as_factor_of_2d_product(b)
        else:
            a, b = self.contiguous(a, dtype), self.contiguous(b, dtype)
            left, right = (((1,) * axes + each.shape[:-2])[-axes:] for each in (a, b))
            if left != right:
                self.launch(3 * axes)  # tables of pointers to each operand's matrices, and to the result's
        self.move(a, b)
        return self.compute(lambda: a @ b)


class DeviceArray:
    """Has only the attributes that gpubf uses. A test checks that CuPy's array has each of them."""

    __slots__ = ("_device", "_gpu", "_values")
    __array_ufunc__ = None
    __cuda_array_interface__ = property(lambda self: {"shape": self.shape, "typestr": self.dtype.str, "version": 3})

    def __init__(self, gpu, values):
        self._gpu, self._values, self._device = gpu, values, gpu.current

    def __array__(self, *_, **__):
        raise TypeError("Implicit conversion to a NumPy array is not allowed. Please use `.get()`.")

    def __len__(self):
        return len(self._values)

    def __iter__(self):
        return (self[index] for index in range(len(self)))

    def _index(self, index):
        """Return the index for NumPy, and whether it gathers or scatters."""
        parts = tuple(map(self._gpu.bare, index if isinstance(index, tuple) else (index,)))
        arrays = [part for part in parts if isinstance(part, np.ndarray)]
        if any(array.dtype == bool for array in arrays):
            self._gpu.wait()
        if len(arrays) > 1:
            self._gpu.launch(1 + len(arrays))  # they are merged into one index first
        return parts, bool(arrays)

    def __getitem__(self, index):
        parts, gathers = self._index(index)
        if gathers:
            return self._gpu.compute(lambda values: values[parts], self)
        return self._gpu.own(self._gpu.bare(self)[parts])

    def __setitem__(self, index, value):
        (parts, scatters), values, new = self._index(index), self._gpu.bare(self), self._gpu.bare(value)
        if scatters:
            targets = np.arange(self.size).reshape(self.shape)[parts]
            if np.unique(targets).size != targets.size:
                raise ValueError("A scatter with repeated indices is undefined")
        elif getattr(new, "__array_interface__", None) == np.asarray(values[parts]).__array_interface__:
            return  # the end of `a[i] += b`
        self._gpu.launch()
        values[parts] = new
        self._gpu.move(new, values[parts])

    def get(self, *, out=None):
        if out is not None:
            if (out.shape, out.dtype) != (self.shape, self.dtype) or not out.flags.c_contiguous:
                raise ValueError("`out` must be contiguous, with the array's shape and type")
            out[...] = self.get()
            return out
        self._gpu.contiguous(self._values, self.dtype)
        self._gpu.counts["downloads"] += 1
        self._gpu.wait()
        return np.array(self._values, order="C")

    def __bool__(self):
        return bool(self.get())

    def __float__(self):
        return float(self.get())

    def __matmul__(self, other):
        return self._gpu.matmul(self, other)

    def __rmatmul__(self, other):
        return self._gpu.matmul(other, self)

    def astype(self, dtype, *, copy=True):
        """Unlike other new arrays, this one keeps the order of the axes in memory."""
        if not copy and self.dtype == dtype:
            return self
        self._gpu.launch()
        with np.errstate(all="ignore"):
            result = arithmetic.flush(self._gpu.bare(self).astype(dtype))
        self._gpu.move(self._values, result)
        return self._gpu.own(result)

    def copy(self):
        return self._gpu.compute(np.ndarray.copy, self)

    def conj(self):
        return self._gpu.compute(np.conjugate, self) if self.dtype.kind == "c" else self

    def reshape(self, *shape):
        values = self._gpu.bare(self)
        result = values.reshape(*shape)
        return self._gpu.own(result if _root(result) is _root(values) else self._gpu.hidden_copy(result))


def _reduction(name):
    def reduce(self, axis=None, *, keepdims=False):
        return self._gpu.compute(lambda values: getattr(values, name)(axis=axis, keepdims=keepdims), self)

    return reduce


def _view(name):
    return lambda self, *arguments: self._gpu.own(getattr(self._gpu.bare(self), name)(*arguments))


def _add_operators(name, function):
    setattr(DeviceArray, f"__{name}__", lambda self, other: self._gpu.compute(function, self, other))
    setattr(DeviceArray, f"__r{name}__", lambda self, other: self._gpu.compute(function, other, self))
    setattr(DeviceArray, f"__i{name}__", lambda self, other: self._gpu.compute(function, self, other, out=self))


def _plain_operator(function):
    return lambda self, *other: self._gpu.compute(function, self, *other)


for _name in ("shape", "dtype", "size", "ndim", "nbytes", "flags"):
    setattr(DeviceArray, _name, property(lambda self, name=_name: getattr(self._values, name)))
for _name in ("real", "imag", "T"):
    setattr(DeviceArray, _name, property(lambda self, name=_name: self._gpu.own(getattr(self._gpu.bare(self), name))))
for _name in ("swapaxes", "transpose", "view", "diagonal"):
    setattr(DeviceArray, _name, _view(_name))
for _name in ("sum", "mean", "min", "max", "argmax"):
    setattr(DeviceArray, _name, _reduction(_name))
for _name in ("lt", "le", "gt", "ge", "eq", "ne", "neg", "invert"):
    setattr(DeviceArray, f"__{_name}__", _plain_operator(getattr(operator, _name)))
DeviceArray.__pow__ = _plain_operator(arithmetic.power)
_add_operators("add", np.add)
_add_operators("sub", np.subtract)
_add_operators("mul", np.multiply)
_add_operators("truediv", arithmetic.divide)
_add_operators("and", np.bitwise_and)
_add_operators("or", np.bitwise_or)
