"""Check, warm up and time the stages of one size, on every backend and precision and beside the peers."""

import statistics
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from bench.commit import Answer, Commit
from bench.formulas import miss
from bench.machine import Timer, metered, sample, timer
from bench.peer import Acoular
from bench.stage import DIRECT, Stage
from bench.workloads import stages
from gpubf._backend import Backend

Row = dict[str, Any]
DTYPES = {"double": np.dtype(np.float64), "single": np.dtype(np.float32)}
_SAME_DB = 0.02  # between two commits' sector sums
_TOGETHER = ("conventional", "iv-d", "iv-f", "likelihood fit")  # compared with each other, so timed in turns


class WrongResult(Exception):
    """A result missed its check, so its time does not count."""


def _require(error: float, limit: float, what: str) -> float:
    if not error <= limit:
        raise WrongResult(f"{what} is wrong: it misses its check by {error:.1e}, and {limit:.0e} is allowed.")
    return error


@dataclass(frozen=True)
class Field:
    """Who takes part: this checkout's backends with their measured limits, and the peers that were asked for."""

    backends: list[Backend]
    rates: dict[str, Any]
    acoular: Acoular | None
    commit: Commit | None
    precisions: tuple[str, ...]


def _levels_apart(levels: Callable[[Any], np.ndarray], result: Any, work: Callable[..., Any], theirs: Answer) -> Row:
    """Return the largest difference in dB from another commit's levels, as found and at that commit's α.

    A search for α may end anywhere within 0.1 % of its target. That moves a line that barely exceeds its noise.
    """
    same = work(alpha=theirs.alpha)
    found, at_same = (float(np.abs(10 * np.log10(levels(each) / theirs.levels)).max()) for each in (result, same))
    return {"db": found, "db_at_same_alpha": at_same}


def _contenders(size: str, stage: Stage, field: Field) -> list[tuple[Row, Timer]]:
    """Run each contender once, which warms it up, and check what it gives."""
    rates, acoular = field.rates, field.acoular
    contenders, ours = [], None
    for backend in field.backends:
        for precision in field.precisions:
            name, work = f"{backend.name} {precision}", partial(stage.run, backend=backend.name, precision=precision)
            result = work()
            ours = result if ours is None else ours
            row = {
                "by": name,
                "miss": _require(stage.check(result), stage.limits[precision], f"{stage.name} on {name}"),
            }
            if stage.flops:
                least = (
                    stage.flops / rates[name]["flops"],
                    stage.words * DTYPES[precision].itemsize / rates[name]["bandwidth"],
                )
                row |= {
                    "flops": stage.flops,
                    "least_seconds": max(least),
                    "bound": "GEMM" if least[0] >= least[1] else "memory",
                }
            if backend.queued:
                row["gpu"] = metered(work, backend)
            contenders.append((row, timer(work, backend)))
            if field.commit is not None and stage.for_commits:
                answer = field.commit.prepare(size, stage.name, backend.name, precision)
                theirs = f"{name} at {field.commit.name}"
                _require(answer.miss, stage.limits[precision], f"{stage.name} on {theirs}")
                row = {"by": theirs, "miss": answer.miss, "against": name}
                if stage.levels is not None:
                    row |= _levels_apart(stage.levels, result, work, answer)
                    _require(row["db_at_same_alpha"], _SAME_DB, f"A level of {stage.name} beside {theirs}")
                contenders.append((row, answer.once))
    assert ours is not None
    if stage.dense is not None:
        error = _require(miss(stage.dense(), ours.values[-1]), DIRECT[field.precisions[0]], "The dense route")
        contenders.append(({"by": "dense route", "miss": error}, timer(stage.dense)))
    if stage.acoular is not None and acoular is not None and "double" in field.precisions:
        theirs, once = acoular.prepare(stage.acoular)
        error = _require(stage.acoular.check(theirs, ours), stage.acoular.limit, f"{stage.name} beside Acoular")
        contenders.append(({"by": "Acoular", "miss": error}, once))
    return [({"stage": stage.name, **row}, once) for row, once in contenders]


def time_size(
    name: str,
    wanted: Callable[[str], bool],
    field: Field,
    *,
    folder: Path,
    rounds: int,
    tell: Callable[[str], None],
) -> list[Row]:
    """Return one row for each stage and contender."""
    chosen = [stage for stage in stages(name, folder) if wanted(stage.name)]
    groups = [
        [stage for stage in chosen if stage.name in _TOGETHER],
        *([stage] for stage in chosen if stage.name not in _TOGETHER),
    ]
    rows = []
    for group in filter(None, groups):
        tell(f"{name}: {', '.join(stage.name for stage in group)}")
        contenders = [each for stage in group for each in _contenders(name, stage, field)]
        times = sample(
            {index: once for index, (_, once) in enumerate(contenders)}, rounds, 0 if name == "tiny" else 0.25
        )
        for (row, _), seconds in zip(contenders, times.values(), strict=True):
            rows.append(
                {"size": name, **row, "seconds": statistics.median(seconds), "low": min(seconds), "high": max(seconds)}
            )
    return rows
