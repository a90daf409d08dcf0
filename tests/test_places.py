"""Where planted sources are found, in depth too."""

from pathlib import Path

import numpy as np
import pytest

import gpubf
from gpubf import GpubfWarning, Grid, Sector, SourceMap, simulate, weights
from tests import truth
from tests.scenes import COARSE_BANDS, READS_LOW, exact_csm, planted

MICS, DEEP, SIXTY = simulate.spiral(64), (0.2, 0.1, 0.75), 4e-4
BOX = Grid.box((0, 0.5), (-0.1, 0.3), (0.5, 1.5), 0.05)
PLANE = Grid.plane((-0.4, 0.4), (-0.4, 0.4), 0.75, 0.025)
POWERS = 10 ** np.array([0, -0.5, -1])
THREE = np.array([(0.013, 0.024, 0.75), (-0.184, 0.116, 0.75), (0.147, -0.193, 0.75)])
ASTRAY = {
    "in depth": (DEEP, 2000, BOX, {}),
    "sideways": ((0.5, 0.3, 0.75), 500, Grid.plane((-1, 1), (-1, 1), 0.75, 0.05), {}),
    "on a list": (DEEP, 1000, BOX.points, {"remove_diagonal": False}),
    "along a line": (DEEP, 1000, Grid.box(0.2, 0.1, (0.5, 1.5), 0.025), {"W": weights.Shading(np.linspace(1, 2, 64))}),
}


def assert_listed(sources, places, powers, metres, decibels):
    assert len(sources) == len(places)
    assert np.abs([source.point for source in sources] - np.array(places)).max() <= metres
    assert np.abs(truth.db([source.value for source in sources] / np.array(powers))).max() <= decibels


@pytest.mark.parametrize("case", ASTRAY)
def test_a_source_is_found_where_the_map_does_not_peak(case, tmp_path):
    place, frequency, grid, options = ASTRAY[case]
    csm = exact_csm(MICS, [place], [SIXTY], [frequency])
    gpubf.beamform(csm, grid, **options).save(tmp_path / "map.h5")
    result = gpubf.load(tmp_path / "map.h5")
    with pytest.warns(GpubfWarning, match=rf"not where the source is: that is 60.0 dB at \({place[0]}, {place[1]}, "):
        assert result.peak().value == result.values.max() > 1.02 * SIXTY
    assert_listed(result.sources(), [place], [SIXTY], 1e-4, 0.01)
    deconvolved = gpubf.clean_sc(csm, grid, **options)
    assert np.allclose(deconvolved.peak().point, place)
    assert_listed(deconvolved.sources(), [place], [SIXTY], 1e-4, 0.01)


def test_two_sources_at_different_distances_are_both_where_they_seem():
    places, grid = [(0.7, 0.3, 0.75), (0, 0, 0.75)], Grid.plane((-0.2, 0.9), (-0.2, 0.5), 0.75, 0.02)
    result = gpubf.beamform(exact_csm(MICS, places, [1, 0.8], [8000]), grid)
    assert np.allclose(result.peak().point, places[0])
    assert_listed(result.sources(), places, [1, 0.8], 1e-4, 0.01)


def test_a_peak_that_the_array_hardly_hears_is_no_source():
    medium = gpubf.Medium(343, 0.5, shear_layer=gpubf.ShearLayer((0, 0, 0.0127), (0, 0, 1)))
    csm = simulate.blocks(MICS, [simulate.Monopole(DEEP, SIXTY)], [3000], medium=medium, noise=SIXTY / 10)
    result = gpubf.beamform(csm, Grid.plane((-1, 1), (-1, 1), 0.75, 0.05))
    with pytest.warns(GpubfWarning, match=r"that is (59\.|60\.)\d dB at \(0.2, 0.1, 0.75\)"):
        assert result.peak().db > 65
    assert_listed(result.sources(), [DEEP], [SIXTY], 0.005, 0.3)


@pytest.mark.parametrize("frequency", [500, 1000, 2000, 4000])
@pytest.mark.parametrize("name", ["conventional", "iv-d", "shading", "iv-f of a background"])
def test_a_monopole_in_a_box_is_placed_within_a_step_at_0_db_snr(paper_array, name, frequency):
    random = np.random.default_rng([frequency, len(name)])
    place, box = DEEP + random.uniform(-0.03, 0.03, 3), Grid.box((0.1, 0.35), (0, 0.2), (0.6, 1.1), 0.025)
    noise = np.mean(1 / ((paper_array - place) ** 2).sum(axis=1)) * random.uniform(0.4, 1.6, 64)
    csm = planted(paper_array, place, [1], [frequency], noise=noise, seed=frequency)
    options = {"W": name}
    if name == "shading":
        options = {"W": weights.Shading(random.uniform(0.2, 1, 64))}
    elif name == "iv-f of a background":
        options = {"W": "iv-f", "weights_from": planted(paper_array, place, [0], [frequency], noise=noise, seed=1)}
    assert_listed(gpubf.beamform(csm, box, **options).sources(), [place], [1], 0.0125, 0.5)
    deconvolved = gpubf.clean_sc(csm, box, **options)
    assert np.abs(deconvolved.peak().point - place).max() < 0.025
    assert_listed(deconvolved.sources(), [place], [1], 0.025, 1)


@pytest.mark.parametrize("frequency", [1000, 2000, 4000, 8000])
def test_three_sources_between_the_points_are_listed_with_no_ghost(paper_array, frequency):
    for seed in range(4):
        places = THREE + np.random.default_rng(seed).uniform(-0.03, 0.03, (3, 3)) * [1, 1, 0]
        csm = planted(paper_array, places, POWERS, [frequency], noise=1, seed=seed)
        result = gpubf.beamform(csm, PLANE, "iv-d" if seed % 2 else "conventional")
        assert_listed(result.sources(dynamic_range=15), places, POWERS, 0.01, 1)


def test_a_list_is_cut_by_count_and_by_range_on_both_backends(backend):
    csm = planted(simulate.spiral(24), THREE, POWERS, [3000], noise=0.1, blocks=3000)
    result = gpubf.beamform(csm, Grid.plane((-0.3, 0.3), (-0.3, 0.3), 0.75, 0.05), "iv-d", reference=2, backend=backend)
    for options, count in (({"count": 1}, 1), ({"dynamic_range": 7}, 2), ({"count": 9, "dynamic_range": 20}, 3)):
        sources = result.sources(**options, backend=backend)
        assert_listed(sources, THREE[:count], POWERS[:count] / 4, 0.005, 0.4)
    assert np.allclose(result.grid.points[sources[1].point_index], (-0.2, 0.1, 0.75))


def test_clean_sc_in_a_box_agrees_on_both_backends(gpu):
    csm = planted(simulate.spiral(16), (0.21, 0.13, 0.78), [1], [1000, 2000], noise=0.1)
    ours, expected = (gpubf.clean_sc(csm, BOX, backend=name, precision="double") for name in ("cupy", "numpy"))
    assert truth.miss(ours.values, expected.values) < 1e-7


@COARSE_BANDS
def test_a_band_lists_the_sources_of_its_own_lines():
    lines = [1900, 2000, 2100, 3900, 4000]
    spectra = [exact_csm(MICS, [THREE[int(line > 3000)]], [1], [line]).matrix[0] for line in lines]
    result = gpubf.beamform(gpubf.CrossSpectra(spectra, lines, MICS), PLANE, reference=(0, 0, 0))
    heard = 1 / (THREE**2).sum(axis=1)
    assert_listed(result.band(2000).sources(), THREE[:1], 3 * heard[:1], 1e-4, 0.01)
    assert_listed(result.select(2000).bands().sources(frequency=4000), THREE[1:2], 2 * heard[1:2], 1e-4, 0.01)
    assert_listed(result.sources(), THREE[:2], [3, 2] * heard[:2], 1e-4, 0.01)


@pytest.mark.parametrize("remove_diagonal", [True, False])
def test_noise_has_no_sources(remove_diagonal):
    csm = planted(MICS, DEEP, [0], [1000, 3000], noise=np.linspace(0.5, 2, 64))
    assert gpubf.beamform(csm, BOX, remove_diagonal=remove_diagonal).sources(dynamic_range=30) == []


@READS_LOW
@pytest.mark.parametrize(("method", "W"), [(gpubf.beamform, "iv-f"), (gpubf.functional, "conventional")])
def test_a_map_that_is_no_sum_of_psfs_lists_true_levels_all_the_same(method, W):
    result = method(planted(MICS, THREE, POWERS, [4000], noise=0.1), PLANE, W)
    assert_listed(result.sources(dynamic_range=15), THREE, POWERS, 0.003, 0.5)


@READS_LOW
@pytest.mark.parametrize("W", ["capon", "dense"])
def test_clean_sc_finds_the_source_that_its_weights_whiten_away(W):
    csm = planted(simulate.spiral(12), (0.1, -0.05, 0.75), [1], [3000], noise=0.3)
    found = gpubf.clean_sc(csm, PLANE, weights.covariance(csm) if W == "dense" else W, remove_diagonal=False)
    assert np.allclose(found.peak().point, (0.1, -0.05, 0.75))


def test_given_vectors_place_sources_on_the_points():
    places = PLANE.points[[300, 800]]
    g = gpubf.steering(MICS, PLANE, 3000)
    result = gpubf.beamform(exact_csm(MICS, places, [1, 0.5], [3000]), PLANE, steering=g)
    assert_listed(result.sources(), places, [1, 0.5], 0, 0.01)
    with pytest.raises(gpubf.InputError, match="no places"):
        gpubf.beamform(np.eye(64), g).sources()


def test_a_few_separate_points_keep_their_places():
    csm = exact_csm(MICS, THREE, POWERS, [3000])
    for method in (gpubf.beamform, gpubf.cmf):
        assert_listed(method(csm, THREE).sources(dynamic_range=15), THREE, POWERS, 1e-12, 0.01)


def test_a_source_beyond_the_grid_is_warned_of():
    result = gpubf.beamform(exact_csm(MICS, [(0.45, 0, 0.75)], [1], [1500]), PLANE)
    with pytest.warns(GpubfWarning, match=r"\(0.4125, .* lies on the grid's rim"):
        result.sources(1)


def test_a_search_that_ends_early_says_so(monkeypatch):
    monkeypatch.setattr("gpubf._api.places.MOST_SOURCES", 2)
    with pytest.warns(GpubfWarning, match="sources may be missing"):
        assert len(gpubf.beamform(exact_csm(MICS, THREE, POWERS, [3000]), PLANE).sources(dynamic_range=15)) == 2


def test_a_map_of_sources_gives_each_clusters_sum_and_centre():
    image, grid = np.zeros((6, 5)), Grid.plane((0, 0.5), (0, 0.4), 1, 0.1)
    image[0, 0], image[1, 1], image[4, 3], image[4, 4], image[2, 4] = 3, 1, 2.5, 2.5, 0.1
    for points in (grid, grid.points):
        sources = SourceMap.from_values(image.ravel(), points, 1000).sources()
        assert_listed(sources, [(0.4, 0.35, 1), (0.025, 0.025, 1)], [5, 4], 1e-12, 1e-9)
    assert SourceMap.from_values(0 * image, grid, 1000).sources() == []


@pytest.mark.parametrize("method", [gpubf.clean_sc, gpubf.cmf])
def test_a_deconvolved_map_lists_three_sources(paper_array, method):
    grid = Grid.plane((-0.24, 0.24), (-0.24, 0.24), 0.75, 0.016)
    csm = planted(paper_array, THREE, POWERS, [2500], noise=1)
    assert_listed(method(csm, grid).sources(dynamic_range=15), THREE, POWERS, 0.016, 1)


@READS_LOW
def test_a_format_1_map_lists_what_a_new_one_does():
    folder = Path(__file__).parent / "format_1"
    csm, stored = (gpubf.load(folder / name) for name in ("spectra.h5", "weightings/shading.h5"))
    new = gpubf.beamform(csm, stored.grid, weights.Shading([1, 0.9, 0.5, 0.7]))
    assert truth.miss(stored._located(None), new._located(None)) < 1e-6
    for line, frequency in enumerate(csm.frequencies):
        g = gpubf.steering(csm.mics, stored.grid, frequency, medium=csm.medium)[0]
        nu = np.array([1, 0.9, 0.5, 0.7])
        den = truth.Dense(np.diag(1 / np.outer(nu, nu).ravel()), g, ~np.eye(4, dtype=bool)).den
        assert (
            truth.miss(stored._located(frequency), (4 * np.pi) ** 2 * stored.values[line] * np.sqrt(den / den.mean()))
            < 1e-6
        )
    ours, expected = stored.sources(1), new.sources(1)
    assert_listed(ours, [expected[0].point], [expected[0].value], 1e-9, 1e-9)


def test_a_loaded_dense_map_takes_its_w_again(tmp_path):
    mics, W = simulate.spiral(8), np.diag(np.linspace(1, 3, 64))
    gpubf.beamform(exact_csm(mics, [DEEP], [1], [2000]), PLANE, W).save(tmp_path / "map.h5")
    result = gpubf.load(tmp_path / "map.h5")
    assert np.abs(result.peak().point - DEEP).max() < 0.03
    assert_listed(result.sources(W=W), [DEEP], [1], 1e-4, 0.01)
    with pytest.raises(gpubf.InputError, match="Pass it again as W="):
        result.sources()


def test_the_views_of_a_deep_box_leave_room_for_their_labels(tmp_path):
    box = Grid.box((-0.4, 0.4), (-0.3, 0.3), (0.5, 1.5), 0.1)
    figure = gpubf.beamform(exact_csm(MICS, [DEEP], [SIXTY], [2000]), box).plot(path=tmp_path / "box.png").figure
    first, second, third, _ = (ax.get_tightbbox() for ax in figure.axes)
    assert first.x1 < second.x0 and second.x1 < third.x0


def test_a_box_is_drawn_from_three_sides_unless_axes_are_given(tmp_path):
    from matplotlib.figure import Figure

    result = gpubf.beamform(exact_csm(MICS, [DEEP], [SIXTY], [2000]), BOX)
    figure = result.plot(path=tmp_path / "box.png").figure
    image = np.maximum(result.db[0], result.db.max() - 30).reshape(BOX.shape)
    for ax, names, hidden in zip(figure.axes, ("xy", "xz", "yz"), (2, 1, 0), strict=False):
        assert ax.get_xlabel()[0] + ax.get_ylabel()[0] == names
        assert np.allclose(ax.collections[0].get_array(), image.max(axis=hidden))
        assert np.allclose(ax.lines[0].get_xydata(), np.delete(DEEP, hidden))
    assert "the source: 60.0 dB at (0.2, 0.1, 0.75) m" in figure.get_suptitle()
    ax = Figure().subplots()
    assert result.plot(ax=ax) is ax and ax.figure.axes == [ax]
    assert np.allclose(ax.collections[0].get_array(), image.max(axis=2))


@pytest.mark.parametrize("case", ["sideways", "on a list", "along a line"])
def test_other_pictures_mark_a_source_away_from_the_peak(case, tmp_path):
    place, frequency, grid, options = ASTRAY[case]
    ax = gpubf.beamform(exact_csm(MICS, [place], [SIXTY], [frequency]), grid, **options).plot(path=tmp_path / "map.png")
    assert np.allclose(ax.lines[-1].get_xydata(), (place[2], 60) if case == "along a line" else place[:2])


@pytest.mark.parametrize(("place", "frequency"), [(DEEP, 2000), ((0.23, 0.08, 0.77), 1000)])
def test_a_sector_of_a_box_reads_its_monopole(place, frequency):
    result = gpubf.beamform(planted(MICS, place, [SIXTY], [frequency], noise=SIXTY / 10, blocks=4000), BOX)
    spectrum = result.integrate(Sector.box(x=(0.1, 0.35), y=(0, 0.2)))
    assert spectrum.db[0] == pytest.approx(60, abs=0.3)


def test_sidelobes_of_a_source_outside_the_grid_are_warned_of():
    result = gpubf.beamform(planted(MICS, [(0.9, 0.3, 0.75)], [1], [6000], noise=0.1), PLANE)
    with pytest.warns(GpubfWarning, match=r"explain only \d% .* outside the grid"):
        assert result.sources(2)[0].value < 0.1


def test_a_deconvolved_list_from_a_coarse_grid_is_warned_of():
    result = gpubf.clean_sc(
        exact_csm(MICS, [(0.03, 0.03, 0.75)], [1], [8000]), Grid.plane((-0.3, 0.3), (-0.3, 0.3), 0.75, 0.06)
    )
    with pytest.warns(GpubfWarning, match="too coarse for the main lobe at 8000 Hz"):
        assert result.sources()[0].value < 0.25
