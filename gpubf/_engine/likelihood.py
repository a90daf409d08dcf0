"""The likelihood fit of a whole problem: its rounds, its guard points, and the checks of what it finds."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from gpubf._backend import diagonal
from gpubf._engine.batch import Batch, kept_line_bytes
from gpubf._engine.csm_model import CsmModel
from gpubf._engine.fit_input import blocks_of, fit_input
from gpubf._engine.precision import Fragile
from gpubf._engine.problem import Problem
from gpubf._engine.run import Run
from gpubf._engine.schedule import over_lines
from gpubf._engine.shared_sources import Disputed, disputed_sources, outgrown_sources, shared_points
from gpubf._engine.stray_waves import stray_power
from gpubf._geometry.grid import Grid
from gpubf._propagation.steering import ModelField
from gpubf._spectra.cross import Spectra
from gpubf.weights._factor import FRAGILE_CONDITION

ROUNDS = 45
_FREE_ROUNDS = 5  # the last ones have no penalty, which would bias the levels
_ROUNDS_BETWEEN_DROPS = 5
_LEAST_SPARSITY = 0.09  # with less, the rounds end before the noise has left the sources, and weak ones read high
_POINT_BYTES = 64  # the powers before and after a round, |g|² and the sources, with their temporaries
_ENTRY_BYTES = 256  # for each entry of the CSM: sixteen complex matrices in double
_TINY = np.finfo(float).tiny


@dataclass(frozen=True)
class Schedule:
    """How many rounds to take, and the penalty on sources."""

    rounds: int
    sparsity: float


def usual_sparsity(spectra: Spectra) -> float:
    """Return three standard deviations of the ratio by which a round multiplies a point that holds only noise."""
    return max(3 / math.sqrt(blocks_of(spectra)), _LEAST_SPARSITY)


@dataclass(frozen=True, eq=False)
class Fit:
    """What was found for F lines, on the host. Channels that are in no pair have zeros."""

    sources: np.ndarray  # (F, N): L, as the paper's I
    heard: np.ndarray  # (F, N): L |g|², in Pa²
    guarded: np.ndarray  # (F,): the sum of that over the guard points
    model: np.ndarray  # (F, M, M): R, in Pa²
    explained: np.ndarray  # (F, M, M): the CSM of the sources with their cross terms, in Pa²
    noise: np.ndarray  # (F, M): what each microphone hears beside the sources, in Pa²
    moved: np.ndarray  # (F,): the share of the microphones' power that the last round moved
    stray: np.ndarray  # (F,): the power of the loudest wave that is no source on the grid, in Pa²
    shared: np.ndarray  # (F, N): the points at which the background has a source
    disputed: Disputed

    @classmethod
    def empty(cls, lines: int, points: int, channels: int) -> "Fit":
        return cls(
            sources=np.zeros((lines, points)),
            heard=np.zeros((lines, points)),
            guarded=np.zeros(lines),
            model=np.zeros((lines, channels, channels), complex),
            explained=np.zeros((lines, channels, channels), complex),
            noise=np.zeros((lines, channels)),
            moved=np.zeros(lines),
            stray=np.zeros(lines),
            shared=np.zeros((lines, points), bool),
            disputed=Disputed.nowhere(lines),
        )

    def among(self, live: np.ndarray) -> "Fit":
        """Return the fit of some channels, `live` (M,), with zeros for the others."""
        if live.all():
            return self
        spread = np.eye(len(live))[live]
        model, explained = (spread.T @ matrices @ spread for matrices in (self.model, self.explained))
        return replace(self, model=model, explained=explained, noise=self.noise @ spread)


def _fit_batch(batch: Batch, grid: Grid | None, schedule: Schedule, result: Fit) -> None:
    """Write a batch's rows of `result`. The batch's points beyond the result's are guard points."""
    model = CsmModel(batch, grid)
    download, lines = batch.backend.download, batch.lines
    inverses = model.inverses()
    for done in range(1, schedule.rounds + 1):
        before = model.points.q
        free = done > schedule.rounds - _FREE_ROUNDS
        model.improve(inverses, 1.0 if free else 1 + schedule.sparsity)
        inverses = model.inverses()
        batch.advance(1 / schedule.rounds)
        if done % _ROUNDS_BETWEEN_DROPS == 0 and done < schedule.rounds:
            if not batch.careful:
                fragile = ~(model.condition(inverses) < FRAGILE_CONDITION)
                if fragile.any():
                    raise Fragile(fragile)
            model.points.sort_out()

    level, size = batch.problem.level[lines], result.sources.shape[1]
    heard = download(model.sources(inverses)).astype(float)
    result.sources[lines] = (heard / model.powers)[:, :size] * batch.problem.scale[lines, None]
    result.heard[lines] = heard[:, :size] * level[:, None]
    result.guarded[lines] = heard[:, size:].sum(axis=1) * level
    result.model[lines] = download(model.matrix()) * level[:, None, None]
    result.explained[lines] = download(model.explained(inverses)) * level[:, None, None]
    result.noise[lines] = download(model.noise(inverses)) * level[:, None]
    moved = batch.xp.abs(model.points.q - before).sum(axis=1) / batch.xp.maximum(model.total, _TINY)
    result.moved[lines] = download(moved)


class Guard(NamedTuple):
    """Further `points` (G, 3) in metres, which take the sound from beyond the grid at some `lines`."""

    lines: np.ndarray
    points: np.ndarray


def _fit_lines(problem: Problem, grid: Grid | None, run: Run, schedule: Schedule, guards: list[Guard] | None) -> Fit:
    result = Fit.empty(*problem.shape, problem.spectra.channels)
    work = partial(_fit_batch, grid=grid, schedule=schedule, result=result)
    for guard in guards or [Guard(np.arange(problem.shape[0]), np.zeros((0, 3)))]:
        own = problem
        if len(guard.points):
            assert isinstance(problem.field, ModelField)
            own = problem.at(problem.field.at(np.vstack([problem.field.points, guard.points])))
        line_bytes = kept_line_bytes(own, run.dtype, _POINT_BYTES) + _ENTRY_BYTES * own.mask.size
        over_lines(own, run, work, line_bytes=line_bytes, lines=guard.lines)
    return result


def _fit_whole(whole: Problem, grid: Grid | None, run: Run, schedule: Schedule, guards: list[Guard] | None) -> Fit:
    """Fit what `fit_input` returns, less those of the background's sources that would take the run's."""
    if whole.background is None:
        return _fit_lines(whole, grid, run, schedule, guards)
    shared = shared_points(whole, run.aside(run.dtype))
    outgrown = np.array([outgrown_sources(whole, line, points) for line, points in enumerate(shared)])
    C, B = (replace(each, matrix=each.matrix - outgrown) for each in (whole.spectra, whole.background))
    fit = _fit_lines(replace(whole, spectra=C, background=B), grid, run, schedule, guards)
    return replace(fit, model=fit.model + outgrown, noise=fit.noise + diagonal(outgrown), shared=shared)


def likelihood_fit(
    problem: Problem, grid: Grid | None, run: Run, schedule: Schedule, guards: list[Guard] | None = None
) -> Fit:
    """Fit the model to each line. `guards` cover all lines, and need a field that has vectors anywhere."""
    whole = fit_input(problem)
    result = _fit_whole(whole, grid, run, schedule, guards)
    if result.shared.any():
        disputed = disputed_sources(whole, run.aside(run.dtype), result.explained, result.shared)
        result = replace(result, disputed=disputed)
    stray = stray_power(whole, run.aside(np.float32), result.model)
    return replace(result, stray=stray).among(problem.live)


def fitted_model(problem: Problem, grid: Grid | None, run: Run) -> np.ndarray:
    """Return the R (F, M, M) of the usual fit, in Pa², for a weighting."""
    whole = fit_input(problem)
    schedule = Schedule(ROUNDS, usual_sparsity(whole.spectra))
    return _fit_whole(whole, grid, run, schedule, None).among(problem.live).model
