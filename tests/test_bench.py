"""The benchmark harness at a tiny size. No time is judged here."""

import json
import re
import shutil
import subprocess
from dataclasses import replace

import pytest
from click.testing import CliRunner

from bench import commit, machine, output, timing
from bench.__main__ import main
from bench.ratios import ratios

pytestmark = pytest.mark.untraced


def run(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def test_every_stage_runs_on_both_backends_and_the_gpu_is_metered(gpu, tmp_path):
    assert run("--size", "tiny", "--rounds", 1, "-o", tmp_path).exit_code == 0
    rows = {(row["stage"], row["by"]): row for row in json.loads((tmp_path / "run.json").read_text())["rows"]}
    assert {by for _, by in rows} == {"numpy double", "numpy single", "cupy double", "cupy single", "dense route"}
    assert {
        "spectra",
        "iv-f",
        "PSF",
        "DAMAS-NNLS, α = 0",
        "DAMAS-NNLS, iv-d, 4 kHz",
        "CLEAN-SC",
        "likelihood fit",
        "file to map",
    } <= {stage for stage, _ in rows}
    meter = rows["conventional", "cupy single"]["gpu"]
    # The stand-in spends a millijoule on each launch.
    assert (meter["model"], meter["sm_clock_mhz"], meter["memory_clock_mhz"], meter["joules"]) == (
        "Stand-in",
        1500,
        7000,
        0.004,
    )
    assert "Stand-in" in (tmp_path / "run.md").read_text("utf-8") and (tmp_path / "run.png").stat().st_size > 10_000
    assert run("--compare", tmp_path / "run.json", tmp_path / "run.json").output.count("within the spread") == len(rows)


def test_a_wrong_result_is_not_timed(tmp_path, monkeypatch):
    real = timing.stages

    def wrong(size, folder):
        stage = next(real(size, folder))
        return [replace(stage, run=lambda **machine: stage.run(reference=1.001, **machine))]

    monkeypatch.setattr(timing, "stages", wrong)
    result = run("--size", "tiny", "-o", tmp_path)
    assert result.exit_code == 1 and "conventional on numpy double is wrong" in result.output
    assert not list(tmp_path.iterdir())


def test_ratios_and_comparisons():
    def rows(seconds):
        times = {"numpy double": seconds, "numpy single": 0.5, "Acoular": 6}
        return [
            {"size": "large", "stage": "conventional", "by": by, "seconds": t, "low": 0.9 * t, "high": 1.1 * t}
            for by, t in times.items()
        ]

    assert [figure.value for figure in ratios(rows(2), {})] == [3, 12]
    assert "| 2000 | 1000 | 2.00 | faster |" in output.comparison({"rows": rows(2)}, {"rows": rows(1)})


def test_another_commit_is_checked_and_timed_in_the_same_run(tmp_path, monkeypatch):
    def git(*arguments):
        subprocess.run(["git", "-c", "user.name=test", "-c", "user.email=test", *arguments], cwd=tmp_path, check=True)

    for name in ("gpubf", "kernels"):
        shutil.copytree(commit.REPOSITORY / name, tmp_path / name, ignore=shutil.ignore_patterns("__pycache__"))
    git("init", "-q")
    git("add", ".")
    git("commit", "-qm", "right")
    with (tmp_path / "gpubf/__init__.py").open("a") as file:
        file.write("import functools\nbeamform = functools.partial(beamform, reference=1.001)\n")
    git("commit", "-qam", "wrong")
    monkeypatch.setattr(commit, "REPOSITORY", tmp_path)
    options = ("--size", "tiny", "--stage", "iv-d", "--rounds", 1, "-o", tmp_path / "out")
    table = run("--against", "HEAD~1", *options).output.partition("Old is commit")[2]
    assert "| tiny | iv-d | numpy double |" in table and "| tiny | iv-d | numpy single |" in table
    assert re.search(r"iv-d on numpy double at \w+ is wrong", run("--against", "HEAD", *options).output)
    assert "not a commit" in run("--against", "nowhere", *options).output


def test_the_airfoil_goes_from_its_files_to_checked_levels(data, tmp_path, monkeypatch):
    monkeypatch.setattr("bench.__main__.limits", lambda backend, dtype, order: machine.limits(backend, dtype, 64))
    options = ("--size", "airfoil", "--stage", "file to sector levels", "--precision", "single", "--rounds", 1)
    assert "| airfoil | file to sector levels |" in run(*options, "-o", tmp_path).output
    monkeypatch.delenv("GPUBF_TEST_DATA")
    assert "set GPUBF_TEST_DATA" in run(*options, "-o", tmp_path).output
