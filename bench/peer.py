"""Acoular as a peer: the same work, in its own process, checked against ours."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bench.dialogue import Dialogue


@dataclass(frozen=True)
class PeerWork:
    """What Acoular is asked for. `check(theirs, ours)` returns a miss, which must not exceed `limit`."""

    work: str
    case: dict[str, Any]
    check: Callable[[np.ndarray, Any], float]
    limit: float


class Acoular:
    """A running `peer_process.py`. Its times leave out the exchange of data."""

    def __init__(self, python: str, folder: Path) -> None:
        script, self._folder = Path(__file__).with_name("peer_process.py").resolve(), folder
        self._process = Dialogue(
            [python, "-P", str(script)],
            folder,
            if_ended="Acoular's process ended. Is Acoular installed for the Python given to --acoular?",
        )
        self.version = self._process.answer()

    def _ask(self, work: str, result: str | None) -> float:
        seconds = self._process.ask(work=work, case="case.npz", result=result)
        time.sleep(0.3)  # its threads spin for a while, and would slow whatever is timed next
        return seconds

    def prepare(self, job: PeerWork) -> tuple[np.ndarray, Callable[[], float]]:
        """Run once, which also compiles its kernels. Return the result, and a function that times one more run."""
        np.savez(self._folder / "case.npz", **job.case)
        self._ask(job.work, "result.npy")
        return np.load(self._folder / "result.npy"), lambda: self._ask(job.work, None)

    def close(self) -> None:
        self._process.close()
