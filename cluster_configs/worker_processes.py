"""The workers' environment, and starting and ending the process that forks local ones.

This imports next to nothing, so that a command can start that process before all else.
"""

import os
import signal
import subprocess
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress

WORKER_ENVIRONMENT = {
    # A core belongs to one worker process, so libraries must not start threads of their own.
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "NUMBA_NUM_THREADS": "1",
    # Each task needs buffers like the last one's. Dask tells glibc to hand them back to the
    # kernel at once, which makes every task pay for the page faults again.
    "MALLOC_ARENA_MAX": "1",
    "MALLOC_MMAP_THRESHOLD_": str(32 << 20),
    "MALLOC_TRIM_THRESHOLD_": str(256 << 20),
    # Huge pages spare the look-ups of addresses, which are dearest in a virtual machine.
    "GLIBC_TUNABLES": "glibc.malloc.hugetlb=1",
}

# A worker that inherited these from a launcher would take itself for one of that job's ranks.
LAUNCHER_VARIABLES = ("OMPI_COMM_WORLD", "OMPI_MCA_ess", "OMPI_MCA_orte", "PMI", "SLURM_STEP")

_BOOTSTRAP = (
    f"import sys; sys.path[:] = sys.argv[1:]; from {__package__}.supervisor import main; main()"
)
_waiting: list[subprocess.Popen[bytes]] = []


@contextmanager
def head_start() -> Iterator[None]:
    """Let a local cluster's supervisor import Dask while this process is still getting ready."""
    _waiting.append(process := _spawn(WORKER_ENVIRONMENT))
    try:
        yield
    finally:
        _waiting.clear()
        stop(process)


def start(environment: Mapping[str, str]) -> subprocess.Popen[bytes]:
    """Return a supervisor with this environment: that of a head start, if it fits."""
    return _waiting.pop() if _waiting and environment == WORKER_ENVIRONMENT else _spawn(environment)


def stop(supervisor: subprocess.Popen[bytes]) -> None:
    assert supervisor.stdin
    if supervisor.stdin.closed:
        return
    supervisor.stdin.close()
    supervisor.terminate()
    if supervisor.wait() != 0:
        # It died before it could end its workers, which are in its process group.
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(supervisor.pid, signal.SIGKILL)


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
