"""gpubf's own files: a tree of plain values in HDF5. Dictionaries are groups, arrays datasets, the rest attributes."""

import io
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gpubf._errors import InputError, warn
from gpubf._io.files import kind_of, reading
from gpubf._io.hdf5 import contents, is_group, open_hdf5, plain, walk
from gpubf._io.writing import PICTURES, write_whole

FORMAT_VERSION = 2
_OTHER_ENDINGS = (*PICTURES, ".csv", ".tsv", ".txt", ".xls", ".xlsx", ".json", ".xml", ".mat", ".wav", ".vtu", ".vtk")
_LEAST_DEFLATED = 2**13  # bytes. A smaller array gains less than the index of its chunks takes
_CHUNK_BYTES = 2**20
Tree = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Deflated:
    """An array that is stored with HDF5's own gzip filter, which every reader undoes unasked.

    `shuffle` groups the numbers' bytes, which saves an eighth of any doubles. Without it, repeated numbers shrink.
    """

    values: np.ndarray
    shuffle: bool


def _shuffled_and_deflated(chunk: np.ndarray) -> bytes:
    """Do what HDF5's two filters do, but three times as fast: measured numbers have no repeats to search for."""
    packer = zlib.compressobj(strategy=zlib.Z_HUFFMAN_ONLY)
    return packer.compress(chunk.view(np.uint8).reshape(-1, chunk.itemsize).T.tobytes()) + packer.flush()


def _deflate(group: Any, name: str, array: Deflated) -> None:
    values = np.ascontiguousarray(array.values)
    if values.nbytes < _LEAST_DEFLATED:
        group[name] = values
        return
    rows = min(len(values), max(1, _CHUNK_BYTES // values[0].nbytes))
    layout = {"chunks": (rows, *values.shape[1:]), "compression": "gzip", "compression_opts": 1}
    dataset = group.create_dataset(name, values.shape, values.dtype, shuffle=array.shuffle, **layout)
    whole_chunks = len(values) // rows * rows if array.shuffle else 0
    for start in range(0, whole_chunks, rows):
        corner = (start,) + (0,) * (values.ndim - 1)
        dataset.id.write_direct_chunk(corner, _shuffled_and_deflated(values[start : start + rows]))
    dataset[whole_chunks:] = values[whole_chunks:]


def _fill(group: Any, tree: Tree) -> None:
    for name, value in tree.items():
        if isinstance(value, dict):
            _fill(group.create_group(name), value)
        elif isinstance(value, Deflated):
            _deflate(group, name, value)
        elif isinstance(value, np.ndarray):
            group[name] = np.char.encode(value) if value.dtype.kind == "U" else value
        elif value is not None:
            group.attrs[name] = value


def _thinned(tree: Tree) -> Tree:
    """Return a tree in which masks, and arrays that are mostly zero as maps of sources are, will be deflated."""

    def marked(value: Any) -> Any:
        if isinstance(value, dict):
            return _thinned(value)
        is_numbers = isinstance(value, np.ndarray) and value.dtype.kind in "bf"
        if is_numbers and (value.dtype == bool or 2 * np.count_nonzero(value) < value.size):
            return Deflated(value, shuffle=False)
        return value

    return {name: marked(value) for name, value in tree.items()}


def write_tree(path: Path, tree: Tree, more_attributes: dict[str, Tree] | None = None) -> None:
    """Write a tree. It is built in memory, because HDF5 does not recover from a full disk."""
    import h5py

    if path.suffix.lower() in _OTHER_ENDINGS:
        advice = "For a picture, use .plot(path=)" if path.suffix.lower() in PICTURES else "Name it .h5"
        warn(f"{path} is written as HDF5, whatever its ending says. {advice}.")
    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as file:
        _fill(file, tree)
        for name, attributes in (more_attributes or {}).items():
            file[name].attrs.update(attributes)
    write_whole(path, buffer.getbuffer())


def save(path: Path, kind: str, tree: Tree) -> None:
    """Write a result with the format's name and version."""
    write_tree(path, {"format": "gpubf", "format_version": FORMAT_VERSION, "kind": kind, **_thinned(tree)})


def stored_kind(path: Path) -> str | None:
    """Return what a gpubf file holds, or None for any other file."""
    if kind_of(path) != "HDF5":
        return None
    with reading(path, "HDF5"), open_hdf5(path) as file:
        return str(plain(file.attrs.get("kind", ""))) if plain(file.attrs.get("format", "")) == "gpubf" else None


def stored_text(path: Path, name: str) -> str | None:
    """Return one text attribute of a file; None if the file cannot be read."""
    try:
        with reading(path, "HDF5"), open_hdf5(path) as file:
            return plain(file.attrs.get(name, ""))
    except InputError:
        return None


def _attribute(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return tuple(value.tolist())
    return value.item() if isinstance(value, np.generic) else value


def load(path: Path) -> Tree:
    """Return the tree that `save` wrote."""
    if stored_kind(path) is None:
        raise InputError(f"{path} was not saved by gpubf as HDF5. For other files use read_csm or open_recording.")
    with reading(path, "a gpubf file"), open_hdf5(path) as file:
        if (version := file.attrs["format_version"]) > FORMAT_VERSION:
            raise InputError(
                f"{path} has format version {version}, but this gpubf reads up to {FORMAT_VERSION}. Upgrade it."
            )
        nodes: dict[str, Any] = {}
        for name, item in walk(file, path).items():
            if is_group(item):
                nodes[name] = {key: _attribute(value) for key, value in item.attrs.items()}
            else:
                values = contents(item, path)
                nodes[name] = np.char.decode(values) if values.dtype.kind == "S" else values
            if name:
                parent, _, own = name.rpartition("/")
                nodes[parent][own] = nodes[name]
        return nodes[""]
