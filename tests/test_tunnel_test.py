"""The example that ships: twelve runs from one command, against what was planted."""

import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest

from tests import truth
from tests.campaigns import column, table
from tests.manual import PAGES, never_printed
from tests.test_campaign import run

pytestmark = [pytest.mark.xdist_group("example"), pytest.mark.untraced]


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    folder = tmp_path_factory.mktemp("example")
    for name in ("simulate.py", "campaign.toml", "runs.csv"):
        shutil.copy(Path(__file__).parents[1] / "examples/tunnel_test" / name, folder)
    runpy.run_path(str(folder / "simulate.py"), run_name="__main__")
    output = run(folder, "--workers", "1")
    assert "24 spectra and 12 maps" in output and "arning" not in output
    assert never_printed(PAGES["docs/guides/campaign.md"], output) == []
    return folder


def planted(row):
    """Return the dB/Hz of a row's sector, which holds half of the edge."""
    ratio, treated = float(row["speed"]) / 50, row["serration"] == "sawtooth"
    power = 0.01 * ratio**5 * 10 ** (-0.4 * treated) if row["sector"] == "edge" else 0.005 * ratio**6
    return truth.db(power / 8192 / 4e-10)


def test_every_sector_level(example):
    rows = table(example, kind="sector")
    density, centres = np.array(list(map(planted, rows))), np.array(column(rows, "frequency_hz"))
    widths = 0.2308 * 10 ** (np.round(10 * np.log10(centres)) / 10)
    assert len(rows) == 12 * 2 * 6 and np.abs(column(rows, "level_db") - density - truth.db(widths)).max() < 0.7
    assert np.abs(column(rows, "level_db_per_hz") - density).max() < 0.7
    assert column(rows, "strouhal") == pytest.approx(centres * 0.4 / column(rows, "speed"))


def test_the_other_quantities(example):
    rows = table(example, "levels-overall.csv", sector="edge")
    assert np.abs(column(rows, "level_db") - truth.db(83 * 64) - list(map(planted, rows))).max() < 0.2
    assert column(rows, "level_db_per_m") == pytest.approx(column(rows, "level_db") + truth.db(5))
    rows = table(example, sector="strut", frequency_hz="2500.0")
    assert np.subtract(column(rows, "level_dba"), column(rows, "level_db")) == pytest.approx([1.27] * 12, abs=0.02)


@pytest.mark.parametrize("name", ["levels.csv", "levels-overall.csv"])
def test_the_benefit(example, name):
    rows = table(example, name, sector="edge", serration="sawtooth")
    low, delta, high = (np.array(column(rows, f"delta_{key}db")) for key in ("low95_", "", "high95_"))
    assert len(rows) >= 6 and np.abs(delta + 4).max() < 0.4 and np.mean((low < -4) & (high > -4)) > 0.8
    assert {row["delta_db"] for row in table(example, name, serration="none")} == {""}


@pytest.mark.parametrize(("sector", "exponent"), [("edge", 5), ("strut", 6)])
def test_the_exponents(example, sector, exponent):
    overall, bands, strouhal = (
        table(example, "levels-exponents.csv", sector=sector, kind=kind) for kind in ("overall", "band", "strouhal")
    )
    assert len(overall) == 4 and np.abs(np.subtract(column(overall, "exponent"), exponent)).max() < 0.2
    assert len(bands) == 24 and abs(np.mean(column(bands, "exponent")) - exponent) < 0.1
    # White sound at one Strouhal number lies in bands that widen with the speed.
    assert len(strouhal) == 8 and abs(np.mean(column(strouhal, "exponent")) - exponent - 1) < 0.1
