"""Errors and warnings. A message names the thing, the cause and the remedy."""

import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType
from typing import TypeVar

Result = TypeVar("Result")
_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


class GpubfError(Exception):
    """Base of every error that gpubf raises.

    Examples
    --------
    >>> import gpubf
    >>> try:
    ...     gpubf.Medium(mach=2)
    ... except gpubf.GpubfError as error:
    ...     print(type(error).__name__)
    InputError
    """


class InputError(GpubfError, ValueError):
    """An argument or a file cannot be used as it is.

    Examples
    --------
    >>> import gpubf
    >>> try:
    ...     gpubf.Medium(mach=2)
    ... except gpubf.InputError as error:
    ...     print(error)
    The Mach number is 2, but the flow must be subsonic. Give the speed over c.
    """


class BackendError(GpubfError, RuntimeError):
    """The machine cannot do what was asked: no GPU, a missing library, too little memory.

    Examples
    --------
    >>> import gpubf
    >>> try:
    ...     gpubf.beamform([[1, 1], [1, 1]], [[1j, 1j]], device=99)
    ... except gpubf.BackendError as error:
    ...     print("There is no such GPU.")
    There is no such GPU.
    """


class OutputError(GpubfError, OSError):
    """A file could not be written. What was there before is untouched.

    Examples
    --------
    >>> import gpubf
    >>> try:
    ...     gpubf.SourceMap.from_values([1], [(0, 0, 1)], 2000).save("no/such/folder.h5")
    ... except gpubf.OutputError as error:
    ...     print("Not saved.")
    Not saved.
    """


class GpubfWarning(UserWarning):
    """A result was computed, but there is a reason to doubt it.

    Examples
    --------
    >>> import gpubf, warnings
    >>> with warnings.catch_warnings(action="error", category=gpubf.GpubfWarning):  # let no doubt pass
    ...     source_map = gpubf.beamform(gpubf.simulate.blocks(gpubf.simulate.spiral(8), [], [2000]), [(0, 0, 1)])
    """


def warn(message: str) -> None:
    """Issue a `GpubfWarning` that points at the first caller outside the package."""
    if (doubts := _collected.get()) is not None:
        doubts.append(message)
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] in ("gpubf", "contextlib"):
        frame = frame.f_back
        level += 1
    warnings.warn(message, GpubfWarning, stacklevel=level)


@contextmanager
def held_warnings() -> Iterator[list[str]]:
    """Yield a list that gets the messages of `warn`, which then issues none.

    Unlike `warnings.catch_warnings`, it leaves other threads' warnings alone.
    """
    doubts: list[str] = []
    token = _collected.set(doubts)
    try:
        yield doubts
    finally:
        _collected.reset(token)


def with_doubts(work: Callable[[], Result]) -> tuple[Result, list[str]]:
    """Return what some work gives, and its warnings, each once."""
    with held_warnings() as doubts:
        result = work()
    return result, list(dict.fromkeys(doubts))
