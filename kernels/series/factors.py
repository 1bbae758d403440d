"""Y = L·D·U without pivoting, for a matrix with a symmetric pattern that is ordered already.

A pivot of zero gives NaN, and the steps that depend on it count as not converged.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Complex, Index, inverse
from ..compiling import compiled, inlined, unsigned
from ..linear_solvers.fill import with_fill
from ..sparse import SparseRows
from .lanes import phasors, store, zeros

SOLVER = "feederflow series lu"


class Factors(NamedTuple):
    """Entries `starts[j]:starts[j + 1]` are column j of L and row j of U: `own` is j < `other`."""

    starts: Index
    own: Index
    other: Index
    lower: Complex
    upper: Complex
    over_diagonal: Complex


class UnsymmetricPatternError(ValueError):
    """The matrix has an entry without its mirror image, and needs a general solver."""


def factorise(matrix: SparseRows) -> Factors:
    size, filled = matrix.size, with_fill(matrix)
    count, unpaired = divmod(len(filled.data) - size, 2)
    lower, upper = np.empty((2, count), np.complex128)
    own, other = np.empty((2, count), np.int32)
    starts, over_diagonal = np.zeros(size + 1, np.int32), np.empty(size, np.complex128)
    factors = Factors(starts, own, other, lower, upper, over_diagonal)
    work = np.empty(size, np.int32), np.empty(size, np.complex128)
    if unpaired or not _factorise(filled, *work, factors):
        raise UnsymmetricPatternError
    return factors


def solve_once(factors: Factors, right_side: Complex) -> Complex:
    """Return Y⁻¹ times one ordinary vector."""
    x = zeros(len(right_side), 2)
    x[:, 0, 0], x[:, 1, 0] = right_side.real, right_side.imag
    solve_in_place(factors, x)
    return (x[:, 0, 0] + 1j * x[:, 1, 0]).astype(np.complex128)


@inlined
def forward(factors: Factors, x: np.ndarray, top: int, end: int) -> None:
    """Replace x by L⁻¹·x, in these rows, once the rows before them are done."""
    for entry in range(factors.starts[top], factors.starts[end]):
        own, other = factors.own[entry], factors.other[entry]
        store(x, other, phasors(x, other) - factors.lower[entry] * phasors(x, own))


@inlined
def backward(factors: Factors, x: np.ndarray, solution: np.ndarray, row: int):  # noqa: ANN201
    """Return one row of (D·U)⁻¹·x, given the later rows."""
    value = factors.over_diagonal[row] * phasors(x, row)
    entry, stop = factors.starts[row], factors.starts[row + 1]
    # Most rows have one entry. LLVM unrolls a counted loop for many, but leaves this one alone.
    while entry < stop and factors.other[entry] > row:
        value = value - factors.upper[entry] * phasors(solution, factors.other[entry])
        entry += 1
    return value


@compiled
def solve_in_place(factors: Factors, x: np.ndarray) -> None:
    forward(factors, x, 0, len(factors.over_diagonal))
    for row in range(len(factors.over_diagonal) - 1, -1, -1):
        store(x, row, backward(factors, x, x, row))


@unsigned
def _factorise(filled: SparseRows, following: Index, row: Complex, factors: Factors) -> bool:
    """Eliminate row by row. Return whether each entry of L has its mirror image in U.

    `following[j]` is the next entry of column j of L, and `row` is room for one dense row.
    """
    starts, own, other, lower, upper, over_diagonal = factors
    for k in range(len(row)):
        entry, end = np.int64(filled.indptr[k]), filled.indptr[k + 1]
        for place in range(entry, end):
            row[filled.indices[place]] = filled.data[place]
        while filled.indices[entry] < k:
            j = filled.indices[entry]
            mirror, value = following[j], row[j]
            if mirror == starts[j + 1] or other[mirror] != k:
                return False
            lower[mirror], following[j] = value * over_diagonal[j], mirror + 1
            for place in range(starts[j], starts[j + 1]):
                row[other[place]] -= value * upper[place]
            entry += 1
        over_diagonal[k] = inverse(row[k])
        following[k] = new = np.int64(starts[k])
        for place in range(entry + 1, end):
            if new == len(other):
                return False
            own[new], other[new] = k, filled.indices[place]
            upper[new] = row[filled.indices[place]] * over_diagonal[k]
            new += 1
        starts[k + 1] = new
    return True
