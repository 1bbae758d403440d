"""PETSc's LU in the memory of the matrix itself, for a matrix that is ordered already.

A feeder's rows have three entries. On such rows the usual LU spends most of its time on finding the
fill and on the magnitudes for shifting pivots. The block format, with blocks of one, does neither,
and is three times as fast. petsc4py fills that format row by row only, so the C library does.
"""

import ctypes
import warnings
from functools import cache
from typing import Any

import numpy as np

from ..compiling import FallbackWarning
from ..sparse import SparseRows
from .fill import with_fill
from .interface import SINGULAR, Krylov, LinearSolveError, LinearSolver, SolverSetupError, Structure
from .petsc import LOCK, PREFIX, PetscSolver, apply, c_library, load_petsc

_OUT_OF_MEMORY, _ZERO_PIVOT = 55, 71


class InPlaceSolver(LinearSolver):
    """The matrix must have PETSc's type of scalar."""

    name = "petsc lu"

    def __init__(self, matrix: SparseRows) -> None:
        petsc, filled = load_petsc(), with_fill(matrix)
        self._dtype = filled.data.dtype
        with LOCK:
            self._factors, self._x, self._b = petsc.Mat(), petsc.Vec(), petsc.Vec()
            natural = petsc.IS().createStride(matrix.size, 0, 1, comm=petsc.COMM_SELF)
            natural.setIdentity()
            try:
                _create_block_matrix(self._factors, filled)
                self._x, self._b = self._factors.createVecs()
                self._factors.factorILU(natural, natural)
            except petsc.Error as error:
                self.close()
                if error.ierr == _OUT_OF_MEMORY:
                    raise MemoryError from error
                raise LinearSolveError(
                    SINGULAR
                    if error.ierr == _ZERO_PIVOT
                    else f"PETSc stopped with error {error.ierr}"
                ) from error
            finally:
                natural.destroy()

    def solve(self, right_side: np.ndarray) -> np.ndarray:
        b = np.ascontiguousarray(right_side, self._dtype)
        return apply(self._factors.solve, (self._b, self._x), b)

    def close(self) -> None:
        with LOCK:
            for thing in (self._b, self._x, self._factors):
                thing.destroy()


class MonitoredSolver(PetscSolver):
    """The same factors inside a KSP, for options such as -ksp_view that only report on one."""

    def __init__(self, matrix: SparseRows, options: str) -> None:
        self._in_place = InPlaceSolver(matrix)
        super().__init__(matrix, options, "ordered", "preonly")
        self.name = InPlaceSolver.name

    def close(self) -> None:
        super().close()
        self._in_place.close()

    def _configure(self, structure: Structure, krylov: Krylov, options: str) -> None:
        ksp = self._ksp
        ksp.setOptionsPrefix(PREFIX)
        ksp.setOperators(self._matrix)
        ksp.setType(krylov)
        ksp.getPC().setType("python")
        ksp.getPC().setPythonContext(InPlaceLU(self._in_place))
        ksp.setFromOptions()


class InPlaceLU:
    """The factors as a preconditioner. PETSc shows this class's name."""

    def __init__(self, solver: InPlaceSolver) -> None:
        self._solver = solver

    def apply(self, preconditioner: Any, b: Any, x: Any) -> None:
        x.array[:] = self._solver.solve(b.array_r.copy())


@cache
def passes_self_test() -> bool:
    """Whether this PETSc factorises in place as expected. If not, warn once."""
    dtype = load_petsc().ScalarType
    try:
        _self_test(dtype)
    except Exception as error:
        warnings.warn(
            f"This PETSc cannot factorise in place ({type(error).__name__}: {error}). Its "
            "ordinary LU takes over: results are the same, but factorising takes longer.",
            FallbackWarning,
            stacklevel=2,
        )
        return False
    return True


def _self_test(dtype: Any) -> None:
    """Solve an unsymmetric system that needs fill, and see that a singular one is noticed."""
    dense = np.array([[4, -1, -2], [-2, 3, 0], [-1, 0, 5]], dtype)
    x = np.array([1, 2, 3], dtype)
    if dense.dtype.kind == "c":
        dense[0] *= 1 - 2j
    with InPlaceSolver(SparseRows.of_dense(dense)) as solver:
        if not np.allclose(solver.solve(dense @ x), x, rtol=1e-12, atol=0):
            raise SolverSetupError("the self-test gave a wrong answer")
    try:
        InPlaceSolver(SparseRows.of_dense(np.ones((2, 2), dtype))).close()
    except LinearSolveError as error:
        if str(error) == SINGULAR:
            return
    raise SolverSetupError("a singular matrix went unnoticed")


def _create_block_matrix(matrix: Any, rows: SparseRows) -> None:
    """Copy the rows into memory of PETSc's own.

    Lending them would spare the copy, but PETSc 3.18 then leaks 8 bytes a row.
    """
    petsc, library = load_petsc(), c_library()
    lengths = np.diff(rows.indptr).astype(petsc.IntType, copy=False)
    matrix.createBAIJ(rows.size, 1, nnz=lengths, comm=petsc.COMM_SELF)
    indices = np.ascontiguousarray(rows.indices, petsc.IntType)
    handle, values = ctypes.c_void_p(matrix.handle), ctypes.c_void_p()
    _check(library.MatSeqBAIJSetColumnIndices(handle, ctypes.c_void_p(indices.ctypes.data)))
    _check(library.MatSeqBAIJGetArray(handle, ctypes.byref(values)))
    ctypes.memmove(values, rows.data.ctypes.data, rows.data.nbytes)
    _check(library.MatSeqBAIJRestoreArray(handle, ctypes.byref(values)))
    matrix.assemble()


def _check(code: int) -> None:
    if code:
        raise load_petsc().Error(code)
