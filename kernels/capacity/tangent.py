"""The factors of a load flow's Jacobian, and their elimination tree.

A load's current depends on V and on conj(V), so each entry is a map x → p·x + q·conj(x). It is
held as the pair (p, q). A set of rows that has the ancestors of all its members can be solved
alone on these factors: all other rows then take part through their linear response.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Complex, Index, Real, squared
from ..compiling import compiled, inlined
from ..injections import sum_by_bus
from ..series.factors import factorise
from ..system import System


class Tangent(NamedTuple):
    """J = L·D·U, with J = Y − `slope`, which is ∂I/∂V of each row's loads.

    Entries `starts[j]:starts[j + 1]` are column j of L and row j of U, and the first one's `other`
    is the parent of j. A row's children are `first_child` and then each one's `sibling`, up to −1.
    Rows that are near each other in the tree have a similar `rank`.
    """

    starts: Index
    other: Index
    lower: Complex
    upper: Complex
    over_diagonal: Complex
    slope: Complex
    first_child: Index
    sibling: Index
    rank: Index


def tangent(system: System, v_pu: Complex) -> Tangent:
    """Factorise at the voltages `v_pu`. A block without a solution gets NaN."""
    y_pu, size = system.y_rows_pu, system.size
    pattern = factorise(y_pu)
    with np.errstate(all="ignore"):
        at, _, *by = system.injections.derivatives_pu(v_pu)
    slope = np.column_stack([sum_by_bus(at, values, size) for values in by])
    row = np.repeat(np.arange(size, dtype=np.int64), np.diff(y_pu.indptr))
    column, diagonal = y_pu.indices.astype(np.int64), -slope
    diagonal[:, 0] += y_pu.data[row == column]
    keys = pattern.own.astype(np.int64) * size + pattern.other
    lower, upper = np.zeros((2, len(keys), 2), np.complex128)
    for entries, low, high in ((upper, row, column), (lower, column, row)):
        mine = low < high
        entries[np.searchsorted(keys, low[mine] * size + high[mine]), 0] = y_pu.data[mine]
    first_child, sibling, rank = np.full((3, size), -1, np.int32)
    found = Tangent(
        pattern.starts, pattern.other, lower, upper, diagonal, slope, first_child, sibling, rank
    )
    _eliminate(found)
    _link(found, np.ones(size, np.int32))
    return found


@inlined
def parent_of(tangent: Tangent, row: int) -> int:
    entry = tangent.starts[row]
    return int(tangent.other[entry]) if entry < tangent.starts[row + 1] else -1


@inlined
def _product(p: complex, q: complex, r: complex, s: complex) -> tuple[complex, complex]:
    """Return the map (p, q) after the map (r, s)."""
    return p * r + q * s.conjugate(), p * s + q * r.conjugate()


@inlined
def _subtract(entries: Complex, place: int, lower: Complex, i: int, upper: Complex, j: int) -> None:
    p, q = _product(lower[i, 0], lower[i, 1], upper[j, 0], upper[j, 1])
    entries[place, 0] -= p
    entries[place, 1] -= q


@compiled
def _eliminate(tangent: Tangent) -> None:
    """Turn the matrix into its factors, in place."""
    starts, other, lower, upper = tangent.starts, tangent.other, tangent.lower, tangent.upper
    diagonal = tangent.over_diagonal
    for row in range(len(diagonal)):
        over = 1.0 / (squared(diagonal[row, 0]) - squared(diagonal[row, 1]))
        p, q = diagonal[row, 0].conjugate() * over, -diagonal[row, 1] * over
        diagonal[row, 0], diagonal[row, 1] = p, q
        top, end = starts[row], starts[row + 1]
        for i in range(top, end):
            lower[i, 0], lower[i, 1] = _product(lower[i, 0], lower[i, 1], p, q)
        for i in range(top, end):
            _subtract(diagonal, other[i], lower, i, upper, i)
            place = int(starts[other[i]])
            for j in range(i + 1, end):
                while other[place] != other[j]:
                    place += 1
                _subtract(upper, place, lower, i, upper, j)
                _subtract(lower, place, lower, j, upper, i)
        for i in range(top, end):
            upper[i, 0], upper[i, 1] = _product(p, q, upper[i, 0], upper[i, 1])


@compiled
def _link(tangent: Tangent, count: Index) -> None:
    """List each row's children, and rank the rows depth first. `count` comes in as ones."""
    for row in range(len(count)):
        parent = parent_of(tangent, row)
        if parent >= 0:
            tangent.sibling[row], tangent.first_child[parent] = tangent.first_child[parent], row
            count[parent] += count[row]
    roots = 0
    for row in range(len(count) - 1, -1, -1):
        parent = parent_of(tangent, row)
        if parent < 0:
            tangent.rank[row] = roots
            roots += count[row]
        else:
            tangent.rank[row] = count[parent]
            count[parent] += count[row]
        # From here on, it is the next rank that is free below this row.
        count[row] = tangent.rank[row] + 1


def gains(tangent: Tangent) -> Real:
    """Return how far each row moves at most, if the rows of its entries move by 1 at most."""
    row = np.repeat(np.arange(len(tangent.rank)), np.diff(tangent.starts))
    return np.bincount(row, np.abs(tangent.upper).sum(axis=1), len(tangent.rank)).astype(float)
