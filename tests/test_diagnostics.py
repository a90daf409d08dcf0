"""The paper's measures and statistical figures, the simulator, and the health check."""

import numpy as np
import pytest
import scipy.stats
from click.testing import CliRunner

import gpubf
from gpubf import diagnostics, metrics, simulate
from gpubf._cli import main
from tests import truth
from tests.scenes import SCALE, gaussian, scene

MICS = simulate.spiral(24, 0.8)
SOURCES = [simulate.Monopole((0.1, 0.05, 0.7)), simulate.LineSource((-0.3, -0.2, 0.7), (-0.3, 0.2, 0.7), 0.5, 5)]


def test_the_three_measures_of_a_drawn_map():
    image = np.full((7, 7), -0.1)
    image[3, 3:6], image[2, 2], image[0, 6], image[6, :2] = (1, 0.9, 0.8), 0.5, 0.1, 0.01
    result = gpubf.beamform(np.eye(24), gpubf.Grid.plane((0, 0.6), (0, 0.6), 1, 0.1), mics=MICS, frequencies=1000)
    result.values[0] = image.ravel()
    assert metrics.resolution(result) == pytest.approx([0.2])
    assert metrics.snr(result) == pytest.approx([10])
    assert metrics.spr(result) == pytest.approx([truth.db(49 / 3.32)])
    result.values[0, 6] = result.values[0, 42:] = 0
    assert metrics.snr(result) == [np.inf]


def test_whiteness_and_properness_are_the_dense_figures():
    csm = scene(5).csm
    sigma = truth.sigma(csm.matrix[1], csm.pseudo[1])
    assert diagnostics.whiteness(csm)[1] == pytest.approx(
        np.linalg.norm(sigma - np.trace(sigma) / 25 * np.eye(25)) / np.linalg.norm(sigma)
    )
    assert diagnostics.properness(csm)[1] == pytest.approx(
        np.linalg.norm(csm.pseudo[1]) / np.linalg.norm(csm.matrix[1])
    )


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_anderson_darling_is_scipys_and_zero_mean_sees_an_offset():
    random = np.random.default_rng(0)
    blocks = np.array(
        [
            gaussian(random, 200, 60),
            gaussian(random, 200, 60) * random.uniform(0.4, 1.6, (200, 1)),
            3 + gaussian(random, 200, 60),
        ]
    )
    csm = gpubf.CrossSpectra.from_blocks(blocks, [1, 2, 3], None)
    statistics = np.apply_along_axis(
        lambda x: scipy.stats.anderson(x).statistic, 2, np.array([blocks.real, blocks.imag])
    )
    accepted = diagnostics.anderson_darling(csm)
    assert accepted == pytest.approx((statistics < 0.749).all(axis=0).mean(axis=1)) and accepted[0] > 0.8 > accepted[1]
    assert diagnostics.zero_mean(csm)[[0, 2]] == pytest.approx([0.08, 0.97], abs=0.02)


def test_simulated_scenes_are_seeded_and_have_the_stated_covariance():
    mics, noise = simulate.spiral(5, 0.3), simulate.Noise(2, spread_db=10, correlation_length=0.2)
    g = truth.green(mics, [(0.1, 0.05, 0.7), *((-0.3, y, 0.7) for y in (-0.16, -0.08, 0, 0.08, 0.16))], 1000)
    expected = SCALE * (g.T * np.r_[1, [0.1] * 5]) @ g.conj()
    assert truth.miss(simulate.blocks(mics, SOURCES, [1000], n_blocks=40000).matrix[0], expected) < 0.02
    timed = gpubf.cross_spectra(simulate.recording(mics, SOURCES, duration=100, sample_rate=4000), block_size=64)
    assert truth.miss(timed.select(1000, 1000).matrix[0] * 32, expected) < 0.04
    C = simulate.blocks(mics, [], [1000], n_blocks=40000, noise=noise).matrix[0]
    power = C.diagonal().real
    assert power.mean() == pytest.approx(2, rel=0.02) and np.ptp(truth.db(power)) > 7
    assert (
        truth.miss(C / np.sqrt(np.outer(power, power)), np.exp(-np.linalg.norm(mics[:, None] - mics, axis=2) / 0.2))
        < 0.02
    )
    first, again, other = (simulate.recording(mics, SOURCES, duration=0.01, seed=seed).read() for seed in (1, 1, 2))
    assert np.array_equal(first, again) and not np.allclose(first, other)


def _plant(x, fault):
    own = x[:, 9]
    hiss = np.random.default_rng(0).standard_normal(len(x)) * own.std()
    x[:, 9] = {
        "dead": 0 * own + 0.3, "clipped": np.clip(own, -2.5 * own.std(), 2.5 * own.std()), "duplicated": 0.7 * x[:, 4],
        "deaf": own / 10, "deaf, but noisy": hiss, "reversed": -own,
    }[fault]  # fmt: skip
    return x


@pytest.fixture(scope="module", params=["simulated", "measured"])
def healthy(request):
    if request.param == "measured":
        return gpubf.open_recording(**{**request.getfixturevalue("airfoil"), "exclude": []})
    return simulate.recording(MICS, SOURCES, duration=1, sample_rate=25600, noise=simulate.Noise(1, spread_db=6))


@pytest.mark.parametrize("block_size", [128, 1024])
def test_a_healthy_recording_raises_no_alarm(healthy, block_size):
    health = diagnostics.check(healthy, block_size=block_size)
    assert not health.alarms and "not tested" not in {finding.status for finding in health.findings}
    assert all(finding.remedy for finding in health.findings if finding.status == "note")


def test_coarse_quantisation_is_not_clipping():
    counts = np.rint(simulate.recording(MICS, SOURCES, duration=1, noise=1.0).read()).astype(np.int16)
    assert diagnostics.check(gpubf.open_recording(counts, sample_rate=51200), block_size=64)["clipped"].status == "ok"


@pytest.mark.parametrize("fault", ["dead", "clipped", "duplicated", "deaf", "deaf, but noisy", "reversed"])
def test_each_planted_fault_is_found_alone(healthy, fault):
    recording = gpubf.open_recording(
        _plant(healthy.read(), fault), mics=healthy.mics, sample_rate=healthy.sample_rate, exclude=[0]
    )
    (alarm,) = diagnostics.check(recording, block_size=256).alarms
    assert (alarm.name, alarm.channels) == (fault.partition(",")[0], (9,)) and "--exclude 9" in alarm.remedy


def test_a_channel_whose_polarity_cannot_be_tested_is_not_cleared(airfoil):
    whole = gpubf.open_recording(**{**airfoil, "exclude": []})
    samples = whole.read() * np.where(np.arange(56) == 20, -1, 1)  # on the rim, far from its neighbours
    recording = gpubf.open_recording(samples, mics=whole.mics, sample_rate=whole.sample_rate)
    finding = diagnostics.check(recording, block_size=256, fmin=1000, fmax=3000)["reversed"]
    assert finding.status == "note" and ",20," in finding.text and "could not be tested" in finding.text


def test_bursts_a_locked_tone_and_few_blocks_are_reported():
    x = simulate.recording(MICS, SOURCES, duration=0.3, noise=1.0).read()
    x[2000:4000] *= 8
    x += 5 * np.sin(2 * np.pi * np.arange(len(x)) / 16)[:, None]
    health = diagnostics.check(gpubf.open_recording(x, mics=MICS, sample_rate=51200), block_size=256)
    assert [alarm.name for alarm in health.alarms] == ["Gaussian"]
    assert "At 3200 Hz" in health["zero mean"].text and "reads 2.2 dB low" in health["blocks for iv-f"].text


def test_the_useful_range_of_a_lattice_ends_at_its_grating_lobe():
    mics = np.mgrid[:8, :8, :1].reshape(3, -1).T * 0.1
    text = diagnostics.check(simulate.blocks(mics, SOURCES, [2000], noise=1.0))["frequency range"].text
    low, high = (int(word) for word in text.split() if word.isdigit())
    assert low == pytest.approx(0.443 * 343 / 0.8 / np.sin(np.radians(15)), rel=0.15) and 0.9 * 3430 < high < 3430


def test_the_other_fft_sign(healthy, tmp_path):
    csm = gpubf.cross_spectra(healthy, block_size=128)
    gpubf.CrossSpectra(csm.matrix.conj(), csm.frequencies, csm.mics).save(tmp_path / "csm.h5", format="benchmark")
    result = CliRunner().invoke(main, ["check", str(tmp_path / "csm.h5")])
    assert result.exit_code == 1 and "other sign focuses better" in result.output and "--fft-sign" in result.output
    assert CliRunner().invoke(main, ["check", str(tmp_path / "csm.h5"), "--fft-sign", "-1"]).exit_code == 0
