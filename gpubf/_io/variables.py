"""Named arrays in MAT, NumPy and plain HDF5 files, seen alike. Sizes are known before anything is read."""

import math
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from gpubf._checks import within_limit
from gpubf._errors import InputError
from gpubf._io.files import reading
from gpubf._io.hdf5 import is_group, open_hdf5, plain, walk

ARRAY_KINDS = ("HDF5", "MAT v7.3", "MAT", "NumPy", "NumPy archive")
FREQUENCY_KEYS = ("frequencies", "frequency", "freqs", "freq", "f", "fc")
_MAT_NUMBERS = re.compile(r"double|single|u?int\d+")


@dataclass(frozen=True, eq=False)
class Variable:
    """An array of numbers in a file. Inside `with open() as data`, `data` is sliced like an array.

    `reversed` marks MAT v7.3, whose axes are stored in the opposite order to MATLAB's. `shape` is as stored.
    """

    path: Path
    name: str
    shape: tuple[int, ...]
    open: Callable[[], AbstractContextManager[Any]]
    reversed: bool = False
    unit: str | None = None

    @property
    def key(self) -> str:
        """The last part of the name, in lower case and without punctuation."""
        return re.sub(r"[^a-z0-9]", "", self.name.rpartition("/")[2].lower())

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def read(self) -> np.ndarray:
        """Return the whole array, with the axes as its writer saw them."""
        within_limit(8 * self.size, "bytes in one variable", f"{self.path}: {self.name}", "Split the file.")
        with reading(self.path, "an array"), self.open() as data:
            values = np.asarray(data[...])
        if values.dtype.names:
            values = values[values.dtype.names[0]] + 1j * values[values.dtype.names[1]]
        return values.T if self.reversed else values


def _held(path: Path, name: str, value: np.ndarray) -> Variable:
    return Variable(path, name, value.shape, partial(nullcontext, value))


def _hdf5(path: Path, matlab: bool) -> Iterator[Variable]:
    @contextmanager
    def dataset(name: str) -> Iterator[Any]:
        with open_hdf5(path) as file:
            yield file[name]

    with open_hdf5(path) as file:
        for name, item in walk(file, path).items():
            numeric = not is_group(item) and (item.dtype.kind in "iufc" or item.dtype.names == ("real", "imag"))
            if numeric and item.shape is not None and plain(item.attrs.get("MATLAB_class", "")) != "char":
                units = (plain(item.attrs[key]) for key in item.attrs if key.strip().lower() in ("unit", "units"))
                yield Variable(path, name, item.shape, partial(dataset, name), matlab, next(units, None))
            for key in item.attrs if not matlab else ():
                if isinstance(value := plain(item.attrs[key]), int | float):
                    yield _held(path, f"{name}/{key}".lstrip("/"), np.array(value))


def _mat(path: Path) -> Iterator[Variable]:
    from scipy.io import loadmat, whosmat

    @contextmanager
    def loaded(name: str) -> Iterator[Any]:
        with reading(path, "MAT"):
            value = loadmat(path, variable_names=[name], appendmat=False)[name]
        yield value

    def members(name: str, value: Any) -> Iterator[Variable]:
        within_limit(name.count("/"), "levels of nesting", str(path), "Store the data nearer the top.")
        if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
            for field in value.dtype.names:
                yield from members(f"{name}/{field}", value[field].item())
        elif isinstance(value, np.ndarray) and value.dtype.kind in "iufc":
            yield _held(path, name, value)

    with path.open("rb") as file:  # SciPy lists a variable that ends early as if it were whole
        order, end = "little" if file.read(128)[126:] == b"IM" else "big", 128
        while len(tag := file.read(8)) == 8:
            end = file.seek(int.from_bytes(tag[4:], order), 1)  # type: ignore[arg-type]
        if end != path.stat().st_size:
            raise EOFError("the last variable is incomplete")
    for name, shape, kind in whosmat(path, appendmat=False):
        within_limit(8 * math.prod(shape), "bytes in one variable", f"{path}: {name}", "Save it with -v7.3.")
        if _MAT_NUMBERS.fullmatch(kind):
            yield Variable(path, name, shape, partial(loaded, name))
        elif kind == "struct" and shape == (1, 1):
            with loaded(name) as value:
                yield from members(name, value)


def _numpy_header(file: Any, path: Path, size: int) -> tuple[int, ...] | None:
    """Return the shape of an array of numbers, or None for other arrays."""
    version = np.lib.format.read_magic(file)
    read = np.lib.format.read_array_header_1_0 if version == (1, 0) else np.lib.format.read_array_header_2_0
    shape, _, dtype = read(file)
    if dtype.hasobject:
        raise InputError(f"{path} holds pickled Python objects, which gpubf never loads. Save plain arrays of numbers.")
    if file.tell() + math.prod(shape) * dtype.itemsize > size:
        raise EOFError(f"it is too short for shape {shape}")
    return shape if dtype.kind in "iufc" else None


class _Mapped:
    """Maps the file anew for each slice, so that pages already read leave the process."""

    def __init__(self, path: Path) -> None:
        self._path = path

    def __getitem__(self, index: Any) -> np.ndarray:
        return np.array(np.load(self._path, mmap_mode="r")[index])


def _numpy(path: Path) -> Iterator[Variable]:
    with path.open("rb") as file:
        shape = _numpy_header(file, path, path.stat().st_size)
    if shape is not None:
        yield Variable(path, "array", shape, partial(nullcontext, _Mapped(path)))


def _archive(path: Path) -> Iterator[Variable]:
    @contextmanager
    def member(name: str, size: int) -> Iterator[np.ndarray]:
        within_limit(size, "bytes in one variable", f"{path}: {name}", "Save it as a .npy file, which streams.")
        with reading(path, "a NumPy archive"), np.load(path) as archive:
            value = archive[name]
        yield value

    with zipfile.ZipFile(path) as archive:
        entries = [entry for entry in archive.infolist() if entry.filename.endswith(".npy")]
        within_limit(len(entries), "items in one file", str(path), "Store the data on its own.")
        if not entries:
            raise InputError(f"{path} is a zip file without NumPy arrays. If it is a spreadsheet, save it as CSV.")
        for entry in entries:
            with archive.open(entry) as file:
                shape = _numpy_header(file, path, entry.file_size)
            if shape is not None:
                yield Variable(path, entry.filename[:-4], shape, partial(member, entry.filename, entry.file_size))


class Variables:
    """The arrays of one file."""

    def __init__(self, path: Path, kind: str) -> None:
        others = {"MAT": _mat, "NumPy": _numpy, "NumPy archive": _archive}
        self.path = path
        with reading(path, kind):
            self.all = list(others[kind](path) if kind in others else _hdf5(path, kind == "MAT v7.3"))

    def named(self, *keys: str) -> Variable | None:
        """Return the variable with the first of these keys that occurs."""
        return next((variable for key in keys for variable in self.all if variable.key == key), None)

    def unit_of(self, variable: Variable) -> str | None:
        """Return the unit that the file states for a variable, as it is written there."""
        return variable.unit

    def number(self, *keys: str) -> float | None:
        """Return the first single number among these keys."""
        found = (variable for key in keys for variable in self.all if variable.key == key and variable.size == 1)
        return next((float(variable.read().real.item()) for variable in found), None)

    def choose(self, what: str, keys: tuple[str, ...], fits: Callable[[Variable], bool], name: str | None) -> Variable:
        """Return the variable called `name`; or else the one that fits, preferring the usual `keys`."""
        if name is not None:
            found = [
                variable for variable in self.all if name.strip("/") in (variable.name, variable.name.replace("/", "."))
            ]
        else:
            found = [variable for variable in self.all if fits(variable)]
            found = [variable for variable in found if variable.key in keys] or found
        if len(found) == 1:
            return found[0]
        held = ", ".join(f"{variable.name} {variable.shape}" for variable in (found or self.all)[:12]) or "no numbers"
        problem = (
            f"no variable {name!r}" if name else f"{'several arrays' if found else 'no array'} that could be {what}"
        )
        raise InputError(f"{self.path} has {problem}; it holds {held}. Name one with variable=, or check the file.")
