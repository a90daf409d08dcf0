"""A map is a sum of parts, each a factored W and the matrix that it images. Only cross-fitting has more than one."""

import threading
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gpubf._backend import Array, Backend
from gpubf._engine.problem import Problem
from gpubf._spectra.cross import Spectra
from gpubf.weights._factor import Binding, Factor

_WORTH_A_THREAD = 2**21  # bytes to factor a line; with less, the interpreter takes longer than LAPACK


@dataclass(frozen=True, eq=False)
class Part:
    """One term of the map: its share of the blocks, its factor, and its matrix (F, M, M) on the device."""

    share: float
    factor: Factor
    csm: Array


@dataclass(frozen=True, eq=False)
class Group:
    """The `lines` of a batch that are factored as one stack: all on a GPU, and a single one on the CPU."""

    lines: slice
    parts: list[Part]


class KeptFactors:
    """The factors of one problem, so that another call on it, with any points, need not find them again.

    It takes no more than the budget's `lasting` share, and the lines beyond that are factored anew.
    """

    def __init__(self) -> None:
        self._factors: dict[Hashable, Factor] = {}
        self._bytes, self._lock = 0, threading.Lock()

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return KeptFactors, ()  # a copy or a pickle starts empty, since device memory does not travel

    def get(self, key: Hashable, make: Callable[[], Factor]) -> Factor:
        """Return the factor under `key`, or a new one."""
        if (factor := self._factors.get(key)) is None:
            factor = make()
            with self._lock:
                if self._bytes + factor.nbytes <= factor.backend.budget.lasting:
                    self._factors[key] = factor
                    self._bytes += factor.nbytes
        return factor


def as_index(lines: np.ndarray) -> slice | np.ndarray:
    """Return consecutive lines as a slice, which selects without a copy."""
    return slice(lines[0], lines[-1] + 1) if (np.diff(lines) == 1).all() else lines


def factor_lines(
    problem: Problem, backend: Backend, lines: np.ndarray, *, dtype: np.dtype, careful: bool, kept: KeptFactors | None
) -> list[Group]:
    """Return the parts of a batch's lines. `dtype` and `careful` are as in `Binding`."""
    weighting, spectra = problem.weighting, problem.weighting_spectra

    def new_factor(own: np.ndarray, blocks: np.ndarray | None) -> Factor:
        used = spectra.take(as_index(own))
        if used.blocks is not None and blocks is not None:
            used = replace(Spectra.of_blocks(used.blocks[:, blocks], used.frequencies, backend), numbers=used.numbers)
        return weighting._factor(Binding(backend, used, own, problem.mask, dtype, careful))

    def factor(own: np.ndarray, fold: int | None = None, blocks: np.ndarray | None = None) -> Factor:
        make = partial(new_factor, own, blocks)
        return make() if kept is None else kept.get((backend.device, dtype, careful, own.tobytes(), fold), make)

    shared = factor(np.zeros(1, int)) if weighting._constant else None

    def group(rows: slice) -> Group:
        own, index = lines[rows], as_index(lines[rows])
        if weighting._folds is None or spectra.blocks is None:
            return Group(rows, [Part(1.0, shared or factor(own), problem.imaged(backend, index))])
        parts = []
        blocks = backend.upload(spectra.blocks[index])
        for fold, (held, rest) in enumerate(spectra.fold_indices(weighting._folds)):
            p = blocks[:, held[0] : held[-1] + 1]
            csm = problem.imaged(backend, index, (p.swapaxes(1, 2) @ p.conj()) * (1 / len(held)))
            parts.append(Part(len(held) / blocks.shape[1], factor(own, fold, rest), csm))
        return Group(rows, parts)

    threaded = weighting._estimated and weighting._line_bytes(spectra) > _WORTH_A_THREAD
    return backend.map(group, backend.line_groups(len(lines)), None if threaded else 1)
