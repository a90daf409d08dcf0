"""The scenes, and the stages that run on them. Each stage knows how to check its result and to count its work."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

import gpubf
from bench import formulas
from bench.formulas import miss
from bench.peer import PeerWork
from gpubf import simulate, weights
from gpubf.weights._isserlis import outer_terms

RATE, BLOCK = 51200, 1024
DIRECT = {"double": 1e-9, "single": 1e-4}
SOURCES = [
    simulate.Monopole(place, power)
    for place, power in (((0.013, 0.024, 0.75), 1), ((-0.204, 0.116, 0.75), 0.3), ((0.187, -0.153, 0.75), 0.1))
]
NOISE = simulate.Noise(1.0, spread_db=6)
CLEAN_ITERATIONS = 20


@dataclass(frozen=True)
class Size:
    """Microphones, points along x and y, lines of 50 Hz, and the seconds of the recording."""

    mics: int
    shape: tuple[int, int]
    lines: int
    seconds: float

    @cached_property
    def array(self) -> np.ndarray:
        return simulate.spiral(self.mics, 1.4)

    @cached_property
    def grid(self) -> gpubf.Grid:
        return gpubf.Grid.plane((-0.5, 0.5), (-0.5, 0.5), 0.75, [1 / (count - 1) for count in self.shape])

    @cached_property
    def csm(self) -> gpubf.CrossSpectra:
        return self.spectra(3600 + 50.0 * np.arange(self.lines))

    def spectra(self, frequencies: Any) -> gpubf.CrossSpectra:
        return simulate.blocks(self.array, SOURCES, frequencies, n_blocks=max(1000, 4 * self.mics), noise=NOISE)

    @cached_property
    def samples(self) -> np.ndarray:
        recording = simulate.recording(self.array, SOURCES, duration=self.seconds, sample_rate=RATE, noise=NOISE)
        return recording.read().astype(np.float32)

    def green(self, frequency: float, points: Any = slice(None)) -> np.ndarray:
        return formulas.green(self.array, self.grid.points[points], frequency)

    def case(self, csm: gpubf.CrossSpectra) -> dict[str, Any]:
        return {"mics": self.array, "points": self.grid.points, "csm": csm.matrix, "frequencies": csm.frequencies}

    @cached_property
    def at_origin(self) -> np.ndarray:
        """Turns levels at 1 m into Acoular's, which apply at the origin."""
        return 1 / (self.grid.points**2).sum(axis=1)

    def as_acoular(self, values: np.ndarray) -> np.ndarray:
        """Acoular clips a map without the diagonal, and has a simpler denominator."""
        power = np.abs(self.green(0)) ** 2
        share = 1 - (power**2).sum(axis=1) / power.sum(axis=1) ** 2
        return np.maximum(values, 0) * self.at_origin * share * self.mics / (self.mics - 1)


SIZES = {
    "tiny": Size(10, (11, 9), 2, 0.2),
    "synthetic": Size(64, (41, 41), 1, 1),
    "measured": Size(135, (53, 73), 32, 1),
    "large": Size(64, (101, 101), 32, 10),
}


@dataclass(frozen=True)
class Stage:
    """`run(**machine)` gives a result, and `check(result)` its miss, to be within `limits` for the precision.

    `flops` are those of its matrix products as executed, and `words` the numbers that it must move; 0 if not counted.
    """

    name: str
    run: Callable[..., Any]
    check: Callable[[Any], float]
    flops: float
    words: float
    limits: dict[str, float]
    acoular: PeerWork | None = None
    dense: Callable[[], np.ndarray] | None = None


def _terms(csm: gpubf.CrossSpectra) -> int:
    """Return the rank-one terms of Σ⁻¹ that the first line needs, to 1e-12."""
    inverse = np.linalg.inv(np.linalg.cholesky(csm.matrix[0]))
    kappa = np.linalg.svd(inverse @ np.asarray(csm.pseudo)[0] @ inverse.T, compute_uv=False)
    return sum(terms.shape[1] for terms in outer_terms(kappa[None], 1e-12))


def _maps(size: Size) -> Iterator[Stage]:
    csm, count, random = size.csm, size.mics, np.random.default_rng(0)
    C, P, variance = csm.matrix[-1], np.asarray(csm.pseudo)[-1], np.asarray(csm.variance)[-1]
    nu, eye, terms = random.uniform(0.5, 1, count), np.eye(count), _terms(csm)
    L = random.standard_normal((count, count**2, 2)).view(complex)[..., 0] / count

    def shrunk(result: gpubf.SourceMap) -> formulas.Solve:
        kept = 1 - result.settings["weighting_arguments"]["shrinkage"][-1]
        return formulas.isserlis(np.where(eye, C, kept * C), kept * P)

    # name: (W, its solver, the products for one point and line in units of M²)
    table: dict[str, tuple[Any, Callable[[Any], formulas.Solve], float]] = {
        "conventional": ("conventional", lambda _: lambda G: G, 4),
        "shading": (weights.Shading(nu), lambda _: lambda G: G * np.outer(nu, nu), 4),
        "iv-d": ("iv-d", lambda _: lambda G: G / variance, 6),
        "capon": ("capon", lambda _: formulas.isserlis(C, 0 * C), 22),
        "RAB": (weights.RAB(0.1), lambda _: formulas.isserlis(C + 0.1 * C.trace() / count * eye, 0 * C), 22),
        "iv-f": ("iv-f", lambda _: formulas.isserlis(C, P), 14 + 8 * terms),
        "iv-f-robust": ("iv-f-robust", shrunk, 0),
    }
    if size.lines * count**2 <= 64**2:  # these cost M³ or M⁴ for each point
        blocks = np.asarray(csm.blocks)[-1]
        table["low rank"] = weights.LowRank(np.ones(count**2), L), lambda _: formulas.low_rank(L), 4 * count
        table["sample covariance"] = weights.SampleCovariance(1), lambda _: formulas.floored_sample(blocks, 1), 0
        table["iv-f, dense solver"] = (
            weights.IVF("dense"),
            table["iv-f"][1],
            count**2 * (1 + count**2 / 3 / len(size.grid)),
        )

    def check(solver: Callable[[Any], formulas.Solve], result: gpubf.SourceMap) -> float:
        points = [result.values[-1].argmax(), 0, len(size.grid) // 3, len(size.grid) - 1]
        return miss(
            result.values[-1, points], formulas.readings(solver(result), C, size.green(csm.frequencies[-1], points))
        )

    def dense(keep: np.ndarray) -> Callable[[], np.ndarray] | None:
        return (
            (lambda: formulas.dense_route(C, P, size.green(csm.frequencies[-1]), keep)) if "low rank" in table else None
        )

    cells = size.lines * len(size.grid)
    peer = PeerWork("map", size.case(csm), lambda theirs, ours: miss(theirs, size.as_acoular(ours.values)), 1e-4)
    for name, (W, solver, products) in table.items():
        yield Stage(
            name,
            partial(gpubf.beamform, csm, size.grid, W),
            partial(check, solver),
            flops=products * count**2 * cells,
            words=cells,
            limits=DIRECT,
            acoular=peer if name == "conventional" else None,
            dense=dense(eye == 0) if name == "iv-f" else None,
        )
    if whole := dense(np.ones_like(eye, bool)):
        run = partial(gpubf.beamform, csm, size.grid, "iv-f", remove_diagonal=False)
        yield Stage(
            "iv-f, diagonal kept",
            run,
            lambda result: miss(result.values[-1], whole()),
            flops=12 * count**2 * cells,
            words=cells,
            limits=DIRECT,
            dense=whole,
        )


def _spectra(size: Size, folder: Path) -> Iterator[Stage]:
    samples, window, count = size.samples, np.hanning(BLOCK), size.mics
    blocks = (len(samples) - BLOCK) // (BLOCK // 2) + 1
    lines = size.csm.frequencies
    with h5py.File(path := folder / f"{count}x{len(samples)}.h5", "w") as file:
        file.create_dataset("time_data", data=samples, maxshape=(None, count)).attrs["sample_freq"] = float(RATE)
    wave = window * np.exp(-2j * np.pi * lines[-1] / RATE * np.arange(BLOCK))
    p = np.array([wave @ samples[start : start + BLOCK] for start in np.arange(blocks) * (BLOCK // 2)])
    C = 2 * p.T @ p.conj() / (blocks * BLOCK * window @ window)

    def spectra(**options: Any) -> gpubf.CrossSpectra:
        return gpubf.cross_spectra(gpubf.open_recording(samples, sample_rate=RATE), window=window, **options)

    def file_to_map(**machine: Any) -> gpubf.SourceMap:
        recording = gpubf.open_recording(path, mics=size.array)
        csm = gpubf.cross_spectra(recording, window=window, fmin=lines[0], fmax=lines[-1], **machine)
        return gpubf.beamform(csm, size.grid, **machine)

    def check_map(result: gpubf.SourceMap) -> float:
        points = [result.values[-1].argmax(), 0]
        return miss(result.values[-1, points], formulas.readings(lambda G: G, C, size.green(lines[-1], points)))

    def check_csm(csm: gpubf.CrossSpectra) -> float:
        return miss(csm.select(lines[-1], lines[-1]).matrix[0], C)

    transforms, products = 2.5 * BLOCK * np.log2(BLOCK) * count * blocks, 5 * count**2 * blocks
    peer = PeerWork("spectra", {"samples": samples, "rate": RATE}, lambda theirs, ours: miss(theirs, ours.matrix), 1e-4)
    yield Stage(
        "spectra",
        spectra,
        check_csm,
        flops=transforms + products * 511,
        words=samples.size + 5 * 511 * count**2,
        limits=DIRECT,
        acoular=peer,
    )
    case = {**size.case(size.csm), "path": str(path)}
    peer = PeerWork("file", case, lambda theirs, ours: miss(theirs, size.as_acoular(ours.values)), 1e-4)
    flops = transforms + size.lines * (products + 4 * count**2 * len(size.grid))
    yield Stage("file to map", file_to_map, check_map, flops=flops, words=samples.size, limits=DIRECT, acoular=peer)


def _deconvolutions(size: Size) -> Iterator[Stage]:
    points, count = len(size.grid), size.mics
    small, line = points <= 2000, size.spectra([4000])
    sources = np.arange(points)[:: 1 if points <= 4000 else 6]

    def check_psf(H: np.ndarray) -> float:
        return miss(H[0, :, ::50], formulas.kept_psf(size.green(4000), size.green(4000, sources[::50])))

    def same_psf(theirs: np.ndarray, ours: np.ndarray) -> float:
        return miss(theirs, ours[0] * size.at_origin[:, None] / size.at_origin)

    run = partial(
        gpubf.psf,
        line,
        size.grid,
        sources=size.grid.points[sources] if len(sources) < points else None,
        remove_diagonal=False,
    )
    peer = PeerWork("psf", size.case(line), same_psf, 1e-4) if len(sources) == points else None
    yield Stage(
        "PSF",
        run,
        check_psf,
        flops=8 * count * points * len(sources),
        words=points * len(sources),
        limits=DIRECT,
        acoular=peer,
    )

    band = size.spectra(np.arange(3600, 4500, 200) if small else [4000])  # a third octave, with blocks of 256

    def misfits(values: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        for q, C, frequency in zip(values, band.matrix, band.frequencies, strict=True):
            g = size.green(frequency)
            image = formulas.kept_map(g, C)
            yield g, image, formulas.kept_map(g, (g.T * q) @ g.conj()) - image

    def optimality(result: gpubf.SourceMap) -> float:
        gaps = []
        for q, (g, image, misfit) in zip(result.values, misfits(result.values), strict=True):
            sizes = (np.abs(g) ** 2).sum(axis=1) ** 2
            slope, start = (sizes * formulas.kept_map(g, (g.T * (r / sizes)) @ g.conj()) for r in (misfit, image))
            gaps.append(np.maximum(-slope, slope * (q > 0)).max() / np.abs(start).max())
        return float(max(gaps))

    def excess(theirs: np.ndarray, ours: Any) -> float:
        """Our objective over Acoular's, less 1."""
        a, b = (
            np.array([misfit @ misfit for *_, misfit in misfits(q)]) for q in (ours.values, theirs / size.at_origin)
        )
        return float((a / b).max() - 1)

    problem = gpubf.CrossSpectra(band.matrix, band.frequencies, band.mics)
    run = partial(gpubf.damas_nnls, problem, size.grid, alpha=0, remove_diagonal=False)
    peer = PeerWork("nnls", size.case(band), excess, 1e-9) if small else None
    steps, lines = (
        2 * 70,
        len(band.frequencies),
    )  # products with H in the gradient steps; the exact rounds are not counted
    cost = (8 * count * points**2, steps * points**2) if points <= 8000 else (steps * 12 * count**2 * points, 0)
    yield Stage(
        "DAMAS-NNLS", run, optimality, flops=lines * cost[0], words=lines * cost[1], limits=DIRECT, acoular=peer
    )

    def sector_sums(values: np.ndarray) -> np.ndarray:
        near = [np.linalg.norm(size.grid.points - source.position, axis=1) < 0.12 for source in SOURCES]
        return values.mean(axis=0) @ np.transpose(near)

    def check_clean(result: gpubf.SourceMap) -> float:
        """By sector, since rounding may decide between two neighbours of equal height."""
        expected = formulas.clean_sc(size.green(csm.frequencies[-1]), csm.matrix[-1], CLEAN_ITERATIONS)
        return miss(sector_sums(result.values[-1:]), sector_sums(expected[None]))

    csm = size.csm
    case = {**size.case(csm), "iterations": CLEAN_ITERATIONS}
    peer = PeerWork(
        "clean", case, lambda theirs, ours: miss(sector_sums(theirs / size.at_origin), sector_sums(ours.values)), 0.1
    )
    run, cells = partial(gpubf.clean_sc, csm, size.grid, max_iterations=CLEAN_ITERATIONS), size.lines * points
    yield Stage(
        "CLEAN-SC",
        run,
        check_clean,
        flops=cells * count * (6 * count + 10 * CLEAN_ITERATIONS),
        words=cells * 3 * count * CLEAN_ITERATIONS,
        limits={"double": 1e-9, "single": 1e-2},
        acoular=peer,
    )


def _likelihood_fit(size: Size) -> Stage:
    csm = size.csm

    def check(result: gpubf.SourceMap) -> float:
        expected = formulas.likelihood_fit(size.green(csm.frequencies[-1]), csm.matrix[-1], result.settings["sparsity"])
        return miss(result.values[-1], expected)

    def run(**machine: Any) -> gpubf.SourceMap:
        return gpubf.max_likelihood(csm, size.grid, **machine)  # looked up late, since an older commit lacks it

    # Its work depends on how many points die or grow faint, so it is not counted.
    return Stage("likelihood fit", run, check, flops=0, words=0, limits={"double": 1e-5, "single": 1e-3})


def stages(size: Size, folder: Path) -> Iterator[Stage]:
    """Yield all stages of one size. Files go to `folder`."""
    yield from _maps(size)
    yield from _deconvolutions(size)
    yield _likelihood_fit(size)
    yield from _spectra(size, folder)
