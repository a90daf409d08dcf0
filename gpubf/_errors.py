"""Errors and warnings. A message names the thing, the cause and the remedy."""

import sys
import warnings
from types import FrameType


class GpubfError(Exception):
    """Base of every error that gpubf raises."""


class InputError(GpubfError, ValueError):
    """An argument or a file cannot be used as it is."""


class BackendError(GpubfError, RuntimeError):
    """The machine cannot do what was asked: no GPU, a missing library, too little memory."""


class OutputError(GpubfError, OSError):
    """A file could not be written. What was there before is untouched."""


class GpubfWarning(UserWarning):
    """A result was computed, but there is a reason to doubt it."""


def warn(message: str) -> None:
    """Issue a `GpubfWarning` that points at the first caller outside the package."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] == "gpubf":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, GpubfWarning, stacklevel=level)
