"""Warnings of a likelihood fit: sound that it cannot place, too few blocks or rounds, and faint sectors."""

import numpy as np

from gpubf._api.doubts import FEW_BLOCKS
from gpubf._api.places import RESOLVED, corner_shares_at_peak
from gpubf._checks import name_rows
from gpubf._engine.likelihood import ROUNDS, Fit
from gpubf._engine.problem import Problem
from gpubf._engine.shared_sources import Disputed
from gpubf._errors import warn
from gpubf._geometry.cells import Cells
from gpubf._geometry.grid import Grid, place_text
from gpubf._propagation.steering import ModelField

SETTLED = 0.05  # of the microphones' power: a last round that moves less changes no level by much
_LEAST_ROUNDS = 30  # with fewer, noise is left in the sources, however little a round moves
_LEAST_BLOCKS = 30  # with fewer, chance coherence moves several dB from weak sources to strong ones
_ON_THE_RIM = 0.4  # of the sources' power at the microphones
_MODELLED = 0.2  # of the strongest wave. Of a source between the points, imperfect microphones can leave 0.24
_STRAY = 0.15  # of the sources' power: a louder wave from elsewhere can move a weak sector by over 1 dB
_GUARDED_STRAY = 0.5  # likewise, with guard points
_ABOVE_CHANCE = 2  # times the largest eigenvalue that incoherent noise gives
_NEGLIGIBLE = 1e-4  # of the sources' power: a point that need not be placed on the rim or off it
# Of all sources' power. Sectors under this were 2 dB or more off in simulations: the first with perfect microphones,
# and the second with errors of 1 dB and 10°. In between it grows with the fit's residual.
_FAINT_AT_BEST, _FAINT_AT_WORST, _FAINT_BY_RESIDUAL = 0.005, 0.02, 0.25
_SMALL_SECTOR = 0.05  # of the points. A larger one gathers more of the false sources that such errors strew


def _strongest_waves(problem: Problem, fit: Fit) -> tuple[np.ndarray, np.ndarray]:
    """Return which lines (F,) hold coherent sound, and the share (F,) of its strongest wave that the model has."""
    live = np.ix_(problem.live, problem.live)
    count = problem.shape[0]
    ratio = problem.live.sum() / (problem.spectra.effective_blocks or FEW_BLOCKS)
    coherent = np.zeros(count, bool)
    modelled = np.ones(count)
    for line, (matrix, model) in enumerate(zip(problem.spectra.matrix, fit.model, strict=True)):
        C = matrix[live]
        auto = matrix[live].diagonal().real
        values, vectors = np.linalg.eigh(C - np.diag(auto))
        v = vectors[:, -1]
        # Marchenko and Pastur's edge, for the noise that the microphones under this wave have.
        edge = (2 * np.sqrt(ratio) + ratio) * (auto @ np.abs(v) ** 2)
        if edge > 0 and values[-1] > _ABOVE_CHANCE * edge:
            coherent[line] = True
            modelled[line] = (v.conj() @ model[live] @ v).real / (v.conj() @ C @ v).real
    return coherent, modelled


def _share_on_the_rim(grid: Grid | None, fit: Fit) -> np.ndarray:
    """Return the share (F,) of all sources' power at the microphones that lies where the grid ends."""
    if grid is None:
        return np.zeros(len(fit.heard))
    shares = np.maximum(fit.heard, 0)
    shares /= np.maximum(shares.sum(axis=1) + np.maximum(fit.guarded, 0), np.finfo(float).tiny)[:, None]
    held = np.flatnonzero(shares.max(axis=0) > _NEGLIGIBLE)
    return shares[:, held[Cells(grid).on_the_rim(held)]].sum(axis=1)


def _coarse_lines(problem: Problem, grid: Grid | None, mics: np.ndarray | None, fit: Fit) -> np.ndarray:
    """Return booleans (F,): the lines whose main lobe can fall between the points."""
    shares = corner_shares_at_peak(problem, grid, mics, fit.heard)
    return (shares < RESOLVED) & problem.spectra.autospectra.any(axis=1)


def _warn_of_outside(problem: Problem, lines: np.ndarray, *, guard: bool) -> None:
    remedies = ["Enlarge the grid"]
    if problem.background is None:
        remedies.append("pass a background= (--background) that holds it")
    if not guard and isinstance(problem.field, ModelField):
        remedies.append("pass guard=True (--guard)")
    effect = "Weaker sources on the grid can then be 10 dB off"
    if guard:
        effect = "Guard points take most of it, but weak sources can still be 3 dB or more off"
    warn(
        f"Loud sound comes from beyond the grid or its rim at {problem.name_lines(lines)}, or the geometry or the "
        f"medium does not fit it. {effect}. {', or '.join(remedies)}."
    )


def _warn_of_shared_sources(problem: Problem, grid: Grid | None, disputed: Disputed) -> None:
    """Warn where the fit has not taken off just what the background has on the grid."""
    if not disputed.lines.any():
        return
    errors = 10 * np.log10(np.maximum(disputed.ratio, 1e-10))
    line = int(np.where(disputed.lines, np.abs(errors), -1).argmax())
    place = f"point {disputed.point[line]}" if grid is None else place_text(grid.points[disputed.point[line]])
    amount = f"{abs(errors[line]):.0f}" if abs(errors[line]) < 10 else "over 10"
    effect = f"Against the subtracted map it reads {amount} dB {'high' if errors[line] > 0 else 'low'}"
    warn(
        f"The background has sources on the grid, which the fit cannot tell from the run's at "
        f"{problem.name_lines(disputed.lines)}. {effect} near {place}. Take levels there from beamform or cmf, with "
        "the background."
    )


def warn_of_fit(
    problem: Problem, grid: Grid | None, mics: np.ndarray | None, fit: Fit, *, rounds: int, guard: bool
) -> bool:
    """Warn of what makes a fit's levels wrong. Tell whether the grid's step is among that."""
    blocks = problem.spectra.effective_blocks
    if blocks is not None and blocks < _LEAST_BLOCKS:
        warn(
            f"The CSM averages only {problem.spectra.n_blocks} blocks, so the likelihood fit can read weak sources "
            "several dB low. Use shorter blocks or a longer recording."
        )
    if (coarse := _coarse_lines(problem, grid, mics, fit)).any():
        warn(
            f"The grid's step is too coarse for the main lobe at {problem.name_lines(coarse)}: a source between its "
            "points reads several dB low, or is missed. Use a smaller step."
        )
    _warn_of_shared_sources(problem, grid, fit.disputed)
    coherent, modelled = _strongest_waves(problem, fit)
    stray = fit.stray > (_GUARDED_STRAY if guard else _STRAY) * np.maximum(fit.heard, 0).sum(axis=1)
    misplaced = (modelled < _MODELLED) | (_share_on_the_rim(grid, fit) > _ON_THE_RIM)
    outside = ~coarse & (stray | (coherent & misplaced))
    if outside.any():
        _warn_of_outside(problem, outside, guard=guard)
    if rounds < _LEAST_ROUNDS or ((fit.moved > SETTLED) & ~outside & ~coarse).any():
        warn(
            f"The likelihood fit has not settled after {rounds} rounds, so weak sources can be several dB off. Use "
            f"{max(ROUNDS, 2 * rounds)} or more."
        )
    return bool(coarse.any())


def trusted_range(residuals: np.ndarray) -> np.ndarray:
    """Return how far under the sum of all sources a small sector's level holds, (F,) in dB."""
    return -10 * np.log10(np.minimum(_FAINT_AT_BEST + _FAINT_BY_RESIDUAL * residuals, _FAINT_AT_WORST))


def least_power(values: np.ndarray, dynamic_range: np.ndarray, points: int) -> np.ndarray:
    """Return the power (F,) that a sector of so many points needs among sources (F, N)."""
    size = max(points / values.shape[1] / _SMALL_SECTOR, 1)
    return values.sum(axis=1) * 10 ** (-dynamic_range / 10) * np.sqrt(size)


def warn_of_faint_sector(sector: str, faint: np.ndarray, frequencies: np.ndarray | None) -> None:
    """Warn of the rows (F,) in which a sector has less than its `least_power`."""
    if faint.any():
        rows = name_rows(faint, frequencies)
        warn(
            f"{sector} is too faint beside the other sources at {rows}. There the method can be several dB "
            "off, or show a level where there is no source. Pass a run with only the loud sources as background=, or "
            "compare with integrate_jointly on a beamform map."
        )
