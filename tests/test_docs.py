"""The manual's code runs, its API page is complete, and the examples work."""

import re
import runpy
import shutil
import sys
from pathlib import Path

import meshio
import numpy as np
import pytest
import soundfile
from PIL import Image

import gpubf
from gpubf import simulate
from gpubf._checks import LIMITS
from gpubf._errors import held_warnings
from tests import writers
from tests.manual import PAGES, ROOT, never_printed, pictures_of, run_page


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
    np.savetxt("mics.csv", 1000 * mics, delimiter=",", header="x [mm],y [mm],z [mm]", comments="")
    soundfile.write("run.wav", gpubf.open_recording("run.h5").read() / 20, 51200, "PCM_24")
    Path("calib.xml").write_text("<Calib>" + '<pos factor="0.02"/>' * 16 + "</Calib>")


LESSONS = [name for name in PAGES if name in ("README.md", "docs/tutorial.md") or "guides" in name]
WITH_CODE = [name for name, text in PAGES.items() if re.search("^```python|^gpubf (?!devices|selftest)", text, re.M)]


@pytest.mark.parametrize("page", [name for name in WITH_CODE if name not in LESSONS])
@pytest.mark.long
def test_the_code_runs(page, lab):
    run_page(PAGES[page])


@pytest.mark.untraced
@pytest.mark.parametrize("page", [name for name in LESSONS if "campaign" not in name])  # test_tunnel_test.py has that
def test_a_lesson_prints_and_draws_what_it_shows(page, lab, tmp_path, request):
    text = PAGES[page]
    if "gpubf airfoil" in text:
        shutil.copytree(request.getfixturevalue("data") / "airfoil", "airfoil", copy_function=shutil.copyfile)
    with held_warnings() as doubts:
        printed = run_page(text)
    assert never_printed(text, printed) == []
    assert [doubt for doubt in doubts if doubt[:40] not in text] == []
    assert all(list(tmp_path.rglob(name)) for name in pictures_of(text) if name != "viewer.png")


def test_a_changed_number_is_noticed():
    page = "```python\nprint()\n```\n\n```text\nThe edge:  53.8 dB\n```"
    assert never_printed(page, "The edge: 53.9 dB") == []
    assert never_printed(page, "The edge: 54.0 dB") == never_printed(page, "The tip: 53.8 dB") == ["The edge:  53.8 dB"]


def test_the_api_page_names_all_that_is_public():
    modules = (gpubf, gpubf.weights, gpubf.metrics, gpubf.diagnostics, gpubf.simulate, gpubf.plot)
    named = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`]*)`", PAGES["docs/api.md"]))))
    assert {name for module in modules for name in module.__all__} <= named


def test_the_limits_are_stated():
    for what in ("channels", "points", "triangles", "lines", "levels of nesting", "items in one file"):
        assert f"| {LIMITS[what]:,} |" in PAGES["docs/files.md"]


def test_links_lead_somewhere():
    """The build of the site checks their anchors too."""
    for name, text in PAGES.items():
        for target in re.findall(r"\]\(([^):#]+)[)#]", text):
            assert ((ROOT / name).parent / target).exists(), (name, target)


def test_each_picture_is_shown():
    shown = {name for text in PAGES.values() for name in pictures_of(text)}
    assert {path.name for path in (ROOT / "docs/pictures").iterdir()} == shown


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
    assert len(rows) == 3 and all(row in PAGES["docs/weightings.md"] for row in rows) and (tmp_path / "a.png").exists()
