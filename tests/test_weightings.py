"""Every weighting, mask, backend and precision against the literal dense formula."""

import numpy as np
import pytest

import gpubf
from gpubf import weights
from gpubf.weights._model import IVModel
from gpubf.weights._names import weighting_of
from gpubf.weights._weighting import BuiltIn
from tests import truth
from tests.scenes import (
    LIMITS,
    MASKS,
    READS_LOW,
    SCALE,
    gaussian,
    ignoring,
    mask_of,
    scene,
)

pytestmark = READS_LOW


def cases(csm):
    """Return name → (gpubf's W, the dense W of each line, the floor)."""
    random, (lines, size, _) = np.random.default_rng(1), csm.matrix.shape
    C, P, eye = csm.matrix, csm.pseudo, np.eye(size)
    nu, table = random.uniform(0.3, 1, (lines, size)), random.uniform(0.5, 2, (lines, size, size))
    L, square = gaussian(random, lines, 3, size**2), gaussian(random, lines, size**2, size**2)
    general = square @ square.conj().swapaxes(1, 2) / size**2 + 0.3 * np.eye(size**2)
    sigmas = [truth.sigma(*pair) for pair in zip(C, P, strict=True)]
    diagonals = [np.diag(truth.vec(each)) for each in table]
    samples = [truth.sample_covariance(blocks) for blocks in csm.blocks]
    loaded = [each + 0.2 * np.trace(each).real / size * eye for each in C]
    shrunk = [truth.sigma(0.7 * c + 0.3 * c * eye, 0.7 * p) for c, p in zip(C, P, strict=True)]
    low_rank = [d + rows.conj().T @ rows for d, rows in zip(diagonals, L, strict=True)]
    return {
        "conventional": ("conventional", [np.eye(size**2)] * lines, None),
        "shading": (weights.Shading(nu), [np.diag(1 / truth.vec(np.outer(each, each))) for each in nu], None),
        "one shading": (weights.Shading(nu[0]), [np.diag(1 / truth.vec(np.outer(nu[0], nu[0])))] * lines, None),
        "diagonal": (weights.Diagonal(table), diagonals, None),
        "iv-d": ("iv-d", [np.diag(np.diag(each)) for each in samples], None),
        "capon": ("capon", [np.kron(each.T, each) for each in C], None),
        "RAB": (weights.RAB(0.2), [np.kron(each.T, each) for each in loaded], None),
        "iv-f": ("iv-f", sigmas, None),
        "iv-f dense": (weights.IVF("dense"), sigmas, None),
        "iv-f woodbury": (weights.IVF("woodbury", rank=size**2), sigmas, None),
        "iv-f shrunk": (weights.IVF(shrinkage=0.3), shrunk, None),
        "iv-model, fitted before": (IVModel(np.array(loaded)), [np.kron(each.T, each) for each in loaded], None),
        "low rank": (weights.LowRank(table, L), low_rank, None),
        "one low rank": (weights.LowRank(truth.vec(table[0]), L[0]), low_rank[:1] * lines, None),
        "sample": (weights.SampleCovariance(0.2), samples, 0.2),
        "array": (general, general, None),
        "one array": (general[0], [general[0]] * lines, None),
        "floored": (weights.Dense(general, floor=0.8), general, 0.8),
    }


NAMES = list(cases(scene(2).csm))


def test_the_suite_has_every_kind_of_weighting():
    assert {type(weighting_of(W)) for W, _, _ in cases(scene(2).csm).values()} == set(BuiltIn.__subclasses__())


@pytest.mark.parametrize("mask", MASKS)
@pytest.mark.parametrize("name", NAMES)
def test_map_psf_and_error_bars_equal_the_dense_formula(name, mask, backend):
    for size, mach in ((2, (0, 0, 0)), (3, (0.2, 0.1, 0)), (9, (0, 0, 0)), (8, (0.3, 0, -0.1))):
        setup, keep = scene(size, mach, seed=size), mask_of(mask, size, size)
        csm, (W, dense, floor) = setup.csm, cases(setup.csm)[name]
        formulas = [truth.Dense(dense[line], setup.steering(line), keep, floor) for line in range(3)]
        for precision, limit in LIMITS.items():
            options = {"mask": keep, "remove_diagonal": False, "backend": backend, "precision": precision}
            result, H = (
                gpubf.beamform(csm, setup.grid, W, std=True, **options),
                gpubf.psf(csm, setup.grid, W, **options),
            )
            assert (result.settings["backend"], result.settings["precision"]) == (backend, precision)
            for line, formula in enumerate(formulas):
                C, P = csm.matrix[line], csm.pseudo[line]
                assert truth.miss(SCALE * result.values[line], formula.map(C)) < limit
                assert truth.miss(SCALE * result.std[line], formula.std(C, P, csm.n_blocks)) < limit
                assert truth.miss(H[line], formula.psf()) < limit


@pytest.mark.parametrize("name", ["conventional", "iv-d", "capon", "iv-f", "iv-f dense", "sample", "low rank", "array"])
def test_a_channel_that_is_masked_whole_is_dropped(name, backend):
    setup, keep = scene(6), mask_of("removed", 6)
    keep[2] = keep[:, 2] = False
    W, dense, floor = cases(setup.csm)[name]
    result = gpubf.beamform(setup.csm, setup.grid, W, mask=keep, backend=backend, precision="double")
    expected = truth.Dense(dense[1], setup.steering(1), keep, floor).map(setup.csm.matrix[1])
    assert truth.miss(SCALE * result.values[1], expected) < 1e-10


@pytest.mark.parametrize("mask", MASKS)
@pytest.mark.parametrize(
    "kappa", [[0] * 6, [0.8, 0.3, 0, 0, 0, 0], [0.5] * 6, [0.7, 0.7, 0.2, 0.2, 0, 0], [0.997, 0.9, 0.5, 1e-9, 1e-12, 0]]
)
def test_zero_and_repeated_kappa(kappa, mask, backend):
    setup, keep = scene(6, frequencies=[2000]), mask_of(mask, 6)
    C = setup.csm.matrix[0]
    root = np.linalg.cholesky(C) @ np.linalg.qr(gaussian(np.random.default_rng(0), 6, 6))[0]
    P = (root * kappa) @ root.T
    csm = gpubf.CrossSpectra(C, [2000], setup.csm.mics, pseudo=P)
    expected = truth.Dense(truth.sigma(C, P), setup.steering(0), keep).map(C)
    for precision, limit in LIMITS.items():
        result = gpubf.beamform(
            csm, setup.grid, "iv-f", mask=keep, remove_diagonal=False, backend=backend, precision=precision
        )
        assert truth.miss(SCALE * result.values[0], expected) < limit


@pytest.mark.parametrize("mask", MASKS)
@pytest.mark.parametrize("hardship", ["gains 60 dB apart", "one quiet channel", "source 60 dB over the noise"])
@ignoring("Channel .* silent")
@pytest.mark.untraced
def test_hard_cases_against_fifty_digits(hardship, mask, gpu):
    setup, keep = scene(5, frequencies=[2000], noise=1e-3 if "noise" in hardship else 0.5), mask_of(mask, 5)
    gains = {"gains 60 dB apart": np.logspace(0, 3, 5), "one quiet channel": [1, 1, 1e-3, 1, 1]}.get(hardship, 1)
    csm = gpubf.CrossSpectra.from_blocks(setup.csm.blocks * gains, [2000], setup.csm.mics)
    points = np.vstack([setup.grid.points[::2], (0.11, 0.03, 0.7)])
    C, g = csm.matrix[0], setup.steering(0, points)
    for W, P in (("iv-f", csm.pseudo[0]), ("capon", 0 * C)):
        expected = truth.precise_map(C, P, C, g, keep)
        for backend in ("numpy", "cupy"):
            for precision, limit in (("double", 1e-8), ("single", 1e-4)):
                result = gpubf.beamform(
                    csm, points, W, mask=keep, remove_diagonal=False, backend=backend, precision=precision
                )
                assert truth.miss(SCALE * result.values[0], expected) < limit


def test_single_precision_records_the_lines_that_it_promotes(backend):
    calm, hard = scene(8, frequencies=[2000]), scene(8, frequencies=[2000], noise=1e-3)
    blocks = np.concatenate([calm.csm.blocks, hard.csm.blocks, calm.csm.blocks])
    csm = gpubf.CrossSpectra.from_blocks(blocks, [2000] * 3, calm.csm.mics)
    result = gpubf.beamform(csm, calm.grid, "iv-f", backend=backend, precision="single")
    assert result.settings["promoted_lines"].tolist() == [1]
    assert truth.miss(result.values, gpubf.beamform(csm, calm.grid, "iv-f", backend="numpy").values) < 1e-4


@pytest.mark.parametrize("noise", [1, 0.1, 0.03, 0.01])
@pytest.mark.parametrize("W", ["conventional", "iv-d", "capon", "iv-f"])
def test_single_precision_holds_with_64_microphones(W, noise):
    setup = scene(64, blocks=600, noise=noise, frequencies=[1000, 6000], step=0.05)
    for function in (lambda **options: gpubf.beamform(setup.csm, setup.grid, W, **options).values,
                     lambda **options: gpubf.psf(setup.csm, setup.grid, W, **options)):  # fmt: skip
        assert truth.miss(function(precision="single"), function(precision="double")) < 1e-4


def test_woodbury_converges_on_the_exact_solver(backend):
    setup, options = scene(8), {"backend": backend, "precision": "double"}
    exact = gpubf.beamform(setup.csm, setup.grid, "iv-f", **options).values
    misses = [
        truth.miss(gpubf.beamform(setup.csm, setup.grid, weights.IVF("woodbury", rank), **options).values, exact)
        for rank in (2, 16, 40, 56)
    ]
    assert misses == sorted(misses, reverse=True)
    assert misses[0] > 1e-2 and misses[-1] < 1e-10


def test_covariance_is_isserlis_in_the_papers_order():
    csm = scene(4).csm
    assert truth.miss(weights.covariance(csm)[1], truth.sigma(csm.matrix[1], csm.pseudo[1])) < 1e-14


def test_iv_d_without_blocks_takes_the_gaussian_variances():
    setup = scene()
    C, P = setup.csm.matrix[0], setup.csm.pseudo[0]
    result = gpubf.beamform(gpubf.CrossSpectra(C, [1500], setup.csm.mics, pseudo=P), setup.grid, "iv-d")
    formula = truth.Dense(np.diag(np.diag(truth.sigma(C, P))), setup.steering(0), mask_of("removed", 6))
    assert truth.miss(SCALE * result.values[0], formula.map(C)) < 1e-10


@ignoring("The background is")
def test_weights_from_other_spectra_and_a_background(backend):
    setup = scene()
    random = np.random.default_rng(5)
    other, quiet = (
        gpubf.CrossSpectra.from_blocks(
            gaussian(random, 3, count, 6) @ gaussian(random, 6, 6), setup.csm.frequencies, None
        )
        for count in (90, 120)
    )
    options = {"weights_from": other, "background": quiet, "backend": backend, "precision": "double", "std": True}
    result = gpubf.beamform(setup.csm.select(2000, 2000), setup.grid, "iv-f", **options)
    formula = truth.Dense(truth.sigma(other.matrix[1], other.pseudo[1]), setup.steering(1), mask_of("removed", 6))
    std = np.hypot(*(formula.std(each.matrix[1], each.pseudo[1], each.n_blocks) for each in (setup.csm, quiet)))
    assert truth.miss(SCALE * result.values[0], formula.map(setup.csm.matrix[1] - quiet.matrix[1])) < 1e-10
    assert truth.miss(SCALE * result.std[0], std) < 1e-10


def test_folds_average_maps_whose_weights_come_from_the_other_blocks(backend):
    setup, options = scene(blocks=200), {"backend": backend, "precision": "double"}
    expected, H = 0, 0
    for fold in np.split(np.arange(200), 4):
        held, rest = setup.csm.blocks[0, fold], np.delete(setup.csm.blocks[0], fold, axis=0)
        formula = truth.Dense(
            truth.sigma(rest.T @ rest.conj(), rest.T @ rest), setup.steering(0), mask_of("removed", 6)
        )
        expected, H = expected + formula.map(held.T @ held.conj() / 50) / 4, H + formula.psf() / 4
    W = weights.IVF(folds=4)
    assert truth.miss(SCALE * gpubf.beamform(setup.csm, setup.grid, W, **options).values[0], expected) < 1e-10
    assert truth.miss(gpubf.psf(setup.csm, setup.grid, W, **options)[0], H) < 1e-10


def test_folds_of_overlapping_blocks_share_no_sample():
    recording = gpubf.open_recording(np.random.default_rng(0).standard_normal((2000, 2)), sample_rate=1000)
    csm = gpubf.cross_spectra(recording, block_size=64, overlap=0.75, keep_blocks=True)
    for held, rest in csm._spectra.fold_indices(3):
        assert np.abs(held[:, None] - rest).min() * csm.hop == 64


@pytest.mark.parametrize("W", ["conventional", "iv-f"])
def test_own_steering_vectors_give_the_unscaled_map(W, backend):
    setup = scene()
    g = np.array([setup.steering(line) for line in range(3)])
    options = {"backend": backend, "precision": "double"}
    expected = SCALE * gpubf.beamform(setup.csm, setup.grid, W, **options).values
    assert truth.miss(gpubf.beamform(setup.csm, g, W, **options).values, expected) < 1e-10
    assert truth.miss(gpubf.beamform(setup.csm, g, W, memory=4096, **options).values, expected) < 1e-10
    assert truth.miss(gpubf.beamform(setup.csm, g[1], W, **options).values[1], expected[1]) < 1e-10


def test_a_bare_csm_needs_only_steering_vectors_or_the_geometry():
    setup = scene()
    C, expected = setup.csm.matrix[0], gpubf.beamform(setup.csm, setup.grid).values[:1]
    assert truth.miss(gpubf.beamform(C, setup.steering(0)).values / SCALE, expected) < 1e-12
    assert (
        truth.miss(gpubf.beamform(C, setup.grid.points, mics=setup.csm.mics, frequencies=1500).values, expected) < 1e-12
    )


@pytest.mark.parametrize("name", ["conventional", "iv-d", "iv-f", "array"])
def test_a_psf_column_is_the_map_of_a_unit_source(name, backend):
    setup, source = scene(), [(0.07, -0.04, 0.65)]
    W, options = cases(setup.csm)[name][0], {"backend": backend, "precision": "double"}
    alone = np.array([np.outer(g, g.conj()) for line in range(3) for g in setup.steering(line, source)])
    unit = gpubf.CrossSpectra(alone, setup.csm.frequencies, setup.csm.mics)
    image = gpubf.beamform(unit, setup.grid, W, weights_from=setup.csm, **options).values
    assert truth.miss(gpubf.psf(setup.csm, setup.grid, W, sources=source, **options)[:, :, 0], SCALE * image) < 1e-10


@pytest.mark.parametrize("name", ["conventional", "iv-d", "iv-f", "iv-f dense", "sample"])
def test_results_do_not_depend_on_tiles_or_threads(name, backend):
    setup = scene(step=0.04)
    W, options = cases(setup.csm)[name][0], {"backend": backend, "precision": "double"}
    whole, tiled = ({**options, **more} for more in ({"threads": 1}, {"memory": "200kB", "threads": 3}))
    a, b = (gpubf.beamform(setup.csm, setup.grid, W, std=True, **each) for each in (whole, tiled))
    assert truth.miss(b.values, a.values) < 1e-10 and truth.miss(b.std, a.std) < 1e-10
    assert truth.miss(*(gpubf.psf(setup.csm, setup.grid, W, **each) for each in (whole, tiled))) < 1e-10


@pytest.mark.parametrize("precision", LIMITS)
def test_steering_by_recurrence_does_not_drift(precision):
    setup, lines = scene(4, frequencies=[1000]), 50.0 * np.arange(1, 401)
    C = np.broadcast_to(setup.csm.matrix, (400, 4, 4))
    result = gpubf.beamform(C, setup.grid, mics=setup.csm.mics, frequencies=lines, precision=precision)
    for line in (0, 63, 64, 255, 399):
        formula = truth.Dense(
            np.eye(16), truth.green(setup.csm.mics, setup.grid.points, lines[line]), mask_of("removed", 4)
        )
        assert truth.miss(SCALE * result.values[line], formula.map(C[0])) < LIMITS[precision] / 10
