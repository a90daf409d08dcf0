"""Every kernel: compiled by NVRTC for every target, and run on the shim under the sanitisers and the tracer."""

import re

import numpy as np
import pytest

import gpubf
from gpubf._backend import select_backend
from gpubf._backend.cuda_kernels import BLOCK, KERNELS, instances, kernel_folder, source
from gpubf.weights import IVF
from tests.conftest import install_gpu
from tests.cuda import nvrtc
from tests.cuda.shim import Launch, Module
from tests.scenes import ignoring, scene

FILES = sorted(path.name for path in kernel_folder().glob("*.cu"))
JET = gpubf.Medium(340, 0.2, shear_layer=gpubf.ShearLayer((0, 0, 0.3), (0, 0, 1)), humidity=50)
pytestmark = ignoring(".* reads low by", "DAMAS", "The sources found", "Covariance", "From about", "Points such as")


def test_every_kernel_in_the_files_is_known_to_the_loader():
    declared = re.compile(r"__global__ void (?:__launch_bounds__\(.*?\)\s+)?(\w+)")
    written = {(name, file) for file in FILES for name in declared.findall(source(file))}
    assert written == {(name, file) for name, (file, _) in KERNELS.items()}


# The products hold 64 sums in each thread, and the other three long formulas in double.
HALF_AS_MANY = ("ray_form", "ray_power_form", "ray_outer_sum", "refracted_rays", "jet_rays", "coherent_source")


@pytest.mark.parametrize("target", nvrtc.TARGETS)
@pytest.mark.long
def test_kernels_compile_without_spills_and_leave_room_for_1024_threads(target):
    for file in FILES:
        for name, used in nvrtc.resources(source(file), instances(file), target).items():
            assert used.spilled_bytes == used.stack_bytes == 0, name
            # Every target has 65536 registers on a multiprocessor and at least 64 kB of shared memory.
            threads = 512 if name.startswith(HALF_AS_MANY) else 1024
            assert threads * used.registers <= 65536, name
            # The adjoint has one block to a multiprocessor on Turing, and two on all others, which have 100 kB or more.
            shared = 100_000 if name.startswith("ray_outer_sum") else 65536
            assert threads // BLOCK * used.shared_bytes <= shared, name


@pytest.mark.parametrize("target", [75, 86, 90, 120])
@pytest.mark.long
def test_the_fused_products_inner_loops_are_mostly_ffma(target):
    loops = nvrtc.inner_loops(source("fused.cu"), instances("fused.cu"), target)
    for name in ("ray_form<float>", "ray_power_form<float>", "ray_outer_sum<float>"):
        assert loops[name].count("FFMA") >= max(128, 0.8 * len(loops[name])), name


def test_the_targets_run_from_turing_to_blackwell():
    assert {75, 80, 86, 89, 90, 100, 120} <= set(nvrtc.TARGETS)


def test_the_compile_check_sees_a_spill():
    hungry = """template <class T> __global__ void k(T* p) {
        T v[64];
        for (int i = 0; i < 64; ++i) v[i] = p[i];
        __syncthreads();
        for (int i = 0; i < 64; ++i) p[i] = v[i] * v[63 - i];
    }"""
    assert nvrtc.resources(hungry, ("k<double>",), 86, "--maxrregcount=24")["k<double>"].spilled_bytes > 0


@pytest.mark.parametrize("file", FILES)
def test_single_precision_kernels_use_double_only_for_the_phase(file):
    for name, ptx in nvrtc.instructions(source(file), instances(file)).items():
        double = re.findall(r"^\s*((?!ld|mov|\.reg)[a-z]+)[.\w]*\.f64", ptx, re.MULTILINE)
        # cycles·path, less its nearest whole number; that and the path go to float
        if name in ("steer<float>", "steer_each<float>"):
            assert sorted(double) == ["cvt", "cvt", "cvt", "mul", "sub"]
        else:
            assert bool(double) == name.endswith("<double>"), name


@pytest.fixture(scope="module")
def launches():
    """The largest and the last launch of each kernel, as the public functions make them. Run only copies."""
    with pytest.MonkeyPatch.context() as patch:
        return _record(install_gpu(patch))


def _record(gpu):
    gpu.recorded = []
    setup = scene(7, frequencies=[2000, 3000], step=0.025)  # 325 points: two blocks, the second partly filled
    for precision in ("single", "double"):
        options = {"backend": "cupy", "precision": precision}
        gpubf.beamform(setup.csm, setup.grid, IVF("dense"), **options)
        gpubf.beamform(setup.csm, setup.grid, "iv-f", **options)
        gpubf.damas(setup.csm, setup.grid, "iv-d", sweeps=1, **options)
        gpubf.cmf(setup.csm, setup.grid, max_iterations=1, **options)
        gpubf.clean_sc(setup.csm, setup.grid, max_iterations=1, medium=JET, **options)
        gpubf.damas_nnls(setup.csm, setup.grid, alpha=0, max_iterations=3, memory="500kB", **options)
        by_steps = {"alpha": 0, "max_iterations": 2, "solver": "projected-gradient", **options}
        gpubf.damas_nnls(setup.csm, setup.grid, "capon", memory="500kB", **by_steps)
        for bound in (False, True):
            gpubf.damas_nnls(setup.csm, setup.grid, bound_power=bound, **by_steps)
    round_jet = gpubf.Medium(340, 0.3, shear_layer=gpubf.RoundJet((0, 0, 0.7), 0.14))  # with points on both sides
    for medium in (round_jet, gpubf.Medium(rotation=gpubf.Rotation(3000))):
        gpubf.beamform(setup.csm, setup.grid, medium=medium, backend="cupy")
    by_name = {}
    for launch in gpu.recorded:
        by_name.setdefault(launch.name, []).append(launch)
    launches = {name: [max(own, key=lambda each: each.arrays[-1].size), own[-1]] for name, own in by_name.items()}
    # The fused kernels again, with two panels of microphones, the second partly filled.
    gpu.recorded, wide = [], scene(72, frequencies=[2000], step=0.04, blocks=100)
    gpubf.damas_nnls(wide.csm, wide.grid, "iv-d", alpha=1, max_iterations=1, backend="cupy", memory="2MB")
    gpubf.clean_sc(wide.csm, wide.grid, max_iterations=1, backend="cupy")
    last = {each.name: each for each in gpu.recorded if each.name.startswith(("ray_", "coherent"))}
    for name, launch in last.items():
        launches[name].append(launch)
    return launches


@pytest.mark.xdist_group("launches")
@pytest.mark.parametrize("checker", ["address", "thread", "trace"])
@pytest.mark.long
def test_kernels_pass_the_checkers_and_agree_with_the_fibers(launches, checker):
    for file in FILES:
        module = Module(source(file), instances(file))
        chosen = [launch.copy() for name in module.names for launch in launches[name]]
        done = module.replay(chosen, checker)
        assert done.returncode == 0, done.stderr.decode()
        for launch in chosen:
            module.run(launch)
        assert done.stdout == b"".join(array.tobytes() for launch in chosen for array in launch.arrays), file


def _sectors(module, launch):
    """Return the 32-byte sectors that the warps touch, over the fewest that could hold what they ask for."""
    _, _, touched, needed = module.replay([launch], "trace").stderr.split()
    return int(touched) / int(needed)


@pytest.mark.xdist_group("launches")
@pytest.mark.long
def test_accesses_coalesce(launches):
    for file in FILES:
        module = Module(source(file), instances(file))
        for name in module.names:
            # Rows that do not start on a sector cost one more. Σ is built by gathering from two small matrices.
            assert _sectors(module, launches[name][0]) < (1.6 if name.startswith("pair_covariance") else 1.25), name


BROKEN = """
__global__ void overrun(float* p) { p[threadIdx.x + 1] = 0; }
__global__ void shared_overrun(float* p) { __shared__ float s[64]; s[threadIdx.x + 1] = 0; __syncthreads(); p[threadIdx.x] = s[int(p[threadIdx.x])]; }
__global__ void no_barrier(float* p) { __shared__ float s[64]; s[threadIdx.x] = p[threadIdx.x]; p[threadIdx.x] = s[63 - threadIdx.x]; }
__global__ void late_race(float* p) { __shared__ float s[64]; __syncthreads(); s[threadIdx.x] = p[threadIdx.x]; p[threadIdx.x] = s[63 - threadIdx.x]; }
__global__ void blocks_race(float* p) { p[threadIdx.x] += 1; }
__global__ void unwritten(float* p) { __shared__ float s[64]; if (threadIdx.x) s[threadIdx.x] = 1; __syncthreads(); p[threadIdx.x] = s[int(p[threadIdx.x])]; }
__global__ void parted(float* p) { if (threadIdx.x < 32) __syncthreads(); p[threadIdx.x] = 0; }
__global__ void strided(float* p) { p[threadIdx.x % 32 * 2 + threadIdx.x / 32] = 0; }
"""  # noqa: E501
TWINS = Module(BROKEN, tuple(re.findall(r"void (\w+)", BROKEN)))


def _twin(name, blocks=1):
    return Launch(name, (blocks,), (64,), (np.zeros(64, np.float32),))


@pytest.mark.parametrize(
    ("name", "checker", "verdict"),
    [
        ("overrun", "address", "heap-buffer-overflow"),
        ("shared_overrun", "address", "out of bounds|global-buffer-overflow"),
        ("no_barrier", "thread", "data race"),
        ("late_race", "thread", "data race"),
        ("blocks_race", "trace", "two blocks race"),
        ("unwritten", "trace", "read before it is written"),
        ("parted", "trace", "same barrier"),
    ],
)
def test_the_checkers_catch_broken_kernels(name, checker, verdict):
    done = TWINS.replay([_twin(name, 2 if name == "blocks_race" else 1)], checker)
    assert done.returncode != 0 and re.search(verdict, done.stderr.decode())


@pytest.mark.long
def test_the_tracer_sees_a_strided_access():
    assert _sectors(TWINS, _twin("strided")) == 2


def test_kernels_stride_over_more_lines_than_a_grid_has_blocks(gpu):
    device, a = select_backend("cupy"), np.random.default_rng(0).standard_normal((66000, 2, 1))
    assert np.allclose(device.download(device.column_dot(device.upload(a), device.upload(a))), (a * a).sum(axis=1))


@pytest.mark.parametrize("bounded", [False, True])
def test_the_fused_step_equals_the_reference(gpu, bounded):
    random, results = np.random.default_rng(0), []
    x, y, gradient, cost = random.random((4, 3, 700))
    state = [x, y, 4 * (gradient - 0.5), np.array([0.0, 3, 9]), np.array([0.1, 0.5, 1e-3]), np.array([0, 0.1, 2])]
    for device in (select_backend("numpy"), select_backend("cupy")):
        arrays = [device.upload(each.copy()) for each in state]
        bound = (device.upload(cost + 0.1), device.upload(np.array([20, 1e4, 0]))) if bounded else None
        device.projected_step(*arrays, bound)
        results.append(np.concatenate([device.download(arrays[index]).ravel() for index in (0, 1, 3)]))
    assert np.allclose(*results, rtol=0, atol=1e-12)
    if bounded:
        assert results[1][:700] @ (cost[0] + 0.1) == pytest.approx(20)
