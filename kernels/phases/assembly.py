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
from .network import PhaseNetwork
from .ports import Ports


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

    matrix, i_pu, weights = _admittances(network, layout, row_of_node, size, v_known_pu)
    ports, terms = _on_rows(network.ports, row, size, v_known_pu)
    controls = replace(network.controls, bus=row[network.controls.bus])
    # Coupled conductors fill in even along a tree, so no block is called radial.
    system = System(
        matrix,
        i_pu,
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


def _admittances(
    network: PhaseNetwork, layout: Layout, row: Index, size: int, v_known_pu: Complex
) -> tuple[csr_array, Complex, Complex]:
    """Return Y over the free rows, the current that sources drive into them, and the weights."""
    lines = network.lines
    y_series_pu, y_own_pu = lines.y_series_pu.copy(), np.zeros((len(row), 3), np.complex128)
    weights = np.empty((len(layout.steps), 2, 3), np.complex128)
    ends = lines.from_bus, lines.to_bus
    _eliminate(*ends, lines.y_shunt_pu, layout.merged, layout.steps, y_series_pu, y_own_pu, weights)

    groups = [*network.elements, *network.pins]
    buses, i_pu = np.concatenate([layout.kept, layout.fixed]), np.zeros(size, np.complex128)
    most = 10 * (len(buses) + 2 * len(layout.edges)) + sum(group.y_pu.size for group in groups)
    places, values = np.empty((2, most), np.int32), np.empty(most, np.complex128)
    count = _line_entries(layout.edges, buses, row, y_series_pu, y_own_pu, places, values)
    for group in groups:
        rows, terminals = row.ravel()[group.nodes], group.nodes.shape[1]
        own = slice(count, count + group.y_pu.size)
        places[0, own], places[1, own] = (
            np.repeat(rows, terminals),
            np.tile(rows, terminals).ravel(),
        )
        values[own], count = group.y_pu.ravel(), own.stop
        if group.i_source_pu is not None:
            np.add.at(i_pu, rows[rows < size], group.i_source_pu[rows < size])
    compressed = _compress(places[0, :count], places[1, :count], values[:count], v_known_pu, i_pu)
    matrix = csr_array(compressed, shape=(size, size))
    matrix.has_canonical_format = True
    return matrix, i_pu, weights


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
def _line_entries(
    edges: Index,
    buses: Index,
    row: Index,
    y_series_pu: Complex,
    y_own_pu: Complex,
    places: Index,
    values: Complex,
) -> int:
    """List each edge's two blocks and then each bus's own, from (positive, zero, neutral)."""
    count = 0
    for item in range(2 * len(edges) + len(buses)):
        if item < 2 * len(edges):
            edge, side = item >> 1, item & 1
            branch, first, second = (
                edges[edge, 0],
                buses[edges[edge, 1 + side]],
                buses[edges[edge, 2 - side]],
            )
            for mode in range(3):
                y_own_pu[first, mode] += y_series_pu[branch, mode]
            y_1, y_0, y_n = (
                -y_series_pu[branch, 0],
                -y_series_pu[branch, 1],
                -y_series_pu[branch, 2],
            )
        else:
            first = second = buses[item - 2 * len(edges)]
            y_1, y_0, y_n = y_own_pu[first, 0], y_own_pu[first, 1], y_own_pu[first, 2]
        mutual = (y_0 - y_1) * (1 / 3)
        for i in range(4):
            places[0, count], places[1, count] = row[first, i], row[second, i]
            values[count] = y_1 + mutual if i < 3 else y_n
            count += 1
        if mutual != 0:
            for i in range(3):
                for j in range(3):
                    if i != j:
                        places[0, count], places[1, count] = row[first, i], row[second, j]
                        values[count] = mutual
                        count += 1
    return count


@compiled
def _compress(
    rows: Index, columns: Index, values: Complex, v_known_pu: Complex, i_pu: Complex
) -> tuple[Complex, Index, Index]:
    """Return sorted rows without repeats, and move the known columns over into the currents.

    Every row has a diagonal entry, so that one which nothing touches is found singular.
    """
    size = len(i_pu)
    indptr = np.ones(size + 1, np.int32)
    for entry in range(len(rows)):
        if rows[entry] < size and columns[entry] < size and rows[entry] != columns[entry]:
            indptr[rows[entry] + 1] += 1
    indptr[0] = 0
    for row in range(size):
        indptr[row + 1] += indptr[row]
    indices, data = np.empty(indptr[size], np.int32), np.zeros(indptr[size], np.complex128)
    ends = np.empty(size, np.int32)
    for row in range(size):
        indices[indptr[row]], ends[row] = row, indptr[row] + 1
    for entry in range(len(rows)):
        row, column, value = rows[entry], columns[entry], values[entry]
        if row >= size or value == 0:
            continue
        if column >= size:
            i_pu[row] -= value * v_known_pu[column - size]
            continue
        # Entries come nearly in order, so the search from the row's end is short.
        place = ends[row]
        while place > indptr[row] and indices[place - 1] > column:
            place -= 1
        if place > indptr[row] and indices[place - 1] == column:
            data[place - 1] += value
            continue
        for later in range(ends[row], place, -1):
            indices[later], data[later] = indices[later - 1], data[later - 1]
        indices[place], data[place] = column, value
        ends[row] += 1
    count = 0
    for row in range(size):
        start, indptr[row] = indptr[row], count
        for place in range(start, ends[row]):
            indices[count], data[count] = indices[place], data[place]
            count += 1
    indptr[size] = count
    return data[:count], indices[:count], indptr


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
