"""Planted sources on the paper's array: levels, and the error bars on them."""

import numpy as np
import pytest

import gpubf
from gpubf import Grid, Sector, metrics, simulate, weights
from gpubf.simulate import LineSource, Monopole, Noise
from tests import truth
from tests.scenes import COARSE_BANDS, READS_LOW, exact_csm

LINES = [2000, 2800, 4000, 5600, 8000]
GRID = Grid.plane((-0.3, 0.3), (-0.3, 0.3), 0.75, 0.01)
SOURCE = np.array([0.013, 0.024, 0.75])
THREE = np.array([SOURCE, (-0.154, 0.116, 0.75), (0.147, -0.153, 0.75)])
POWERS = 10 ** np.array([0, -0.5, -1])


def square(centre, side):
    return Sector.box(*((middle - side / 2, middle + side / 2) for middle in centre[:2]))


@pytest.mark.parametrize("W", ["conventional", "iv-d"])
def test_integration_gives_a_monopoles_power(paper_array, W):
    csm = simulate.blocks(paper_array, [Monopole(SOURCE)], LINES, n_blocks=2000, noise=Noise(0.5, spread_db=10))
    result = gpubf.beamform(csm, GRID, W)
    for side in (0.1, 0.2, 0.3, 0.4):
        assert np.abs(truth.db(result.integrate(square((0, 0), side)).values)).max() < 0.6, side
    assert truth.db(result.values[:, square((0, 0), 0.1).contains(GRID)].sum(axis=1)).min() > 3  # the plain sum


@pytest.mark.parametrize("W", ["conventional", "iv-d"])
@pytest.mark.parametrize("length", [0.1, 0.2])
def test_integration_gives_a_line_sources_power(paper_array, W, length):
    ends = [(0.004, -length / 2, 0.75), (0.004, length / 2, 0.75)]
    csm = simulate.blocks(paper_array, [LineSource(*ends)], LINES, noise=Noise(0.5, spread_db=10))
    spectrum = gpubf.beamform(csm, GRID, W).integrate(square((0, 0), length), source=ends)
    assert np.abs(truth.db(spectrum.values)).max() < 0.6


def test_a_wide_sector_that_must_leave_a_source_out_says_so(paper_array):
    result = gpubf.beamform(exact_csm(paper_array, THREE[:2], [1, 0.8], [8000]), GRID)
    with pytest.warns(gpubf.GpubfWarning, match="other sources in the sector are left out"):
        result.integrate(square((0, 0), 0.6), source=THREE[0])
    assert truth.db(result.integrate(square((0, 0), 0.6)).values[0] / 1.8) == pytest.approx(0, abs=0.4)


def test_a_dynamic_range_applies_to_the_map_and_the_psf_alike(paper_array):
    result = gpubf.beamform(exact_csm(paper_array, [(0, 0, 0.75)], [2], LINES, n_blocks=100), GRID, reference=(0, 0, 0))
    spectrum = result.integrate(square((0, 0), 0.3), dynamic_range=6)
    assert np.allclose(spectrum.values, 2 / 0.75**2) and spectrum.std is None


@pytest.mark.parametrize(("dynamic_range", "counted"), [(3, 1), (7, 2), (12, 3)])
def test_a_dynamic_range_on_sources_is_in_decibels_of_power(paper_array, dynamic_range, counted):
    grid = Grid.plane((-0.2, 0.2), (-0.2, 0.2), 0.75, 0.1)
    sources = gpubf.cmf(exact_csm(paper_array, grid.points[[3, 11, 22]], POWERS, [4000]), grid)
    spectrum = sources.integrate(square((0, 0), 0.4), dynamic_range=dynamic_range)
    assert spectrum.values[0] == pytest.approx(POWERS[:counted].sum())


def test_clean_sc_separates_three_sources(paper_array):
    csm = simulate.blocks(paper_array, list(map(Monopole, THREE, POWERS)), LINES, noise=0.5)
    result = gpubf.clean_sc(csm, GRID)
    for position, power in zip(THREE, POWERS, strict=True):
        assert np.abs(truth.db(result.integrate(square(position, 0.12)).values / power)).max() < 1


@pytest.mark.parametrize("frequency", [4000, 8000])
@pytest.mark.long
def test_bounded_damas_nnls_reads_three_sources(paper_array, frequency):
    grid, errors = Grid.plane((-0.24, 0.24), (-0.24, 0.24), 0.75, 0.012), []
    for seed in range(5):
        positions = THREE + np.random.default_rng(seed).uniform(-0.02, 0.02, (3, 3)) * [1, 1, 0]
        sources = list(map(Monopole, positions, POWERS))
        heard = simulate.blocks(paper_array, sources, [frequency]).autospectra.mean()
        csm = simulate.blocks(paper_array, sources, [frequency], noise=heard / 2, seed=seed)
        result = gpubf.damas_nnls(csm, grid, alpha=0, bound_power=True)
        errors.append(truth.db([result.integrate(square(position, 0.12)).values[0] for position in positions] / POWERS))
    assert np.median(np.abs(errors), axis=0).max() < 1


@pytest.mark.parametrize("strength", [-10, 0, 10, 20, 30])
def test_robust_iv_f_keeps_the_level_and_gains_dynamic_range(paper_array, strength):
    csm = simulate.blocks(
        paper_array, [Monopole(SOURCE, 10 ** (strength / 10))], [2000, 4000, 8000], noise=Noise(1, spread_db=10)
    )
    robust, conventional = (gpubf.beamform(csm, GRID, W) for W in ("iv-f-robust", "conventional"))
    assert (conventional.db.max(axis=1) - robust.db.max(axis=1)).max() <= 1.5
    assert (metrics.snr(robust) > metrics.snr(conventional))[:2].all()


@READS_LOW
def test_robust_iv_f_takes_a_lists_tolerance_for_its_cells(paper_array, backend):
    grid = Grid.plane((-0.1, 0.1), (-0.1, 0.1), 0.75, 0.01)
    strong = simulate.blocks(paper_array, [Monopole(SOURCE, 100)], [8000], noise=1.0)
    listed = gpubf.beamform(strong, grid.points, "iv-f-robust", tolerance=0.005, backend=backend)
    assert truth.miss(listed.values, gpubf.beamform(strong, grid, "iv-f-robust", backend=backend).values) < 1e-6


@READS_LOW
def test_folds_undo_the_bias_of_few_blocks(paper_array):
    csm = simulate.blocks(paper_array, [Monopole(SOURCE)], [3000] * 12, n_blocks=300, noise=3.0)
    plain, folded = (gpubf.beamform(csm, [SOURCE], W).values.mean() for W in ("iv-f", weights.IVF(folds=5)))
    assert plain == pytest.approx(1 - 128 / 300, abs=0.05) and folded == pytest.approx(1, abs=0.07)


class TestBackground:
    tunnel = (Monopole((0.05, 0.03, 0.75), 10), LineSource((-0.5, 0.3, 0.5), (0.5, 0.3, 0.5), 10))

    def measure(self, mics, extra, seed, lines=(2000, 4000, 8000), blocks=8000):
        return simulate.blocks(mics, [*self.tunnel, *extra], lines, n_blocks=blocks, noise=1.0, seed=seed)

    @pytest.mark.parametrize("W", ["conventional", "iv-d"])
    def test_a_source_10_db_under_it_is_read(self, paper_array, W):
        csm, background = self.measure(paper_array, [Monopole(SOURCE)], 0), self.measure(paper_array, [], 1)
        assert truth.db(gpubf.beamform(csm, [SOURCE], W).values.max()) > 8
        result = gpubf.beamform(csm, GRID, W, background=background)
        assert np.abs(truth.db(result.integrate(square(SOURCE, 0.06), source=SOURCE).values)).max() < 1

    @READS_LOW
    def test_weights_from_the_background_warn_unless_cross_fitted(self, paper_array):
        csm, background = (self.measure(paper_array, [], seed, [3000] * 8, 384) for seed in (0, 1))
        where, shared = [self.tunnel[0].position], {"background": background, "weights_from": background}
        with pytest.warns(gpubf.GpubfWarning, match="both W and the background"):
            assert gpubf.beamform(csm, where, "iv-f", **shared).values.mean() > 2
        assert abs(gpubf.beamform(csm, where, weights.IVF(folds=5), **shared).values.mean()) < 0.7


class TestErrorBars:
    mics = simulate.spiral(10, 0.6)
    grid = Grid.plane((-0.3, 0.3), (-0.3, 0.3), 0.75, 0.06)
    sources = (Monopole((0.06, 0, 0.75)), Monopole((-0.2, 0.15, 0.75), 0.3))
    noise = Noise(2, spread_db=10, correlation_length=0.1)

    def measure(self, count, seed):
        """Each line is one measurement of J = 60 M blocks."""
        return simulate.blocks(self.mics, self.sources, [3000] * count, n_blocks=600, noise=self.noise, seed=seed)

    def assert_predicted(self, values, std):
        ratio = np.sqrt(np.mean(np.square(std), axis=0)) / np.std(values, axis=0, ddof=1)
        assert np.mean(np.abs(ratio - 1) < 0.1) >= 0.95

    @pytest.mark.parametrize("W", ["conventional", "iv-f", "iv-d"])
    def test_they_match_the_scatter(self, W):
        other = gpubf.CrossSpectra.from_blocks(self.measure(1, 1).blocks.repeat(800, axis=0), [3000] * 800, self.mics)
        other = other if W == "iv-d" else None
        result = gpubf.beamform(self.measure(800, 0), self.grid.points, W, std=True, weights_from=other)
        self.assert_predicted(result.values, result.std)

    @READS_LOW
    def test_no_weighting_scatters_less_than_iv_f(self):
        csm = self.measure(3, 0)
        least = gpubf.beamform(csm, self.grid, "iv-f", std=True).std
        for W in ("conventional", "iv-d", "capon", "iv-f-robust", weights.RAB(0.3), weights.SampleCovariance(0.1)):
            assert (gpubf.beamform(csm, self.grid, W, std=True).std >= least * (1 - 1e-12)).all()

    @COARSE_BANDS
    @pytest.mark.untraced
    def test_bands_and_integrals_from_time_signals(self):
        maps, covered, sector, where = [], 0, square((0.06, 0), 0.13), self.sources[0].position
        for seed in range(400):
            recording = simulate.recording(
                self.mics, self.sources[:1], duration=1.6, sample_rate=12000, noise=Noise(2, 10), seed=seed
            )
            csm = gpubf.cross_spectra(recording, block_size=64, fmin=3540, fmax=4470, threads=1)
            maps.append(gpubf.beamform(csm, self.grid, std=True, threads=1).band(4000))
            low, high = maps[-1].integrate(sector, source=where, threads=1).interval()[:, 0]
            covered += low <= truth.db(len(csm.frequencies) * 2 / 64 / 4e-10) <= high
        self.assert_predicted([each.values[0] for each in maps], [each.std[0] for each in maps])
        assert 0.90 <= covered / 400 <= 0.99

    def test_an_integrals_error_bar_is_the_dense_formulas(self, backend):
        csm, sector = self.measure(1, 0), square((0.06, 0), 0.13)
        options = {"backend": backend, "precision": "double"}
        spectrum = gpubf.beamform(csm, self.grid, "capon", **options).integrate(
            sector, source=(0.06, 0, 0.75), **options
        )
        C, g = csm.matrix[0], truth.green(self.mics, self.grid.points[sector.contains(self.grid)], 3000)
        formula = truth.Dense(np.kron(C.T, C), g, ~np.eye(10, dtype=bool))
        share = np.full(
            len(g), 1 / formula.psf(truth.green(self.mics, [(0.06, 0, 0.75)], 3000)).sum() / (4 * np.pi) ** 2
        )
        assert spectrum.values[0] == pytest.approx(share @ formula.map(C), rel=1e-10)
        assert spectrum.std[0] == pytest.approx(formula.std(C, csm.pseudo[0], 600, share)[0], rel=1e-10)

    def test_a_cross_fitted_integrals_error_bar_counts_each_folds_blocks(self, backend):
        csm, sector, source = self.measure(1, 0), square((0.06, 0), 0.13), (0.06, 0, 0.75)
        options = {"backend": backend, "precision": "double"}
        result = gpubf.beamform(csm, self.grid.points, weights.IVF(folds=3), **options)
        spectrum = result.integrate(sector, source=source, **options)
        g, formulas = truth.green(self.mics, self.grid.points[sector.contains(self.grid)], 3000), []
        for fold in np.split(np.arange(600), 3):
            rest = np.delete(csm.blocks[0], fold, axis=0)
            formulas.append(truth.Dense(truth.sigma(rest.T @ rest.conj(), rest.T @ rest), g, ~np.eye(10, dtype=bool)))
        psf = np.mean([formula.psf(truth.green(self.mics, [source], 3000)).sum() for formula in formulas])
        coefficients = np.full(len(g), 1 / psf / (4 * np.pi) ** 2)
        # The mean of three independent estimates, each from 200 blocks.
        each = [formula.std(csm.matrix[0], csm.pseudo[0], 200, coefficients)[0] for formula in formulas]
        assert spectrum.std[0] == pytest.approx(np.linalg.norm(each) / 3, rel=1e-10)
