"""Grids, sectors, bands, plots and stored results."""

import csv
import os
from pathlib import Path

import h5py
import matplotlib.pyplot as plt
import numpy as np
import pytest
import scipy.io

import gpubf
from gpubf import Grid, Sector, simulate, weights
from tests import truth
from tests.scenes import COARSE_BANDS, READS_LOW, exact_csm, scene

MICS = simulate.spiral(24)
GRID = Grid.plane((-0.3, 0.5), (-0.2, 0.2), 0.8, 0.05)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def flat(frequencies, value=1.0):
    """A map of one point whose lines all hold `value`."""
    return gpubf.beamform(np.full((len(frequencies), 2, 2), value), np.ones((1, 2), complex), frequencies=frequencies)


def test_the_step_is_kept():
    grid = Grid.plane((0, 1), (0, 0.3), 1, 0.3)
    assert grid.shape == (4, 2) and np.allclose(grid.points[:3], [(0, 0, 1), (0, 0.3, 1), (0.3, 0, 1)])
    assert Grid.plane((0, 0.3), 2, (0, 0.7), 0.1).shape == (4, 8)
    assert Grid.box((0, 1), (0, 1), (1, 2), (0.5, 1, 0.25)).shape == (3, 2, 5)


def test_rotation_is_right_handed_and_keeps_the_shape():
    grid = Grid([(1, 0, 0), (0, 1, 0)]).rotated("z", 90, about=(0, 0, 0))
    assert np.allclose(grid.points, [(0, 1, 0), (-1, 0, 0)]) and GRID.rotated((1, 1, 0), 20).shape == GRID.shape


def test_the_peak_is_in_its_place_in_the_array_and_the_plot():
    result = gpubf.beamform(exact_csm(MICS, [(0.2, 0.1, 0.8)], [1], [4000]), GRID)
    assert np.unravel_index(result.values.argmax(), GRID.shape) == (10, 6)
    ax = result.plot(dynamic_range=12)
    ax.figure.canvas.draw()
    pixels = np.asarray(ax.figure.canvas.buffer_rgba())[::-1, :, :3].sum(axis=2)
    brightness = {(x, y): pixels[tuple(ax.transData.transform((x, y))[::-1].astype(int))] for x, y, _ in GRID.points}
    assert np.allclose(min(brightness, key=brightness.get), (0.2, 0.1))
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x (m)", "y (m)")
    assert ax.collections[0].get_clim() == pytest.approx((93.98 - 12, 93.98), abs=0.01)
    assert ax.collections[0].colorbar.ax.get_ylabel() == "dB re 20 µPa, top 12 dB"


@pytest.mark.parametrize(
    ("grid", "label"),
    [
        (GRID.rotated("x", 30), "u (m)"),
        (Grid.plane(0.1, (-0.2, 0.2), (0.5, 1), 0.05), "y (m)"),
        (Grid.box((-0.2, 0.2), (-0.2, 0.2), (0.6, 1), 0.1), "x (m)"),
        (Grid.box(0, (-0.2, 0.2), 0.8, 0.05), "y (m)"),
        (Grid(np.random.default_rng(0).uniform(0.3, 1, (40, 3))), "x (m)"),
        (Grid([(0, 0, 1)]), "x (m)"),
    ],
)
def test_every_kind_of_grid_finds_its_source_and_plots(grid, label, tmp_path):
    source = grid.points[len(grid) // 3]
    csm = exact_csm(MICS, [source], [1], [4000], n_blocks=50)
    result = gpubf.beamform(csm, grid, std=True, reference=(0, 0, 0))
    assert np.array_equal(result.peak().point, source)
    assert result.plot(significance=2, path=tmp_path / "map.png").get_xlabel() == label
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")


def test_a_plot_greys_out_what_is_not_significant():
    result = gpubf.beamform(simulate.blocks(MICS, [simulate.Monopole((0, 0, 0.8))], [3000], noise=30), GRID, std=True)
    veil = result.plot(significance=3).collections[1].get_array()
    assert np.array_equal(~veil.mask.ravel(), result.values[0] < 3 * result.std[0]) and 0 < veil.count() < len(GRID)


def test_moving_everything_and_moving_the_reference(backend):
    setup = scene()
    result = gpubf.beamform(setup.csm, setup.grid, backend=backend)
    moved = gpubf.beamform(setup.csm, setup.grid.points + 10, mics=setup.csm.mics + 10, backend=backend)
    assert truth.miss(moved.values, result.values) < 1e-6
    farther = gpubf.beamform(setup.csm, setup.grid, reference=2, backend=backend)
    assert farther.peak().db - result.peak().db == pytest.approx(-6.02, abs=0.005)


@COARSE_BANDS
def test_lines_add_up_and_each_is_used_once():
    assert flat([980, 1020], 4e-4).band(1000).db[0, 0] == pytest.approx(63.01, abs=0.005)
    lines = np.r_[np.arange(25.0, 20000, 25), 1000 * 10**0.05, 1000 * 2 ** (1 / 6)]  # with two edges
    for fraction, base in ((1, 10), (3, 10), (3, 2), (12, 10), (2, 2)):
        assert flat(lines).bands(fraction, base).values.sum() == pytest.approx(len(lines))


def test_bands_have_nominal_labels_and_centres_snap():
    result = flat(np.arange(710.0, 5620, 10))
    assert result.bands().frequencies.tolist() == [800, 1000, 1250, 1600, 2000, 2500, 3150, 4000, 5000]
    assert result.bands(1).frequencies.tolist() == [1000, 2000, 4000]
    assert result.band(3200).frequencies.tolist() == [3150]
    assert np.array_equal(result.bands().band(3150).values, result.band(3150).values)
    assert np.array_equal(result.bands().bands(1).values, result.bands(1).values)


def test_a_band_that_is_missing_or_partial():
    result = flat(np.arange(900.0, 1300, 10))
    with pytest.raises(gpubf.InputError, match="No line lies in the 4000 Hz band"):
        result.band(4000)
    with pytest.warns(gpubf.GpubfWarning, match="bands at 1250 Hz"):
        result.band(1250)


def test_edges_belong_to_sectors():
    grid = Grid.plane((0, 1), (0, 1), 1, 0.1)
    assert Sector.box(x=(0.1, 0.3)).contains(grid).sum() == 33
    assert Sector.circle((0.5, 0.5), 0.1).contains(grid).sum() == 5
    assert Sector.polygon([(0, 0), (0.3, 0), (0, 0.3)]).contains(grid).sum() == 10
    assert Sector.polygon([(0, 0), (0.4, 0), (0.4, 0.4), (0.2, 0.1), (0, 0.4)]).contains(grid).sum() == 18
    tilted = grid.rotated("x", 40)
    assert Sector.circle(tilted.points[60], 0.1).contains(tilted).sum() == 5


@pytest.mark.parametrize("method", [gpubf.beamform, gpubf.clean_sc])
def test_a_sector_without_points(method):
    result = method(exact_csm(MICS, [(0, 0, 0.8)], [1], [3000]), GRID)
    with pytest.raises(gpubf.InputError, match="holds no point"):
        result.integrate(Sector.circle((0.025, 0.025), 0.01))


@pytest.fixture(scope="module")
def timed():
    recording = simulate.recording(simulate.spiral(8), [simulate.Monopole((0, 0, 0.8))], duration=0.3, noise=1.0)
    return gpubf.cross_spectra(recording, block_size=128, fmin=2800, fmax=4500, keep_blocks=True, backend="numpy")


def same(a, b):
    if isinstance(a, dict):
        return a.keys() == b.keys() and all(same(a[key], b[key]) for key in a)
    return np.array_equal(a, b)


@READS_LOW
@COARSE_BANDS
@pytest.mark.parametrize(
    "W",
    ["conventional", "iv-d", "iv-f-robust", "capon", weights.IVF(folds=2), weights.SampleCovariance(0.1),
     weights.Shading(np.linspace(0.5, 1, 8)), weights.LowRank(np.ones(64), np.ones((1, 64)))],
    ids=lambda W: W if isinstance(W, str) else type(W).__name__,
)  # fmt: skip
def test_a_stored_map_is_whole_and_still_integrates(W, timed, tmp_path):
    medium = gpubf.Medium(340, 0.1, humidity=50, shear_layer=gpubf.ShearLayer((0, 0, 0.3), (0, 0, 1)))
    lines = gpubf.beamform(timed, GRID, W, std=True, medium=medium, reference=(0, 0, 0))
    for made in (lines, lines.bands(), lines.band(4000)):
        made.save(tmp_path / "map.h5")
        loaded = gpubf.load(tmp_path / "map.h5")
        for name in ("values", "std", "frequencies", "settings"):
            assert same(getattr(loaded, name), getattr(made, name)), name
        assert loaded.grid.shape == GRID.shape and same(loaded.grid.points, GRID.points)
        ours, theirs = (each.integrate(Sector.circle((0, 0), 0.11)) for each in (loaded, made))
        assert (
            same(ours.values, theirs.values) and same(ours.std, theirs.std) and same(ours.frequencies, made.frequencies)
        )


def test_a_dense_w_is_passed_again(timed, tmp_path):
    W, sector = weights.covariance(timed), Sector.circle((0, 0), 0.06)
    made = gpubf.beamform(timed, GRID, W)
    made.save(tmp_path / "map.h5")
    loaded = gpubf.load(tmp_path / "map.h5")
    with pytest.raises(gpubf.InputError, match="Pass it again as W="):
        loaded.integrate(sector)
    assert same(loaded.integrate(sector, W=W).values, made.integrate(sector).values)


@COARSE_BANDS
def test_spectra_reports_and_sector_spectra_are_stored_whole(timed, tmp_path):
    timed.save(tmp_path / "csm.h5")
    loaded = gpubf.load(tmp_path / "csm.h5")
    for name in ("matrix", "pseudo", "variance", "blocks", "frequencies", "mics", "window", "hop", "effective_blocks"):
        assert same(getattr(loaded, name), getattr(timed, name))
    sources = gpubf.damas_nnls(timed, GRID, bound_power=True)
    sources.save(tmp_path / "sources.h5")
    assert same(vars(gpubf.load(tmp_path / "sources.h5").report), vars(sources.report))
    spectrum = gpubf.beamform(timed, GRID).integrate(Sector.circle((0, 0), 0.1)).bands()
    spectrum.save(tmp_path / "spectrum.h5")
    loaded = gpubf.load(tmp_path / "spectrum.h5")
    assert same(loaded.interval(), spectrum.interval()) and same(loaded.bands(1).std, spectrum.bands(1).std)
    assert same(loaded.plot().lines[0].get_ydata(), spectrum.db)


def test_other_programs_read_what_is_saved(timed, tmp_path):
    result = gpubf.beamform(timed, GRID, "iv-d", std=True)
    for ending in ("h5", "mat", "csv"):
        result.save(tmp_path / f"map.{ending}")
    with h5py.File(tmp_path / "map.h5") as file:
        assert (file.attrs["format"], file.attrs["format_version"], file.attrs["kind"]) == ("gpubf", 2, "map")
        assert same(file["values"][()], result.values) and file["settings"].attrs["weighting"] == "iv-d"
    matlab = scipy.io.loadmat(tmp_path / "map.mat", simplify_cells=True)
    assert matlab["image"][1, 3, 2] == result.values[1, 3 * 9 + 2] and matlab["settings"]["weighting"] == "iv-d"
    table = np.genfromtxt(tmp_path / "map.csv", delimiter=",", names=True)
    assert same(table["value_pa2"], result.values.ravel()) and same(table["y_m"][: len(GRID)], GRID.points[:, 1])
    spectrum = result.integrate(Sector.circle((0, 0), 0.1))
    spectrum.save(tmp_path / "spectrum.csv")
    with (tmp_path / "spectrum.csv").open() as file:
        assert [float(row["level_db"]) for row in csv.DictReader(file)] == spectrum.db.tolist()


def test_a_failed_save_keeps_the_old_file(tmp_path, monkeypatch):
    flat([1000], 1).save(tmp_path / "map.h5")

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(gpubf.OutputError, match="No space left"):
        flat([1000], 2).save(tmp_path / "map.h5")
    assert gpubf.load(tmp_path / "map.h5").values[0, 0] == 1 and os.listdir(tmp_path) == ["map.h5"]


def test_a_newer_format_is_refused(tmp_path):
    flat([1000]).save(tmp_path / "map.h5")
    with h5py.File(tmp_path / "map.h5", "r+") as file:
        file.attrs["format_version"] = 3
    with pytest.raises(gpubf.InputError, match=r"format version 3.*Upgrade"):
        gpubf.load(tmp_path / "map.h5")


def test_a_progress_bar_shows_when_asked_for(capsys):
    setup = scene()
    gpubf.beamform(setup.csm, setup.grid)
    assert capsys.readouterr().err == ""
    gpubf.beamform(setup.csm, setup.grid, progress=True)
    assert "beamform: 100%" in capsys.readouterr().err


@COARSE_BANDS
def test_files_of_format_version_1_open_whole():
    folder = Path(__file__).with_name("format_1")
    csm, bands, spectrum, sources = (
        gpubf.load(folder / f"{name}.h5") for name in ("spectra", "map", "spectrum", "sources")
    )
    assert csm.medium.shear_layer.point == (0, 0, 0.3) and (csm.hop, csm.blocks.shape) == (16, (4, 24, 4))
    again = gpubf.beamform(csm, bands.grid, weights.IVF(shrinkage=0.5), std=True, reference=(0, 0, 0)).bands()
    assert truth.miss(bands.values, again.values) < 1e-9 and truth.miss(bands.std, again.std) < 1e-9
    levels = bands.integrate(Sector.box(x=(0, 0.1)), source=(0, 0, 1))  # the reference that `spectrum` was made with
    assert truth.miss(levels.interval(0.5), spectrum.interval(0.5)) < 1e-9
    solved = gpubf.damas_nnls(
        csm, sources.grid, alpha=sources.report.alpha, bound_power=sources.settings["bound_power"], optimality=1e-10
    )
    assert truth.miss(sources.values, solved.values) < 1e-6 and set(sources.report.status) == {"converged"}
