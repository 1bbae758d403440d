"""From conductors to a sparse system, and from its voltages back to every conductor.

The buses are merged, eliminated and ordered as in the balanced load flow. Only plain lines meet at
an eliminated bus. On those the two rotating sequences, the zero sequence and the neutral do not
mix, so that each is eliminated by itself, with scalars.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from ..arrays import Complex, Index, Mask, compiled, inverse
from ..assembly import Layout
from ..system import System
from .network import NEUTRAL_SLOT, PhaseNetwork, PlainLines
from .ports import Ports

Triplets = list[tuple[Index, Index, Complex]]
_PAIRS = np.array([(i, j) for i in range(3) for j in range(3) if i != j]).T


@dataclass(frozen=True)
class PhaseAssembly:
    """A system whose rows are conductors, with the way back from it.

    `row_of_node` goes on from the system's rows through `v_known_pu`, whose last entry is earth;
    absent and eliminated nodes point there too. `terms` and `controls` say which of the network's
    the system has, and `first_row` where the rows of each kept bus start.
    """

    system: System
    layout: Layout
    weights: Complex
    row_of_node: Index
    v_known_pu: Complex
    terms: Index
    controls: Mask
    first_row: Index

    def voltages_pu(self, v_rows_pu: Complex) -> Complex:
        """Return (step, bus, slot) for (step, row). The last bus is earth, and what is absent 0."""
        layout = self.layout
        v_pu = np.zeros((len(v_rows_pu), *self.row_of_node.shape), np.complex128)
        buses = np.concatenate([layout.kept, layout.fixed])
        _recover(
            v_pu,
            np.ascontiguousarray(v_rows_pu),
            self.v_known_pu,
            buses,
            self.row_of_node,
            layout.steps,
            self.weights,
        )
        v_pu[:, layout.merged[:, 0]] = v_pu[:, layout.merged[:, 1]]
        return v_pu


def assemble(network: PhaseNetwork, layout: Layout) -> PhaseAssembly:
    row_of_node, first_row = _number_rows(network, layout)
    row, size = row_of_node.ravel(), int(first_row[-1])
    v_known_pu = np.zeros(3 * len(layout.fixed) + 1, np.complex128)
    v_known_pu[row[network.fixed] - size] = network.v_fixed_pu

    triplets, weights = _reduced_lines(network.lines, layout, row_of_node)
    i_pu = np.zeros(size + len(v_known_pu), np.complex128)
    for group in (*network.elements, *network.pins):
        rows, count = row[group.nodes], group.nodes.shape[1]
        triplets.append((np.repeat(rows, count, axis=1), np.tile(rows, count), group.y_pu))
        if group.i_source_pu is not None:
            np.add.at(i_pu, rows, group.i_source_pu)
    # A row that nothing touches still needs its place on the diagonal, to be found singular.
    diagonal = np.arange(size, dtype=np.int32)
    rows, columns, y_pu = (np.concatenate([t[k].ravel() for t in triplets]) for k in range(3))
    used = (rows < size) & (y_pu != 0)
    known = np.flatnonzero(used & (columns >= size))
    np.add.at(i_pu, rows[known], -y_pu[known] * v_known_pu[columns[known] - size])
    used[known] = False
    places = (np.append(rows[used], diagonal), np.append(columns[used], diagonal))
    matrix = csr_array((np.append(y_pu[used], np.zeros(size)), places), shape=(size, size))

    ports, terms = _on_rows(network.ports, row, size, v_known_pu)
    controls = replace(network.controls, bus=row[network.controls.bus])
    # Coupled conductors fill in even along a tree, so no block is called radial.
    system = System(
        matrix,
        i_pu[:size],
        ports,
        controls.take(controls.bus < size),
        first_row[layout.offsets],
        np.zeros(len(layout.radial), np.bool_),
    )
    return PhaseAssembly(
        system, layout, weights, row_of_node, v_known_pu, terms, controls.bus < size, first_row
    )


def _number_rows(network: PhaseNetwork, layout: Layout) -> tuple[Index, Index]:
    free: Mask = network.present.copy()
    free.ravel()[network.earthed] = False
    free = free[layout.kept]
    after = np.cumsum(free, dtype=np.int32).reshape(free.shape)
    first_row = np.append(np.int32(0), after[:, -1])
    size, fixed_count = first_row[-1], 3 * len(layout.fixed)
    row = np.full((network.bus_count + 1, network.width), size + fixed_count, np.int32)
    row[layout.kept] = np.where(free, after - 1, size + fixed_count)
    row[layout.fixed, :3] = size + np.arange(fixed_count).reshape(-1, 3)
    row[layout.merged[:, 0]] = row[layout.merged[:, 1]]
    return row, first_row


def _reduced_lines(lines: PlainLines, layout: Layout, row: Index) -> tuple[Triplets, Complex]:
    y_series_pu, y_earth_pu = lines.y_series_pu.copy(), np.zeros((len(row), 3), np.complex128)
    weights = np.empty((len(layout.steps), 2, 3), np.complex128)
    _eliminate(
        lines.from_bus,
        lines.to_bus,
        lines.y_shunt_pu,
        layout.merged,
        layout.steps,
        y_series_pu,
        y_earth_pu,
        weights,
    )
    buses = np.concatenate([layout.kept, layout.fixed])
    edges = layout.edges[lines.wires[layout.edges[:, 0]] > 0]
    y_pu, own_pu, rows = y_series_pu[edges[:, 0]], y_earth_pu[buses], row[buses, :4]
    _add_to_ends(own_pu, edges, y_pu)
    start, end = rows[edges[:, 1]], rows[edges[:, 2]]
    triplets = _by_conductor(rows, rows, own_pu)
    for first, second, values in _by_conductor(start, end, -y_pu):
        triplets += [(first, second, values), (second, first, values)]
    return triplets, weights


def _by_conductor(first: Index, second: Index, modes_pu: Complex) -> Triplets:
    """Return the entries of blocks that are given as (positive, zero, neutral)."""
    mutual_pu = (modes_pu[:, 1] - modes_pu[:, 0]) * (1 / 3)
    own_pu = np.empty(first.shape, np.complex128)
    own_pu[:, :3], own_pu[:, NEUTRAL_SLOT] = (modes_pu[:, 0] + mutual_pu)[:, None], modes_pu[:, 2]
    coupled = np.flatnonzero(mutual_pu)
    between = first[coupled][:, _PAIRS[0]], second[coupled][:, _PAIRS[1]]
    return [(first, second, own_pu), (*between, np.repeat(mutual_pu[coupled], 6))]


def _on_rows(ports: Ports, row: Index, size: int, v_known_pu: Complex) -> tuple[Ports, Index]:
    first, second = row[ports.bus], row[ports.bus + ports.gap]
    # A term is the same both ways round, so the end with the unknown voltage can come first.
    swap = first >= size
    first, second = np.where(swap, second, first), np.where(swap, first, second)
    known = second >= size
    moved = replace(
        ports,
        bus=first,
        gap=np.where(known, np.int32(0), second - first),
        offset_pu=-v_known_pu[np.where(known, second - size, -1)],
    )
    terms = np.flatnonzero(first < size).astype(np.int32)
    return (moved if len(terms) == len(first) else moved.take(terms)), terms


@compiled
def _add_to_ends(own_pu: Complex, edges: Index, y_pu: Complex) -> None:
    for edge in range(len(edges)):
        for mode in range(3):
            own_pu[edges[edge, 1], mode] += y_pu[edge, mode]
            own_pu[edges[edge, 2], mode] += y_pu[edge, mode]


@compiled
def _eliminate(
    from_bus: Index,
    to_bus: Index,
    y_shunt_pu: Complex,
    merged: Index,
    steps: Index,
    y_series_pu: Complex,
    y_earth_pu: Complex,
    weights: Complex,
) -> None:
    for branch in range(len(from_bus)):
        for mode in range(2):
            y_earth_pu[from_bus[branch], mode] += 0.5 * y_shunt_pu[branch, mode]
            y_earth_pu[to_bus[branch], mode] += 0.5 * y_shunt_pu[branch, mode]
    for pair in range(len(merged)):
        for mode in range(2):
            y_earth_pu[merged[pair, 1], mode] += y_earth_pu[merged[pair, 0], mode]
    for step in range(len(steps)):
        second = steps[step, 4]
        for mode in range(3):
            y_0, y_1 = y_earth_pu[steps[step, 0], mode], y_series_pu[steps[step, 3], mode]
            y_2 = y_series_pu[second, mode] if second >= 0 else 0j
            total = y_0 + y_1 + y_2
            over = inverse(total) if total != 0 else 0j
            weight_1, weight_2 = y_1 * over, y_2 * over
            weights[step, 0, mode], weights[step, 1, mode] = weight_1, weight_2
            y_earth_pu[steps[step, 1], mode] += y_0 * weight_1
            if second >= 0:
                y_earth_pu[steps[step, 2], mode] += y_0 * weight_2
                y_series_pu[second, mode] = y_1 * weight_2


@compiled
def _recover(
    v_steps_pu: Complex,
    v_rows_pu: Complex,
    v_known_pu: Complex,
    buses: Index,
    row_of_node: Index,
    steps: Index,
    weights: Complex,
) -> None:
    size = v_rows_pu.shape[1]
    for time in range(len(v_steps_pu)):
        v_pu = v_steps_pu[time]
        for bus in buses:
            for slot in range(v_pu.shape[1]):
                row = row_of_node[bus, slot]
                v_pu[bus, slot] = v_rows_pu[time, row] if row < size else v_known_pu[row - size]
        for step in range(len(steps) - 1, -1, -1):
            a = b = c = n = 0j
            for side in range(2):
                near = steps[step, 1 + side]
                if near >= 0:
                    weight = weights[step, side, 0]
                    total = v_pu[near, 0] + v_pu[near, 1] + v_pu[near, 2]
                    common = (weights[step, side, 1] - weight) * total * (1 / 3)
                    a += weight * v_pu[near, 0] + common
                    b += weight * v_pu[near, 1] + common
                    c += weight * v_pu[near, 2] + common
                    n += weights[step, side, 2] * v_pu[near, 3]
            bus = steps[step, 0]
            v_pu[bus, 0], v_pu[bus, 1], v_pu[bus, 2], v_pu[bus, 3] = a, b, c, n
