"""No input, protected file or other output is written over, and the command prints the source's place."""

import os
import stat
from pathlib import Path

import numpy as np
import pytest

import gpubf
from gpubf import GpubfWarning, OutputError, Sector, simulate
from tests import campaigns, truth, writers
from tests.scenes import COARSE_BANDS, exact_csm
from tests.test_cli import GRID, MAP, MICS, run

pytestmark = COARSE_BANDS
WHOLE = Sector.box()


@pytest.fixture(autouse=True)
def lab(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt("mics.txt", MICS)
    np.savetxt("calibration.csv", np.linspace(1, 1.1, 10))
    for seed, name in enumerate(("run.h5", "quiet.h5")):
        sources = [simulate.Monopole((0.1, 0, 0.6))][seed:]
        recording = simulate.recording(MICS, sources, duration=0.2, sample_rate=16000, noise=1.0, seed=seed)
        writers.acoular(name, recording.read(), 16000)


def spectra_of(name, **options):
    recording = gpubf.open_recording(name, **{"mics": "mics.txt", **options})
    return gpubf.cross_spectra(recording, block_size=64, fmin=2000, fmax=3000)


def assert_kept(write, path, message="is an input"):
    before = Path(path).read_bytes()
    with pytest.raises(OutputError, match=message):
        write(path)
    assert Path(path).read_bytes() == before


@pytest.mark.parametrize("name", ["run.h5", "mics.txt", "calibration.csv", "quiet.h5"])
def test_no_result_replaces_a_file_that_it_came_from(name):
    csm = spectra_of("run.h5", calibration="calibration.csv")
    result = gpubf.beamform(csm.select(2500), GRID, background=spectra_of("quiet.h5")).bands()
    for write in (result.save, result.select(2500).integrate(WHOLE).save):
        assert_kept(write, name)
    if name != "quiet.h5":
        assert_kept(csm.save, name)
        assert_kept(lambda path: csm.save(path, format="benchmark"), name)


def test_an_input_is_known_by_another_name_and_from_another_folder(monkeypatch):
    csm = spectra_of("run.h5")
    Path("link.png").symlink_to("run.h5")
    assert_kept(lambda path: gpubf.beamform(csm, GRID).plot(path=path), "link.png")
    Path("run.h5").rename("moved.h5")
    Path("other").mkdir()
    monkeypatch.chdir("other")
    assert_kept(csm.save, "../moved.h5")
    csm.save("run.h5")
    assert np.array_equal(gpubf.load("run.h5").matrix, csm.matrix)


def test_a_geometry_that_was_read_on_its_own_is_an_input_too():
    mics = gpubf.read_mics("mics.txt")
    assert_kept(spectra_of("run.h5", mics=mics, exclude=[2]).save, "mics.txt")
    assert_kept(gpubf.beamform(np.eye(10), GRID, mics=mics, frequencies=1000).save, "mics.txt")


def test_a_stored_result_replaces_itself_only_whole():
    csm = spectra_of("run.h5")
    csm.save("csm.h5")
    gpubf.read_csm("csm.h5", mics=2 * MICS).save("csm.h5")
    assert np.array_equal(gpubf.load("csm.h5").mics, 2 * MICS)
    for part in (gpubf.load("csm.h5").select(2500), gpubf.read_csm("csm.h5", exclude=[1])):
        assert_kept(part.save, "csm.h5")
    assert_kept(gpubf.beamform(gpubf.load("csm.h5"), GRID).save, "csm.h5")

    gpubf.beamform(csm, GRID).save("map.h5")
    gpubf.load("map.h5").bands().save("map.h5")
    stored = gpubf.load("map.h5")
    assert stored.frequencies.tolist() == [2000, 2500, 3150]
    for part in (stored.band(2500), stored.select(2500), stored.integrate(WHOLE)):
        assert_kept(part.save, "map.h5")
    np.save("csm.npy", csm.matrix)
    assert_kept(gpubf.read_csm("csm.npy", frequencies=csm.frequencies).save, "csm.npy")


@pytest.mark.parametrize("name", ["map.h5", "map.csv", "map.mat", "map.png"])
def test_a_protected_file_stays_and_a_replaced_one_keeps_its_mode(name):
    result = gpubf.beamform(spectra_of("run.h5"), GRID)

    def write(path):
        return result.plot(path=path) if name.endswith("png") else result.save(path)

    Path(name).write_text("signed")
    os.chmod(name, 0o444)
    assert_kept(write, name, "write-protected")
    os.chmod(name, 0o640)
    write(name)
    assert stat.S_IMODE(os.stat(name).st_mode) == 0o640 and os.stat(name).st_size > 1000


@pytest.mark.parametrize("name", ["map.png", "map.xlsx"])
def test_hdf5_under_another_formats_name_is_warned_of(name):
    result = gpubf.beamform(spectra_of("run.h5"), GRID)
    with pytest.warns(GpubfWarning, match="written as HDF5"):
        result.save(name)
    assert np.array_equal(gpubf.load(name).values, result.values)


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ("-o a.csv --spectrum a.csv", "named for two outputs"),
        ("--plot a.png --spectrum-plot ./a.png", "named for two outputs"),
        ("-o a.png", "Use --plot"),
        ("-o a.h5 --plot a.txt", "picture format"),
        ("-o a.h5 -o locked.h5", "write-protected"),
        ("-o a.h5 --plot link.png", "is an input"),
    ],
)
def test_the_command_refuses_before_it_writes_anything(extra, message):
    Path("locked.h5").touch(0o444)
    Path("link.png").symlink_to("run.h5")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert message in run(f"{MAP} --sector 0 0.2 -0.1 0.1 {extra}", status=2)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ("--band 2500 --band 3150", "--band is given 2 times, and only the last counts. For several bands"),
        ("--sector 0 0.1 0 0.1 --sector 0 0.2 -0.1 0.1", "For several sectors"),
        ("--exclude 1 --exclude=7", "List all channels in one"),
        ("-o a.npz", "written as HDF5"),
        ("--fraction 1", "no effect without --band"),
    ],
)
def test_an_option_that_is_lost_gets_a_message(extra, message):
    assert message in run(f"{MAP} {extra}")


@pytest.mark.parametrize("source", ["run.h5", "csm.h5"])
def test_the_command_shares_a_bands_edge_lines(source):
    whole = gpubf.cross_spectra(gpubf.open_recording("run.h5", mics="mics.txt"), block_size=64)
    whole.save("csm.h5")
    grid = "--x -0.2 0.2 --y -0.1 0.1 --z 0.6 --step 0.05"
    assert "Warn" not in run(f"map {source} --mics mics.txt --block-size 64 {grid} --band 1250 --proportional -o a.h5")
    assert (
        truth.miss(gpubf.load("a.h5").values, gpubf.beamform(whole, GRID).band(1250, proportional=True).values) < 1e-9
    )


def test_a_stored_background_without_the_runs_calibration_is_warned_of():
    for stored_with, warns in (("", True), ("--calibration 2", False)):
        run(f"csm quiet.h5 --mics mics.txt --block-size 64 {stored_with} -o stored.h5")
        assert ("stored with no calibration" in run(f"{MAP} --calibration 2 --background stored.h5")) == warns


def test_the_command_and_the_report_give_the_sources_place(tmp_path):
    lines = np.arange(1800, 2250, 50)
    exact_csm(simulate.spiral(32), [(0.2, 0.1, 0.75)], [4e-4 / len(lines)], lines).save("deep.h5")
    printed = run("map deep.h5 --x 0 0.5 --y 0 0.3 --z 0.5 1.5 --step 0.05")
    assert "Peak 60.0 dB at (0.2, 0.1, 0.75) m" in printed and "Warning" not in printed
    Path("campaign.toml").write_text(
        'recordings = "deep.h5"\n[grid]\nx = [0, 0.5]\ny = [0, 0.3]\nz = [0.5, 1.5]\nstep = 0.05\n[maps.plain]\n'
        '[maps.clean]\nmethod = "clean_sc"\n[sectors.all]\nx = [0, 1]\nsource = [0.2, 0.1, 0.75]\n'
        "[report]\nproportional = true\n"
    )
    campaigns.run_here(tmp_path)
    rows = [row for row in campaigns.table(tmp_path) if row["frequency_hz"] == "2000.0"]
    inside = 1 - (10**3.25 - 1775) / 450  # the lowest line reaches over the band's edge
    assert [float(row["value_pa2"]) for row in rows] == pytest.approx([4e-4 * inside] * 4, rel=1e-4)
    page = Path("results/index.html").read_text()
    assert '"point":[0.2,0.1,0.75]' in page and "no effect" not in page


@pytest.mark.parametrize("kind", ["Acoular", "MAT v5", "WAV", "npz"])
def test_another_recording_is_not_written_over(kind):
    result = gpubf.beamform(spectra_of("run.h5"), GRID)
    writers.WRITERS[kind]("other.mat", np.zeros((500, 10)), 16000)
    assert_kept(result.save, "other.mat", "holds a recording")
    Path("array.xml").write_text('<MicArray><pos x="0" y="0" z="0"/></MicArray>')
    assert_kept(result.save, "array.xml", "holds a geometry")


@pytest.mark.parametrize(
    ("items", "kind", "content"),
    [
        ({"p_kPa": np.ones((500, 10)), "fs_kHz": 16.0}, "MAT", "a recording"),
        ({"p": np.ones((500, 10)), "photo": np.ones((100, 100))}, "MAT", "a recording"),
        ({"run7": np.ones((10, 500)), "dt_ms": 0.0625}, "MAT v7.3", "a recording"),
        ({"mic 1": np.ones(500), "mic 2": np.ones(500)}, "HDF5", "a recording"),
        ({"C": np.ones((3, 10, 10), complex), "f": [1, 2, 3]}, "npz", "another program's CSM"),
    ],
)
def test_a_measurement_is_not_written_over_whatever_its_names(items, kind, content, write):
    assert_kept(gpubf.beamform(spectra_of("run.h5"), GRID).save, write(items, kind), f"holds {content}")


def test_earlier_results_are_written_over():
    csm, wide = spectra_of("run.h5"), gpubf.SourceMap.from_values(np.ones((300, len(GRID))), GRID, np.arange(1, 301))
    for _ in range(2):
        gpubf.beamform(csm, GRID).save("map.mat")
        wide.save("wide.mat")
        wide.integrate(WHOLE).save("spectrum.mat")
        csm.save("csm.h5", format="benchmark")
    assert np.allclose(gpubf.read_csm("csm.h5").matrix, csm.matrix)


def test_the_command_warns_of_a_step_that_hides_a_source():
    exact_csm(simulate.spiral(32), [(0.025, 0.025, 0.75)], [4e-4], [8000]).save("high.h5")
    for step, warned in ((0.05, True), (0.0125, False)):
        printed = run(f"map high.h5 --x -0.1 0.1 --y -0.1 0.1 --z 0.75 --step {step}")
        assert ("too coarse" in printed) == warned != ("Peak 60.0 dB" in printed)
