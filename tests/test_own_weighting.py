"""A user's own weighting, and weightings and grids as values."""

import dataclasses
import json
import subprocess
import sys

import numpy as np
import pytest

import gpubf
from gpubf import weights
from gpubf._api import stored_problem
from tests import truth
from tests.scenes import COARSE_GRID, READS_LOW, SCALE, ignoring, mask_of, scene
from tests.test_released import WEIGHTINGS

pytestmark = [READS_LOW, COARSE_GRID, ignoring("The PSF sums")]
SECTOR = gpubf.Sector.box(x=(0, 0.3))


class QuietFirst(weights.Weighting):
    def __init__(self, exponent=1.0):
        self.exponent = exponent

    def structure(self, csm):
        return weights.Shading(csm.autospectra**-self.exponent)


class Fixed(weights.Weighting):
    def __init__(self, result):
        self.result = result

    def structure(self, csm):
        return self.result


class Loaded(weights.RAB):
    def __init__(self):
        super().__init__(0.1)
        self.note = "a tenth"


@dataclasses.dataclass(frozen=True)
class ByBlocks(weights.RAB):
    blocks: float = 20

    def structure(self, csm):
        return weights.RAB(self.alpha + self.blocks / csm.n_blocks)


def test_it_maps_as_its_dense_twin_from_the_spectra_meant_for_weights(backend):
    setup, other = scene(), scene(seed=0, noise=3).csm
    result = gpubf.beamform(
        setup.csm, setup.grid, QuietFirst(), weights_from=other, backend=backend, precision="double"
    )
    for line, auto in enumerate(other.autospectra):
        formula = truth.Dense(np.diag(truth.vec(np.outer(auto, auto))), setup.steering(line), mask_of("removed", 6))
        assert truth.miss(SCALE * result.values[line], formula.map(setup.csm.matrix[line])) < 1e-10
    assert result.settings["weighting"] == "QuietFirst" and result.settings["weighting_arguments"]["kind"] == "Shading"


@pytest.mark.long
def test_it_integrates_in_a_process_that_lacks_its_class(tmp_path):
    setup, expected = scene(4), []
    own = [QuietFirst(0.5), Loaded(), ByBlocks(0.1), *map(Fixed, WEIGHTINGS.values())]
    for index, W in enumerate(own):
        result = gpubf.beamform(setup.csm, setup.grid, W)
        result.save(tmp_path / f"{index}.h5")
        spectrum = result.integrate(SECTOR, source=(0.1, 0, 0.7))
        expected.append([spectrum.values, spectrum.std])
    program = f"""
import gpubf, json
maps = [gpubf.load(f"{{index}}.h5") for index in range({len(own)})]
spectra = [each.integrate(gpubf.{SECTOR}, source=(0.1, 0, 0.7)) for each in maps]
print(json.dumps([[each.values.tolist(), each.std.tolist()] for each in spectra]))
"""
    done = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True, check=True)
    assert np.allclose(json.loads(done.stdout), expected, rtol=1e-12, atol=0)


def test_a_dense_structure_too_large_to_save_is_announced_and_taken_again(tmp_path, monkeypatch):
    monkeypatch.setattr(stored_problem, "_OWN_DENSE_BYTES", 100)
    setup, W = scene(4), Fixed(WEIGHTINGS["dense"])
    result = gpubf.beamform(setup.csm, setup.grid, W)
    with pytest.warns(gpubf.GpubfWarning, match="dense W of Fixed.*too large"):
        result.save(tmp_path / "map.h5")
    stored = gpubf.load(tmp_path / "map.h5")
    with pytest.raises(gpubf.InputError, match="Pass it again"):
        stored.integrate(SECTOR)
    assert truth.miss(stored.integrate(SECTOR, W=W).values, result.integrate(SECTOR).values) < 1e-12


@pytest.mark.parametrize("name", [name for name, W in WEIGHTINGS.items() if not isinstance(W, str)])
def test_a_plain_subclass_is_its_base(name):
    setup, base = scene(4), WEIGHTINGS[name]
    own = type("Mine", (type(base),), {})(**vars(base))
    result = gpubf.beamform(setup.csm, setup.grid, own)
    assert np.array_equal(result.values, gpubf.beamform(setup.csm, setup.grid, base).values)
    assert result.settings["weighting"] == "Mine" and own != base and own in {own}


@pytest.mark.parametrize(("W", "alpha"), [(Loaded(), 0.1), (ByBlocks(0.1), 0.2), (Fixed(ByBlocks(0.2)), 0.3)])
def test_a_subclass_with_more_to_it(W, alpha):
    setup = scene()
    expected = gpubf.clean_sc(setup.csm, setup.grid, weights.RAB(alpha)).values
    assert truth.miss(gpubf.clean_sc(setup.csm, setup.grid, W).values, expected) < 1e-10


class Circular(weights.Weighting):
    def structure(self, csm):
        return self


class Uninitialised(weights.RAB):
    def __init__(self):
        pass


class ByFrequency(weights.Weighting):
    def structure(self, csm):
        return weights.RAB(csm.frequencies[0])


@pytest.mark.parametrize(
    ("W", "message"),
    [
        (Fixed(None), "Fixed.structure returned NoneType"),
        (Fixed(np.ones(6)), "returned ndarray.*Wrap an array"),
        (Fixed(weights.Shading(np.ones(5))), "nu has shape"),
        (Circular(), "never leads to a built-in"),
        (Uninitialised(), "has no alpha.*super"),
        (QuietFirst, "the class QuietFirst itself"),
        (ByFrequency(), "Pass frequencies="),
    ],
)
def test_a_faulty_one_is_refused_before_any_work(W, message):
    setup = scene()
    with pytest.raises(gpubf.InputError, match=message):
        gpubf.beamform(setup.csm.matrix[0], setup.steering(0), W)


def test_one_that_is_estimated_from_the_subtracted_background_is_warned_of():
    setup, background = scene(), scene(noise=0.1).csm
    with pytest.warns(gpubf.GpubfWarning, match="One recording gives both"):
        gpubf.beamform(setup.csm, setup.grid, QuietFirst(), background=background, weights_from=background)


def test_another_dense_w_than_the_maps_own_is_warned_of(tmp_path):
    setup = scene(4)
    W = weights.covariance(setup.csm)
    gpubf.beamform(setup.csm, setup.grid, W).save(tmp_path / "map.h5")
    gpubf.load(tmp_path / "map.h5").save(tmp_path / "again.h5")
    stored = gpubf.load(tmp_path / "again.h5")
    stored.integrate(SECTOR, W=(7 * W).astype(np.complex64))
    for other in (np.eye(16), W.conj(), W[::-1], weights.Dense(W, floor=0.5), "conventional", "iv-d"):
        with pytest.warns(gpubf.GpubfWarning, match="not the dense W that made this map"):
            stored.integrate(SECTOR, W=other)


class Slotted(weights.Weighting):
    __slots__ = ("exponent",)
    __init__, structure = QuietFirst.__init__, QuietFirst.structure


@dataclasses.dataclass
class Tabled(weights.Weighting):
    result: np.ndarray
    structure = Fixed.structure


def _values():
    plane = gpubf.Grid.plane((0, 1), (0, 2), 1, 1)
    return [
        *(weights.Shading(nu) for nu in ([1, 2], [1, 3], [1, 2, 3])),
        *(weights.IVF(shrinkage=each) for each in (0, 0.5, [0.5, 0.5], [0.5, 0.4], "auto")),
        *(weights.Dense(np.eye(4), floor) for floor in (None, 0.1)),
        *(weights.LowRank(np.ones(4), np.full((1, 4), each)) for each in (1, 1j)),
        *(weights.RAB(0.1), weights.RAB(0.2), weights.SampleCovariance(0.1), weights.IVF(folds=2)),
        weights.Diagonal([1, 2, 2, 1]),
        *(Slotted(1), Slotted(2), Tabled(np.ones(2)), Tabled(np.zeros(2)), ByBlocks(0.1), ByBlocks(0.1, 30)),
        *(QuietFirst(1), QuietFirst(2), Fixed([np.ones(2), {"a": np.ones(2)}]), Fixed([np.ones(2), {"a": np.ones(3)}])),
        *(plane, gpubf.Grid(plane.points), plane.rotated("z", 5), gpubf.Grid(plane.points[[0, 2, 1, 3, 4, 5]])),
    ]


def test_weightings_and_grids_compare_by_value_and_hash():
    first, second = _values(), _values()
    assert np.array_equal([[a == b for a in first] for b in second], np.eye(len(first)))
    assert [{each: index for index, each in enumerate(first)}[each] for each in second] == list(range(len(first)))
    assert {gpubf.Grid([(0.0, 0, 1)]), weights.IVF(shrinkage=0)} == {gpubf.Grid([(-0.0, 0, 1)]), weights.IVF()}
