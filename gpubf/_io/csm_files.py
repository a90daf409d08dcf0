"""Cross-spectral matrices that other programs wrote."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gpubf._checks import within_limit
from gpubf._errors import InputError, held_warnings, warn
from gpubf._io.csm_scale import RowScale, row_scale
from gpubf._io.files import kind_of, reading
from gpubf._io.halves import Pair, is_half, pairs_in
from gpubf._io.items import Variable
from gpubf._io.scope import Scope, Statement
from gpubf._io.store import stored_kind
from gpubf._io.surroundings import BENCHMARK_LINES, has_reversed_axes, stated_air, stated_frequencies, stated_mics
from gpubf._io.tables.geometry import MIC_KEYS
from gpubf._io.variables import ARRAY_KINDS, Variables

_CSM_KEYS = ("csm", "matrix", "crossspectra", "cpsd")
_PSEUDO_KEYS = ("pseudo", "pseudocsm", "pcsm")
_TIME_SIGNAL_KEYS = ("microphonedatapa", "timedata")  # the benchmark format's, and Acoular's
_GIVE_LINES = "Pass frequencies= (--frequencies) in Hz."


@dataclass(frozen=True, eq=False)
class ForeignCsm:
    """A CSM (F, M, M) as it is stored and not yet checked, and what the file states of it."""

    matrix: np.ndarray
    pseudo: np.ndarray | None
    scale: RowScale
    frequencies: np.ndarray | None  # (F,) Hz
    mics: np.ndarray | None  # (M, 3) m
    medium: dict[str, Any] | None
    n_blocks: float | None
    fft_sign: float | None


def _square(variable: Variable) -> bool:
    shape = variable.shape
    return len(shape) in (2, 3) and shape[1] > 1 and shape[1] in (shape[0], *shape[2:])


def holds_csm(variables: Variables) -> bool:
    """Tell a file of spectra from a recording."""
    if variables.named(*_TIME_SIGNAL_KEYS):
        return False
    largest = max(variables.all, key=lambda variable: variable.size, default=None)
    return variables.named("csmreal") is not None or (largest is not None and _square(largest))


def is_csm_file(path: Path) -> bool:
    """Tell whether `read_csm` is the reader for a file."""
    kind = kind_of(path)
    return kind in ARRAY_KINDS and (stored_kind(path) is not None or holds_csm(Variables(path, kind)))


def _symmetric_entries(matrices: np.ndarray) -> int:
    """Count rather than measure, so that one broken channel decides nothing."""
    size = np.abs(matrices)
    return int(np.isclose(size, size.swapaxes(1, 2), rtol=1e-4, atol=0, equal_nan=True).sum())


def _lines_first(variable: Variable, *, reversed_axes: bool | None = None) -> np.ndarray:
    """Return (F, M, M) from that order or from MATLAB's (M, M, F).

    For a benchmark file, `reversed_axes` is what it says of itself. There (F, M, M) means all axes reversed.
    """
    if not _square(variable):
        raise InputError(f"{variable.path}: {variable.name} has shape {variable.shape}, not (F, M, M) or (M, M, F).")
    within_limit(variable.shape[1], "channels", str(variable.path), "Check the file.")
    within_limit(variable.size // variable.shape[1] ** 2, "lines", str(variable.path), "Split the file.")
    within_limit(16 * variable.size, "bytes of spectra", str(variable.path), "Split the file.")
    values = variable.read()
    if values.ndim == 2:
        return values[None]
    may_be_first = values.shape[1] == values.shape[2]
    may_be_last = values.shape[0] == values.shape[1]
    if not may_be_first:
        return np.moveaxis(values, 2, 0)
    if reversed_axes is not None:
        return np.moveaxis(values.T if reversed_axes or not may_be_last else values, 2, 0)
    if may_be_last:  # a cube: the CSM's axes are those in which it is symmetric
        moved = np.moveaxis(values, 2, 0)
        if _symmetric_entries(moved) > _symmetric_entries(values):
            return moved
    return values


def _is_csm(variable: Variable) -> bool:
    return _square(variable) and variable.key not in MIC_KEYS and not variable.key.startswith(_PSEUDO_KEYS)


def _choose(variables: Variables, pairs: list[Pair], name: str | None) -> tuple[Variable, list[Variable]]:
    """Return the CSM with its halves joined, and all that could have been it."""
    halves = {half for pair in pairs for half in (pair.real, pair.imaginary)}
    joined = [pair.joined for pair in pairs if not variables.called(pair.joined.name)]  # else it is there whole too
    candidates = [each for each in joined + variables.all if each not in halves and _is_csm(each)]
    usual = [each for each in candidates if each.key in _CSM_KEYS] or candidates
    if variables.named(BENCHMARK_LINES):
        usual = [each for each in usual if each.key == "csm"] or usual
    if name is None:
        return variables.only(usual, "a CSM", None), candidates
    found = [each for each in variables.called(name) if each not in halves]
    found = found or [pair.joined for pair in pairs if pair.is_called(name)]
    if not found and len(usual) == 1 and variables.named(BENCHMARK_LINES):  # the format leaves no choice
        found = usual
    return variables.only(found, "a CSM", name), candidates


def _number(scope: Scope, keys: tuple[str, ...], argument: str, given: Mapping[str, Any]) -> float | None:
    if argument in given:
        return None
    found = scope.nearest((keys,), fits=lambda each: each.size == 1)
    value = scope.one(found, Statement.values, argument, f"Pass {argument}=.")
    return None if value is None else float(value[0])


def _fft_sign(scope: Scope, given: Mapping[str, Any]) -> float | None:
    sign = _number(scope, ("fftsign",), "fft_sign", given)
    if sign is None and "fft_sign" not in given:
        others = [each for each in scope.anywhere(("fftsign",)) if (each.values() == -1).any()]
        if others:
            warn(f"{scope.path} states {others[0]} for another run, which is not used. Pass fft_sign= (--fft-sign).")
    return sign


def _pseudo(scope: Scope) -> np.ndarray | None:
    found = scope.nearest(_PSEUDO_KEYS, fits=lambda each: not each.attribute)
    if len(found) > 1:
        raise scope.conflict(found, "the pseudo-CSM", "Keep one beside it.")
    return _lines_first(found[0].variable) if found else None


def _mics(scope: Scope, count: int, given: Mapping[str, Any]) -> np.ndarray | None:
    if "mics" not in given:
        return stated_mics(scope, (count,))
    # A geometry that is replaced need not be sound, but still tells which channels the CSM holds.
    with suppress(InputError), held_warnings():
        mics = stated_mics(scope, (count,))
        return mics if mics is not None and mics.shape == (count, 3) else None
    return None


def _tell_lone_half(half: Variable, kind: str) -> None:
    text = f"{half.path}: {half.name} is one half of a CSM, and no other half of its shape lies beside it."
    if kind == "HDF5" and half.key == "csmreal":
        raise InputError(f"{text} Export it again, with csmImaginary.")
    warn(f"{text} Alone it mirrors each source. Store both, as csmReal and csmImag.")


def _benchmark_axes(scope: Scope, parts: list[Variable]) -> bool | None:
    """Return whether a benchmark file states that its axes are reversed; None for a CSM in another layout."""
    if not parts or not scope.nearest((BENCHMARK_LINES,)):
        return None
    if has_reversed_axes(scope):
        return True
    _, imaginary = parts
    return False if imaginary.key == "csmimaginary" else None


def read_foreign_csm(path: Path, name: str | None, given: Mapping[str, Any]) -> ForeignCsm:
    """Read the CSM called `name`, or the file's only one. The `given` arguments settle conflicts."""
    kind = kind_of(path)
    if kind not in ARRAY_KINDS:
        raise InputError(f"{path} is a {kind} file, not a CSM. Use benchmark HDF5, MAT, NumPy, or gpubf's own file.")
    variables = Variables(path, kind)
    if name is None and variables.named(*_TIME_SIGNAL_KEYS) and not variables.named("csmreal"):
        raise InputError(f"{path} holds time signals, not a CSM. Open it with open_recording.")
    with reading(path, "a CSM"):
        pairs = pairs_in(variables)
        variables.numbers += [pair.joined for pair in pairs]
        chosen, candidates = _choose(variables, pairs, name)
        parts = [half for pair in pairs if pair.joined is chosen for half in (pair.real, pair.imaginary)]
        others = [each for each in candidates if each is not chosen]
        rivals = [each for each in others if each.key == chosen.key or len(each.shape) == len(chosen.shape)]
        scope = Scope(variables, chosen, rivals, parts)
        if not parts and is_half(chosen):
            _tell_lone_half(chosen, kind)
        matrix = _lines_first(chosen, reversed_axes=_benchmark_axes(scope, parts) if kind == "HDF5" else None)
        return ForeignCsm(
            matrix=matrix,
            pseudo=_pseudo(scope),
            scale=row_scale(scope, parts),
            frequencies=None if "frequencies" in given else stated_frequencies(scope, len(matrix), _GIVE_LINES),
            mics=_mics(scope, matrix.shape[1], given),
            medium=stated_air(scope, given, vital=True),
            n_blocks=_number(scope, ("nblocks", "numblocks", "blockcount"), "n_blocks", given),
            fft_sign=_fft_sign(scope, given),
        )
