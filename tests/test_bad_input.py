"""Input that cannot give a right result gets an error or a warning that names the cause and the remedy."""

import subprocess
import sys

import numpy as np
import pytest

import gpubf
from gpubf import CrossSpectra, Grid, Medium, beamform, simulate, weights
from tests.scenes import READS_LOW, scene

SETUP = scene()
CSM, GRID, MICS = SETUP.csm, SETUP.grid, SETUP.csm.mics
BARE = CrossSpectra(CSM.matrix, CSM.frequencies, MICS)
UPPER = np.triu(np.ones((6, 6), bool))

REFUSED = {
    "subsonic": lambda: Medium(343, (1.2, 0, 0)),
    "speed of sound c must be greater than 0": lambda: Medium(0),
    "lies on microphone 2": lambda: beamform(CSM, [(0, 0, 1), MICS[2]]),
    "reference must be greater than 0": lambda: beamform(CSM, GRID, reference=0),
    "is a focus point": lambda: beamform(CSM, GRID, reference=GRID.points[3]),
    "in kelvin": lambda: Medium(temperature=20),
    "flow crosses the shear layer": lambda: Medium(343, 0.1, shear_layer=gpubf.ShearLayer((0, 0, 0), (1, 0, 0))),
    "passes through the array": lambda: beamform(
        CSM, GRID, medium=Medium(343, 0.1, shear_layer=gpubf.ShearLayer((0, 0, 0), (0, 1, 0)))
    ),
    "not Hermitian at line 0": lambda: CrossSpectra(CSM.matrix * UPPER, CSM.frequencies, MICS),
    "holds NaN": lambda: CrossSpectra(CSM.matrix * np.nan, CSM.frequencies, MICS),
    "Move the lines to the first axis": lambda: CrossSpectra(CSM.matrix.T, CSM.frequencies, MICS),
    "has 2 values, but needs 3": lambda: CrossSpectra(CSM.matrix, [1, 2], MICS),
    "5 microphones, but the CSM has 6": lambda: CrossSpectra(CSM.matrix, CSM.frequencies, MICS[:5]),
    "needs the pseudo-CSM.*Capon": lambda: beamform(BARE, GRID, "iv-f"),
    "std=True needs.*n_blocks": lambda: beamform(BARE, GRID, std=True),
    "discrepancy principle needs.*n_blocks": lambda: gpubf.damas_nnls(BARE, GRID),
    "SampleCovariance needs the blocks.*keep_blocks": lambda: beamform(BARE, GRID, weights.SampleCovariance(0.1)),
    "folds needs the blocks.*keep_blocks": lambda: beamform(
        CrossSpectra(CSM.matrix, CSM.frequencies, MICS, pseudo=CSM.pseudo), GRID, weights.IVF(folds=3)
    ),
    "tolerance=": lambda: beamform(CSM, GRID.points, "iv-f-robust"),
    "Choose from 'conventional'": lambda: beamform(CSM, GRID, "ivd"),
    "Pass mics=": lambda: beamform(CSM.matrix, GRID),
    "mask is not symmetric": lambda: beamform(CSM, GRID, mask=UPPER),
    "No pair": lambda: beamform(CSM, GRID, mask=np.eye(6)),
    "must be true or false": lambda: beamform(CSM, GRID, remove_diagonal="no"),
    "precision is 'half'": lambda: beamform(CSM, GRID, precision="half"),
    "memory is 'lots'": lambda: beamform(CSM, GRID, memory="lots"),
    "steering vector of point 0 is zero": lambda: beamform(CSM, np.zeros((2, 6), complex)),
    "not finite at point 0": lambda: beamform(CSM, np.eye(6, dtype=complex)),
    "have no effect": lambda: beamform(CSM, SETUP.steering(0), reference=2),
    "background lacks the line at 1500 Hz": lambda: beamform(CSM, GRID, background=CSM.select(2000)),
    "has no error bars": lambda: gpubf.clean_sc(CSM, GRID, std=True),
    "not negative": lambda: gpubf.damas_nnls(CSM, GRID, alpha=-1),
    "cannot average folds": lambda: gpubf.functional(CSM, GRID, weights.IVF(folds=2)),
    "No line lies from 5000": lambda: CSM.select(5000, 6000),
    "over the limit": lambda: Grid.plane((0, 600), (0, 600), 680, 0.01),
    "step must be greater than 0": lambda: Grid.plane((0, 1), (0, 1), 1, 0),
    "Call open_recording first": lambda: gpubf.cross_spectra(np.zeros((2000, 2))),
    "overlap is a fraction": lambda: gpubf.cross_spectra(simulate.recording(MICS, [], duration=0.1), overlap=50),
    "Pass sample_rate=": lambda: gpubf.open_recording(np.zeros((2000, 2))),
    "within the 2 s": lambda: gpubf.open_recording(np.zeros((2000, 2)), sample_rate=1000, stop=3),
    "calibration has 3 factors": lambda: gpubf.open_recording(np.zeros((9, 2)), sample_rate=1, calibration=[1, 2, 3]),
}


@pytest.mark.parametrize("message", REFUSED)
def test_refused(message):
    with pytest.raises(gpubf.InputError, match=message) as caught:
        REFUSED[message]()
    assert isinstance(caught.value, ValueError) and isinstance(caught.value, gpubf.GpubfError)


def test_a_misspelt_option_is_not_ignored():
    with pytest.raises(TypeError, match="remove_diag"):
        beamform(CSM, GRID, remove_diag=False)


def test_millimetres():
    with pytest.warns(gpubf.GpubfWarning, match=r'aperture.*units="mm"'):
        CrossSpectra(CSM.matrix, CSM.frequencies, 1000 * MICS)


@READS_LOW
@pytest.mark.parametrize("counted", [True, False])
@pytest.mark.parametrize(("W", "blocks"), [("capon", 5), ("iv-f", 11), ("iv-f", 4), (weights.IVF("dense"), 11)])
def test_too_few_blocks(W, blocks, counted, gpu):
    csm, messages = scene(blocks=blocks).csm, []
    csm = csm if counted else CrossSpectra(csm.matrix, csm.frequencies, csm.mics, pseudo=csm.pseudo)
    for backend in ("numpy", "cupy"):
        with pytest.raises(gpubf.InputError, match=r"singular in the line at 1500 Hz.*shorter blocks") as caught:
            beamform(csm, GRID, W, backend=backend)
        messages.append(str(caught.value))
    assert messages[0] == messages[1]


@pytest.mark.parametrize("W", ["iv-d", "iv-f", "iv-f-robust", "capon"])
@pytest.mark.parametrize(("copy", "message"), [(0, "Dead channel 4"), (0.5, "channel 4 repeats channel 2")])
def test_a_dead_or_duplicated_channel(W, copy, message):
    x = np.random.default_rng(0).standard_normal((9000, 6))
    x[:, 4] = copy * x[:, 2]
    csm = gpubf.cross_spectra(gpubf.open_recording(x, mics=MICS, sample_rate=8000, exclude=[0]), block_size=32)
    with pytest.raises(gpubf.InputError, match=message):
        beamform(csm, GRID, W)


@pytest.mark.parametrize(
    "W",
    [np.diag(np.r_[1, -1.0, np.ones(34)]), np.ones((36, 36)), weights.Diagonal(-np.ones(36))],
    ids=["negative", "singular", "diagonal"],
)
def test_a_w_that_is_not_positive_definite(W, backend):
    with pytest.raises(gpubf.InputError, match="not positive definite"):
        beamform(CSM, GRID, W, backend=backend)


def test_asymmetry_at_rounding_level_passes():
    rounded = CrossSpectra(CSM.matrix * (1 + 1e-7 * UPPER), CSM.frequencies, MICS)
    assert np.allclose(beamform(rounded, GRID).values, beamform(CSM, GRID).values, atol=1e-6)


def test_nothing_is_cached(tmp_path):
    x, results = np.random.default_rng(0).standard_normal((4000, 6)), []
    for tail in (1, 2):
        x[2000:] *= tail
        np.save(tmp_path / "run.npy", x)
        csm = gpubf.cross_spectra(
            gpubf.open_recording(tmp_path / "run.npy", mics=MICS, sample_rate=8000), block_size=32
        )
        results.append(beamform(csm, GRID, remove_diagonal=False).values.sum())
    assert results[1] > 2 * results[0]


@pytest.mark.parametrize("order", ["gpubf, numpy", "numpy, gpubf"])
@pytest.mark.long
def test_importing_changes_nothing(order, tmp_path):
    script = """
import os, sys
before = dict(os.environ)
import {}
assert not {{"cupy", "dask", "h5py", "matplotlib", "scipy", "pynvml", "click", "tqdm"}} & set(sys.modules)
assert dict(os.environ) == before
import scipy.linalg, threadpoolctl
{}
print(sorted(pool["num_threads"] for pool in threadpoolctl.threadpool_info()))
"""
    work = "gpubf.beamform(numpy.eye(2), numpy.ones((3, 2), complex))"
    outputs = [
        subprocess.check_output(
            [sys.executable, "-c", script.format(*parts)], cwd=tmp_path, env={"HOME": str(tmp_path)}
        )
        for parts in ((order, work), ("numpy", ""))
    ]
    assert outputs[0] == outputs[1] and not list(tmp_path.iterdir())
