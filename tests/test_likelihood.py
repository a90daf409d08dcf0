"""The likelihood fit and its weighting: against the literal equations, planted sources and measured ones."""

import itertools
import re
import runpy
import warnings

import numpy as np
import pytest

import gpubf
from gpubf import GpubfWarning, InputError, Sector, max_likelihood, simulate
from gpubf._engine.interpolated_points import InterpolatedPoints
from gpubf._geometry.guard import guard_points
from tests import truth
from tests.cuda.test_backend import counted
from tests.imperfect import ERRORS, GRID, imperfect, random_gains
from tests.manual import ROOT
from tests.scenes import COARSE_GRID, READS_LOW, SCALE, along, exact_csm, gaussian, ignoring, mask_of, planted, scene

MICS = simulate.spiral(24, 0.8)
PLANE = gpubf.Grid.plane((-0.3, 0.3), (-0.3, 0.3), 0.6, 0.03)
PLACE, AROUND = (0.105, -0.08, 0.6), Sector.circle((0.1, -0.08), 0.1)
OUTSIDE = ignoring("Loud sound comes from beyond", "The background has sources")
FAINT = ignoring(".* is too faint beside")


def one_source(noise=1.0, frequencies=(3000,), **more):
    return planted(MICS, [PLACE], [2.0], frequencies, noise=noise, **more)


def error(result):
    return truth.db(result.integrate(AROUND).values / 2)


class TestTheEquations:
    @OUTSIDE
    @pytest.mark.parametrize(("precision", "limit"), [("double", 1e-6), ("single", 1e-4)])
    @pytest.mark.parametrize("with_background", [False, True])
    def test_the_sources_are_those_of_the_literal_rounds(self, with_background, precision, limit, backend):
        setup = scene(9, mach=(0.2, 0, 0), step=0.03)
        other = planted(setup.csm.mics, [(1, 0.5, 0.7)], [1.0], setup.csm.frequencies, noise=0.3)
        background = other if with_background else None
        result = max_likelihood(setup.csm, setup.grid, background=background, backend=backend, precision=precision)
        for line, C in enumerate(setup.csm.matrix):
            B = other.matrix[line] if with_background else None
            expected, _ = truth.likelihood_fit(C, setup.steering(line), 3 / np.sqrt(200), B)
            assert truth.miss(SCALE * result.values[line], expected) < limit

    @OUTSIDE
    @pytest.mark.parametrize(("left_out", "interpolated"), [(1e-19, True), (1e-9, False)])
    def test_a_fine_lattice_runs_on_a_faithful_skeleton(self, left_out, interpolated, backend, monkeypatch):
        setup, used, sort_out = scene(9, frequencies=[900, 1500], step=0.01), [], InterpolatedPoints.sort_out
        monkeypatch.setattr("gpubf._engine.interpolated_points._LEFT_OUT", left_out)
        monkeypatch.setattr(InterpolatedPoints, "sort_out", lambda points: used.append(sort_out(points)))
        result = max_likelihood(setup.csm, setup.grid, backend=backend, precision="double")
        assert bool(used) == interpolated
        for line, C in enumerate(setup.csm.matrix):
            expected, _ = truth.likelihood_fit(C, setup.steering(line), 3 / np.sqrt(200))
            assert truth.miss(SCALE * result.values[line], expected) < 1e-6

    @READS_LOW
    @pytest.mark.parametrize("mask", ["kept", "removed", "random"])
    @pytest.mark.parametrize("other", [None, "background", "weights_from"])
    def test_iv_model_is_capons_weighting_of_the_model(self, other, mask, backend):
        setup, keep = scene(7, frequencies=[2000], step=0.05), mask_of(mask, 7)
        power = 0 if other == "background" else 0.2  # a background's source on the grid would be subtracted
        csm, g = setup.csm, setup.steering(0)
        second = planted(csm.mics, [(0, 0, 0.7)], [power], [2000], noise=0.2)
        options = {"mask": keep, "remove_diagonal": False, "precision": "double", **({other: second} if other else {})}
        result = gpubf.beamform(csm, setup.grid, "iv-model", backend=backend, **options)
        fitted, B = second if other == "weights_from" else csm, second.matrix[0] if other == "background" else None
        _, R = truth.likelihood_fit(fitted.matrix[0], g, 3 / np.sqrt(fitted.n_blocks), B)
        expected = truth.Dense(np.kron(R.T, R), g, keep).map(csm.matrix[0] - (0 if B is None else B))
        assert truth.miss(SCALE * result.values[0], expected) < 1e-6 and result.settings["weighting"] == "iv-model"

    @pytest.mark.parametrize("noise", [1e-4, 1])
    def test_a_small_budget_and_other_lines_change_nothing(self, noise, backend):
        csm, machine = one_source(noise, (2000, 3000)), {"backend": backend, "precision": "double"}
        together = max_likelihood(csm, PLANE, **machine)
        alone = max_likelihood(csm.select(3000), PLANE, memory=400_000, **machine)
        assert truth.miss(alone.values[0], together.values[1]) < 1e-5

    def test_a_channel_that_is_masked_whole_is_dropped(self, backend):
        csm, live = one_source(), np.arange(24) != 5
        spoiled = gpubf.CrossSpectra.from_blocks(csm.blocks * live, [3000], MICS)
        fewer = gpubf.CrossSpectra.from_blocks(csm.blocks[:, :, live], [3000], MICS[live])
        expected = max_likelihood(fewer, PLANE, backend="numpy")
        for steering in (None, gpubf.steering(MICS, PLANE, [3000])):
            result = max_likelihood(spoiled, PLANE, mask=np.outer(live, live), steering=steering, backend=backend)
            assert truth.miss(result.values, expected.values) < 1e-3 and result.report.noise[0, 5] == 0
            assert truth.miss(result.report.noise[:, live], expected.report.noise) < 1e-3

    def test_a_bare_csm_and_bare_vectors_will_do(self):
        C, g = one_source().matrix[0], truth.green(MICS, PLANE.points, 3000)
        result = max_likelihood(C, g)
        assert truth.miss(result.values[0], truth.likelihood_fit(C, g, 0.1)[0]) < 1e-6


class TestOnAGpu:
    @pytest.mark.long
    def test_no_round_waits_for_the_host(self, gpu):
        def waits(rounds):
            return counted(gpu, max_likelihood, one_source(30, (2000, 3000, 3100)), PLANE, rounds=rounds)["syncs"]

        assert waits(31) == waits(35) == waits(36) - 2  # the look at the points and at R, every fifth round

    def test_dead_points_leave_the_work(self, gpu):
        gpu.recorded = []
        max_likelihood(one_source(1e-3), PLANE, sparsity=1, backend="cupy")  # a penalty under which they die soon
        widths = [launch.arguments[-1].shape[1] for launch in gpu.recorded if launch.name.startswith("ray_form")]
        assert max(widths) == len(PLANE) and widths[-1] < len(PLANE) / 5

    def test_a_line_that_its_background_makes_ill_conditioned_runs_in_double(self, gpu):
        tunnel, lines = [(-0.2, 0.2, 0.6)], [3000]
        run = planted(MICS, [PLACE, *tunnel], [2, 1e6], lines, noise=0.1)
        background = planted(MICS, tunnel, [1e6], lines, noise=0.1, seed=1)
        ours, expected = (max_likelihood(run, PLANE, background=background, backend=each) for each in ("cupy", "numpy"))
        assert ours.settings["promoted_lines"].tolist() == [0] and truth.miss(ours.values, expected.values) < 1e-5


class TestPlantedSources:
    @pytest.mark.long
    def test_levels_and_ghosts_under_each_error_and_under_all(self, paper_array):
        kinds = [(), *((error,) for error in ERRORS), ERRORS]
        errors, ghosts, snrs = [], [], []
        for seed, (line, snr, kind) in enumerate(itertools.product((2000, 4000, 8000), (-10, 0, 10, 30), kinds)):
            setup = imperfect(paper_array, line, snr, blocks=(300, 1000)[seed % 2], errors=kind, seed=seed)
            result = max_likelihood(setup.csm, GRID, precision="single")
            with warnings.catch_warnings(record=True, action="always") as caught:
                errors.append(np.abs(setup.errors(result)))
            assert not caught or errors[-1].max() > 1.5
            ghosts.append(setup.ghost(result))
            snrs.append(snr)
        assert np.mean(np.less(errors, 1)) >= 0.93 and np.array(errors)[np.array(snrs) >= 0].max() <= 1.5
        assert max(ghosts) <= -15

    @pytest.mark.parametrize(("line", "blocks"), [(1000, 100), (4000, 300), (8000, 1000), (8000, 10_000)])
    def test_pure_noise_gives_few_sources_and_no_warning(self, paper_array, line, blocks):
        noise = np.random.default_rng(0).uniform(0.5, 2, 64)
        result = max_likelihood(planted(paper_array, [], [], [line], noise=noise, blocks=blocks), GRID)
        heard = SCALE * result.values[0] @ (np.abs(truth.green(paper_array, GRID.points, line)) ** 2).sum(axis=1)
        assert heard < 0.1 * noise.sum()

    def test_a_long_recording_leaves_no_noise_in_weak_sources(self, paper_array):
        setup = imperfect(paper_array, 4000, -10, blocks=20_000, errors=())
        assert np.abs(setup.errors(max_likelihood(setup.csm, GRID, precision="single"))).max() < 1

    @pytest.mark.parametrize(("line", "snr"), [(1000, 30), (8000, -10)])
    def test_neither_precision_nor_scale_changes_a_level(self, paper_array, line, snr):
        setup = imperfect(paper_array, line, snr)
        expected = max_likelihood(setup.csm, GRID)
        for factor in (1e-12, 1e12):
            csm = gpubf.CrossSpectra(setup.csm.matrix * factor, [line], paper_array, n_blocks=1000)
            result = max_likelihood(csm, GRID, precision="single")
            powers, wanted = ([each.integrate(part).values for part in setup.sectors] for each in (result, expected))
            assert np.abs(truth.db(np.divide(powers, wanted) / factor)).max() < 0.01
            assert truth.miss(result.report.noise / factor, expected.report.noise) < 1e-4
            assert result.report.residual == pytest.approx(expected.report.residual, abs=1e-4)

    @pytest.mark.parametrize("level", [1e-3, 3])
    def test_the_report_has_each_microphones_noise_even_under_the_floor(self, level, backend, tmp_path):
        noise = level * np.random.default_rng(0).uniform(0.5, 2, 24)
        csm = planted(MICS, [(0.09, -0.09, 0.6)], [2.0], [3000, 3500], noise=noise, blocks=4000)
        max_likelihood(csm, PLANE, backend=backend).save(tmp_path / "map.h5")
        report = gpubf.load(tmp_path / "map.h5").select(3500).report
        assert np.abs(truth.db(report.noise[0] / noise)).max() < 1 and report.noise.shape == (1, 24)
        assert report.status.tolist() == ["converged"] and report.iterations.tolist() == [45]
        assert report.residual[0] < 0.1 and report.gap[0] < 0.01

    def test_the_residual_tells_a_wrong_medium(self):
        csm = one_source(0.01)
        right, wrong = (max_likelihood(csm, PLANE, medium=gpubf.Medium(c)).report.residual[0] for c in (343, 280))
        assert right < 0.1 and wrong > 2 * right

    @READS_LOW
    def test_an_iv_model_map_keeps_its_model_for_any_sector(self, tmp_path):
        csm, sector = one_source(), Sector.box(x=(0, 0.2), y=(-0.2, 0))
        result = gpubf.beamform(csm, PLANE, "iv-model")
        result.save(tmp_path / "map.h5")
        level = gpubf.load(tmp_path / "map.h5").integrate(sector, source=PLACE).values[0]
        H = gpubf.psf(csm, PLANE, "iv-model", sources=PLACE)[0, :, 0]
        assert level == pytest.approx(result.values[0] @ (inside := sector.contains(PLANE)) / (H @ inside))
        assert abs(truth.db(level / 2)) < 1


class TestAnEdgeBesideALoudSource:
    EDGE, POINTS = Sector.box(x=(-0.16, -0.04)), np.vstack([along((-0.1, -0.15, 0.6), (-0.1, 0.15, 0.6), 30), PLACE])

    def csm(self, louder, **more):
        """The edge has a power of 1 at 2000 Hz. The source is 10 dB louder there, and `louder` at 4000 Hz."""
        lines = ((2000, 10), (4000, 10 ** (louder / 10)))
        each = [planted(MICS, self.POINTS, [*[1 / 30] * 30, power], [line], noise=0.1, **more) for line, power in lines]
        return gpubf.CrossSpectra(np.vstack([csm.matrix for csm in each]), [2000, 4000], MICS, n_blocks=1000)

    @FAINT
    @pytest.mark.parametrize("louder", [15, 20])
    def test_the_floor_on_the_noise_takes_nothing_from_it(self, louder, backend):
        result = max_likelihood(self.csm(louder), PLANE, backend=backend)
        assert np.abs(truth.db(result.integrate(self.EDGE).values)).max() < 0.5

    @ignoring("The lines cover")
    @pytest.mark.parametrize(("louder", "imperfect_microphones"), [(28, False), (16, True)])
    def test_beyond_the_fits_range_it_gives_a_warning(self, louder, imperfect_microphones, tmp_path):
        gains = random_gains(np.random.default_rng(0), 24) ** imperfect_microphones
        max_likelihood(self.csm(louder, gains=gains), PLANE).save(tmp_path / "map.h5")
        result, message = gpubf.load(tmp_path / "map.h5"), "too faint beside the other sources at 4000 Hz\\."
        with pytest.warns(GpubfWarning, match=message):
            result.integrate(self.EDGE)
        bands = result.bands()
        with pytest.warns(GpubfWarning, match=message) as caught:
            bands.integrate_jointly({"edge": self.EDGE, "loud": AROUND})
        assert len(caught) == 1 and abs(truth.db(result.select(2000, 2000).integrate(self.EDGE).values[0])) < 1


@pytest.fixture(scope="module")
def scenes(paper_array):
    """With a source beyond the grid."""
    places = itertools.cycle([(0.65, 0.1, 0.75), (-1.2, 0.6, 0.75), (0.3, -1, 0.6)])
    cases = enumerate(itertools.product((1000, 2000, 4000), (0, 20)))
    return [imperfect(paper_array, line, snr, outside=next(places), seed=seed) for seed, (line, snr) in cases]


@pytest.mark.xdist_group("a source outside")
class TestASourceOutside:
    @pytest.mark.long
    def test_gives_a_warning_with_both_remedies(self, scenes):
        for setup in scenes:
            with pytest.warns(GpubfWarning, match="beyond the grid.*10 dB off.*background=.*guard=True"):
                max_likelihood(setup.csm, GRID, precision="single")

    @pytest.mark.parametrize("line", [1000, 4000, 8000])
    def test_one_that_is_no_louder_than_the_grids_own_warns_too(self, paper_array, line):
        matrix = (
            imperfect(paper_array, line, 10).csm.matrix + planted(paper_array, [(0.3, -1, 0.6)], [2], [line]).matrix
        )
        with pytest.warns(GpubfWarning, match="beyond the grid"):
            max_likelihood(gpubf.CrossSpectra(matrix, [line], paper_array, n_blocks=1000), GRID, precision="single")

    @pytest.mark.long
    def test_costs_little_with_a_background(self, scenes):
        for setup in scenes:
            result = max_likelihood(setup.csm, GRID, background=setup.background, precision="single")
            assert np.abs(setup.errors(result)).max() <= 1

    @FAINT
    @pytest.mark.long
    def test_costs_less_with_guard_points_which_are_then_not_advised(self, scenes):
        worst = []
        for setup in scenes:
            with warnings.catch_warnings(record=True, action="always") as caught:
                result = max_likelihood(setup.csm, GRID, guard=True, precision="single")
            assert result.values.shape == (1, len(GRID)) and not any("guard=" in str(each.message) for each in caught)
            worst.append(np.abs(setup.errors(result)).max())
            assert caught or worst[-1] < 3
        assert np.median(worst) <= 3

    def test_guard_points_leave_a_healthy_scene_alone_in_any_medium(self, backend):
        layer = gpubf.Medium(343, 0.2, shear_layer=gpubf.ShearLayer((0, 0, 0.3), (0, 0, 1)))
        csm = simulate.blocks(MICS, [simulate.Monopole(PLACE, 2)], [1500, 3000], noise=1, medium=layer)
        result = max_likelihood(csm, PLANE, guard=True, backend=backend)
        assert np.abs(error(result)).max() < 0.4
        assert truth.miss(max_likelihood(csm.select(3000), PLANE, guard=True).values[0], result.values[1]) < 1e-3

    @pytest.mark.parametrize("turn", [0, 70, 180])
    def test_guard_points_cover_the_directions_that_the_grid_does_not(self, turn):
        mics, grid = (each.rotated("x", turn, (0, 0, 0)) for each in (gpubf.Grid(MICS), PLANE))
        points = gpubf.Grid(guard_points(mics.points, grid, 0.1)).rotated("x", -turn, (0, 0, 0)).points
        offsets, spacing = points - MICS.mean(axis=0), 0.7 * 0.1 / 0.76
        assert np.allclose(np.linalg.norm(offsets, axis=1), 0.6, atol=1e-3) and (points[:, 2] > 0).all()
        cosines, own = (each[:, :2] / np.linalg.norm(each, axis=1, keepdims=True) for each in (offsets, PLANE.points))
        assert np.linalg.norm(cosines[:, None] - own, axis=2).min() > 0.8 * spacing
        probes = np.random.default_rng(0).uniform(-0.65, 0.65, (200, 1, 2))
        assert np.linalg.norm(probes - np.vstack([cosines, own]), axis=2).min(axis=1).max() < 1.5 * spacing

    def test_a_line_array_gets_no_guard_that_mirrors_its_grid(self):
        line, grid = np.linspace((-0.4, 0, 0), (0.4, 0, 0), 16), gpubf.Grid.box((-0.3, 0.3), 0, 0.6, 0.03)
        csm = planted(line, [(0.1, 0, 0.6)], [2.0], [2000], noise=1)
        assert abs(truth.db(max_likelihood(csm, grid, guard=True).values.sum() / 2)) < 0.4

    def test_on_the_rim_of_a_list_of_points_it_warns_too(self):
        points = PLANE.points + np.random.default_rng(0).uniform(-0.002, 0.002, (len(PLANE), 3)) * (1, 1, 0)
        max_likelihood(one_source(), points)
        with pytest.warns(GpubfWarning, match="beyond the grid or its rim at 1500 Hz"):
            max_likelihood(planted(MICS, [(0.33, 0, 0.6)], [2.0], [1500], noise=1), points)


class TestABackgroundOnTheGrid:
    def fitted(self, places, powers, noise=0.01, **options):
        more = {"noise": noise, "blocks": 4000, "gains": random_gains(np.random.default_rng(0), 24)}
        run = planted(MICS, [PLACE, *places], [2, *powers], [2000, 3000], **more)
        return max_likelihood(
            run, PLANE, background=planted(MICS, places, powers, [2000, 3000], seed=1, **more), **options
        )

    @pytest.mark.parametrize("power", [0.05, 2, 6])
    def test_its_source_does_not_take_the_runs_at_the_same_place(self, power, backend):
        result = self.fitted([PLACE, (1, 0, 0.6)], [power, 20], backend=backend)
        assert np.abs(error(result)).max() < 0.8 and np.abs(truth.db(result.values.sum(axis=1) / 2)).max() < 0.8

    @pytest.mark.parametrize(("fan", "fan_in_the_run"), [(0, 0), (100, 100), (100, 160)])
    def test_nor_a_weak_one_under_a_loud_ones_sidelobes(self, fan, fan_in_the_run, backend):
        mics, loud, outside = simulate.spiral(64), (-0.16, 0.13, 0.6), (0.9, 0, 0.6)
        more = {"noise": 0.01, "gains": random_gains(np.random.default_rng(0), 64)}
        run = planted(mics, [PLACE, loud, PLACE, outside], [2, 60, 1, fan_in_the_run], [2000], **more)
        background = planted(mics, [PLACE, outside], [1, fan], [2000], seed=1, **more)
        assert abs(error(max_likelihood(run, PLANE, background=background, backend=backend))[0]) < 1

    @pytest.mark.parametrize(("noise", "power"), [(0.5, 3), (2, 0.3), (2, 1), (5, 3)])
    def test_nor_under_noise(self, noise, power):
        mics, more = simulate.spiral(64), {"noise": noise, "gains": random_gains(np.random.default_rng(0), 64)}
        run = planted(mics, [PLACE, (-0.16, 0.13, 0.6), PLACE], [2, 60, power], [2000], **more)
        background = planted(mics, [PLACE], [power], [2000], seed=1, **more)
        assert abs(error(max_likelihood(run, PLANE, background=background))[0]) < 0.5

    def test_its_source_elsewhere_is_taken_off(self):
        assert np.abs(truth.db(self.fitted([(-0.15, 0.1, 0.6)], [8]).values.sum(axis=1) / 2)).max() < 0.4

    def test_what_stays_of_it_gives_a_warning(self):
        run, background = (
            planted(MICS, [PLACE], [2], [3000], noise=noise, seed=seed) for seed, noise in enumerate((0.1, 10))
        )
        with pytest.warns(GpubfWarning) as caught:
            max_likelihood(run, PLANE, background=background)
        assert any(re.search(r"sources on the grid.* high near \(0.[01]", str(each.message)) for each in caught)


class TestMeasured:
    def test_the_airfoils_edge_is_narrow_and_true(self, airfoil):
        example = runpy.run_path(str(ROOT / "examples/compare_methods.py"))
        result = max_likelihood(example["read_airfoil"](airfoil["source"].parent), example["AIRFOIL_GRID"])
        assert result.integrate(example["EDGE"]).db == pytest.approx([56.9, 48.2, 43.1], abs=0.1)
        assert max(example["edge_widths"](result)) <= 0.05

    @pytest.mark.long
    def test_the_airfoil_gives_no_warning_from_its_second_line_on(self, airfoil):
        csm = gpubf.cross_spectra(gpubf.open_recording(**airfoil), block_size=128, fmax=16000)
        grid = gpubf.Grid.plane((-0.6, 0), (-0.3, 0.3), 0.68, 0.015)
        with pytest.warns(GpubfWarning, match="beyond the grid or its rim at 400 Hz, or") as caught:
            max_likelihood(csm, grid, medium=gpubf.Medium(346.04), precision="single")
        assert len(caught) == 1


class TestDoubtsAndRefusals:
    @pytest.mark.parametrize(
        ("options", "message"),
        [
            ({"rounds": 0}, "rounds must be at least 1"),
            ({"sparsity": -1}, "sparsity must be at least 0"),
            ({"guard": "yes"}, "guard must be true or false"),
            ({"mask": mask_of("removed", 24)}, "needs all pairs of a channel"),
            ({"guard": True, "steering": truth.green(MICS, PLANE.points, 3000)}, "guard needs steering vectors beyond"),
            ({"guard": True, "mics": gaussian(np.random.default_rng(0), 24, 3).real / 9}, "fairly flat array"),
            ({"background": one_source().matrix * ~np.eye(24, dtype=bool)}, "background has a negative eigenvalue"),
        ],
    )
    def test_bad_options(self, options, message):
        with pytest.raises(InputError, match=message):
            max_likelihood(one_source(), PLANE, **options)

    @pytest.mark.parametrize("method", [max_likelihood, lambda csm, grid: gpubf.cmf(csm, grid, "iv-model")])
    def test_spectra_that_were_not_measured_so(self, method):
        csm = one_source()
        subtracted = gpubf.CrossSpectra(
            csm.matrix - 0.7 * planted(MICS, [(0, 0, 1)], [1], [3000]).matrix - 0.5 * np.eye(24), [3000], MICS
        )
        with pytest.raises(InputError, match=r"negative eigenvalue in the line at 3000 Hz.*background="):
            method(subtracted, PLANE)
        with pytest.raises(InputError, match="Dead channel 3"):
            method(one_source(gains=np.arange(24) != 3), PLANE)

    def test_a_point_that_goes_unheard(self, backend):
        g = truth.green(MICS, PLANE.points, 3000)
        g[7] *= 1e-30
        with pytest.raises(InputError, match="No sound from point 7"):
            max_likelihood(one_source().matrix, g, backend=backend, precision="single")

    @pytest.mark.parametrize(
        ("csm", "options", "message"),
        [
            (one_source(), {"rounds": 8}, "not settled after 8 rounds.* Use 45"),
            (one_source(blocks=12), {}, "only 12 blocks"),
            (one_source(gains=np.where(np.arange(24) == 2, 0.03, 1)), {}, "Channel 2: silent.* far too low"),
            (one_source(frequencies=[3000, 12000]), {}, "too coarse for the main lobe at 12000 Hz"),
        ],
    )
    def test_one_warning_for_each_cause(self, csm, options, message):
        with pytest.warns(GpubfWarning, match=message) as caught:
            max_likelihood(csm, PLANE, **options).sources(frequency=csm.frequencies[-1])
        assert len(caught) == 1

    @COARSE_GRID
    def test_a_source_without_noise_reads_right(self, backend):
        assert abs(error(max_likelihood(exact_csm(MICS, [PLACE], [2.0], [3000]), PLANE, backend=backend))[0]) < 0.1
