"""Where a source is. The map I is true in level at a source, but peaks beyond it, and Λ = I·sqrt(den) peaks at it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpubf._engine.batch import Batch
from gpubf._engine.imager import Imager
from gpubf._engine.passes import total_gains
from gpubf._engine.problem import Problem
from gpubf._engine.run import Run
from gpubf._engine.schedule import over_lines
from gpubf._propagation.steering import ModelField
from gpubf.weights._shading import Conventional

_POINT_BYTES = 32  # the gains and their temporaries, in double


class Survey(NamedTuple):
    """A few points, P, at some lines, F: the map I and sqrt(den), both (F, P), and the PSF (F, P, P)."""

    values: np.ndarray
    sensitivity: np.ndarray
    psf: np.ndarray


def conventional(problem: Problem) -> Problem:
    """Return the problem with W = I."""
    return replace(problem, weighting=Conventional(), weights_from=None)


def sensitivities(problem: Problem, run: Run, lines: np.ndarray) -> np.ndarray:
    """Return sqrt(den) for a W that is fixed, with each line's den scaled to a mean of 1. It is (F or 1, N)."""
    field = problem.field
    if isinstance(problem.weighting, Conventional) and isinstance(field, ModelField) and field.same_power:
        lines = lines[:1]
    result = np.empty((len(lines), problem.shape[1]), np.float32)

    def work(batch: Batch) -> None:
        den = 1 / batch.backend.download(total_gains(batch)).astype(float)
        result[np.searchsorted(lines, batch.lines)] = np.sqrt(den / den.mean(axis=1, keepdims=True))

    over_lines(problem, run, work, line_bytes=_POINT_BYTES * problem.shape[1], one_pass=True, lines=lines)
    return result


def survey(problem: Problem, run: Run, lines: np.ndarray) -> Survey:
    """Look at all points of a small problem, in double precision, at rising `lines`."""
    count, size = len(lines), problem.shape[1]
    result = Survey(np.empty((count, size)), np.empty((count, size)), np.empty((count, size, size)))

    def work(batch: Batch) -> None:
        imager = Imager(batch)
        download = batch.backend.download
        rows = np.searchsorted(lines, batch.lines)
        batch.keep_tiles()
        result.values[rows] = download(imager.map()) * problem.scale[batch.lines, None]
        result.sensitivity[rows] = download(imager.sensitivity())
        for start, columns in imager.psf().columns():
            result.psf[rows, :, start : start + columns.shape[1]] = download(columns).swapaxes(1, 2)

    in_double = replace(run.aside(float), kept=run.kept)
    over_lines(problem, in_double, work, line_bytes=result.psf[0].nbytes, lines=lines)
    return result
