"""A sparse matrix without SciPy, whose import takes longer than many a load flow."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .arrays import Index

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class SparseRows(NamedTuple):
    """A square matrix in compressed rows, with sorted columns and no repeats."""

    data: np.ndarray
    indices: Index
    indptr: Index

    @staticmethod
    def of(matrix: "Matrix") -> "SparseRows":
        if isinstance(matrix, SparseRows):
            return matrix
        rows: Any = matrix
        if not rows.has_canonical_format:
            rows = rows.copy()
            rows.sum_duplicates()
        return SparseRows(rows.data, rows.indices, rows.indptr)

    @staticmethod
    def of_dense(dense: np.ndarray) -> "SparseRows":
        rows, columns = np.nonzero(dense)
        indptr = np.searchsorted(rows, np.arange(len(dense) + 1))
        return SparseRows(dense[rows, columns], columns.astype(np.int32), indptr.astype(np.int32))

    @property
    def size(self) -> int:
        return len(self.indptr) - 1

    def to_scipy(self) -> "csr_array":
        from scipy.sparse import csr_array

        return csr_array(tuple(self), shape=(self.size, self.size))

    def block(self, top: int, end: int) -> "SparseRows":
        """Return these rows and columns, which must have no entries in common with others."""
        indptr = self.indptr[top : end + 1]
        data, indices = self.data[indptr[0] : indptr[-1]], self.indices[indptr[0] : indptr[-1]]
        return SparseRows(
            data, *((indices - top, indptr - indptr[0]) if top else (indices, indptr))
        )


if TYPE_CHECKING:
    Matrix = SparseRows | csr_array
