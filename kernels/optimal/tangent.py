"""The load flow, linearised at an exact solution, and every limited quantity with it.

The changes z = (Δθ, Δ|V|) of each node, and then Δx, satisfy F·z = 0. A load flow is given some of
them, the controls u, and finds the others, so any row g·z can be written in u alone. That takes one
solve with Fᵀ, which keeps a linear programme as small as the number of limits that matter.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack
from scipy.sparse.linalg import splu

from ..arrays import Complex, Index, Real
from .problem import FLOW_MARGIN, VOLTAGE_MARGIN_PU, Problem, narrowed

# Of dense right-hand sides, at most this many values are held at a time.
MOST_VALUES = 2**22


class Gauges(NamedTuple):
    """What is limited: voltages, angles, dependent variables, and then flows as a share of theirs.

    A flow is complex, with its magnitude limited. A solver aims from `aim_lower` to `aim_upper`.
    """

    lower: Real
    upper: Real
    aim_lower: Real
    aim_upper: Real
    zone: Index
    first_flow: int

    def level(self, values: Complex) -> Real:
        return np.concatenate([values[: self.first_flow].real, np.abs(values[self.first_flow :])])

    def excess(self, values: Complex) -> Real:
        level = self.level(values)
        return np.maximum(level - self.upper, self.lower - level)


def gauges(problem: Problem) -> Gauges:
    voltages, angles, flows = problem.voltages, problem.angles, problem.flows
    dependent, unit_pu = problem.dependent, problem.unit_pu
    kinds = (
        (voltages.lower_pu, voltages.upper_pu, VOLTAGE_MARGIN_PU),
        (angles.lower_rad, angles.upper_rad, 1e-6),
        (problem.lower[dependent] / unit_pu, problem.upper[dependent] / unit_pu, 1e-4),
        (np.full(len(flows.bus), -np.inf), np.ones(len(flows.bus)), FLOW_MARGIN),
    )
    lower, upper = (np.concatenate([kind[side] for kind in kinds]) for side in (0, 1))
    margin = np.concatenate([np.full(len(kind[0]), kind[2]) for kind in kinds])
    # Limits that coincide can only be met to within rounding.
    slack = np.where(upper - lower < 2 * margin, margin / 10, 0)
    zone = np.unique(voltages.zone, return_inverse=True)[1]
    others = 2 * len(zone) + np.arange(len(angles.start) + len(dependent))
    return Gauges(
        lower - slack,
        upper + slack,
        *narrowed(lower, upper, margin),
        np.concatenate([zone, others, len(zone) + zone[flows.bus]]).astype(np.int32),
        len(lower) - len(flows.bus),
    )


def readings(problem: Problem, v_pu: Complex, x: Real) -> np.ndarray:
    """Return the value of each gauge. A current is turned with its voltage, as a power is."""
    flows, angles = problem.flows, problem.angles
    v_bus_pu = problem.voltages.of_nodes @ v_pu
    v_end_pu = v_bus_pu[flows.bus]
    flow = np.conj(problem.currents_pu(v_pu, x)) * v_end_pu
    return np.concatenate(
        [
            np.abs(v_bus_pu),
            np.angle(v_pu[angles.start] * np.conj(v_pu[angles.end])),
            x[problem.dependent] / problem.unit_pu,
            flow * np.abs(v_end_pu) ** (flows.is_power - 1.0) / flows.limit_pu,
        ]
    )


class Tangent:
    """`controls` are columns of z. Raise RuntimeError where the load flow is singular."""

    def __init__(self, problem: Problem, v_pu: Complex, x: Real, controls: np.ndarray) -> None:
        self._problem, self._controls, size = problem, controls, problem.size
        self._width = 2 * size + len(x)
        self._found = np.arange(2 * size)
        self._found[2 * problem.references.node] = 2 * size + problem.references.p_variable
        self._found[2 * problem.held.node + 1] = 2 * size + problem.held.q_variable
        pairs = np.column_stack([1j * v_pu, v_pu / np.abs(v_pu)]).ravel()
        d_v = csr_array(
            (pairs, np.arange(2 * size), 2 * np.arange(size + 1)), shape=(size, self._width)
        )
        d_s_term = self._term_powers(v_pu, x)
        balance = self._balance(v_pu, d_v, d_s_term).tocsc()
        self._given = balance[:, controls]
        # The nodes are in elimination order already.
        self._factors = splu(
            balance[:, self._found], "NATURAL", diag_pivot_thresh=0.01, relax=1, panel_size=1
        )
        self.gauges = self._gauges(v_pu, x, d_v, d_s_term)

    def change(self, u: Real) -> Real:
        """Return z for a change of the controls."""
        z = np.zeros(self._width)
        z[self._controls], z[self._found] = u, -self._factors.solve(self._given @ u)
        return z

    def in_controls(self, rows: csr_array) -> Real:
        """Return real rows over z as dense rows over the controls."""
        dense, through = rows[:, self._controls].toarray(), rows[:, self._found]
        needed, count = np.flatnonzero(np.diff(through.indptr)), MOST_VALUES // self._width + 1
        for first in range(0, len(needed), count):
            some = needed[first : first + count]
            dense[some] -= (self._given.T @ self._factors.solve(through[some].toarray().T, "T")).T
        return dense

    def picking(self, columns: np.ndarray, values: Any = 1.0) -> csr_array:
        """Return rows over z with one entry each."""
        count = len(columns)
        entries = np.broadcast_to(values, count).copy(), columns, np.arange(count + 1)
        return csr_array(entries, shape=(count, self._width))

    def _term_powers(self, v_pu: Complex, x: Real) -> csr_array:
        """dS = |V|^e·D·dx + e·S·d|V|/|V|."""
        problem, terms, matrix = self._problem, self._problem.terms, self._problem.per_variable
        magnitude_pu = np.abs(v_pu[terms.bus])
        entries = matrix.data, matrix.indices + 2 * problem.size, matrix.indptr
        by_x = csr_array(entries, shape=(len(terms.bus), self._width))
        by_v = terms.exponent * problem.term_powers_pu(v_pu, x) / magnitude_pu
        return scaled(by_x, magnitude_pu**terms.exponent) + self.picking(2 * terms.bus + 1, by_v)

    def _balance(self, v_pu: Complex, d_v: csr_array, d_s_term: csr_array) -> Any:
        """d(V·Ī) − Σ dS, with each node's active and reactive row side by side."""
        y_pu, size = self._problem.y_pu, self._problem.size
        own: Any = (scaled(d_v, np.conj(y_pu @ v_pu)) + scaled((y_pu @ d_v).conj(), v_pu)).tocoo()
        given: Any = d_s_term.tocoo()
        row = 2 * np.concatenate([own.row, self._problem.terms.bus[given.row]])
        column = np.concatenate([own.col, given.col])
        data: Any = np.concatenate([own.data, -given.data])
        places = np.concatenate([row, row + 1]), np.tile(column, 2)
        return csr_array((np.concatenate([data.real, data.imag]), places), (2 * size, self._width))

    def _gauges(self, v_pu: Complex, x: Real, d_v: csr_array, d_s_term: csr_array) -> csr_array:
        """Return the derivative of `readings`."""
        problem, flows, angles = self._problem, self._problem.flows, self._problem.angles
        v_bus_pu, d_v_bus = problem.voltages.of_nodes @ v_pu, problem.voltages.of_nodes @ d_v
        # dV/V = d|V|/|V| + j·dθ
        relative = scaled(d_v_bus, 1 / v_bus_pu)
        d_i = flows.of_nodes @ d_v
        if flows.of_terms.nnz:
            node = problem.terms.bus
            d_over = d_s_term - scaled(d_v[node], problem.term_powers_pu(v_pu, x) / v_pu[node])
            d_i = d_i + flows.of_terms @ scaled(d_over, 1 / v_pu[node]).conj()
        v_end_pu, at_end = v_bus_pu[flows.bus], relative[flows.bus]
        at_end.data.real *= np.repeat(flows.is_power, np.diff(at_end.indptr))
        turn = v_end_pu * np.abs(v_end_pu) ** (flows.is_power - 1.0) / flows.limit_pu
        flow = np.conj(problem.currents_pu(v_pu, x)) * turn
        blocks = [
            scaled(relative, np.abs(v_bus_pu)).real,
            self.picking(2 * angles.start) - self.picking(2 * angles.end),
            self.picking(2 * problem.size + problem.dependent, 1 / problem.unit_pu),
            scaled(d_i.conj(), turn) + scaled(at_end, flow),
        ]
        return csr_array(vstack(blocks, "csr", np.complex128))


def scaled(matrix: Any, factor: Any) -> csr_array:
    """Return a CSR matrix with each row multiplied by its factor."""
    data = matrix.data * np.repeat(factor, np.diff(matrix.indptr))
    return csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)
