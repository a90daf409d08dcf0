"""The stand-in has CuPy's arithmetic, layouts and costs, where those are not NumPy's."""

import subprocess
import sys
from pathlib import Path

import cupy
import numpy as np
import pytest

import gpubf
from gpubf._api.methods import METHODS
from tests.cuda.shim import need_compiler
from tests.cuda.test_backend import counted
from tests.scenes import ignoring, scene, weighted

DIVISION = """
#include <cmath>
#include <cstdio>
#define __host__
#define __device__
namespace thrust {
template <class T> struct complex {
    T re, im;
    complex(T re, T im) : re(re), im(im) {}
    T real() const { return re; }
    T imag() const { return im; }
};
using std::abs;
%s
}
int main() {
    double v[4];
    while (std::fread(v, sizeof v, 1, stdin)) {
        auto z = thrust::complex<double>(v[0], v[1]) / thrust::complex<double>(v[2], v[3]);
        std::fwrite(&z, sizeof z, 1, stdout);
    }
}
"""


@pytest.fixture
def xp(gpu):
    return sys.modules["cupy"]


def test_complex_division_is_that_of_cupys_header(xp, tmp_path):
    header = (Path(cupy.__file__).parent / "_core/include/cupy/complex/arithmetic.h").read_text()
    start = header.rindex("template", 0, header.index("operator/(const complex<T>& lhs"))
    (tmp_path / "divide.cpp").write_text(DIVISION % header[start : header.index("\n}", start) + 2])
    need_compiler()
    subprocess.run(["g++", "-ffp-contract=off", "-o", tmp_path / "divide", tmp_path / "divide.cpp"], check=True)
    values = np.array([0, 1, -2 + 3j, 0.1j, np.inf, 1e-310, 1e308 + 1e308j, 1e-200 - 7e-201j])
    a, b = (each.ravel() for each in np.meshgrid(values, values))
    done = subprocess.run([tmp_path / "divide"], input=np.c_[a, b].tobytes(), capture_output=True, check=True)
    ours = (xp.asarray(a) / xp.asarray(b)).get()
    np.testing.assert_allclose(ours.view(float), np.frombuffer(done.stdout), rtol=1e-15, equal_nan=True)
    assert np.isnan((xp.asarray(np.array([1j])) / np.inf).get()).all()


def test_denormals_flush_in_single_precision(xp):
    small = np.array([1e-20])
    assert (xp.asarray(small.astype(np.float32)) ** 2).get() == 0 and (xp.asarray(small) ** 2).get() > 0


def test_a_list_is_no_operand_and_results_are_in_c_order(xp):
    turned = xp.ones((2, 3)).T
    assert (turned + 1).flags.c_contiguous and not turned.flags.c_contiguous
    with pytest.raises(TypeError):
        turned + [1, 2]  # noqa: RUF005


def test_a_batched_product_copies_a_transposed_operand(xp, gpu):
    a = xp.ones((2, 4, 4))
    a @ a, a[0] @ a[0].T
    assert gpu.counts["hidden bytes"] == 0
    a @ a.swapaxes(1, 2)
    assert gpu.counts["hidden bytes"] == a.nbytes


def test_a_batched_qr_is_a_loop(xp, gpu):
    launches = []
    for lines in (10, 20):
        matrices = xp.asarray(np.random.default_rng(0).standard_normal((lines, 3, 3)))
        gpu.counts.clear()
        xp.linalg.qr(matrices)
        launches.append(gpu.counts["library launches"])
    assert launches[1] - launches[0] >= 10


@ignoring("DAMAS")
@pytest.mark.parametrize(
    ("precision", "adjoint"), [("single", "ray_outer_sum<float>"), ("double", "turned_columns<double>")]
)
def test_matrix_free_steps_make_no_hidden_copy(gpu, precision, adjoint):
    setup = scene(8, step=0.03, frequencies=[2000])
    options = {"alpha": 0, "max_iterations": 8, "solver": "projected-gradient", "precision": precision}
    counts = counted(gpu, gpubf.damas_nnls, setup.csm, setup.grid, memory=200_000, **options)
    assert counts["hidden bytes"] == 0 and gpu.kernels[adjoint] > 8


@ignoring(".* reads low by", "The sources found", "Even alpha", "This functional map", "The grid's step")
@pytest.mark.parametrize("method", METHODS)
def test_tf32_changes_no_result(xp, monkeypatch, method):
    setup, results = scene(8, step=0.1), []
    a = xp.asarray(np.full((2, 2), 1 / 3, np.float32))
    for value in ("0", "1"):
        monkeypatch.setenv("CUPY_TF32", value)
        result = METHODS[method](setup.csm, setup.grid, **weighted(method, "iv-f"), backend="cupy")
        results.append(((a @ a).get(), result.values))
    assert not np.array_equal(results[0][0], results[1][0]) and np.array_equal(results[0][1], results[1][1])
