"""The arguments that say where and how a call runs."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Annotated, Any, TypedDict

import numpy as np

from gpubf._api.signatures import About
from gpubf._backend import select_backend
from gpubf._checks import choice, flag
from gpubf._engine.parts import KeptFactors
from gpubf._engine.run import Run

_PRECISIONS: dict[str, np.dtype] = {"single": np.dtype(np.float32), "double": np.dtype(np.float64)}
_PATIENCE = 2.0  # seconds before a progress bar appears unasked
Watcher = Callable[[float], None]
_watcher: ContextVar[Watcher | None] = ContextVar("watcher", default=None)


class MachineOptions(TypedDict, total=False):
    """Where a call runs."""

    backend: Annotated[str, About("auto", '{"auto", "numpy", "cupy"}', '"auto" takes a GPU if there is a usable one.')]
    precision: Annotated[
        str | None,
        About(
            None,
            '{"single", "double"}, optional',
            "By default double on the CPU. On a GPU it is single for maps, and double for cross spectra.",
        ),
    ]
    device: Annotated[int | None, About(None, "int, optional", "A GPU's number, as `gpubf devices` lists it.")]
    memory: Annotated[
        int | str | None, About(None, "int or str, optional", 'The working memory to plan with, in bytes or as "2GB".')
    ]
    threads: Annotated[int | None, About(None, "int, optional", "CPU threads; by default one for each core.")]
    progress: Annotated[
        bool | None, About(None, "bool, optional", "Force the progress bar on or off. By default long work shows one.")
    ]


@contextmanager
def watched_by(watcher: Watcher) -> Iterator[None]:
    """Tell `watcher` what share of each call is done, in place of a bar. What it raises ends the call.

    It is called after every tile, from any of the call's threads.
    """
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)


def _counter(watcher: Watcher, total: float) -> Callable[[float], None]:
    counted = 0.0

    def count(done: float) -> None:
        nonlocal counted
        counted += done
        watcher(min(counted / total, 1) if total else 0)

    return count


@contextmanager
def progress_bar(wanted: bool | None, total: float, label: str) -> Iterator[Callable[[float], object]]:
    """Yield a function that counts work done. By default a bar shows only for long work that someone watches."""
    if (watcher := _watcher.get()) is not None:
        yield _counter(watcher, total)
        return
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
def running(
    options: MachineOptions, total: float, label: str, *, precision: str | None = None, kept: KeptFactors | None = None
) -> Iterator[Run]:
    """Open the backend for one call. `precision` replaces the backend's default."""
    backend = select_backend(options["backend"], options["device"], options["memory"], options["threads"])
    precision = options["precision"] or precision or ("single" if backend.queued else "double")
    choice(precision, "precision", _PRECISIONS)
    with backend.session(), progress_bar(options["progress"], total, label) as advance:
        try:
            yield Run(backend, _PRECISIONS[precision], advance, kept)
        finally:
            backend.release()  # or an idle notebook would hold a GPU's memory


def what_ran(run: Run) -> dict[str, Any]:
    """Return the settings that record the machine."""
    precision = "single" if run.dtype == np.float32 else "double"
    return {**run.backend.describe(), "precision": precision, "promoted_lines": np.array(sorted(run.promoted), int)}
