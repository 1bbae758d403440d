"""Array types, the compiler that callers hand in, and sorting rows into groups."""

from collections.abc import Callable
from typing import Any, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

Index = NDArray[np.int32]
Mask = NDArray[np.bool_]
Real = NDArray[np.float64]

F = TypeVar("F", bound=Callable[..., Any])


class Compiler(Protocol):
    """Makes a loop fast, as `functools.cache(numba.njit)` does. It is asked anew at each call.

    The loops here take arrays and numbers, allocate nothing, and call no other.
    """

    def __call__(self, function: F, /) -> F: ...


def indices(mask: Mask) -> Index:
    return np.flatnonzero(mask).astype(np.int32)


def gather(values: np.ndarray, rows: Index, compiler: Compiler) -> np.ndarray:
    """Return `values[rows]`, for rows that are known to exist.

    NumPy first widens and tests each row, and so has fewer cache misses under way at once.
    """
    taken = np.empty(len(rows), values.dtype)
    as_integers = f"i{values.itemsize}"  # Spares compiling for each type.
    compiler(_gather)(values.view(as_integers), rows, taken.view(as_integers))
    return taken


def _gather(values: np.ndarray, rows: Index, taken: np.ndarray) -> None:
    for place in range(len(rows)):
        taken[place] = values[rows[place]]


def group_rows(label: Index, label_count: int, compiler: Compiler) -> tuple[Index, Index]:
    """Return the rows sorted by label, stably and in linear time, and where each label starts."""
    rows, starts = np.empty(len(label), np.int32), np.zeros(label_count + 2, np.int32)
    compiler(_counting_sort)(label, rows, starts)
    return rows, starts[:-1]


def _counting_sort(label: Index, rows: Index, starts: Index) -> None:
    for row in range(len(label)):
        starts[label[row] + 2] += 1
    for position in range(2, len(starts)):
        starts[position] += starts[position - 1]
    for row in range(len(label)):
        rows[starts[label[row] + 1]] = row
        starts[label[row] + 1] += 1


def adjacency(ends: Index, bus_count: int, compiler: Compiler) -> tuple[Index, Index]:
    """Return the half-edges grouped by bus, and where each bus starts.

    `ends` is (edge, 2). Half-edge h lies at bus `ends.flat[h]`, and h ^ 1 is its other half.
    """
    return group_rows(ends.ravel(), bus_count, compiler)
