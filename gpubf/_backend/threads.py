"""Threads over tiles, with BLAS held to one thread in each."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import copy_context
from functools import cache
from typing import Any

from gpubf._backend.protocol import Item, Result

_lock = threading.Lock()
_requests: list[int] = []
_original: list[Any] = []
_worker = threading.local()


def usable_cores() -> int:
    """Return the cores that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_worker() -> bool:
    """Tell whether the caller already runs inside `threaded_map`."""
    return getattr(_worker, "active", False)


@cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  SciPy brings a BLAS of its own, which must be loaded to be found
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


@contextmanager
def blas_threads(count: int) -> Iterator[None]:
    """Set the BLAS threads. The setting is global, so the last caller to leave restores the user's."""
    with _lock:
        limiter = _blas().limit(limits=count)
        if not _requests:
            _original.append(limiter)
        _requests.append(count)
    try:
        yield
    finally:
        with _lock:
            # The newest request for this count goes.
            _requests.reverse()
            _requests.remove(count)
            _requests.reverse()
            if _requests:
                _blas().limit(limits=_requests[-1])
            else:
                _original.pop().restore_original_limits()


@cache
def _pool(process: int, threads: int) -> ThreadPoolExecutor:
    # Kept between calls, since starting threads costs as much as a small map. A forked child needs its own.
    return ThreadPoolExecutor(threads, "gpubf", initializer=setattr, initargs=(_worker, "active", True))


def threaded_map(work: Callable[[Item], Result], items: Sequence[Item], threads: int) -> list[Result]:
    """Apply `work` to the items on `threads` threads. A nested call runs in its caller's thread."""
    if threads == 1 or len(items) < 2 or in_worker():
        return [work(item) for item in items]
    results: list[Any] = [None] * len(items)
    pending = list(range(len(items)))[::-1]

    def drain() -> None:
        while True:
            try:
                index = pending.pop()
            except IndexError:
                return
            try:
                results[index] = work(items[index])
            except BaseException:
                pending.clear()
                raise

    # The caller works too, since waking a thread can take as long as a small tile. Its context says where warnings go.
    pool = _pool(os.getpid(), threads - 1)
    futures = [pool.submit(copy_context().run, drain) for _ in range(min(threads, len(items)) - 1)]
    _worker.active = True
    try:
        drain()
    finally:
        _worker.active = False
        pending.clear()
        started = [future for future in futures if not future.cancel()]
        wait(started)
    for future in started:
        future.result()
    return results
