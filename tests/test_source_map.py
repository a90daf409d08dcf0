"""What a map means, a user's own values, some of its rows, and the factors that it keeps."""

import copy
import dataclasses
import pickle
from pathlib import Path

import numpy as np
import pytest

import gpubf
from gpubf import SourceMap, weights
from gpubf._api.meaning import Gives
from gpubf._api.methods import METHODS
from tests import truth
from tests.scenes import COARSE_BANDS, COARSE_GRID, FUNCTIONAL_LEVELS, READS_LOW, ignoring, scene

pytestmark = [
    COARSE_BANDS,
    COARSE_GRID,
    FUNCTIONAL_LEVELS,
    READS_LOW,
    ignoring("The sources found", "Even alpha", "The PSF sums"),
]
SECTOR, LINES = gpubf.Sector.box(x=(0, 0.3)), np.linspace(1500, 3000, 7)
GRID = gpubf.Grid.plane((0, 0.2), (0, 0.1), 1, 0.1)


@pytest.fixture
def picture(monkeypatch):
    """`functional`, declared a picture."""
    monkeypatch.setitem(METHODS, "functional", dataclasses.replace(METHODS["functional"], gives=Gives.PICTURE))
    setup = scene(8, frequencies=LINES)
    return gpubf.functional(setup.csm, setup.grid, reference=(0, 0, 0))


@pytest.mark.parametrize(
    ("path", "meaning"),
    [("weightings/iv-d", "linear map"), ("methods/functional", "functional map"), ("methods/cmf", "sources")],
)
def test_a_file_without_a_meaning_gets_its_methods(path, meaning):
    stored = gpubf.load(Path(__file__).parent / f"format_1/{path}.h5")
    assert stored.settings["meaning"] == meaning == METHODS[stored.settings["method"]].gives


@pytest.mark.long
def test_a_picture_has_no_level_anywhere(picture, tmp_path):
    assert (picture.values.max(axis=1) == 1).all() and "reference" not in picture.settings
    picture.bands().save(tmp_path / "map.h5")
    for each in (picture, picture.select(2000), gpubf.load(tmp_path / "map.h5")):
        assert (each.db.max(axis=1) == 0).all() and each.peak().db == 0 and "dB" not in repr(each)
        assert "no levels" in each.plot(path=tmp_path / "map.png").get_title()
        with pytest.raises(gpubf.InputError, match="functional gives a picture"):
            each.integrate(SECTOR)


def test_a_maps_meaning_is_not_guessed_from_its_options():
    setup = scene()
    result = gpubf.beamform(setup.csm, setup.grid)
    decoy = dataclasses.replace(result, settings={**result.settings, "gamma": 3.0})
    assert np.array_equal(decoy.integrate(SECTOR).values, result.integrate(SECTOR).values)


def test_own_values_count_as_sources(tmp_path):
    image = np.arange(12.0).reshape(2, 3, 2)
    SourceMap.from_values(image, GRID, [1000, 1050], std=image / 10).save(tmp_path / "map.h5")
    result = gpubf.load(tmp_path / "map.h5")
    assert np.array_equal(result.image, image) and result.grid == GRID
    assert np.allclose(result.peak().point, (0.2, 0.1, 1)) and result.peak(1000).value == 5
    spectrum = result.integrate(gpubf.Sector.box(x=(0.1, 0.2), y=0))
    assert spectrum.values.tolist() == [2 + 4, 8 + 10] and spectrum.std is None
    assert np.allclose(result.band(1000).std, np.hypot(*image.reshape(2, 6)) / 10)
    for name in ("map.csv", "map.mat"):
        result.save(tmp_path / name)
    assert result.plot(significance=2, path=tmp_path / "map.png").get_title().startswith("1000 to 1050 Hz: peak")
    for one_line in (image[0], image[0].ravel(), image[:1]):
        assert np.array_equal(SourceMap.from_values(one_line, GRID, 1000).image, image[:1])


@pytest.mark.parametrize(
    ("values", "frequencies", "std", "message"),
    [
        (np.ones((2, 3)), 1000, None, r"need \(1, 6\) or \(1, 3, 2\)"),
        (np.ones((6, 2)), [1000, 2000], None, "Put the lines first"),
        (np.ones(6), [1000, 2000], None, "2 line"),
        (np.full(6, np.nan), 1000, None, "NaN"),
        (np.ones(6, complex), 1000, None, "must be real"),
        (np.ma.masked_equal(np.arange(6), 2), 1000, None, "masked"),
        (np.full(6, -np.inf), 1000, None, "If they are in dB"),
        (np.ones((2, 6)), [1000, 1000], None, "a line twice"),
        (np.ones(6), -1000, None, "negative"),
        (np.ones(6), 1000, -np.ones(6), "std has a negative"),
        (np.ones(6), 1000, np.ones(5), "std has shape"),
    ],
)
def test_values_that_do_not_fit_are_refused(values, frequencies, std, message):
    with pytest.raises(gpubf.InputError, match=message):
        SourceMap.from_values(values, GRID, frequencies, std=std)


@pytest.mark.parametrize(
    ("method", "options"),
    [
        (gpubf.beamform, {"W": "iv-f-robust", "std": True}),
        (gpubf.beamform, {"W": weights.IVF(folds=2), "reference": (0, 0, 0)}),
        (gpubf.functional, {}),
        (gpubf.damas_nnls, {}),
    ],
)
def test_selected_lines_are_those_computed_alone(method, options, tmp_path):
    setup = scene(8, frequencies=LINES)
    method(setup.csm, setup.grid, **options).select(1700).select(2000, 2500).save(tmp_path / "map.h5")
    ours, expected = gpubf.load(tmp_path / "map.h5"), method(setup.csm.select(2000, 2500), setup.grid, **options)
    assert ours.frequencies.tolist() == [2000, 2250, 2500] and ours.settings["selected_lines"].tolist() == [2, 3, 4]
    assert ours.report is None or np.allclose(ours.report.alpha, expected.report.alpha)
    for a, b in ((ours, expected), (ours.bands(), expected.bands())):
        for x, y in ((a, b), (a.integrate(SECTOR), b.integrate(SECTOR))):
            assert truth.miss(x.values, y.values) < 1e-9
            assert x.std is y.std is None or truth.miss(x.std, y.std) < 1e-9


def test_selected_bands_keep_their_lines(tmp_path):
    setup = scene(8, frequencies=LINES)
    bands = gpubf.beamform(setup.csm, setup.grid, std=True).bands()
    bands.select(2000, 2500).save(tmp_path / "map.h5")
    some = gpubf.load(tmp_path / "map.h5")
    assert some.frequencies.tolist() == [2000, 2500] and np.array_equal(some.std, bands.std[1:3])
    assert np.allclose(some.integrate(SECTOR).interval(), bands.integrate(SECTOR).select(2000, 2500).interval())
    assert np.allclose(some.bands(1).values.sum(axis=0), some.values.sum(axis=0))
    with pytest.raises(gpubf.InputError, match="No line lies from 9000"):
        some.select(9000)


@pytest.mark.parametrize("method", [gpubf.beamform, gpubf.clean_sc])
def test_wider_bands_of_some_bands_integrate_only_their_lines(method, tmp_path):
    setup = scene(8, frequencies=LINES)
    thirds = method(setup.csm, setup.grid).bands()
    for some in (thirds.select(2000, 2500), thirds.band(2000)):
        some.bands(1).save(tmp_path / "map.h5")
        expected = some.integrate(SECTOR).bands(1)
        for octaves in (some.bands(1), gpubf.load(tmp_path / "map.h5")):
            spectrum = octaves.integrate(SECTOR)
            assert np.allclose(spectrum.values.sum(), some.integrate(SECTOR).values.sum())
            assert spectrum.std is expected.std is None or np.allclose(spectrum.std, expected.std)
            assert np.allclose(octaves.bands(3).values, some.values)


def test_values_that_look_like_decibels_are_warned_of():
    setup = scene(12, step=0.03)
    beamformed = gpubf.beamform(setup.csm, setup.grid)
    for db in (np.maximum(beamformed.db, 0), np.maximum(beamformed.db, -350), np.maximum(beamformed.db - 99, -20)):
        with pytest.warns(gpubf.GpubfWarning, match="as levels in dB would"):
            SourceMap.from_values(db, setup.grid, beamformed.frequencies)
    SourceMap.from_values(np.arange(100).reshape(2, 50), np.ones((50, 3)), [1000, 2000])
    for factor in (1e-6, 1, 50, 1e4):
        SourceMap.from_values(factor * beamformed.values, setup.grid, beamformed.frequencies)


def test_a_map_without_places_or_lines_says_so():
    setup = scene()
    bare = gpubf.beamform(setup.csm.matrix[0], setup.steering(0))
    for misuse, message in ((lambda: bare.image, "no shape"), (bare.select, "no frequencies")):
        with pytest.raises(gpubf.InputError, match=message):
            misuse()


@pytest.fixture
def factored(monkeypatch):
    """The lines that iv-f has factored."""
    lines, factor = [], weights.IVF._factor

    def counting(self, binding):
        lines.extend(binding.lines)
        return factor(self, binding)

    monkeypatch.setattr(weights.IVF, "_factor", counting)
    return lines


@pytest.mark.parametrize("folds", [None, 2])
def test_a_second_sector_needs_no_new_factors(factored, folds, backend):
    setup, other = scene(8), gpubf.Sector.box(x=(-0.3, -0.1))
    result = gpubf.beamform(setup.csm, setup.grid, weights.IVF(shrinkage=0.5, folds=folds), backend=backend)
    expected = pickle.loads(pickle.dumps(result)).integrate(other, backend=backend)
    factored.clear()
    result.integrate(SECTOR, backend=backend)
    assert len(factored) == 3 * (folds or 1)
    again = result.integrate(other, backend=backend)
    assert len(factored) == 3 * (folds or 1)
    assert np.array_equal(again.values, expected.values) and np.array_equal(again.std, expected.std)
    assert np.array_equal(copy.deepcopy(result).integrate(other, backend=backend).values, expected.values)


def test_kept_factors_stay_within_the_budget_and_their_precision(factored):
    setup = scene(8)
    result = gpubf.beamform(setup.csm, setup.grid, weights.IVF(shrinkage=0.5))
    factored.clear()
    for options in ({"memory": 10_000}, {"memory": 10_000}, {"precision": "single"}, {"precision": "double"}):
        result.integrate(SECTOR, **options)
    assert len(factored) == 4 * 3
