"""What all HDF5 readers share: a bounded walk, and names and values as different writers spell them."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from gpubf._checks import within_limit
from gpubf._errors import InputError
from gpubf._io.files import reading


@contextmanager
def open_hdf5(path: Path) -> Iterator[Any]:
    """Open a file for reading."""
    import h5py

    with reading(path, "HDF5"):
        file = h5py.File(path, "r")
    with file:
        yield file


def is_group(item: Any) -> bool:
    """Tell a group from a dataset."""
    return hasattr(item, "keys")


def walk(file: Any, path: Path) -> dict[str, Any]:
    """Return every group and dataset by its path, the root as "". Links are not followed."""
    import h5py

    items, pending = {"": file}, [""]
    while pending:
        parent = pending.pop()
        within_limit(parent.count("/") + 1, "levels of nesting", str(path), "Store the data nearer the top.")
        within_limit(len(items) + len(items[parent]), "items in one file", str(path), "Store the data on its own.")
        for name in items[parent]:
            if name.startswith("#") or not isinstance(items[parent].get(name, getlink=True), h5py.HardLink):
                continue
            item = items[parent][name]
            if isinstance(item, h5py.Dataset) and (item.external or item.is_virtual):
                raise InputError(
                    f"{path}: {item.name} keeps its data in other files. Repack it into one with h5repack."
                )
            if isinstance(item, h5py.Group | h5py.Dataset):
                key = f"{parent}/{name}".lstrip("/")
                items[key] = item
                if is_group(item):
                    pending.append(key)
    return items


def plain(value: Any) -> Any:
    """Return an attribute or a small dataset as text, a number or an array; None if it is empty."""
    array = np.asarray(value)
    if array.dtype.names:
        array = np.stack([array[name] for name in array.dtype.names], axis=-1)
    if array.size != 1:
        return array if array.size else None
    item = array.item()
    if isinstance(item, bytes):
        item = item.decode(errors="replace")
    if isinstance(item, str):
        return item.strip("\0 \t\r\n")
    return item if isinstance(item, int | float) else None


def load_filters(dataset: Any) -> None:
    """Register hdf5plugin's filters, such as Blosc, if it is installed and the dataset needs one."""
    import h5py

    layout = dataset.id.get_create_plist()
    if not all(h5py.h5z.filter_avail(layout.get_filter(index)[0]) for index in range(layout.get_nfilters())):
        with suppress(ImportError):
            import hdf5plugin  # noqa: F401


def contents(dataset: Any, path: Path) -> np.ndarray:
    """Read a whole dataset, unless its stated size is beyond the limit."""
    size = (dataset.size or 0) * dataset.dtype.itemsize
    within_limit(size, "bytes in one variable", f"{path}: {dataset.name}", "Split the file.")
    load_filters(dataset)
    return np.asarray(dataset[()])
