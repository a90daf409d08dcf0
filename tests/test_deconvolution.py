"""One suite for every imaging method, and then each solver against independent truth."""

import inspect

import numpy as np
import pytest
import scipy.optimize

import gpubf
from gpubf import simulate
from gpubf._api.arguments import Setup
from gpubf._api.meaning import Gives
from gpubf._api.methods import METHODS
from gpubf._backend import select_backend
from gpubf._engine.batch import Batch
from gpubf._engine.imager import Imager
from gpubf._engine.operator import MatrixFreePsf, StoredPsf
from gpubf._engine.run import Run
from gpubf._nnls.active_set import solve_small
from tests import truth
from tests.scenes import (
    COARSE_GRID,
    FUNCTIONAL_LEVELS,
    MASKS,
    SCALE,
    exact_csm,
    ignoring,
    mask_of,
    methods_with,
    scene,
    weighted,
)
from tests.test_weightings import NAMES, cases

pytestmark = ignoring(".* reads low by", "The sources found")
EXACT = {"damas_nnls": {"alpha": 0}, "damas": {"sweeps": 300}}
RELEASED = ("beamform", "functional", "clean_sc", "cmf", "damas", "damas_nnls")
MICS = simulate.spiral(16, 0.8)
GRID = gpubf.Grid.plane((-0.3, 0.3), (-0.2, 0.2), 0.6, 0.1)


def test_the_suite_has_every_public_method():
    public = {name: getattr(gpubf, name) for name in gpubf.__all__}
    returns = {
        name: inspect.get_annotations(each).get("return") for name, each in public.items() if inspect.isfunction(each)
    }
    assert {name for name, kind in returns.items() if kind is gpubf.SourceMap} == {*METHODS, "beamform_moving"}


@pytest.mark.parametrize("mask", MASKS)
@pytest.mark.parametrize("W", ["conventional", "iv-d", "iv-f"])
@pytest.mark.parametrize("method", [name for name in METHODS if METHODS[name].takes("W")])
@COARSE_GRID
def test_each_method_finds_a_planted_source_at_its_level(method, W, mask, backend):
    csm = exact_csm(MICS, [(0.1, -0.1, 0.6)], [2.0], [3000, 4000])
    noise = simulate.blocks(MICS, [], csm.frequencies, n_blocks=300, noise=simulate.Noise(1, spread_db=6))
    options = {"mask": mask_of(mask, 16), "remove_diagonal": False, "weights_from": noise, "backend": backend}
    result = METHODS[method](csm, GRID, W, **options, **EXACT.get(method, {}))
    assert np.allclose(result.peak().point, (0.1, -0.1, 0.6))
    if METHODS[method].gives is Gives.PICTURE:
        with pytest.raises(gpubf.InputError, match=r"picture.*no levels"):
            result.integrate(gpubf.Sector.circle((0.1, -0.1), 0.11))
        return
    assert np.abs(truth.db(result.values.max(axis=1) / 2)).max() < 0.01
    spectrum = result.integrate(gpubf.Sector.circle((0.1, -0.1), 0.11), backend=backend)
    assert np.abs(truth.db(spectrum.values / 2)).max() < 0.01
    if method in RELEASED:
        assert (result.report is None) == (method in ("beamform", "functional"))


@ignoring("Even alpha", "The grid's step is too coarse for CLEAN", ".* cannot tell from the noise")
@pytest.mark.parametrize(("method", "W"), methods_with("conventional", "iv-d", "iv-f", "iv-model"))
@FUNCTIONAL_LEVELS
def test_results_scale_with_the_csm(method, W, backend):
    setup = scene(10, frequencies=[2500], noise=1.5, blocks=600, step=0.05)
    options = {"backend": backend, "precision": "single", **({"sweeps": 10} if method == "damas" else {})}
    options |= weighted(method, W)
    expected = METHODS[method](setup.csm, setup.grid, **options).values
    for factor in (1e-12, 1e12):
        csm = gpubf.CrossSpectra.from_blocks(setup.csm.blocks * factor**0.5, [2500], setup.csm.mics)
        factor = 1 if METHODS[method].gives is Gives.PICTURE else factor
        assert truth.miss(METHODS[method](csm, setup.grid, **options).values / factor, expected) < 1e-4


@pytest.mark.parametrize("method", METHODS)
def test_a_silent_csm_gives_an_empty_map(method, backend):
    csm = gpubf.CrossSpectra(np.zeros((16, 16)), [3000], MICS)
    result = METHODS[method](csm, GRID, backend=backend, **EXACT.get(method, {}))
    if METHODS[method].gives is Gives.PICTURE:  # which need not be empty, having no level
        assert np.isfinite(result.values).all()
        return
    assert not result.values.any() and (result.db == -np.inf).all()


@pytest.mark.parametrize("method", ["damas_nnls", "cmf", "damas", "clean_sc"])
@pytest.mark.parametrize("W", ["iv-d", gpubf.weights.IVF(folds=2)], ids=["iv-d", "folds"])
def test_a_budget_too_small_to_store_the_psf_changes_nothing(method, W, backend):
    setup = scene(4, frequencies=[2500], step=0.05)
    own = {
        "damas_nnls": {"alpha": 0.05, "optimality": 1e-10},  # so small that the working set finishes it
        "cmf": {"alpha": 0.05},
        "damas": {"sweeps": 2},
        "clean_sc": {"max_iterations": 5},
    }
    options = {"backend": backend, "precision": "double", **own[method]}
    stored, free = (METHODS[method](setup.csm, setup.grid, W, **options, memory=memory) for memory in (None, 130_000))
    assert truth.miss(free.values, stored.values) < 1e-7


@pytest.mark.parametrize("kind", [StoredPsf, MatrixFreePsf])
@pytest.mark.parametrize("name", NAMES)
def test_the_operator_and_its_transpose_equal_the_dense_psf(name, kind, backend):
    setup, keep = scene(frequencies=[2000]), mask_of("random", 6)
    W, dense, floor = cases(setup.csm)[name]
    problem = Setup.of(setup.csm, setup.grid, W, {"mask": keep, "remove_diagonal": False}).problem
    device, double = select_backend(backend), np.dtype(float)
    batch = Batch(problem, Run(device, double), np.arange(1), double, careful=False)
    operator = kind(batch, Imager(batch).gains())
    H, q = (
        truth.Dense(dense[0], setup.steering(0), keep, floor).psf(),
        np.random.default_rng(0).standard_normal((1, 15)),
    )
    assert truth.miss(device.download(operator.apply(device.upload(q))), q @ H.T) < 1e-10
    assert truth.miss(device.download(operator.transposed(device.upload(q))), q @ H) < 1e-10


def _random_scene(seed):
    random = np.random.default_rng(seed)
    frequency, W = random.uniform(500, 6000), ("conventional", "iv-d", "iv-f")[seed % 3]
    setup = scene(
        int(random.integers(6, 20)), seed=seed, frequencies=[frequency], noise=random.uniform(0.1, 2), step=0.03
    )
    return setup, W, {"remove_diagonal": bool(seed % 2)}


@pytest.mark.parametrize("alpha", [0, 1e-4, 1])
@pytest.mark.parametrize("seed", range(12))
def test_the_objective_is_that_of_scipys_nnls(seed, alpha, request):
    backend = "cupy" if seed < 3 and request.getfixturevalue("gpu") else "numpy"
    setup, W, options = _random_scene(seed)
    image = SCALE * gpubf.beamform(setup.csm, setup.grid, W, backend="numpy", **options).values[0]
    H = gpubf.psf(setup.csm, setup.grid, W, backend="numpy", **options)[0]
    stacked = np.vstack([H, np.sqrt(alpha) * np.eye(len(H))]), np.r_[image, np.zeros(len(H))]
    try:
        solution, _ = scipy.optimize.nnls(*stacked, maxiter=100 * len(H))
    except RuntimeError:  # SciPy 1.14's cycles on a singular PSF
        solution = scipy.optimize.lsq_linear(*stacked, (0, np.inf), method="bvls", tol=1e-14).x
    best = np.sum((stacked[0] @ solution - stacked[1]) ** 2)
    result = gpubf.damas_nnls(setup.csm, setup.grid, W, alpha=alpha, backend=backend, precision="double", **options)
    q = SCALE * result.values[0]
    assert q.min() >= 0 and result.report.status.tolist() == ["converged"]
    assert np.sum((stacked[0] @ q - stacked[1]) ** 2) <= best * (1 + 1e-6) + 1e-22 * image @ image  # some fit exactly
    assert result.report.residual[0] == pytest.approx(
        np.linalg.norm(H @ q - image), rel=1e-6, abs=1e-11 * np.linalg.norm(image)
    )


@pytest.mark.parametrize("name", ["conventional", "iv-f", "array"])
def test_cmf_minimises_the_weighted_misfit(name, backend):
    setup = scene(8, frequencies=[2500], step=0.05)
    W, dense, _ = cases(setup.csm)[name]
    formula = truth.Dense(dense[0], setup.steering(0), mask_of("removed", 8))
    whitened = np.linalg.solve(
        np.linalg.cholesky(formula.W), np.c_[formula.G, truth.vec(setup.csm.matrix[0])[formula.kept]]
    )
    A, b = np.split(np.vstack([whitened.real, whitened.imag]), [-1], axis=1)
    best = scipy.optimize.nnls(A, b[:, 0])[1]
    result = gpubf.cmf(setup.csm, setup.grid, W, backend=backend, precision="double")
    assert np.linalg.norm(A @ (SCALE * result.values[0]) - b[:, 0]) == pytest.approx(best, rel=1e-7)
    assert result.report.residual[0] == pytest.approx(best / np.linalg.norm(b), rel=1e-7)


def test_damas_is_the_plain_gauss_seidel_loop(backend):
    setup = scene(8, frequencies=[2500], step=0.05)
    formula = truth.Dense(np.eye(64), setup.steering(0), mask_of("removed", 8))
    image, H = formula.map(setup.csm.matrix[0]), formula.psf()
    q = np.maximum(image, 0)
    for n in list(range(len(q))) * 7:
        q[n] = max(0, q[n] + 0.9 * (image[n] - H[n] @ q))
    result = gpubf.damas(setup.csm, setup.grid, sweeps=7, relaxation=0.9, backend=backend, precision="double")
    assert truth.miss(SCALE * result.values[0], q) < 1e-10


@pytest.mark.parametrize("seed", range(20))
def test_the_bounded_exact_solve_meets_the_optimality_conditions(seed):
    random = np.random.default_rng(seed)
    A = np.cumsum(random.standard_normal((25, 40)), axis=1)  # more unknowns than equations, and alike
    Q, c, cost = A.T @ A, A.T @ A @ random.random(40), random.uniform(0.5, 2, 40)
    budget = random.uniform(0.1, 20)
    x = solve_small(Q, c, random.random(40) < 0.5, 1e-13 * np.abs(c).max(), (cost, budget, 0.0))
    gradient = Q @ x - c
    assert x.min() >= 0 and cost @ x <= budget * (1 + 1e-12)
    # No vertex of the feasible set lies downhill.
    assert gradient @ x - min(0, budget * (gradient / cost).min()) < 1e-9 * (c @ x)


def test_sources_20_db_apart(backend):
    grid = gpubf.Grid.plane((-0.3, 0.3), (-0.2, 0.2), 0.6, 0.025)
    csm = exact_csm(simulate.spiral(32), grid.points[[100, 300]], [1, 0.01], [3000])
    result = gpubf.damas_nnls(csm, grid, alpha=0, backend=backend)
    assert np.abs(truth.db(result.values[0, [100, 300]] / [1, 0.01])).max() < 0.1


@pytest.mark.parametrize("method", [gpubf.damas_nnls, gpubf.cmf])
def test_the_iteration_limit_is_reported(method, backend):
    setup = scene(8, step=0.03)
    with pytest.warns(gpubf.GpubfWarning, match="iteration limit.*max_iterations"):
        result = method(setup.csm, setup.grid, alpha=0, max_iterations=3, backend=backend)
    assert set(result.report.status) == {"iteration limit"} and set(result.report.iterations) == {3}
    assert result.values.min() >= 0 and result.report.gap.min() > 1e-4


def test_the_discrepancy_principle_meets_its_target(backend):
    setup = scene(10, frequencies=[1900, 2000, 2150, 3100], step=0.03)
    result = gpubf.damas_nnls(setup.csm, setup.grid, "iv-d", tau=1.3, backend=backend)
    std = gpubf.beamform(setup.csm, setup.grid, "iv-d", std=True, backend="numpy").std
    assert np.allclose(result.report.delta, SCALE * np.linalg.norm(std, axis=1), rtol=1e-4)
    share = result.report.residual / (1.3 * result.report.delta)
    assert (share > 0.998).all() and (share <= 1).all()
    banded = gpubf.damas_nnls(setup.csm, setup.grid, "iv-d", tau=1.3, alpha="discrepancy-band", backend=backend)
    assert np.allclose(banded.report.alpha, result.report.alpha[[1, 1, 1, 3]], rtol=1e-2)
    assert len(set(banded.report.alpha)) == 2


def test_both_ends_of_the_discrepancy_principle_warn(backend):
    outside = exact_csm(MICS, [(0.9, 0.5, 0.4)], [1.0], [3000], n_blocks=10**6)
    with pytest.warns(gpubf.GpubfWarning, match="Even alpha = 0 misses"):
        result = gpubf.damas_nnls(outside, GRID, backend=backend, precision="double")
    assert result.report.alpha[0] == 0
    assert truth.miss(result.values, gpubf.damas_nnls(outside, GRID, alpha=0, backend="numpy").values) < 1e-6
    with pytest.warns(gpubf.GpubfWarning, match="no larger than its noise"):
        result = gpubf.damas_nnls(simulate.blocks(MICS, [], [3000], noise=1.0), GRID, backend=backend)
    assert result.report.alpha[0] == np.inf and not result.values.any()


@pytest.mark.parametrize("method", [gpubf.damas_nnls, gpubf.cmf])
def test_the_power_bound_cures_the_pedestal_that_is_otherwise_warned_of(method, backend):
    grid = gpubf.Grid.plane((-0.4, 0.4), (-0.4, 0.4), 0.6, 0.04)
    csm = simulate.blocks(MICS, [simulate.Monopole((0.013, 0.021, 0.6))], [6000], noise=0.5)
    with pytest.warns(gpubf.GpubfWarning, match="louder than the microphones heard.*bound_power"):
        free = method(csm, grid, alpha=0, backend=backend)
    bounded = method(csm, grid, alpha=0, bound_power=True, backend=backend)
    assert truth.db(free.values.sum()) > 3 and abs(truth.db(bounded.values.sum())) < 1
    assert bounded.report.status.tolist() == ["converged"]


@pytest.mark.parametrize("method", [gpubf.damas_nnls, gpubf.cmf, gpubf.damas])
def test_a_csm_without_a_diagonal_cannot_hide_the_pedestal(method):
    csm = simulate.blocks(MICS, [simulate.Monopole((0.013, 0.021, 0.6))], [6000], noise=0.5)
    hollow = gpubf.CrossSpectra(csm.matrix * (1 - np.eye(len(MICS))), [6000], MICS)
    with pytest.warns(gpubf.GpubfWarning, match="no diagonal at 6000 Hz.*bound_power"):
        method(hollow, GRID, **({} if method is gpubf.damas else {"alpha": 0}))


@pytest.mark.parametrize("method", [gpubf.damas_nnls, gpubf.cmf])
@pytest.mark.long
def test_sources_louder_than_what_a_background_leaves_are_warned_of(method):
    mics, grid = simulate.spiral(64, 1.4), gpubf.Grid.plane((-0.3, 0.3), (-0.3, 0.3), 0.75, 0.02)

    def solve(power):
        fan = [simulate.Monopole((0.6, 0.3, 0.75), power)]
        run = simulate.blocks(mics, [simulate.Monopole((0.1, 0, 0.75)), *fan], [8000], noise=0.1)
        background = simulate.blocks(mics, [simulate.Monopole(fan[0].position, 1.2 * power)], [8000], noise=0.1, seed=1)
        return truth.db(method(run, grid, alpha=0, bound_power=True, background=background).values.sum())

    assert abs(solve(0.01)) < 0.5
    with pytest.warns(gpubf.GpubfWarning, match="heard above the background"):
        assert solve(10) > 2


@pytest.mark.parametrize("method", [gpubf.damas_nnls, gpubf.cmf, gpubf.damas])
def test_a_loud_background_hides_no_excess_without_the_bound(method):
    mics, grid = simulate.spiral(64, 1.4), gpubf.Grid.plane((-0.3, 0.3), (-0.3, 0.3), 0.75, 0.02)
    fan, louder = (simulate.Monopole((0.6, 0.3, 0.75), power) for power in (10, 12))
    run = simulate.blocks(mics, [simulate.Monopole((0.1, 0, 0.75)), fan], [4000], noise=0.1)
    with pytest.warns(gpubf.GpubfWarning, match="heard above the background"):
        result = method(run, grid, background=simulate.blocks(mics, [louder], [4000], noise=0.1, seed=1))
    assert truth.db(result.values.sum()) > 2


def test_sources_in_pure_noise_are_warned_of_at_a_given_alpha():
    with pytest.warns(gpubf.GpubfWarning, match="no larger than its noise at 3000 Hz.*may be noise"):
        result = gpubf.damas_nnls(simulate.blocks(MICS, [], [3000], noise=1.0), GRID, alpha=0, bound_power=True)
    assert result.values.any()


@pytest.mark.parametrize("method", [gpubf.damas_nnls, gpubf.cmf])
def test_the_infinite_alpha_of_a_report_can_be_given_back(method, backend, tmp_path):
    csm = simulate.blocks(MICS, [simulate.Monopole((0.013, 0.021, 0.6))], [3000, 4000], noise=0.1)
    method(csm, GRID, alpha=[np.inf, 0], bound_power=True, backend=backend).save(tmp_path / "map.h5")
    result = gpubf.load(tmp_path / "map.h5")
    assert result.values.any(axis=1).tolist() == [False, True] and result.report.alpha.tolist() == [np.inf, 0]
    with pytest.raises(gpubf.InputError, match="not negative, but is nan"):
        method(csm, GRID, alpha=np.nan)


def test_clean_sc_reports_its_limit():
    setup = scene(10)
    report = gpubf.clean_sc(setup.csm, setup.grid, max_iterations=2).report
    assert set(report.status) == {"iteration limit"} and set(report.iterations) == {2} and report.residual.max() < 1


@pytest.mark.parametrize("mask", ["kept", "removed"])
def test_clean_sc_is_the_plain_loop(mask, backend):
    setup, keep = scene(8, step=0.05), mask_of(mask, 8)
    options = {"mask": keep, "remove_diagonal": False, "backend": backend, "precision": "double"}
    result = gpubf.clean_sc(setup.csm, setup.grid, gain=0.7, max_iterations=12, **options)
    for line, C in enumerate(setup.csm.matrix):
        assert truth.miss(SCALE * result.values[line], truth.clean_sc(C, setup.steering(line), keep, 0.7, 12)) < 1e-9


@pytest.mark.parametrize("mask", MASKS)
@pytest.mark.parametrize("W", ["conventional", "iv-d"])
@pytest.mark.parametrize("humidity", [None, 30])
def test_clean_scs_shortlist_changes_nothing(W, mask, humidity, monkeypatch):
    setup = scene(9, step=0.007, frequencies=[1500, 3100, 7000])
    options = {"mask": mask_of(mask, 9), "remove_diagonal": False, "medium": gpubf.Medium(343, humidity=humidity)}
    result = gpubf.clean_sc(setup.csm, setup.grid, W, max_iterations=40, **options)
    monkeypatch.setattr("gpubf._engine.dirty_map._LEAST_POINTS", len(setup.grid) + 1)
    expected = gpubf.clean_sc(setup.csm, setup.grid, W, max_iterations=40, **options)
    assert truth.miss(result.values, expected.values) < 1e-10
    assert result.report.iterations.tolist() == expected.report.iterations.tolist()
