"""The command."""

import re

import numpy as np
import pytest
from click.testing import CliRunner

import gpubf
from gpubf import simulate
from gpubf._api.meaning import Gives
from gpubf._api.methods import METHODS
from gpubf._cli import main
from tests import truth, writers
from tests.scenes import FUNCTIONAL_LEVELS, ignoring, weighted

MICS = simulate.spiral(10, 0.7)
MAP = "map run.h5 --mics mics.txt --block-size 64 --x -0.2 0.2 --y -0.1 0.1 --z 0.6 --step 0.05 --fmin 3000 --fmax 3600"
GRID = gpubf.Grid.plane((-0.2, 0.2), (-0.1, 0.1), 0.6, 0.05)


def run(line, status=0):
    result = CliRunner().invoke(main, line.split(), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output


@pytest.fixture
def spectra(tmp_path, monkeypatch):
    """Writes a run and its background into the working folder, and returns their spectra."""
    monkeypatch.chdir(tmp_path)
    np.savetxt("mics.txt", MICS)
    result = []
    for seed, name in enumerate(("run.h5", "quiet.h5")):
        recording = simulate.recording(
            MICS, [simulate.Monopole((0.1, 0, 0.6))][seed:], duration=0.5, sample_rate=16000, noise=1.0, seed=seed
        )
        writers.acoular(name, recording.read(), 16000)
        result.append(
            gpubf.cross_spectra(recording, block_size=64, fmin=3000, fmax=3600, keep_blocks=True, backend="numpy")
        )
    return result


@pytest.mark.parametrize(("W", "level"), [("conventional", 50.9), ("iv-d", 49.6), ("iv-f", 43.5)])
def test_the_airfoil(airfoil, W, level, tmp_path, monkeypatch):
    monkeypatch.chdir(airfoil["source"].parent)
    output = run(
        "map example_data.h5 --mics array_56.xml --calibration example_calib.xml --exclude 1,7 --c 346.04 --block-size "
        f"128 --x -0.6 0 --y -0.3 0.3 --z 0.68 --step 0.015 --weighting {W} --band 4000 --reference 0 0 0 "
        f"-o {tmp_path}/map.h5 --plot {tmp_path}/map.png"
    )
    result = gpubf.load(tmp_path / "map.h5")
    assert result.frequencies.tolist() == [4000] and result.peak().db == pytest.approx(level, abs=0.1)
    assert ("Warning: iv-f reads low" in output) == (W == "iv-f") and (tmp_path / "map.png").stat().st_size > 10_000


@ignoring("Even alpha", "The sources found", "The grid's step is too coarse for CLEAN")
@pytest.mark.parametrize("method", METHODS)
@FUNCTIONAL_LEVELS
def test_every_method_gives_what_the_library_gives(spectra, method, backend):
    sector = "" if METHODS[method].gives is Gives.PICTURE else "--circle 0.1 0 0.06 --spectrum s.h5"
    flag = "--weighting iv-d" if METHODS[method].takes("W") else ""
    run(f"{MAP} --method {method.replace('_', '-')} {flag} --backend {backend} {sector} -o m.h5")
    expected = METHODS[method](spectra[0], GRID, **weighted(method, "iv-d"), backend=backend)
    assert truth.miss(gpubf.load("m.h5").values, expected.values) < 1e-5
    if not sector:
        return
    assert truth.miss(gpubf.load("s.h5").values, expected.integrate(gpubf.Sector.circle((0.1, 0), 0.06)).values) < 1e-5


@ignoring(".* reads low by")
@pytest.mark.long
def test_the_medium_the_background_and_the_weighting_reach_the_library(spectra):
    output = run(
        f"{MAP} --weighting iv-f --folds 3 --background quiet.h5 --weights-from quiet.h5 --std --keep-diagonal "
        "--reference 2 --mach 0.01 --shear-layer 0 0 0.2 0 0 1 --temperature 290 --humidity 40 --sector 0 0.2 -0.1 0.1 "
        "--source 0.1 0 0.6 -o m.h5 -o m.csv --plot m.pdf --spectrum s.csv --spectrum-plot s.png"
    )
    medium = gpubf.Medium(mach=0.01, shear_layer=gpubf.ShearLayer((0, 0, 0.2), (0, 0, 1)), temperature=290, humidity=40)
    options = {
        "background": spectra[1],
        "weights_from": spectra[1],
        "std": True,
        "remove_diagonal": False,
        "reference": 2,
    }
    expected = gpubf.beamform(spectra[0], GRID, gpubf.weights.IVF(folds=3), medium=medium, **options)
    assert truth.miss(gpubf.load("m.h5").std, expected.std) < 1e-10
    levels = expected.integrate(gpubf.Sector.box((0, 0.2), (-0.1, 0.1)), source=(0.1, 0, 0.6)).db
    assert np.allclose(np.loadtxt("s.csv", delimiter=",", skiprows=1)[:, 2], levels) and "95 %" in output


@pytest.mark.parametrize("kind", ["gpubf", "benchmark"])
def test_stored_spectra_are_reused(spectra, kind):
    run(f"csm run.h5 --mics mics.txt --block-size 64 --format {kind} -o csm.h5")
    run("map csm.h5 --x -0.2 0.2 --y -0.1 0.1 --z 0.6 --step 0.05 --fmin 3000 --fmax 3600 -o m.h5")
    assert truth.miss(gpubf.load("m.h5").values, gpubf.beamform(spectra[0], GRID).values) < 1e-12


def test_a_file_of_responses_is_interpolated(spectra):
    np.savez("frf.npz", frequencies=[0, 8000], response=[np.ones(10), np.full(10, 3j)])
    run("csm run.h5 --block-size 64 --fmin 3000 --fmax 3600 --response frf.npz -o csm.h5")
    gain = 1 + 2 * spectra[0].frequencies / 8000
    assert truth.miss(gpubf.load("csm.h5").matrix, spectra[0].matrix / gain[:, None, None] ** 2) < 1e-12


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ("--exclude 99", "there are 10 channels"),
        ("--mics absent.xml", "absent.xml does not exist"),
        ("--mach 1.2", "subsonic"),
        ("--band 9000", "No line lies"),
        ("--alpha 1", "--alpha does not apply"),
        ("--method cmf --alpha discrepancy", "cannot search for it"),
        ("--folds 3", "belongs to --weighting iv-f"),
        ("--method sonar", "Choose from"),
        ("--circle 5 5 0.1", "holds no point"),
        ("--spectrum s.csv", "needs a sector"),
        ("--fft-sign 1", "holds time signals"),
        ("-o nowhere/m.h5", "does not exist"),
        ("-o run.h5", "would be overwritten"),
        ("--plot m.doc", "picture format"),
        ("--x 0 1 2", "takes 1 or 2"),
        ("--backend cupy --device 99", "GPU|driver"),
    ],
)
def test_bad_input_exits_with_status_2(spectra, extra, message):
    output = run(f"{MAP} {extra}", 2)
    assert any(part in output for part in message.split("|")) and "Traceback" not in output


@pytest.mark.parametrize(("flag", "same", "other"), [("overlap", 0.5, 0.75), ("window", "hann", "hamming")])
def test_stored_spectra_cannot_take_another_framing(flag, same, other, spectra):
    run("csm run.h5 --mics mics.txt --block-size 64 -o csm.h5")
    stored = MAP.replace("run.h5", "csm.h5")
    assert "Warning" not in run(f"{stored} --{flag} {same}")
    assert f"averaged with another {flag}" in run(f"{stored} --{flag} {other}")


@pytest.mark.long
def test_demo_and_devices(tmp_path):
    output = run(f"demo -o {tmp_path}/demo.png")
    levels = {
        name: np.array(pair, float) - (60, 50) for name, *pair in re.findall(r"  (\S+) +(\S+) and (\S+) dB", output)
    }
    assert np.abs([levels["conventional"], levels["max_likelihood"]]).max() < 0.5 and "Warning" not in output
    assert (levels["iv-f"] < levels["iv-model"]).all() and (levels["iv-model"] < -1).all()
    assert (tmp_path / "demo.png").stat().st_size > 20_000
    assert run("devices").startswith("CPU: ")
