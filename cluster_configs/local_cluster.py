"""A cluster on this machine: the scheduler in this process, and a worker process for each core."""

from __future__ import annotations

import json
import os
import shutil
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from . import worker_processes
from .dask_settings import quiet_dask
from .errors import ClusterError
from .profile import Profile

if TYPE_CHECKING:
    from distributed import Client, Scheduler

_MEMORY = "/dev/shm"


@contextmanager
def local_cluster(profile: Profile, preload: Sequence[str]) -> Iterator[Client]:
    """Start the cluster and yield its client once every worker has arrived."""
    workers = profile.workers or _usable_cores()
    # The supervisor goes first, so that its imports and ours run side by side.
    with _supervisor(profile, workers, preload) as supervisor:
        from distributed import Client

        with quiet_dask(), _scheduler(profile) as scheduler, ExitStack() as stack:
            stack.callback(worker_processes.stop, supervisor)
            _tell(supervisor, scheduler.address)
            client = Client(scheduler.address, loop=scheduler.loop, set_as_default=False)
            stack.callback(client.close)

            def arrived() -> int:
                if supervisor.poll() is not None:
                    raise ClusterError("The local workers could not start; the cause is above.")
                return len(scheduler.running)

            profile.wait_for_workers(arrived, workers, poll_s=0.005)
            yield client


def _usable_cores() -> int:
    """Count the cores that affinity and a container's quota leave, without importing Dask."""
    affinity = getattr(os, "sched_getaffinity", None)
    cores = len(affinity(0)) if affinity else os.cpu_count() or 1
    for files in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):
        with suppress(OSError, ValueError):
            text = " ".join(Path("/sys/fs/cgroup", file).read_text() for file in files)
            quota, period = map(int, text.split())
            if quota > 0:
                return min(cores, -(-quota // period))
    return cores


@contextmanager
def _supervisor(
    profile: Profile, workers: int, preload: Sequence[str]
) -> Iterator[subprocess.Popen[bytes]]:
    # Workers spill nothing. Deleting their empty folders would wait for a disk busy with results.
    in_memory = "TMPDIR" not in os.environ and os.access(_MEMORY, os.W_OK | os.X_OK)
    directory = tempfile.mkdtemp(prefix="feederflow-workers-", dir=_MEMORY if in_memory else None)
    process = worker_processes.start(profile.worker_environment)
    try:
        settings = {"workers": workers, "preload": list(preload), "directory": directory}
        _tell(process, json.dumps(settings | {"dask": profile.dask_settings}))
        yield process
    finally:
        worker_processes.stop(process)
        shutil.rmtree(directory, ignore_errors=True)


def _tell(supervisor: subprocess.Popen[bytes], line: str) -> None:
    assert supervisor.stdin
    with suppress(BrokenPipeError):  # Its death is reported by whoever waits for workers.
        supervisor.stdin.write(line.encode() + b"\n")


@contextmanager
def _scheduler(profile: Profile) -> Iterator[Scheduler]:
    import dask.config
    from distributed import Scheduler
    from distributed.utils import LoopRunner

    async def start() -> Scheduler:
        return await Scheduler(
            host="127.0.0.1", protocol="tcp", dashboard=False, dashboard_address="127.0.0.1:0"
        )

    runner = LoopRunner()
    runner.start()
    try:
        with dask.config.set(profile.dask_settings):
            scheduler: Scheduler = runner.run_sync(start)
        try:
            yield scheduler
        finally:
            runner.run_sync(scheduler.close)
    finally:
        runner.stop()
