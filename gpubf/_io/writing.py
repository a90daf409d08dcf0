"""Write a file whole or not at all, and never over a protected file or one that the result came from."""

import os
import secrets
import stat
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from gpubf._errors import OutputError
from gpubf._io.files import as_path, is_path
from gpubf._types import FilePath

PARTIAL = ".partial"
PICTURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps", ".tif", ".tiff")
Extent = tuple[object, ...]  # the kind of a stored result, and how much of it there is


@dataclass(frozen=True)
class Input:
    """A file that was read. If it was gpubf's own, `extent` tells what it held."""

    path: str  # with links followed
    status: os.stat_result
    extent: Extent | None = None

    def is_at(self, target: Path) -> bool:
        """Tell whether `target` is this file: where it was, or through a link, or after it was moved."""
        try:
            now = target.stat()
        except OSError:
            return False
        untouched = (now.st_size, now.st_mtime_ns) == (self.status.st_size, self.status.st_mtime_ns)
        # A new file may get the number of one that was deleted.
        return os.path.realpath(target) == self.path or (os.path.samestat(now, self.status) and untouched)


def inputs_among(*values: object, extent: Extent | None = None) -> tuple[Input, ...]:
    """Return the files that some of these arguments name."""
    paths = [as_path(value) for value in values if is_path(value)]
    return tuple(Input(os.path.realpath(path), path.stat(), extent) for path in paths if os.path.isfile(path))


def destination(path: FilePath, inputs: Iterable[Input], extent: Extent | None = None) -> Path:
    """Return a path to write to, unless it is protected or an input. A stored result may replace itself whole."""
    target = as_path(path)
    if any(each.is_at(target) and (extent is None or each.extent != extent) for each in inputs):
        raise OutputError(f"{target} is an input of this result, and would be overwritten. Choose another name.")
    _refuse_protected(target)
    return target


def _refuse_protected(path: Path) -> None:
    """A file is replaced through its folder, which its own protection would not stop."""
    if os.path.isfile(path) and not (path.stat().st_mode & 0o222 and os.access(path, os.W_OK)):
        raise OutputError(f"{path} is write-protected. Choose another name, or make it writable.")


def _copy_permissions(old: Path, new: Path) -> None:
    status = old.stat()
    for owner in (-1, status.st_uid):  # anyone may keep the group, and an administrator the owner
        with suppress(OSError, AttributeError):
            os.chown(new, owner, status.st_gid)
    with suppress(PermissionError):  # a disk that has no modes
        new.chmod(stat.S_IMODE(status.st_mode))


def write_whole(path: Path, data: bytes | memoryview) -> None:
    """Replace `path` in one step, keeping its mode. If that fails, the old file stays and no partial one is left."""
    _refuse_protected(path)
    target = Path(os.path.realpath(path))
    partial = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}{PARTIAL}")
    if os.path.exists(target) and not target.is_file():
        raise OutputError(f"{path} is not a plain file, so it cannot be replaced. Name a file.")
    try:
        with partial.open("xb") as file:
            if target.exists():  # before the data, which may be private
                _copy_permissions(target, partial)
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
    except OSError as error:
        raise OutputError(
            f"{path} cannot be written: {error.strerror}. Check that its folder exists, is writable and has room."
        ) from error
    finally:
        with suppress(OSError):
            partial.unlink()
