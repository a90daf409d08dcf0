"""`gpubf run`, as a process of its own."""

import os
import resource
import shutil
import signal
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest

import gpubf
from gpubf import simulate
from gpubf._campaign.campaign_file import read_plan
from gpubf._campaign.cluster import worker_environments
from gpubf._campaign.outputs import safe_names
from gpubf._campaign.toml_text import read_toml
from tests import truth, writers
from tests.campaigns import run_here, table
from tests.scenes import COARSE_BANDS

MICS = simulate.spiral(10, 0.7)
CAMPAIGN = """\
recordings = ["runs/*.h5"]
output = "results"
mics = "mics.txt"

[spectra]
block_size = 128
fmin = 1780
fmax = 3540

[grid]
x = [-0.3, 0.3]
y = [-0.2, 0.2]
z = 0.6
step = 0.05

[medium]
c = 343.5

[maps.weighted]
method = "beamform"
W = "iv-d"

[maps.clean]
method = "clean_sc"

[sectors.edge]
x = [0.0, 0.2]
y = [-0.1, 0.1]
"""


def make(folder, count, text=CAMPAIGN):
    (folder / "runs").mkdir(parents=True)
    np.savetxt(folder / "mics.txt", MICS)
    (folder / "campaign.toml").write_text(text)
    for seed in range(count):
        source = simulate.Monopole((0.1, 0.05, 0.6), 1 + seed)
        recording = simulate.recording(MICS, [source], duration=0.5, sample_rate=16000, noise=1.0, seed=seed)
        writers.acoular(folder / f"runs/run{seed:02}.h5", recording.read(), 16000)
    return folder


def start(folder, *options, **settings):
    command = [sys.executable, "-u", "-m", "gpubf", "run", folder / "campaign.toml", "--backend", "numpy", *options]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, **settings)


def run(folder, *options, status=0, **settings):
    process = start(folder, *options, **settings)
    output = process.communicate(timeout=300)[0]
    assert process.returncode == status, output
    assert "Traceback" not in output, output
    return output


def numbers(folder):
    return np.array([float(row["value_pa2"]) for row in table(folder)])


def assert_whole(folder):
    for path in (folder / "results").glob("*/*.h5"):
        gpubf.load(path)


@pytest.fixture(scope="module")
def eight(tmp_path_factory):
    folder = make(tmp_path_factory.mktemp("campaign"), 8)
    assert "Computed 8 spectra and 16 maps; 0 up to date; 0 failed" in run(folder, "--workers", "1")
    return folder


@pytest.fixture
def fresh(eight, tmp_path):
    return shutil.copytree(eight, tmp_path / "copy", ignore=shutil.ignore_patterns("results"))


@pytest.mark.xdist_group("eight")
class TestEightRecordings:
    @COARSE_BANDS
    @pytest.mark.long
    def test_the_levels_are_the_librarys(self, eight):
        csm = gpubf.cross_spectra(
            gpubf.open_recording(eight / "runs/run07.h5", mics=MICS), block_size=128, fmin=1780, fmax=3540
        )
        expected = gpubf.beamform(
            csm, gpubf.Grid.plane((-0.3, 0.3), (-0.2, 0.2), 0.6, 0.05), "iv-d", medium=gpubf.Medium(343.5)
        )
        assert truth.miss(gpubf.load(eight / "results/run07/weighted.h5").values, expected.values) < 1e-12
        spectrum = expected.integrate(gpubf.Sector.box((0, 0.2), (-0.1, 0.1))).bands()
        rows = [
            row
            for row in table(eight)
            if (row["recording"], row["map"], row["sector"]) == ("run07", "weighted", "edge")
        ]
        assert np.allclose(
            [[float(row[key]) for row in rows] for key in ("level_db", "std_pa2")], [spectrum.db, spectrum.std]
        )

    @pytest.mark.long
    def test_two_workers_give_the_same(self, eight, fresh):
        run(fresh, "--workers", "2")
        assert np.allclose(numbers(fresh), numbers(eight), rtol=1e-12, atol=0)

    @pytest.mark.long
    def test_a_running_scheduler_gives_the_same(self, eight, fresh):
        from distributed import LocalCluster

        with LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
        ) as cluster:
            run(fresh, "--scheduler", cluster.scheduler_address)
        assert np.allclose(numbers(fresh), numbers(eight), rtol=1e-12, atol=0)

    @pytest.mark.long
    def test_a_killed_worker_is_replaced(self, eight, fresh):
        process = start(fresh, "--workers", "2")
        assert process.stdout.readline().startswith("done")
        next(
            child for child in psutil.Process(process.pid).children() if "spawn_main" in " ".join(child.cmdline())
        ).kill()
        output = process.communicate(timeout=300)[0]
        assert process.returncode == 0, output
        assert np.allclose(numbers(fresh), numbers(eight), rtol=1e-12, atol=0)

    @pytest.mark.long
    def test_a_killed_run_leaves_whole_results_and_the_next_finishes(self, eight, fresh):
        process = start(fresh, "--workers", "1", start_new_session=True)
        while len(list(fresh.glob("results/*/weighted.h5"))) < 2 and process.poll() is None:
            time.sleep(0.005)
        os.killpg(process.pid, signal.SIGKILL)
        process.communicate()
        assert_whole(fresh)
        done = len(list(fresh.glob("results/*/[a-z]*.h5")))
        assert done < 16 and f"and {16 - done} maps; {done} up to date" in run(fresh, "--workers", "2")
        assert np.allclose(numbers(fresh), numbers(eight), rtol=1e-12, atol=0) and not list(fresh.rglob("*.partial"))

    @pytest.mark.long
    def test_a_disk_without_room_leaves_whole_results_and_the_next_run_finishes(self, eight, fresh):
        room = (eight / "results/run00/weighted.h5").stat().st_size - 5000  # for the spectra, but not for this map
        output = run(fresh, status=2, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)))
        assert output.count("weighted.h5 cannot be written") == 8 and "index.html cannot be written" in output
        assert not list(fresh.rglob("*.partial"))
        assert_whole(fresh)
        assert "Computed 0 spectra and 8 maps; 8 up to date" in run(fresh)
        assert np.allclose(numbers(fresh), numbers(eight), rtol=1e-12, atol=0)


@pytest.mark.long
def test_a_second_run_does_only_what_is_missing_or_changed(tmp_path):
    folder = make(tmp_path, 3, CAMPAIGN + '\n[maps.net]\nbackground = "runs/run00.h5"\n')
    (folder / "runs/broken.h5").write_bytes((folder / "runs/run00.h5").read_bytes()[:9000])
    output = run(folder, status=1)
    assert (
        "FAILED broken" in output and "truncated" in output and "3 spectra and 9 maps; 0 up to date; 3 failed" in output
    )

    def redone():
        outcome = run_here(folder)
        assert not outcome.errors
        return len(outcome.spectra), len(outcome.maps)

    (folder / "runs/broken.h5").unlink()
    (folder / "runs/run01.h5").touch()
    (folder / "campaign.toml").write_text(
        (folder / "campaign.toml").read_text() + "\n[sectors.disc]\ncentre = [0.1, 0]\nradius = 0.1\n"
    )
    assert redone() == (0, 0) and "disc" in {row["sector"] for row in table(folder)}

    (folder / "results/run01/clean.h5").unlink()
    (folder / "campaign.toml").write_text((folder / "campaign.toml").read_text().replace("iv-d", "capon"))
    assert redone() == (0, 4)

    before = (folder / "runs/run00.h5").stat()
    (folder / "runs/run00.h5").write_bytes((folder / "runs/run02.h5").read_bytes())
    os.utime(folder / "runs/run00.h5", ns=(before.st_atime_ns, before.st_mtime_ns))
    assert redone() == (1, 5)  # its own three, and the two that it is the background of

    np.savetxt(folder / "mics.txt", 1.01 * MICS)
    assert redone() == (3, 9)


def test_one_worker_for_each_gpu(gpu, monkeypatch):
    gpu.devices = 3
    assert [env["CUDA_VISIBLE_DEVICES"] for env in worker_environments(None, 1)] == ["GPU-0", "GPU-1", "GPU-2"]
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "2,0")
    assert [env["CUDA_VISIBLE_DEVICES"] for env in worker_environments(3, 9)] == ["2", "0", "2"]


@pytest.mark.parametrize(
    "saved",
    [
        ("Slat campaign, March\n\n" + CAMPAIGN).replace("\n", "\r\n\r\n").encode("utf-8-sig"),
        CAMPAIGN.replace("\n", "\r").encode("utf-16"),
        CAMPAIGN.replace("0.", "0,").replace("343.5", "343,5").encode(),
        CAMPAIGN.replace(", ", "; ").replace("0.", "0,").replace("runs/", "runs\\").encode(),
        CAMPAIGN.replace("[grid]", "[Grid]")
        .replace("step", "STEP")
        .replace("W = ", "w = ")
        .replace("clean_sc", "CLEAN-SC")
        .encode(),
    ],
)
def test_a_campaign_file_as_people_save_it(saved, tmp_path):
    clean = vars(read_plan(make(tmp_path, 1) / "campaign.toml"))
    (tmp_path / "campaign.toml").write_bytes(saved)
    assert vars(read_plan(tmp_path / "campaign.toml")) == clean


def test_tight_commas_between_whole_numbers_stay_separators(tmp_path):
    (tmp_path / "c.toml").write_text(
        'exclude = [1,7]\nx = [-0.5,0.5]\nname = "a = 1,5"\nW = { kind = "RAB", alpha = 1,5 }'
    )
    assert read_toml(tmp_path / "c.toml") == {
        "exclude": [1, 7],
        "x": [-0.5, 0.5],
        "name": "a = 1,5",
        "W": {"kind": "RAB", "alpha": 1.5},
    }


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("block_size", "blocksize", "Did you mean block_size"),
        ("step = 0.05", "", "lacks the key step"),
        ("runs/*.h5", "none/*.h5", "No recording matches"),
        ('"iv-d"', "iv-d", "not valid TOML.*line 21"),
        ('"iv-d"', '{ kind = "RAB", load = 1 }', "wrong arguments"),
        ('"clean_sc"', '"clean_sc"\nalpha = 1', "unknown key 'alpha'"),
        ("x = [0.0, 0.2]", "x = [4, 5]", "holds no point"),
        ("[-0.3, 0.3]", "[-0,3,0,3]", "must be one number or"),
    ],
)
def test_a_faulty_campaign_is_refused_before_any_work(old, new, message, tmp_path):
    with pytest.raises(gpubf.InputError, match=message):
        read_plan(make(tmp_path, 1, CAMPAIGN.replace(old, new)) / "campaign.toml")


def test_names_are_distinct_and_stay_in_their_folder():
    labels = [
        "run",
        "RUN",
        "../up",
        "/root",
        "..",
        "a/b",
        "a_b",
        "_spectra",
        "index.html",
        "NUL",
        "",
        "ok-1.5",
        "x" * 400,
    ]
    names = safe_names(labels)
    assert len({name.lower() for name in names.values()}) == len(labels) and names["ok-1.5"] == "ok-1.5"
    assert all(name[0] not in "._" and "/" not in name and len(name) < 80 for name in names.values())
