"""Cross-spectral matrices that other programs wrote."""

from pathlib import Path
from typing import Any

import numpy as np

from gpubf._checks import within_limit
from gpubf._errors import InputError
from gpubf._io.benchmark import read_benchmark_csm
from gpubf._io.channel_files import MIC_KEYS, read_positions
from gpubf._io.files import kind_of, reading
from gpubf._io.store import stored_kind
from gpubf._io.variables import ARRAY_KINDS, FREQUENCY_KEYS, Variable, Variables

_CSM_KEYS = ("csm", "matrix", "crossspectra", "cpsd")
_PSEUDO_KEYS = ("pseudo", "pseudocsm", "pcsm")


def _square(variable: Variable) -> bool:
    shape = variable.shape
    return len(shape) in (2, 3) and shape[1] > 1 and shape[1] in (shape[0], *shape[2:])


def holds_csm(variables: Variables) -> bool:
    """Tell a file of spectra from a recording."""
    if variables.named("microphonedatapa", "timedata"):
        return False
    largest = max(variables.all, key=lambda variable: variable.size, default=None)
    return variables.named("csmreal") is not None or (largest is not None and _square(largest))


def is_csm_file(path: Path) -> bool:
    """Tell whether `read_csm` is the reader for a file."""
    kind = kind_of(path)
    return kind in ARRAY_KINDS and (stored_kind(path) is not None or holds_csm(Variables(path, kind)))


def _lines_first(variable: Variable) -> np.ndarray:
    """Return (F, M, M) from that order or from MATLAB's (M, M, F)."""
    if not _square(variable):
        raise InputError(f"{variable.path}: {variable.name} has shape {variable.shape}, not (F, M, M) or (M, M, F).")
    within_limit(variable.shape[1], "channels", str(variable.path), "Check the file.")
    within_limit(variable.size // variable.shape[1] ** 2, "lines", str(variable.path), "Split the file.")
    values = variable.read()
    if values.ndim == 2:
        return values[None]
    first = values.shape[1] == values.shape[2]
    if first and values.shape[0] == values.shape[1]:  # a cube: the CSM's axes are those in which it is symmetric
        size = np.abs(values)
        first = np.abs(size - size.swapaxes(1, 2)).max() <= np.abs(size - size.swapaxes(0, 1)).max()
    return values if first else np.moveaxis(values, 2, 0)


def read_foreign_csm(path: Path, name: str | None) -> dict[str, Any]:
    """Return `matrix` (F, M, M), and whichever of frequencies, mics, pseudo, n_blocks, medium and fft_sign it has."""
    kind = kind_of(path)
    if kind not in ARRAY_KINDS:
        raise InputError(f"{path} is a {kind} file, not a CSM. Use benchmark HDF5, MAT, NumPy, or gpubf's own file.")
    variables = Variables(path, kind)
    with reading(path, "a CSM"):
        if variables.named("csmreal") and kind == "HDF5":
            return read_benchmark_csm(path)
        if name is None and variables.named("microphonedatapa", "timedata"):
            raise InputError(f"{path} holds time signals, not a CSM. Open it with open_recording.")
        pseudo, frequencies, mics = (variables.named(*keys) for keys in (_PSEUDO_KEYS, FREQUENCY_KEYS, MIC_KEYS))
        chosen = variables.choose("a CSM", _CSM_KEYS, lambda each: _square(each) and each not in (pseudo, mics), name)
        mach = variables.named("mach", "machnumber")
        medium = {"c": variables.number("c", "c0", "speedofsound"), "mach": mach and mach.read().ravel()}
        return {
            "matrix": _lines_first(chosen),
            "pseudo": pseudo and _lines_first(pseudo),
            "frequencies": frequencies and frequencies.read().ravel(),
            "mics": mics and read_positions(path, None, mics.name),
            "n_blocks": variables.number("nblocks", "numblocks"),
            "fft_sign": variables.number("fftsign"),
            "medium": {key: value for key, value in medium.items() if value is not None} or None,
        }
