"""The likelihood fit: a model R = Σ_n q_n g_n g_nᴴ + diag(d) + bB of the CSM C, fitted in the norm of W = Rᵀ ⊗ R.

Its fixed point is the maximum of the likelihood of Gaussian blocks. Here steering vectors have unit length, so a
point's q is the power that all microphones hear from it.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from gpubf._backend import Array, adjoint, diagonal
from gpubf._engine.batch import Batch, kept_point_bytes
from gpubf._engine.fit_input import blocks_of, fit_input
from gpubf._engine.living_points import LivingPoints
from gpubf._engine.precision import Fragile
from gpubf._engine.problem import Problem
from gpubf._engine.run import Run
from gpubf._engine.schedule import over_lines
from gpubf._engine.shared_sources import Disputed, disputed_sources, outgrown_sources
from gpubf._propagation.steering import ModelField
from gpubf._spectra.cross import Spectra
from gpubf.weights._factor import FRAGILE_CONDITION

ROUNDS = 45
_FREE_ROUNDS = 5  # the last ones have no penalty, which would bias the levels
_ROUNDS_BETWEEN_DROPS = 5
_LEAST_SPARSITY = 0.09  # with less, the rounds end before the noise has left the sources, and weak ones read high
_MODEL_ERRORS = 0.1  # of the sources' power at a microphone: the least noise there. With less, sources cancel
_LEAST_NOISE = 1e-6  # of a microphone's autospectrum
_SILENCE = 1e-12  # of the device's unit: the noise of a line that holds nothing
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
            disputed=Disputed.nowhere(lines),
        )

    def among(self, live: np.ndarray) -> "Fit":
        """Return the fit of some channels, `live` (M,), with zeros for the others."""
        if live.all():
            return self
        spread = np.eye(len(live))[live]
        model, explained = (spread.T @ matrices @ spread for matrices in (self.model, self.explained))
        return replace(self, model=model, explained=explained, noise=self.noise @ spread)


class _Inverses(NamedTuple):
    """R⁻¹ and Y = R⁻¹ C R⁻¹, (F, M, M). The likelihood's gradient with respect to R is their difference."""

    inverse: Array
    Y: Array


def _trace_of_product(A: Array, B: Array) -> Array:
    """Return tr AB, (F,), of Hermitian matrices."""
    return (A * B.conj()).real.sum(axis=(1, 2))


class _Model:
    """The model of one batch, on the device. Matrices are in double, and the points in the batch's precision."""

    def __init__(self, batch: Batch) -> None:
        problem, xp = batch.problem, batch.xp
        self._backend, self._xp, self._eye = batch.backend, xp, xp.eye(problem.spectra.channels)

        def uploaded(spectra: Spectra) -> Array:
            return batch.backend.upload(spectra.matrix[batch.lines] / problem.level[batch.lines, None, None])

        self.C = uploaded(problem.spectra)
        self.B = None if problem.background is None else uploaded(problem.background)
        self.points, self.total = LivingPoints(batch), diagonal(self.C).sum(axis=1)
        self._least_noise = xp.maximum(_LEAST_NOISE * diagonal(self.C), _SILENCE)

        # The conventional map and the noise start with half of the power each.
        S = self.points.multiply(self.points.form_of(self.C))
        self.powers = self.points.powers()
        share = self.total / 2 / xp.maximum(diagonal(S).sum(axis=1), _TINY)
        self.points.q *= share[:, None].astype(batch.dtype)
        self.S = S * share[:, None, None]
        self.d = xp.maximum(diagonal(self.C) / 2, self._least_noise)
        if self.B is not None:
            self.b = self._ratio(self.total / 4, diagonal(self.B).sum(axis=1))

    def _ratio(self, above: Array, below: Array) -> Array:
        """Return a ratio that is 0 where a line holds nothing."""
        return self._xp.maximum(above, 0) / self._xp.where(below > 0, below, np.inf)

    def _rest(self) -> Array:
        """Return R − S."""
        noise = self.d[:, None] * self._eye
        return noise if self.B is None else noise + self.b[:, None, None] * self.B

    def matrix(self) -> Array:
        """Return R."""
        return self.S + self._rest()

    def inverses(self) -> _Inverses:
        lower = self._backend.cholesky(self.matrix(), certain=True)
        root = self._backend.solve_lower(lower, self._xp.zeros(lower.shape, complex) + self._eye)
        inverse = adjoint(root) @ root
        return _Inverses(inverse, inverse @ self.C @ inverse)

    def improve(self, inverses: _Inverses, penalty: float) -> None:
        """Take one round: each part grows by what C shows of it, over what R expects. It never waits for the host."""
        xp, (inverse, Y) = self._xp, inverses
        shown, expected = self.points.form_of(Y), self.points.form_of(penalty * inverse)
        self.S = self.points.multiply(lambda h: shown(h) / expected(h))
        floor = xp.maximum(_MODEL_ERRORS * diagonal(self.S), self._least_noise)
        self.d = xp.maximum(self.d * diagonal(Y) / diagonal(inverse), floor)
        if self.B is not None:
            self.b = self.b * self._ratio(_trace_of_product(self.B, Y), _trace_of_product(self.B, inverse))

    def condition(self, inverses: _Inverses) -> np.ndarray:
        """Return that of R at a unit diagonal, roughly, (F,) on the host. Only a background can make it large."""
        return self._backend.download((diagonal(self.matrix()) * diagonal(inverses.inverse)).sum(axis=1))

    def sources(self, inverses: _Inverses) -> Array:
        """Return L_n = q_n (1 + Re g_nᴴ S (Y − R⁻¹) g_n), (F, N).

        A source between points splits into coherent parts, whose q add up to as little as 40 % of its power. L gives
        each its share of the cross terms.
        """
        product = self.S @ (inverses.Y - inverses.inverse)
        return self.points.times(self.points.form_of(self._eye + (product + adjoint(product)) / 2))

    def noise(self, inverses: _Inverses) -> Array:
        """Return the diagonal of R − S as one more round would set it with no floor, (F, M)."""
        rest = self._rest().astype(complex, copy=False)
        shown, expected = (diagonal(rest @ matrix @ rest) for matrix in (inverses.Y, inverses.inverse))
        return diagonal(rest) * self._ratio(shown, expected)

    def explained(self, inverses: _Inverses) -> Array:
        """Return the sources' CSM with the cross terms that C shows between them, S + S (Y − R⁻¹) S."""
        return self.S + self.S @ (inverses.Y - inverses.inverse) @ self.S


def _fit_batch(batch: Batch, schedule: Schedule, result: Fit) -> None:
    """Write a batch's rows of `result`. The batch's points beyond the result's are guard points."""
    model, download, lines = _Model(batch), batch.backend.download, batch.lines
    inverses = model.inverses()
    for done in range(1, schedule.rounds + 1):
        before, free = model.points.q, done > schedule.rounds - _FREE_ROUNDS
        model.improve(inverses, 1.0 if free else 1 + schedule.sparsity)
        inverses = model.inverses()
        batch.advance(1 / schedule.rounds)
        if done % _ROUNDS_BETWEEN_DROPS == 0 and done < schedule.rounds:
            if not batch.careful and (fragile := ~(model.condition(inverses) < FRAGILE_CONDITION)).any():
                raise Fragile(fragile)
            model.points.sort_out()

    level, size = batch.problem.level[lines], result.sources.shape[1]
    heard = download(model.sources(inverses)).astype(float)
    result.sources[lines] = (heard / model.powers)[:, :size] * batch.problem.scale[lines, None]
    result.heard[lines], result.guarded[lines] = heard[:, :size] * level[:, None], heard[:, size:].sum(axis=1) * level
    result.model[lines] = download(model.matrix()) * level[:, None, None]
    result.explained[lines] = download(model.explained(inverses)) * level[:, None, None]
    result.noise[lines] = download(model.noise(inverses)) * level[:, None]
    moved = batch.xp.abs(model.points.q - before).sum(axis=1) / batch.xp.maximum(model.total, _TINY)
    result.moved[lines] = download(moved)


class Guard(NamedTuple):
    """Further `points` (G, 3) in metres, which take the sound from beyond the grid at some `lines`."""

    lines: np.ndarray
    points: np.ndarray


def _fit_lines(
    problem: Problem, run: Run, schedule: Schedule, guards: list[Guard] | None, wanted: np.ndarray, result: Fit
) -> None:
    """Write the `wanted` (F,) rows of `result`."""
    for guard in guards or [Guard(np.arange(len(wanted)), np.zeros((0, 3)))]:
        own, lines = problem, guard.lines[wanted[guard.lines]]
        if len(guard.points):
            assert isinstance(problem.field, ModelField)
            own = problem.at(problem.field.at(np.vstack([problem.field.points, guard.points])))
        line_bytes = (_POINT_BYTES + kept_point_bytes(own, run.dtype)) * own.shape[1] + _ENTRY_BYTES * own.mask.size
        if len(lines):
            over_lines(
                own, run, partial(_fit_batch, schedule=schedule, result=result), line_bytes=line_bytes, lines=lines
            )


def likelihood_fit(problem: Problem, run: Run, schedule: Schedule, guards: list[Guard] | None = None) -> Fit:
    """Fit the model to each line. `guards` cover all lines, and need a field that has vectors anywhere."""
    whole = fit_input(problem)
    result = Fit.empty(*whole.shape, whole.spectra.channels)
    _fit_lines(whole, run, schedule, guards, np.ones(whole.shape[0], bool), result)
    if whole.background is None:
        return result.among(problem.live)

    quiet = replace(run, advance=lambda lines: None)
    disputed = disputed_sources(whole, quiet, result.explained)
    if (low := disputed.lines & (disputed.ratio < 1)).any():
        shared = np.zeros_like(result.model)
        shared[low] = [outgrown_sources(whole, line) for line in np.flatnonzero(low).tolist()]
        spectra, background = (replace(each, matrix=each.matrix - shared) for each in (whole.spectra, whole.background))
        _fit_lines(replace(whole, spectra=spectra, background=background), quiet, schedule, guards, low, result)
        result = replace(result, model=result.model + shared, noise=result.noise + diagonal(shared))
        disputed = disputed_sources(whole, quiet, result.explained)
    return replace(result, disputed=disputed).among(problem.live)
