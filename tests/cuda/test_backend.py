"""The CuPy backend on the stand-in: what it moves, what it waits for, and how it fails."""

import sys

import cupy
import numpy as np
import pytest
from click.testing import CliRunner

import gpubf
from gpubf._backend import cuda, cuda_kernels, select_backend
from gpubf._cli import main
from tests import truth
from tests.cuda.device_array import DeviceArray, OutOfMemoryError
from tests.cuda.stand_in import CUDARuntimeError
from tests.scenes import ignoring, scene

pytestmark = ignoring(".* reads low by", "DAMAS", "The sources found")
TRAFFIC = ("uploads", "downloads", "syncs")


def counted(gpu, function, *arguments, **options):
    select_backend("cupy")  # the first use of a device probes it
    gpu.counts.clear()
    function(*arguments, backend="cupy", **options)
    return gpu.counts.copy()


def test_the_stand_ins_array_has_nothing_that_cupys_lacks():
    own = {name for name in vars(DeviceArray) if not name.startswith("_") or name.startswith("__")}
    of_any_class = {"__slots__", "__module__", "__firstlineno__", "__static_attributes__"}
    assert {name for name in own if not hasattr(cupy.ndarray, name)} <= of_any_class


def test_the_stand_in_is_strict(gpu):
    xp = sys.modules["cupy"]
    array = xp.empty((2, 2))
    assert np.isnan(array.get()).all()
    for misuse in (
        lambda: array + np.ones(2),
        lambda: np.ones(2) * array,
        lambda: np.asarray(array),
        lambda: xp.eye(2, size=2),
    ):
        with pytest.raises(TypeError):
            misuse()
    assert xp.linalg.cholesky(-xp.eye(2)).shape == (2, 2)  # fails silently, as CuPy does


@pytest.mark.parametrize("W", ["conventional", "iv-d", "iv-f", gpubf.weights.IVF("dense")], ids=str)
@pytest.mark.parametrize("medium", [None, gpubf.Medium(340, 0.2, shear_layer=gpubf.ShearLayer((0, 0, 0.3), (0, 0, 1)))])
@pytest.mark.long
def test_transfers_and_waits_do_not_grow_with_the_tiles(gpu, W, medium):
    setup = scene(8, step=0.01)
    one, many = (
        counted(gpu, gpubf.beamform, setup.csm, setup.grid, W, std=True, medium=medium, memory=memory)
        for memory in ("1.5GB", "5MB")
    )
    assert many["launches"] > 3 * one["launches"]
    assert [many[kind] for kind in TRAFFIC] == [one[kind] for kind in TRAFFIC]


def test_a_psfs_transfers_do_not_grow_with_the_tiles(gpu):
    setup = scene(8, step=0.03)
    one, many = (counted(gpu, gpubf.psf, setup.csm, setup.grid, "iv-f", memory=memory) for memory in ("1GB", "3MB"))
    assert many["launches"] > 3 * one["launches"]
    assert [many[kind] for kind in TRAFFIC] == [one[kind] for kind in TRAFFIC]


def test_spectra_go_up_once_and_come_down_once(gpu):
    recording = gpubf.open_recording(np.random.default_rng(0).standard_normal((20000, 4)), sample_rate=1e4)
    whole, chunked = (
        counted(gpu, gpubf.cross_spectra, recording, block_size=64, memory=memory) for memory in ("1GB", "1MB")
    )
    assert (whole["uploads"], whole["launches"], whole["syncs"]) == (2, 2, 4)
    assert chunked["uploads"] > 10 and chunked["syncs"] == 4


@pytest.mark.parametrize("W", ["conventional", "iv-d", "iv-f", gpubf.weights.IVF("dense")], ids=str)
def test_tiles_are_sized_from_the_free_memory(gpu, W):
    setup, gpu.capacity = scene(12, step=0.006), 6_000_000
    result = gpubf.beamform(setup.csm, setup.grid, W, std=True, backend="cupy")
    assert gpu.counts["refusals"] == 0 and gpu.peak < gpu.capacity
    assert truth.miss(result.values, gpubf.beamform(setup.csm, setup.grid, W, backend="numpy").values) < 1e-4


@pytest.mark.long
def test_tiles_and_batches_halve_when_memory_runs_out(gpu):
    setup = scene(8, step=0.01, frequencies=np.linspace(1000, 3000, 16))
    expected = gpubf.beamform(setup.csm, setup.grid, "iv-f", backend="numpy").values
    gpu.hidden = gpu.capacity - 400_000
    assert truth.miss(gpubf.beamform(setup.csm, setup.grid, "iv-f", backend="cupy").values, expected) < 1e-4
    assert gpu.counts["refusals"] > 3 and gpu.counts["releases"] > 3
    gpu.hidden = gpu.capacity - 3000
    with pytest.raises(gpubf.BackendError, match=r"ran out of memory.*fewer points"):
        gpubf.beamform(setup.csm, setup.grid, "iv-f", backend="cupy")


def test_large_factorisations_go_one_by_one(gpu):
    setup = scene(17, frequencies=[1500, 2500])  # 272 coordinates: too many for the batched routines
    result = gpubf.beamform(setup.csm, setup.grid, gpubf.weights.IVF("dense"), backend="cupy", precision="double")
    assert truth.miss(result.values, gpubf.beamform(setup.csm, setup.grid, "iv-f", backend="numpy").values) < 1e-10


def test_auto_takes_the_gpu_in_single_precision_and_records_it(gpu, monkeypatch):
    monkeypatch.setenv("CUPY_TF32", "1")
    setup, gpu.devices = scene(), 2
    result = gpubf.beamform(
        sys.modules["cupy"].asarray(setup.csm.matrix), sys.modules["cupy"].asarray(setup.steering(0))
    )
    assert isinstance(result.values, np.ndarray)
    assert [result.settings[key] for key in ("device", "precision", "tf32")] == ["cuda:0 Stand-in", "single", True]
    assert gpubf.beamform(setup.csm, setup.grid, device=1).settings["device"] == "cuda:1 Stand-in"
    with pytest.raises(gpubf.BackendError, match="device=2, but CUDA sees 2"):
        gpubf.beamform(setup.csm, setup.grid, device=2)


def _raising(error):
    def fail(*_, **__):
        raise error

    return fail


FAULTS = {
    "no CuPy": "needs CuPy.*pip install",
    "no driver": "no NVIDIA driver. Install the driver",
    "old driver": "Update the driver",
    "no libraries": "CUDA libraries are missing.*pip install",
    "wrong product": "a test product gave",
    "no memory": "no free memory",
    "no compiler": r"forms\.cu did not compile",
}


@pytest.mark.parametrize("fault", FAULTS)
def test_each_missing_piece_has_its_own_remedy(gpu, monkeypatch, fault):
    fake = sys.modules["cupy"]
    if fault == "no CuPy":
        monkeypatch.setitem(sys.modules, "cupy", None)
    elif "driver" in fault:
        fake.cuda.runtime.getDeviceCount = _raising(CUDARuntimeError("cudaErrorInsufficientDriver"))
        fake.cuda.runtime.driverGetVersion = lambda: 0 if fault == "no driver" else 11000
    elif fault == "no libraries":
        monkeypatch.setitem(sys.modules, "cupyx.scipy.linalg", None)
    elif fault == "wrong product":
        fake.linalg.cholesky = lambda matrix: matrix
    elif fault == "no memory":
        fake.asarray = _raising(OutOfMemoryError())
    else:
        monkeypatch.setattr(cuda_kernels, "source", lambda file: "not C++")
    setup = scene()
    with pytest.raises(gpubf.BackendError, match=FAULTS[fault]):
        gpubf.beamform(setup.csm, setup.grid, backend="cupy")
    with pytest.warns(gpubf.GpubfWarning, match="present but unusable"):
        assert gpubf.beamform(setup.csm, setup.grid).settings["backend"] == "numpy"


def test_without_a_gpu_auto_is_silent_and_records_the_cpu():
    setup = scene()
    assert gpubf.beamform(setup.csm, setup.grid).settings["device"] == "cpu"


def test_a_strided_array_never_reaches_a_kernel(gpu):
    device = select_backend("cupy")
    with pytest.raises(gpubf.BackendError, match="strided"):
        device.power(device.upload(np.ones((2, 4), complex))[:, ::2])


def test_devices_reports_through_nvml(gpu):
    gpu.devices = 2
    text = CliRunner().invoke(main, ["devices"]).output
    assert (
        "GPU 1: Stand-in, driver 580.00, compute capability 8.6, 2.0 of 2.0 GiB free" in text
        and "runs on cuda:0" in text
    )


@pytest.mark.untraced
def test_selftest_passes_and_reaches_every_kernel(gpu):
    result = CliRunner().invoke(main, ["selftest"])
    assert result.exit_code == 0, result.output
    files = {file for file, _ in cuda_kernels.KERNELS.values()}
    assert set(gpu.kernels) == {name for file in files for name in cuda_kernels.instances(file)}


@pytest.mark.parametrize("factor", [1.001, np.nan])
def test_selftest_fails_on_a_wrong_gpu(gpu, monkeypatch, factor):
    spectra, cases = cuda.CupyBackend.block_spectra, list(gpubf._selftest._cases())[:2]
    monkeypatch.setattr(gpubf._selftest, "_cases", lambda: cases)
    monkeypatch.setattr(cuda.CupyBackend, "block_spectra", lambda *arguments: spectra(*arguments) * factor)
    result = CliRunner().invoke(main, ["selftest"])
    assert result.exit_code == 1 and "FAIL spectra" in result.output and "2 of 4" in result.output


@pytest.mark.gpu
def test_selftest_on_a_real_gpu():
    try:
        select_backend("cupy")
    except gpubf.BackendError as error:
        pytest.skip(f"needs a real GPU: {error}")
    result = CliRunner().invoke(main, ["selftest"])
    assert result.exit_code == 0, result.output
