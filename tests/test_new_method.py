"""The manual's walk through adding a method, carried out on a copy of the project."""

import os
import re
import shutil
import subprocess
import sys

import pytest

from tests.manual import BLOCK, PAGES, ROOT
from tests.test_campaign import CAMPAIGN, make

pytestmark = pytest.mark.xdist_group("new method")
MAP = "map runs/run00.h5 --mics mics.txt --block-size 64 --x -0.2 0.2 --y -0.1 0.1 --z 0.6 --step 0.05 --bands"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Return what runs Python in a project with one more file and one more line."""
    project = tmp_path_factory.mktemp("project")
    for name in ("gpubf", "kernels", "tests", "docs"):
        shutil.copytree(ROOT / name, project / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, project)
    source, export = (code for language, code in BLOCK.findall(PAGES["docs/development.md"]) if language == "py")
    (project / "gpubf/_methods/sharpened.py").write_text(source)
    init = project / "gpubf/__init__.py"
    init.write_text(init.read_text().replace("from gpubf._propagation", export + "from gpubf._propagation"))
    # The copy's lines must not count towards this run's coverage.
    environment = {key: value for key, value in os.environ.items() if not key.startswith(("COV", "PYTEST"))}

    def run(line, status=0, folder=project):
        done = subprocess.run(
            [sys.executable, *line.split()],
            cwd=folder,
            env={**environment, "PYTHONPATH": str(project)},
            capture_output=True,
            text=True,
        )
        assert done.returncode == status, done.stdout + done.stderr
        return done.stdout + done.stderr

    return run


@pytest.mark.long
def test_the_shared_tests_run_it(run):
    files = "tests/test_deconvolution.py tests/test_cli.py tests/test_plumbing.py tests/test_interface.py"
    passed = re.findall(r"::(\w+)\[.*PASSED", run(f"-m pytest -v -p no:cacheprovider -k sharpened {files}"))
    assert {
        "test_each_method_finds_a_planted_source_at_its_level",
        "test_every_method_gives_what_the_library_gives",
        "test_a_methods_flag_arrives",
        "test_a_methods_campaign_key_arrives",
        "test_the_selftest_has_each_method",
        "test_the_example_runs",
    } <= set(passed)


@pytest.mark.long
def test_its_picture_never_passes_for_a_level(run, tmp_path):
    make(tmp_path, 1, CAMPAIGN + '[maps.sharp]\nmethod = "sharpened"\nexponent = 2')
    assert "For sharpened: the power, at least 1 [default: 4.0]" in " ".join(run("-m gpubf map --help").split())
    output = run(f"-m gpubf {MAP} --method sharpened --exponent 2 -o m.csv --plot m.svg", folder=tmp_path)
    assert "Peak of a picture with no levels at (0.1, 0.05, 0.6)" in output and "dB" not in output
    assert (tmp_path / "m.csv").read_text().startswith("frequency_hz,x_m,y_m,z_m,value,relative_db")
    assert "dB re the peak" in (picture := (tmp_path / "m.svg").read_text()) and "µPa" not in picture
    assert "no levels to integrate" in run(f"-m gpubf {MAP} --method sharpened --circle 0 0 1", 2, tmp_path)
    run("-m gpubf run campaign.toml --workers 1 --backend numpy", folder=tmp_path)
    levels = (tmp_path / "results/levels.csv").read_text()
    assert "weighted" in levels and "sharp" not in levels
    assert "the sectors have no levels" in (tmp_path / "results/index.html").read_text()
