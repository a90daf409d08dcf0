"""The two promises: programs written against a release keep working, and what it stored still opens.

`released.json` and the files in `format_1/` were written by commit 755dde9. Never write them again.
"""

import json
from pathlib import Path

import numpy as np
import pytest

import gpubf
from gpubf import weights
from tests import interface, truth
from tests.scenes import FUNCTIONAL_LEVELS, ignoring

HERE = Path(__file__).parent
RELEASED = json.loads((HERE / "released.json").read_text())
SECTOR, SOURCE = gpubf.Sector.box(x=(0, 0.1)), (0.05, 0, 0.7)
_ROWS = np.exp(1j * np.arange(32.0) ** 2).reshape(2, 16)
WEIGHTINGS = {
    **{name: name for name in ("conventional", "iv-d", "iv-f", "iv-f-robust", "capon")},
    "shading": weights.Shading([1, 0.9, 0.5, 0.7]),
    "diagonal": weights.Diagonal(np.arange(1.0, 17)),
    "rab": weights.RAB(0.1),
    "iv-f-dense": weights.IVF("dense"),
    "iv-f-woodbury": weights.IVF("woodbury", rank=12),
    "iv-f-folds": weights.IVF(shrinkage=0.2, folds=2),
    "low-rank": weights.LowRank(np.ones(16), _ROWS),
    "sample-covariance": weights.SampleCovariance(0.3),
    "dense": weights.Dense(np.eye(16) + _ROWS.conj().T @ _ROWS, floor=0.5),
}


def test_every_released_name_and_argument_is_still_there():
    now = interface.signatures()
    assert RELEASED["signatures"].keys() <= now.keys()
    for name, then in RELEASED["signatures"].items():
        if then is None:
            continue
        positional, every = now[name]["positional"], now[name]["positional"] | now[name]["keywords"]
        assert list(positional.items())[: len(then["positional"])] == list(then["positional"].items()), name
        for keyword, default in then["keywords"].items():
            assert keyword in every and default in ("optional", every[keyword]), (name, keyword)
        needed = {key for key, default in (then["positional"] | then["keywords"]).items() if default == "required"}
        assert {key for key, default in every.items() if default == "required"} <= needed, name


def test_every_released_flag_is_still_there():
    now = interface.flags()
    for command, flags in RELEASED["flags"].items():
        for flag, then in flags.items():
            own = now[command][flag]
            assert own["switch"] == then["switch"] and own["repeats"] >= then["repeats"], (command, flag)
            assert set(then["choices"]) <= set(own["choices"]), (command, flag)
        assert all(flags.get(flag, {}).get("required") for flag, own in now[command].items() if own["required"])


def test_every_released_campaign_key_is_still_there(tmp_path):
    now = interface.campaign_keys(tmp_path)
    for table, keys in RELEASED["campaign keys"].items():
        assert set(keys) <= set(now[table]), table


@ignoring(".* reads low by")
@pytest.mark.parametrize("name", WEIGHTINGS)
def test_a_format_1_map_of_each_weighting_opens_whole_and_integrates(name, backend):
    stored, csm = (gpubf.load(HERE / "format_1" / path) for path in (f"weightings/{name}.h5", "spectra.h5"))
    again = gpubf.beamform(csm, stored.grid, WEIGHTINGS[name], std=True, backend="numpy")
    assert truth.miss(stored.values, again.values) < 1e-9 and truth.miss(stored.std, again.std) < 1e-9
    assert stored.settings["weighting"] == again.settings["weighting"]
    dense = WEIGHTINGS[name] if name == "dense" else None
    spectrum = stored.integrate(SECTOR, source=SOURCE, W=dense, backend=backend, precision="double")
    values, std = RELEASED["sector levels"][name]
    assert truth.miss(spectrum.values, values) < 1e-9 and truth.miss(spectrum.std, std) < 1e-9


@pytest.mark.parametrize("name", ["functional", "clean_sc", "damas", "cmf"])
@FUNCTIONAL_LEVELS
def test_a_format_1_map_of_each_method_integrates_as_it_did(name):
    stored = gpubf.load(HERE / f"format_1/methods/{name}.h5")
    spectrum = stored.integrate(SECTOR, source=SOURCE if name == "functional" else None)
    assert truth.miss(spectrum.values, RELEASED["sector levels"][name][0]) < 1e-9 and spectrum.std is None
