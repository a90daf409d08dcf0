"""The manual's code runs, its API page is complete, and the examples work."""

import re
import runpy
import shlex
import shutil
import sys
from pathlib import Path
from unittest import mock

import meshio
import numpy as np
import pytest
from click.testing import CliRunner
from PIL import Image

import gpubf
from gpubf import simulate
from gpubf._checks import LIMITS
from gpubf._cli import main
from tests import writers

ROOT = Path(__file__).parents[1]
PAGES = {path.name: path.read_text("utf-8") for path in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))}
BLOCK = re.compile(r"```(\w+)\n(.*?)```", re.DOTALL)


@pytest.fixture
def lab(tmp_path, monkeypatch):
    """The files that the manual speaks of."""
    monkeypatch.chdir(tmp_path)
    mics = simulate.spiral(16)
    for name, sources in (("run.h5", [simulate.Monopole((-0.25, 0, 0.68))]), ("empty.h5", [])):
        writers.acoular(name, simulate.recording(mics, sources, noise=1.0, seed=len(sources)).read(), 51200)
    speaker = simulate.recording(mics, [simulate.Monopole((-0.25, 0, 0.68))], noise=0.01)
    writers.acoular("speaker.h5", speaker.read(), 51200)
    Path("runs").mkdir()
    shutil.copy("run.h5", "runs")
    writers.acoular(
        "serrated.h5",
        simulate.recording(mics, [simulate.Monopole((-0.25, 0, 0.68), 0.4)], noise=1.0, seed=2).read(),
        51200,
    )
    Image.new("RGB", (40, 30), "grey").save("model.jpg")
    Path("outline.csv").write_text("x,y\n-0.25,-0.2\n-0.25,0.2")
    corners = [(-500, -200, 680), (-200, -200, 680), (-200, 200, 680), (-500, 200, 700)]
    meshio.Mesh(np.array(corners, float), [("triangle", [(0, 1, 2), (0, 2, 3)])]).write("wing.stl")
    rows = "".join(f'<pos x="{x}" y="{y}" z="{z}"/>' for x, y, z in mics)
    Path("array.xml").write_text(f"<MicArray>{rows}</MicArray>")
    Path("calib.xml").write_text("<Calib>" + '<pos factor="0.02"/>' * 16 + "</Calib>")


@pytest.mark.parametrize(
    "page",
    [
        name
        for name, text in PAGES.items()
        if re.search(r"^```python|^gpubf (map|run|calibrate|view)", text, re.MULTILINE)
    ],
)
def test_the_code_runs(page, lab):
    names = {}
    for language, code in BLOCK.findall(PAGES[page]):
        if language == "python":
            exec(compile(code, page, "exec"), names)
        elif language == "toml":
            Path("campaign.toml").write_text(code)
        elif language == "csv":
            Path("runs.csv").write_text(code)
        for line in re.findall(
            r"^gpubf ((?:map|show|view|listen|csm|calibrate|check|run|array) .*)",
            code.replace("\\\n", ""),
            re.MULTILINE,
        ):
            with mock.patch("gpubf._cli.viewing._serve"):  # which would never return
                result = CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)
            assert result.exit_code == 0, result.output


def test_the_api_page_names_all_that_is_public():
    modules = (gpubf, gpubf.weights, gpubf.metrics, gpubf.diagnostics, gpubf.simulate, gpubf.plot)
    named = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`]*)`", PAGES["api.md"]))))
    assert {name for module in modules for name in module.__all__} <= named


def test_the_limits_are_stated():
    for what in ("channels", "points", "triangles", "lines", "levels of nesting", "items in one file"):
        assert f"| {LIMITS[what]:,} |" in PAGES["files.md"]


def test_links_lead_somewhere():
    for name, text in PAGES.items():
        for target in re.findall(r"\]\(([^):#]+)[)#]", text):
            assert ((ROOT if name == "README.md" else ROOT / "docs") / target).exists(), (name, target)


@pytest.mark.filterwarnings("ignore::gpubf.GpubfWarning")
@pytest.mark.untraced
def test_the_papers_study_runs(data, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["study", "--quick", "--airfoil", str(data / "airfoil"), "-o", str(tmp_path)])
    runpy.run_path(str(ROOT / "examples/paper_study.py"), run_name="__main__")
    assert {path.name for path in tmp_path.iterdir()} == {path.name for path in (ROOT / "docs/paper-study").iterdir()}
    assert len((tmp_path / "synthetic.csv").read_text().splitlines()) == 1 + 2 * 3 * 3 * 2


@pytest.mark.untraced
def test_the_table_of_methods_is_current(data, monkeypatch, capsys, tmp_path):
    """The other rows take minutes."""
    only = [word for name in ("max_likelihood", "conventional") for word in ("--only", name)]
    files = [str(data / "geometries/tub_vogel64.xml"), str(data / "airfoil"), "--picture", str(tmp_path / "a.png")]
    monkeypatch.setattr(sys, "argv", ["compare", *files, *only])
    runpy.run_path(str(ROOT / "examples/compare_methods.py"), run_name="__main__")
    rows = capsys.readouterr().out.splitlines()
    assert len(rows) == 3 and all(row in PAGES["weightings.md"] for row in rows) and (tmp_path / "a.png").exists()
