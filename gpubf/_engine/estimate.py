"""Run a method's calculation on every batch, and gather what it finds."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto

import numpy as np

from gpubf._backend import Array
from gpubf._engine.batch import Batch, kept_point_bytes
from gpubf._engine.imager import Imager
from gpubf._engine.problem import Problem
from gpubf._engine.psf_choice import is_small
from gpubf._engine.report import Report, joined
from gpubf._engine.run import Run
from gpubf._engine.schedule import over_lines

_POINT_BYTES = 64  # what a calculation holds for each point of a line: eight arrays in double
_SOLVER_BYTES = 384  # likewise: the dual's sixteen earlier vectors, as many of its own, and half as much for copies


class Work(Enum):
    """How a calculation uses its `Imager`, from which the engine plans the memory."""

    ONE_PASS = auto()  # it maps once, and uses neither the PSF nor the misfit
    MANY_PASSES = auto()  # it maps again and again, so steering vectors are kept
    PSF = auto()  # it works with the PSF, which is stored if it fits
    LEAST_SQUARES = auto()  # it solves with the map's fit or the misfit, which are stored only if they are small


@dataclass(frozen=True, eq=False)
class Estimate:
    """What a calculation finds for its batch.

    `values` are (F, N) in the imager's unit, on the device or the host. `spent` is Σ_n q_n |g_n|², (F,) on the host.
    """

    values: Array
    report: Report | None = None
    spent: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Found:
    """The same for all lines, with `values` and `std` as the paper's I.

    If it is `finished`, `Batch.finish` has applied the call's factors to them, and marked what is not finite.
    """

    values: np.ndarray
    std: np.ndarray | None = None
    report: Report | None = None
    spent: np.ndarray = field(default_factory=lambda: np.zeros(0))
    finished: bool = False


def _line_bytes(problem: Problem, run: Run, work: Work) -> int:
    points, point_bytes = problem.shape[1], _POINT_BYTES
    if work is Work.MANY_PASSES:
        point_bytes += kept_point_bytes(problem, run.dtype)
    elif work is Work.PSF:  # a line whose PSF does not fit thus takes the whole budget, and runs alone
        point_bytes += points * run.dtype.itemsize
    elif work is Work.LEAST_SQUARES:
        point_bytes += _SOLVER_BYTES + kept_point_bytes(problem, run.dtype)
        if is_small(problem):
            point_bytes += points * run.dtype.itemsize
    return points * point_bytes


def estimate(
    problem: Problem,
    run: Run,
    calculate: Callable[[Imager], Estimate],
    work: Work,
    stages: Sequence[np.ndarray] | None = None,
    factors: np.ndarray | None = None,
) -> Found:
    """Return what `calculate` finds for all lines, times `factors` (N,).

    It may be called again for a line, and on several threads.
    `stages` are sets of lines that are finished one after another, where later lines build on earlier ones.
    """
    count = problem.shape[0]
    one_pass = work is Work.ONE_PASS
    values = np.empty(problem.shape)
    spent = np.zeros(count)
    reports = []

    def keep(batch: Batch) -> None:
        if work in (Work.MANY_PASSES, Work.LEAST_SQUARES):
            batch.keep_tiles()
        own = calculate(Imager(batch, one_pass=one_pass))
        with batch.filling(values) as out:
            out[...] = batch.backend.upload(own.values) if isinstance(own.values, np.ndarray) else own.values
            batch.finish(out, factors)
        if own.spent is not None:
            spent[batch.lines] = own.spent
        if own.report is not None:
            reports.append((batch.lines, own.report))

    if stages is None:
        stages = [np.arange(count)]
    for lines in filter(len, stages):
        over_lines(problem, run, keep, line_bytes=_line_bytes(problem, run, work), one_pass=one_pass, lines=lines)
    return Found(values, report=joined(reports, count) if reports else None, spent=spent, finished=True)
