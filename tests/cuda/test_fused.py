"""The kernels that never store a steering vector, against the dense formulas, and what whole spectra cost with them."""

import numpy as np
import pytest

import gpubf
from gpubf import simulate
from gpubf._backend import folded, select_backend
from gpubf._propagation.steering import ModelField
from tests import truth
from tests.cuda.test_backend import counted
from tests.scenes import SCALE, gaussian, ignoring, scene

pytestmark = ignoring(".* reads low by", "DAMAS", "The sources found", "Loud sound")
JET = gpubf.Medium(340, 0.2, shear_layer=gpubf.ShearLayer((0, 0, 0.3), (0, 0, 1)))
PLANE = gpubf.Grid.plane((-0.5, 0.5), (-0.5, 0.5), 0.75, 0.01)


def stored_vectors(gpu):
    return sum(count for name, count in gpu.kernels.items() if name.startswith("steer<"))


@pytest.mark.parametrize("size", [2, 3, 7, 8, 9, 16, 17, 33, 63, 64, 65, 128, 135, 300])
def test_each_product_meets_the_dense_formula(gpu, size):
    random, device, frequencies = np.random.default_rng(size), select_backend("cupy"), np.array([900.0, 60_000.0])
    mics, points = random.uniform(-1, 1, (size, 3)), random.uniform(-1, 1, (301, 3)) + np.array([0, 0, 12])
    medium = gpubf.Medium(340, (0.2, 0.1, 0), humidity=40 if size % 2 else None)  # paths of 2,000 wavelengths
    field = ModelField.of(mics, points, frequencies, medium)
    g = np.array([truth.green(mics, points, each, c=340, mach=medium.mach) for each in frequencies]) / field.unit
    paths = field.travel_times() * 340
    g *= 10 ** (-medium.absorption(frequencies)[:, None, None] * paths / 20)
    Y, row, own = gaussian(random, 2, size, size), gaussian(random, 2, size), random.standard_normal((2, size))
    Y, w, q = Y + Y.conj().swapaxes(1, 2), np.abs(Y + Y.swapaxes(1, 2)), random.standard_normal((2, 301))

    def up(array):
        return device.upload(array, np.complex64 if array.dtype.kind == "c" else np.float32)

    rays, power = field.bind(device, np.arange(2), np.float32).unstored(slice(None)), np.abs(g) ** 2
    pairs = [
        (rays.hermitian_form(up(folded(Y))), ((g.conj() @ Y) * g).sum(axis=2).real),
        (rays.power_form(up(w)), ((power @ w) * power).sum(axis=2)),
        (rays.folded_outer_sum(up(q)), folded((g.swapaxes(1, 2) * q[:, None]) @ g.conj())),
        (rays.projection(up(row), up(own)), (np.abs(g @ row[:, :, None]) ** 2 + power @ own[:, :, None])[:, :, 0]),
    ]
    for ours, expected in pairs:
        assert max(map(truth.miss, device.download(ours), expected)) < 1e-4


@pytest.mark.parametrize("size", [2, 300])
@pytest.mark.parametrize("W", ["conventional", "iv-d"])
def test_maps_meet_the_dense_formula_at_both_ends_of_the_range(gpu, W, size):
    setup = scene(size, frequencies=[2500], step=0.05)
    C, g = setup.csm.matrix[0], setup.steering(0)
    w = (1 - np.eye(size)) / (setup.csm.variance[0] if W == "iv-d" else 1)
    expected = ((g.conj() @ (w * C)) * g).sum(axis=1).real / ((np.abs(g) ** 2 @ w) * np.abs(g) ** 2).sum(axis=1)
    assert truth.miss(SCALE * gpubf.beamform(setup.csm, setup.grid, W, backend="cupy").values[0], expected) < 1e-4
    assert gpu.kernels["ray_form<float>"] == 1 and not stored_vectors(gpu)


@ignoring("The grid reaches 3001 m")
def test_paths_too_long_for_the_table_keep_stored_vectors(gpu):
    setup = scene(8, frequencies=[20_000])
    far = setup.grid.points + np.array([0, 0, 3000])
    result = gpubf.beamform(setup.csm, far, backend="cupy")
    assert stored_vectors(gpu)
    assert truth.miss(result.values, gpubf.beamform(setup.csm, far, backend="numpy").values) < 1e-4


def test_a_table_too_large_for_its_indices_is_halved(gpu, monkeypatch):
    monkeypatch.setattr("gpubf._backend.cuda_fused._MOST_RAYS", 100)
    setup = scene(8)
    result = gpubf.beamform(setup.csm, setup.grid, backend="cupy")
    assert gpu.kernels["pack_rays<double>"] == 2
    assert truth.miss(result.values, gpubf.beamform(setup.csm, setup.grid, backend="numpy").values) < 1e-4


def spectra(size, lines, *, alike=False):
    frequencies = np.full(lines, 2000.0) if alike else np.linspace(1000, 8000, lines)
    one = simulate.blocks(simulate.spiral(size), [simulate.Monopole((0.11, 0.02, 0.75))], [2000], noise=1.0)
    arrays = {name: np.repeat(getattr(one, name), lines, axis=0) for name in ("matrix", "pseudo", "variance")}
    return gpubf.CrossSpectra(arrays.pop("matrix"), frequencies, one.mics, n_blocks=one.n_blocks, **arrays)


@pytest.mark.parametrize("size", [64, 135])
@pytest.mark.parametrize("W", ["conventional", "iv-d"])
def test_a_whole_spectrum_moves_under_a_gigabyte_in_few_launches(gpu, W, size):
    """The bytes are linear in the lines, so two small batches give those of 256."""
    gpu.capacity = 8 * 2**30
    two, four = (counted(gpu, gpubf.beamform, spectra(size, lines), PLANE, W) for lines in (2, 4))
    assert two["moved bytes"] + 254 * (four["moved bytes"] - two["moved bytes"]) / 2 < 1e9
    assert four["launches"] + four["library launches"] == two["launches"] + two["library launches"] <= 30
    assert four["syncs"] <= 2 and not stored_vectors(gpu)


def test_a_shear_layer_takes_at_most_five_more_launches(gpu):
    setup = scene(8)
    still, jet = (counted(gpu, gpubf.beamform, setup.csm, setup.grid, medium=medium) for medium in (None, JET))
    assert sum(jet[kind] - still[kind] for kind in ("launches", "library launches")) <= 5
    assert jet["syncs"] == still["syncs"]


@pytest.mark.parametrize("options", [{}, {"W": "iv-d"}, {"alpha": 0, "bound_power": True}], ids=str)
def test_damas_nnls_costs_no_more_launches_for_more_lines(gpu, monkeypatch, options):
    monkeypatch.setattr("gpubf._nnls.projected_gradient.solve_small", None)  # the only solve on the host
    grid = gpubf.Grid.plane((-0.3, 0.3), (-0.3, 0.3), 0.75, 0.018)
    two, five = (counted(gpu, gpubf.damas_nnls, spectra(12, lines, alike=True), grid, **options) for lines in (2, 5))
    assert all(two[kind] == five[kind] for kind in ("launches", "library launches", "syncs"))
    assert gpu.kernels["ray_outer_sum<float>"] and all(shape.count(len(grid)) < 2 for shape in gpu.shapes)


def test_the_likelihood_fit_stores_no_vectors(gpu):
    setup = scene(8, step=0.05)
    gpubf.max_likelihood(setup.csm, setup.grid, backend="cupy")
    assert gpu.kernels["ray_outer_sum<float>"] > 45 > stored_vectors(gpu)
