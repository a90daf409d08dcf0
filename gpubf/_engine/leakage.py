"""How much of a sector's map belongs to sources outside it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpubf._engine.batch import Batch, kept_line_bytes
from gpubf._engine.imager import Imager
from gpubf._engine.integration import reference_bytes
from gpubf._engine.operator import MatrixFreePsf
from gpubf._engine.problem import Problem
from gpubf._engine.reference import clean_reference
from gpubf._engine.run import Run
from gpubf._engine.schedule import over_lines
from gpubf._propagation.steering import Field

_ROUNDS = 32  # each is a pass over the grid. What leaks most is found first
_POINT_BYTES = 64  # the map, the gains, the sources and their map, with their temporaries


class Known(NamedTuple):
    """Sources that a level already allows for: points that share a `power` (F,), as the paper's I."""

    points: Field
    power: np.ndarray


def leaked_map(
    problem: Problem, run: Run, lines: np.ndarray, *, outside: np.ndarray, inside: np.ndarray, known: Sequence[Known]
) -> np.ndarray:
    """Return H q at the points `inside` (n,), for those sources q of the whole map that lie `outside` (N,).

    It is (F, n), as the paper's I. Only `lines` are computed, and the `known` sources are taken off first.
    """
    leaked = np.zeros((problem.shape[0], len(inside)))
    backend = run.backend

    def work(batch: Batch) -> None:
        imager = Imager(batch)
        scale = problem.scale[batch.lines, None]
        batch.keep_tiles()
        image = imager.map()
        for points, power in known:
            own = np.maximum(power[batch.lines, None], 0) / scale
            image -= imager.map_of_matrix(imager.csm_of_reference(points, own))
        found = clean_reference(imager, image, most_rounds=_ROUNDS)
        strays = found.shares * (found.power * found.clear)[:, None] * backend.upload(outside, float)
        seen = backend.download(MatrixFreePsf(batch, imager.gains()).apply(strays.astype(imager.dtype)))
        leaked[batch.lines] = seen[:, inside] * scale

    line_bytes = kept_line_bytes(problem, run.dtype, _POINT_BYTES)
    line_bytes += max((reference_bytes(problem, each.points) for each in known), default=0)
    over_lines(problem, run, work, line_bytes=line_bytes, lines=lines)
    return leaked
