import gc
import importlib
import os
import pkgutil
import sys
from functools import cache
from pathlib import Path

import matplotlib
import pytest

from tests import writers
from tests.cuda import stand_in
from tests.cuda.device_array import Gpu
from tests.cuda.shim import need_compiler

matplotlib.use("agg")


@pytest.fixture(autouse=True)
def hide_real_gpus(request, monkeypatch):
    """On a workstation, "auto" must not turn the CPU's tests into the GPU's."""
    if not request.node.get_closest_marker("gpu"):
        monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")


def install_gpu(monkeypatch):
    need_compiler()
    state = Gpu()
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    for name, module in stand_in.modules(state).items():
        monkeypatch.setitem(sys.modules, name, module)
    return state


@pytest.fixture
def gpu(monkeypatch, hide_real_gpus):
    """The stand-in, installed as CuPy."""
    return install_gpu(monkeypatch)


@pytest.fixture(params=["numpy", "cupy"])
def backend(request):
    if request.param == "cupy":
        request.getfixturevalue("gpu")
    return request.param


@pytest.fixture
def write(tmp_path):
    """A function that writes arrays and strings to a file of some kind."""

    def written(items, kind="HDF5"):
        writers.arrays(tmp_path / "file.dat", kind, items)
        return tmp_path / "file.dat"

    return written


@pytest.fixture(scope="session")
def data():
    if not os.environ.get("GPUBF_TEST_DATA"):
        pytest.skip("needs measured data: set GPUBF_TEST_DATA")
    return Path(os.environ["GPUBF_TEST_DATA"]).resolve()


@pytest.fixture(scope="session")
def paper_array(data):
    import gpubf  # not at the top, where it would run before coverage starts

    return gpubf.read_mics(data / "geometries/tub_vogel64.xml")


@pytest.fixture(scope="session")
def airfoil(data):
    """The keywords that open the airfoil's recording."""
    folder = data / "airfoil"
    return {
        "source": folder / "example_data.h5",
        "mics": folder / "array_56.xml",
        "calibration": folder / "example_calib.xml",
        "exclude": [1, 7],
    }


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="Run only the first case of each test that is not long.")


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--quick"):
        return
    first_cases = {}
    for item in items:
        if not (item.get_closest_marker("untraced") or item.get_closest_marker("long")):
            first_cases.setdefault((item.path, item.originalname), item)
    quick = set(first_cases.values())
    config.hook.pytest_deselected(items=[item for item in items if item not in quick])
    items[:] = first_cases.values()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    """With GPUBF_NO_SKIPS set, as in CI, only a test that needs a real GPU may skip."""
    report = yield
    if report.skipped and os.environ.get("GPUBF_NO_SKIPS") and not item.get_closest_marker("gpu"):
        report.outcome, report.longrepr = "failed", f"Skipped, which GPUBF_NO_SKIPS forbids: {report.longrepr}"
    return report


@cache
def _import_the_package():
    for module in pkgutil.walk_packages(importlib.import_module("gpubf").__path__, "gpubf."):
        if module.name != "gpubf.__main__":
            importlib.import_module(module.name)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    """Coverage nearly doubles Python's time, so long tests whose lines others reach too are marked `untraced`.

    pytest-cov's own `no_cover` would end the tracing of gpubf's pooled threads for good.
    """
    tracer = sys.gettrace()
    if not (item.get_closest_marker("untraced") and type(tracer).__module__.startswith("coverage")):
        return (yield)
    _import_the_package()  # a module's top level runs only once, and must be seen
    sys.settrace(None)
    try:
        return (yield)
    finally:
        sys.settrace(tracer)


def pytest_collection_finish(session):
    """An unexpected warning fails a test. In pyproject.toml this would import gpubf before coverage starts."""
    session.config.addinivalue_line("filterwarnings", "error::gpubf.GpubfWarning")
    gc.freeze()  # the libraries and the tests stay to the end, so no collection need go through them again
