"""The stages that run on the simulated scenes. Each knows how to check its result and to count its work."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

import gpubf
from bench import airfoil, formulas, least_squares
from bench.formulas import miss
from bench.peer import PeerWork
from bench.scenes import BLOCK, RATE, SIZES, Size
from bench.stage import DIRECT, Stage
from gpubf import weights
from gpubf.weights._isserlis import outer_terms

CLEAN_ITERATIONS = 20
NAMES = (*SIZES, "airfoil")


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
    line = size.spectra([4000])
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

    def check_clean(result: gpubf.SourceMap) -> float:
        """By sector, since rounding may decide between two neighbours of equal height."""
        expected = formulas.clean_sc(size.green(csm.frequencies[-1]), csm.matrix[-1], CLEAN_ITERATIONS)
        return miss(size.sector_sums(result.values[-1:]), size.sector_sums(expected[None]))

    csm = size.csm
    case = {**size.case(csm), "iterations": CLEAN_ITERATIONS}
    peer = PeerWork(
        "clean",
        case,
        lambda theirs, ours: miss(size.sector_sums(theirs / size.at_origin), size.sector_sums(ours.values)),
        0.1,
    )
    run = partial(gpubf.clean_sc, csm, size.grid, max_iterations=CLEAN_ITERATIONS)
    yield Stage(
        "CLEAN-SC",
        run,
        check_clean,
        flops=0,  # its work depends on how often all points must catch up
        words=0,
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


def stages(name: str, folder: Path) -> Iterator[Stage]:
    """Yield all stages of one of `NAMES`. Files go to `folder`."""
    if name == "airfoil":
        yield from airfoil.stages()
        return
    size = SIZES[name]
    yield from _maps(size)
    yield from _deconvolutions(size)
    yield from least_squares.stages(size, by_default=name in ("tiny", "large"))
    yield _likelihood_fit(size)
    yield from _spectra(size, folder)
