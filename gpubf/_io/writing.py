"""Write a file whole or not at all, and never over a protected one."""

import os
import secrets
import stat
from contextlib import suppress
from pathlib import Path

from gpubf._errors import OutputError

PARTIAL = ".partial"
PICTURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps", ".tif", ".tiff")


def refuse_protected(path: Path) -> None:
    """Refuse a write-protected file. It would be replaced through its folder, which that does not stop."""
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
    refuse_protected(path)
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
