"""Selected inversion: those entries of Z = Y⁻¹ at which the factors of Y have one.

With Y = Uᵀ·D·U, Takahashi's equations give Z from the last row upwards:

    Z_ij = −Σ_k U_ik·Z_kj  for j > i,        Z_ii = 1/D_i − Σ_k U_ik·Z_ki,

with k over the entries right of the diagonal in row i. The rows that these name are all joined by
fill, so no other entry of Z is needed. On a tree each sum has one term.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Complex, Index, inverse
from ..compiling import unsigned
from ..linear_solvers.fill import with_fill
from ..sparse import SparseRows


class SymmetricFactors(NamedTuple):
    """1/D on the diagonal of `rows` and U right of it. `diagonal` has the places of the former."""

    rows: SparseRows
    diagonal: Index

    def solve(self, right_side: Complex) -> Complex:
        x = right_side.copy()
        _substitute(self.rows, self.diagonal, x)
        return x

    def selected_inverse(self) -> Complex:
        """Return Z at the places of 1/D and U. Those left of the diagonal are not set."""
        z = np.empty_like(self.rows.data)
        _invert(self.rows, self.diagonal, z)
        return z


def factorise(matrix: SparseRows) -> SymmetricFactors:
    """Factorise a complex symmetric matrix in the order of its rows, without pivoting."""
    factors = SymmetricFactors(with_fill(matrix), np.empty(matrix.size, np.int32))
    _factorise(*factors)
    return factors


@unsigned
def _factorise(rows: SparseRows, diagonal: Index) -> None:
    data, indices, indptr = rows
    for row in range(len(diagonal)):
        for entry in range(indptr[row], indptr[row + 1]):
            if indices[entry] == row:
                diagonal[row] = entry
    for row in range(len(diagonal)):
        over_d, end = inverse(data[diagonal[row]]), indptr[row + 1]
        data[diagonal[row]] = over_d
        for entry in range(diagonal[row] + 1, end):
            u, place = data[entry] * over_d, np.int64(diagonal[indices[entry]])
            for other in range(entry, end):
                while indices[place] != indices[other]:
                    place += 1
                data[place] -= u * data[other]
            data[entry] = u


@unsigned
def _invert(rows: SparseRows, diagonal: Index, z: Complex) -> None:
    data, indices, indptr = rows
    for row in range(len(diagonal) - 1, -1, -1):
        first, end = diagonal[row] + 1, indptr[row + 1]
        for entry in range(first, end):
            z[entry] = 0j
        own = data[diagonal[row]]
        for entry in range(first, end):
            place = np.int64(diagonal[indices[entry]])
            total = z[entry] - data[entry] * z[place]
            for other in range(entry + 1, end):
                while indices[place] != indices[other]:
                    place += 1
                total -= data[other] * z[place]
                z[other] -= data[entry] * z[place]
            z[entry] = total
            own -= data[entry] * total
        z[diagonal[row]] = own


@unsigned
def _substitute(rows: SparseRows, diagonal: Index, x: Complex) -> None:
    data, indices, indptr = rows
    for row in range(len(diagonal)):
        for entry in range(diagonal[row] + 1, indptr[row + 1]):
            x[indices[entry]] -= data[entry] * x[row]
    for row in range(len(diagonal) - 1, -1, -1):
        value = x[row] * data[diagonal[row]]
        for entry in range(diagonal[row] + 1, indptr[row + 1]):
            value -= data[entry] * x[indices[entry]]
        x[row] = value
