"""Sources that a background has on the grid, where the run may have its own.

The background has their exact vectors, and the grid only similar ones. So a likelihood fit gives the background all
that the run has there, however faint the background's source is. Such sources are therefore subtracted rather than
modelled, wherever the run is louder. The fit is then compared there with the conventional map of C − B.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from gpubf._engine.batch import Batch, kept_line_bytes
from gpubf._engine.fit_input import blocks_of
from gpubf._engine.imager import Imager
from gpubf._engine.level_loss import LIKE_A_SOURCE
from gpubf._engine.problem import Problem
from gpubf._engine.run import Run
from gpubf._engine.schedule import over_lines

_SIGNIFICANT = 3  # standard deviations of the map of C − B
_OUTGROWN = 2  # of a source's power in the run less that in the background. A needless subtraction does little harm
_WRONG = 0.3  # of the larger of the two maps at a point, which is 1.5 dB
_FAINT = 0.05  # of either map's peak: imperfect microphones leave this much in any sidelobe
_ABOVE_THE_NOISE = 3  # times the background's median eigenvalue: one that belongs to a source
_ROUNDING = 1e-9  # an eigenvalue of the coherence
_DEAF = 0.01  # of the mean autospectrum: a channel that is quieter is not scaled up further
_POINT_BYTES = 128  # the maps and the gains, with their temporaries


class Disputed(NamedTuple):
    """For each line, (F,): whether the fit is off at a background's source, where most, and by which ratio."""

    lines: np.ndarray
    point: np.ndarray
    ratio: np.ndarray

    @classmethod
    def nowhere(cls, count: int) -> "Disputed":
        return cls(np.zeros(count, bool), np.zeros(count, int), np.ones(count))


def _source_waves(B: np.ndarray) -> np.ndarray:
    """Return waves w (M, K) in Pa whose Σ w wᴴ is what stands above a background's noise."""
    if not B.any():
        return np.zeros((len(B), 0), complex)
    unit = np.sqrt(np.maximum(B.diagonal().real, _DEAF * B.diagonal().real.mean()))
    values, vectors = np.linalg.eigh(B / np.outer(unit, unit))
    noise = max(np.median(values), _ROUNDING)
    strong = values > _ABOVE_THE_NOISE * noise
    return vectors[:, strong] * np.sqrt(values[strong] - noise) * unit[:, None]


def _heard(imager: Imager, matrices: Iterable[np.ndarray]) -> list[np.ndarray]:
    """Return gᴴ X g / |g|², (F, N) on the host, for each X (F, M, M). It needs W = I and all pairs."""
    backend, power = imager.backend, imager.steering_power()
    return [backend.download(imager.map_of_matrix(backend.upload(X)) * power).astype(float) for X in matrices]


def shared_points(problem: Problem, run: Run) -> np.ndarray:
    """Return booleans (F, N): the points whose vectors lie mostly in the span of the background's source waves."""
    background = problem.background
    shared = np.zeros(problem.shape, bool)
    assert background is not None

    def work(batch: Batch) -> None:
        spans = [waves @ np.linalg.pinv(waves) for waves in map(_source_waves, background.matrix[batch.lines])]
        (likeness,) = _heard(Imager(batch), [np.array(spans)])
        shared[batch.lines] = likeness > LIKE_A_SOURCE

    over_lines(problem, run, work, line_bytes=kept_line_bytes(problem, run.dtype, _POINT_BYTES))
    return shared


def disputed_sources(problem: Problem, run: Run, explained: np.ndarray, shared: np.ndarray) -> Disputed:
    """Judge the CSM (F, M, M) in Pa² of a fit's sources, at the `shared` (F, N) points."""
    background = problem.background
    result = Disputed.nowhere(problem.shape[0])
    assert background is not None
    pairs = ~np.eye(len(problem.mask), dtype=bool)

    def work(batch: Batch) -> None:
        batch.keep_tiles()
        imager = Imager(batch)
        lines = batch.lines
        level = problem.level[batch.lines]
        matrices = problem.spectra.matrix, background.matrix, explained
        run_map, own, fitted = _heard(imager, (each[lines] * pairs / level[:, None, None] for each in matrices))
        variance = np.zeros(imager.shape)
        for image, spectra in ((run_map, problem.spectra), (own, background)):
            diagonal = spectra.autospectra[lines].mean(axis=1) / level
            variance += (image + diagonal[:, None]) ** 2 / blocks_of(spectra)
        fitted, subtracted = np.maximum(fitted, 0), np.maximum(run_map - own, 0)
        larger = np.maximum(subtracted, fitted)
        gap = np.abs(subtracted - fitted)
        tolerated = np.maximum(_SIGNIFICANT * np.sqrt(variance), _FAINT * larger.max(axis=1, keepdims=True))
        gap *= shared[lines] & (gap > tolerated) & (gap > _WRONG * larger)
        worst = np.arange(len(lines)), gap.argmax(axis=1)
        result.lines[lines] = gap.any(axis=1)
        result.point[lines] = worst[1]
        result.ratio[lines] = fitted[worst] / np.maximum(subtracted[worst], np.finfo(np.float32).tiny)

    line_bytes = kept_line_bytes(problem, run.dtype, _POINT_BYTES)
    over_lines(problem, run, work, line_bytes=line_bytes, lines=np.flatnonzero(shared.any(axis=1)))
    return result


def _on_the_grid(waves: np.ndarray, g: np.ndarray) -> np.ndarray:
    """Return the part (M, k) of some waves (M, K) that points with the vectors g (n, M) could send."""
    units = (g / np.linalg.norm(g, axis=1, keepdims=True)).T
    waves = waves.copy()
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
    if not shared.any():
        return np.zeros_like(problem.background.matrix[line])
    chance = math.sqrt(1 / blocks_of(problem.spectra) + 1 / blocks_of(problem.background))
    waves = _source_waves(problem.background.matrix[line])
    duals = np.linalg.pinv(waves)
    excess = problem.spectra.matrix[line] - problem.background.matrix[line]
    growth, mixtures = np.linalg.eigh(duals @ excess @ duals.conj().T)  # as a share of each source's own power
    outgrown = waves @ mixtures[:, growth > _OUTGROWN * chance]
    outgrown = _on_the_grid(outgrown, problem.field.on_host(np.array([line]), np.flatnonzero(shared))[0])
    return outgrown @ outgrown.conj().T
