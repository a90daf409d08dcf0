"""The arguments that say where and how a call runs."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypedDict

import numpy as np

from gpubf._backend import select_backend
from gpubf._checks import choice, flag
from gpubf._methods.problem import Run

_PRECISIONS: dict[str, np.dtype] = {"single": np.dtype(np.float32), "double": np.dtype(np.float64)}
_PATIENCE = 2.0  # seconds before a progress bar appears unasked


class MachineOptions(TypedDict, total=False):
    """Where a call runs; `beamform` describes each."""

    backend: str
    precision: str | None
    device: int | None
    memory: int | str | None
    threads: int | None
    progress: bool | None


def refuse_unknown(function: str, options: Any, known: Any) -> None:
    """Raise as Python does for a keyword that a function lacks."""
    for name in sorted(set(options) - set(known)):
        raise TypeError(f"{function}() got an unexpected keyword argument {name!r}")


@contextmanager
def progress_bar(wanted: Any, total: float, label: str) -> Iterator[Callable[[float], Any]]:
    """Yield a function that counts work done. By default a bar shows only for long work that someone watches."""
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not (watched if wanted is None else flag(wanted, "progress")):
        yield lambda done: None
        return
    from tqdm.auto import tqdm

    layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
    with tqdm(
        total=total, desc=label, delay=0 if wanted else _PATIENCE, miniters=0, bar_format=layout, leave=bool(wanted)
    ) as bar:
        yield lambda done: bar.update(min(done, total - bar.n))


@contextmanager
def running(options: Any, total: float, label: str, precision: str | None = None) -> Iterator[Run]:
    """Open the backend for one call. `precision` replaces the backend's default."""
    backend = select_backend(options.get("backend", "auto"), *map(options.get, ("device", "memory", "threads")))
    precision = options.get("precision") or precision or ("single" if backend.queued else "double")
    choice(precision, "precision", _PRECISIONS)
    with backend.session(), progress_bar(options.get("progress"), total, label) as advance:
        yield Run(backend, _PRECISIONS[precision], advance)


def what_ran(run: Run) -> dict[str, Any]:
    """Return the settings that record the machine."""
    precision = "single" if run.dtype == np.float32 else "double"
    return {**run.backend.describe(), "precision": precision, "promoted_lines": np.array(sorted(run.promoted), int)}
