"""A process that answers each line of JSON with another."""

import json
import subprocess
from pathlib import Path
from typing import Any


class Dialogue:
    """Starts `command` in `folder`. `if_ended` is the error's text if the process gives no answer."""

    def __init__(self, command: list[str], folder: Path, *, if_ended: str) -> None:
        self._process = subprocess.Popen(command, text=True, cwd=folder, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self._if_ended = if_ended

    def answer(self) -> Any:
        """Return the next thing that the process says."""
        assert self._process.stdout is not None
        if not (line := self._process.stdout.readline()):
            raise RuntimeError(self._if_ended)
        return json.loads(line)

    def ask(self, **request: Any) -> Any:
        """Send a request, and return its answer."""
        print(json.dumps(request), file=self._process.stdin, flush=True)
        return self.answer()

    def close(self) -> None:
        self._process.communicate()
