"""How far a map's levels fall short of conventional ones, measured at the conventional map's peak.

A W from the imaged spectra cancels whatever differs from the assumed steering vectors. Neither the number of blocks nor
the PSF predicts how much that is on measured data.
"""

from dataclasses import dataclass

import numpy as np

from gpubf._backend import adjoint
from gpubf._engine.batch import KEPT_REALS, Batch
from gpubf._engine.imager import Imager
from gpubf._engine.linear import linear_map
from gpubf._engine.places import conventional, survey
from gpubf._engine.problem import Problem
from gpubf._engine.run import Run
from gpubf._engine.schedule import over_lines
from gpubf._engine.source_search import NEAR, SIGNIFICANT
from gpubf._errors import warn
from gpubf._geometry.cells import Cells
from gpubf._geometry.grid import Grid
from gpubf._propagation.steering import ModelField
from gpubf.weights._weighting import TOLERATED_DB

_LOW_DB = 2.0  # on a line source, a narrower lobe alone gives 1 dB or more
_WORSE_DB = 3.0  # than the lines together: a line that is worth naming
_LIKE_A_SOURCE = 0.3  # of |gᴴh|² / (|g|²|h|²), with h = C g. A sidelobe of a source elsewhere stays below it
_LINES_PER_ESTIMATE = 2  # a window correlates neighbouring lines, so that about two count as one
_LEAST_RATIO = 1e-10  # 100 dB, which also stands for a map that is negative
_POINT_BYTES = 64
_REMEDY = 'Take levels from W="conventional" or "iv-d"'


@dataclass(frozen=True, eq=False)
class _Peaks:
    """Each line's conventional peak, (F,). Levels are the paper's I."""

    index: np.ndarray
    level: np.ndarray
    weighted: np.ndarray  # the highest value of the other map in its main lobe
    clear: np.ndarray  # it stands above the noise
    likeness: np.ndarray
    faint: np.ndarray  # (F, N): the maps of the lines that are not clear, in standard deviations; else 0

    def loss(self, which: np.ndarray | int) -> float:
        """Return the loss in dB of some lines together."""
        return -10 * np.log10(max(np.maximum(self.weighted[which], 0).sum() / self.level[which].sum(), _LEAST_RATIO))


def _compare(problem: Problem, run: Run, values: np.ndarray) -> _Peaks:
    """Find the conventional peaks, and the highest of `values` (F, N) near each."""
    plain, (count, size) = conventional(problem), problem.shape
    figures, faint = np.empty((5, count)), np.zeros(problem.shape, np.float32)

    def work(batch: Batch) -> None:
        batch.keep_tiles()
        imager, backend, xp = Imager(batch), batch.backend, batch.xp
        image, sensitivity, rows = imager.map(), imager.sensitivity(), xp.arange(len(batch.lines))
        peak = (image * sensitivity).argmax(axis=1)
        g = imager.steering_at(peak)
        relative = sensitivity / sensitivity[rows, peak][:, None]
        near = imager.map_of_vector(g) * relative > NEAR
        weighted = xp.where(near, backend.upload(values[batch.lines]), -np.inf).max(axis=1)
        h = (imager.csm() * backend.upload(imager.mask, float)) @ g
        sizes = backend.power(g).sum(axis=(1, 2)) * backend.power(h).sum(axis=(1, 2))
        likeness = backend.power(adjoint(g) @ h)[:, 0, 0] / xp.maximum(sizes, np.finfo(float).tiny)
        noise = imager.noise_at(peak)
        columns = (peak, image[rows, peak], weighted, noise, likeness)
        figures[:, batch.lines] = backend.download(xp.stack([each.astype(float) for each in columns]))
        faint[batch.lines] = backend.download(image * relative / xp.where(noise > 0, noise, np.inf)[:, None])

    kept_bytes = 2 * KEPT_REALS * problem.spectra.channels * np.dtype(np.float32).itemsize
    over_lines(plain, run.aside(np.float32), work, line_bytes=(_POINT_BYTES + kept_bytes) * size)
    index, level, weighted, noise, likeness = figures
    clear = level > SIGNIFICANT * noise
    faint[clear] = 0
    return _Peaks(index.astype(int), level * problem.scale, weighted, clear, likeness, faint)


def _beyond_the_rim(problem: Problem, run: Run, grid: Grid | None, peaks: _Peaks, lines: np.ndarray) -> np.ndarray:
    """Return those of `lines` whose Λ still rises where the grid ends. Only a medium's vectors exist out there."""
    outside = np.zeros(problem.shape[0], bool)
    if grid is None or not isinstance(problem.field, ModelField):
        return outside
    cells = Cells(grid)
    for index in np.unique(peaks.index[lines]):
        if len(beyond := cells.beyond(index)):
            own = np.flatnonzero(lines & (peaks.index == index))
            probed = conventional(problem).at(problem.field.at(np.vstack([grid.points[index], beyond])))
            seen = survey(probed, run.aside(float), own)
            outside[own] = (seen.values * seen.sensitivity).argmax(axis=1) > 0
    return outside


def _warn_of_few_blocks(problem: Problem, peaks: _Peaks, label: str) -> None:
    """Predict the loss where no single line can be judged, but their sum shows a source."""
    predicted = problem.weighting._block_loss(problem.spectra.n_blocks, int(problem.live.sum()))
    chance = np.sqrt(_LINES_PER_ESTIMATE * (~peaks.clear).sum())
    if predicted > TOLERATED_DB and peaks.faint.sum(axis=0).max() > SIGNIFICANT * chance:
        warn(
            f"{label} reads low by {predicted:.1f} dB or more, because its weights come from the "
            f"{problem.spectra.n_blocks} blocks that it images. {_REMEDY}."
        )


def warn_of_low_levels(problem: Problem, run: Run, grid: Grid | None, values: np.ndarray | None, label: str) -> None:
    """Warn if a W from the imaged spectra cancels a source on the grid. `values` is its map I, if that is at hand."""
    if values is None:
        values = linear_map(problem, run.aside(run.dtype)).values
    peaks = _compare(problem, run, values)
    judged = peaks.clear & (peaks.likeness > _LIKE_A_SOURCE)
    low = judged & (peaks.weighted < peaks.level * 10 ** (-_LOW_DB / 10))
    low &= ~_beyond_the_rim(problem, run, grid, peaks, low)
    if not low.any():
        if problem.weights_from is None:
            _warn_of_few_blocks(problem, peaks, label)
        return
    loss, worst = peaks.loss(low), max(np.flatnonzero(low).tolist(), key=peaks.loss)
    extreme = ""
    if peaks.loss(worst) > loss + _WORSE_DB:
        extreme = f", and by up to {peaks.loss(worst):.0f} dB in {problem.spectra.name_line(worst)}"
    warn(
        f"{label} reads low by about {loss:.1f} dB at {problem.name_lines(low)}{extreme}, measured against the "
        f"conventional peak. Its weights come from the sound that it images, and cancel part of it. {_REMEDY}."
    )


def warn_of_functional_levels(problem: Problem, run: Run, values: np.ndarray) -> None:
    """Warn of a functional map (F, N) whose W or mask keeps it from reading a source's level under noise."""
    peaks = _compare(problem, run, values)
    heard = np.flatnonzero(peaks.level > 0)
    errors = np.zeros(problem.shape[0])
    errors[heard] = [-peaks.loss(line) for line in heard.tolist()]
    if (wrong := np.abs(errors) > TOLERATED_DB).any():
        worst = errors[np.abs(errors).argmax()]
        warn(
            f"This functional map gives no level: it reads up to {abs(worst):.1f} dB {'high' if worst > 0 else 'low'} "
            f"at {problem.name_lines(wrong)}, measured against the conventional peak. Its formula needs "
            'W="conventional" and all pairs, the diagonal too. Take levels from beamform.'
        )
