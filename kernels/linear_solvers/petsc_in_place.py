"""PETSc's LU in the memory of the matrix itself, for a matrix that is ordered already.

A feeder's rows have three entries. On such rows the usual LU spends most of its time on finding the
fill and on the magnitudes for shifting pivots. The block format, with blocks of one, does neither,
and is three times as fast. petsc4py builds that format row by row only, so the C library does.
"""

import ctypes
from functools import cache
from typing import Any

import numpy as np

from ..sparse import SparseRows
from .fill import with_fill
from .interface import SINGULAR, LinearSolveError, LinearSolver, SolverSetupError
from .petsc import LOCK, apply, load_petsc

_OUT_OF_MEMORY, _ZERO_PIVOT = 55, 71


class InPlaceSolver(LinearSolver):
    """The matrix must have PETSc's type of scalar."""

    name = "petsc lu"

    def __init__(self, matrix: SparseRows) -> None:
        petsc, filled = load_petsc(), with_fill(matrix)
        # PETSc borrows these for as long as the factors live.
        self._arrays = (
            filled.indptr.astype(petsc.IntType, copy=False),
            filled.indices.astype(petsc.IntType, copy=False),
            filled.data,
        )
        with LOCK:
            self._factors = _block_matrix(*self._arrays)
            self._x, self._b = self._factors.createVecs()
            natural = petsc.IS().createStride(matrix.size, 0, 1, comm=petsc.COMM_SELF)
            natural.setIdentity()
            try:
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
        b = np.ascontiguousarray(right_side, self._arrays[2].dtype)
        return apply(self._factors.solve, (self._b, self._x), b)

    def close(self) -> None:
        with LOCK:
            for thing in (self._b, self._x, self._factors):
                thing.destroy()


def _block_matrix(indptr: np.ndarray, indices: np.ndarray, data: np.ndarray) -> Any:
    petsc, library = load_petsc(), _library()
    matrix = petsc.Mat().create(petsc.COMM_SELF)
    # A communicator is a pointer in Open MPI and an int in MPICH. Either fits in a pointer.
    handle, comm, made = ctypes.c_void_p(matrix.handle), ctypes.c_void_p(), ctypes.c_void_p()
    size = len(indptr) - 1
    sizes = map(np.ctypeslib.as_ctypes_type(indptr.dtype), (1, size, size))
    arrays = (ctypes.c_void_p(values.ctypes.data) for values in (indptr, indices, data))
    error = (
        library.PetscObjectGetComm(handle, ctypes.byref(comm))
        or library.MatCreateSeqBAIJWithArrays(comm, *sizes, *arrays, ctypes.byref(made))
        or library.MatHeaderReplace(handle, ctypes.byref(made))
    )
    if error:
        matrix.destroy()
        raise SolverSetupError(f"PETSc stopped with error {error} while it took a matrix.")
    return matrix


@cache
def _library() -> ctypes.PyDLL:
    """Look in petsc4py's module, which leads to the very PETSc that it was built with."""
    return ctypes.PyDLL(load_petsc().__file__)
