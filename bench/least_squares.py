"""The stages of DAMAS-NNLS."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

import gpubf
from bench import formulas
from bench.peer import PeerWork
from bench.scenes import Size
from bench.stage import DIRECT, Stage

# A duality gap of 1e-6 leaves about 3e-5 in the optimality conditions, and the residual is within 0.1 % of its target.
SEARCHED = {"double": 1e-3, "single": 1e-3}
_SCALE = (4 * np.pi) ** 2  # the paper's I over the level at 1 m
_SMALL = 2000  # points, up to which Acoular is asked too


def miss_of(result: gpubf.SourceMap, csm: gpubf.CrossSpectra, W: str = "conventional", c: float = 343) -> float:
    """Return the worst gap of a result's lines, or the miss of a discrepancy target that was met, if that is larger."""
    report, settings, misses = result.report, result.settings, []
    assert report is not None and report.alpha is not None and result.grid is not None
    for line, frequency in enumerate(csm.frequencies):
        g, alpha = formulas.green(csm.mics, result.grid.points, frequency, c), report.alpha[line]
        if np.isinf(alpha):
            continue
        w = settings["mask"] / (np.asarray(csm.variance)[line] if W == "iv-d" else 1)
        bounded = settings["bound_power"]
        gap, residual = formulas.nnls_gap(g, w, csm.matrix[line], result.values[line], alpha, bounded=bounded)
        misses.append(gap)
        if isinstance(settings["alpha"], str) and alpha > 0 and report.delta is not None:
            misses.append(abs(_SCALE * residual / (settings["tau"] * report.delta[line]) - 0.9995))
    return max(misses)


def _stage(name: str, size: Size, csm: gpubf.CrossSpectra, W: str = "conventional", **options: object) -> Stage:
    return Stage(
        f"DAMAS-NNLS, {name}",
        partial(gpubf.damas_nnls, csm, size.grid, W, **options),
        partial(miss_of, csm=csm, W=W),
        flops=0,
        words=0,
        limits=DIRECT if "alpha" in options else SEARCHED,
        levels=lambda result: size.sector_sums(result.values),
    )


def _band(size: Size) -> Stage:
    """Return α = 0 with the diagonal kept, which Acoular also solves. On a small grid it is a third octave."""
    small = len(size.grid) <= _SMALL
    band = size.spectra(np.arange(3600, 4500, 200) if small else [4000])  # as blocks of 256 give it

    def objectives(values: np.ndarray) -> np.ndarray:
        vectors = map(size.green, band.frequencies)
        lines = zip(vectors, values, band.matrix, strict=True)
        return np.array([np.sum(formulas.kept_map(g, (g.T * q) @ g.conj() - C) ** 2) for g, q, C in lines])

    def excess(theirs: np.ndarray, ours: gpubf.SourceMap) -> float:
        """Our objective over Acoular's, less 1."""
        return float((objectives(ours.values) / objectives(theirs / size.at_origin)).max() - 1)

    bare = gpubf.CrossSpectra(band.matrix, band.frequencies, band.mics)
    stage = _stage("α = 0", size, bare, alpha=0, remove_diagonal=False)
    return replace(stage, acoular=PeerWork("nnls", size.case(band), excess, 1e-9) if small else None)


def stages(size: Size, *, by_default: bool) -> Iterator[Stage]:
    """Yield the stage at α = 0, and those `by_default` and with the bound if they are asked for."""
    yield _band(size)
    if by_default:
        yield _stage("α = 0, bound", size, size.spectra([4000]), alpha=0, bound_power=True)
        for kilohertz in (2, 4, 8):
            for W in ("conventional", "iv-d"):
                yield _stage(f"{W}, {kilohertz} kHz", size, size.spectra([1000 * kilohertz]), W)
