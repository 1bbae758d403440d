"""A linear solver for many copies of one matrix, one for each of several steps."""

import numpy as np

from ..arrays import Complex, Real
from ..compiling import unsigned
from ..linear_solvers import LinearSolver
from ..sparse import SparseRows
from . import lanes
from .factors import SOLVER, Factors, factorise, solve_in_place
from .lanes import LANES


class CopiesSolver(LinearSolver):
    """It factorises `matrix` once, and takes the right sides of any number of copies in a row."""

    name = SOLVER

    def __init__(self, matrix: SparseRows) -> None:
        self._factors, self._work = factorise(matrix), lanes.zeros(matrix.size, 2)

    def solve(self, right_side: np.ndarray) -> np.ndarray:
        b = np.ascontiguousarray(right_side, np.complex128).reshape(-1, len(self._work))
        x = np.empty_like(b)
        _solve(self._factors, b, x, self._work)
        return x.ravel()

    def close(self) -> None:
        pass


@unsigned
def _solve(factors: Factors, b: Complex, x: Complex, work: Real) -> None:
    for first in range(0, len(b), LANES):
        count = min(LANES, len(b) - first)
        for lane in range(LANES):
            given = b[first + min(lane, count - 1)]
            for row in range(len(given)):
                work[row, 0, lane], work[row, 1, lane] = given[row].real, given[row].imag
        solve_in_place(factors, work)
        for lane in range(count):
            found = x[first + lane]
            for row in range(len(found)):
                found[row] = complex(work[row, 0, lane], work[row, 1, lane])
