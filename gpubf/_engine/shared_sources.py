"""Sources that a background has on the grid, where the run may have its own.

The background has their exact vectors, and the grid only similar ones. So a likelihood fit gives the background all
that the run has there, however faint the background's source is. That shows against the conventional map of C − B, and
is mended by subtracting those sources rather than modelling them.
"""

from typing import NamedTuple

import numpy as np

from gpubf._backend import Array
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
_ABOVE_THE_NOISE = 3  # times the background's median eigenvalue: one that belongs to a source
_ROUNDING = 1e-9  # an eigenvalue of the coherence
_DEAF = 0.01  # of the mean autospectrum: a channel that is quieter is not scaled up further
_POINT_BYTES = 96  # five maps and the gains, with their temporaries


class Disputed(NamedTuple):
    """For each line, (F,): whether the maps differ at a background's source, where most, and by which ratio."""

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


def _projector(waves: np.ndarray) -> np.ndarray:
    return waves @ np.linalg.pinv(waves)


def disputed_sources(problem: Problem, run: Run, explained: np.ndarray) -> Disputed:
    """Judge a fit whose sources have the CSM `explained` (F, M, M) in Pa². The problem has W = I, and all pairs."""
    count, backend, background = problem.shape[0], run.backend, problem.background
    assert background is not None
    result = Disputed.nowhere(count)
    pairs = ~np.eye(len(problem.mask), dtype=bool)

    def work(batch: Batch) -> None:
        imager, lines = Imager(batch), batch.lines
        batch.keep_tiles()
        power = imager.steering_power()

        def heard(matrices: Array) -> np.ndarray:
            """Return gᴴ X g / |g|², (F, N) on the host."""
            return backend.download(imager.map_of_matrix(matrices) * power).astype(float)

        C, B, S = (
            backend.upload(matrices[lines] * pairs / problem.level[lines, None, None])
            for matrices in (problem.spectra.matrix, background.matrix, explained)
        )
        run_map, own, fitted = heard(C), heard(B), np.maximum(heard(S), 0)
        variance = np.zeros(imager.shape)
        for image, spectra in ((run_map, problem.spectra), (own, background)):
            diagonal = spectra.autospectra[lines].mean(axis=1) / problem.level[lines]
            variance += (image + diagonal[:, None]) ** 2 / blocks_of(spectra)
        subtracted = np.maximum(run_map - own, 0)
        larger, gap = np.maximum(subtracted, fitted), np.abs(subtracted - fitted)
        projectors = backend.upload(np.array([_projector(_source_waves(each)) for each in background.matrix[lines]]))
        gap *= (heard(projectors) > LIKE_A_SOURCE) & (gap > _SIGNIFICANT * np.sqrt(variance))
        gap *= (gap > _WRONG * larger) & (gap > _FAINT * larger.max(axis=1, keepdims=True))
        worst = np.arange(len(lines)), gap.argmax(axis=1)
        result.lines[lines], result.point[lines] = gap[worst] > 0, worst[1]
        result.ratio[lines] = fitted[worst] / np.maximum(subtracted[worst], np.finfo(np.float32).tiny)

    line_bytes = (_POINT_BYTES + kept_point_bytes(problem, run.dtype)) * problem.shape[1]
    over_lines(problem, run, work, line_bytes=line_bytes)
    return result


def outgrown_sources(problem: Problem, line: int) -> np.ndarray:
    """Return the part (M, M) of a line's background, in Pa², that is made of sources which are louder in the run."""
    assert problem.background is not None
    waves = _source_waves(problem.background.matrix[line])
    duals, excess = np.linalg.pinv(waves), problem.spectra.matrix[line] - problem.background.matrix[line]
    growth, mixtures = np.linalg.eigh(duals @ excess @ duals.conj().T)  # as a share of each source's own power
    chance = np.sqrt(sum(1 / blocks_of(each) for each in (problem.spectra, problem.background)))
    outgrown = waves @ mixtures[:, growth > 2 * chance]
    return outgrown @ outgrown.conj().T
