"""A user's steering vectors in a file."""

from pathlib import Path

import numpy as np

from gpubf._checks import finite_array
from gpubf._errors import InputError, warn
from gpubf._io.scope import Scope
from gpubf._io.surroundings import stated_frequencies
from gpubf._io.variables import variables_in
from gpubf._spectra.cross import nearest_lines

_KEYS = ("steering", "g", "array")  # the last is what a .npy file's one variable is called


def read_steering(path: Path, frequencies: np.ndarray) -> np.ndarray:
    """Return the vectors (F, N, M) of a file. If it states its frequencies, the lines that are asked for are picked."""
    variables = variables_in(path)
    found = variables.named(*_KEYS)
    if found is None:
        raise InputError(f"{path} must be a .npy file, or MAT, .npz or HDF5 with a complex `steering` (F, N, M).")
    if rivals := [each for each in variables.all if each.key == found.key and each is not found]:
        warn(f"{path} holds {found.name}, which is used, and also {rivals[0].name}. Keep one set in a file.")
    vectors = found.read()
    lines = len(vectors) if vectors.ndim == 3 else 1
    stated = stated_frequencies(Scope(variables, found, rivals), lines, "Store `frequencies` in Hz beside it.")
    if stated is None:
        if vectors.ndim == 3 and len(vectors) not in (1, len(frequencies)):
            raise InputError(
                f"{path}: steering has shape {vectors.shape}, but needs (F, N, M) for the {len(frequencies)} lines in "
                "use. Put the lines first. To have them picked from more, store `frequencies` in Hz beside it."
            )
        return vectors
    known = finite_array(stated, f"{path}: frequencies")
    vectors = vectors[None] if vectors.ndim == 2 else vectors
    if vectors.ndim != 3 or len(vectors) != len(known):
        raise InputError(
            f"{path}: steering has shape {vectors.shape}, but needs (F, N, M) for its {len(known)} frequencies. Put "
            "the lines first."
        )
    nearest, missing = nearest_lines(known, frequencies)
    if missing.any():
        raise InputError(
            f"{path} has no vectors for the line at {frequencies[missing][0]:g} Hz; its nearest is at "
            f"{known[nearest][missing][0]:g} Hz. Compute them for every line, or "
            "choose fmin, fmax and block_size to suit."
        )
    return vectors[nearest]
