"""A list of monopoles that explain a map, placed between its points.

Each round takes the highest Λ of what is left, and then fits the places and powers of all sources together. Subtracting
a source at a grid point would leave ghosts as strong as itself.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpubf._backend import Array
from gpubf._engine.estimate import Estimate, Work, estimate
from gpubf._engine.imager import Imager
from gpubf._engine.places import sensitivities, survey
from gpubf._engine.problem import Problem
from gpubf._engine.run import Run
from gpubf._geometry.cells import Cells
from gpubf._propagation.steering import Field, GivenField, ModelField
from gpubf._spectra.lines import Group, Lines

NEAR = 0.5  # of a source's Λ: the points above this belong to its main lobe
SIGNIFICANT = 5  # standard deviations of the noise
_DISTINCT = 0.02  # of a source. With less, errors of the model decide how it shares its power with its neighbours
_RIDGE = 1e-6  # keeps a shift that changes nothing from making the equations singular
_MARGIN = 0.5  # of the weakest power that is wanted. Sources come by Λ, which is not quite by level
_NUDGE = 1e-4  # wavelengths, for derivatives
_SETTLED = 0.01  # steps
_MOST_TRIALS = 30
_FIRST_DAMPING = 1e-3  # of the curvature's diagonal
_BEYOND_CHANCE = 1.5  # times the expected noise


@dataclass(frozen=True, eq=False)
class Fit:
    """S sources' `places` (S, 3) and `powers` (F, S) as the paper's I.

    `distinct` (S,) is the share of each one's ⟨G, G⟩ that no other source, and no shift of one, can stand in for.
    `leaks` (F, S − 1) is what each of the others adds to the map at the last one.
    """

    places: np.ndarray
    powers: np.ndarray
    distinct: np.ndarray
    leaks: np.ndarray


class _Trial(NamedTuple):
    """A fit, the part of Σ_f ⟨C, C⟩ that it explains, and the Gauss-Newton equations for moves (K,) along `steps`."""

    fit: Fit
    explained: float
    gradient: np.ndarray
    curvature: np.ndarray
    steps: np.ndarray  # (K, 3)
    owners: np.ndarray  # (K,): the source that each step moves


class SourceSearch:
    """Finds the sources of some lines' sum. W must be fixed, and have no folds."""

    def __init__(self, problem: Problem, run: Run, cells: Cells, group: Group, lines: Lines) -> None:
        self._problem, self._run, self._cells, self._group, self._lines = problem, run, cells, group, lines
        self._sensitivity = sensitivities(problem, run, group.lines)
        self._norms: np.ndarray | None = None  # (F,): a den of each line, so that all count alike

    def _field_at(self, places: np.ndarray) -> Field:
        field = self._problem.field
        if isinstance(field, ModelField):
            return field.at(places)
        return GivenField(field.vectors[:, [self._cells.nearest(place) for place in places]], field.unit)

    def _steps_at(self, place: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the directions (D, 3) in which a source may move, and the share (D,) of each that is a nudge."""
        field = self._problem.field
        if not isinstance(field, ModelField):  # given vectors exist only at the points
            return np.zeros((0, 3)), np.zeros(0)
        steps = self._cells.steps(self._cells.nearest(place))
        highest = field.frequencies[self._group.lines].max()
        wavelength = field.medium.c / max(highest, field.medium.c)
        return steps, _NUDGE * wavelength / np.linalg.norm(steps, axis=1)

    def _try(self, places: np.ndarray) -> _Trial:
        """Fit the powers at these places, line by line, and linearise in the places."""
        count = len(places)
        moves = [self._steps_at(place) for place in places]
        steps, nudges = (np.concatenate(each) for each in zip(*moves, strict=True))
        owners = np.repeat(np.arange(count), [len(own) for own, _ in moves])
        probes = np.vstack([places, places[owners] + nudges[:, None] * steps])
        seen = survey(self._problem.at(self._field_at(probes)), self._run, self._group.lines)
        if self._norms is None:
            self._norms = seen.sensitivity[:, 0] ** 2
        den = seen.sensitivity**2 * (self._group.shares / self._norms)[:, None]

        # From the probes' G to the sources' G and their derivatives.
        basis = np.eye(len(probes))
        moved = count + np.arange(len(owners))
        basis[moved, moved], basis[moved, owners] = 1 / nudges, -1 / nudges
        gram = basis @ (den[:, :, None] * seen.psf) @ basis.T
        products = (den * seen.values) @ basis.T
        own, mixed = gram[:, :count, :count], gram[:, count:, :count]
        inverse = np.linalg.pinv(own, hermitian=True)
        powers = np.einsum("fjk,fk->fj", inverse, products[:, :count])
        pull = products[:, count:] - np.einsum("fkj,fj->fk", mixed, powers)
        stiffness = gram[:, count:, count:] - mixed @ inverse @ mixed.swapaxes(1, 2)

        overlap = np.einsum("f,fjk->jk", (powers**2).sum(axis=1), gram)
        sizes = np.sqrt(np.maximum(overlap.diagonal(), np.finfo(float).tiny))
        inflation = np.linalg.inv(overlap / sizes / sizes[:, None] + _RIDGE * np.eye(len(sizes))).diagonal()
        leaks = powers[:, :-1] * seen.psf[:, count - 1, : count - 1]
        return _Trial(
            fit=Fit(places=places, powers=powers, distinct=1 / np.abs(inflation[:count]), leaks=leaks),
            explained=float((powers * products[:, :count]).sum()),
            gradient=(powers[:, owners] * pull).sum(axis=0),
            curvature=np.einsum("fj,fjk,fk->jk", powers[:, owners], stiffness, powers[:, owners]),
            steps=steps,
            owners=owners,
        )

    def _fit(self, places: np.ndarray) -> Fit:
        """Move the sources within the grid until they explain the most, by Levenberg and Marquardt's method."""
        best, damping = self._try(places), _FIRST_DAMPING
        for _ in range(_MOST_TRIALS):
            if len(best.steps) == 0:
                break
            damped = best.curvature + damping * np.diag(best.curvature.diagonal())
            shifts = np.zeros(best.fit.places.shape)
            np.add.at(shifts, best.owners, np.linalg.lstsq(damped, best.gradient)[0][:, None] * best.steps)
            trial = self._try(np.array([self._cells.confined(place) for place in best.fit.places + shifts]))
            moved = np.abs(trial.fit.places - best.fit.places).max() / np.linalg.norm(best.steps, axis=1).min()
            if trial.explained > best.explained:
                best, damping = trial, damping / 10
            else:
                damping = max(10 * damping, 1)
            if moved < _SETTLED:
                break
        return best.fit

    def _located(self, places: np.ndarray, powers: np.ndarray, *, with_csm: bool) -> np.ndarray:
        """Return Λ (N,) of the CSM less some sources, or of those sources alone."""
        problem, lines = self._problem, self._group.lines

        def calculate(imager: Imager) -> Estimate:
            model: Array = 0.0
            if len(places):
                scaled = powers[np.searchsorted(lines, imager.lines)] / problem.scale[imager.lines, None]
                model = imager.csm_of(self._field_at(places), scaled)
            return Estimate(imager.map_of_matrix(imager.csm() - model if with_csm else model))

        values = estimate(problem, self._run, calculate, Work.ONE_PASS, [lines]).values[lines]
        return self._group.shares @ (values * self._sensitivity)

    def _noise(self, fit: Fit) -> float:
        """Return the scatter of the lines' sum at the last source if it were not there; 0 if that is not known.

        Beside the noise, that comes from the coherence which every two of the other sources have by chance.
        """
        if not self._problem.knows_blocks:
            return 0.0
        problem = self._problem.at(self._field_at(fit.places[-1:]))

        def calculate(imager: Imager) -> Estimate:
            return Estimate(imager.noise_at(imager.xp.zeros(len(imager.lines), int))[:, None])

        std = estimate(problem, self._run, calculate, Work.MANY_PASSES, [self._group.lines]).values[:, 0]
        leaks = np.abs(fit.leaks)
        chance = (leaks.sum(axis=1) ** 2 - (leaks**2).sum(axis=1)) / (problem.spectra.effective_blocks or np.inf)
        std[self._group.lines] = np.sqrt(std[self._group.lines] ** 2 + chance)
        return float(self._lines.sum_std(std, self._group))

    def explained(self, fit: Fit, assumed_blocks: float) -> float:
        """Return the share of ‖C‖², over the pairs in use and less what noise adds to it, that the sources explain.

        `assumed_blocks` stands in where spectra do not know their number of blocks.
        """
        problem, mask = self._problem, self._problem.mask
        field = self._field_at(fit.places)
        whole = left = 0.0
        for line, powers in zip(self._group.lines, fit.powers, strict=True):
            g = field.on_host(np.array([line]))[0] * field.unit
            C = problem.imaged_line(line)
            noise = _BEYOND_CHANCE * sum(
                each.autospectra[line] @ mask @ each.autospectra[line] / (each.effective_blocks or assumed_blocks)
                for each in filter(None, (problem.spectra, problem.background))
            )
            whole += np.sum(np.abs(C[mask]) ** 2) - noise
            left += np.sum(np.abs((C - (g.T * powers) @ g.conj())[mask]) ** 2) - noise
        return 1 - max(left, 0) / whole if whole > 0 else 1.0

    def find(self, least_share: float, most: int) -> tuple[Fit, bool]:
        """Return the sources down to a share of the strongest, and whether `most` rounds sufficed."""
        shares = self._group.shares
        fit = Fit(places=np.zeros((0, 3)), powers=np.zeros((len(shares), 0)), distinct=np.zeros(0), leaks=np.zeros(0))
        barred = np.zeros(self._problem.shape[1], bool)
        for _ in range(most):
            left = np.where(barred, 0, self._located(fit.places, fit.powers, with_csm=True))
            if left.max() <= 0:
                return fit, True
            start = self._cells.points[[left.argmax()]]
            wider = self._fit(np.vstack([fit.places, start]))
            totals = shares @ wider.powers
            floor = SIGNIFICANT * self._noise(wider)
            if 0 < totals[-1] < floor:
                return fit, True
            # Neighbours magnify the noise in each other's powers.
            if wider.distinct.min() > _DISTINCT and (totals * np.sqrt(wider.distinct)).min() > floor:
                fit, start = wider, wider.places[-1:]
                if totals[-1] < _MARGIN * least_share * totals.max():
                    return fit, True
            elif len(fit.places) == 0 or left.max() < _MARGIN * least_share * (shares @ fit.powers).max():
                return fit, True
            lobe = self._located(start, np.abs(wider.powers[:, -1:]), with_csm=False)
            barred |= lobe > NEAR * lobe.max()
        return fit, False
