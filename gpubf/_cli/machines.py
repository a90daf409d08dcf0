"""`gpubf demo`, `gpubf devices` and `gpubf selftest`."""

from pathlib import Path
from typing import Any

import click

from gpubf._backend import select_backend
from gpubf._backend.nvml import list_gpus
from gpubf._backend.threads import usable_cores
from gpubf._cli import options as shared
from gpubf._demo import demo as draw_demo
from gpubf._errors import BackendError
from gpubf._selftest import selftest as compare


@click.command()
@shared.output("-o", "--output", default="gpubf-demo.png", show_default=True, help="The picture.")
@shared.MACHINE
def demo(output: Path, **options: Any) -> None:
    """Map a simulated scene with three weightings, side by side."""
    click.echo("Two simulated sources, of 60 and 54 dB, under noise:")
    for source_map in draw_demo(output, shared.take(options, *shared.MACHINE_KEYS)):
        click.echo(
            f"  {source_map.settings['weighting']:13} peak {source_map.peak().db:.1f} dB, on "
            f"{source_map.settings['device']}"
        )
    click.echo(f"Wrote {output}")


@click.command()
def devices() -> None:
    """List the CPU and the GPUs, and say whether gpubf can use a GPU."""
    click.echo(f"CPU: {usable_cores()} cores")
    gpus = list_gpus()
    for gpu in gpus:
        details = [gpu.name, f"driver {gpu.driver}"]
        if gpu.capability:
            details.append("compute capability {}.{}".format(*gpu.capability))
        if gpu.total_bytes and gpu.free_bytes is not None:
            details.append(f"{gpu.free_bytes / 2**30:.1f} of {gpu.total_bytes / 2**30:.1f} GiB free")
        click.echo(f"GPU {gpu.index}: {', '.join(details)}")
    if not gpus:
        click.echo("No NVIDIA GPU or driver was found, so gpubf runs on the CPU.")
        return
    try:
        click.echo(f"gpubf runs on {select_backend('cupy').device}. Check it with `gpubf selftest`.")
    except BackendError as error:
        click.echo(f"gpubf cannot use a GPU, and runs on the CPU. {error}")


@click.command()
@shared.DEVICE
def selftest(device: int | None) -> None:
    """Compare a GPU with the NumPy reference on every path. The exit status is 1 on a mismatch."""
    passed = []
    for each in compare(device):
        passed.append(each.passed)
        verdict = each.failure or f"{each.error:8.1e} (limit {each.limit:.0e})"
        click.echo(f"{'ok' if each.passed else 'FAIL':5}{each.name:58}{each.precision:7}{verdict}")
    click.echo(f"{sum(passed)} of {len(passed)} comparisons passed.")
    if not all(passed):
        raise SystemExit(1)
