"""Run a method's calculation on every batch, and gather what it finds."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto

import numpy as np

from gpubf._backend import Array
from gpubf._engine.batch import Batch, kept_point_bytes
from gpubf._engine.imager import Imager
from gpubf._engine.problem import Problem
from gpubf._engine.report import Report, joined
from gpubf._engine.run import Run
from gpubf._engine.schedule import over_lines

_POINT_BYTES = 64  # what a calculation holds for each point of a line: eight arrays in double


class Work(Enum):
    """How a calculation uses its `Imager`, from which the engine plans the memory."""

    ONE_PASS = auto()  # it maps once, and uses neither the PSF nor the misfit
    MANY_PASSES = auto()  # it maps again and again, so steering vectors are kept
    PSF = auto()  # it works with the PSF or the misfit, which are stored if they fit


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
    """The same for all lines, with `values` and `std` as the paper's I."""

    values: np.ndarray
    std: np.ndarray | None = None
    report: Report | None = None
    spent: np.ndarray = field(default_factory=lambda: np.zeros(0))


def _line_bytes(problem: Problem, run: Run, work: Work) -> int:
    points, point_bytes = problem.shape[1], _POINT_BYTES
    if work is Work.MANY_PASSES:
        point_bytes += kept_point_bytes(problem, run.dtype)
    elif work is Work.PSF:  # a line whose PSF does not fit thus takes the whole budget, and runs alone
        point_bytes += points * run.dtype.itemsize
    return points * point_bytes


def estimate(
    problem: Problem,
    run: Run,
    calculate: Callable[[Imager], Estimate],
    work: Work,
    stages: Sequence[np.ndarray] | None = None,
) -> Found:
    """Return what `calculate` finds for all lines. It may be called again for a line, and on several threads.

    `stages` are sets of lines that are finished one after another, where later lines build on earlier ones.
    """
    count, one_pass = problem.shape[0], work is Work.ONE_PASS
    values, spent, reports = np.empty(problem.shape), np.zeros(count), []

    def keep(batch: Batch) -> None:
        if work is Work.MANY_PASSES:
            batch.keep_tiles()
        own = calculate(Imager(batch, one_pass=one_pass))
        on_host = own.values if isinstance(own.values, np.ndarray) else batch.backend.download(own.values)
        values[batch.lines] = on_host * problem.scale[batch.lines, None]
        if own.spent is not None:
            spent[batch.lines] = own.spent
        if own.report is not None:
            reports.append((batch.lines, own.report))

    for lines in [np.arange(count)] if stages is None else filter(len, stages):
        over_lines(problem, run, keep, line_bytes=_line_bytes(problem, run, work), one_pass=one_pass, lines=lines)
    return Found(values, report=joined(reports, count) if reports else None, spent=spent)
