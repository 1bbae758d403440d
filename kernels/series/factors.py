"""Y = L·D·U without pivoting, for a matrix with a symmetric pattern that is ordered already.

A pivot of zero gives NaN, and the steps that depend on it count as not converged.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Complex, Index, inverse
from ..compiling import compiled, inlined
from ..sparse import SparseRows
from .lanes import phasors, store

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
    pass


def factorise(matrix: SparseRows) -> Factors:
    size, values = matrix.size, np.stack([matrix.data, matrix.data])
    if not _transpose(matrix.indptr, matrix.indices, matrix.indptr[:-1].copy(), values):
        raise UnsymmetricPatternError
    parent, seen = np.full((2, size), -1, np.int32)
    starts = np.zeros(size + 1, np.int32)
    _count_fill(matrix.indptr, matrix.indices, parent, seen, starts[1:])
    np.cumsum(starts, out=starts)
    lower, upper = np.empty((2, starts[-1]), np.complex128)
    own, other = np.empty((2, starts[-1]), np.int32)
    factors = Factors(starts, own, other, lower, upper, np.empty(size, np.complex128))
    work = np.stack([parent, np.full_like(seen, -1), starts[:-1], seen])
    _factorise(
        matrix.indptr, matrix.indices, values, work, np.zeros((2, size), np.complex128), factors
    )
    return factors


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


@compiled
def _transpose(indptr: Index, indices: Index, following: Index, values: Complex) -> bool:
    """Put the transposed values in `values[1]`. Return whether each entry has its mirror image."""
    for row in range(len(following)):
        for entry in range(indptr[row], indptr[row + 1]):
            column = indices[entry]
            mirror = following[column]
            if mirror == indptr[column + 1] or indices[mirror] != row:
                return False
            values[1, mirror], following[column] = values[0, entry], mirror + 1
    return True


@compiled
def _count_fill(indptr: Index, indices: Index, parent: Index, seen: Index, counts: Index) -> None:
    """Build the elimination tree. Row k of L is the paths in it from that row's entries up to k."""
    for k in range(len(parent)):
        seen[k] = k
        for entry in range(indptr[k], indptr[k + 1]):
            j = indices[entry]
            while j < k and seen[j] != k:
                if parent[j] < 0:
                    parent[j] = k
                counts[j] += 1
                seen[j] = k
                j = parent[j]


@compiled
def _factorise(
    indptr: Index, indices: Index, values: Complex, work: Index, dense: Complex, factors: Factors
) -> None:
    """Find row k of L and column k of U by substitution with the rows and columns before them."""
    parent, seen, filled, stack = work[0], work[1], work[2], work[3]
    row, column, size = dense[0], dense[1], len(parent)
    for k in range(size):
        seen[k], top, pivot = k, size, 0j
        for entry in range(indptr[k], indptr[k + 1]):
            j, length = indices[entry], 0
            if j == k:
                pivot = values[0, entry]
            elif j < k:
                row[j], column[j] = values[0, entry], values[1, entry]
            while j < k and seen[j] != k:
                stack[length], seen[j] = j, k
                length += 1
                j = parent[j]
            while length:
                top, length = top - 1, length - 1
                stack[top] = stack[length]
        for place in range(top, size):
            j = stack[place]
            in_row, in_column, new = row[j], column[j], filled[j]
            row[j] = column[j] = 0j
            for entry in range(factors.starts[j], new):
                row[factors.other[entry]] -= factors.upper[entry] * in_row
                column[factors.other[entry]] -= factors.lower[entry] * in_column
            factors.own[new], factors.other[new], filled[j] = j, k, new + 1
            factors.lower[new] = in_row * factors.over_diagonal[j]
            factors.upper[new] = in_column * factors.over_diagonal[j]
            pivot -= factors.lower[new] * in_column
        factors.over_diagonal[k] = inverse(pivot)
