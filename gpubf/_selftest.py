"""Compare a GPU with the NumPy reference, on every path through the engine."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gpubf import simulate, weights
from gpubf._api.averaging import cross_spectra
from gpubf._api.derotation import derotate
from gpubf._api.listening import listen
from gpubf._api.meaning import Gives
from gpubf._api.methods import DIRECT, FITTED, ITERATED, METHODS, Method
from gpubf._api.motions import Rotation, Trajectory
from gpubf._api.moving import beamform_moving
from gpubf._api.psf import psf
from gpubf._api.recording import Recording
from gpubf._api.spectra import CrossSpectra
from gpubf._backend import select_backend
from gpubf._errors import GpubfWarning
from gpubf._geometry.grid import Grid
from gpubf._geometry.sector import Sector
from gpubf._methods.beamform import beamform
from gpubf._propagation.boundaries import Floor, RoundJet, ShearLayer
from gpubf._propagation.medium import Medium
from gpubf.weights._names import NAMED, WeightingLike

_SMALL, _LARGE = 8, 135  # microphones. The larger array takes other routes through cuSOLVER, and leaves partial tiles
_LINES = (1500, 1600, 2500)
_GRID = Grid.plane((-0.3, 0.3), (-0.2, 0.2), 0.7, 0.1)
_FINE = Grid.plane((-0.3, 0.3), (-0.2, 0.2), 0.7, 0.015)
_BOX = Grid.box((-0.3, 0.2), (-0.1, 0.1), (0.6, 0.9), 0.1)
_SOURCES = (simulate.Monopole((0.11, 0.02, 0.7)), simulate.Monopole((-0.2, -0.1, 0.7), 0.4))
_ROTATION, _TRAJECTORY = Rotation(-3000), Trajectory([0, 0.08], [(-0.4, 0, 0), (0.4, 0, 0)])
_NOISE = simulate.Noise(1.0, spread_db=6)


class Case(NamedTuple):
    """`run(**machine)` returns arrays, which must agree within each precision's limit."""

    name: str
    run: Callable[..., tuple[Any, ...]]
    limits: Mapping[str, float] = DIRECT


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


def _scene(size: int, blocks: int) -> CrossSpectra:
    return simulate.blocks(simulate.spiral(size, 0.6), _SOURCES, _LINES, n_blocks=blocks, noise=_NOISE)


def _uneven_scene(csm: CrossSpectra) -> CrossSpectra:
    """Return lines on which an iteration ends at different times: no sound, less than none, and then the sources."""
    matrix = csm.matrix.copy()
    own_noise = np.diag(csm.autospectra[0])
    matrix[0], matrix[1] = own_noise, own_noise - 0.1 * matrix[1]  # as a background that is too loud leaves it
    return CrossSpectra(matrix, csm.frequencies, csm.mics, n_blocks=csm.n_blocks)


def _spectra(**machine: Any) -> tuple[Any, ...]:
    recording = simulate.recording(simulate.spiral(_SMALL, 0.6), _SOURCES, duration=0.05, noise=_NOISE)
    result = cross_spectra(recording, block_size=64, keep_blocks=True, **machine)
    return result.matrix, result.pseudo, result.variance, result.blocks


def _linear(csm: CrossSpectra, W: WeightingLike, **options: Any) -> tuple[Any, ...]:
    result = beamform(csm, _GRID, W, std=True, **options)
    return result.values, result.std, psf(csm, _GRID, W, **options)


def _values(method: Method, csm: CrossSpectra, W: str, **options: Any) -> tuple[Any, ...]:
    weighting = [W] if method.takes("W") else []
    return (method(csm, _GRID, *weighting, **options).values,)


def _on_a_fine_grid(csm: CrossSpectra, **options: Any) -> tuple[Any, ...]:
    """Return the sources' sum and its moments, since rounding may move power between points as close as these."""
    result = METHODS["damas_nnls"](csm, _FINE, "iv-d", **options)
    assert result.report is not None
    return result.values.sum(axis=1), result.values @ _FINE.points, result.report.residual, result.report.delta


def _background() -> CrossSpectra:
    return simulate.blocks(simulate.spiral(_SMALL, 0.6), [], _LINES, n_blocks=400, noise=_NOISE, seed=1)


def _integrated(csm: CrossSpectra, **machine: Any) -> tuple[Any, ...]:
    source_map = beamform(csm, _GRID, "iv-d", background=_background(), **machine)
    result = source_map.integrate(Sector.circle((0.1, 0), 0.15), **machine)
    return result.values, result.std


def _integrated_jointly(csm: CrossSpectra, **machine: Any) -> tuple[Any, ...]:
    sectors = {"right": Sector.box(x=(0, 0.3)), "left": Sector.box(x=(-0.3, -0.1))}
    source_map = beamform(csm, _GRID, "iv-d", **machine)
    spectra = source_map.integrate_jointly(sectors, sources={"left": _SOURCES[1].position}, **machine).values()
    return np.array([each.values for each in spectra]), np.array([each.std for each in spectra])


def _guarded(csm: CrossSpectra, **machine: Any) -> tuple[Any, ...]:
    result = METHODS["max_likelihood"](csm, _GRID, background=_background(), guard=True, **machine)
    assert result.report is not None
    return result.values, result.report.noise, result.report.residual


def _listed(csm: CrossSpectra, **machine: Any) -> tuple[Any, ...]:
    sources = beamform(csm, _GRID, "iv-d", **machine).sources(**machine)
    return np.array([source.point for source in sources]), np.array([source.value for source in sources])


def _in_depth(csm: CrossSpectra, **machine: Any) -> tuple[Any, ...]:
    return (METHODS["clean_sc"](csm, _BOX, max_iterations=8, **machine).values,)


def _turned(recording: Recording, **machine: Any) -> tuple[Any, ...]:
    csm = cross_spectra(derotate(recording, _ROTATION), block_size=64, fmax=2000, **machine)
    return (
        csm.matrix,
        beamform(csm, _GRID, "iv-d", **machine).values,
        METHODS["clean_sc"](csm, _GRID, max_iterations=2, **machine).values,
    )


def _moving(recording: Recording, motion: Rotation | Trajectory, **options: Any) -> tuple[Any, ...]:
    machine = {name: options[name] for name in ("backend", "device", "precision") if name in options}
    result = beamform_moving(recording, _GRID, motion, block_size=64, fmin=1500, fmax=2000, **options)
    return result.values, result.integrate(Sector.circle((0.1, 0), 0.15), source=(0.1, 0, 0.7), **machine).values


def _heard(recording: Recording, **machine: Any) -> tuple[Any, ...]:
    return (listen(recording, _GRID.points[:2], _TRAJECTORY, **machine).read(),)


def _motion_cases() -> Iterator[Case]:
    def recorded(mics: np.ndarray, motion: Rotation | Trajectory) -> Recording:
        return simulate.recording(mics, _SOURCES, motion=motion, duration=0.08, sample_rate=12800, noise=_NOISE)

    rotor = recorded(simulate.ring(_SMALL, 0.6), _ROTATION)
    passing = recorded(simulate.spiral(_SMALL), _TRAJECTORY)
    air = Medium(340, 0.1, shear_layer=RoundJet((0, 0, 0.7), 0.45), humidity=40)
    yield Case("turned ring", partial(_turned, rotor), ITERATED)
    yield Case("beamform_moving: a rotor", partial(_moving, rotor, _ROTATION, medium=Medium(humidity=40)))
    many = recorded(simulate.spiral(3 * _SMALL, 0.6), _ROTATION)
    yield Case(f"beamform_moving: a rotor, {3 * _SMALL} microphones", partial(_moving, many, _ROTATION))
    yield Case("beamform_moving: a pass", partial(_moving, passing, _TRAJECTORY))
    direct = partial(_moving, passing, _TRAJECTORY, form="direct", medium=air)
    yield Case("beamform_moving: direct, in a jet", direct, ITERATED)
    yield Case("listen", partial(_heard, passing))


def _weighting_cases(csm: CrossSpectra) -> Iterator[Case]:
    random = np.random.default_rng(0)
    upper = np.triu(random.random((_SMALL, _SMALL)) < 0.8)
    rows = random.standard_normal((3, _SMALL**2, 2)).view(complex)[..., 0]
    weightings = {
        **NAMED,
        "shading": weights.Shading(random.uniform(0.5, 1, _SMALL)),
        "RAB": weights.RAB(0.1),
        "iv-f dense": weights.IVF("dense"),
        "iv-f Woodbury": weights.IVF("woodbury", rank=_SMALL**2),
        "iv-f folds": weights.IVF(folds=2),
        "low rank": weights.LowRank(np.ones(_SMALL**2), rows),
        "sample covariance": weights.SampleCovariance(0.3),
        "dense": weights.Dense(weights.covariance(csm), floor=0.01),
    }
    masks: dict[str, dict[str, Any]] = {
        "all pairs": {"remove_diagonal": False},
        "no diagonal": {},
        "masked": {"mask": upper | upper.T},
    }
    for name, W in weightings.items():
        for label, options in masks.items():
            limits = FITTED if name == "iv-model" else DIRECT
            yield Case(f"map, error bars, PSF: {name}, {label}", partial(_linear, csm, W, **options), limits)


def _method_cases(csm: CrossSpectra, large: CrossSpectra) -> Iterator[Case]:
    for name, method in METHODS.items():
        for W in ("conventional", "iv-f") if method.takes("W") else ("its own weighting",):
            yield Case(f"{name}: {W}", partial(_values, method, csm, W), method.agreement)
        yield Case(f"{name}: {_LARGE} microphones", partial(_values, method, large, "iv-d"), method.agreement)
        if method.gives is Gives.SOURCES:
            uneven = partial(_values, method, _uneven_scene(csm), "conventional")
            yield Case(f"{name}: lines that stop at different times", uneven, method.agreement)
    nnls = METHODS["damas_nnls"]
    by_steps = partial(_values, nnls, csm, solver="projected-gradient")
    yield Case("projected gradient: power bound", partial(by_steps, "iv-d", alpha=0.01, bound_power=True), ITERATED)
    yield Case("projected gradient: matrix-free", partial(by_steps, "conventional", alpha=0.1, memory=9000), ITERATED)
    yield Case("damas_nnls: skeleton, sampled noise", partial(_on_a_fine_grid, csm), nnls.agreement)
    unregularised = partial(_on_a_fine_grid, csm, alpha=0, bound_power=True)
    yield Case("damas_nnls: skeleton, alpha = 0", unregularised, nnls.agreement)


def _cases() -> Iterator[Case]:
    csm, large = _scene(_SMALL, 400), _scene(_LARGE, 2000)
    layer = ShearLayer((0, 0, 0.3), (0, 0, 1))
    vectors = np.random.default_rng(0).standard_normal((len(_LINES), len(_GRID), _SMALL, 2)).view(complex)[..., 0]
    yield Case("spectra", _spectra)
    yield from _weighting_cases(csm)
    for W in ("conventional", "iv-f"):
        yield Case(f"map, error bars, PSF: {W}, {_LARGE} microphones", partial(_linear, large, W))
    yield Case("uniform flow, absorption", partial(_linear, csm, "iv-d", medium=Medium(340, 0.2, humidity=40)))
    yield Case("shear layer", partial(_linear, csm, "conventional", medium=Medium(340, 0.2, shear_layer=layer)))
    jet, floor = RoundJet((0, 0, 0.7), 0.25), Floor((0, -0.35, 0), (0, 1, 0), 0.8)
    yield Case("round jet", partial(_linear, csm, "conventional", medium=Medium(340, 0.2, shear_layer=jet)), ITERATED)
    yield Case("floor, dipoles", partial(_linear, csm, "iv-d", medium=Medium(340, 0.2, floor=floor), dipole="y"))
    yield from _motion_cases()
    yield Case("given steering", partial(_linear, csm, "iv-d", steering=vectors))
    yield Case("small tiles", partial(_linear, csm, "iv-f", memory="256KiB"))
    yield Case("background, integration", partial(_integrated, csm))
    yield Case("joint integration", partial(_integrated_jointly, csm), ITERATED)
    yield Case("max_likelihood: background, guard points", partial(_guarded, csm), FITTED)
    yield Case("list of sources", partial(_listed, csm), ITERATED)
    yield Case("clean_sc: in a box", partial(_in_depth, csm), ITERATED)
    yield from _method_cases(csm, large)


def selftest(device: int | None = None) -> Iterator[Outcome]:
    """Yield an outcome for each path and precision. Raises `BackendError` if there is no usable GPU."""
    select_backend("cupy", device)
    for name, case, limits in _cases():
        with warnings.catch_warnings(action="ignore", category=GpubfWarning):
            expected = case(backend="numpy")
        for precision, limit in limits.items():
            with warnings.catch_warnings(action="ignore", category=GpubfWarning):
                try:
                    pairs = zip(case(backend="cupy", device=device, precision=precision), expected, strict=True)
                    errors = [np.abs(found - wanted).max() / np.abs(wanted).max() for found, wanted in pairs]
                    error = float(np.max(errors))  # NumPy's keeps a NaN, which then fails
                    failure = ""
                except Exception as raised:  # whatever breaks on this GPU is a finding, and the rest still runs
                    error = np.inf
                    failure = f"{type(raised).__name__}: {raised}"
            yield Outcome(name, precision, error, limit, failure)
