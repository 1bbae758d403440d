"""SciPy's SuperLU, for installations without PETSc."""

from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import splu

from .interface import SINGULAR, LinearSolveError, LinearSolver, Structure


class SuperLuSolver(LinearSolver):
    """One factorisation of a matrix, for any number of solves."""

    name = "superlu"

    def __init__(self, matrix: csr_array, structure: Structure) -> None:
        # Pivot only where the diagonal is nearly zero, which keeps a prepared order's low fill.
        prepared: dict[str, Any] = {"permc_spec": "NATURAL", "diag_pivot_thresh": 1e-6}
        try:
            self._factors: Any = splu(
                matrix.tocsc(), **({} if structure == "general" else prepared)
            )
        except RuntimeError as error:
            raise LinearSolveError(SINGULAR) from error

    def solve(self, right_side: np.ndarray) -> np.ndarray:
        return self._factors.solve(right_side)

    def close(self) -> None:
        self._factors = None
