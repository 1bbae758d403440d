"""Sparse linear solves: PETSc where it is installed, SciPy's SuperLU otherwise."""

from importlib.util import find_spec
from typing import TYPE_CHECKING

from ..sparse import SparseRows
from .interface import (
    Krylov,
    LinearSolveError,
    LinearSolver,
    SolverOptions,
    SolverSetupError,
    Structure,
)

if TYPE_CHECKING:
    from ..sparse import Matrix

__all__ = [
    "Krylov",
    "LinearSolveError",
    "LinearSolver",
    "SolverOptions",
    "SolverSetupError",
    "Structure",
    "default_backend",
    "linear_solver",
]


def default_backend() -> str:
    return "petsc" if find_spec("petsc4py") else "superlu"


def linear_solver(
    matrix: "Matrix", options: SolverOptions, structure: Structure, krylov: Krylov = "preonly"
) -> LinearSolver:
    """Factorise a real or complex matrix. Use the result in a `with` block, which frees it."""
    matrix = SparseRows.of(matrix)
    if (options.backend or default_backend()) == "petsc":
        if (
            options.ranks > 1
            and structure != "tree"
            and len(matrix.indptr) > options.ranks_from_rows
        ):
            from .ranks import RanksSolver

            return RanksSolver(matrix.to_scipy(), options.petsc_options, options.ranks)
        from .petsc import PetscSolver, load_petsc, only_report

        text = options.petsc_options
        is_plain = krylov == "preonly" and structure != "general" and only_report(text)
        if is_plain and matrix.size and matrix.data.dtype == load_petsc().ScalarType:
            from .petsc_in_place import InPlaceSolver, MonitoredSolver, passes_self_test

            if passes_self_test():
                return MonitoredSolver(matrix, text) if text else InPlaceSolver(matrix)
        return PetscSolver(matrix, text, structure, krylov)
    from .superlu import SuperLuSolver

    return SuperLuSolver(matrix.to_scipy(), structure)
