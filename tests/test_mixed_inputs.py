"""The command and a campaign give each file the settings that apply to it, and no advice that was followed."""

import shlex
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from click.testing import CliRunner

import gpubf
from gpubf._campaign.campaign_file import read_plan
from gpubf._cli import main
from tests import truth, writers
from tests.campaigns import tasks_here

MICS, GAINS = gpubf.simulate.spiral(6), np.linspace(10, 20, 6)
GRID = gpubf.Grid.plane((-0.2, 0.2), (-0.2, 0.2), 1, 0.2)
LINES = {"block_size": 32, "fmin": 2000, "fmax": 3000}
MAP = "--x -0.2 0.2 --y -0.2 0.2 --z 1 --step 0.2 --block-size 32 --fmin 2000 --fmax 3000 -o map.h5"
FLAGS = "--mics mics.txt --calibration gains.txt --sample-rate 8000 --response frf.npz --variable volts --stop 0.2"
PICKED = [6, 5, 4, 3, 2, 1]
CAMPAIGN = """
recordings = "{run}"
{files}
[spectra]
block_size = 32
fmin = 2000
fmax = 3000
{spectra}
[grid]
x = [-0.2, 0.2]
y = [-0.2, 0.2]
z = 1
step = 0.2
[maps.net]
{map}
"""


def command(line):
    result = CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)
    return result.exit_code, result.output


def campaign(run, files="", spectra="", map=""):
    Path("campaign.toml").write_text(CAMPAIGN.format(run=run, files=files, spectra=spectra, map=map))
    made, maps = tasks_here(read_plan(Path("campaign.toml")))
    (outcome,) = maps.values()
    assert outcome.error is None, outcome.error
    return next(iter(made.values())), outcome


@pytest.fixture(autouse=True)
def lab(tmp_path, monkeypatch):
    """A run and its background in volts: with six channels, and with these backwards among eight."""
    monkeypatch.chdir(tmp_path)
    for seed, name in enumerate(("quiet", "run")):
        volts = np.random.default_rng(seed).standard_normal((2000, 8)) * (1 + seed)
        np.savez(f"{name}8.npz", volts=volts, other=volts[::-1])
        np.savez(f"{name}6.npz", volts=volts[:, PICKED], other=volts[::-1, :6])
    np.savetxt("mics.txt", MICS)
    np.savetxt("gains.txt", GAINS)
    np.savez("frf.npz", frequencies=[0, 4000], response=np.full((2, 6), 2j))


def spectra(name, width=6, exclude=None):
    settings = {"mics": MICS, "calibration": GAINS, "sample_rate": 8000, "variable": "volts", "stop": 0.2}
    picked = PICKED if width == 8 else None
    recording = gpubf.open_recording(f"{name}{width}.npz", channels=picked, exclude=exclude, **settings)
    return gpubf.cross_spectra(recording, response=np.full(6, 2j), **LINES)


def store(csm, format):
    if format == "mat":
        scipy.io.savemat("stored", {"csm": csm.matrix, "f": csm.frequencies}, appendmat=False)
    else:
        csm.save("stored", format=format)


def is_right(path, exclude):
    expected = gpubf.beamform(spectra("run", 6, exclude), GRID, background=spectra("quiet", 6, exclude))
    return truth.miss(gpubf.load(path).values, expected.values) < 1e-9


@pytest.mark.parametrize("stored", ["run", "quiet"])
@pytest.mark.parametrize("format", ["gpubf", "benchmark", "mat"])
@pytest.mark.parametrize("already", [False, True])
@pytest.mark.parametrize(("width", "exclude"), [(6, 5), (8, 1)])
def test_a_stored_csm_goes_with_a_recording(width, exclude, already, format, stored):
    store(spectra(stored, width, [exclude] if already else None), format)
    run, quiet = ("stored" if name == stored else f"{name}{width}.npz" for name in ("run", "quiet"))
    picked = f"--channels {','.join(map(str, PICKED))}" if width == 8 else ""
    status, output = command(f"map {run} --background {quiet} {FLAGS} --exclude {exclude} {picked} {MAP}")
    assert status == 0 and "arning" not in output and is_right("map.h5", [5]), output


def test_stored_weights_with_flags_of_their_own():
    np.savez("stored.npz", first=spectra("run").matrix, second=spectra("quiet").matrix.conj())
    np.save("run.npy", np.load("run6.npz")["volts"])
    own = "--variable second --frequencies 2000 2250 2500 2750 3000 --fft-sign -1"
    flags = FLAGS.replace("--variable volts", own)
    status, output = command(f"map run.npy --weights-from stored.npz --weighting capon {flags} {MAP}")
    expected = gpubf.beamform(spectra("run"), GRID, "capon", weights_from=spectra("quiet"))
    assert status == 0 and truth.miss(gpubf.load("map.h5").values, expected.values) < 1e-9, output


@pytest.mark.parametrize("format", ["gpubf", "benchmark"])
def test_a_csm_without_other_channels_is_refused(format):
    store(spectra("quiet", exclude=[5]), format)
    status, output = command(f"map run6.npz --background stored {FLAGS} --exclude 2 {MAP}")
    assert status == 2 and "Exclude the same channels" in output


@pytest.mark.parametrize(("width", "exclude", "picked"), [(6, 5, ""), (8, 1, "--channels 6,5,4,3,2,1")])
def test_a_csm_from_a_recording_with_other_numbers(width, exclude, picked):
    csm = spectra("quiet", 14 - width)
    gpubf.CrossSpectra._of(csm._spectra, None, None).save("stored")
    status, output = command(f"map run{width}.npz --background stored {FLAGS} --exclude {exclude} {picked} {MAP}")
    assert status == 0 and is_right("map.h5", [5]), output


def test_a_flag_that_applies_to_no_file_is_refused():
    store(spectra("quiet"), "gpubf")
    spectra("run").save("run.h5")
    status, output = command(f"map run.h5 --background stored --calibration 2 {MAP}")
    assert status == 2 and "calibration does not apply" in output


def test_the_geometry_may_list_what_was_excluded_before_storing():
    store(csm := spectra("run", exclude=[2, 5]), "gpubf")
    read = gpubf.read_csm("stored", mics=2 * MICS, exclude=[0, 2, 5])
    assert np.array_equal(read.mics, 2 * MICS[[1, 3, 4]]) and np.array_equal(read.matrix, csm.matrix[:, 1:, 1:])


@pytest.mark.parametrize(("stored", "format"), [("quiet", "gpubf"), ("quiet", "mat"), ("run", "benchmark")])
def test_a_campaign_mixes_them_too(stored, format):
    store(spectra(stored, exclude=[1]), format)
    run, quiet = ("stored" if name == stored else f"{name}6.npz" for name in ("run", "quiet"))
    files = 'mics = "mics.txt"\ncalibration = "gains.txt"\nsample_rate = 8000\n'
    files += 'variable = "volts"\nstop = 0.2\nexclude = [1]'
    _, outcome = campaign(run, files, 'response = "frf.npz"', f'background = "{quiet}"')
    assert is_right(outcome.path, [1])


def test_a_broken_channel_is_excluded_through_the_command():
    matrix = (csm := spectra("run")).matrix.copy()
    matrix[:, 3] = np.nan
    np.savez("csm.npz", csm=matrix, f=csm.frequencies, mics=MICS)
    assert command(f"map csm.npz --exclude 3 {MAP}")[0] == 0
    assert truth.miss(gpubf.load("map.h5").values, gpubf.beamform(spectra("run", exclude=[3]), GRID).values) < 1e-9


class TestFollowedAdvice:
    @pytest.fixture(autouse=True)
    def benchmark_file(self, lab):
        samples = {"Data/microphoneDataPa": np.load("run6.npz")["volts"], "Data@sampleRateHz": 8000}
        test = {"Meta/microphonePositionsM": MICS, "Meta@flowType": "open jet", "Meta@machNumber": [0.2, 0, 0]}
        writers.hdf5("jet.h5", {**samples, **test, "CsmBuild/frfImaginary": np.ones((6, 16))})

    @pytest.mark.filterwarnings("default::gpubf.GpubfWarning")
    @pytest.mark.parametrize(
        ("flags", "jet", "response"),
        [
            ("", True, True),
            ("--shear-layer 0 0 0.5 0 0 1", False, True),
            ("--mach 0 --response frf.npz", False, False),
            ("--mach 0.1 --response frf.npz", True, False),
        ],
    )
    def test_the_command(self, flags, jet, response):
        status, output = command(f"csm jet.h5 {flags} -o csm.h5")
        assert (status, "open jet" in output, "frfImaginary" in output) == (0, jet, response)

    def test_a_campaign_forgets_the_warning_without_new_spectra(self):
        csm, _ = campaign("jet.h5", spectra='response = "frf.npz"')
        assert len(csm.warnings) == 1 and "open jet" in csm.warnings[0]
        layer = 'response = "frf.npz"\n[medium]\nshear_layer = { point = [0, 0, 0.5], normal = [0, 0, 1] }'
        csm, _ = campaign("jet.h5", spectra=layer)
        assert not csm.warnings and not csm.computed
