"""The stand-in's array: NumPy's numerics behind CuPy's rules, with a count of what a GPU would wait for."""

import operator
import weakref
from collections import Counter

import numpy as np


class OutOfMemoryError(MemoryError):
    pass


class Gpu:
    """The state of the imagined machine. `counts` has uploads, downloads, syncs, launches and library calls."""

    def __init__(self, capacity=2**31, devices=1):
        self.capacity, self.devices, self.current = capacity, devices, 0
        self.hidden = 0  # bytes that another program takes after the free memory was asked for
        self.live = self.peak = 0
        self.counts, self.kernels = Counter(), Counter()
        self.recorded = None  # a list, to record launches in
        self.checks_linalg = False
        self._owners = set()

    def own(self, values):
        """Wrap a result, and book its memory unless it is a view."""
        if isinstance(values, tuple):
            return tuple(self.own(each) for each in values)
        values = root = np.asarray(values)
        while isinstance(root.base, np.ndarray):
            root = root.base
        if id(root) not in self._owners:
            if self.live + root.nbytes > self.capacity - self.hidden:
                self.counts["refusals"] += 1
                raise OutOfMemoryError(f"Out of memory allocating {root.nbytes} bytes")
            self.live += root.nbytes
            self.peak = max(self.peak, self.live)
            self._owners.add(id(root))
            weakref.finalize(root, self._free, id(root), root.nbytes)
        return DeviceArray(self, values)

    def _free(self, key, size):
        self._owners.discard(key)
        self.live -= size

    def bare(self, value):
        """Unwrap an operand. A host array is an error, as in CuPy."""
        if isinstance(value, DeviceArray):
            if value._device != self.current:
                raise ValueError(f"The array is on device {value._device}, but device {self.current} is current")
            return value._values
        if isinstance(value, np.ndarray):
            raise TypeError("Unsupported type <class 'numpy.ndarray'>")
        return type(value)(self.bare(each) for each in value) if type(value) in (list, tuple) else value

    def call(self, function, *arguments, **keywords):
        self.counts["library calls"] += 1
        with np.errstate(all="ignore"):  # a GPU does not warn
            return self.own(function(*self.bare(arguments), **{key: self.bare(each) for key, each in keywords.items()}))

    def wait(self):
        self.counts["syncs"] += 1


class DeviceArray:
    """Has only the attributes that gpubf uses. `test_stand_in` checks that CuPy's array has each of them."""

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
        parts = self._gpu.bare(index if isinstance(index, tuple) else (index,))
        if any(isinstance(part, list) for part in parts):
            raise TypeError("A list as an index is a hidden upload")
        if any(isinstance(part, np.ndarray) and part.dtype == bool for part in parts):
            self._gpu.wait()
        return parts

    def __getitem__(self, index):
        return self._gpu.own(self._gpu.bare(self)[self._index(index)])

    def __setitem__(self, index, value):
        parts = self._index(index)
        if any(isinstance(part, np.ndarray) for part in parts):
            targets = np.arange(self.size).reshape(self.shape)[parts]
            if np.unique(targets).size != targets.size:
                raise ValueError("A scatter with repeated indices is undefined")
        self._gpu.counts["library calls"] += 1
        self._gpu.bare(self)[parts] = self._gpu.bare(value)

    def get(self):
        self._gpu.counts["downloads"] += 1
        self._gpu.wait()
        return np.array(self._values, order="C")

    def __bool__(self):
        return bool(self.get())

    def __float__(self):
        return float(self.get())

    def astype(self, dtype, *, copy=True):
        return self._gpu.call(lambda values: values.astype(dtype, copy=copy), self)

    def copy(self):
        return self._gpu.call(np.ndarray.copy, self)


def _reduction(name):
    def reduce(self, axis=None, *, keepdims=False):
        return self._gpu.call(getattr(np.ndarray, name), self, axis=axis, keepdims=keepdims)

    return reduce


def _view(name):
    return lambda self, *arguments: self._gpu.own(getattr(self._gpu.bare(self), name)(*arguments))


def _operator(function, reflected=False):
    return lambda self, *other: self._gpu.call(function, *((*other, self) if reflected else (self, *other)))


for _name in ("shape", "dtype", "size", "ndim", "flags"):
    setattr(DeviceArray, _name, property(lambda self, name=_name: getattr(self._values, name)))
for _name in ("real", "imag", "T"):
    setattr(DeviceArray, _name, property(lambda self, name=_name: self._gpu.own(getattr(self._gpu.bare(self), name))))
for _name in ("reshape", "swapaxes", "transpose", "view", "diagonal", "conj"):
    setattr(DeviceArray, _name, _view(_name))
for _name in ("sum", "mean", "min", "max", "argmax"):
    setattr(DeviceArray, _name, _reduction(_name))
for _name in ("add", "sub", "mul", "truediv", "pow", "matmul", "and", "or"):
    setattr(DeviceArray, f"__{_name}__", _operator(getattr(operator, f"__{_name}__")))
    setattr(DeviceArray, f"__r{_name}__", _operator(getattr(operator, f"__{_name}__"), reflected=True))
for _name in ("iadd", "isub", "imul", "itruediv", "lt", "le", "gt", "ge", "eq", "ne", "neg", "invert"):
    setattr(DeviceArray, f"__{_name}__", _operator(getattr(operator, f"__{_name}__")))
