"""Sources by the likelihood fit."""

from dataclasses import asdict
from typing import Unpack

import numpy as np

from gpubf._api.arguments import CsmLike, GridLike
from gpubf._api.fit_doubts import SETTLED, trusted_range, warn_of_fit
from gpubf._api.imaging import imaging
from gpubf._api.meaning import Gives
from gpubf._api.methods import FITTED, method
from gpubf._api.options import FitOptions, with_the_diagonal
from gpubf._api.source_map import SourceMap
from gpubf._checks import flag, number, whole
from gpubf._engine.estimate import Found
from gpubf._engine.likelihood import ROUNDS, Fit, Guard, Schedule, usual_sparsity
from gpubf._engine.problem import Problem
from gpubf._engine.report import Report
from gpubf._errors import InputError
from gpubf._geometry.grid import Grid
from gpubf._geometry.guard import guard_points
from gpubf._propagation.steering import ModelField
from gpubf._spectra.bands import Series


def _require_whole_channels(problem: Problem) -> None:
    if not problem.mask[np.ix_(problem.live, problem.live)].all():
        raise InputError(
            "mask removes single pairs, but the likelihood fit needs all pairs of a channel, and the diagonal. Drop "
            'whole channels, or use cmf with W="iv-model".'
        )


def _guards(problem: Problem, grid: Grid | None) -> list[Guard]:
    """Return each third octave's guard points. They suit its upper edge, whichever of its lines are mapped."""
    field = problem.field
    thirds = Series()
    guards = []
    if grid is None or not isinstance(field, ModelField):
        raise InputError(
            "guard needs steering vectors beyond the grid, which given ones lack. Add such points to the grid "
            "yourself, or pass a background."
        )
    for lines in problem.by_third_octave(np.ones(problem.shape[0], bool)):
        highest = thirds.edges(thirds.snap(max(field.frequencies[lines[0]], 1)))[1]
        guards.append(Guard(lines, guard_points(field.mics[problem.live], grid, field.medium.c / highest)))
    return guards


def _residuals(problem: Problem, fit: Fit) -> np.ndarray:
    """Return how far the sources are from C − B off the diagonal, over its norm, (F,)."""
    pairs = problem.mask & ~np.eye(len(problem.mask), dtype=bool)
    residuals = np.zeros(problem.shape[0])
    for line, explained in enumerate(fit.explained):
        measured = problem.imaged_line(line)[pairs]
        if measured.any():
            residuals[line] = np.linalg.norm(measured - explained[pairs]) / np.linalg.norm(measured)
    return residuals


@method(Gives.SOURCES, agreement=FITTED)
def max_likelihood(
    csm: CsmLike,
    grid: GridLike,
    *,
    rounds: int = ROUNDS,
    sparsity: float | None = None,
    guard: bool = False,
    **options: Unpack[FitOptions],
) -> SourceMap:
    """Find the sources, and the noise at each microphone, under which the measured CSM is most likely.

    It is as sharp as iv-f, but keeps true levels where the microphones or the steering vectors are slightly off. It
    needs only the CSM, with its diagonal. The grid should hold every loud source.

    Parameters
    ----------
    csm : CrossSpectra, or array (M, M) or (F, M, M)
        The cross spectra in Pa², as in `beamform`.
    grid : Grid, or array (N, 3)
        The focus points in metres, as in `beamform`.
    rounds : int
        How many rounds to take. Each costs about two maps.
    sparsity : float, optional
        The penalty that keeps noise from becoming sources. By default it is 3/sqrt(J) for J independent blocks, but at
        least 0.09. If J is not known, it is 0.1.
    guard : bool
        Add points all round the array, which take the sound from beyond the grid. A background does that better.

    Returns
    -------
    SourceMap
        The sources L / (4πr)², (F, N) in Pa², with a `report` that has each microphone's `noise`.

    Notes
    -----
    The model is R = S + diag(d) + bB, with S = Σ_n q_n g_n g_nᴴ and the background B. With Y = R⁻¹ C R⁻¹, a round sets
    q_n ← q_n (g_nᴴ Y g_n) / (p g_nᴴ R⁻¹ g_n), and d and b likewise. p is 1 + sparsity, but 1 in the last five rounds.
    d stays above a tenth of the sources' power, which allows for errors in the model. What that adds to the noise is
    added to C's diagonal too, so that it is not taken from weak sources. Then
    L_n = q_n (1 + Re g_nᴴ S (Y − R⁻¹) g_n / |g_n|²), which counts the cross terms of a source between the points.

    Examples
    --------
    >>> from gpubf import Grid, Sector, max_likelihood, simulate
    >>> csm = simulate.blocks(simulate.spiral(32), [simulate.Monopole((0.11, 0, 1))], [3000], noise=0.1)
    >>> sources = max_likelihood(csm, Grid.plane((-0.3, 0.3), (-0.3, 0.3), 1, 0.03))
    >>> sources.integrate(Sector.circle((0.1, 0), 0.1)).db.round().tolist(), float(sources.report.noise.mean().round(1))
    ([94.0], 0.1)
    """
    rounds = whole(rounds, "rounds")
    guard = flag(guard, "guard")
    sparsity = None if sparsity is None else number(sparsity, "sparsity", least=0)
    with imaging(max_likelihood, csm, grid, "conventional", with_the_diagonal(options)) as call:
        problem = call.problem
        _require_whole_channels(problem)
        schedule = Schedule(rounds, usual_sparsity(problem.spectra) if sparsity is None else sparsity)
        fit = call.likelihood_fit(schedule, _guards(problem, call.grid) if guard else None)
        coarse = warn_of_fit(problem, call.grid, call.mics, fit, rounds=rounds, guard=guard)
        residuals = _residuals(problem, fit)
        report = Report(
            status=np.where(fit.moved <= SETTLED, "converged", "iteration limit"),
            iterations=np.full(len(fit.moved), rounds),
            residual=residuals,
            gap=fit.moved,
            noise=fit.noise,
            dynamic_range=trusted_range(residuals),
        )
        found = Found(fit.sources, report=report)
        doubts = {"coarse_step": True} if coarse else {}
        weighting = {"weighting": "fitted weights", "weighting_arguments": {"kind": "IVModel"}}
        return call.source_map(found, **weighting, **asdict(schedule), guard=guard, **doubts)
