"""Values in a campaign file that can be read in two ways."""

import tomllib

import numpy as np
import pytest

import gpubf
from gpubf._campaign.campaign_file import read_plan
from gpubf._campaign.toml_text import read_toml
from tests.test_campaign import CAMPAIGN, make


def read(folder, text):
    (folder / "c.toml").write_text(text, encoding="utf-8")
    return read_toml(folder / "c.toml")


def planned(folder, text):
    return read_plan(make(folder, 1, text) / "campaign.toml")


@pytest.mark.parametrize(
    "text",
    [
        "exclude = [5,0, 12]",
        "Exclude = [1,2, 2,3]",
        "channels = [0,1,2,3, 8,9,10,11]",
        "frequencies = [1000,2000, 4000]",
        "calibration = [1,1, 2,2]",
        "step = [1,1, 2]",
        "mach = [0,0, 0]",
        "reference = [0,0, 1]",
        "source = [[0,0, 1], [0,1, 1]]",
        "mics = [[0,0, 0], [1,0, 0], [0,1, 0], [1,1, 0]]",
        "shear_layer = { point = [0,0, 1], normal = [0,0, 1] }",
        "rotated.axis = [1,0, 0]",
        "window = [1,2, 2,1]",
        "mask = [[0,1, 1], [1,0, 1], [1,1, 0]]",
        r'title = "a\tb"',
        r'TITLE = "50 \\ 60"',
        r'title = "the \"x = 1,5\" case \\"',
        "title = 'the “big” one'",
        'title = """\nx = [0,1, 0,2]\nc = 1,5\nflag = TRUE \\\n  and "more" # \\t"""',
        "title = '''\nit's c = 1,5\n'''",
        r"mics = 'data\new.xml'",
        r'mics = "\U000000e4.xml"',
        'mics = """da\\\n   ta.xml"""',
        r'[maps."a\\b"]',
        r'maps."a\\b".W = "iv-d"',
    ],
)
def test_valid_and_usable_values_stay_as_written_beside_one_that_is_mended(text, tmp_path):
    assert read(tmp_path, text) == tomllib.loads(text)
    assert read(tmp_path, "c = 346,04\n" + text) == {"c": 346.04, **tomllib.loads(text)}


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("x = [-0,6, 0,0]", "x = [-0.6, 0.0]"),
        ("Y = [0,1, 0,2]", "Y = [0.1, 0.2]"),
        ("z = [1,5, 2]", "z = [1.5, 2]"),
        ("step = [0,1, 1]", "step = [0.1, 1]"),
        ("mach = [0,2, 0, 0]", "mach = [0.2, 0, 0]"),
        ("reference = [0, 0, 1,5]", "reference = [0, 0, 1.5]"),
        ("centre = [0,1, 0,2]", "centre = [0.1, 0.2]"),
        ("vertices = [[0,1, 0], [0,05, 0], [0,2, 0,1]]", "vertices = [[0.1, 0], [0.05, 0], [0.2, 0.1]]"),
        ("source = [[0,1, 0, 1], [0,2, 0, 1]]", "source = [[0.1, 0, 1], [0.2, 0, 1]]"),
        ("layer = { point = [0, 0, 0,4], normal = [0,0, 1] }", "layer = { point = [0, 0, 0.4], normal = [0, 0, 1] }"),
        ("exclude = [5,0, 12,0]", "exclude = [5, 12]"),
        ("frequencies = [1000,5, 2000,5]", "frequencies = [1000.5, 2000.5]"),
        ("calibration = [1,1, 0,9]", "calibration = [1.1, 0.9]"),
        ("window = [0,5, 1, 1, 0,5]", "window = [0.5, 1, 1, 0.5]"),
        ("W = { shrinkage = [0,5, 0,2] }", "W = { shrinkage = [0.5, 0.2] }"),
        (r'mics = "data\new.xml"', 'mics = "data/new.xml"'),
        (r'mics = "data\\new.xml"', 'mics = "data/new.xml"'),
        (r"mics = “data\new.xml”", 'mics = "data/new.xml"'),
        (r'mics = "a\u0000\b"', r'mics = "a\u0000/b"'),
        (r'output = "out\"  # not "results"', 'output = "out/"'),
        (r'recordings = ["a\run*.h5", "b\day.h5", "\U000000e4"]', 'recordings = ["a/run*.h5", "b/day.h5", "ä"]'),
        (r'variable = "group\time"', 'variable = "group/time"'),
        (r'title = "up\down"', 'title = "up/down"'),
        (r'[sectors."nose\tail"]', '[sectors."nose/tail"]'),
    ],
)
def test_an_unusable_value_has_decimal_commas_or_is_a_windows_path(text, meant, tmp_path):
    assert read(tmp_path, "channels = [1,0, 2]\n" + text) == {"channels": [1, 0, 2], **tomllib.loads(meant)}


def test_a_backslash_stays_in_the_name_of_a_file_that_exists(tmp_path):
    (tmp_path / "a\\b.h5").touch()
    text = r'mics = "a\\b.h5"' + "\n" + r'recordings = ["a\\*.h5"]'
    assert read(tmp_path, text) == tomllib.loads(text)


@pytest.mark.parametrize(
    ("shape", "key", "meant"),
    [
        ("radius = 0.1\ncentre = [0,1, 0]", "centre", [0.1, 0]),
        ("radius = 0.1\ncentre = [0,0, 1]", "centre", [0, 0, 1]),
        ("radius = 0.1\ncentre = [0,0, 0]", "centre", [0, 0, 0]),
        ("vertices = [[0,1, 0], [0,2, 0], [0,2, 1]]", "vertices", [[0.1, 0], [0.2, 0], [0.2, 1]]),
        ("vertices = [[0,0, 1], [1,0, 1], [0,1, 1]]", "vertices", [[0, 0, 1], [1, 0, 1], [0, 1, 1]]),
    ],
)
def test_a_sector_is_read_so_that_it_lies_on_the_grid(shape, key, meant, tmp_path):
    assert planned(tmp_path, CAMPAIGN + "[sectors.tried]\n" + shape).sectors["tried"][key] == meant


def test_two_usable_readings_give_tomls_and_a_warning(tmp_path):
    text = CAMPAIGN.replace("[-0.2, 0.2]", "[-1, 1]") + "[sectors.tip]\nradius = 0.1\ncentre = [0,1, 0]"
    with pytest.warns(gpubf.GpubfWarning, match=r"centre is read as \[0, 1, 0\].*\[0.1, 0\]"):
        assert planned(tmp_path, text).sectors["tip"]["centre"] == [0, 1, 0]


def test_a_sector_that_is_off_the_grid_in_both_readings_is_refused(tmp_path):
    with pytest.raises(gpubf.InputError, match="holds no point"):
        planned(tmp_path, CAMPAIGN + "[sectors.tip]\nradius = 0.1\ncentre = [5,1, 7]")


@pytest.mark.parametrize(("pairs", "meant"), [(5, [1, 2] * 5), (10, [1.2] * 10)])
def test_the_channels_decide_how_many_factors_a_list_has(pairs, meant, tmp_path):
    factors = f"[{', '.join(['1,2'] * pairs)}]"
    text = f"calibration = {factors}\n" + CAMPAIGN.replace("[spectra]", f"[spectra]\nresponse = {factors}")
    make(tmp_path, 1, text + f'[maps.shaded]\nW = {{ kind = "Shading", nu = {factors} }}')
    (tmp_path / "runs/broken.h5").write_text("not a recording")
    plan = read_plan(tmp_path / "campaign.toml")
    assert plan.files["calibration"] == plan.spectra["response"] == plan.maps["shaded"]["W"]["nu"] == meant


@pytest.mark.parametrize(("lines", "meant"), [(4, [10, 20, 30, 40]), (2, [10.2, 30.4])])
def test_the_lines_decide_how_many_frequencies_and_alphas_a_list_has(lines, meant, tmp_path):
    text = CAMPAIGN.replace("runs/*.h5", "csm.npy").replace("fmin = 1780", "")
    np.save(tmp_path / "csm.npy", [np.eye(10, dtype=complex)] * lines)
    plan = planned(tmp_path, f'frequencies = [10,20, 30,40]\n{text}[maps.fit]\nmethod = "cmf"\nalpha = [10,20, 30,40]')
    assert plan.files["frequencies"] == plan.maps["fit"]["alpha"] == meant
