"""Measurements and weightings that give wrong levels are warned of, with the true size of the error."""

import numpy as np
import pytest

import gpubf
from gpubf import GpubfWarning, Grid, Sector, simulate, weights
from tests import truth
from tests.scenes import exact_csm, figure_in, ignoring, planted

PLACE, GRID = (0.013, 0.024, 0.75), Grid.plane((-0.2, 0.2), (-0.2, 0.2), 0.75, 0.02)
AIRFOIL, AIR = Grid.plane((-0.6, 0), (-0.3, 0.3), 0.68, 0.02), gpubf.Medium(346.04)
ABOUT = r"about (\S+) dB"


def top(source_map):
    return truth.db(source_map.values.sum(axis=0).max())


@pytest.fixture(scope="module")
def spectra(airfoil):
    return gpubf.cross_spectra(gpubf.open_recording(**airfoil), block_size=128, fmin=1000)


class TestWeightsFromTheImagedSound:
    mics = simulate.spiral(32)

    def imperfect(self, place=PLACE, seed=0, **more):
        random = np.random.default_rng(7)
        gains = 10 ** (random.normal(0, 1, 32) / 20) * np.exp(1j * np.radians(random.normal(0, 10, 32)))
        return planted(self.mics, place, [1], [3000], gains=gains, seed=seed, **{"noise": 0.01, **more})

    @pytest.mark.parametrize("W", ["iv-f", "iv-f-robust"])
    @pytest.mark.parametrize("lines", [(2000, 2000), (3600, 4400), (7200, 8800)])
    def test_the_airfoils_loss_is_named(self, spectra, lines, W):
        csm = spectra.select(*lines)
        with pytest.warns(GpubfWarning, match=f"{W} reads low") as record:
            result = gpubf.beamform(csm, AIRFOIL, W, medium=AIR)
        loss = top(gpubf.beamform(csm, AIRFOIL, medium=AIR)) - top(result)
        assert figure_in(record, ABOUT) == pytest.approx(loss, abs=0.5) and 'iv-f-robust"' not in str(record[0].message)

    @pytest.mark.parametrize("W", ["iv-f", "iv-f-robust", "capon", weights.RAB(0.1), weights.IVF(folds=3)])
    def test_imperfect_microphones_give_one_warning_with_the_true_loss(self, W, backend):
        with pytest.warns(GpubfWarning, match='reads low .* from W="conventional" or "iv-d"') as record:
            result = gpubf.beamform(self.imperfect(), GRID, W, backend=backend)
        assert figure_in(record, ABOUT) == pytest.approx(-top(result), abs=1)

    @pytest.mark.parametrize("way", ["list", "one point", "vectors", "rim", "no block count", "clean_sc", "same sound"])
    def test_the_loss_is_measured_however_the_map_is_made(self, way):
        csm = self.imperfect((0.203, 0, 0.75) if way == "rim" else PLACE)
        grid = {"list": GRID.points, "one point": [PLACE]}.get(way, GRID)
        options = {"steering": gpubf.steering(self.mics, GRID, 3000)} if way == "vectors" else {}
        if way == "no block count":
            csm = gpubf.CrossSpectra(csm.matrix, csm.frequencies, csm.mics)
        elif way == "same sound":
            options = {"weights_from": self.imperfect(seed=1)}
        with pytest.warns(GpubfWarning, match="capon reads low") as record:
            result = (gpubf.clean_sc if way == "clean_sc" else gpubf.beamform)(csm, grid, "capon", **options)
        assert figure_in(record, ABOUT) > 15
        assert way in ("clean_sc", "one point") or figure_in(record, ABOUT) == pytest.approx(-top(result), abs=1)

    def test_a_dense_w_that_is_the_covariance_is_judged_too(self):
        csm = planted(simulate.spiral(10), PLACE, [1], [3000], noise=1e-4)
        with pytest.warns(GpubfWarning, match="Dense reads low") as record:
            result = gpubf.beamform(csm, GRID, weights.covariance(csm))
        assert figure_in(record, ABOUT) == pytest.approx(-top(result), abs=1)

    def test_bands_that_differ_give_a_range(self):
        csm = planted(self.mics, PLACE, [1], [1000, 6000], noise=0.3)
        with pytest.warns(GpubfWarning, match="at 1000, 6000 Hz") as record:
            losses = -truth.db(gpubf.beamform(csm, GRID, "iv-f").values.max(axis=1))
        named = [figure_in(record, pattern) for pattern in (r"by (\S+) to", r"to (\S+) dB")]
        assert named == pytest.approx(losses, abs=1)

    def test_few_blocks_are_measured_or_else_predicted(self):
        with pytest.warns(GpubfWarning, match="measured") as record:
            few = gpubf.beamform(planted(self.mics, (0, 0, 0.75), [1], [3000], noise=1, blocks=128), GRID, "iv-f")
        assert figure_in(record, ABOUT) == pytest.approx(-top(few), abs=0.4)
        faint = planted(self.mics, (0, 0, 0.75), [0.002], [3000] * 80, noise=1, blocks=128)
        with pytest.warns(GpubfWarning, match=r"by 3\.0 dB or more, because .* 128 blocks"):
            assert top(gpubf.beamform(faint, GRID, "iv-f")) < truth.db(80 * 0.002) - 2

    @pytest.mark.parametrize("W", ["iv-f", "iv-f-robust", "capon"])
    def test_noise_and_a_source_outside_the_grid_raise_no_alarm(self, W):
        lines = [500, 1000, 2000, 4000, 8000]
        for place, power in (((0, 0, 1), 0), ((0.35, 0.1, 0.75), 1), ((-0.9, 0.6, 0.5), 10)):
            result = gpubf.beamform(planted(self.mics, place, [power], lines, noise=0.1, blocks=150), GRID, W)
            assert result.values[2:].max() < 0.01

    def test_weights_from_a_background_raise_no_alarm(self):
        places = [PLACE, (-0.1, -0.1, 0.75)]
        csm = planted(self.mics, places, [1, 10], [4000], noise=0.1)
        empty = planted(self.mics, places, [0, 10], [4000], noise=0.1, seed=1)
        sector = Sector.circle(PLACE, 0.03).contains(GRID)
        assert gpubf.beamform(csm, GRID, "iv-f", weights_from=empty).values[0, sector].max() == pytest.approx(
            1, abs=0.2
        )


@pytest.mark.parametrize("gain", [0, 1e-3])
def test_silent_channels_are_named(gain):
    mics, factors = simulate.spiral(16), np.ones(16)
    factors[[2, 5, 11, 12]] = gain
    samples = simulate.recording(mics, [simulate.Monopole((0, 0, 2))], duration=0.3, noise=0.01).read()

    def level(exclude, W="conventional"):
        recording = gpubf.open_recording(samples, mics=mics, sample_rate=51200, calibration=factors, exclude=exclude)
        return top(gpubf.beamform(gpubf.cross_spectra(recording, fmax=2000), [(0, 0, 2)], W))

    with pytest.warns(GpubfWarning, match="Channel 2, 5, 11, 12: silent.*--exclude 2,5,11,12") as record:
        low = level([0])
    true = level([2, 5, 11, 12])
    assert figure_in(record, ABOUT) == pytest.approx(true - low, abs=0.2)
    assert level(None, weights.Shading(factors == 1)) == pytest.approx(true)


@pytest.mark.parametrize("louder", [3, 17])
def test_a_background_louder_than_the_run_is_warned_of(louder):
    mics = simulate.spiral(16)
    run = planted(mics, PLACE, [1], [1000, 2000], noise=1)
    quiet = planted(mics, PLACE, [1], [1000, 2000], noise=1, seed=1).matrix
    assert np.abs(gpubf.beamform(run, [PLACE], background=quiet).values).max() < 0.2
    with pytest.warns(GpubfWarning, match="louder than the run at 2000 Hz") as record:
        gpubf.beamform(run, [PLACE], background=quiet * np.array([1, 10 ** (louder / 10)])[:, None, None])
    assert figure_in(record, r"up to (\S+) dB") == pytest.approx(louder, abs=0.3)


class TestShortBlocks:
    mics, off_axis = simulate.spiral(24, 2.6), (0.6, 0.2, 1.5)

    def spectra(self, sources, **options):
        recording = simulate.recording(self.mics, sources, duration=1)
        return gpubf.cross_spectra(recording, fmin=1500, fmax=4000, **options)

    @pytest.mark.parametrize(
        "options", [{"block_size": 128}, {"block_size": 128, "window": "boxcar"}, {"block_size": 64}]
    )
    def test_the_loss_is_named(self, options):
        csm = self.spectra([simulate.Monopole(self.off_axis)], **options)
        with pytest.warns(GpubfWarning, match=r"from \(0.6, 0.2, 1.5\) m .* larger block_size") as record:
            result = gpubf.beamform(csm, [(0, 0, 1.5), self.off_axis])
        loss = truth.db(2 / options["block_size"] / result.values[:, 1].mean())
        assert figure_in(record, r"reads (\S+) dB low") == pytest.approx(loss, abs=0.3)
        assert result.sources(1)[0].point_index == 1  # it does not warn again

    def test_longer_blocks_lose_nothing(self):
        result = gpubf.beamform(self.spectra([simulate.Monopole(self.off_axis)], block_size=1024), [self.off_axis])
        assert truth.db(result.values.mean() * 1024 / 2) == pytest.approx(0, abs=0.2)

    @ignoring("Sources outside the sector leak")  # the first source's sidelobe there is 0.17
    def test_a_second_source_further_out_is_warned_of_when_it_is_read(self):
        places = [(0, 0, 1.5), (2, 0, 1.5)]
        result = gpubf.beamform(self.spectra(list(map(simulate.Monopole, places)), block_size=256), places)
        for read in (result.sources, lambda: result.integrate(Sector.box(x=(1, 3)))):
            with pytest.warns(GpubfWarning, match=r"from \(2, 0, 1.5\) m"):
                read()


@pytest.mark.parametrize(("step", "alpha"), [(0.02, "discrepancy"), (0.04, "discrepancy-band")])
def test_a_damas_nnls_that_hardly_sharpens_names_its_remedies(spectra, step, alpha):
    csm, grid = spectra.select(2000, 2000), Grid.plane((-0.6, 0), (-0.3, 0.3), 0.68, step)
    with pytest.warns(GpubfWarning, match="hardly sharper .* tau=0.5, or give alpha"):
        blurred = gpubf.damas_nnls(csm, grid, medium=AIR, alpha=alpha)
    sharp = gpubf.damas_nnls(csm, grid, medium=AIR, alpha=alpha, tau=0.5)
    areas = [(each.values > each.values.max() / 2).sum() for each in (blurred, sharp)]
    assert areas[1] < 0.7 * areas[0]


def test_silence_everywhere_is_an_empty_map():
    assert not gpubf.beamform(exact_csm(simulate.spiral(8), [PLACE], [0], [1000]), GRID).values.any()


@pytest.mark.parametrize(("offset", "window"), [(1, "hann"), (np.arange(8) == 3, "flattop")])
def test_an_offset_is_warned_of_with_the_lines_that_it_spoils(offset, window):
    mics = simulate.spiral(8)
    clean = simulate.recording(mics, [simulate.Monopole(PLACE, 1e-3)], duration=0.5, noise=1e-3)
    shifted = gpubf.open_recording(clean.read() + offset, mics=mics, sample_rate=51200)
    with pytest.warns(GpubfWarning, match="an offset, .* 100% of the power at 50") as record:
        gpubf.cross_spectra(shifted, window=window)
    fmin = figure_in(record, r"above (\S+) Hz") + 1
    ours, expected = (gpubf.cross_spectra(each, window=window, fmin=fmin) for each in (shifted, clean))
    assert truth.miss(ours.matrix, expected.matrix) < 1e-9


def test_the_mean_of_a_few_blocks_of_noise_is_no_offset():
    for seed in range(100):
        samples = np.random.default_rng(seed).standard_normal((64 + 32 * (seed % 5), 2))
        assert gpubf.cross_spectra(gpubf.open_recording(samples, sample_rate=1000), block_size=64).n_blocks


def test_a_channel_with_too_much_gain_is_named_and_a_noisy_one_is_not():
    mics, odd = simulate.spiral(16), np.where(np.arange(16) == 5, 10, 1)
    with pytest.warns(GpubfWarning, match="Channel 5: up to (19|20|21) dB too loud"):
        assert gpubf.beamform(planted(mics, PLACE, [1], [2000], noise=0.1, gains=odd), [PLACE]).values[0, 0] > 1.5
    noisy = planted(mics, PLACE, [1], [2000], noise=0.1 * odd**4)
    assert gpubf.beamform(noisy, [PLACE]).values[0, 0] == pytest.approx(1, abs=0.2)


def test_a_background_that_is_unlike_the_run_is_warned_of():
    mics, lines = simulate.spiral(8), [1000, 1100, 1200]
    run = planted(mics, PLACE, [1], lines, noise=1)
    for background, message in (
        (planted(mics, PLACE, [1], lines, seed=1, gains=np.arange(8) != 3), "Channel 3: silent in the background"),
        (planted(mics, PLACE, [0.5], np.arange(1000, 1201, 50), seed=1), r"50 Hz apart.* 3\.0 dB too little"),
        (run, "is the run itself"),
    ):
        with pytest.warns(GpubfWarning, match=message):
            gpubf.beamform(run, [PLACE], background=background)
