"""Compare a GPU with the NumPy reference, on every path through the engine."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from gpubf import simulate, weights
from gpubf._api.imaging import beamform, psf
from gpubf._api.spectra import cross_spectra
from gpubf._api.workflow import METHODS
from gpubf._backend import select_backend
from gpubf._errors import GpubfWarning
from gpubf._geometry.grid import Grid
from gpubf._geometry.sector import Sector
from gpubf._propagation.medium import Medium, ShearLayer

_DIRECT = {"double": 1e-9, "single": 1e-4}
_ITERATED = {"double": 1e-7, "single": 1e-3}  # a deconvolution magnifies rounding
_SEARCHED = {"double": 1e-2, "single": 1e-2}  # the search for α ends anywhere within 0.1 % of its target

Case = Callable[..., tuple[Any, ...]]


@dataclass(frozen=True)
class Outcome:
    """One comparison. `error` is relative to the reference's peak, and infinite if the GPU raised `failure`."""

    name: str
    precision: str
    error: float
    limit: float
    failure: str = ""

    @property
    def passed(self) -> bool:
        return self.error <= self.limit


def _cases() -> Iterator[tuple[str, Case, dict[str, float]]]:
    size, random = 8, np.random.default_rng(0)
    mics, grid = simulate.spiral(size, 0.6), Grid.plane((-0.3, 0.3), (-0.2, 0.2), 0.7, 0.1)
    sources = [simulate.Monopole((0.11, 0.02, 0.7)), simulate.Monopole((-0.2, -0.1, 0.7), 0.4)]
    noise = simulate.Noise(1.0, spread_db=6)
    csm = simulate.blocks(mics, sources, [1500, 1600, 2500], n_blocks=400, noise=noise)
    quiet = simulate.blocks(mics, [], csm.frequencies, n_blocks=400, noise=noise, seed=1)
    recording = simulate.recording(mics, sources, duration=0.05, noise=noise)
    mask = np.triu(random.random((size, size)) < 0.8)
    rows = random.standard_normal((3, size**2, 2)).view(complex)[..., 0]

    def spectra(**machine: Any) -> tuple[Any, ...]:
        result = cross_spectra(recording, block_size=64, keep_blocks=True, **machine)
        return result.matrix, result.pseudo, result.variance, result.blocks

    def linear(W: Any, where: Any = grid, **options: Any) -> tuple[Any, ...]:
        result = beamform(csm, where, W, std=True, **options)
        return result.values, result.std, psf(csm, where, W, **options)

    def method(name: str, W: str, **options: Any) -> tuple[Any, ...]:
        return (METHODS[name](csm, grid, W, **options).values,)

    def integrated(**machine: Any) -> tuple[Any, ...]:
        result = beamform(csm, grid, "iv-d", background=quiet, **machine).integrate(
            Sector.circle((0.1, 0), 0.15), **machine
        )
        return result.values, result.std

    yield "spectra", spectra, _DIRECT
    weightings = {
        **{name: name for name in ("conventional", "iv-d", "iv-f", "iv-f-robust", "capon")},
        "shading": weights.Shading(random.uniform(0.5, 1, size)),
        "RAB": weights.RAB(0.1),
        "iv-f dense": weights.IVF("dense"),
        "iv-f Woodbury": weights.IVF("woodbury", rank=size**2),
        "iv-f folds": weights.IVF(folds=2),
        "low rank": weights.LowRank(np.ones(size**2), rows),
        "sample covariance": weights.SampleCovariance(0.3),
        "dense": weights.Dense(weights.covariance(csm), floor=0.01),
    }
    masks = {"all pairs": {"remove_diagonal": False}, "no diagonal": {}, "masked": {"mask": mask | mask.T}}
    for name, W in weightings.items():
        for label, options in masks.items():
            yield f"map, error bars, PSF: {name}, {label}", partial(linear, W, **options), _DIRECT  # type: ignore[arg-type]
    layer = ShearLayer((0, 0, 0.3), (0, 0, 1))
    yield "uniform flow, absorption", partial(linear, "iv-d", medium=Medium(340, 0.2, humidity=40)), _DIRECT
    yield "shear layer", partial(linear, "conventional", medium=Medium(340, 0.2, shear_layer=layer)), _DIRECT
    yield (
        "given steering",
        partial(linear, "iv-d", random.standard_normal((3, 9, size, 2)).view(complex)[..., 0]),
        _DIRECT,
    )
    yield "small tiles", partial(linear, "iv-f", memory=2**18), _DIRECT
    yield "background, integration", integrated, _DIRECT
    for name in list(METHODS)[1:]:
        for W in ("conventional", "iv-f"):
            yield f"{name}: {W}", partial(method, name, W), _SEARCHED if name == "damas_nnls" else _ITERATED
    yield "damas_nnls: power bound", partial(method, "damas_nnls", "iv-d", alpha=0.01, bound_power=True), _ITERATED
    yield "damas_nnls: matrix-free", partial(method, "damas_nnls", "conventional", alpha=0.1, memory=9000), _ITERATED


def selftest(device: int | None = None) -> Iterator[Outcome]:
    """Yield an outcome for each path and precision. Raises `BackendError` if there is no usable GPU."""
    select_backend("cupy", device)
    for name, case, limits in _cases():
        for precision, limit in limits.items():
            with warnings.catch_warnings(action="ignore", category=GpubfWarning):
                expected = case(backend="numpy")
                try:
                    pairs = zip(case(backend="cupy", device=device, precision=precision), expected, strict=True)
                    error, failure = float(np.max([np.abs(a - b).max() / np.abs(b).max() for a, b in pairs])), ""
                except Exception as raised:  # whatever breaks on this GPU is a finding, and the rest still runs
                    error, failure = np.inf, f"{type(raised).__name__}: {raised}"
            yield Outcome(name, precision, error, limit, failure)
