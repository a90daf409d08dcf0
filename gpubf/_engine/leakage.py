"""How much of a sector's level belongs to sources outside it."""

import numpy as np

from gpubf._engine.batch import Batch, kept_point_bytes
from gpubf._engine.imager import Imager
from gpubf._engine.operator import MatrixFreePsf
from gpubf._engine.problem import Problem
from gpubf._engine.reference import clean_reference
from gpubf._engine.run import Run
from gpubf._engine.schedule import over_lines

_ROUNDS = 32  # each is a pass over the grid. What leaks most is found first
_POINT_BYTES = 64  # the map, the gains, the sources and their map, with their temporaries


def leaked_power(
    problem: Problem, run: Run, lines: np.ndarray, *, outside: np.ndarray, inside: np.ndarray, coefficients: np.ndarray
) -> np.ndarray:
    """Return Σ_n c_n (H q)_n, (F,) as the paper's I, for those sources q of the whole map that lie `outside` (N,).

    `coefficients` (F, n) are the sector's c at its points, `inside` (n,). Only `lines` are computed.
    """
    leaked, backend = np.zeros(problem.shape[0]), run.backend

    def work(batch: Batch) -> None:
        imager = Imager(batch)
        batch.keep_tiles()
        found = clean_reference(imager, imager.map(), most_rounds=_ROUNDS)
        strays = found.shares * (found.power * found.clear)[:, None] * backend.upload(outside, float)
        seen = backend.download(MatrixFreePsf(batch, imager.gains()).apply(strays.astype(imager.dtype)))
        leaked[batch.lines] = imager.unscaled((coefficients[batch.lines] * seen[:, inside]).sum(axis=1))

    line_bytes = (_POINT_BYTES + kept_point_bytes(problem, run.dtype)) * problem.shape[1]
    over_lines(problem, run, work, line_bytes=line_bytes, lines=lines)
    return leaked
