"""The stages on the measured airfoil: 54 microphones, 61×61 points, and 151 lines from 1 to 16 kHz."""

import os
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import click
import numpy as np

import gpubf
from bench import formulas
from bench.formulas import miss
from bench.least_squares import SEARCHED, miss_of
from bench.peer import PeerWork
from bench.stage import DIRECT, Stage

_BLOCK, _FIRST, _LAST, _LINE_WIDTH = 512, 10, 160, 100
_C, _EXCLUDE = 346.04, [1, 7]
_SAMPLED = 15  # one line in so many, for a commit that takes seconds for each
_GRID = gpubf.Grid.plane((-0.6, 0), (-0.3, 0.3), 0.68, 0.01)
_BOX, _EDGE = {"x": (-0.305, -0.195), "y": (-0.105, 0.105)}, (-0.25, 0, 0.68)
_INSIDE = (np.abs(_GRID.points[:, 0] + 0.25) < 0.055) & (np.abs(_GRID.points[:, 1]) < 0.105)
_WINDOW, _AIR = np.hanning(_BLOCK), gpubf.Medium(_C)


def folder() -> Path | None:
    """Return the airfoil's folder, if the measured data are there."""
    data = os.environ.get("GPUBF_TEST_DATA")
    return Path(data, "airfoil").resolve() if data else None


def _open(files: Path) -> gpubf.Recording:
    return gpubf.open_recording(
        files / "example_data.h5",
        mics=files / "array_56.xml",
        calibration=files / "example_calib.xml",
        exclude=_EXCLUDE,
    )


def _spectra(files: Path, **machine: Any) -> gpubf.CrossSpectra:
    lines = {"fmin": _FIRST * _LINE_WIDTH, "fmax": _LAST * _LINE_WIDTH}
    return gpubf.cross_spectra(_open(files), window=_WINDOW, **lines, **machine)


def _levels(files: Path, csm: gpubf.CrossSpectra) -> Stage:
    def run(**machine: Any) -> tuple[gpubf.SourceMap, gpubf.Spectrum]:
        source_map = gpubf.beamform(_spectra(files, **machine), _GRID, medium=_AIR, **machine)
        return source_map, source_map.integrate(gpubf.Sector.box(**_BOX), source=_EDGE, **machine)

    def check(result: tuple[gpubf.SourceMap, gpubf.Spectrum]) -> float:
        """The first line's level, from the samples."""
        samples, wave = _open(files).read(), _WINDOW * np.exp(-2j * np.pi * _FIRST / _BLOCK * np.arange(_BLOCK))
        starts = range(0, len(samples) - _BLOCK + 1, _BLOCK // 2)
        p = np.array([wave @ samples[start : start + _BLOCK] for start in starts])
        C, w = 2 * p.T @ p.conj() / (len(p) * _BLOCK * _WINDOW @ _WINDOW), 1 - np.eye(p.shape[1])
        g = formulas.green(csm.mics, np.vstack([_EDGE, _GRID.points[_INSIDE]]), _FIRST * _LINE_WIDTH, _C)
        heard, unit = (formulas.diagonal_map(g[1:], w, each).sum() for each in (C, np.outer(g[0], g[0].conj())))
        return abs(result[1].values[0] * unit / heard - 1)

    def same_sums(theirs: np.ndarray, ours: tuple[gpubf.SourceMap, gpubf.Spectrum]) -> float:
        """Acoular's sector is a plain sum over its own map, which is clipped and has a simpler denominator."""
        power, size = np.abs(formulas.green(csm.mics, _GRID.points, 0)) ** 2, len(csm.mics)
        share = (1 - (power**2).sum(axis=1) / power.sum(axis=1) ** 2) * size / (size - 1)
        share /= (_GRID.points**2).sum(axis=1)
        return miss(theirs / (np.maximum(ours[0].values, 0) * share)[:, _INSIDE].sum(axis=1), np.ones(len(theirs)))

    case = {
        "path": str(files / "example_data.h5"),
        "calibration": str(files / "example_calib.xml"),
        "exclude": _EXCLUDE,
        "lines": [_FIRST, _LAST],
        "mics": csm.mics,
        "points": _GRID.points,
        "inside": _INSIDE,
        "c": _C,
    }
    peer = PeerWork("airfoil", case, same_sums, 1e-4)
    return Stage("file to sector levels", run, check, flops=0, words=0, limits=DIRECT, acoular=peer)


def _deconvolution(name: str, csm: gpubf.CrossSpectra, *, for_commits: bool) -> Stage:
    return Stage(
        name,
        partial(gpubf.damas_nnls, csm, _GRID, medium=_AIR),
        partial(miss_of, csm=csm, c=_C),
        flops=0,
        words=0,
        limits=SEARCHED,
        levels=lambda result: result.values[:, _INSIDE].sum(axis=1) + 1e-30,  # a line may be empty
        for_commits=for_commits,
    )


def stages() -> Iterator[Stage]:
    """Yield the whole spectrum from its files to a sector's levels, and its DAMAS-NNLS."""
    if (files := folder()) is None:
        raise click.UsageError("The airfoil needs the measured data: set GPUBF_TEST_DATA.")
    csm, some = _spectra(files, backend="numpy"), slice(None, None, _SAMPLED)
    sample = gpubf.CrossSpectra(
        csm.matrix[some], csm.frequencies[some], csm.mics, pseudo=np.asarray(csm.pseudo)[some], n_blocks=csm.n_blocks
    )
    yield _levels(files, csm)
    yield _deconvolution("DAMAS-NNLS, 11 lines", sample, for_commits=True)
    yield _deconvolution("DAMAS-NNLS, 151 lines", csm, for_commits=False)
