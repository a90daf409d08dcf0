"""The routes of DAMAS-NNLS and CMF, on grids fine enough for each to be taken, against SciPy and the dense PSF."""

import numpy as np
import pytest
import scipy.optimize

import gpubf
from gpubf import simulate, weights
from gpubf._api.arguments import Setup
from gpubf._backend import select_backend
from gpubf._engine.batch import Batch
from gpubf._engine.imager import Imager
from gpubf._engine.run import Run
from gpubf._nnls.dual import Dual
from gpubf._nnls.pivoting import Model, descend
from gpubf._nnls.projected_gradient import ProjectedGradient
from gpubf._nnls.working_set import WorkingSet
from tests import truth
from tests.scenes import SCALE, exact_csm, ignoring, scene
from tests.test_weightings import NAMES, cases

pytestmark = ignoring(".* reads low by", "The sources found", "DAMAS-NNLS is hardly")
PLANE = gpubf.Grid.plane((-0.3, 0.3), (-0.2, 0.2), 0.7, 0.02)
GRIDS = {
    "plane": PLANE,
    "tilted": PLANE.rotated("y", 20),
    "list": gpubf.Grid(np.random.default_rng(0).permutation(PLANE.points)[:500]),
    "box": gpubf.Grid.box((-0.3, 0.3), (-0.15, 0.15), (0.6, 0.8), (0.02, 0.05, 0.1)),
    "row": gpubf.Grid.box((-0.4, 0.4), 0, 0.7, 0.002),
}


@pytest.fixture
def routes(monkeypatch):
    """The names of the routes that were taken."""
    taken = set()

    def noting(route):
        solve = route.solve
        return lambda *arguments: taken.add(route.__name__) or solve(*arguments)

    for route in (Dual, WorkingSet, ProjectedGradient):
        monkeypatch.setattr(route, "solve", noting(route))
    return taken


def dense(csm, grid, W="conventional", **options):
    """Return the first line's H and I."""
    image = SCALE * gpubf.beamform(csm, grid, W, backend="numpy", **options).values[0]
    return gpubf.psf(csm, grid, W, backend="numpy", **options)[0], image


def objective(H, image, q, alpha):
    return np.sum((H @ q - image) ** 2) + alpha * q @ q


def least(H, image, alpha):
    A, b = np.vstack([H, np.sqrt(alpha) * np.eye(len(H))]), np.r_[image, np.zeros(len(H))]
    return objective(H, image, scipy.optimize.nnls(A, b, maxiter=100 * len(H))[0], alpha)


def gap(H, image, q, alpha):
    slope = H.T @ (H @ q - image) + alpha * q
    return np.where(q > 0, np.abs(slope), -slope).max() / np.abs(H.T @ image).max()


@pytest.mark.parametrize("alpha", ["discrepancy", 0])
@pytest.mark.parametrize(
    ("name", "W"),
    [
        *((name, "conventional") for name in GRIDS),
        ("plane", "iv-d"),
        ("plane", "iv-f"),
        ("plane", weights.IVF(folds=2)),
    ],
    ids=str,
)
def test_each_kind_of_grid_reaches_scipys_objective(name, W, alpha, routes):
    setup, grid = scene(10, frequencies=[1500], noise=1.5), GRIDS[name]
    result = gpubf.damas_nnls(setup.csm, grid, W, alpha=alpha, tau=2.5 if alpha and name == "row" else 1.5)
    H, image = dense(setup.csm, grid, W)
    q, report = SCALE * result.values[0], result.report
    assert report.status.tolist() == ["converged"] and routes == {"Dual" if alpha else "WorkingSet"}
    assert objective(H, image, q, report.alpha[0]) <= least(H, image, report.alpha[0]) * (1 + 1e-6)
    assert report.gap[0] == pytest.approx(gap(H, image, q, report.alpha[0]), rel=1e-3, abs=1e-12)
    assert report.residual[0] == pytest.approx(np.linalg.norm(H @ q - image), rel=1e-9)


@pytest.mark.parametrize("bound", [False, True])
@pytest.mark.parametrize("alpha", ["discrepancy", 0, 1e-6, 0.3])
def test_projected_gradient_finds_the_same_sources(alpha, bound, backend):
    """The lines end at different times, so on a GPU they leave the batch one by one."""
    setup, options = scene(10, frequencies=[900, 1500, 2500, 4000], step=0.02), {"alpha": alpha, "bound_power": bound}
    expected = gpubf.damas_nnls(setup.csm, setup.grid, "iv-d", solver="projected-gradient", backend="numpy", **options)
    result = gpubf.damas_nnls(setup.csm, setup.grid, "iv-d", backend=backend, precision="double", **options)
    assert expected.settings["solver"] == "projected-gradient" and set(result.report.status) == {"converged"}
    assert max(map(truth.miss, result.values, expected.values)) < 1e-2
    assert np.abs(truth.db(result.values.sum(axis=1) / expected.values.sum(axis=1))).max() < 0.02


@pytest.mark.parametrize("method", [gpubf.damas_nnls, gpubf.cmf])
def test_the_solver_is_chosen_by_name(method, routes):
    setup = scene(8, frequencies=[2000], step=0.05)
    method(setup.csm, setup.grid, alpha=0, solver="projected-gradient")
    assert routes == {"ProjectedGradient"}
    with pytest.raises(gpubf.InputError, match=r"solver is 'dual'\. Choose from 'auto', 'projected-gradient'"):
        method(setup.csm, setup.grid, solver="dual")


@pytest.mark.parametrize("optimality", [1e-6, 1e-11])
@pytest.mark.parametrize("alpha", ["discrepancy", 0.5, 0])
def test_a_given_optimality_is_met(alpha, optimality):
    setup = scene(10, frequencies=[2000])
    result, (H, image) = gpubf.damas_nnls(setup.csm, PLANE, alpha=alpha, optimality=optimality), dense(setup.csm, PLANE)
    assert result.report.status.tolist() == ["converged"] and result.report.gap[0] <= optimality
    assert gap(H, image, SCALE * result.values[0], result.report.alpha[0]) <= 1.01 * optimality


def test_a_poor_skeleton_is_caught_by_the_certificate(monkeypatch, routes):
    monkeypatch.setattr("gpubf._engine.psf_choice._LEFT_OUT_IN_SINGLE", 1e-3)
    setup = scene(10, frequencies=[2000])
    result, (H, image) = gpubf.damas_nnls(setup.csm, PLANE, alpha=5), dense(setup.csm, PLANE)
    assert objective(H, image, SCALE * result.values[0], 5) <= least(H, image, 5) * (1 + 1e-6) and routes == {"Dual"}


def test_a_small_support_that_holds_the_dual_up_is_finished_on_the_device(routes, backend):
    setup = scene(10, frequencies=[2000])
    result = gpubf.damas_nnls(setup.csm, PLANE, alpha=0.4, backend=backend, precision="double")
    H, image = dense(setup.csm, PLANE)
    assert routes == {"Dual", "WorkingSet"}
    assert objective(H, image, SCALE * result.values[0], 0.4) <= least(H, image, 0.4) * (1 + 1e-6)


@pytest.mark.parametrize("alpha", ["discrepancy", 1.0])
def test_the_dual_reports_its_iteration_limit(alpha, backend):
    setup = scene(10, frequencies=[2000])
    with pytest.warns(gpubf.GpubfWarning, match="iteration limit.*max_iterations") as record:
        result = gpubf.damas_nnls(setup.csm, PLANE, alpha=alpha, max_iterations=3, backend=backend)
    assert not any("misses" in str(each.message) for each in record) and result.values.min() >= 0
    assert result.report.iterations.tolist() == [3] and result.report.gap[0] > 1e-3


def test_a_target_that_only_a_tiny_alpha_meets_is_met(backend, routes):
    csm = exact_csm(simulate.spiral(12, 0.8), [(0.1, 0, 0.7), (-0.1, 0.1, 0.7)], [1, 0.5], [2000], n_blocks=10**9)
    result = gpubf.damas_nnls(csm, PLANE, backend=backend, precision="double")
    assert 0.999 <= result.report.residual[0] / (1.5 * result.report.delta[0]) <= 1 and routes == {"Dual", "WorkingSet"}
    assert 0 < result.report.alpha[0] < 1e-2 and result.values.sum() == pytest.approx(1.5, rel=1e-2)


@pytest.mark.parametrize("precision", ["single", "double"])
def test_lines_that_no_source_can_explain_end_at_alpha_zero_beside_the_others(precision, backend):
    """The first is a source's negative. The second has a source beside such a sink, and a dual with no minimum."""
    mics, places, lines = simulate.spiral(12, 0.8), [(0.1, 0, 0.7), (-0.1, 0.1, 0.7)], [300, 1000, 2000]
    one, other = (exact_csm(mics, [place], [1], lines).matrix for place in places)
    run = gpubf.CrossSpectra(other * [[[0]], [[1]], [[1]]] + np.eye(12), lines, mics, n_blocks=10**5)
    sink = gpubf.CrossSpectra(one * [[[1]], [[1]], [[0]]] + np.eye(12), lines, mics, n_blocks=10**5)
    with pytest.warns(gpubf.GpubfWarning) as record:
        result = gpubf.damas_nnls(run, PLANE, background=sink, backend=backend, precision=precision)
        expected = gpubf.damas_nnls(run, PLANE, background=sink, backend="numpy", solver="projected-gradient")
    assert any("alpha = 0 misses the discrepancy target at 300, 1000 Hz" in str(each.message) for each in record)
    assert set(result.report.status) == {"converged"} and (result.report.alpha > 0).tolist() == [False, False, True]
    assert not result.values[0].any() and result.values.sum(axis=1) == pytest.approx(
        expected.values.sum(axis=1), rel=1e-3
    )


def test_a_support_too_wide_for_the_working_set_goes_on_by_projected_gradient(monkeypatch, routes, backend):
    monkeypatch.setattr("gpubf._nnls.working_set._LEAST_WIDTH", 10)
    monkeypatch.setattr("gpubf._nnls.working_set._SPARSE_SHARE", 0)
    setup = scene(10, frequencies=[3000, 800], step=0.03)
    result = gpubf.damas_nnls(setup.csm, setup.grid, alpha=0, backend=backend, precision="double")
    H, image = dense(setup.csm, setup.grid)
    assert routes == {"WorkingSet", "ProjectedGradient"} and set(result.report.status) == {"converged"}
    assert objective(H, image, SCALE * result.values[0], 0) <= least(H, image, 0) * (1 + 1e-6)


@pytest.mark.parametrize("alpha", [0, 0.1])
def test_cmf_on_a_fine_grid_equals_projected_gradient(alpha, backend, routes):
    setup = scene(10, frequencies=[1200, 2500])
    result = gpubf.cmf(setup.csm, PLANE, "iv-d", alpha=alpha, bound_power=True, backend=backend, precision="double")
    assert routes == {"ProjectedGradient" if alpha else "WorkingSet"}
    expected = gpubf.cmf(
        setup.csm, PLANE, "iv-d", alpha=alpha, bound_power=True, solver="projected-gradient", backend="numpy"
    )
    assert truth.miss(result.values, expected.values) < 1e-7


@pytest.mark.parametrize("W", ["iv-d", "capon", weights.IVF(shrinkage=0.5), weights.IVF(folds=2)], ids=str)
@pytest.mark.parametrize("background", [False, True])
def test_a_sampled_delta_is_that_of_all_points(W, background, backend):
    setup, grid = scene(8, frequencies=[1500, 5000], noise=1), gpubf.Grid.plane((-0.3, 0.3), (-0.2, 0.2), 0.7, 0.01)
    options = {"background": scene(8, frequencies=[1500, 5000], noise=0.3).csm} if background else {}
    problem, double = Setup.of(setup.csm, grid, W, options).problem, np.dtype(float)
    device = select_backend(backend)
    for lines in device.line_groups(2):
        imager = Imager(Batch(problem, Run(device, double), np.arange(2)[lines], double, careful=False))
        sampled, exact = imager.total_variance(imager.map()), imager.variances().sum(axis=1)
        assert np.sqrt(device.download(sampled / exact)) == pytest.approx(1, abs=3e-3)


@pytest.mark.parametrize("name", NAMES)
def test_lines_that_stay_in_a_batch_keep_their_own_factors(name, gpu):
    setup = scene(frequencies=[1200, 1500, 2000, 2600, 3100, 3500])  # as many lines as microphones
    device, double, rows = select_backend("cupy"), np.dtype(float), np.array([1, 4])
    problem = Setup.of(setup.csm, setup.grid, cases(setup.csm)[name][0], {}).problem
    batch = Batch(problem, Run(device, double), np.arange(6), double, careful=False)
    imager = Imager(batch)
    whole, columns = imager.map(), imager.psf_column(device.upload(np.arange(6)))
    some = Imager(batch.of_lines(rows))
    assert truth.miss(device.download(some.map()), device.download(whole)[rows]) < 1e-12
    assert truth.miss(device.download(some.psf_column(device.upload(rows))), device.download(columns)[rows]) < 1e-12


def test_a_round_does_not_end_on_the_face_that_it_started_from():
    """x is all but the minimum of its face, so that going back there lowers the objective by a hair."""
    random, old = np.random.default_rng(0), np.arange(10) < 8
    A = random.standard_normal((2000, 10, 10)) * np.logspace(0, -2, 10)[:, None]
    Q, x = A.swapaxes(1, 2) @ A, old * random.uniform(0, 1, (2000, 10))
    g = np.where(old, 1e-12 * random.standard_normal(x.shape), -1e-3 * random.uniform(0.1, 1, x.shape))
    model = Model(Q, np.zeros(x.shape), x, g, np.zeros(x.shape), np.ones(len(x)))
    y, lower = descend(select_backend("numpy"), model, np.ones(x.shape, bool), np.ones(len(x), bool))
    assert lower.all() and (y >= 0).all() and y[:, ~old].any(axis=1).all()


@pytest.mark.parametrize("method", [gpubf.damas_nnls, gpubf.cmf])
def test_a_line_that_single_precision_cannot_tell_apart_is_done_in_double(method, backend):
    """At 100 Hz the whole grid lies within a fifth of a wavelength."""
    csm = exact_csm(simulate.spiral(16), np.array([(0.11, 0.01, 0.7), (-0.15, 0.1, 0.7)]), [1, 0.1], [100, 5000])
    grid = gpubf.Grid.plane((-0.3, 0.3), (-0.2, 0.2), 0.7, 0.04)
    single = method(csm, grid, alpha=0, bound_power=True, precision="single", backend=backend)
    double = method(csm, grid, alpha=0, bound_power=True, backend="numpy")
    left = grid.points[:, 0] < 0
    assert list(single.settings["promoted_lines"]) == [0]
    assert single.values[:, left].sum(axis=1) == pytest.approx(double.values[:, left].sum(axis=1), rel=2e-3)
