"""One system over several MPI ranks, for a mesh whose factors are too much for one process.

The ranks are an `mpiexec` job of their own, started at the first need and kept for the next
matrix. They sit behind the same interface as the other solvers, so every method can use them.
"""

import atexit
import os
import shlex
import socket
import subprocess
import sys
import tempfile
import threading
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import reverse_cuthill_mckee

from .interface import LinearSolver, SolverSetupError
from .petsc import environment_outside_mpi

LAUNCHER_VARIABLE = "FEEDERFLOW_MPIEXEC"
_START_TIMEOUT_S = 300
_OPEN_MPI_DEFAULTS = {
    # Several workers may each have ranks, and all would be bound to the same first cores.
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    # Whoever runs feederflow as root, as in a container, has made that choice already.
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
}
_LOCK = threading.RLock()
_jobs: dict[int, "_Job"] = {}


class RanksSolver(LinearSolver):
    """A distributed PETSc matrix: MUMPS where PETSc has it, else additive Schwarz."""

    def __init__(self, matrix: csr_array, options: str, ranks: int) -> None:
        # Each rank gets a run of rows. In this order those are neighbours in the grid.
        self._order = reverse_cuthill_mckee(matrix, symmetric_mode=False)
        banded = matrix[self._order][:, self._order]
        banded.sum_duplicates()
        self._dtype = matrix.dtype
        with _LOCK:
            if ranks not in _jobs or _jobs[ranks].ended:
                _jobs[ranks] = _Job(ranks)
            self._job = _jobs[ranks]
        self.name = self._job.ask("factorise", id(self), banded, options)

    def solve(self, right_side: np.ndarray) -> np.ndarray:
        b = np.asarray(right_side, self._dtype)[self._order]
        x = np.empty_like(b)
        x[self._order] = self._job.ask("solve", id(self), b)
        return x

    def close(self) -> None:
        if not self._job.ended:
            self._job.ask("forget", id(self), None)


class _Job:
    """The ranks, reached through a private socket to rank 0. They end when that closes."""

    def __init__(self, ranks: int) -> None:
        self._log = tempfile.TemporaryFile("w+")  # noqa: SIM115 - lives as long as the job
        launcher = shlex.split(os.environ.get(LAUNCHER_VARIABLE, "mpiexec"))
        with tempfile.TemporaryDirectory() as folder, socket.socket(socket.AF_UNIX) as server:
            address = str(Path(folder, "ranks"))
            server.bind(address)
            server.listen()
            server.settimeout(0.1)
            program = [sys.executable, "-m", f"{__package__}.rank_server", address]
            try:
                self._process = subprocess.Popen(
                    [*launcher, "-n", str(ranks), *program],
                    env=_OPEN_MPI_DEFAULTS | environment_outside_mpi(),
                    stdin=subprocess.DEVNULL,
                    stdout=self._log,
                    stderr=self._log,
                )
            except OSError as error:
                raise SolverSetupError(
                    f"{launcher[0]} cannot be run: {error.strerror}. Install MPI, or name its "
                    f"launcher in {LAUNCHER_VARIABLE}."
                ) from None
            self._connection = self._accept(server)
        atexit.register(self._end)

    @property
    def ended(self) -> bool:
        return self._process.poll() is not None

    def ask(self, *request: object) -> Any:
        with _LOCK:
            try:
                self._connection.send(request)
                answer = self._connection.recv()
            except (EOFError, OSError):
                raise self._failure("stopped") from None
            except KeyboardInterrupt:
                self._process.terminate()
                self._process.wait()
                raise
        if isinstance(answer, Exception):
            raise answer
        return answer

    def _end(self) -> None:
        self._connection.close()
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(10)

    def _accept(self, server: socket.socket) -> Connection:
        for _ in range(10 * _START_TIMEOUT_S):
            with suppress(TimeoutError):
                accepted = server.accept()[0]
                accepted.setblocking(True)
                return Connection(accepted.detach())
            if self.ended:
                break
        raise self._failure("did not start")

    def _failure(self, what: str) -> SolverSetupError:
        self._process.terminate()
        self._process.wait()
        self._log.seek(0)
        return SolverSetupError(f"The MPI ranks {what}:\n{self._log.read(2000).strip()}")
