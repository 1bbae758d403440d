"""Room for a matrix's factors in the matrix itself."""

import numpy as np

from ..arrays import Index, Scalar
from ..compiling import inlined, unsigned
from ..sparse import SparseRows


def with_fill(matrix: SparseRows) -> SparseRows:
    """Return a copy with a zero wherever elimination in this order makes an entry.

    Its diagonal is whole too. ILU(0) of the copy is the complete LU of the matrix.
    """
    size = matrix.size
    indptr, diagonal = np.zeros(size + 1, np.int32), np.empty(size, np.int32)
    indices, data, done = matrix.indices[:0], matrix.data[:0], 0
    while done < size:
        room, used = max(2 * len(data), len(matrix.data) * 5 // 4 + 1), indptr[done]
        indices, data = (_enlarged(values[:used], room) for values in (indices, data))
        seen = np.full(size, -1, np.int32)
        done = _fill(matrix, SparseRows(data, indices, indptr), done, diagonal, seen)
    return SparseRows(data[: indptr[size]], indices[: indptr[size]], indptr)


def _enlarged(values: np.ndarray, room: int) -> np.ndarray:
    larger = np.empty(room, values.dtype)
    larger[: len(values)] = values
    return larger


@unsigned
def _fill(given: SparseRows, filled: SparseRows, first: int, diagonal: Index, seen: Index) -> int:
    """Go on from row `first`, and return the row that finds no room."""
    data, indices, indptr = filled
    for row in range(first, len(diagonal)):
        place = end = np.int64(indptr[row])
        if end + given.indptr[row + 1] - given.indptr[row] >= len(data):
            return row
        for entry in range(given.indptr[row], given.indptr[row + 1]):
            indices[end], data[end] = given.indices[entry], given.data[entry]
            seen[given.indices[entry]] = row
            end += 1
        if seen[row] != row:
            _insert_zero(filled, row, place, end)
            seen[row], end = row, end + 1
        # Subtracting an earlier row brings in its entries right of the diagonal.
        while indices[place] < row:
            for entry in range(diagonal[indices[place]] + 1, indptr[indices[place] + 1]):
                if seen[indices[entry]] != row:
                    if end == len(data):
                        return row
                    _insert_zero(filled, indices[entry], place, end)
                    seen[indices[entry]], end = row, end + 1
            place += 1
        diagonal[row], indptr[row + 1] = place, end
    return len(diagonal)


@inlined
def _insert_zero(matrix: SparseRows, column: Scalar, top: Scalar, end: Scalar) -> None:
    data, indices, _ = matrix
    while end > top and indices[end - 1] > column:
        indices[end], data[end] = indices[end - 1], data[end - 1]
        end -= 1
    indices[end], data[end] = column, 0
