"""The command on the measured airfoil: the stand-in gives what NumPy gives, within the manual's precision."""

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import gpubf
from gpubf._api.methods import METHODS
from gpubf.weights._names import NAMED
from tests import truth
from tests.scenes import methods_with
from tests.test_cli import run

RECORDING = (
    "example_data.h5 --mics array_56.xml --calibration example_calib.xml --exclude 1,7 --block-size 128 --fmax 16000"
)
COMMAND = "--c 346.04 --x -0.6 0 --y -0.3 0.3 --z 0.68 --step 0.05 --bands"
SOME_LINES = [0, 1, 2, 5, 9, 15, 23, 31, 39]  # of 40. The lowest are the worst conditioned
IN_SINGLE = {"cmf": 1e-2}  # its lowest lines are worse conditioned than any of the self-test's
SHORTER = {"clean": "--depth 6 --max-iterations 16"}  # some lines end in each of its stages, and some at the limit
CASES = [(method, W, "single") for method, W in methods_with(*sorted(NAMED.keys() - {"iv-model"}))]
CASES += [(method, "iv-model", "single") for method in ("beamform", "cmf")]  # once fitted, its factor is Capon's
CASES += [(method, "iv-d", "double") for method in METHODS]


@pytest.fixture(scope="module")
def some_lines(airfoil, tmp_path_factory):
    """Emulated kernels are slow, so only one case of each method goes from the samples through all lines."""
    csm = gpubf.cross_spectra(gpubf.open_recording(**airfoil), block_size=128, fmax=16000, backend="numpy")
    path = tmp_path_factory.mktemp("airfoil") / "csm.h5"
    gpubf.CrossSpectra._of(csm._spectra.take(SOME_LINES), csm.mics, None).save(path)
    return path


@pytest.mark.parametrize(("method", "W", "precision"), CASES)
@pytest.mark.long
def test_both_backends_agree(method, W, precision, gpu, airfoil, some_lines, tmp_path, monkeypatch):
    monkeypatch.chdir(airfoil["source"].parent)
    lines, flag = [], f"--weighting {W}" if METHODS[method].takes("W") else ""
    source = RECORDING if precision == "single" and (W == "iv-d" or not flag) else some_lines
    flag += f" {SHORTER.get(method, '')}"
    for machine in ("--backend numpy", f"--backend cupy --precision {precision}"):
        with threadpool_limits(1):  # the stand-in's many small products gain nothing from threads
            run(f"map {source} {COMMAND} {flag} --method {method} {machine} -o {tmp_path}/map.h5")
        lines.append(gpubf.load(tmp_path / "map.h5")._narrow.values)
    limit = METHODS[method].agreement[precision]
    if precision == "single":
        limit = IN_SINGLE.get(method, limit)
    expected, ours = lines
    assert (np.abs(ours - expected).max(axis=1) <= limit * np.abs(expected).max(axis=1)).all()
    if METHODS[method].gives == "sources":
        heard = expected.any(axis=1)
        assert np.abs(truth.db(ours[heard].sum(axis=1) / expected[heard].sum(axis=1))).max() < 0.01
