"""What each rank of a several-rank solve runs. Rank 0 takes requests and shares them out."""

import sys
import time
import traceback
from importlib import import_module
from multiprocessing.connection import Client
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from .interface import LinearSolveError, SolverSetupError
from .petsc import PREFIX, RELATIVE_RESIDUAL, has_complex_scalars, load_petsc, options_set


class _Factorised:
    """One distributed matrix and its KSP. Whole arrays exist on rank 0 only."""

    def __init__(self, world: Any, matrix: csr_array | None, options: str) -> None:
        self._world, self._petsc = world, load_petsc()
        parts = None
        if matrix is not None:
            self._cuts = np.linspace(0, len(matrix.indptr) - 1, world.size + 1).astype(int)
            parts = [matrix[self._cuts[k] : self._cuts[k + 1]] for k in range(world.size)]
        rows = world.scatter(parts)
        self._dtype = rows.dtype
        self._in_pairs = rows.dtype.kind == "c" and not has_complex_scalars()
        self._matrix = self._convert(rows)
        self._x, self._b = self._matrix.createVecs()
        self._ksp = ksp = self._petsc.KSP().create(self._petsc.COMM_WORLD)
        try:
            with options_set(f"-sub_pc_type lu -sub_pc_factor_mat_ordering_type nd {options}"):
                self._configure()
        except self._petsc.Error as error:
            self.destroy()
            detail = str(error).strip().splitlines()[-1]
            raise SolverSetupError(
                f"PETSc stopped with the options {options!r}: {detail}"
            ) from None
        pc = ksp.getPC()
        package = f"({pc.getFactorSolverType()})" if pc.getType() == "lu" else ""
        self.name = f"petsc {ksp.getType()}+{pc.getType()}{package} on {world.size} ranks"

    def solve(self, right_side: np.ndarray | None) -> np.ndarray | None:
        parts = None if right_side is None else np.split(right_side, self._cuts[1:-1])
        b = self._world.scatter(parts)
        self._b.array[:] = b.view(np.float64) if self._in_pairs else b
        self._ksp.solve(self._b, self._x)
        if (reason := self._ksp.getConvergedReason()) <= 0:
            names = {code: name for name, code in vars(self._petsc.KSP.ConvergedReason).items()}
            raise LinearSolveError(f"{self.name} ended with {names.get(reason, reason)}")
        x = self._x.array_r
        x = x.view(np.complex128) if self._in_pairs else x if self._dtype.kind == "c" else x.real
        parts = self._world.gather(x)
        return parts and np.concatenate(parts)

    def destroy(self) -> None:
        for thing in (self._ksp, self._x, self._b, self._matrix):
            thing.destroy()

    def _convert(self, rows: Any) -> Any:
        petsc = self._petsc
        mine, size = rows.shape
        pattern = [array.astype(petsc.IntType) for array in (rows.indptr, rows.indices)]
        if not self._in_pairs:
            csr = (*pattern, rows.data.astype(petsc.ScalarType))
            return petsc.Mat().createAIJ([(mine, size)] * 2, csr=csr, comm=petsc.COMM_WORLD)
        g, b = rows.data.real, rows.data.imag
        csr = (*pattern, np.stack([g, -b, b, g], axis=1).ravel())
        return petsc.Mat().createBAIJ([(2 * mine, 2 * size)] * 2, 2, csr=csr, comm=petsc.COMM_WORLD)

    def _configure(self) -> None:
        ksp, pc = self._ksp, self._ksp.getPC()
        ksp.setOptionsPrefix(PREFIX)
        ksp.setOperators(self._matrix)
        ksp.setTolerances(rtol=RELATIVE_RESIDUAL, atol=1e-50, max_it=10_000)
        has_mumps = self._petsc.Sys.hasExternalPackage("mumps")
        chosen = self._petsc.Options(PREFIX).getString("pc_type", "lu" if has_mumps else "asm")
        pc.setType(chosen)
        if chosen == "lu":
            pc.setFactorSolverType("mumps")
        ksp.setType("preonly" if chosen == "lu" else "bcgs")
        ksp.setFromOptions()
        if ksp.getType() == "preonly" and chosen != "lu":
            ksp.setType("bcgs")  # One application of a preconditioner solves nothing.
        ksp.setUp()
        # The blocks read their options when they are set up, which a first solve brings about.
        self._b.set(1)
        limits = ksp.getTolerances()
        ksp.setTolerances(max_it=1)
        if chosen != "lu":
            ksp.solve(self._b, self._x)
        ksp.setTolerances(*limits)


def _serve(world: Any, address: str) -> None:
    # On all ranks together, where a worker would start it on its own.
    import_module("petsc4py").init(["feederflow", "-no_signal_handler"], comm=world)
    connection = Client(address, "AF_UNIX") if world.rank == 0 else None
    held: dict[int, _Factorised] = {}
    while True:
        verb, key, whole, *more = "stop", 0, None
        if connection:
            try:
                verb, key, whole, *more = connection.recv()
            except (EOFError, OSError):
                verb = "stop"
        # A rank that waits in a collective call spins, and takes a core from the workers.
        arrival = world.Ibarrier()
        while not arrival.Test():
            time.sleep(0.0005)
        verb, key, more = world.bcast((verb, key, more))
        answer = None
        try:
            if verb == "factorise":
                held[key] = _Factorised(world, whole, *more)
                answer = held[key].name
            elif verb == "solve":
                answer = held[key].solve(whole)
            elif verb == "forget":
                held.pop(key).destroy()
            else:
                return
        except (LinearSolveError, SolverSetupError) as error:
            answer = error
        if connection:
            connection.send(answer)


if __name__ == "__main__":
    comm = import_module("mpi4py.MPI").COMM_WORLD
    try:
        _serve(comm, sys.argv[1])
    except Exception:
        traceback.print_exc()
        comm.Abort(1)  # The other ranks would wait for this one for ever.
