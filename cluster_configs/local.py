"""A cluster on this machine: the scheduler in this process, and a worker process for each core."""

from __future__ import annotations

import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from .errors import ClusterError
from .profile import Profile
from .tuning import LAUNCHER_VARIABLES, WORKER_ENVIRONMENT, import_dask, quiet_dask

if TYPE_CHECKING:
    from distributed import Client, Scheduler

_BOOTSTRAP = (
    f"import sys; sys.path[:] = sys.argv[1:]; from {__package__}.supervisor import main; main()"
)
_waiting: list[subprocess.Popen[bytes]] = []


@contextmanager
def local_cluster(profile: Profile, preload: Sequence[str]) -> Iterator[Client]:
    """Start the cluster and yield its client once every worker has arrived."""
    workers = profile.workers or _usable_cores()
    # The supervisor goes first, so that its imports and ours run side by side.
    with _supervisor(profile, workers, preload) as supervisor:
        import_dask()
        from distributed import Client

        with quiet_dask(), _scheduler(profile) as scheduler, ExitStack() as stack:
            stack.callback(_stop, supervisor)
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
def head_start() -> Iterator[None]:
    """Let a local cluster's supervisor import Dask while this process is still getting ready."""
    _waiting.append(process := _spawn(WORKER_ENVIRONMENT))
    try:
        yield
    finally:
        _waiting.clear()
        _stop(process)


def _spawn(environment: Mapping[str, str]) -> subprocess.Popen[bytes]:
    inherited = {k: v for k, v in os.environ.items() if not k.startswith(LAUNCHER_VARIABLES)}
    return subprocess.Popen(
        [sys.executable, "-c", _BOOTSTRAP, *map(str, sys.path)],
        stdin=subprocess.PIPE,
        stdout=2,  # Standard output is for results.
        bufsize=0,
        env={**inherited, **environment},
        start_new_session=True,  # Ctrl-C is for the run, which then stops its workers.
    )


@contextmanager
def _supervisor(
    profile: Profile, workers: int, preload: Sequence[str]
) -> Iterator[subprocess.Popen[bytes]]:
    directory = tempfile.mkdtemp(prefix="feederflow-workers-")
    environment = profile.worker_environment
    fits = _waiting and environment == WORKER_ENVIRONMENT
    process = _waiting.pop() if fits else _spawn(environment)
    try:
        settings = {"workers": workers, "preload": list(preload), "directory": directory}
        _tell(process, json.dumps(settings | {"dask": profile.dask_settings}))
        yield process
    finally:
        _stop(process)
        shutil.rmtree(directory, ignore_errors=True)


def _tell(supervisor: subprocess.Popen[bytes], line: str) -> None:
    assert supervisor.stdin
    with suppress(BrokenPipeError):  # Its death is reported by whoever waits for workers.
        supervisor.stdin.write(line.encode() + b"\n")


def _stop(supervisor: subprocess.Popen[bytes]) -> None:
    assert supervisor.stdin
    if supervisor.stdin.closed:
        return
    supervisor.stdin.close()
    supervisor.terminate()
    if supervisor.wait() != 0:
        # It died before it could end its workers, which are in its process group.
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(supervisor.pid, signal.SIGKILL)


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
