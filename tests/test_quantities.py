"""dB/Hz, dB(A), overall levels and levels per metre, differences, and the fit of an exponent."""

import csv
import itertools
import pickle

import numpy as np
import pytest
import scipy.io
import scipy.stats

import gpubf
from gpubf import Grid, InputError, Sector, SourceMap, simulate
from gpubf._spectra.statistics import power_law, ratio_interval
from tests import truth
from tests.scenes import COARSE_BANDS

MICS, PLACE, RATE, POWER = simulate.spiral(16, 0.5), (0.053, -0.021, 0.7), 16000, 0.5
GRID, SECTOR = Grid.plane((-0.1, 0.2), (-0.15, 0.1), 0.7, 0.025), Sector.circle((0.05, -0.02), 0.08)
# IEC 61672-1, table 3
A_WEIGHTS = {10: -70.4, 31.5: -39.4, 100: -19.1, 250: -8.6, 500: -3.2, 1000: 0, 2500: 1.3, 8000: -1.1, 20000: -9.3}
STEPS = {
    "density": lambda rows: rows.density(),
    "a_weighted": lambda rows: rows.a_weighted(),
    "per_metre": lambda rows: rows.per_metre(0.25),
    "scaled": lambda rows: rows.scaled(3),
}


def white(seed=0, power=POWER, duration=4.0, **lines):
    source = simulate.Monopole(PLACE, power)
    recording = simulate.recording(MICS, [source], duration=duration, sample_rate=RATE, noise=0.5, seed=seed)
    return gpubf.cross_spectra(recording, **{"block_size": 256, "fmin": 890, "fmax": 5620, **lines})


@pytest.fixture(scope="module")
def lines():
    return gpubf.beamform(white(), GRID, std=True)


@pytest.fixture(scope="module")
def spectrum(lines):
    return lines.integrate(SECTOR, source=PLACE)


def flat(frequencies, value=1.0, grid=((0, 0, 1),)):
    return SourceMap.from_values(np.full((len(frequencies), len(grid)), value), grid, frequencies)


def test_the_a_weighting_is_the_standards():
    exact = 1000 * 10 ** (np.round(10 * np.log10(np.array(list(A_WEIGHTS)) / 1000)) / 10)
    assert truth.db(flat(exact).a_weighted().values[:, 0]) == pytest.approx(list(A_WEIGHTS.values()), abs=0.05)


def test_a_white_source_gives_its_density_and_its_overall_levels(spectrum):
    density = truth.db(POWER / (RATE / 2) / 4e-10)
    assert np.abs(spectrum.density().bands().db - density).max() < 0.25
    assert truth.db(spectrum.density().values.mean() / 4e-10) == pytest.approx(density, abs=0.05)
    low, high = spectrum.frequencies[[0, -1]] + (-31.25, 31.25)
    assert spectrum.overall().db == pytest.approx([density + truth.db(high - low)], abs=0.05)
    f = np.linspace(low, high, 10_000)
    response = 12194**2 * f**4 / ((f**2 + 20.6**2) * np.hypot(f, 107.7) * np.hypot(f, 737.9) * (f**2 + 12194**2))
    weighted = density + truth.db(np.trapezoid(response**2, f)) + 2.0
    assert spectrum.a_weighted().overall().db == pytest.approx([weighted], abs=0.05)
    assert spectrum.per_metre(0.1).db == pytest.approx(spectrum.db + 10)


def test_the_density_is_scipys_at_every_line_and_integrates_to_the_mean_square():
    from scipy.signal import welch

    samples = np.random.default_rng(0).standard_normal((4096, 1))
    csm = gpubf.cross_spectra(gpubf.open_recording(samples, sample_rate=1000), block_size=64, fmin=0, fmax=500)
    rows = gpubf.beamform(csm, np.ones((33, 1, 1), complex), remove_diagonal=False)
    expected = welch(samples[:, 0], 1000, nperseg=64, detrend=False)[1]
    expected[[0, -1]] *= 2  # SciPy spreads these two over a whole line
    assert truth.miss(rows.density().values[:, 0], expected) < 1e-12
    assert truth.miss(rows.density().overall().values, rows.values.sum(keepdims=True)) < 1e-12


def test_rows_that_are_bands_have_their_own_widths():
    centres = 1000 * 10 ** (np.arange(6) / 10)
    assert flat(centres).density().values[:, 0] == pytest.approx(1 / (0.2308 * centres), rel=1e-3)


@COARSE_BANDS
@pytest.mark.parametrize(
    "pair", list(itertools.combinations([*STEPS, "bands", "select", "integrate"], 2)), ids="-".join
)
def test_the_order_of_two_steps_does_not_matter(lines, pair):
    steps = STEPS | {
        "bands": lambda rows: rows.bands(proportional=True),
        "select": lambda rows: rows.select(1420, 2810),
        "integrate": lambda rows: rows.integrate(SECTOR, source=PLACE),
    }
    first, second = (steps[name] for name in pair)
    one, other = second(first(lines)), first(second(lines))
    if pair == ("bands", "select"):
        assert np.array_equal(one.frequencies, other.frequencies)
    else:
        assert truth.miss(one.values, other.values) < 1e-12 and truth.miss(one.std, other.std) < 1e-12
    assert one.unit == other.unit


def test_error_bars_follow_with_the_lines_correlation(spectrum):
    weights = spectrum.a_weighted().values / spectrum.values
    own, index = weights * spectrum.std, np.arange(len(weights))
    variance = own @ spectrum._lines.correlation[np.abs(index[:, None] - index)] @ own
    assert spectrum.a_weighted().overall().std == pytest.approx([np.sqrt(variance)]) and variance > 1.5 * own @ own


@pytest.mark.parametrize("method", [gpubf.beamform, gpubf.clean_sc])
@pytest.mark.long
def test_peaks_and_sources_are_in_the_new_unit(method):
    plain = method(white(fmin=3560, fmax=4460), GRID)
    converted, factor = plain.density().scaled(2), 2 / (62.5 * len(plain.values))
    assert converted.peak().value == pytest.approx(factor * plain.peak().value)
    assert converted.sources(1)[0].value == pytest.approx(factor * plain.sources(1)[0].value, rel=1e-4)
    assert plain.overall().sources(1)[0].value == pytest.approx(plain.sources(1)[0].value)


@pytest.mark.parametrize("name", [*STEPS, "overall"])
@pytest.mark.parametrize("banded", [False, True])
def test_a_converted_map_is_stored_whole(lines, name, banded, tmp_path):
    step = STEPS.get(name, SourceMap.overall)
    own = step(lines.band(4000) if banded else lines.select(3000, 3300))
    own.save(tmp_path / "map.h5")
    for again in (gpubf.load(tmp_path / "map.h5"), pickle.loads(pickle.dumps(own))):
        assert repr(again) == repr(own) and again.unit == own.unit and np.array_equal(again.std, own.std)
        assert truth.miss(*(each.integrate(SECTOR, source=PLACE).std for each in (again, own))) < 1e-12
        assert truth.miss(again.scaled(2).values, 2 * own.values) < 1e-12


def test_labels_and_files_name_the_unit(spectrum, tmp_path):
    own = spectrum.a_weighted().density().per_metre(2)
    assert own.unit == "Pa²(A)/Hz/m" and "dB(A)/Hz/m" in repr(own)
    assert (
        own.scaled(10).plot(path=tmp_path / "a.png").get_ylabel().startswith("dB(A)/Hz/m re 20 µPa, scaled by +10 dB")
    )
    own.save(tmp_path / "a.csv")
    own.save(tmp_path / "a.mat")
    assert (tmp_path / "a.csv").read_text().startswith("frequency_hz,value_pa2_a_per_hz_per_m,level_dba_per_hz_per_m,")
    assert scipy.io.loadmat(tmp_path / "a.mat", simplify_cells=True)["unit"] == own.unit


@pytest.mark.parametrize(
    ("work", "message"),
    [
        (lambda rows: rows.density().band(2000).density(), "applied already"),
        (lambda rows: rows.a_weighted().overall().a_weighted(), "applied already"),
        (lambda rows: rows.per_metre(1).per_metre(1), "applied already"),
        (lambda rows: rows.overall().overall(), "applied already"),
        (lambda rows: rows.overall().density(), "no rows left"),
        (lambda rows: rows.overall().bands(), "no rows left"),
        (lambda rows: rows.overall().select(2000), "no rows left"),
        (lambda rows: rows.scaled(-3), "greater than 0"),
        (lambda rows: flat([1000, 4000]).density(), "needs the lines' width"),
        (lambda rows: rows.density().plot(ax=rows.plot()), "Convert both alike"),
        (lambda rows: rows.minus(rows.density()), "Pa², and the other's is Pa²/Hz"),
        (lambda rows: rows.minus(rows.a_weighted()), "Convert both alike"),
        (lambda rows: rows.minus(rows.band(2000)), "lines, and the other bands"),
        (lambda rows: rows.band(2000).minus(rows.band(2000, 1)), "1/3 octave, and the other bands of 1/1"),
        (lambda rows: rows.band(2000).minus(rows.band(4000)), "rows differ"),
        (lambda rows: rows.overall().minus(rows.select(2000).overall()), "Select alike"),
        (lambda rows: rows.minus(flat([1000])), "compared with another"),
        (lambda rows: flat([1000]).minus(flat([1000], grid=[(0, 0, 2)])), "different grids"),
        (lambda rows: flat([1000]).minus(flat([1000])).interval(), "needs error bars"),
    ],
)
def test_what_makes_no_sense_is_refused(spectrum, work, message):
    with pytest.raises(InputError, match=message):
        work(spectrum)


def test_unlike_references_widths_and_methods_do_not_pass():
    def mapped(method=gpubf.beamform, reference=1, **lines):
        return method(white(duration=0.5, **lines), GRID, reference=reference)

    line = {"fmin": 2000, "fmax": 2000}
    with pytest.raises(InputError, match="reference"):
        mapped(**line).minus(mapped(reference=2, **line))
    with pytest.raises(InputError, match="125 Hz wide"):
        mapped(block_size=128, **line).minus(mapped(**line))
    assert mapped(block_size=128, **line).density().minus(mapped(**line).density()).db.shape == (1, len(GRID))
    with pytest.warns(gpubf.GpubfWarning, match="mostly that of the methods"):
        mapped(gpubf.clean_sc, **line).minus(mapped(**line))
    with pytest.warns(gpubf.GpubfWarning, match="unlike parts of 4000 Hz"):
        mapped(fmin=3560, fmax=4460).band(4000).minus(mapped(fmin=3560, fmax=4400).band(4000))


@pytest.mark.untraced
def test_intervals_of_differences_cover_the_truth():
    mics, point = simulate.spiral(6, 0.4), Grid([PLACE])

    def measured(power, seed):
        source = simulate.Monopole(PLACE, power)
        recording = simulate.recording(mics, [source], duration=0.5, sample_rate=8000, noise=4, seed=seed)
        csm = gpubf.cross_spectra(recording, block_size=128, fmin=1780, fmax=2810, threads=1)
        return gpubf.beamform(csm, point, std=True, threads=1)

    covered = []
    for seed in range(400):
        treated, baseline = measured(10**-0.4, 2 * seed), measured(1, 2 * seed + 1)
        forms = (lambda rows: rows.select(2000, 2000), lambda rows: rows.a_weighted().overall())
        ends = [form(treated).minus(form(baseline)).interval().ravel() for form in forms]
        covered.append([low <= -4 <= high for low, high in ends])
    assert (np.mean(covered, axis=0) >= 0.90).all() and (np.mean(covered, axis=0) <= 0.99).all()


@pytest.mark.parametrize(("a", "b"), [(0.4, 1), (0.05, 1), (1, 0.25), (0.3, 0.3)])
def test_they_do_so_near_the_noise_too(a, b):
    random, std = np.random.default_rng(0), np.full(4000, 0.1)
    low, high = ratio_interval(random.normal(a, std), std, random.normal(b, std), std, 0.95)
    assert 0.93 <= np.mean((low <= truth.db(a / b)) & (truth.db(a / b) <= high)) <= 0.99


def test_a_level_that_is_not_there_gives_no_nan_and_a_warning(tmp_path):
    a, b = (SourceMap.from_values(np.c_[each], [(0, 0, 1)], [1, 2, 4, 9]) for each in ([1, 0, 1, 0], [10, 1, 0, 0]))
    with pytest.warns(gpubf.GpubfWarning, match="not above zero at 2, 4, 9 Hz"):
        difference = a.integrate(Sector.box()).minus(b.integrate(Sector.box()))
    assert difference.db.tolist() == a.minus(b).db[:, 0].tolist() == [-10, -np.inf, np.inf, 0]
    difference.save(tmp_path / "d.csv")
    with (tmp_path / "d.csv").open() as file:
        assert [row["delta_db"] for row in csv.DictReader(file)] == ["-10.0", "-inf", "inf", ""]


@pytest.mark.parametrize("of_maps", [False, True])
def test_a_difference_is_saved_and_opens_again(lines, spectrum, of_maps, tmp_path):
    own = (lines if of_maps else spectrum).band(4000)
    difference = own.scaled(0.5).minus(own)
    for name in ("d.h5", "d.mat", "d.csv", "d.csv"):
        difference.save(tmp_path / name)
    again = gpubf.load(tmp_path / "d.h5")
    assert np.array_equal(again.interval(0.5), difference.interval(0.5)) and repr(again) == repr(difference)
    assert np.array_equal(scipy.io.loadmat(tmp_path / "d.mat")["delta_db"].ravel(), difference.db.ravel())
    saved = np.genfromtxt(tmp_path / "d.csv", delimiter=",", names=True)
    assert np.array_equal(saved["delta_high95_db"].ravel(), difference.interval()[1].ravel())


class TestExponent:
    speeds = np.array([30.0, 40, 50, 60])

    def test_without_error_bars_it_is_plain_regression(self):
        values = self.speeds**5 * np.array([1, 1.1, 0.95, 1.02])
        law, line = power_law(self.speeds, values, None), scipy.stats.linregress(np.log(self.speeds), np.log(values))
        assert (law.exponent, law.std) == pytest.approx((line.slope, line.stderr))
        assert law.high - law.exponent == pytest.approx(4.3027 * line.stderr, rel=1e-4)
        assert power_law(self.speeds[:2], values[:2], None).std is None

    @pytest.mark.parametrize("unexplained", [0, 0.2])
    def test_its_interval_covers_the_truth_also_where_runs_scatter_more_than_their_bars(self, unexplained):
        random, relative, covered = np.random.default_rng(0), np.array([0.05, 0.03, 0.02, 0.02]), 0
        for _ in range(400):
            values = self.speeds**5 * np.exp(random.normal(0, np.hypot(relative, unexplained)))
            law = power_law(self.speeds, values, relative * values)
            covered += law.low <= 5 <= law.high
        assert 0.88 <= covered / 400 <= 0.99
