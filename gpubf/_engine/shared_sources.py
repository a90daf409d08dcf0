"""Sources that a background has on the grid, where the run may have its own.

The background has their exact vectors, and the grid only similar ones. So a likelihood fit gives the background all
that the run has there, however faint the background's source is. That shows against the conventional map of C − B, or,
where a loud source's sidelobes cover it, in the background's fitted factor. It is mended by subtracting those sources
rather than modelling them.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpubf._engine.batch import Batch, kept_point_bytes
from gpubf._engine.fit_input import blocks_of
from gpubf._engine.imager import Imager
from gpubf._engine.level_loss import LIKE_A_SOURCE
from gpubf._engine.problem import Problem
from gpubf._engine.run import Run
from gpubf._engine.schedule import over_lines

_SIGNIFICANT = 3  # standard deviations of the map of C − B
_WRONG = 0.3  # of the larger of the two maps at a point, which is 1.5 dB
_FAINT = 0.05  # of either map's peak: imperfect microphones leave this much in any sidelobe
_NEGLIGIBLE = 0.003  # likewise, for an error that is not read from that map, and so holds no sidelobes
_ABOVE_THE_NOISE = 3  # times the background's median eigenvalue: one that belongs to a source
_ROUNDING = 1e-9  # an eigenvalue of the coherence
_DEAF = 0.01  # of the mean autospectrum: a channel that is quieter is not scaled up further
_POINT_BYTES = 128  # seven maps and the gains, with their temporaries


class Disputed(NamedTuple):
    """For each line, (F,): whether the fit is off at a background's source, where most, and by which ratio.

    A line is `covered` if only the background's factor shows it; its ratio then tells no more than whether the
    background took too much. `shared` (F, N) marks the points at which the background has a source.
    """

    lines: np.ndarray
    point: np.ndarray
    ratio: np.ndarray
    covered: np.ndarray
    shared: np.ndarray

    @classmethod
    def nowhere(cls, count: int, points: int) -> "Disputed":
        lines, covered = np.zeros((2, count), bool)
        return cls(lines, np.zeros(count, int), np.ones(count), covered, np.zeros((count, points), bool))


class Judged(NamedTuple):
    """What a fit has found, in Pa²."""

    heard: np.ndarray  # (F, N): its sources' powers at all microphones
    explained: np.ndarray  # (F, M, M): their CSM
    background: np.ndarray  # (F, M, M): the B in its model
    factor: np.ndarray  # (F,): the b in its model


def _source_waves(B: np.ndarray) -> np.ndarray:
    """Return waves w (M, K) in Pa whose Σ w wᴴ is what stands above a background's noise."""
    if not B.any():
        return np.zeros((len(B), 0), complex)
    unit = np.sqrt(np.maximum(B.diagonal().real, _DEAF * B.diagonal().real.mean()))
    values, vectors = np.linalg.eigh(B / np.outer(unit, unit))
    noise = max(np.median(values), _ROUNDING)
    strong = values > _ABOVE_THE_NOISE * noise
    return vectors[:, strong] * np.sqrt(values[strong] - noise) * unit[:, None]


def _source_powers(heard: Callable[[np.ndarray], np.ndarray], backgrounds: np.ndarray) -> np.ndarray:
    """Return the power (F, N) of the backgrounds' (F, M, M) source at each point, or 0 where they have none.

    It is Capon's within the span of their source waves, and so has no sidelobes. `heard` maps a matrix.
    """
    waves = [_source_waves(each) for each in backgrounds]
    duals = [np.linalg.pinv(each) for each in waves]
    likeness = heard(np.array([wave @ dual for wave, dual in zip(waves, duals, strict=True)]))
    inverse = heard(np.array([dual.conj().T @ dual for dual in duals]))
    return np.divide(likeness**2, inverse, out=np.zeros_like(inverse), where=(likeness > LIKE_A_SOURCE) & (inverse > 0))


def _chance(problem: Problem) -> float:
    """Return the standard deviation of a source's power in the run less that in the background, over that power."""
    assert problem.background is not None
    return math.sqrt(1 / blocks_of(problem.spectra) + 1 / blocks_of(problem.background))


def _record(result: Disputed, lines: np.ndarray, found: np.ndarray, due: np.ndarray, tolerated: np.ndarray) -> None:
    """Mark those of `lines` (F,), not yet disputed, where a map (F, N) is further from what is `due` than tolerated."""
    gap = np.abs(due - found)
    gap *= (gap > tolerated) & (gap > _WRONG * np.maximum(due, found))
    rows = np.flatnonzero(gap.any(axis=1) & ~result.lines[lines])
    worst, new = (rows, gap[rows].argmax(axis=1)), lines[rows]
    result.lines[new], result.point[new] = True, worst[1]
    result.ratio[new] = found[worst] / np.maximum(due[worst], np.finfo(np.float32).tiny)


def disputed_sources(problem: Problem, run: Run, fit: Judged) -> Disputed:
    """Judge a fit. The problem has W = I, and all pairs."""
    backend, background = run.backend, problem.background
    assert background is not None
    result = Disputed.nowhere(*problem.shape)
    pairs = ~np.eye(len(problem.mask), dtype=bool)
    surplus = np.where(np.abs(fit.factor - 1) > _SIGNIFICANT * _chance(problem), fit.factor - 1, 0)

    def work(batch: Batch) -> None:
        imager, lines, level = Imager(batch), batch.lines, problem.level[batch.lines]
        batch.keep_tiles()
        power = imager.steering_power()

        def heard(matrices: np.ndarray) -> np.ndarray:
            """Return gᴴ X g / |g|², (F, N)."""
            return backend.download(imager.map_of_matrix(backend.upload(matrices)) * power).astype(float)

        run_map, own, fitted = (
            heard(matrices[lines] * pairs / level[:, None, None])
            for matrices in (problem.spectra.matrix, background.matrix, fit.explained)
        )
        variance = np.zeros(imager.shape)
        for image, spectra in ((run_map, problem.spectra), (own, background)):
            diagonal = spectra.autospectra[lines].mean(axis=1) / level
            variance += (image + diagonal[:, None]) ** 2 / blocks_of(spectra)
        fitted, subtracted = np.maximum(fitted, 0), np.maximum(run_map - own, 0)
        peak = np.maximum(subtracted, fitted).max(axis=1, keepdims=True)
        powers = _source_powers(heard, background.matrix[lines] / level[:, None, None])
        result.shared[lines] = powers > 0
        tolerated = np.maximum(_SIGNIFICANT * np.sqrt(variance), _FAINT * peak)
        _record(result, lines, fitted, subtracted, np.where(powers > 0, tolerated, np.inf))

        # Neither the factor nor the sum of the fit's sources at these points holds a loud source's sidelobes.
        result.covered[lines] = ~result.lines[lines]
        powers = _source_powers(heard, fit.background[lines] / level[:, None, None])
        kept = np.minimum(fitted, np.maximum((fit.heard[lines] * (powers > 0)).sum(axis=1) / level, 0)[:, None])
        _record(result, lines, kept, np.maximum(kept + surplus[lines, None] * powers, 0), _NEGLIGIBLE * peak)

    line_bytes = (_POINT_BYTES + kept_point_bytes(problem, run.dtype)) * problem.shape[1]
    over_lines(problem, run, work, line_bytes=line_bytes)
    return result


def _on_the_grid(waves: np.ndarray, g: np.ndarray) -> np.ndarray:
    """Return the part (M, k) of some waves (M, K) that points with the vectors g (n, M) could send."""
    units, waves = (g / np.linalg.norm(g, axis=1, keepdims=True)).T, waves.copy()
    for taken in range(waves.shape[1]):
        rest = waves[:, taken:]
        mixtures = np.linalg.pinv(rest) @ units
        likeness = np.linalg.norm(rest @ mixtures, axis=0) ** 2
        if not likeness.max(initial=0) > LIKE_A_SOURCE:
            return waves[:, :taken]
        # A rotation keeps Σ w wᴴ, and this one puts the best point's wave first.
        waves[:, taken:] = rest @ np.linalg.qr(mixtures[:, [likeness.argmax()]], mode="complete")[0]
    return waves


def outgrown_sources(problem: Problem, line: int, shared: np.ndarray) -> np.ndarray:
    """Return the part (M, M) of a line's background, in Pa², whose sources are louder in the run.

    Only those at the `shared` (N,) points count: a fan must stay in the model, since the grid cannot take its rest.
    """
    assert problem.background is not None
    waves = _source_waves(problem.background.matrix[line])
    duals, excess = np.linalg.pinv(waves), problem.spectra.matrix[line] - problem.background.matrix[line]
    growth, mixtures = np.linalg.eigh(duals @ excess @ duals.conj().T)  # as a share of each source's own power
    outgrown = waves @ mixtures[:, growth > 2 * _chance(problem)]
    outgrown = _on_the_grid(outgrown, problem.field.on_host(np.array([line]), np.flatnonzero(shared))[0])
    return outgrown @ outgrown.conj().T
