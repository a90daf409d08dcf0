"""Each flag and key arrives, and a campaign redoes whatever a changed setting reaches."""

import inspect

import numpy as np
import pytest

import gpubf
from gpubf._api.workflow import METHODS
from gpubf._campaign.plan import read_plan
from gpubf._campaign.tasks import make_map, make_spectra
from tests import truth
from tests.test_campaign import CAMPAIGN, make
from tests.test_cli import GRID, MAP, run, spectra  # noqa: F401  a fixture

pytestmark = pytest.mark.filterwarnings("ignore::gpubf.GpubfWarning")
OPTIONS = [
    (method, name)
    for method, function in METHODS.items()
    for name, each in inspect.signature(function).parameters.items()
    if each.kind is each.KEYWORD_ONLY and name != "optimality"
]
UNUSUAL = {"alpha": 0.3, "tau": 3.0, "bound_power": True, "max_iterations": 2, "sweeps": 2}
UNUSUAL |= {"relaxation": 0.5, "gain": 0.2, "gamma": 2.0}


def mapped(folder, label):
    """Do a campaign's tasks for its one recording in this process, and return their outcomes."""
    plan, machine = read_plan(folder / "campaign.toml"), {"backend": "numpy"}
    csm = make_spectra(plan, plan.recordings["run00"], plan.output, machine)
    result = make_map(plan, label, plan.output / "map.h5", machine, {"csm": csm})
    assert result.error is None, result.error
    return csm, result


@pytest.mark.parametrize(("method", "option"), OPTIONS)
def test_a_methods_flag_arrives(spectra, method, option):  # noqa: F811
    value = UNUSUAL[option]
    run(f"{MAP} --method {method} --{option.replace('_', '-')} {'' if value is True else value} -o m.h5")
    stored = gpubf.load("m.h5")
    assert np.all(stored.settings[option] == value)
    assert truth.miss(stored.values, METHODS[method](spectra[0], GRID, **{option: value}).values) < 1e-6


@pytest.mark.parametrize(("method", "option"), OPTIONS)
def test_a_methods_campaign_key_arrives(method, option, tmp_path):
    value = UNUSUAL[option]
    make(tmp_path, 1, CAMPAIGN + f'[maps.tried]\nmethod = "{method}"\n{option} = {str(value).lower()}')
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
    assert not after.computed and after.summary["levels"]["edge"][0][1] != before.summary["levels"]["edge"][0][1]
