"""List the items of MAT, NumPy and plain HDF5 files. Sizes are known before any large array is read."""

import math
import os
import re
import struct
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from gpubf._checks import within_limit
from gpubf._errors import InputError
from gpubf._io.files import mat4_size, reading
from gpubf._io.hdf5 import contents, is_group, load_filters, open_hdf5, plain, walk
from gpubf._io.items import LONGEST_TEXT, Item, Text, Variable, held, texts_in

_MAT_NUMBERS = re.compile(r"double|single|u?int\d+")
_TEXT_CELLS = re.compile("unit|name|label", re.IGNORECASE)
_COMPLEX_FIELDS = (("real", "imag"), ("re", "im"), ("real", "imaginary"))
_MAT_HEADER = 128  # bytes before the first variable, from version 5 on
_MAT_TAG = 8  # bytes before each variable: its type, and its size


@contextmanager
def _dataset(path: Path, name: str) -> Iterator[Any]:
    with open_hdf5(path) as file:
        load_filters(file[name])
        yield file[name]


def _attributes(path: Path, owner: str, item: Any) -> Iterator[Item]:
    for key in item.attrs:
        name = f"{owner}/{key.replace('/', ' per ')}".lstrip("/")
        stored = item.attrs[key]
        if texts := texts_in(name, stored):
            yield from texts
        elif (value := np.asarray(plain(stored))).dtype.kind in "biuf":
            yield held(path, name, value, attribute=True)


def _matlab_text(file: Any, path: Path, name: str) -> list[Text]:
    """Return a MAT v7.3 char array, or a cell array of them."""

    def lines(dataset: Any) -> list[str] | None:
        if is_group(dataset) or plain(dataset.attrs.get("MATLAB_class", "")) != "char" or dataset.size > LONGEST_TEXT:
            return None
        if dataset.attrs.get("MATLAB_empty"):
            return [""]
        return ["".join(map(chr, row)) for row in np.atleast_2d(contents(dataset, path).T).tolist()]

    dataset = file[name]
    if dataset.dtype.kind != "O":
        return texts_in(name, lines(dataset))
    cells = [lines(file[reference]) if reference else None for reference in contents(dataset, path).ravel()]
    return texts_in(name, np.array([cell and cell[0] for cell in cells], object))


def _dataset_text(file: Any, path: Path, name: str, matlab_class: str) -> list[Text]:
    import h5py

    with suppress(OSError):  # a note that cannot be read is no reason to refuse the samples
        if matlab_class == "char" or (matlab_class == "cell" and _TEXT_CELLS.search(name)):
            return _matlab_text(file, path, name)
        if h5py.check_string_dtype(file[name].dtype):
            return texts_in(name, contents(file[name], path))
    return []


def _hdf5(path: Path, *, matlab: bool) -> Iterator[Item]:
    with open_hdf5(path) as file:
        for name, item in walk(file, path).items():
            if not is_group(item) and item.shape is not None:
                kind = item.dtype.kind
                matlab_class = plain(item.attrs.get("MATLAB_class", ""))
                fields = tuple(field.lower() for field in item.dtype.names or ())
                if matlab_class != "char" and (kind in "iufc" or fields in _COMPLEX_FIELDS):
                    opener = partial(_dataset, path, name)
                    yield Variable(path, name, item.shape, opener, reversed=matlab, whole=kind in "iu")
                elif item.size * item.dtype.itemsize <= LONGEST_TEXT:
                    yield from _dataset_text(file, path, name, matlab_class)
            attributes = _attributes(path, name, item)
            yield from (each for each in attributes if not matlab or isinstance(each, Text))


@contextmanager
def _mat_variable(path: Path, name: str) -> Iterator[Any]:
    from scipy.io import loadmat

    with reading(path, "MAT"):
        value = loadmat(path, variable_names=[name], appendmat=False)[name]
    yield value


def _members(path: Path, name: str, value: Any) -> Iterator[Item]:
    within_limit(name.count("/"), "levels of nesting", str(path), "Store the data nearer the top.")
    if not isinstance(value, np.ndarray):
        return
    if value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _members(path, f"{name}/{field}", value[field].item())
    elif value.dtype.kind in "iufc":
        yield held(path, name, value)
    else:
        yield from texts_in(name, value)


def _require_whole_mat(path: Path) -> None:
    """SciPy lists a variable that ends early as if it were whole."""
    with path.open("rb") as file:
        head = file.read(_MAT_HEADER)
        if mat4_size(head):
            end = 0
            while size := mat4_size(head):
                end = file.seek(end + size)
                head = file.read(_MAT_HEADER)
        else:
            end = _MAT_HEADER
            order = "<" if head[_MAT_HEADER - 2 :] == b"IM" else ">"
            while len(tag := file.read(_MAT_TAG)) == _MAT_TAG:
                _, length = struct.unpack(f"{order}II", tag)
                end = file.seek(length, os.SEEK_CUR)
    if end != path.stat().st_size:
        raise EOFError("the last variable is incomplete")


def _mat(path: Path) -> Iterator[Item]:
    from scipy.io import whosmat

    _require_whole_mat(path)
    for name, shape, kind in whosmat(path, appendmat=False):
        within_limit(8 * math.prod(shape), "bytes in one variable", f"{path}: {name}", "Save it with -v7.3.")
        if _MAT_NUMBERS.fullmatch(kind):
            yield Variable(path, name, shape, partial(_mat_variable, path, name), whole="int" in kind)
        elif kind == "struct" and shape == (1, 1):
            with _mat_variable(path, name) as value:
                yield from _members(path, name, value)
        elif kind == "char" or (kind == "cell" and _TEXT_CELLS.search(name)):  # other cells may be vast
            with suppress(InputError), _mat_variable(path, name) as value:  # SciPy fails on some encodings
                yield from texts_in(name, value)


def _numpy_header(file: Any, path: Path, size: int) -> tuple[tuple[int, ...], np.dtype]:
    version = np.lib.format.read_magic(file)
    read = np.lib.format.read_array_header_1_0 if version == (1, 0) else np.lib.format.read_array_header_2_0
    shape, _, dtype = read(file)
    if dtype.hasobject:
        raise InputError(f"{path} holds pickled Python objects, which gpubf never loads. Save plain arrays of numbers.")
    if file.tell() + math.prod(shape) * dtype.itemsize > size:
        raise EOFError(f"it is too short for shape {shape}")
    return shape, dtype


class _Mapped:
    """Maps the file anew for each slice, so that pages already read leave the process."""

    def __init__(self, path: Path) -> None:
        self._path = path

    def __getitem__(self, index: Any) -> np.ndarray:
        return np.array(np.load(self._path, mmap_mode="r")[index])


def _numpy(path: Path) -> Iterator[Item]:
    with path.open("rb") as file:
        shape, dtype = _numpy_header(file, path, path.stat().st_size)
    if dtype.kind in "iufc":
        yield Variable(path, "array", shape, partial(nullcontext, _Mapped(path)), whole=dtype.kind in "iu")


@contextmanager
def _archived(path: Path, name: str, size: int) -> Iterator[np.ndarray]:
    within_limit(size, "bytes in one variable", f"{path}: {name}", "Save it as a .npy file, which streams.")
    with reading(path, "a NumPy archive"), np.load(path) as archive:
        value = archive[name]
    yield value


def _archive(path: Path) -> Iterator[Item]:
    with zipfile.ZipFile(path) as archive:
        entries = [entry for entry in archive.infolist() if entry.filename.endswith(".npy")]
        within_limit(len(entries), "items in one file", str(path), "Store the data on its own.")
        if not entries:
            raise InputError(f"{path} is a zip file without NumPy arrays. If it is a spreadsheet, save it as CSV.")
        for entry in entries:
            with archive.open(entry) as file:
                shape, dtype = _numpy_header(file, path, entry.file_size)
            name = entry.filename.removesuffix(".npy")
            opener = partial(_archived, path, entry.filename, entry.file_size)
            if dtype.kind in "iufc":
                yield Variable(path, name, shape, opener, whole=dtype.kind in "iu")
            elif dtype.kind in "SU" and entry.file_size <= 4 * LONGEST_TEXT:
                with opener() as value:
                    yield from texts_in(name, value)


def items_in(path: Path, kind: str) -> list[Item]:
    """Return a file's arrays, attributes and strings."""
    listers: dict[str, Callable[[Path], Iterator[Item]]] = {
        "HDF5": partial(_hdf5, matlab=False),
        "MAT v7.3": partial(_hdf5, matlab=True),
        "MAT": _mat,
        "NumPy": _numpy,
        "NumPy archive": _archive,
    }
    with reading(path, kind):
        return list(listers[kind](path))
