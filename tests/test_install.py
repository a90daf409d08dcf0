"""Install outside the checkout, and run the demo there. The dependencies are borrowed, so that nothing is fetched."""

import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PROBE = """
import gpubf._backend.cuda_kernels as kernels, importlib.resources as resources
assert all("__global__" in kernels.source(file) for file, _ in kernels.KERNELS.values())
for name in ("py.typed", "_campaign/report/page.html", "_campaign/report/maps.js", "_view/page/drawing.js"):
    assert (resources.files("gpubf") / name).is_file()
print(kernels.kernel_folder())
"""


@pytest.mark.parametrize("route", ["wheel", "git"])
@pytest.mark.long
def test_the_demo_runs_and_the_kernels_are_found(route, tmp_path):
    def call(*command):
        return subprocess.run(command, cwd=tmp_path, check=True, stdout=subprocess.PIPE, text=True).stdout

    source = tmp_path / "source"
    source.mkdir()
    for name in ("gpubf", "kernels", "pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, source / name)
    if route == "wheel":
        call(sys.executable, "-m", "build", "--no-isolation", "--outdir", "dist", source)  # by way of the sdist
        (target,) = tmp_path.glob("dist/*.whl")
    else:
        for command in (
            ["init", "-q"],
            ["add", "."],
            ["-c", "user.name=test", "-c", "user.email=test", "commit", "-qm", "test"],
        ):
            call("git", "-C", source, *command)
        target = f"git+{source.as_uri()}"
    venv.create(tmp_path / "env", symlinks=True)
    python, (packages,) = tmp_path / "env/bin/python", tmp_path.glob("env/lib/*/site-packages")
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    call(
        python,
        "-m",
        "pip",
        "install",
        "-q",
        "--no-deps",
        "--no-index",
        "--no-build-isolation",
        "--ignore-installed",
        target,
    )
    shutil.rmtree(source)
    assert "iv-f" in call(tmp_path / "env/bin/gpubf", "demo") and (tmp_path / "gpubf-demo.png").exists()
    assert Path(call(python, "-c", PROBE).strip()) == packages.resolve() / "gpubf/_kernels"
