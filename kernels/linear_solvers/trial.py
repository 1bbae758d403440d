"""Try PETSc options on a tiny system, so that a mistake shows before any work is done."""

import ctypes
from contextlib import suppress
from functools import cache

import numpy as np

from ..sparse import SparseRows
from .interface import LinearSolveError, SolverSetupError
from .petsc import PREFIX, PetscSolver, load_petsc, options_set, parse_options


@cache
def try_options(text: str) -> None:
    """Raise SolverSetupError if PETSc refuses an option, or would silently ignore it."""
    matrix = SparseRows(
        np.array([2.0, -1.0, -1.0, 2.0]),
        np.array([0, 1, 0, 1], np.int32),
        np.array([0, 2, 4], np.int32),
    )
    with options_set(text), PetscSolver(matrix, text, "tree", "bcgs") as solver:
        # Whether they converge depends on the grid.
        with suppress(LinearSolveError):
            solver.solve(np.ones(2))
        unused = [f"-{name}" for name in parse_options(text) if not _was_used(name)]
    if unused:
        raise SolverSetupError(
            f"PETSc does not use {', '.join(unused)}. Check the spelling, and that -ksp_type and "
            "-pc_type name a solver that has this option."
        )


def _was_used(name: str) -> bool:
    # Older releases of petsc4py do not wrap this function.
    used = ctypes.c_int(0)
    library = ctypes.CDLL(load_petsc().__file__)
    library.PetscOptionsUsed(None, f"{PREFIX}{name}".encode(), ctypes.byref(used))
    return bool(used.value)
