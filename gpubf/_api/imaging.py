"""The steps that every imaging call takes, before and after its method's own calculation."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpubf._api.arguments import CsmLike, GridLike, Setup, level_factors
from gpubf._api.doubts import (
    loudest_point,
    warn_of_far_grid,
    warn_of_loud_background,
    warn_of_odd_channels,
    warn_of_short_blocks_at_peak,
)
from gpubf._api.machine import progress_bar, running, what_ran
from gpubf._api.meaning import Gives
from gpubf._api.methods import METHODS, Method
from gpubf._api.options import ImagingOptions, PsfOptions
from gpubf._api.ring_doubts import rim_of, turning_frame, warn_of_turning
from gpubf._api.settings import without_none
from gpubf._api.source_map import SourceMap
from gpubf._api.stored_problem import problem_record
from gpubf._checks import flag, number
from gpubf._engine.cell_test import CellTest
from gpubf._engine.estimate import Estimate, Found, Work, estimate
from gpubf._engine.imager import Imager
from gpubf._engine.level_loss import warn_of_functional_levels, warn_of_low_levels
from gpubf._engine.likelihood import Fit, Guard, Schedule, fitted_model, likelihood_fit
from gpubf._engine.linear import linear_map
from gpubf._engine.problem import Problem
from gpubf._engine.run import Run
from gpubf._engine.variance import require_blocks
from gpubf._errors import InputError
from gpubf._geometry.grid import Grid
from gpubf._propagation.medium import medium_record
from gpubf._propagation.steering import ModelField
from gpubf._spectra.lines import Lines
from gpubf._version import __version__
from gpubf.weights._model import IVModel
from gpubf.weights._names import WeightingLike, storable, weighting_record
from gpubf.weights._shading import Conventional


def require_finite(values: np.ndarray, problem: Problem) -> None:
    """Refuse a result (F, N, ...) that holds NaN or infinity."""
    if not np.isfinite(values.sum()):
        line, point = np.argwhere(~np.isfinite(values))[0][:2]
        raise InputError(
            f"The result is not finite at point {point} in {problem.spectra.name_line(line)}: no sound from there "
            'reaches the pairs in use. Check the steering vectors, the mask and the medium, or use precision="double".'
        )


@contextmanager
def resolved(setup: Setup, options: PsfOptions | ImagingOptions, label: str) -> Iterator[tuple[Problem, Run]]:
    """Open the backend, and make the weighting's automatic choices."""
    problem = setup.problem
    tolerance = options["tolerance"]
    tolerance = None if tolerance is None else number(tolerance, "tolerance", above=0)
    with running(options, problem.shape[0], label) as run:
        if problem.weighting == IVModel():
            with progress_bar(options["progress"], problem.shape[0], "Model") as advance:
                model = fitted_model(problem, setup.grid, replace(run, advance=advance))
            problem = replace(problem, weighting=IVModel(model))
        weighting = problem.weighting._resolve(problem.weighting_spectra, CellTest(problem, run, setup.grid, tolerance))
        yield replace(problem, weighting=weighting), run


@dataclass(frozen=True, eq=False)
class Imaging:
    """One call of a method. `problem` tells its lines and their names, for checks and warnings."""

    problem: Problem
    _method: Method
    _setup: Setup
    _run: Run
    _factors: np.ndarray | None  # (N,): from the unscaled I to Pa² at the reference
    _std: bool

    @property
    def grid(self) -> Grid | None:
        """The points, unless steering vectors stand in their place."""
        return self._setup.grid

    @property
    def mics(self) -> np.ndarray | None:
        """(M, 3) in metres, unless steering vectors came without them."""
        return self._setup.mics

    def estimate(
        self, calculate: Callable[[Imager], Estimate], work: Work, stages: Sequence[np.ndarray] | None = None
    ) -> Found:
        """Return what `calculate` finds for all lines. It may be called again for a line, and on several threads.

        `stages` are sets of lines that are finished one after another, where later lines build on earlier ones.
        """
        return estimate(self.problem, self._run, calculate, work, stages, self._factors)

    def linear_map(self) -> Found:
        """Return the map I, with its error bars if they were asked for."""
        return linear_map(self.problem, self._run, std=self._std, factors=self._factors)

    def likelihood_fit(self, schedule: Schedule, guards: list[Guard] | None) -> Fit:
        """Return the model of the CSM that is most likely, with its sources."""
        return likelihood_fit(self.problem, self.grid, self._run, schedule, guards)

    def _settings(self) -> dict[str, Any]:
        problem, spectra = self.problem, self.problem.spectra
        arguments = without_none(storable(weighting_record(problem.weighting)))
        settings = {
            "method": self._method.name,
            "meaning": self._method.gives.value,
            "weighting": self._setup.label,
            "weighting_arguments": {
                name: copy(value) for name, value in arguments.items() if np.size(value) <= spectra.autospectra.size
            },
            "remove_diagonal": not problem.mask.diagonal().any(),
            "mask": problem.mask.copy(),
            "mics": copy(self._setup.mics),
            "reference": None if self._factors is None else self._setup.reference,
            "background": problem.background is not None,
            "weights_from": problem.weights_from is not None,
            "steering": not isinstance(problem.field, ModelField),
            "n_blocks": spectra.n_blocks,
            "lacks_calibration": spectra.lacks_calibration,
            "gpubf": __version__,
        }
        if (framing := spectra.framing) is not None:
            settings.update(block_size=len(framing.window), hop=framing.hop, sample_rate=framing.sample_rate)
        if isinstance(problem.field, ModelField):
            settings["medium"] = without_none(medium_record(problem.field.medium))
            settings["dipole"] = problem.field.dipole
        if (frame := turning_frame(problem)) is not None:
            settings["rpm"] = frame.rpm
        return {**settings, **what_ran(self._run)}

    def _warn_of_levels(self, values: np.ndarray, *, own_weights: bool) -> bool:
        """Warn of what makes the levels (F, N) wrong. Tell whether short blocks are among that."""
        problem = self.problem
        setup = self._setup
        gives = self._method.gives

        def unscaled() -> np.ndarray:
            return values if self._factors is None else values / self._factors

        if (frame := turning_frame(problem)) is None or frame.orders is None:  # `derotate` has judged the true channels
            warn_of_odd_channels(problem, estimated=problem.weighting._estimated or own_weights)
        warn_of_loud_background(problem)
        if setup.grid is not None and setup.mics is not None:
            warn_of_far_grid(setup.mics, setup.grid)
        if gives is Gives.PICTURE:
            return False
        if gives is Gives.FUNCTIONAL_MAP:
            all_pairs = problem.mask[np.ix_(problem.live, problem.live)].all()
            if not (all_pairs and isinstance(problem.weighting, Conventional)):
                warn_of_functional_levels(problem, self._run, unscaled())
        elif problem.adaptive:
            linear = unscaled() if gives is Gives.LINEAR_MAP else None
            warn_of_low_levels(problem, self._run, setup.grid, linear, setup.label)
        return setup.grid is not None and warn_of_short_blocks_at_peak(problem, setup.mics, setup.grid, unscaled)

    def _warn_of_turning(self, values: np.ndarray) -> bool:
        """Warn of what a turned ring loses at the loudest point and at the grid's rim, and tell whether it does."""
        if (frame := turning_frame(self.problem)) is None or self.grid is None or self.mics is None:
            return False
        places = [loudest_point(self.mics, self.grid, values), rim_of(frame, self.grid.points)]
        return warn_of_turning(self.problem, np.array(places))

    def source_map(self, found: Found, **own_options: object) -> SourceMap:
        """Scale what was found, in place, and return it with the method's own options among its settings."""
        gives = self._method.gives
        grid = self._setup.grid
        spectra = self.problem.spectra
        if self._std and found.std is None:
            raise _no_error_bars(self._method)
        arrays = [array for array in (found.values, found.std) if array is not None]
        for array in arrays:
            if not (found.finished and np.isfinite(array[:, -1]).all()):
                require_finite(array, self.problem)
            if not found.finished and self._factors is not None:
                array *= self._factors
        own_weights = "weighting" in own_options  # the method has fitted them to the spectra
        doubts = {}
        if self._warn_of_levels(found.values, own_weights=own_weights):
            doubts["short_blocks"] = True
        if self._warn_of_turning(found.values):
            doubts["turning_loses"] = True
        if gives is Gives.PICTURE:
            peaks = np.abs(found.values).max(axis=1, keepdims=True)
            np.divide(found.values, peaks, out=found.values, where=peaks > 0)
        keeps_problem = gives.is_blurred and grid is not None
        return SourceMap(
            values=found.values,
            std=found.std,
            settings=without_none({**self._settings(), **doubts, **own_options}),
            grid=copy(grid),
            report=found.report,
            _lines=None if spectra.frequencies is None else Lines.of_spectra(spectra),
            _problem=problem_record(self.problem, self._setup) if keeps_problem else None,
            _inputs=self._setup.inputs,
        )


def _no_error_bars(method: Method) -> InputError:
    return InputError(
        f"{method.name} is not linear in the CSM, so it has no error bars. Use std=True (--std) with beamform."
    )


@contextmanager
def imaging(
    function: Callable[..., SourceMap], csm: CsmLike, grid: GridLike, W: WeightingLike, options: ImagingOptions
) -> Iterator[Imaging]:
    """Check the shared arguments of a declared method, and open the backend for it."""
    method = METHODS[function.__name__]
    setup = Setup.of(csm, grid, W, options)
    if std := flag(options["std"], "std"):
        if method.gives is not Gives.LINEAR_MAP:
            raise _no_error_bars(method)
        require_blocks(setup.problem, "std=True")
    if method.gives is Gives.FUNCTIONAL_MAP and setup.problem.weighting._folds is not None:
        raise InputError(
            "Functional beamforming is not linear in the CSM, so it cannot average folds. Leave folds out."
        )
    factors = None
    if setup.grid is not None and setup.reference is not None and method.gives is not Gives.PICTURE:
        factors = level_factors(setup.grid.points, setup.reference)
    with resolved(setup, options, method.name) as (problem, run):
        yield Imaging(problem=problem, _method=method, _setup=setup, _run=run, _factors=factors, _std=std)
