"""What a newcomer gets wrong with a WAV and a CSV file must not give a wrong number in silence."""

import numpy as np
import pytest
import soundfile

import gpubf
from gpubf import GpubfWarning, Grid, Rotation, simulate
from tests.test_cli import run

MICS = simulate.spiral(32)
FILES = "run.wav --mics mics.csv --block-size 256"
PLANE = "--y -0.3 0.3 --z 0.68 --step 0.02 --band 4000"
GRID = Grid.plane((-0.6, 0), (-0.3, 0.3), 0.68, 0.05)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    """A source at x = −0.24 m, with a full scale of 20 Pa. triggered.wav has one more channel."""
    monkeypatch.chdir(tmp_path)
    source = simulate.Monopole((-0.24, 0.08, 0.68))
    samples = simulate.recording(MICS, [source], duration=0.5, sample_rate=16000, noise=0.1).read() / 20
    soundfile.write("run.wav", samples, 16000, "PCM_24")
    soundfile.write("triggered.wav", np.column_stack([samples, np.zeros(len(samples))]), 16000, "PCM_24")
    np.savetxt("mics.csv", 1000 * MICS, delimiter=",", header="x [mm],y [mm],z [mm]", comments="")


@pytest.mark.parametrize(("calibration", "warnings"), [("", 1), ("--calibration 20", 0), ("--calibration 1", 0)])
def test_a_forgotten_calibration_is_told_at_every_later_step(calibration, warnings):
    steps = (
        f"csm {FILES} {calibration} -o csm.h5",
        f"map csm.h5 --x -0.6 0 {PLANE} -o map.h5",
        "show map.h5 --circle -0.24 0.08 0.1 --spectrum level.h5",
        "show level.h5",
    )
    assert [run(step).count("levels are not in Pa") for step in steps] == [warnings] * 4


def test_uncalibrated_results_say_so_on_their_scale_and_in_their_files():
    with pytest.warns(GpubfWarning, match="not in Pa"):
        recording = gpubf.open_recording("run.wav", mics="mics.csv", stop=0.1)
    lines = {"block_size": 256, "fmin": 4000, "fmax": 4000}
    at_rest = gpubf.beamform(gpubf.cross_spectra(recording, **lines), GRID)
    assert at_rest.plot(path="map.png").child_axes[0].get_ylabel().startswith("dB with no calibration")
    for result in (at_rest.minus(at_rest), gpubf.beamform_moving(recording, GRID, Rotation(0), **lines)):
        result.save("result.h5")
        with pytest.warns(GpubfWarning, match="result.h5 was made with no calibration"):
            gpubf.load("result.h5")


def test_a_csm_in_volts_stays_marked_when_it_is_stored_again():
    np.savez("volts.npz", csm=np.eye(4)[None], frequencies=[1000.0], csm_unit="V^2")
    with pytest.warns(GpubfWarning, match="no squared pressure"):
        gpubf.read_csm("volts.npz").save("csm.h5")
    with pytest.warns(GpubfWarning, match="no calibration"):
        gpubf.read_csm("csm.h5")


@pytest.mark.long
def test_a_grid_in_millimetres_is_named():
    output = run(f"map {FILES} --calibration 20 --x -600 0 --y -300 300 --z 680 --step 20 --band 4000")
    assert "The grid reaches 955 m from an array" in output


def test_a_distant_grid_under_a_large_array_is_not():
    csm = simulate.blocks(simulate.spiral(16, 10), [simulate.Monopole((0, 0, 200))], [500])
    assert gpubf.beamform(csm, [(0, 0, 200)]).db[0, 0] == pytest.approx(94, abs=0.3)


@pytest.mark.parametrize(("x", "misses"), [("0 0.6", True), ("-0.6 0", False)])
@pytest.mark.long
def test_a_grid_that_misses_the_source_is_named(x, misses):
    assert ("Check that the grid covers the sources" in run(f"map {FILES} --calibration 20 --x {x} {PLANE}")) is misses


@pytest.mark.long
def test_a_long_edge_is_not_taken_for_sidelobes():
    edge = simulate.LineSource((0, -0.5, 0.68), (0, 0.5, 0.68), count=200)
    simulate.blocks(MICS, [edge], [12000], noise=1.0).save("edge.h5")
    assert "Warning" not in run("map edge.h5 --x -0.1 0.1 --y -0.6 0.6 --z 0.68 --step 0.01")


def test_the_remedy_for_a_trigger_channel_works_as_typed():
    command = f"map {FILES} --calibration 20 --x -0.6 0 {PLANE}"
    triggered = command.replace("run.wav", "triggered.wav")
    assert "(--channels 0-31)" in run(triggered, status=2)
    assert run(f"{triggered} --channels 0-31") == run(command)
    assert run(f"{triggered} --channels 0-9,10,11-31 --exclude 3-5") == run(f"{command} --exclude 3,4,5")
    assert "runs backwards" in run(f"{triggered} --channels 31-0", status=2)


def test_a_grid_in_millimetres_round_the_origin_is_named_too():
    csm = simulate.blocks(MICS - (0, 0, 0.68), [simulate.Monopole((0.1, 0, 0))], [4000], noise=0.1)
    with pytest.warns(GpubfWarning, match="The grid reaches 424 m from an array"):
        gpubf.beamform(csm, Grid.plane((-300, 300), (-300, 300), 0, 20))


def test_too_few_channels_get_no_range_to_pick():
    np.savetxt("more.txt", simulate.spiral(40))
    assert "--channels 0-" not in run("check run.wav --mics more.txt", status=2)


def test_a_map_that_was_stored_without_its_weighting_is_still_shown():
    csm = simulate.blocks(simulate.spiral(8), [simulate.Monopole((-0.3, 0, 0.68))], [1000], noise=0.1)
    gpubf.beamform(csm, GRID, gpubf.weights.Dense(np.eye(64))).save("map.h5")
    assert "Peak" in run("show map.h5")
