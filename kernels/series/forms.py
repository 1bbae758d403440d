"""Every voltage and current of a network, from at most two rows of its reduced system.

Elimination removes only buses with two neighbours or fewer. So each bus, and each branch with both
its ends, depends on one pair of rows a and b: x = p·V_a + q·D, with D = V_b − turn·V_a. Then

    |x|² = |p|²·|V_a|² + |q|²·|D|² + 2·Re(p·conj(q)·V_a·conj(D)),

a *form* of four real coefficients, on four *features* that the pair has at each step. Eliminated
buses need never be recovered, and a sum over time is the form of the features' sums. D is small,
also across a transformer thanks to `turn`, so a small current keeps its digits.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..arrays import Complex, Index, Real, squared
from ..assembly import Assembly
from ..compiling import compiled, inlined
from .lanes import conj, imag, phasors, real
from .lanes import squared as squared_lanes

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class Pairs(NamedTuple):
    """The rows a and b of each pair, and the `turn` that brings V_a close to V_b."""

    first: Index
    second: Index
    turn: Complex


class Sections(NamedTuple):
    """Some branches as in `Branches`, each with its pair."""

    pair: Index
    from_bus: Index
    to_bus: Index
    y_series_pu: Complex
    y_shunt_pu: Complex
    over_ratio: Complex


class Anchors(NamedTuple):
    """V = weights[0]·V[rows[0]] + weights[1]·V[rows[1]] for each bus; rows are −1 if it is dead.

    The rows are in rising order. A bus that depends on one row has it twice.
    """

    rows: Index
    weights: Complex

    def matrix(self, buses: Index, row_count: int) -> "csr_array":
        """Return the matrix that gives the voltages of these energised buses from the rows'."""
        from scipy.sparse import csr_array

        entries = self.weights[buses].ravel(), self.rows[buses].ravel()
        return csr_array((*entries, 2 * np.arange(len(buses) + 1)), shape=(len(buses), row_count))


def find_anchors(assembly: Assembly) -> Anchors:
    layout, row = assembly.layout, assembly.row_of_bus
    rows, weights = np.column_stack([row, row]), np.zeros((len(row), 2), np.complex128)
    weights[:, 0] = 1
    _anchor(layout.steps, assembly.weights, rows, weights)
    for values in (rows, weights):
        values[layout.merged[:, 0]] = values[layout.merged[:, 1]]
    return Anchors(rows, weights)


def number_pairs(first: Index, second: Index, free_rows: int) -> tuple[Pairs, Index]:
    """Return the distinct pairs in rising order, without a turn, and the number of each given.

    What depends on a single free row joins a pair that begins with it, which halves their number.
    """
    partner = np.arange(second.max(initial=0) + 1, dtype=np.int32)
    proper = (first != second) & (first < free_rows)
    np.maximum.at(partner, first[proper], second[proper])
    second = np.where(first == second, partner[first], second)
    keys, number = np.unique(first.astype(np.int64) << 32 | second, return_inverse=True)
    rows = (keys >> 32).astype(np.int32), (keys & 0xFFFFFFFF).astype(np.int32)
    return Pairs(*rows, np.ones(len(keys), np.complex128)), number.astype(np.int32)


@inlined
def features(pairs: Pairs, pair: int, v_pu: Real, block: int) -> tuple:
    v_a = phasors(v_pu, (block, pairs.first[pair]))
    d = phasors(v_pu, (block, pairs.second[pair])) - pairs.turn[pair] * v_a
    mixed = v_a * conj(d)
    return squared_lanes(v_a), squared_lanes(d), real(mixed), imag(mixed)


@inlined
def _on_pair(rows: Index, weights: Complex, bus: int, first: int) -> tuple[complex, complex]:
    """Return a bus's weights on the two rows of a pair that includes its own."""
    if rows[bus, 0] == first:
        return weights[bus, 0], weights[bus, 1]
    return 0j, weights[bus, 0]


@compiled
def _anchor(steps: Index, step_weights: Complex, rows: Index, weights: Complex) -> None:
    for step in range(len(steps) - 1, -1, -1):
        bus, near = steps[step, 0], steps[step, 1]
        far = steps[step, 2] if steps[step, 2] >= 0 else near
        first = min(rows[near, 0], rows[far, 0])
        rows[bus, 0], rows[bus, 1] = first, max(rows[near, 1], rows[far, 1])
        of_near, of_far = _on_pair(rows, weights, near, first), _on_pair(rows, weights, far, first)
        for k in range(2):
            weights[bus, k] = step_weights[step, 0] * of_near[k] + step_weights[step, 1] * of_far[k]


@inlined
def _terms(anchors: Anchors, pairs: Pairs, pair: int, bus: int) -> tuple[complex, complex]:
    """Return p and q of a bus's voltage."""
    on_first, on_second = _on_pair(anchors.rows, anchors.weights, bus, pairs.first[pair])
    return on_first + pairs.turn[pair] * on_second, on_second


@inlined
def _form(p: complex, q: complex) -> tuple[float, float, float, float]:
    mixed = p * q.conjugate()
    return squared(p), squared(q), 2 * mixed.real, -2 * mixed.imag


@compiled
def voltage_forms(anchors: Anchors, pairs: Pairs, pair: Index, bus: Index, forms: Real) -> None:
    """Fill (bus, 1, 4) with the forms of |V|²."""
    for item in range(len(bus)):
        p, q = _terms(anchors, pairs, pair[item], bus[item])
        for k, value in enumerate(_form(p, q)):
            forms[item, 0, k] = value


@compiled
def branch_forms(
    anchors: Anchors, pairs: Pairs, sections: Sections, currents: Real, losses: Real, sums: Real
) -> None:
    """Fill (branch, 2, 4) with the forms of |I|² at both ends, and (branch, 4) with the loss's.

    Add the forms of the active and the reactive loss to (pair, 8).
    """
    for item in range(len(sections.pair)):
        pair, over = sections.pair[item], sections.over_ratio[item]
        y, y_half = sections.y_series_pu[item], 0.5 * sections.y_shunt_pu[item]
        p_from, q_from = _terms(anchors, pairs, pair, sections.from_bus[item])
        p_to, q_to = _terms(anchors, pairs, pair, sections.to_bus[item])
        p_from, q_from = p_from * over, q_from * over
        p, q = p_from - p_to, q_from - q_to
        i_from = _form(y_half * p_from + y * p, y_half * q_from + y * q)
        i_to = _form(y_half * p_to - y * p, y_half * q_to - y * q)
        drop, v_from, v_to = _form(p, q), _form(p_from, q_from), _form(p_to, q_to)
        for k in range(4):
            currents[item, 0, k], currents[item, 1, k] = i_from[k] * squared(over), i_to[k]
            losses[item, k] = y.real * drop[k] + y_half.real * (v_from[k] + v_to[k])
            sums[pair, k] += losses[item, k]
            sums[pair, 4 + k] -= y.imag * drop[k] + y_half.imag * (v_from[k] + v_to[k])
