"""Spectra in half the room: the upper triangle of each matrix tells the lower one exactly."""

import math

import numpy as np

from gpubf._io.store import Deflated, Tree

MATRICES = {"matrix": True, "pseudo": False, "variance": False}  # and whether the mirror image is conjugated


def _whole(upper: np.ndarray, conjugate: bool) -> np.ndarray:
    size = math.isqrt(2 * upper.shape[1])
    rows, columns = np.triu_indices(size)
    matrices = np.empty((len(upper), size, size), upper.dtype)
    matrices[:, columns, rows] = upper.conj() if conjugate else upper
    matrices[:, rows, columns] = upper
    return matrices


def packed(spectra: Tree) -> Tree:
    """Replace each (F, M, M) of a record by `NAME_upper`, (F, M(M + 1)/2), unless that would lose a bit."""
    result = dict(spectra)
    for name, conjugate in MATRICES.items():
        if (matrices := spectra.get(name)) is None:
            continue
        mirror = matrices.swapaxes(1, 2)
        if np.array_equal(matrices, mirror.conj() if conjugate else mirror):
            rows, columns = np.triu_indices(matrices.shape[1])
            result[f"{name}_upper"] = Deflated(np.ascontiguousarray(result.pop(name)[:, rows, columns]), shuffle=True)
    return result


def unpacked(spectra: Tree) -> Tree:
    """Undo `packed`."""
    result = dict(spectra)
    for name, conjugate in MATRICES.items():
        if f"{name}_upper" in result:
            result[name] = _whole(result.pop(f"{name}_upper"), conjugate)
    return result


def deflated(spectra: Tree) -> Tree:
    """Keep a record's matrices whole for readers of plain HDF5, and leave it to gzip to find their mirror images."""
    return spectra | {name: Deflated(spectra[name], shuffle=False) for name in MATRICES if spectra[name] is not None}
