"""Bands that share their edges' lines, rows that are bands already, and long spectra."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

import gpubf
from gpubf import GpubfWarning, Sector, SourceMap, simulate
from tests import truth
from tests.scenes import COARSE_BANDS

POINT = [(0, 0, 1)]
R40 = [900, 950, 1000, 1060, 1120, 1180, 1250, 1320, 1400, 1500, 1600, 1700, 1800, 1900, 2000, 2120]


def widths(centres, fraction=3):
    """Of the base-ten bands nearest to these centres."""
    exact = 1000 * 10 ** (np.rint(10 * np.log10(np.divide(centres, 1000))) / 10)
    return exact * (10 ** (0.15 / fraction) - 10 ** (-0.15 / fraction))


def flat(frequencies):
    return SourceMap.from_values(np.ones((len(frequencies), 1)), POINT, frequencies)


@pytest.fixture(scope="module")
def white():
    """The map of a white source of 1 Pa², in lines of 400 Hz."""
    recording = simulate.recording(simulate.spiral(6, 0.2), [simulate.Monopole(POINT[0])], duration=4, noise=0.1)
    return gpubf.beamform(gpubf.cross_spectra(recording, block_size=128), POINT, std=True)


@COARSE_BANDS
def test_proportional_bands_of_white_sound_do_not_zigzag(white):
    whole, shared = (white.bands(proportional=each).select(1000, 16000) for each in (False, True))
    assert np.ptp(truth.db(whole.values[:, 0] / widths(whole.frequencies))) > 3
    assert len(shared.frequencies) == 13
    assert np.abs(truth.db(shared.values[:, 0] / widths(shared.frequencies) * 25600)).max() < 0.2
    assert white.select(2800, 5600).bands(proportional=True).frequencies.tolist() == [2500, 3150, 4000, 5000]
    fringe = white.values[0, 0] * (10**2.55 - 200) / 400  # of the first line, below the 500 Hz octave
    assert white.bands(1, proportional=True).values.sum() == pytest.approx(white.values.sum() - fringe)


def test_a_proportional_band_has_the_error_bar_of_its_shares(white, tmp_path):
    white.band(2000, proportional=True).save(tmp_path / "band.h5")
    band, shares = gpubf.load(tmp_path / "band.h5"), np.array([1800 - 10**3.25, 400, 10**3.35 - 2200]) / 400
    lines, r = white.select(1600, 2400), white._lines.correlation
    spread = shares * lines.std[:, 0]
    assert band.values[0, 0] == pytest.approx(shares @ lines.values[:, 0])
    assert band.std[0, 0] ** 2 == pytest.approx(spread @ r[np.abs(np.arange(3) - np.arange(3)[:, None])] @ spread)
    spectrum = band.integrate(Sector.box())
    assert spectrum.values[0] == pytest.approx(band.values[0, 0]) and spectrum.std[0] == pytest.approx(band.std[0, 0])
    assert band.sources()[0].value == pytest.approx(band.values[0, 0]) == band.band(2000).values[0, 0]


@COARSE_BANDS
def test_wider_bands_of_some_proportional_ones_hold_just_those(white, tmp_path):
    thirds = white.bands(proportional=True).select(2000, 5000)
    thirds.bands(1, proportional=True).save(tmp_path / "octaves.h5")
    octaves = gpubf.load(tmp_path / "octaves.h5")
    expected = [thirds.values[:2].sum(), thirds.values[2:].sum()]
    assert octaves.values[:, 0] == pytest.approx(expected) == octaves.integrate(Sector.box()).values.tolist()
    assert octaves.bands(3, proportional=True).values == pytest.approx(thirds.values)


def test_proportional_bands_need_a_width():
    with pytest.raises(gpubf.InputError, match="need the lines' width"):
        flat([500, 1000]).bands(proportional=True)


@pytest.mark.parametrize(
    ("centres", "rows"),
    [
        (R40, 4),
        (1000 * 2 ** (np.arange(-2, 46) / 12), 4),
        (1000 * 10 ** ((np.arange(-4, 36) + 0.5) / 80), 8),
        ([1000, 1250, 1600, 2000, 2500, 3150], 1),
    ],
)
def test_equal_narrow_bands_give_equal_wide_ones(centres, rows):
    assert (flat(centres).bands().values == rows).all()


def test_rows_that_are_stated_to_be_bands_count_as_bands(tmp_path):
    csm = gpubf.CrossSpectra(np.ones((2, 4, 4)), [500, 1000], simulate.spiral(4, 0.01))
    thirds = gpubf.CrossSpectra._of(replace(csm._spectra, band_fraction=3), csm.mics, None)
    thirds.save(tmp_path / "csm.h5")
    gpubf.beamform(gpubf.read_csm(tmp_path / "csm.h5"), POINT).save(tmp_path / "map.h5")
    result = gpubf.load(tmp_path / "map.h5")
    assert np.array_equal(result.bands().values, result.values)
    with pytest.warns(GpubfWarning, match=r"off by -4\.8, -4\.8 dB"):
        result.bands(1)


@pytest.mark.parametrize("lines", [[500, 1000], [1000, 1230], [2000, 4000, 8000]])
def test_isolated_lines_have_no_known_width(lines):
    with pytest.warns(GpubfWarning, match="cover an unknown part"):
        assert (flat(lines).bands().values == 1).all()


@pytest.mark.long
def test_a_long_spectrum_takes_memory_in_proportion_to_its_lines(tmp_path):
    samples = np.random.default_rng(0).standard_normal((3 * 8192, 2))
    recording = gpubf.open_recording(samples, mics=simulate.spiral(2, 0.1), sample_rate=8192)
    result = gpubf.beamform(gpubf.cross_spectra(recording, block_size=8192), [*POINT, (1, 0, 1)], std=True)
    result.plot(path=tmp_path / "imports.png")
    tracemalloc.start()
    repr(result), result.peak(), result.band(2000, 1), result.plot(significance=2, path=tmp_path / "map.png")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < len(result.values) ** 2  # an eighth of one array with an entry for each pair of lines


@pytest.mark.long
def test_labels_are_plain_text(white, tmp_path):
    spectrum, labels, ax = white.integrate(Sector.box()), ["_base", r"$5 \or $6", "a_b^c"], None
    for label in labels:
        ax = spectrum.plot(ax=ax, label=label, path=tmp_path / "spectrum.svg")
    assert [(text.get_text(), text.get_parse_math()) for text in ax.get_legend().texts] == [
        (each, False) for each in labels
    ]
