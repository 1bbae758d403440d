"""Real clusters on this machine, for the tests and the fault benchmark."""

import os
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import pytest

ROOT = Path(__file__).parents[2]
MPI_ENVIRONMENT = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_oob_tcp_if_include": "lo",
    "OMPI_MCA_btl": "self,vader",
    "OMPI_MCA_pml": "ob1",
}
needs_mpi = pytest.mark.skipif(not shutil.which("mpiexec"), reason="mpiexec is not installed")


def wait_until(condition, timeout_s=60, poll_s=0.02):
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(poll_s)
    return value


def alive(processes):
    living = []
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                living.append(process)
    return living


@contextmanager
def running(*command, **options):
    """Run a command in the background, and end it and its children afterwards."""
    with subprocess.Popen([str(part) for part in command], text=True, **options) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                for member in [*psutil.Process(process.pid).children(recursive=True), process]:
                    with suppress(psutil.NoSuchProcess):
                        member.kill()


def mpiexec(ranks, *command):
    # This process may have started MPI for PETSc; os.environ does not have what that exported.
    return subprocess.run(
        ["mpiexec", "-n", str(ranks), *map(str, command)],
        env=os.environ | MPI_ENVIRONMENT,
        capture_output=True,
        text=True,
        timeout=300,
    )


def dask(*arguments):
    return [sys.executable, "-m", "dask", *arguments, "--no-dashboard"]


@contextmanager
def one_node_slurm(folder):
    if os.geteuid() != 0 or not shutil.which("slurmctld"):
        pytest.skip("needs root and Debian's slurm-wlm")
    script = ROOT / "scripts" / "one_node_slurm.sh"
    with running(script, folder, stdout=subprocess.PIPE) as slurm:
        assert "ready" in slurm.stdout.readline()
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("SLURM_CONF", str(folder / "slurm.conf"))
            yield
        slurm.terminate()
        slurm.wait(30)


def slurm_jobs():
    return subprocess.check_output(["squeue", "--noheader", "--format=%i"], text=True).split()


def slurm_profile(folder, workers=2, timeout_s=90, **job):
    job = {"memory": "2GB", "log_directory": str(folder / "logs")} | job
    file = folder / "site.yaml"
    file.write_text(
        f"kind: slurm\ninterface: lo\nworkers: {workers}\nworker_timeout_s: {timeout_s}\n"
        f"dask: {{distributed.deploy.lost-worker-timeout: 2s}}\n"
        f"job: { {'shared_temp_directory': str(folder)} | job }\n"
    )
    return file
