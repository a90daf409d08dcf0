"""How far a map's levels fall short of conventional ones, measured at the conventional map's peak.

A W from the imaged spectra cancels whatever differs from the assumed steering vectors. Neither the number of blocks nor
the PSF predicts how much that is on measured data.
"""

from dataclasses import dataclass

import numpy as np

from gpubf._backend import adjoint
from gpubf._engine.batch import Batch, kept_line_bytes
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
_SAME_DB = 2.0  # between bands' losses, for which one figure will do
LIKE_A_SOURCE = 0.3  # of |gᴴh|² / (|g|²|h|²), with h = C g. A sidelobe of a source elsewhere stays below it
_LINES_PER_ESTIMATE = 2  # a window correlates neighbouring lines, so that about two count as one
_LEAST_RATIO = 1e-10  # 100 dB, which also stands for a map that is negative
_POINT_BYTES = 64  # the map, Λ, the peak's PSF and the gains, with their temporaries
_REMEDY = 'Take levels from max_likelihood, or from W="conventional" or "iv-d"'


@dataclass(frozen=True, eq=False)
class _Conventional:
    """The conventional map, and each line's peak in it."""

    image: np.ndarray  # (F, N): I over the line's `scale`
    located: np.ndarray  # (F, N): Λ, which equals I at the peak
    near: np.ndarray  # (F, N): the peak's main lobe
    scale: np.ndarray  # (F,), as are the rest
    peak: np.ndarray
    height: np.ndarray
    noise: np.ndarray
    likeness: np.ndarray

    @property
    def clear(self) -> np.ndarray:
        return self.height > SIGNIFICANT * self.noise

    def loss(self, values: np.ndarray, lines: np.ndarray, cells: Cells | None = None) -> float:
        """Return how many dB the sum of some lines of another map (F, N) stays under this one's, round its peak.

        With `cells`, the whole of an extended source counts, along which the two maps may peak at different places.
        """
        located = self.scale[lines] @ self.located[lines]
        near = self.near[lines].any(axis=0)
        peak = int(located.argmax())
        if cells is not None:
            near |= cells.connected(located > NEAR * located[peak], peak)
        level = self.scale[lines] @ self.image[lines, peak]
        return -10 * np.log10(max(values[lines].sum(axis=0)[near].max() / level, _LEAST_RATIO))

    def losses(self, values: np.ndarray, which: np.ndarray) -> np.ndarray:
        """Return the loss of each line, (F,), and 0 where `which` is false."""
        return np.array([self.loss(values, np.array([line])) if own else 0 for line, own in enumerate(which)])


def _conventional(problem: Problem, run: Run) -> _Conventional:
    figures, near = np.empty((4, problem.shape[0])), np.empty(problem.shape, bool)
    images, located = np.empty((2, *problem.shape), np.float32)

    def work(batch: Batch) -> None:
        batch.keep_tiles()
        imager = Imager(batch)
        backend, xp, lines = batch.backend, batch.xp, batch.lines
        image = imager.map()
        sensitivity = imager.sensitivity()
        rows = xp.arange(len(lines))
        peak = (image * sensitivity).argmax(axis=1)
        g = imager.steering_at(peak)
        relative = sensitivity / sensitivity[rows, peak][:, None]
        maps = backend.download(xp.stack([image, image * relative, imager.map_of_vector(g) * relative]))
        images[lines] = maps[0]
        located[lines] = maps[1]
        near[lines] = maps[2] > NEAR
        h = (imager.csm() * backend.upload(imager.mask, float)) @ g
        sizes = backend.power(g).sum(axis=(1, 2)) * backend.power(h).sum(axis=(1, 2))
        likeness = backend.power(adjoint(g) @ h)[:, 0, 0] / xp.maximum(sizes, np.finfo(float).tiny)
        columns = (peak, image[rows, peak], imager.noise_at(peak), likeness)
        figures[:, lines] = backend.download(xp.stack([each.astype(float) for each in columns]))

    line_bytes = kept_line_bytes(problem, images.dtype, _POINT_BYTES)
    over_lines(conventional(problem), run.aside(images.dtype), work, line_bytes=line_bytes)
    peak, height, noise, likeness = figures
    return _Conventional(
        image=images,
        located=located,
        near=near,
        scale=problem.scale,
        peak=peak.astype(int),
        height=height,
        noise=noise,
        likeness=likeness,
    )


def _beyond_the_rim(
    problem: Problem, run: Run, cells: Cells | None, peaks: np.ndarray, lines: np.ndarray
) -> np.ndarray:
    """Return those of `lines` whose Λ still rises where the grid ends. Only a medium's vectors exist out there."""
    outside = np.zeros(problem.shape[0], bool)
    if cells is None or not isinstance(problem.field, ModelField):
        return outside
    for index in np.unique(peaks[lines]):
        if len(beyond := cells.beyond(index)):
            own = np.flatnonzero(lines & (peaks == index))
            probed = conventional(problem).at(problem.field.at(np.vstack([cells.points[index], beyond])))
            seen = survey(probed, run.aside(float), own)
            outside[own] = (seen.values * seen.sensitivity).argmax(axis=1) > 0
    return outside


def _warn_of_few_blocks(problem: Problem, plain: _Conventional, label: str) -> None:
    """Predict the loss where no single line can be judged, but their sum shows a source."""
    predicted = problem.weighting._block_loss(problem.spectra.n_blocks, int(problem.live.sum()))
    faint = ~plain.clear & (plain.noise > 0)
    together = (1 / plain.noise[faint]) @ plain.located[faint]
    if predicted > TOLERATED_DB and together.max() > SIGNIFICANT * np.sqrt(_LINES_PER_ESTIMATE * faint.sum()):
        warn(
            f"{label} reads low by {predicted:.1f} dB or more, because its weights come from the "
            f"{problem.spectra.n_blocks} blocks that it images. {_REMEDY}."
        )


def warn_of_low_levels(problem: Problem, run: Run, grid: Grid | None, values: np.ndarray | None, label: str) -> None:
    """Warn if a W from the imaged spectra cancels a source on the grid. `values` is its map I, if that is at hand."""
    if values is None:
        values = linear_map(problem, run.aside(run.dtype)).values
    plain = _conventional(problem, run)
    cells = None if grid is None else Cells(grid)
    low = plain.losses(values, plain.clear & (plain.likeness > LIKE_A_SOURCE)) > _LOW_DB
    low &= ~_beyond_the_rim(problem, run, cells, plain.peak, low)
    if not low.any():
        if problem.weights_from is None:
            _warn_of_few_blocks(problem, plain, label)
        return
    losses = [plain.loss(values, lines, cells) for lines in problem.by_third_octave(low)]
    size = f"{min(losses):.1f} to {max(losses):.1f}" if np.ptp(losses) > _SAME_DB else f"about {np.mean(losses):.1f}"
    warn(
        f"{label} reads low by {size} dB at {problem.name_lines(low)}, measured against the conventional peak. Its "
        f"weights come from the sound that it images, and cancel part of it. {_REMEDY}."
    )


def warn_of_functional_levels(problem: Problem, run: Run, values: np.ndarray) -> None:
    """Warn of a functional map (F, N) whose W or mask keeps it from reading a source's level under noise."""
    plain = _conventional(problem, run)
    losses = plain.losses(values, plain.height > 0)
    if (wrong := np.abs(losses) > TOLERATED_DB).any():
        worst = losses[np.abs(losses).argmax()]
        warn(
            f"This functional map gives no level: it reads up to {abs(worst):.1f} dB {'low' if worst > 0 else 'high'} "
            f"at {problem.name_lines(wrong)}, measured against the conventional peak. Its formula needs "
            'W="conventional" and all pairs, the diagonal too. Take levels from beamform.'
        )
