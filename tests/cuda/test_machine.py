"""What a workstation can do to a call: a failing NVML or eigensolver, boards that are not devices, and the pool."""

import gc
import sys

import numpy as np
import pynvml
import pytest
from click.testing import CliRunner

import gpubf
from gpubf._backend import select_backend
from gpubf._campaign.cluster import worker_environments
from gpubf._cli import main
from gpubf._nnls.projected_gradient import ProjectedGradient
from tests import truth
from tests.cuda.test_backend import _raising
from tests.scenes import ignoring, scene

pytestmark = ignoring(".* reads low by")
NVML_ERRORS = {
    "lost": pynvml.NVMLError(pynvml.NVML_ERROR_GPU_IS_LOST),
    "WSL2": UnicodeDecodeError("utf-8", b"\xf8", 0, 1, "invalid start byte"),
    "other": OSError("a symbol is missing"),
}


def _nvml_calls():
    return [name for name in vars(sys.modules["pynvml"]) if name.startswith("nvml")]


@pytest.mark.parametrize("has_cupy", [False, True])
@pytest.mark.parametrize("error", NVML_ERRORS)
def test_a_failing_nvml_never_fails_a_call(gpu, monkeypatch, error, has_cupy):
    setup, fake = scene(), sys.modules["pynvml"]
    if not has_cupy:
        monkeypatch.setitem(sys.modules, "cupy", None)
    for name in _nvml_calls():
        broken = type(fake)("pynvml")
        vars(broken).update(vars(fake), **{name: _raising(NVML_ERRORS[error])})
        monkeypatch.setitem(sys.modules, "pynvml", broken)
        assert gpubf.beamform(setup.csm, setup.grid, backend="numpy").settings["device"] == "cpu"
        if has_cupy or name in ("nvmlInit", "nvmlDeviceGetCount"):
            assert gpubf.beamform(setup.csm, setup.grid).settings["backend"] == ("cupy" if has_cupy else "numpy")
        else:
            with pytest.warns(gpubf.GpubfWarning, match="present but unusable"):
                assert gpubf.beamform(setup.csm, setup.grid).settings["device"] == "cpu"
        assert CliRunner().invoke(main, ["devices"]).exit_code == 0 and worker_environments(None, 1)


def test_nvml_is_asked_once_and_never_for_the_cpu(gpu):
    setup = scene()
    gpubf.beamform(setup.csm, setup.grid, backend="numpy")
    assert gpu.counts["NVML calls"] == 0
    for _ in range(3):
        gpubf.beamform(setup.csm, setup.grid)
    assert gpu.counts["NVML calls"] == 3  # to start it, count the boards, and end it


def test_devices_are_listed_by_cudas_numbers(gpu):
    gpu.devices, gpu.boards = 2, [1, 0]
    sys.modules["pynvml"].nvmlDeviceGetCudaComputeCapability = lambda board: (8, board)
    text = CliRunner().invoke(main, ["devices"]).output
    assert "GPU 0: Stand-in, driver 580.00, compute capability 8.1" in text
    assert "GPU 1: Stand-in, driver 580.00, compute capability 8.0" in text


def test_under_mig_each_partition_gets_a_worker(gpu):
    gpu.devices, gpu.partitions = 2, {0: 2}
    assert [each["CUDA_VISIBLE_DEVICES"] for each in worker_environments(None, 9)] == ["MIG-0-0", "MIG-0-1", "GPU-1"]
    assert "in 2 MIG partitions" in CliRunner().invoke(main, ["devices"]).output


def test_a_v100_is_sent_to_cuda_12(gpu):
    gpu.capability = (7, 0)
    with pytest.raises(gpubf.BackendError, match=r"7\.0, which CUDA 13 does not support.*cuda12"):
        select_backend("cupy")
    gpu.runtime = 12090
    assert select_backend("cupy").name == "cupy"


@pytest.mark.parametrize(("method", "W"), [(gpubf.beamform, "iv-f"), (gpubf.functional, "conventional")])
def test_an_eigensolver_that_does_not_converge_is_replaced_or_reported(gpu, method, W):
    setup, gpu.diverging = scene(), {"syevj"}
    expected = method(setup.csm, setup.grid, W, backend="numpy").values
    assert truth.miss(method(setup.csm, setup.grid, W, backend="cupy", precision="double").values, expected) < 1e-9
    gpu.diverging.add("syevd")
    with pytest.raises(gpubf.BackendError, match=r'did not converge.*backend="numpy"'):
        method(setup.csm, setup.grid, W, backend="cupy")


@pytest.mark.long
def test_a_call_gives_its_memory_back(gpu):
    setup = scene(12, step=0.01)
    recording = gpubf.open_recording(np.random.default_rng(0).standard_normal((20000, 4)), sample_rate=1e4)
    select_backend("cupy")
    idle = gpu.live
    gc.disable()  # nothing may wait for the collector
    try:
        for call in (
            lambda: gpubf.cross_spectra(recording, backend="cupy"),
            lambda: gpubf.beamform(setup.csm, setup.grid, "iv-f-robust", std=True, backend="cupy"),
            lambda: gpubf.psf(setup.csm, setup.grid, "iv-f", sources=setup.grid.points[:9], backend="cupy"),
            lambda: gpubf.clean_sc(setup.csm, setup.grid, "iv-f", max_iterations=2, backend="cupy"),
            lambda: gpubf.cmf(setup.csm, setup.grid.points[::20], alpha=1, backend="cupy"),
            lambda: gpubf.damas_nnls(setup.csm, setup.grid.points[::20], alpha=1, backend="cupy"),
        ):
            result = call()
            assert result is not None and gpu.pooled <= idle < gpu.peak
    finally:
        gc.enable()


def test_exact_rounds_are_sized_from_the_hosts_memory(gpu, monkeypatch):
    setup, gpu.capacity, sizes, solve = scene(), 80 * 2**30, [], ProjectedGradient.solve

    def noting(solver, *arguments):
        sizes.append(solver._most)
        return solve(solver, *arguments)

    monkeypatch.setattr(ProjectedGradient, "solve", noting)
    for backend in ("numpy", "cupy"):
        gpubf.cmf(
            setup.csm.select(2000, 2000), setup.grid, bound_power=True, solver="projected-gradient", backend=backend
        )
    assert sizes[0] == sizes[1] and select_backend("cupy").budget.total > 60 * 2**30
