"""`steering` and `steering=`, and media with several rays."""

import numpy as np
import pytest
import scipy.io

import gpubf
from gpubf import Medium, simulate
from gpubf._api.methods import METHODS
from gpubf._propagation.flow import UniformFlow
from gpubf._propagation.tracer import Tracer
from tests import truth
from tests.scenes import COARSE_GRID, FUNCTIONAL_LEVELS, SCALE, ignoring, mask_of, scene, weighted
from tests.test_campaign import CAMPAIGN, make
from tests.test_cli import GRID, MAP, MICS, run, spectra  # noqa: F401  a fixture
from tests.test_plumbing import mapped

pytestmark = [COARSE_GRID, ignoring("The PSF sums")]
SECTOR, FLOOR, REFLECTION = gpubf.Sector.box(x=(0, 0.3)), -0.6, -0.7


def over_a_floor(mics, points, frequencies):
    images = np.asarray(points) * (1, -1, 1) + (0, 2 * FLOOR, 0)
    return np.array([truth.green(mics, points, f) + REFLECTION * truth.green(mics, images, f) for f in frequencies])


class FloorRays(Tracer):
    """The direct ray, and that from each point's image."""

    rays = 2

    def trace(self, backend, mics, points):
        images = points * backend.upload(np.array([1.0, -1, 1])) + backend.upload(np.array([0, 2 * FLOOR, 0]))
        direct, mirrored = (UniformFlow().trace(backend, mics, each)[0] for each in (points, images))
        return backend.xp.concatenate([direct, mirrored]), backend.xp.concatenate([direct, mirrored / REFLECTION])


class Floored(Medium):
    def _tracer(self, mics):
        return FloorRays()


def test_steering_is_the_greens_function():
    points, lines = np.random.default_rng(0).uniform(0.5, 1, (200, 3)), np.linspace(0, 9000, 300)
    expected = [truth.green(MICS, points, line, 340, (0.2, 0.1, 0)) for line in lines]
    assert (
        truth.miss(gpubf.steering(MICS, points, lines, medium=Medium(340, (0.2, 0.1, 0))), np.array(expected)) < 1e-12
    )
    assert truth.miss(gpubf.steering(MICS, GRID, 2000), truth.green(MICS, GRID.points, 2000)[None]) < 1e-12


@ignoring(".* reads low by")
@pytest.mark.parametrize("precision", ["double", "single"])
@pytest.mark.parametrize("W", ["conventional", "iv-d", "iv-f"])
def test_a_medium_with_two_rays_maps_as_their_sum(W, precision, backend):
    setup = scene(frequencies=np.linspace(1000, 3000, 5))
    g = over_a_floor(setup.csm.mics, setup.grid.points, setup.csm.frequencies)
    assert truth.miss(gpubf.steering(setup.csm.mics, setup.grid, setup.csm.frequencies, medium=Floored()), g) < 1e-12
    result = gpubf.beamform(setup.csm, setup.grid, W, medium=Floored(), backend=backend, precision=precision)
    expected = gpubf.beamform(setup.csm, g, W, backend="numpy").values
    assert truth.miss(SCALE * result.values, expected) < (1e-10 if precision == "double" else 1e-4)


@FUNCTIONAL_LEVELS
@ignoring("Even alpha", "The sources found", "DAMAS-NNLS is hardly")
@pytest.mark.parametrize("method", METHODS)
def test_a_mediums_own_vectors_give_its_map_and_its_levels(method, backend, tmp_path):
    setup = scene(8, mach=(0.2, 0, 0), step=0.05)
    g = gpubf.steering(setup.csm.mics, setup.grid, setup.csm.frequencies, medium=setup.csm.medium)
    machine = {"backend": backend, "precision": "double"}
    options = weighted(method, "iv-d") | ({"reference": (0, 0, 0)} if METHODS[method].takes("reference") else {})
    ours, expected = (METHODS[method](setup.csm, setup.grid, steering=each, **options, **machine) for each in (g, None))
    assert truth.miss(ours.values, expected.values) < METHODS[method].agreement["double"]
    assert ours.settings["steering"] and "medium" not in ours.settings and ours.plot(path=tmp_path / "map.png")
    if ours.settings["meaning"] == "picture":
        return
    ours.save(tmp_path / "map.h5")
    for source in (None, (0.1, 0.05, 0.7)) if METHODS[method].gives.is_blurred else (None,):
        a, b = (
            each.integrate(SECTOR, source=source, **machine) for each in (gpubf.load(tmp_path / "map.h5"), expected)
        )
        assert truth.miss(a.values, b.values) < METHODS[method].agreement["double"]
        assert a.std is b.std is None or truth.miss(a.std, b.std) < 1e-9


def test_a_source_over_a_floor_reads_right_only_with_its_vectors():
    mics, lines, grid = simulate.spiral(24, 0.8), [2000, 3000], gpubf.Grid.plane((-0.3, 0.3), (-0.5, -0.2), 0.7, 0.02)
    g = over_a_floor(mics, [(0.1, -0.44, 0.7)], lines)
    csm = gpubf.CrossSpectra(2 * SCALE * g.swapaxes(1, 2) @ g.conj(), lines, mics)
    sector, vectors = gpubf.Sector.circle((0.1, -0.44), 0.05), over_a_floor(mics, grid.points, lines)
    result = gpubf.beamform(csm, grid, steering=vectors)
    assert np.abs(truth.db(result.integrate(sector, source=(0.1, -0.44, 0.7)).values / 2)).max() < 1e-9
    assert np.abs(truth.db(gpubf.beamform(csm, grid).integrate(sector).values / 2)).max() > 0.2
    formula = truth.Dense(np.eye(24**2), vectors[0, ::40], mask_of("removed", 24))
    assert truth.miss(gpubf.psf(csm, grid.points[::40], steering=vectors[:, ::40])[0], formula.psf()) < 1e-10


def test_a_reference_between_the_points_is_moved_with_a_warning():
    setup = scene(8, step=0.05)
    result = gpubf.beamform(setup.csm, setup.grid, steering=[setup.steering(line) for line in range(3)])
    with pytest.warns(gpubf.GpubfWarning, match="moved to them by up to 10 mm"):
        moved = result.integrate(SECTOR, source=(0.11, 0, 0.7))
    assert np.array_equal(moved.values, result.integrate(SECTOR, source=(0.1, 0, 0.7)).values)
    edge = [(0.1, -0.1, 0.7), (0.1, 0.1, 0.7)]
    exact = gpubf.beamform(setup.csm, setup.grid).integrate(SECTOR, source=edge)
    assert np.abs(result.integrate(SECTOR, source=edge).db - exact.db).max() < 0.2


@pytest.mark.parametrize(("ends", "moved"), [((-0.5, 0.5), 348), ((-0.1, 0.25), 99.3), ((0.3, 0.4), 250)])
def test_a_line_that_runs_past_the_grid_is_warned_of(ends, moved):
    setup = scene(8, step=0.05)
    result = gpubf.beamform(setup.csm, setup.grid, steering=[setup.steering(line) for line in range(3)])
    with pytest.warns(gpubf.GpubfWarning, match=f"moved to them by up to {moved} mm"):
        result.integrate(SECTOR, source=[(0.1, y, 0.7) for y in ends])


def test_a_bare_csm_needs_neither_geometry_nor_lines(tmp_path):
    setup = scene()
    gpubf.beamform(setup.csm.matrix[0], setup.grid, steering=setup.steering(0)).save(tmp_path / "map.h5")
    spectrum = gpubf.load(tmp_path / "map.h5").integrate(SECTOR)
    csm = gpubf.CrossSpectra(setup.csm.matrix, setup.csm.frequencies, setup.csm.mics)  # no count of blocks either
    assert truth.miss(spectrum.values, gpubf.beamform(csm, setup.grid).integrate(SECTOR).values[:1]) < 1e-10
    spectrum.save(tmp_path / "spectrum.csv")
    with pytest.raises(gpubf.InputError, match="Pass frequencies="):
        spectrum.plot()


def test_doubtful_vectors_are_warned_of_and_wrong_ones_refused():
    setup = scene()
    g = np.array([setup.steering(line) for line in range(3)])
    for options, message in (
        ({"steering": 4 * np.pi * g}, "22 dB stronger"),
        ({"steering": g / np.abs(g)}, "stronger than a monopole"),
        ({"steering": g / (4 * np.pi)}, "22 dB weaker"),
        ({"steering": g / np.linalg.norm(g, axis=2, keepdims=True) / 4}, "have one length"),
        ({"steering": g.conj()}, "seem to be conjugated"),
        ({"steering": g[::-1]}, "reverse order of lines"),
        ({"steering": g.reshape(3, 5, 3, 6).swapaxes(1, 2).reshape(g.shape)}, "first axis changing fastest"),
        ({"steering": g[0]}, "can suit only one line"),
        ({"steering": g, "W": "iv-f"}, "iv-f reads low by"),
    ):
        with pytest.warns(gpubf.GpubfWarning, match=message):
            gpubf.beamform(setup.csm, setup.grid, **options)
    for options, message in (
        ({"steering": g, "medium": Medium()}, "medium has no effect"),
        ({"steering": g.swapaxes(1, 2)}, r"shape \(N, 6\) or \(3, N, 6\)"),
        ({"steering": g[:, 1:]}, "14 points, but the grid has 15"),
        ({"steering": g.real}, "lost its phases"),
        ({"steering": g * np.nan}, "NaN"),
        ({"steering": g, "grid": g}, "Both grid and steering"),
        ({"steering": g, "W": "iv-f-robust"}, "Choose a number"),
    ):
        with pytest.raises(gpubf.InputError, match=message):
            gpubf.beamform(setup.csm, **{"grid": setup.grid, **options})


@pytest.mark.parametrize("seed", range(30))
def test_true_vectors_of_any_medium_raise_no_warning(seed):
    random = np.random.default_rng(seed)
    mics, lines = simulate.spiral(int(random.integers(8, 64))), np.sort(random.uniform(200, 20000, seed % 4 + 1))
    layer = gpubf.ShearLayer((0, 0, 0.3), (0, 0, 1)) if seed % 2 else None
    medium = (
        Floored() if seed % 5 == 0 else Medium(random.uniform(300, 360), random.uniform(-0.4, 0.4), shear_layer=layer)
    )
    grid = gpubf.Grid.plane((-0.4, 0.4), (-0.4, 0.4), random.uniform(0.5, 3), 0.1)
    csm = gpubf.CrossSpectra([np.ones((len(mics), len(mics)))] * len(lines), lines, mics)
    assert gpubf.beamform(csm, grid, steering=gpubf.steering(mics, grid, lines, medium=medium)).values.any()


def test_the_flag_takes_a_file(spectra):  # noqa: F811
    lines = np.arange(2500, 4001, 250)
    g = over_a_floor(MICS, GRID.points, lines)
    expected = gpubf.beamform(spectra[0], GRID, steering=g[2:5]).values
    np.save("exact.npy", g[2:5])
    np.save("many.npy", g)
    np.savez("few.npz", steering=g[:4], frequencies=lines[:4])
    np.savez("shifted.npz", steering=g[:3], fc=lines[:3])
    scipy.io.savemat("all.mat", {"steering": g[::-1], "frequencies": lines[::-1]})
    for name in ("exact.npy", "all.mat"):
        run(f"{MAP} --steering {name} -o m.h5")
        assert truth.miss(gpubf.load("m.h5").values, expected) < 1e-12
    for extra, message in (
        ("few.npz", "no vectors for the line at 3500 Hz"),
        ("shifted.npz", "no vectors for the line at 3250 Hz"),
        ("many.npy", "store `frequencies`"),
        ("mics.txt", "must be a .npy file"),
        ("all.mat --mach 0.1", "--mach has no effect"),
        ("all.mat -o all.mat", "would be overwritten"),
    ):
        assert message in run(f"{MAP} --steering {extra}", 2)


@ignoring("The lines cover")
def test_the_campaign_key_takes_a_file_and_sees_it_change(tmp_path):
    make(tmp_path, 1, CAMPAIGN + '[maps.floor]\nsteering = "g.npz"')
    grid, lines = gpubf.Grid.plane((-0.3, 0.3), (-0.2, 0.2), 0.6, 0.05), np.arange(1000, 4000, 125)
    maps = []
    for gain in (1, 2):
        np.savez(tmp_path / "g.npz", steering=gain * over_a_floor(MICS, grid.points, lines), frequencies=lines)
        csm, outcome = mapped(tmp_path, "floor")
        maps.append(gpubf.load(outcome.path))
    csm = gpubf.load(csm.path)
    expected = gpubf.beamform(csm, grid, steering=over_a_floor(MICS, grid.points, csm.frequencies)).values
    assert truth.miss(maps[0].values, expected) < 1e-12 and truth.miss(4 * maps[1].values, expected) < 1e-12
