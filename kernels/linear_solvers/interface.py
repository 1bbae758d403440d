"""What a linear solver is asked, and what it offers."""

from abc import ABC, abstractmethod
from typing import Literal, NamedTuple, Self

import numpy as np

# "tree": factorises without fill in the given order. "ordered": in a fill-reducing order.
# "general": needs ordering, and may have zeros on its diagonal.
Structure = Literal["tree", "ordered", "general"]
Krylov = Literal["preonly", "bcgs", "cg"]
SINGULAR = "the equations are singular, as when admittances cancel or a conductor hangs loose"


class SolverOptions(NamedTuple):
    """`backend` is "petsc", "superlu", or None for PETSc if it is installed."""

    backend: str | None = None
    petsc_options: str = ""
    #: A system with loops and at least `ranks_from_rows` rows is solved over this many MPI ranks.
    ranks: int = 1
    ranks_from_rows: int = 0


class LinearSolveError(Exception):
    """The matrix is singular, or the iteration on it did not converge."""


class SolverSetupError(Exception):
    """The solver cannot be loaded, or does not accept its options. No matrix would help."""


class LinearSolver(ABC):
    """A factorised matrix. `name` says what does the solving, such as "petsc bcgs+ilu(0)"."""

    name: str

    @abstractmethod
    def solve(self, right_side: np.ndarray) -> np.ndarray:
        """Return A⁻¹·b for a vector b of the matrix's type, or raise LinearSolveError."""

    @abstractmethod
    def close(self) -> None: ...

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
