"""The manual's table of launches and waits, read from the page itself."""

import math
import re

import numpy as np
import pytest

import gpubf
from tests.cuda.test_backend import counted
from tests.manual import PAGES
from tests.scenes import ignoring, scene

pytestmark = [ignoring(".* reads low by", "DAMAS", "The sources found"), pytest.mark.parametrize("size", [8, 135])]
KINDS = ("launches", "library launches", "syncs")
_ROW = re.compile(r"^\| (.+?) \|.*\| (\d+) \| (\d+) \| (\d+)(?: in (\d+) iterations)? \|$", re.MULTILINE)
STATED = {
    stage.lower(): [int(raw), int(library), int(waits) / int(every or 1)]
    for stage, raw, library, waits, every in _ROW.findall(PAGES["docs/gpus.md"])
}
ROUND = "a round of the likelihood fit"
LOOPS = {
    "an iteration of the dual": (gpubf.damas_nnls, "max_iterations", {"alpha": 0.05, "optimality": 1e-30}),
    "a step of projected gradient": (gpubf.damas_nnls, "max_iterations", {"alpha": 0, "solver": "projected-gradient"}),
    "a sweep of damas": (gpubf.damas, "sweeps", {}),
    "an iteration of clean-sc": (gpubf.clean_sc, "max_iterations", {"gain": 0.05}),
}


@pytest.mark.parametrize("lines", [2, 12])
@pytest.mark.parametrize("stage", sorted(STATED.keys() - LOOPS.keys() - {"spectra", ROUND}))
def test_maps_and_psfs(gpu, stage, lines, size):
    W, kind = stage.split()
    setup = scene(size, frequencies=np.linspace(1000, 3000, lines), noise=2, blocks=max(200, 11 * size))
    counts = counted(gpu, gpubf.psf if kind == "psf" else gpubf.beamform, setup.csm, setup.grid.points, W)
    assert [counts[kind] for kind in KINDS] == STATED[stage]


@pytest.mark.parametrize("stage", LOOPS)
def test_iterations(gpu, stage, size):
    setup, (method, limit, own) = scene(size, step=0.05), LOOPS[stage]
    short, long = (counted(gpu, method, setup.csm, setup.grid, **own, **{limit: count}) for count in (8, 16))
    raw, library, waits = ((long[kind] - short[kind]) / 8 for kind in KINDS)
    assert [raw, math.ceil(library), waits] == STATED[stage]  # a look at the progress takes a few launches too


@ignoring("Loud sound")
def test_a_round_of_the_likelihood_fit(gpu, size):
    setup = scene(size, step=0.05)
    short, long = (counted(gpu, gpubf.max_likelihood, setup.csm, setup.grid, rounds=count) for count in (31, 35))
    assert [(long[kind] - short[kind]) / 4 for kind in KINDS] == STATED[ROUND]


def test_spectra(gpu, size):
    recording = gpubf.open_recording(np.random.default_rng(0).standard_normal((2000, size)), sample_rate=1e4)
    counts = counted(gpu, gpubf.cross_spectra, recording, block_size=64)
    assert [counts[kind] for kind in KINDS] == STATED["spectra"]
