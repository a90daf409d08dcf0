"""The report in a real browser."""

import os
import shutil

import meshio
import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect

import gpubf
from tests.campaigns import browser, run_here, table
from tests.test_campaign import CAMPAIGN, make

MARKUP = "</script><script>document.title='run'</script>"
PEAK = "(levels => levels.indexOf(Math.max(...levels.filter(Number.isFinite))))(panels[0].levels)"


def level(folder, name="level_db", **wanted):
    (row,) = table(folder, **wanted)
    return f"{float(row[name]):.1f}"


@pytest.mark.long
def test_awkward_names_stay_text(tmp_path):
    text = CAMPAIGN.replace("maps.clean", 'maps."../../out"').replace("sectors.edge", f'sectors."{MARKUP}"')
    folder = make(tmp_path / "test", 2, 'runs = "runs.csv"\n' + text)
    (folder / "runs/run01.h5").rename(folder / "runs/=1+1.h5")
    (folder / "runs/<img src=x>.h5").write_text("not a recording")
    (folder / "runs.csv").write_text("recording,<b>note\nruns/run00.h5,<img src=y>\nruns/=1+1.h5,$$x$$ @DATA@")
    before = set(tmp_path.rglob("*"))
    assert len(run_here(folder).errors) == 2
    assert all(path.is_relative_to(folder / "results") for path in set(tmp_path.rglob("*")) - before)
    rows = table(folder)
    assert {row["recording"] for row in rows} == {"'=1+1", "run00"} and {row["sector"] for row in rows} == {"", MARKUP}

    with browser(shutil.copy(folder / "results/index.html", tmp_path)) as page:
        expect(page.locator("#failures")).to_contain_text("<img src=x>")
        expect(page.locator("#sectors option")).to_have_text([MARKUP])
        expect(page.locator("#filters")).to_contain_text("<b>note")
        expect(page.locator("#legend")).to_contain_text("$$x$$ @DATA@")
        assert page.title() == "campaign" and page.locator("body > script").count() == 3
        assert page.locator("img").count() == 0

        page.select_option("#recording", label="run00")
        page.select_option("#map", label="../../out")
        page.select_option("#band", label="3150 Hz")
        peak = level(folder, recording="run00", map="../../out", kind="peak", frequency_hz="3150.0")
        expect(page.locator("#caption span")).to_have_text(
            f"clean_sc, conventional, 3150 Hz: peak {peak} dB at (0.1, 0.05, 0.6) m"
        )
        assert page.evaluate(PEAK) == 5 * 13 + 8  # of 13 by 9 cells, row by row from the bottom
        sector = level(folder, recording="'=1+1", map="weighted", kind="sector", frequency_hz="2500.0")
        expect(page.locator("#levels")).to_contain_text(f"{sector} [")


@pytest.mark.long
def test_a_hundred_runs(tmp_path):
    text = CAMPAIGN.replace('recordings = ["runs/*.h5"]', 'runs = "runs.csv"').replace("fmax = 3540", "fmax = 2800")
    text = text.replace('[maps.clean]\nmethod = "clean_sc"', "").replace("step = 0.05", "step = 0.1")
    text += 'source = [0.1, 0.05, 0.6]\n[model]\nlength = 0.3\nphoto = "wing.png"\nextent = [-0.3, 0.3, -0.2, 0.2]'
    folder, rows = make(tmp_path, 1, text), ["recording,speed,flap,calibration,baseline"]
    Image.new("RGB", (30, 20), "steelblue").save(folder / "wing.png")
    for index in range(100):
        os.link(folder / "runs/run00.h5", folder / f"runs/{index:03}.h5")
        flap, speed = divmod(index, 4)
        gain = (1 + speed) ** 2.5 * 10 ** (-flap / 20)
        rows.append(f"runs/{index:03}.h5,{1e-3 * (1 + speed)},{flap},{gain},{f'{speed:03}' if flap else ''}")
    (folder / "runs.csv").write_text("\n".join(rows))
    assert not run_here(folder).errors

    with browser(folder / "results/index.html") as page:
        expect(page.locator("#counts")).to_contain_text(f"gpubf {gpubf.__version__}")
        swatches = page.locator("#legend .swatch")
        expect(swatches).to_have_count(12)
        assert len(set(swatches.evaluate_all("all => all.map(each => each.style.color)"))) == 12

        page.get_by_label("flap").select_option("6")
        expect(page.locator("#chosen")).to_have_text("4 of 100 runs: flap = 6.")
        expect(page.locator("#recordings option")).to_have_text(["024", "025", "026", "027"])
        expect(page.locator("#caption-b b")).to_have_text("B: 000 / weighted")
        (top, other), own = page.evaluate("panels.map(each => each.mapper.high)"), f"panels[0].levels[{PEAK}]"
        assert top == other and page.evaluate(own) == pytest.approx(top - 6, abs=0.01)
        page.select_option("#view", label="A − B")
        expect(page.locator("#caption b")).to_contain_text("024 / weighted less 000")
        assert np.allclose(page.evaluate("[...panels[0].levels.filter(Number.isFinite)]"), -6, atol=0.21)

        page.select_option("#quantity", label="Difference from the baseline")
        page.select_option("#abscissa", label="Strouhal number")
        expect(page.locator("#levels td").first).to_contain_text("-6.0 [")
        expect(page.locator("#exponents td").first).to_contain_text("5.00 [")
        expect(page.locator("#runs details:visible")).to_have_count(4)
        page.click("#unfold")
        expect(page.locator("#runs details:visible").first).to_contain_text("runs/024.h5, SHA-256 ")

        page.emulate_media(media="print")
        page.set_viewport_size({"width": 680, "height": 1000})  # A4 less its margins
        assert page.evaluate("document.documentElement.scrollWidth") <= 680 and page.locator("#view").is_hidden()


@pytest.mark.parametrize("kind", ["line", "box", "mesh"])
@pytest.mark.long
def test_other_grids(kind, tmp_path):
    text = CAMPAIGN.replace("z = 0.6", "z = [0.55, 0.65]") if kind == "box" else CAMPAIGN
    text = text.replace("y = [-0.2, 0.2]", "y = 0.05") if kind == "line" else text
    if kind == "mesh":
        corners = np.array([(-300, -200, 560), (300, -200, 620), (300, 200, 620), (-300, 200, 560)], float)
        meshio.Mesh(corners, [("quad", [(0, 1, 2, 3)])]).write(tmp_path / "wing.obj")
        text = text.replace("x = [-0.3, 0.3]\ny = [-0.2, 0.2]\nz = 0.6", 'mesh = "wing.obj"\nunits = "mm"')
        text += "[sectors.ball]\ncentre = [0.1, 0.05, 0.6]\nradius = 0.1\nsphere = true\n"
    assert not run_here(make(tmp_path, 1, text + '[report]\nvmax = 90\ncmap = "Greys"')).errors
    with browser(tmp_path / "results/index.html") as page:
        expect(page.locator("#caption span")).to_contain_text("peak")
        assert page.evaluate("[panels[0].mapper.high, panels[0].mapper.palette[0]]") == [90, "#ffffff"]
        x = page.evaluate(f"across.low + ({PEAK} % COLUMNS + 0.5) / COLUMNS * (across.high - across.low)")
        assert x == pytest.approx(0.1, abs=0.04)
