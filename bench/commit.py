"""Another commit of gpubf as a peer: this checkout's stages, run by that commit's package in a process of its own."""

import io
import json
import shutil
import subprocess
import sys
import time
import warnings
import zipfile
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import click

import gpubf
from bench.dialogue import Dialogue
from bench.stage import Stage
from bench.workloads import stages

REPOSITORY = Path(__file__).resolve().parents[1]
_SLOW = 5  # seconds. A longer run needs no warming up, and is not repeated


class Answer(NamedTuple):
    """A result's miss, its levels and each line's α, and a function that times one more run."""

    miss: float
    levels: list[float] | None
    alpha: list[float] | None
    once: Callable[[], float]


def _git(*arguments: str) -> bytes:
    return subprocess.run(["git", *arguments], cwd=REPOSITORY, check=True, capture_output=True).stdout


class Commit:
    """A running copy of this module, beside the package as `revision` has it."""

    def __init__(self, revision: str, scratch: Path) -> None:
        try:
            self.name = _git("rev-parse", "--short", "--verify", f"{revision}^{{commit}}").decode().strip()
        except subprocess.CalledProcessError as error:
            raise click.UsageError(f"{revision} is not a commit of {REPOSITORY}. See `git log`.") from error
        folder = scratch / self.name
        zipfile.ZipFile(io.BytesIO(_git("archive", "--format=zip", self.name, "gpubf", "kernels"))).extractall(folder)
        shutil.copytree(Path(__file__).parent, folder / "bench")
        ended = f"The process of commit {self.name} ended. It may lack something that a stage needs: try --stage."
        self._process = Dialogue([sys.executable, "-m", __name__], folder, if_ended=ended)
        if not Path(imported := self._process.answer()).is_relative_to(folder.resolve()):
            raise RuntimeError(f"The process of commit {self.name} imported {imported}. Unset PYTHONSAFEPATH.")

    def prepare(self, size: str, stage: str, backend: str, precision: str) -> Answer:
        """Run once, and check the result."""
        request = {"size": size, "stage": stage, "machine": {"backend": backend, "precision": precision}}
        first = self._process.ask(**request, checked=True)

        def once() -> float:
            return (first if first["seconds"] > _SLOW else self._process.ask(**request, checked=False))["seconds"]

        return Answer(first["miss"], first.get("levels"), first.get("alpha"), once)

    def close(self) -> None:
        self._process.close()


@lru_cache(1)
def _stages(size: str) -> dict[str, Stage]:
    return {stage.name: stage for stage in stages(size, Path.cwd())}


def _serve() -> None:
    warnings.simplefilter("ignore", gpubf.GpubfWarning)
    print(json.dumps(str(Path(gpubf.__file__).resolve())), flush=True)
    for request in map(json.loads, sys.stdin):
        stage = _stages(request["size"])[request["stage"]]
        start = time.perf_counter()
        result = stage.run(**request["machine"])
        answer = {"seconds": time.perf_counter() - start}
        if request["checked"]:
            answer["miss"] = float(stage.check(result))
            if stage.levels is not None:
                answer |= {"levels": stage.levels(result).tolist(), "alpha": result.report.alpha.tolist()}
        print(json.dumps(answer), flush=True)


if __name__ == "__main__":
    _serve()
