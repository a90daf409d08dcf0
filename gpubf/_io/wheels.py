"""Take data files out of other projects' wheels. Nothing is installed, and none of their code runs."""

import hashlib
import subprocess
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from gpubf._errors import InputError, OutputError
from gpubf._io.writing import write_whole


@dataclass(frozen=True)
class Published:
    """A file at `member` in a pure Python wheel, and the SHA-256 of its content."""

    project: str
    version: str
    member: str
    sha256: str

    @property
    def name(self) -> str:
        return PurePosixPath(self.member).name

    @property
    def wheel(self) -> str:
        return f"{self.project}-{self.version}-py3-none-any.whl"

    def matches(self, content: bytes) -> bool:
        return hashlib.sha256(content).hexdigest() == self.sha256


def _is_there(file: Published, folder: Path) -> bool:
    path = folder / file.name
    if not path.exists():
        return False
    with suppress(OSError):
        if path.is_file() and file.matches(path.read_bytes()):
            return True
    raise OutputError(f"{path} cannot be read, or is not the published file. Move it away, or name another folder.")


def _download(files: Sequence[Published], scratch: Path, folder: Path) -> None:
    """Let pip find the wheels, with the user's own index, proxy and certificates."""
    requirements = sorted({f"{file.project}=={file.version}" for file in files})
    # A source archive would be built, which runs its code.
    arguments = ["download", "--no-deps", "--only-binary=:all:", "--ignore-requires-python", *requirements]
    command = [sys.executable, "-P", "-m", "pip", *arguments, "--dest", str(scratch), "--no-input"]
    done = subprocess.run(command, capture_output=True, text=True, errors="replace")
    if done.returncode:
        cause = done.stderr.strip().rpartition("\n")[2].rstrip(".") or f"exit status {done.returncode}"
        raise InputError(
            f"pip could not fetch {' and '.join(requirements)} ({cause}). On a machine with pip and a network, run "
            f"`pip {' '.join(arguments)}`, put the wheels into {folder}, and try again."
        )


def _content(file: Published, wheel: Path) -> bytes:
    remedy = "Delete any copy of that wheel, and fetch it from its publishers."
    try:
        with zipfile.ZipFile(wheel) as archive:
            content = archive.read(file.member)
    except (OSError, KeyError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{wheel} is damaged, or lacks {file.member}. {remedy}") from error
    if not file.matches(content):
        raise InputError(f"{file.member} in {wheel} has another SHA-256 than the published file. {remedy}")
    return content


def fetch(files: Sequence[Published], folder: Path) -> list[Published]:
    """Put the files into a folder, and return those that were not there yet. Wheels in the folder save the download."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise OutputError(f"{folder} cannot be made: {error.strerror}. Name another folder.") from error
    missing = [file for file in files if not _is_there(file, folder)]
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        remote = [file for file in missing if not (folder / file.wheel).exists()]
        if remote:
            _download(remote, scratch, folder)
        contents = [_content(file, (scratch if file in remote else folder) / file.wheel) for file in missing]
    for file, content in zip(missing, contents, strict=True):
        write_whole(folder / file.name, content)
    return missing
