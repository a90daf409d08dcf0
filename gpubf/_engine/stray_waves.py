"""Waves in a CSM that its fitted model lacks, and that no point of the grid could send."""

import numpy as np

from gpubf._engine.batch import Batch, kept_line_bytes
from gpubf._engine.fit_input import blocks_of
from gpubf._engine.imager import Imager
from gpubf._engine.level_loss import LIKE_A_SOURCE
from gpubf._engine.problem import Problem
from gpubf._engine.run import Run
from gpubf._engine.schedule import over_lines

_WAVES = 3  # of a line, by falling power. The loudest are mostly the grid's own sources, between its points
_LACKING = 2.5  # times the eigenvalue that chance gives
_POINT_BYTES = 48  # a map, the gains and |g|², with their temporaries


def _lacking_waves(problem: Problem, model: np.ndarray, line: int) -> np.ndarray:
    """Return the loudest waves w (3, M) in Pa, with C = Σ w wᴴ, of which the model has far too little; or zeros."""
    from scipy.linalg import eigh

    C = problem.spectra.matrix[line]
    R = model[line] if problem.background is None else model[line] + problem.background.matrix[line]
    ratios, duals = eigh(C, R)
    lacking = ratios > _LACKING * (1 + np.sqrt(len(C) / blocks_of(problem.spectra))) ** 2
    waves = np.vstack([(R @ duals[:, lacking] * np.sqrt(ratios[lacking])).T, np.zeros((_WAVES, len(C)))])
    return waves[np.argsort(-np.linalg.norm(waves, axis=1))[:_WAVES]]


def stray_power(problem: Problem, run: Run, model: np.ndarray) -> np.ndarray:
    """Return the loudest such wave's power at all microphones, (F,) in Pa², for a model (F, M, M) and W = I."""
    stray, backend = np.zeros(problem.shape[0]), run.backend

    def work(batch: Batch) -> None:
        waves = np.array([_lacking_waves(problem, model, line) for line in batch.lines])
        powers = (np.abs(waves) ** 2).sum(axis=2)
        loudest = np.zeros(len(waves))
        if not powers.any():
            return
        batch.keep_tiles()
        imager = Imager(batch)
        sizes = imager.steering_power()
        for wave, power in zip(waves.swapaxes(0, 1), powers.T, strict=True):
            unit = wave / np.sqrt(np.maximum(power, np.finfo(float).tiny))[:, None]
            likeness = backend.download((imager.map_of_vector(backend.upload(unit[:, :, None])) * sizes).max(axis=1))
            loudest = np.maximum(loudest, power * (likeness < LIKE_A_SOURCE))
        stray[batch.lines] = loudest

    over_lines(problem, run, work, line_bytes=kept_line_bytes(problem, run.dtype, _POINT_BYTES))
    return stray
