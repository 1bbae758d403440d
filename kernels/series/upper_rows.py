"""The few rows whose factors differ from step to step, because a tap does.

A tap changes a few entries of Y. In L·D·U that reaches only the rows of its ends and those that
are eliminated after them on the way to the source: for a substation's transformer, just the busbar.
These upper rows get factors of their own in each lane. All rows below keep theirs, and pass on
their currents and take their boundary voltages as before.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Complex, Index, Real
from ..compiling import inlined
from .factors import Factors
from .lanes import conj, phasors, squared, store


class UpperRows(NamedTuple):
    """The matrix that is left of the upper `rows` once the others are eliminated.

    Its `values` are the diagonal, the entries below it, those above it and the source currents.
    Subsystem k has the rows from `offsets[k]`, and row j the entries from `starts[j]`, whose other
    row is `other`. Eliminating row j takes the product of the two values `updates[u, 1:]` off the
    value `updates[u, 0]`, for u from `update_starts[j]`. The taps' change number `stamps[s, 1]`,
    times `stamp_factor[s]`, adds to the value `stamps[s, 0]`, for s from `stamp_offsets[k]`.
    """

    rows: Index
    offsets: Index
    starts: Index
    other: Index
    values: Complex
    updates: Index
    update_starts: Index
    stamps: Index
    stamp_factor: Complex
    stamp_offsets: Index


def split_factors(
    factors: Factors, offsets: Index, row: Index, column: Index, v_given_pu: Complex
) -> tuple[Factors, UpperRows]:
    """Return the factors that leave the upper rows as they are, and those rows.

    Taps change the entries of Y at `row` and `column`, in which the rows of known voltages come
    after the others. The part `v_given_pu` of each column's voltage is not among the unknowns.
    """
    size = len(factors.over_diagonal)
    rows = _with_ancestors(factors, row[row < size])
    counts = np.diff(factors.starts)[rows]
    starts, own = np.append(0, np.cumsum(counts)), np.repeat(np.arange(len(rows)), counts)
    entry = factors.starts[rows][own] + np.arange(len(own)) - starts[own]
    other, count = np.searchsorted(rows, factors.other[entry]), len(rows)

    def place(row: np.ndarray, column: np.ndarray) -> np.ndarray:
        pair = np.minimum(row, column) * count + np.maximum(row, column)
        off_diagonal = (
            count + np.searchsorted(own * count + other, pair) + len(own) * (row < column)
        )
        return np.where(row == column, row, off_diagonal)

    # Each entry below a pivot meets each entry beside it.
    below = np.repeat(np.arange(len(own)), counts[own])
    beside = starts[own[below]] + np.arange(len(below)) - np.searchsorted(below, below)
    target = place(other[below], other[beside])
    # Multiplying the factors out again gives the matrix.
    diagonal = 1 / factors.over_diagonal[rows]
    lower, upper = factors.lower[entry], factors.upper[entry] * diagonal[own]
    values = np.concatenate([diagonal, lower * diagonal[own], upper, np.zeros(count)]).astype(
        np.complex128
    )
    np.add.at(values, target, lower[below] * upper[beside])

    in_matrix = np.flatnonzero((row < size) & (column < size))
    in_source = np.flatnonzero((row < size) & (v_given_pu != 0))
    own_row, own_column = np.searchsorted(rows, row), np.searchsorted(rows, column[in_matrix])
    to = np.append(place(own_row[in_matrix], own_column), count + 2 * len(own) + own_row[in_source])
    change = np.append(in_matrix, in_source)
    factor = np.append(np.ones(len(in_matrix), np.complex128), -v_given_pu[in_source])
    order = np.argsort(row[change], kind="stable")

    passive = {name: getattr(factors, name).copy() for name in ("lower", "upper", "over_diagonal")}
    passive["lower"][entry] = passive["upper"][entry] = 0
    passive["over_diagonal"][rows] = 1
    updates = np.column_stack([target, count + below, count + len(own) + beside])
    return factors._replace(**passive), UpperRows(
        rows,
        _indices(np.searchsorted(rows, offsets)),
        _indices(starts),
        _indices(other),
        values,
        _indices(updates),
        _indices(np.append(0, np.cumsum(counts**2))),
        _indices(np.column_stack([to, change])[order]),
        factor[order],
        _indices(np.searchsorted(row[change[order]], offsets)),
    )


@inlined
def factorise_upper(upper: UpperRows, subsystem: int, changes_pu: Real, values: Real) -> None:
    """Put a subsystem's factors in `values`, for the changes (entry, 2, lane) of one block."""
    count, entries = len(upper.rows), len(upper.other)
    top, end = upper.offsets[subsystem], upper.offsets[subsystem + 1]
    for row in range(top, end):
        for place in (np.int64(row), np.int64(count + 2 * entries + row)):
            store(values, place, upper.values[place])
    for entry in range(upper.starts[top], upper.starts[end]):
        for place in (np.int64(count + entry), np.int64(count + entries + entry)):
            store(values, place, upper.values[place])
    for stamp in range(upper.stamp_offsets[subsystem], upper.stamp_offsets[subsystem + 1]):
        to, y = upper.stamps[stamp, 0], phasors(changes_pu, upper.stamps[stamp, 1])
        store(values, to, phasors(values, to) + upper.stamp_factor[stamp] * y)
    for row in range(top, end):
        pivot = phasors(values, row)
        over_pivot = conj(pivot) / squared(pivot)
        store(values, row, over_pivot)
        for entry in range(upper.starts[row], upper.starts[row + 1]):
            store(values, count + entry, phasors(values, count + entry) * over_pivot)
        for update in range(upper.update_starts[row], upper.update_starts[row + 1]):
            to, below, beside = (
                upper.updates[update, 0],
                upper.updates[update, 1],
                upper.updates[update, 2],
            )
            store(
                values, to, phasors(values, to) - phasors(values, below) * phasors(values, beside)
            )


@inlined
def solve_upper(upper: UpperRows, subsystem: int, values: Real, x: Real) -> None:
    """Turn the currents that have reached the upper rows of x into their voltages."""
    count, entries, rows = len(upper.rows), len(upper.other), upper.rows
    top, end = upper.offsets[subsystem], upper.offsets[subsystem + 1]
    for row in range(top, end):
        own = phasors(x, rows[row]) + phasors(values, count + 2 * entries + row)
        store(x, rows[row], own)
        for entry in range(upper.starts[row], upper.starts[row + 1]):
            other = rows[upper.other[entry]]
            store(x, other, phasors(x, other) - phasors(values, count + entry) * own)
    for row in range(end - 1, top - 1, -1):
        own = phasors(x, rows[row])
        for entry in range(upper.starts[row], upper.starts[row + 1]):
            beside = phasors(values, count + entries + entry)
            own = own - beside * phasors(x, rows[upper.other[entry]])
        store(x, rows[row], own * phasors(values, row))


def _with_ancestors(factors: Factors, rows: np.ndarray) -> Index:
    """Return these rows with all above them in the elimination tree, in rising order."""
    is_upper = np.zeros(len(factors.over_diagonal), np.bool_)
    while len(rows := np.unique(rows[~is_upper[rows]])):
        is_upper[rows] = True
        rows = rows[factors.starts[rows] < factors.starts[rows + 1]]
        rows = factors.other[factors.starts[rows]]
    return _indices(np.flatnonzero(is_upper))


def _indices(values: np.ndarray) -> Index:
    return np.ascontiguousarray(values, np.int32)
