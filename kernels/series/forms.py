"""Every voltage and current of a network, from at most two rows of its reduced system.

Elimination removes only buses with two neighbours or fewer. So each bus, and each branch with both
its ends, depends on one pair of rows a and b: x = p·V_a + q·D, with D = V_b − turn·V_a. Then

    |x|² = |p|²·|V_a|² + |q|²·|D|² + 2·Re(p·conj(q)·V_a·conj(D)),

a *form* of four real coefficients, on four *features* that the pair has at each step. Eliminated
buses need never be recovered, and a sum over time is the form of the features' sums. D is small,
also across a transformer thanks to `turn`, so a small current keeps its digits.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ..arrays import Complex, Index, Real, squared
from ..assembly import Assembly
from .lanes import at, conj, imag, in_lanes, inlined, phasors, real
from .lanes import squared as squared_lanes


class Pairs(NamedTuple):
    first: Index
    second: Index
    turn: Complex


@dataclass(frozen=True)
class Anchors:
    """V = weights[0]·V[rows[0]] + weights[1]·V[rows[1]] for each bus; rows are −1 if it is dead.

    The rows are in rising order. A bus that depends on one row has it twice.
    """

    rows: Index
    weights: Complex

    def matrix(self, buses: Index, row_count: int) -> csr_array:
        """Return the matrix that gives the voltages of these energised buses from the rows'."""
        entries = self.weights[buses].ravel(), self.rows[buses].ravel()
        return csr_array((*entries, 2 * np.arange(len(buses) + 1)), shape=(len(buses), row_count))

    def forms(
        self,
        pairs: Pairs,
        pair: Index,
        buses: tuple[Index, Index],
        factors: tuple[Complex, Complex],
    ) -> Real:
        """Return the form of factors[0]·V[buses[0]] + factors[1]·V[buses[1]], on these pairs."""
        forms = np.empty((len(pair), 4))
        _forms(self.rows, self.weights, pairs, pair, buses, factors, forms)
        return forms


def find_anchors(assembly: Assembly) -> Anchors:
    layout, row = assembly.layout, assembly.row_of_bus
    rows, weights = np.column_stack([row, row]), np.zeros((len(row), 2), np.complex128)
    weights[:, 0] = 1
    _anchor(layout.steps, assembly.weights, rows, weights)
    for values in (rows, weights):
        values[layout.merged[:, 0]] = values[layout.merged[:, 1]]
    return Anchors(rows, weights)


def number_pairs(first: Index, second: Index) -> tuple[Pairs, Index]:
    """Return the distinct pairs in rising order, without a turn, and the number of each given."""
    keys, number = np.unique(first.astype(np.int64) << 32 | second, return_inverse=True)
    rows = (keys >> 32).astype(np.int32), (keys & 0xFFFFFFFF).astype(np.int32)
    return Pairs(*rows, np.ones(len(keys), np.complex128)), number.astype(np.int32)


@inlined
def features(pairs: Pairs, pair: int, v_pu: Real, block: int) -> tuple:
    v_a = phasors(v_pu, (block, at(pairs.first, pair)))
    d = phasors(v_pu, (block, at(pairs.second, pair))) - at(pairs.turn, pair) * v_a
    mixed = v_a * conj(d)
    return squared_lanes(v_a), squared_lanes(d), real(mixed), imag(mixed)


@inlined
def _on_pair(rows: Index, weights: Complex, bus: int, first: int) -> tuple[complex, complex]:
    """Return a bus's weights on the two rows of a pair that includes its own."""
    if rows[bus, 0] == first:
        return weights[bus, 0], weights[bus, 1]
    return 0j, weights[bus, 0]


@in_lanes
def _anchor(steps: Index, step_weights: Complex, rows: Index, weights: Complex) -> None:
    for step in range(len(steps) - 1, -1, -1):
        bus, near = steps[step, 0], steps[step, 1]
        far = steps[step, 2] if steps[step, 2] >= 0 else near
        first = min(rows[near, 0], rows[far, 0])
        rows[bus, 0], rows[bus, 1] = first, max(rows[near, 1], rows[far, 1])
        of_near, of_far = _on_pair(rows, weights, near, first), _on_pair(rows, weights, far, first)
        for k in range(2):
            weights[bus, k] = step_weights[step, 0] * of_near[k] + step_weights[step, 1] * of_far[k]


@in_lanes
def _forms(
    rows: Index,
    weights: Complex,
    pairs: Pairs,
    pair: Index,
    buses: tuple[Index, Index],
    factors: tuple[Complex, Complex],
    forms: Real,
) -> None:
    for item in range(len(pair)):
        first = pairs.first[pair[item]]
        one = _on_pair(rows, weights, buses[0][item], first)
        two = _on_pair(rows, weights, buses[1][item], first)
        q = factors[0][item] * one[1] + factors[1][item] * two[1]
        p = factors[0][item] * one[0] + factors[1][item] * two[0] + pairs.turn[pair[item]] * q
        mixed = 2 * p * q.conjugate()
        forms[item, 0], forms[item, 1] = squared(p), squared(q)
        forms[item, 2], forms[item, 3] = mixed.real, -mixed.imag
