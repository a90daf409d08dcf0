"""Errors and warnings. A message names the thing, the cause and the remedy."""

import sys
import warnings
from types import FrameType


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
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] in ("gpubf", "contextlib"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, GpubfWarning, stacklevel=level)
