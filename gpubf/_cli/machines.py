"""`gpubf devices` and `gpubf selftest`."""

import click

from gpubf._backend import select_backend
from gpubf._backend.cuda_probe import cuda_devices
from gpubf._backend.nvml import Gpu, list_gpus
from gpubf._backend.select import gpu_present
from gpubf._backend.threads import usable_cores
from gpubf._cli import options as shared
from gpubf._errors import BackendError
from gpubf._selftest import selftest as compare

_GIB = 2**30


def _details(board: Gpu) -> list[str]:
    details = [] if board.driver is None else [f"driver {board.driver}"]
    if board.capability:
        details.append("compute capability {}.{}".format(*board.capability))
    if board.partitions is not None:
        details.append(f"in {len(board.partitions)} MIG partitions")
    elif board.total_bytes and board.free_bytes is not None:
        details.append(f"{board.free_bytes / _GIB:.1f} of {board.total_bytes / _GIB:.1f} GiB free")
    return details


@click.command()
def devices() -> None:
    """List the CPU, and the GPUs by the numbers that --device takes. Say whether gpubf can use one."""
    click.echo(f"CPU: {usable_cores()} cores")
    boards = list_gpus()
    if not boards and not gpu_present():
        click.echo("No NVIDIA GPU or driver was found, so gpubf runs on the CPU.")
        return
    try:
        verdict = f"gpubf runs on {select_backend('cupy').device}. Check it with `gpubf selftest`."
        seen = cuda_devices()
    except BackendError as error:
        verdict, seen = f"gpubf cannot use a GPU, and runs on the CPU. {error}", []
    # NVML and nvidia-smi may number the boards otherwise than CUDA does.
    details = {board.pci: _details(board) for board in boards}
    for index, (name, pci) in enumerate(seen):
        click.echo(f"GPU {index}: {', '.join([name, *details.get(pci, [])])}")
    for board in boards:
        if board.pci not in {pci for _, pci in seen}:
            click.echo(f"Board {board.index} of nvidia-smi: {', '.join([board.name or 'unnamed', *_details(board)])}")
    click.echo(verdict)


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
