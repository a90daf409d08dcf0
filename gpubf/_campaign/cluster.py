"""Where the tasks run: a local Dask cluster, or a scheduler that is already running."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from gpubf._backend.select import visible_gpus
from gpubf._backend.threads import usable_cores
from gpubf._errors import BackendError

_MOST_CPU_WORKERS = 8  # each plans with a gigabyte; further cores go to its threads
_CONNECT_SECONDS = 15


def worker_environments(workers: int | None, tasks: int) -> list[dict[str, str]]:
    """Return one environment for each local worker. Where there are GPUs, each sees just its own."""
    if gpus := visible_gpus():
        return [{"CUDA_VISIBLE_DEVICES": gpus[index % len(gpus)]} for index in range(workers or len(gpus))]
    return [{} for _ in range(workers or min(usable_cores(), tasks, _MOST_CPU_WORKERS))]


@contextmanager
def connect(scheduler: str | None, workers: int | None, tasks: int) -> Iterator[tuple[Any, dict[str, Any]]]:
    """Yield a Dask client, and the machine options for its tasks."""
    try:
        import dask
        from distributed import Client, Nanny, Scheduler, SpecCluster
    except ImportError as error:
        raise BackendError('A campaign needs Dask. Run pip install ".[campaign]" in gpubf\'s folder.') from error

    if scheduler is not None:
        try:
            client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise BackendError(f"No Dask scheduler answers at {scheduler} ({error}). Check the address.") from error
        with client:
            yield client, {}
        return
    environments = worker_environments(workers, tasks)
    local = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    # One task at a time for each worker: the engine does its own threading, and plans its own memory.
    options = {**local, "nthreads": 1, "memory_limit": 0, "silence_logs": logging.CRITICAL}
    specs = {index: {"cls": Nanny, "options": {**options, "env": env}} for index, env in enumerate(environments)}
    scheduler_spec = {"cls": Scheduler, "options": {**local, "port": 0}}
    with (
        dask.config.set({"distributed.worker.multiprocessing-method": "spawn"}),  # CUDA does not survive a fork
        SpecCluster(specs, scheduler_spec, silence_logs=logging.CRITICAL) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client, {"threads": max(1, usable_cores() // len(environments))}
