"""From conductors to a sparse system, and from its voltages back to every conductor.

The buses are merged, eliminated and ordered as in the balanced load flow. Only plain lines meet at
an eliminated bus. On those the two rotating sequences, the zero sequence and the neutral do not
mix, so that each is eliminated by itself, with scalars.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Complex, Index, Mask, inverse
from ..assembly import Layout
from ..compiling import inlined, unsigned
from ..sparse import SparseRows
from ..system import System
from .network import NEUTRAL_SLOT, PhaseNetwork, mean, phases_at
from .ports import Ports


class PhaseAssembly(NamedTuple):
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

    def with_ports(self, ports: Ports) -> "PhaseAssembly":
        """Return it with other loads and generators on the same admittances."""
        moved, terms = _on_rows(ports, self.row_of_node.ravel(), self.system.size, self.v_known_pu)
        return self._replace(system=replace(self.system, injections=moved), terms=terms)

    def to_neutral_pu(self, v_rows_pu: Complex) -> Complex:
        """Return each row's voltage from its bus's neutral, or else from earth, as (step, row)."""
        neutral = self.row_of_node[self.layout.kept, NEUTRAL_SLOT]
        of_row = np.repeat(neutral, np.diff(self.first_row))
        is_free = of_row < self.system.size
        return v_rows_pu - np.where(is_free, v_rows_pu[:, np.where(is_free, of_row, 0)], 0)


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
    size, fixed_count = np.count_nonzero(free.take(layout.kept, axis=0)), 3 * len(layout.fixed)
    row = np.full((network.bus_count + 1, network.width), size + fixed_count, np.int32)
    first_row = np.zeros(len(layout.kept) + 1, np.int32)
    _number(layout.kept, free, row, first_row)
    row[layout.fixed, :3] = size + np.arange(fixed_count).reshape(-1, 3)
    row[layout.merged[:, 0]] = row[layout.merged[:, 1]]
    return row, first_row


@unsigned
def _number(kept: Index, free: Mask, row: Index, first_row: Index) -> None:
    count = 0
    for place in range(len(kept)):
        for slot in range(free.shape[1]):
            if free[kept[place], slot]:
                row[kept[place], slot] = count
                count += 1
        first_row[place + 1] = count


def _admittances(
    network: PhaseNetwork, layout: Layout, row: Index, size: int, v_known_pu: Complex
) -> tuple[SparseRows, Complex, Complex]:
    """Return Y over the free rows, the current that sources drive into them, and the weights."""
    lines = network.lines
    y_series_pu, y_own_pu = lines.y_series_pu.copy(), np.zeros((len(row), 3), np.complex128)
    weights = np.empty((len(layout.steps), 2, 3), np.complex128)
    ends = lines.from_bus, lines.to_bus
    _eliminate(*ends, lines.y_shunt_pu, layout.merged, layout.steps, y_series_pu, y_own_pu, weights)

    buses, i_pu = np.concatenate([layout.kept, layout.fixed]), np.zeros(size, np.complex128)
    rows, columns, values = [np.zeros(0, np.int32)], [np.zeros(0, np.int32)], [i_pu[:0]]
    for group in (*network.elements, *network.pins):
        own, terminals = row.ravel()[group.nodes], group.nodes.shape[1]
        rows.append(np.repeat(own, terminals))
        columns.append(np.tile(own, terminals).ravel())
        values.append(group.y_pu.ravel())
        if group.i_source_pu is not None:
            np.add.at(i_pu, own[own < size], group.i_source_pu[own < size])
    matrix = _compressed(
        layout.edges,
        row.take(buses, axis=0),
        y_series_pu.take(layout.edges[:, 0], axis=0),
        y_own_pu.take(buses, axis=0),
        np.concatenate(rows),
        np.concatenate(columns),
        np.concatenate(values),
        v_known_pu,
        i_pu,
    )
    return matrix, i_pu, weights


def _on_rows(ports: Ports, row: Index, size: int, v_known_pu: Complex) -> tuple[Ports, Index]:
    first, second = row.take(ports.bus), row.take(ports.bus + ports.gap)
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
    # In the order of their rows, each iteration passes through memory once.
    order = np.sort(first.astype(np.int64) << 32 | np.arange(len(first)))
    terms = order[: np.count_nonzero(first < size)].astype(np.int32)
    return moved.take(terms), terms


def _compressed(
    edges: Index,
    row_of: Index,
    y_edge_pu: Complex,
    y_own_pu: Complex,
    rows: Index,
    columns: Index,
    values: Complex,
    v_known_pu: Complex,
    i_pu: Complex,
) -> SparseRows:
    """Return Y from the lines' (positive, zero, neutral) admittances and a list of other entries.

    Rows are sorted and without repeats, and the known columns go over into the currents.
    """
    size = len(i_pu)
    indptr, room = np.zeros(size + 1, np.int32), np.zeros(len(row_of), np.int32)
    _room_in_rows(edges, row_of, y_edge_pu, y_own_pu, rows, room, indptr)
    indices, data = np.empty(indptr[size], np.int32), np.empty(indptr[size], np.complex128)
    lines, others = (edges, row_of, y_edge_pu, y_own_pu), (rows, columns, values)
    _fill_rows(*lines, *others, v_known_pu, i_pu, indptr, indptr[:size].copy(), indices, data)
    return SparseRows(data[: indptr[size]], indices[: indptr[size]], indptr)


@unsigned
def _fill_rows(
    edges: Index,
    row_of: Index,
    y_edge_pu: Complex,
    y_own_pu: Complex,
    rows: Index,
    columns: Index,
    values: Complex,
    v_known_pu: Complex,
    i_pu: Complex,
    indptr: Index,
    ends: Index,
    indices: Index,
    data: Complex,
) -> None:
    size = len(i_pu)

    def put(row: int, column: int, value: complex) -> None:
        if row < size <= column:
            i_pu[row] -= value * v_known_pu[column - size]
        # Every row has a diagonal entry, so that one which nothing touches is found singular.
        elif row < size and (value != 0 or row == column):
            top, end = indptr[row], ends[row]
            place = end
            while place > top and indices[place - 1] > column:
                place -= 1
            if place > top and indices[place - 1] == column:
                data[place - 1] += value
            else:
                for later in range(end, place, -1):
                    indices[later], data[later] = indices[later - 1], data[later - 1]
                indices[place], data[place], ends[row] = column, value, end + 1

    def put_block(first: int, second: int, y_1: complex, y_0: complex, y_n: complex) -> None:
        mutual = (y_0 - y_1) * (1 / 3)
        for i in range(4):
            alone = i == 3 or y_0 == y_1
            for j in range(i if alone else 0, i + 1 if alone else 3):
                value = y_n if i == 3 else y_1 + mutual if i == j else mutual
                put(row_of[first, i], row_of[second, j], value)

    # In this order each entry of a line comes last in its row, so that `put` need not search.
    edge = 0
    for bus in range(len(row_of)):
        put_block(bus, bus, y_own_pu[bus, 0], y_own_pu[bus, 1], y_own_pu[bus, 2])
        for slot in range(4, row_of.shape[1]):
            put(row_of[bus, slot], row_of[bus, slot], 0j)
        while edge < len(edges) and min(edges[edge, 1], edges[edge, 2]) <= bus:
            y_1, y_0, y_n = y_edge_pu[edge, 0], y_edge_pu[edge, 1], y_edge_pu[edge, 2]
            for side in range(2):
                put_block(edges[edge, 1 + side], edges[edge, 2 - side], -y_1, -y_0, -y_n)
            edge += 1
    for entry in range(len(rows)):
        put(rows[entry], columns[entry], values[entry])

    count = 0
    for row in range(size):
        start, indptr[row] = indptr[row], count
        for place in range(start, ends[row]):
            indices[count], data[count] = indices[place], data[place]
            count += 1
    indptr[size] = count


@unsigned
def _room_in_rows(
    edges: Index,
    row_of: Index,
    y_edge_pu: Complex,
    y_own_pu: Complex,
    rows: Index,
    room: Index,
    indptr: Index,
) -> None:
    """Add the edges to their buses' own admittances, and find where each row may start."""
    size = len(indptr) - 1
    for edge in range(len(edges)):
        for side in range(1, 3):
            bus = edges[edge, side]
            room[bus] += 1 if y_edge_pu[edge, 0] == y_edge_pu[edge, 1] else 3
            for mode in range(3):
                y_own_pu[bus, mode] += y_edge_pu[edge, mode]
    for bus in range(len(row_of)):
        own = room[bus] + (1 if y_own_pu[bus, 0] == y_own_pu[bus, 1] else 3)
        for slot in range(row_of.shape[1]):
            if row_of[bus, slot] < size:
                indptr[row_of[bus, slot] + 1] = own
    for row in rows:
        if row < size:
            indptr[row + 1] += 1
    for row in range(size):
        indptr[row + 1] += indptr[row]


@unsigned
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


@unsigned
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
            a, b, c, n = _share(v_pu, steps[step, 1], weights, step, 0)
            if steps[step, 2] >= 0:
                other = _share(v_pu, steps[step, 2], weights, step, 1)
                a, b, c, n = a + other[0], b + other[1], c + other[2], n + other[3]
            bus = steps[step, 0]
            v_pu[bus, 0], v_pu[bus, 1], v_pu[bus, 2], v_pu[bus, 3] = a, b, c, n


@inlined
def _share(v_pu: Complex, near: int, weights: Complex, step: int, side: int) -> tuple:
    """Return what one neighbour gives to the four voltages of an eliminated bus."""
    v, weight = phases_at(v_pu, near), weights[step, side, 0]
    common, n = (weights[step, side, 1] - weight) * mean(v), weights[step, side, 2] * v_pu[near, 3]
    return weight * v[0] + common, weight * v[1] + common, weight * v[2] + common, n
