"""CLEAN, orthogonal beamforming and MUSIC: against their formulas, on planted sources, and where they must warn."""

import numpy as np
import pytest

import gpubf
from gpubf import GpubfWarning, Grid, InputError, Sector, clean, music, orthogonal, simulate
from tests import truth
from tests.imperfect import random_gains
from tests.scenes import READS_LOW, SCALE, along, exact_csm, figure_in, ignoring, mask_of, planted, scene
from tests.test_cli import MAP, run, spectra  # noqa: F401  a fixture

MICS = simulate.spiral(32)
GRID = Grid.plane((-0.3, 0.3), (-0.24, 0.24), 0.75, 0.02)
PLACES = np.array([(0.18, 0.12, 0.75), (0.1, -0.14, 0.75), (-0.18, 0.02, 0.75)])
BETWEEN = PLACES + np.array([(0.007, -0.008, 0), (-0.01, 0.004, 0), (0.009, 0.01, 0)])
POWERS = 10 ** (np.array([0, -5, -10]) / 10)
ANY_DOUBT = pytest.mark.filterwarnings("ignore::gpubf.GpubfWarning")
SUBSPACE_METHODS = pytest.mark.parametrize("method", [orthogonal, music])


def three(places=PLACES, powers=POWERS, **more):
    return planted(MICS, places, powers, [3000], **{"noise": 1.0, **more})


def errors(result, places=PLACES, powers=POWERS):
    """Return each sector's level less the truth, (S, F) in dB."""
    found = np.array([result.integrate(Sector.circle(place[:2], 0.08)).values for place in places])
    return truth.db(found / np.reshape(powers, (-1, 1)))


def without_blocks(csm):
    return gpubf.CrossSpectra(csm.matrix, csm.frequencies, csm.mics)


class TestFormulas:
    @ANY_DOUBT
    @pytest.mark.parametrize("mask", ["kept", "random"])
    def test_clean(self, mask, backend):
        setup, keep = scene(8, step=0.05), mask_of(mask, 8)
        variances = np.random.default_rng(0).uniform(1, 2, (8, 8))
        variances += variances.T
        options = {"mask": keep, "remove_diagonal": False, "backend": backend, "precision": "double"}
        W = gpubf.weights.Diagonal(variances)
        result = clean(without_blocks(setup.csm), setup.grid, W, gain=0.7, depth=10, **options)
        assert len(set(result.report.iterations)) > 1  # so a GPU carries lines that have stopped
        for line, C in enumerate(setup.csm.matrix):
            dense = truth.Dense(np.diag(truth.vec(variances)), setup.steering(line), keep)
            image, H, sensitivity = dense.map(C), dense.psf(), np.sqrt(dense.den)
            q = truth.clean(image, H, sensitivity, 0.7, (image * sensitivity).max() / 10)
            assert truth.miss(SCALE * result.values[line], q) < 1e-9
            assert result.report.residual[line] == pytest.approx(np.linalg.norm(image - H @ q))

    @ANY_DOUBT
    @pytest.mark.parametrize(("method", "formula"), [(orthogonal, truth.orthogonal), (music, truth.music)])
    def test_eigenvectors_with_a_background_and_without_a_channel(self, method, formula, backend):
        setup, quiet, live = scene(9, step=0.05), scene(9, seed=1).csm.matrix / 20, np.arange(9) != 4
        options = {"mask": np.outer(live, live), "background": quiet, "backend": backend, "precision": "double"}
        result = method(setup.csm, setup.grid, count=2, **options)
        for line, C in enumerate(setup.csm.matrix - quiet):
            expected = formula(C[np.ix_(live, live)], setup.steering(line)[:, live], 2)
            assert truth.miss(result.values[line] * (SCALE if method is orthogonal else 1), expected) < 1e-9

    @pytest.mark.parametrize("W", ["conventional", "iv-d"])
    def test_cleans_shortlist_changes_nothing(self, W, monkeypatch):
        csm, expected = three(BETWEEN), clean(three(BETWEEN), GRID, W)
        monkeypatch.setattr("gpubf._engine.dirty_map._LEAST_POINTS", 1)
        result = clean(csm, GRID, W)
        assert truth.miss(result.values, expected.values) < 1e-10
        assert result.report.residual == pytest.approx(expected.report.residual)


class TestLevels:
    @pytest.mark.parametrize("method", [clean, orthogonal])
    @pytest.mark.parametrize("perfect", [True, False])
    def test_three_sources_under_noise(self, method, perfect, backend):
        places, gains = (PLACES, 1) if perfect else (BETWEEN, random_gains(np.random.default_rng(0), 32) ** 0.5)
        csm = planted(MICS, places, POWERS, [2500, 3500], noise=1.0, blocks=2000, gains=gains)
        assert np.abs(errors(method(csm, GRID, backend=backend), places)).max() < 0.5

    @pytest.mark.parametrize("method", [clean, orthogonal])
    def test_a_background_is_subtracted(self, method, backend):
        fan = [(0.6, 0.4, 0.75)]
        csm, background = three([*PLACES, *fan], [*POWERS, 1], blocks=8000), three(fan, [1], blocks=8000, seed=1)
        assert np.abs(errors(method(csm, GRID, background=background, backend=backend))).max() < 0.5

    def test_clean_reads_equal_sources(self):
        assert np.abs(errors(clean(three(powers=[1, 1, 1]), GRID), powers=[1, 1, 1])).max() < 0.5

    @READS_LOW
    def test_clean_does_not_take_for_noise_what_its_weights_cancel(self):
        assert np.abs(errors(clean(three(noise=0.01, blocks=2000), GRID, "capon"))).max() < 0.5

    def test_orthogonal_takes_the_noise_off(self):
        assert np.abs(errors(orthogonal(three(noise=5.0, blocks=20000), GRID, count=3))).max() < 0.5

    def test_orthogonal_in_a_box_takes_the_nearest_point(self, backend):
        box, place = Grid.box((0.2, 0.4), (0.1, 0.3), (0.6, 0.9), 0.02), (0.309, 0.209, 0.742)
        peak = orthogonal(exact_csm(MICS, [place], [2.0], [3000]), box, backend=backend).peak()
        assert np.allclose(peak.point, (0.3, 0.2, 0.74)) and abs(truth.db(peak.value / 2)) < 0.2

    @pytest.mark.parametrize("method", [clean, orthogonal, music])
    def test_a_point_that_is_not_heard_is_refused(self, method, backend):
        g = truth.green(MICS, PLACES, 3000) * [[1], [0], [1]]
        with pytest.raises(InputError, match="point 1"):
            method(three().matrix, g, backend=backend)


class TestMusic:
    def test_it_separates_what_beamforming_merges(self, backend):
        row, pair = along((-0.205, 0, 0.75), (0.205, 0, 0.75), 41), [(-0.03, 0, 0.75), (0.03, 0, 0.75)]
        csm = planted(MICS, pair, [1, 1], [1000], noise=0.1, blocks=2000)

        def peaks(values):
            return row[1:-1][(values[1:-1] > np.maximum(values[:-2], values[2:])) & (values[1:-1] > values.max() / 10)]

        conventional = truth.Dense(np.eye(32**2), truth.green(MICS, row, 1000), mask_of("removed", 32))
        assert len(peaks(conventional.map(csm.matrix[0]))) == 1
        for count in (None, 2, 6):
            assert np.allclose(peaks(music(csm, row, count=count, backend=backend).values[0]), pair)

    def test_it_has_no_levels(self, backend):
        picture = music(three(), GRID, backend=backend)
        assert picture.values.max() == 1 and picture.report.iterations.tolist() == [3]
        for ask in (lambda: picture.integrate(Sector.box()), picture.sources):
            with pytest.raises(InputError, match="music gives a picture"):
                ask()

    def test_single_precision_holds_its_sharp_peaks(self, backend):
        csm = three(noise=1e-4)
        expected = truth.music(csm.matrix[0], truth.green(MICS, GRID.points, 3000), 3)
        assert np.allclose(music(csm, GRID, backend=backend, precision="single").values[0], expected, 1e-4, 0)

    def test_its_own_count_leaves_faint_sound_to_the_noise(self):
        csm = exact_csm(MICS, PLACES, [1, 0.1, 0.001], [3000])
        assert [method(csm, GRID).report.iterations[0] for method in (music, orthogonal)] == [2, 3]

    def test_a_source_beyond_the_grid_is_warned_of(self):
        with pytest.warns(GpubfWarning, match="No point of the grid fits the sound at 3000 Hz.*Enlarge"):
            music(three([(0.7, 0.5, 0.75)], [1]), GRID)


class TestRefusals:
    @SUBSPACE_METHODS
    @pytest.mark.parametrize(
        ("options", "message"),
        [
            ({"count": 32}, "more microphones than sources.*count is 32 and 32 are in use"),
            ({"count": 4, "mask": np.outer(*[np.arange(32) < 4] * 2)}, "count is 4 and 4 are in use"),
            ({"count": 0}, "count"),
            ({"count": 1.5}, "whole number"),
            ({"mask": mask_of("removed", 32)}, "mask removes single pairs.*whole channels"),
            ({"background": 1 - np.eye(32)}, "background has no diagonal in .*3000 Hz"),
        ],
    )
    def test_bad_options(self, method, options, message):
        with pytest.raises(InputError, match=message):
            method(exact_csm(MICS, PLACES, POWERS, [3000]), GRID, **options)

    @SUBSPACE_METHODS
    def test_a_csm_without_a_diagonal(self, method):
        with pytest.raises(InputError, match=r"CSM has no diagonal.*Keep the autospectra"):
            method(gpubf.CrossSpectra(three().matrix * (1 - np.eye(32)), [3000], MICS), GRID)

    @SUBSPACE_METHODS
    def test_options_that_cannot_apply(self, method):
        for name in ("W", "remove_diagonal", "weights_from", "tolerance", "std", *["reference"] * (method is music)):
            with pytest.raises(TypeError, match=name):
                method(None, GRID, **{name: None})

    def test_flags_that_cannot_apply(self, spectra):  # noqa: F811
        for flag in ("--weighting iv-d", "--keep-diagonal", "--reference 2"):
            assert "does not apply to --method music" in run(f"{MAP} --method music {flag}", 2)

    @pytest.mark.parametrize("options", [{"gain": 0}, {"gain": 1.1}, {"depth": 0}, {"max_iterations": 0}])
    def test_cleans_limits(self, options):
        with pytest.raises(InputError, match=next(iter(options))):
            clean(None, GRID, **options)


class TestWarningsOfTheCount:
    @SUBSPACE_METHODS
    def test_too_small(self, method, backend):
        with pytest.warns(GpubfWarning, match="count=1 is too small at 3000 Hz: up to 3 .*Raise count") as record:
            method(three(noise=0.1), GRID, count=1, backend=backend)
        assert figure_in(record, r"only (\S+) dB") == pytest.approx(5, abs=1)

    @SUBSPACE_METHODS
    def test_above_the_rank(self, method, backend):
        csm = exact_csm(MICS, PLACES, POWERS, [3000])
        with pytest.warns(GpubfWarning, match="count=5 is above the CSM's rank at 3000 Hz, which is as low as 3"):
            result = method(csm, GRID, count=5, backend=backend)
        assert np.array_equal(result.values, method(csm, GRID, count=3, backend=backend).values)

    @SUBSPACE_METHODS
    def test_only_noise(self, method, backend):
        matrices = [three([], []).matrix[0], three().matrix[0]]
        csm = gpubf.CrossSpectra(matrices, [2000, 3000], MICS, n_blocks=1000)
        with pytest.warns(GpubfWarning, match="No eigenvalue .* above the noise at 2000 Hz.*is empty"):
            assert method(csm, GRID, backend=backend).values.any(axis=1).tolist() == [False, True]
        with pytest.warns(GpubfWarning, match="may show only noise"):
            method(csm.select(2000, 2000), GRID, count=2, backend=backend)

    @SUBSPACE_METHODS
    def test_a_strong_source_may_hide_in_the_noise(self, method):
        with pytest.warns(GpubfWarning, match="cannot tell from the noise.*Average more blocks"):
            assert method(three(noise=10, blocks=200), GRID).report.iterations[0] < 3

    def test_noise_among_the_sources(self):
        with pytest.warns(GpubfWarning, match="count takes in eigenvalues of the noise at 3000 Hz.*Lower count"):
            orthogonal(three(PLACES[:1], [1], noise=5, blocks=200), GRID, count=4)

    @pytest.mark.parametrize("blocks", [20, 1000])
    def test_uneven_noise_is_not_counted(self, blocks):
        source, noise = simulate.Monopole(PLACES[0]), simulate.Noise(0.3, spread_db=10)
        csm = simulate.blocks(MICS, [source], np.linspace(2000, 4000, 8), n_blocks=blocks, noise=noise)
        assert set(orthogonal(csm, PLACES).report.iterations) == {1}


class TestWarningsOfOrthogonal:
    def test_equal_sources_mix(self, backend):
        with pytest.warns(GpubfWarning, match="Sources mix .* at 3000 Hz.*only their sum holds"):
            result = orthogonal(exact_csm(MICS, PLACES[:2], [1, 1], [3000]), GRID, backend=backend)
        assert abs(truth.db(result.values.sum() / 2)) < 0.2

    def test_a_source_beyond_the_grid(self, backend):
        with pytest.warns(GpubfWarning, match="fits no point of the grid at 3000 Hz.*Enlarge") as record:
            orthogonal(three([PLACES[0], (0.7, -0.5, 0.75)], [1, 0.4]), GRID, backend=backend)
        assert figure_in(record, r"up to (\S+) dB") == pytest.approx(-7, abs=1.5)

    def test_a_noisy_channel(self):
        csm = gpubf.CrossSpectra(three(noise=0.1).matrix + np.diag(100.0 * (np.arange(32) == 3)), [3000], MICS)
        with pytest.warns(GpubfWarning) as record:
            orthogonal(csm, GRID)
        assert any("exclude a noisy channel" in str(each.message) for each in record)

    @ignoring("An eigenvector fits no point")
    def test_a_loud_channel(self):
        with pytest.warns(GpubfWarning, match="Channel 3: up to 17 dB too loud"):
            orthogonal(three(PLACES[:1], [1], noise=0.01, gains=np.where(np.arange(32) == 3, 7, 1)), GRID, count=1)


class TestWarningsOfClean:
    def test_the_iteration_limit_with_much_left(self, backend):
        with pytest.warns(GpubfWarning, match="iteration limit at 3000 Hz.*Raise max_iterations") as record:
            report = clean(three(), GRID, max_iterations=2, backend=backend).report
        assert figure_in(record, r"only (\S+) dB") == pytest.approx(5, abs=1)
        assert (report.status[0], report.iterations[0]) == ("iteration limit", 2)

    def test_but_not_with_little_left(self):
        assert clean(three(), GRID, max_iterations=14).report.status.tolist() == ["iteration limit"]

    def test_only_noise(self, backend):
        with pytest.warns(GpubfWarning, match="no larger than its noise at 3000 Hz"):
            assert not clean(three([], []), GRID.points[::20], backend=backend).values.any()

    def test_a_coarse_grid_and_its_loud_sources(self):
        csm = planted(MICS, BETWEEN[2:], [1], [9000], noise=0.01)
        with pytest.warns(GpubfWarning) as record:
            assert truth.db(clean(csm, GRID).values.sum()) > 1
        messages = " ".join(str(each.message) for each in record)
        assert "too coarse for CLEAN at 9000 Hz" in messages and "louder than the microphones heard" in messages

    def test_an_edge_under_the_depth(self):
        edge, sector = along((-0.2, -0.2, 0.75), (-0.2, 0.2, 0.75), 20), Sector.box(x=(-0.26, -0.14))
        csm = exact_csm(MICS, [PLACES[0], *edge], [1, *[0.001] * 20], [3000])
        with pytest.warns(GpubfWarning, match="too faint beside the other sources"):
            assert clean(csm, GRID).integrate(sector).values[0] < 0.01
        assert abs(truth.db(clean(csm, GRID, depth=35).integrate(sector).values[0] / 0.02)) < 0.5


@ignoring("Sources mix", "An eigenvector fits no point")  # as its fainter ones do not
def test_the_airfoils_trailing_edge(airfoil):
    csm = gpubf.cross_spectra(gpubf.open_recording(**airfoil), block_size=128, fmin=2000, fmax=8000)
    csm = gpubf.CrossSpectra._of(csm._spectra.take([0, 5, 15]), csm.mics, gpubf.Medium(346.04))
    grid, edge = Grid.plane((-0.6, 0), (-0.3, 0.3), 0.68, 0.015), Sector.box(x=(-0.31, -0.19), y=(-0.2, 0.2))
    for method in (clean, orthogonal):
        assert method(csm, grid).integrate(edge).db == pytest.approx([57.4, 48.1, 43.0], abs=1)  # beamform's
    assert edge.contains(grid)[music(csm, grid).values.argmax(axis=1)].all()
