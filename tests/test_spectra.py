"""From samples to cross spectra."""

import tracemalloc

import numpy as np
import pytest
import scipy.signal

import gpubf
from gpubf import simulate
from tests import truth
from tests.scenes import gaussian

RATE = 8192


def noise(samples, channels=3, seed=0):
    return np.random.default_rng(seed).standard_normal((samples, channels))


def spectra(samples, **options):
    return gpubf.cross_spectra(gpubf.open_recording(samples, sample_rate=RATE), **options)


@pytest.mark.parametrize(("size", "overlap", "window"), [(64, 0.5, "hann"), (75, 0.2, "flattop"), (32, 0, "boxcar")])
def test_the_csm_is_scipys(size, overlap, window, backend):
    x = noise(3000) @ noise(3, 3, 1) + np.roll(noise(3000), 2, axis=0)[:, ::-1]
    csm = spectra(
        x, block_size=size, overlap=overlap, window=window, fmin=0, fmax=RATE / 2, backend=backend, memory="60kB"
    )
    lines, density = scipy.signal.csd(x.T[None], x.T[:, None], RATE, window, size, size - csm.hop, detrend=False)
    assert np.allclose(csm.frequencies, lines)
    assert truth.miss(csm.matrix, np.moveaxis(density, 2, 0) * RATE / size) < 1e-13


@pytest.mark.parametrize(("precision", "limit"), [("double", 1e-13), ("single", 1e-5)])
def test_blocks_pseudo_csm_and_variances(precision, limit, backend):
    x, window = 1e-6 * noise(2000), np.hanning(64)
    csm = spectra(x, window=window, keep_blocks=True, backend=backend, precision=precision, memory="100kB")
    frames = np.array([x[start : start + 64] * window[:, None] for start in range(0, 2000 - 63, 32)])
    p = np.fft.rfft(frames, axis=1)[:, 1:-1].swapaxes(0, 1) * np.sqrt(2 / (64 * window @ window))
    products = p[..., None] * p[:, :, None].conj()
    assert truth.miss(csm.blocks, p) < limit and csm.n_blocks == len(frames)
    assert truth.miss(csm.pseudo, (p[..., None] * p[:, :, None]).mean(axis=1)) < limit
    assert truth.miss(csm.variance, products.var(axis=1)) < limit


def test_what_is_not_asked_for_is_not_kept():
    csm = spectra(noise(500), block_size=64, pseudo=False, variance=False, fmin=256, fmax=512)
    assert (csm.pseudo, csm.variance, csm.blocks) == (None, None, None)
    assert csm.frequencies.tolist() == [256, 384, 512] and (csm.hop, csm.sample_rate, len(csm.window)) == (32, RATE, 64)


@pytest.mark.parametrize("window", ["hann", "boxcar", "blackmanharris", "flattop"])
@pytest.mark.parametrize("frequency", [1000, 1002])
def test_a_tone_of_one_pascal(window, frequency):
    tone = np.sqrt(2) * np.sin(2 * np.pi * frequency * np.arange(4 * RATE) / RATE)
    csm = spectra(np.c_[tone, tone], block_size=2048, window=window)
    assert gpubf.beamform(csm, np.ones((1, 2), complex)).band(1000).db[0, 0] == pytest.approx(93.98, abs=0.04)


def test_the_lines_add_up_to_the_mean_square():
    csm = spectra(noise(1535, 60), block_size=1024, fmin=0, fmax=RATE / 2, variance=False)
    assert csm.n_blocks == 1 and csm.autospectra.sum(axis=0).mean() == pytest.approx(1, abs=0.025)


@pytest.mark.parametrize("length", [0, 100])
def test_a_short_recording(length):
    with pytest.raises(gpubf.InputError, match=f"has {length} samples, fewer than one block of 1024"):
        spectra(noise(length))


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_sample_that_is_not_finite(value):
    x = noise(RATE)
    x[RATE // 2, 2] = value
    with pytest.raises(gpubf.InputError, match=r"channel 2 is .* at 0\.5 s"):
        gpubf.cross_spectra(gpubf.open_recording(x, sample_rate=RATE, exclude=[0], start=0.25))


def test_channels_first_and_int16_near_full_scale(backend):
    x = np.random.default_rng(0).choice([-32768, 32767], (2000, 4)).astype(np.int16)
    recording = gpubf.open_recording(x.T, mics=simulate.spiral(4), sample_rate=RATE)
    result = gpubf.cross_spectra(recording, block_size=64, backend=backend)
    assert truth.miss(result.matrix, spectra(x.astype(float), block_size=64).matrix) < 1e-13


def test_channels_that_do_not_exist():
    x, mics = noise(100, 64), simulate.spiral(64)
    for exclude in ([99], [-1]):
        with pytest.raises(gpubf.InputError, match=f"channel {exclude[0]}, but there are 64 channels"):
            gpubf.open_recording(x, sample_rate=RATE, exclude=exclude)
    with pytest.raises(gpubf.InputError, match=r"63 microphones, but .* 64 channels"):
        gpubf.open_recording(x, sample_rate=RATE, mics=mics[:63])


def test_channels_calibration_and_times_are_applied_together():
    x, mics = noise(RATE, 6), simulate.spiral(4)
    options = {
        "mics": mics,
        "channels": [4, 0, 2, 3],
        "exclude": [2],
        "calibration": [1, 2, 3, 4],
        "start": 0.25,
        "stop": 0.5,
    }
    recording = gpubf.open_recording(x, sample_rate=RATE, **options)
    assert np.array_equal(recording.read(), x[2048:4096, [4, 0, 3]] * [1, 2, 4])
    assert np.array_equal(recording.mics, mics[[0, 1, 3]]) and recording.duration == 0.25


def test_the_response_is_divided_out(backend):
    x, response = noise(2000), gaussian(np.random.default_rng(0), 33, 3)
    plain = spectra(x, block_size=64, keep_blocks=True)
    expected = gpubf.CrossSpectra.from_blocks(plain.blocks / response[1:-1, None], plain.frequencies, None)
    for given in (response, response[1:-1], lambda lines: response[np.rint(lines / 128).astype(int)]):
        csm = spectra(x, block_size=64, response=given, backend=backend)
        for name in ("matrix", "pseudo", "variance"):
            assert truth.miss(getattr(csm, name), getattr(expected, name)) < 1e-12


def test_memory_does_not_grow_with_the_length():
    peaks = []
    for length in (50_000, 500_000):
        recording = gpubf.open_recording(noise(length, 4), sample_rate=RATE)
        gpubf.cross_spectra(recording, block_size=64, memory="2MB", threads=1)
        tracemalloc.start()
        gpubf.cross_spectra(recording, block_size=64, memory="2MB", threads=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.1 * peaks[0]


def test_overlapping_blocks_count_for_less():
    csm = spectra(noise(64 * 500), block_size=64)
    assert csm.effective_blocks == pytest.approx(
        csm.n_blocks / (1 + 2 / 36), rel=1e-4
    )  # Hann's ρ is 1/6 at half a block
