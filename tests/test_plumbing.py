"""Each flag and key arrives, and a campaign redoes whatever a changed setting reaches."""

import json
import typing

import numpy as np
import pytest

import gpubf
from gpubf._api.methods import METHODS
from gpubf._campaign.campaign_file import read_plan
from gpubf._campaign.sources import sources_of
from gpubf._campaign.tasks import make_map, make_spectra
from tests import truth
from tests.test_campaign import CAMPAIGN, make
from tests.test_cli import GRID, MAP, run, spectra  # noqa: F401  a fixture

pytestmark = pytest.mark.filterwarnings("ignore::gpubf.GpubfWarning")
OPTIONS = [(name, option.name) for name, method in METHODS.items() for option in method.options]
UNUSUAL = {"alpha": 0.3, "max_iterations": 2, "sweeps": 2, "optimality": 0.01}


def unusual(method, name):
    """Return a valid value that is not the default, without the need to list a new method's options here."""
    (option,) = (each for each in METHODS[method].options if each.name == name)
    if name in UNUSUAL:
        return UNUSUAL[name]
    if isinstance(option.default, bool):
        return not option.default
    if option.default is None:
        return 2
    if isinstance(option.default, str):
        return next((word for word in typing.get_args(option.annotation) if word != option.default), option.default)
    return option.default + 1 if option.annotation is int else option.default * 0.75


def mapped(folder, label):
    """Do a campaign's tasks for its one recording in this process, and return their outcomes."""
    plan, machine = read_plan(folder / "campaign.toml"), {"backend": "numpy"}
    csm = make_spectra(plan, sources_of(plan).by_folder[plan.output / "run00"], plan.output, machine)
    result = make_map(plan, plan.runs["run00"], label, plan.output / "map.h5", machine, {"csm": csm})
    assert result.error is None, result.error
    return csm, result


@pytest.mark.parametrize(("method", "option"), OPTIONS)
def test_a_methods_flag_arrives(spectra, method, option):  # noqa: F811
    value, name = unusual(method, option), option.replace("_", "-")
    flag = f"--{name} {value}" if not isinstance(value, bool) else f"--{'' if value else 'no-'}{name}"
    run(f"{MAP} --method {method} {flag} -o m.h5")
    stored = gpubf.load("m.h5")
    assert np.all(stored.settings[option] == value)
    assert truth.miss(stored.values, METHODS[method](spectra[0], GRID, **{option: value}).values) < 1e-6


@pytest.mark.parametrize(("method", "option"), OPTIONS)
def test_a_methods_campaign_key_arrives(method, option, tmp_path):
    value = unusual(method, option)
    make(tmp_path, 1, CAMPAIGN + f'[maps.tried]\nmethod = "{method}"\n{option} = {json.dumps(value)}')
    assert np.all(gpubf.load(mapped(tmp_path, "tried")[1].path).settings[option] == value)


@pytest.mark.parametrize(
    ("old", "new", "new_spectra"),
    [
        ("c = 343.5", "c = 330", False),
        ("c = 343.5", "c = 343.5\nmach = 0.1", False),
        ("c = 343.5", "c = 343.5\nhumidity = 20", False),
        ("z = 0.6", "z = 0.7", False),
        ("step = 0.05", 'step = 0.05\nrotated = { axis = "x", degrees = 5 }', False),
        ('W = "iv-d"', 'W = "capon"', False),
        ('W = "iv-d"', 'W = "iv-d"\nreference = 2', False),
        ('method = "beamform"', 'method = "functional"', False),
        ("block_size = 128", "block_size = 128\noverlap = 0.25", True),
        ('mics = "mics.txt"', 'mics = "mics.txt"\nexclude = [3]', True),
        ('mics = "mics.txt"', 'mics = "mics.txt"\ncalibration = 2', True),
    ],
)
def test_a_changed_setting_is_computed_again(old, new, new_spectra, tmp_path):
    before = gpubf.load(mapped(make(tmp_path, 1), "weighted")[1].path)
    assert [each.computed for each in mapped(tmp_path, "weighted")] == [False, False]
    (tmp_path / "campaign.toml").write_text(CAMPAIGN.replace(old, new))
    csm, after = mapped(tmp_path, "weighted")
    assert (csm.computed, after.computed) == (new_spectra, True)
    assert truth.miss(gpubf.load(after.path).values, before.values) > 1e-4


@pytest.mark.parametrize(
    "key", ["source = [0.05, 0, 0.6]", "dynamic_range = 3", "z = [0, 1]\nsource = [0.1, 0.1, 0.6]"]
)
def test_a_changed_sector_is_integrated_again(key, tmp_path):
    before = mapped(make(tmp_path, 1), "weighted")[1]
    (tmp_path / "campaign.toml").write_text(CAMPAIGN + key)
    after = mapped(tmp_path, "weighted")[1]
    assert (
        not after.computed
        and after.summary["spectra"]["edge"]["values"][0] != before.summary["spectra"]["edge"]["values"][0]
    )
