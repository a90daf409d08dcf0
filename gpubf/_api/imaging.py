"""Beamforming and PSFs, and the steps that every imaging function takes."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, Unpack

import numpy as np

from gpubf._api.arguments import ImagingOptions, PsfOptions, Setup, is_steering, level_factors, steering_vectors
from gpubf._api.integration import problem_record
from gpubf._api.machine import refuse_unknown, running, what_ran
from gpubf._api.source_map import SourceMap
from gpubf._checks import flag, number, numeric, within_limit
from gpubf._errors import InputError
from gpubf._geometry.grid import Grid
from gpubf._geometry.mics import refuse_contact
from gpubf._methods.beamform import beamform as compute_map
from gpubf._methods.cell_test import CellTest
from gpubf._methods.functional import functional as compute_functional
from gpubf._methods.problem import Problem, Run
from gpubf._methods.psf import psf as compute_psf
from gpubf._methods.report import Report
from gpubf._methods.variance import require_blocks
from gpubf._propagation.medium import medium_record
from gpubf._propagation.steering import Field, GivenField, ModelField
from gpubf._spectra.bands import Lines
from gpubf._version import __version__
from gpubf.weights._names import storable, weighting_record


def _require_finite(values: np.ndarray, problem: Problem) -> None:
    if not np.isfinite(values.sum()):
        line, point = np.argwhere(~np.isfinite(values))[0][:2]
        raise InputError(
            f"The result is not finite at point {point} in {problem.spectra.name_line(line)}: no sound from there "
            'reaches the pairs in use. Check the steering vectors, the mask and the medium, or use precision="double".'
        )


@dataclass(frozen=True, eq=False)
class Imaging:
    """One call: the problem with its weighting resolved, and the run."""

    method: str
    setup: Setup
    problem: Problem
    run: Run
    factors: np.ndarray | None  # (N,): from the unscaled I to Pa² at the reference

    def _settings(self) -> dict[str, Any]:
        problem, spectra = self.problem, self.problem.spectra
        settings = {
            "method": self.method,
            "weighting": self.setup.problem.weighting._label,
            "weighting_arguments": {
                name: value
                for name, value in storable(weighting_record(problem.weighting)).items()
                if value is not None and np.size(value) <= problem.shape[0] * spectra.channels
            },
            "remove_diagonal": not problem.mask.diagonal().any(),
            "mask": problem.mask,
            "reference": self.setup.reference,
            "background": problem.background is not None,
            "weights_from": problem.weights_from is not None,
            "n_blocks": spectra.n_blocks,
            "gpubf": __version__,
        }
        if spectra.framing is not None:
            settings.update(
                block_size=len(spectra.framing.window), hop=spectra.framing.hop, sample_rate=spectra.framing.sample_rate
            )
        if isinstance(problem.field, ModelField):
            settings["medium"] = {
                name: value for name, value in medium_record(problem.field.medium).items() if value is not None
            }
        return {name: value for name, value in {**settings, **what_ran(self.run)}.items() if value is not None}

    def source_map(
        self, values: np.ndarray, std: np.ndarray | None = None, report: Report | None = None, **settings: Any
    ) -> SourceMap:
        """Scale unscaled values to the reference, in place, and wrap them."""
        grid, spectra, lines = self.setup.grid, self.problem.spectra, None
        for array in (values, std):
            if array is not None:
                _require_finite(array, self.problem)
                if self.factors is not None:
                    array *= self.factors
        if spectra.frequencies is not None:
            framing = spectra.framing
            correlation = framing.line_correlation(spectra.n_blocks or 1) if framing else None
            lines = Lines(spectra.frequencies, framing.line_width if framing else None, correlation)
        problem = problem_record(self.problem) if report is None and grid is not None else None
        settings = {**self._settings(), **{name: value for name, value in settings.items() if value is not None}}
        return SourceMap(
            values=values, std=std, settings=settings, _lines=lines, grid=grid, report=report, _problem=problem
        )


@contextmanager
def imaging(method: str, csm: Any, grid: Any, W: Any, options: Any) -> Iterator[Imaging]:
    """Check the shared arguments, open the backend, and make the weighting's automatic choices."""
    refuse_unknown(method, options, (PsfOptions if method == "psf" else ImagingOptions).__annotations__)
    setup = Setup.of(csm, grid, W, options)
    problem, tolerance = setup.problem, options.get("tolerance")
    if flag(options.get("std", False), "std"):
        if method != "beamform":
            raise InputError(f"{method} is not linear in the CSM, so it has no error bars. Use std=True with beamform.")
        require_blocks(problem, "std=True")
    factors = None if setup.grid is None else level_factors(setup.grid.points, setup.reference)
    with running(options, problem.shape[0], method) as run:
        test = CellTest(
            problem, run, setup.grid, None if tolerance is None else number(tolerance, "tolerance", above=0)
        )
        weighting = problem.weighting._resolve(problem.source, problem.mask, test, problem.weights_from is None)
        yield Imaging(method, setup, replace(problem, weighting=weighting), run, factors)
        test.warn_of_losses()


def beamform(csm: Any, grid: Any, W: Any = "conventional", **options: Unpack[ImagingOptions]) -> SourceMap:
    """Map I = Re⟨vec C, W⁻¹ vec G⟩ / ⟨vec G, W⁻¹ vec G⟩, with G = g gᴴ, and return I / (4πr)², (F, N) in Pa².

    csm: a `CrossSpectra`, or a bare (M, M) or (F, M, M) array with `mics=` and `frequencies=`.
    grid: a `Grid` or (N, 3) metres. Or complex steering vectors, (N, M) or (F, N, M): the result is then I itself.
    W: "conventional", "iv-d", "iv-f", "iv-f-robust", "capon", an object of `gpubf.weights`, or a dense array.

    All imaging functions share these options:

    medium: a `Medium`; by default the CSM's own, or else still air at 343 m/s.
    remove_diagonal: True by default.  mask: symmetric (M, M) booleans, true for the pairs to keep.
    reference: r in metres (1 by default), or a point to which r is measured.
    std: also give each value's standard deviation.
    background: spectra to subtract.  weights_from: spectra to estimate W from.
    tolerance: for "iv-f-robust" on a list of points, how far a source may lie from one along each axis, in metres.
    backend: "auto", "numpy" or "cupy".  device: a GPU's number.  threads: CPU threads; by default all.
    precision: "single" or "double"; by default double on the CPU and single on a GPU.
    memory: the working memory to plan with, in bytes or as "2GB".  progress: force the bar on or off.
    """
    with imaging("beamform", csm, grid, W, options) as call:
        return call.source_map(*compute_map(call.problem, call.run, bool(options.get("std"))))


def functional(
    csm: Any, grid: Any, W: Any = "conventional", *, gamma: float = 8, **options: Unpack[ImagingOptions]
) -> SourceMap:
    """Map (I(C^(1/γ))·|g|²)^γ / |g|², whose sidelobes fall with `gamma`. Here the diagonal is kept by default.

    The other arguments are those of `beamform`.
    """
    gamma = number(gamma, "gamma", least=1)
    with imaging("functional", csm, grid, W, {"remove_diagonal": False, **options}) as call:
        return call.source_map(compute_functional(call.problem, call.run, gamma), gamma=gamma)


def _sources(value: Any, problem: Problem) -> Field:
    field = problem.field
    if value is None:
        return field
    if is_steering(value):
        return GivenField(steering_vectors(value, problem.spectra, "sources"), field.unit)
    if not isinstance(field, ModelField):
        raise InputError("The grid is steering vectors, so sources must be complex steering vectors too.")
    points = (value if isinstance(value, Grid) else Grid(np.atleast_2d(numeric(value, "sources")))).points
    refuse_contact(field.mics, points)
    return field.at(points)


def psf(
    csm: Any, grid: Any, W: Any = "conventional", *, sources: Any = None, **options: Unpack[PsfOptions]
) -> np.ndarray:
    """Return H[f, n, s] = Re⟨G_s, G_n⟩ / ⟨G_n, G_n⟩, (F, N, S): column s is the unscaled map of a unit source at s.

    sources: a `Grid`, (S, 3) metres or steering vectors; by default the grid's points.
    The other arguments are those of `beamform`, without `reference` and `std`.
    """
    with imaging("psf", csm, grid, W, options) as call:
        field = _sources(sources, call.problem)
        size = call.problem.shape[0] * call.problem.shape[1] * len(field) * call.run.dtype.itemsize
        within_limit(size, "bytes of result", "The PSF", "Select fewer lines, or give sources=.")
        result = compute_psf(call.problem, call.run, field)
        if isinstance(field, GivenField) or field.medium.shear_layer or field.medium.humidity:
            _require_finite(result, call.problem)  # straight, lossless rays cannot fail, and the pass is dear
        return result
