"""From a network to its sparse system, and from the system's voltages back to every bus.

A load-free bus with at most two branches is eliminated exactly. With admittances y₁ and y₂ to its
neighbours, y₀ to earth and d = y₀ + y₁ + y₂, its voltage is (y₁·V₁ + y₂·V₂) / d. It leaves y₁·y₂/d
between the neighbours, and y₀·y₁/d and y₀·y₂/d from them to earth. A dead end has y₂ = 0.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .arrays import Complex, Index, Mask, inverse, scaled, squared
from .compiling import unsigned
from .network import Network
from .sparse import SparseRows
from .system import System


class Layout(NamedTuple):
    """Where each bus of a network goes. It depends on what is connected, not on any value.

    - `merged` is (bus, bus that stands for it), for buses joined by ideal links.
    - `steps` is (bus, first neighbour, second neighbour, branch to the first, branch to the
      second), in order of elimination. The second branch then joins the two neighbours. A dead end
      has −1 for both seconds.
    - `kept` is the bus of each row, and `fixed` the buses of ideal sources, which count on from it.
    - `edges` is (branch, row at its start, row at its end), sorted by lower and then higher row.
    """

    merged: Index
    steps: Index
    kept: Index
    fixed: Index
    edges: Index
    offsets: Index
    radial: Mask


class Assembly(NamedTuple):
    """A system with the way back from it.

    `weights` is (y₁/d, y₂/d) for each step. `row_of_bus` counts the fixed buses on from the
    system's rows, and is −1 for a bus that is eliminated or de-energised.
    """

    system: System
    layout: Layout
    weights: Complex
    v_fixed_pu: Complex
    row_of_bus: Index

    def bus_voltages_pu(self, v_rows_pu: Complex) -> Complex:
        """Return the voltage of every bus; NaN where it has no source, or depends on a NaN."""
        count = len(self.row_of_bus)
        return bus_voltages_pu(self.layout, self.weights, v_rows_pu, self.v_fixed_pu, count)

    def for_injections(self, network: Network) -> System:
        """Return the system with the injections of a network whose admittances are the same."""
        return replace(self.system, **_on_rows(network, self.row_of_bus, self.system.size))


def assemble(network: Network, layout: Layout) -> Assembly:
    branches, sources, size = network.branches, network.sources, len(layout.kept)
    row_of_bus = bus_rows(layout, network.bus_count)

    y_earth_pu = np.zeros(network.bus_count, np.complex128)
    _add_branch_shunts(
        y_earth_pu, branches.from_bus, branches.to_bus, branches.y_shunt_pu, branches.ratio
    )
    np.add.at(y_earth_pu, network.shunts.bus, network.shunts.y_pu)
    np.add.at(y_earth_pu, sources.bus, sources.y_pu)
    y_series_pu = branches.y_series_pu.copy()
    weights = eliminate_pu(layout, y_series_pu, y_earth_pu)

    source_row = row_of_bus[sources.bus]
    v_fixed_pu = np.full(len(layout.fixed), np.nan, np.complex128)
    v_fixed_pu[source_row[sources.ideal] - size] = sources.v_pu[sources.ideal]
    y_pu, i_source_pu = admittance_matrix_pu(
        layout.edges, y_series_pu, branches.ratio, y_earth_pu.take(layout.kept), v_fixed_pu
    )
    free = source_row < size
    np.add.at(i_source_pu, source_row[free], (sources.y_pu * sources.v_pu)[free])
    system = System(
        y_pu,
        i_source_pu,
        offsets=layout.offsets,
        radial=layout.radial,
        **_on_rows(network, row_of_bus, size),
    )
    return Assembly(system, layout, weights, v_fixed_pu, row_of_bus)


def bus_rows(layout: Layout, bus_count: int) -> Index:
    """Return an Assembly's `row_of_bus`."""
    row_of_bus = np.full(bus_count, -1, np.int32)
    _number(layout.kept, 0, row_of_bus)
    _number(layout.fixed, len(layout.kept), row_of_bus)
    row_of_bus[layout.merged[:, 0]] = row_of_bus[layout.merged[:, 1]]
    return row_of_bus


def eliminate_pu(layout: Layout, y_series_pu: Complex, y_earth_pu: Complex) -> Complex:
    """Merge and eliminate buses in these admittances, in place. Return the steps' weights."""
    np.add.at(y_earth_pu, layout.merged[:, 1], y_earth_pu[layout.merged[:, 0]])
    weights = np.empty((len(layout.steps), 2), np.complex128)
    _eliminate(layout.steps, y_series_pu, y_earth_pu, weights)
    return weights


def bus_voltages_pu(
    layout: Layout, weights: Complex, v_rows_pu: Complex, v_fixed_pu: Complex, bus_count: int
) -> Complex:
    """Return the voltage of every bus, from those of the rows and the fixed buses."""
    v_pu = np.empty(bus_count, np.complex128)
    if sum(map(len, (layout.kept, layout.fixed, layout.steps, layout.merged))) < bus_count:
        v_pu.view(np.float64).fill(np.nan)
    v_pu[layout.fixed] = v_fixed_pu
    _recover(v_pu, v_rows_pu, layout.kept, layout.steps, weights)
    v_pu[layout.merged[:, 0]] = v_pu[layout.merged[:, 1]]
    return v_pu


def admittance_matrix_pu(
    edges: Index, y_series_pu: Complex, ratio: Complex, y_earth_pu: Complex, v_fixed_pu: Complex
) -> tuple[SparseRows, Complex]:
    """Return Y over the free rows, and the current that the fixed voltages drive into them."""
    size = len(y_earth_pu)
    indptr, below = np.zeros(size + 1, np.int32), np.zeros(size, np.int32)
    _count_entries(edges, indptr, below)
    indices, data = np.empty(indptr[-1], np.int32), np.zeros(indptr[-1], np.complex128)
    i_source_pu = np.zeros(size, np.complex128)
    diagonal = indptr[:-1] + below
    _stamp(
        edges,
        y_series_pu.take(edges[:, 0]),
        len(y_series_pu) - len(ratio),
        y_earth_pu,
        ratio,
        v_fixed_pu,
        diagonal,
        indptr[:-1] - 1,
        diagonal.copy(),
        indices,
        data,
        i_source_pu,
    )
    return SparseRows(data, indices, indptr), i_source_pu


def _on_rows(network: Network, row_of_bus: Index, size: int) -> dict:
    on_rows = {}
    for name in ("injections", "controls"):
        elements = getattr(network, name)
        row = row_of_bus.take(elements.bus)
        free = (row >= 0) & (row < size)
        moved = replace(elements, bus=row)
        on_rows[name] = moved if free.all() else moved.take(free)
    return on_rows


@unsigned
def _number(buses: Index, first: int, row_of_bus: Index) -> None:
    for place in range(len(buses)):
        row_of_bus[buses[place]] = first + place


@unsigned
def _add_branch_shunts(
    y_earth_pu: Complex, from_bus: Index, to_bus: Index, y_shunt_pu: Complex, ratio: Complex
) -> None:
    plain_count = len(from_bus) - len(ratio)
    for branch in range(len(from_bus)):
        half = scaled(y_shunt_pu[branch], 0.5)
        y_earth_pu[to_bus[branch]] += half
        if branch >= plain_count:
            half *= 1.0 / squared(ratio[branch - plain_count])
        y_earth_pu[from_bus[branch]] += half


@unsigned
def _eliminate(steps: Index, y_series_pu: Complex, y_earth_pu: Complex, weights: Complex) -> None:
    for step in range(len(steps)):
        y_0, y_1 = y_earth_pu[steps[step, 0]], y_series_pu[steps[step, 3]]
        second = steps[step, 4]
        y_2 = y_series_pu[second] if second >= 0 else 0j
        over_d = inverse(y_0 + y_1 + y_2)
        weight_1, weight_2 = y_1 * over_d, y_2 * over_d
        weights[step, 0], weights[step, 1] = weight_1, weight_2
        y_earth_pu[steps[step, 1]] += y_0 * weight_1
        if second >= 0:
            y_earth_pu[steps[step, 2]] += y_0 * weight_2
            y_series_pu[second] = y_1 * weight_2


@unsigned
def _recover(
    v_pu: Complex, v_rows_pu: Complex, kept: Index, steps: Index, weights: Complex
) -> None:
    for row in range(len(kept)):
        v_pu[kept[row]] = v_rows_pu[row]
    for step in range(len(steps) - 1, -1, -1):
        v = weights[step, 0] * v_pu[steps[step, 1]]
        if steps[step, 2] >= 0:
            v += weights[step, 1] * v_pu[steps[step, 2]]
        v_pu[steps[step, 0]] = v


@unsigned
def _count_entries(edges: Index, indptr: Index, below: Index) -> None:
    size = len(below)
    last_low = last_high = -1
    for edge in range(len(edges)):
        low, high = min(edges[edge, 1], edges[edge, 2]), max(edges[edge, 1], edges[edge, 2])
        if low != high and high < size and (low != last_low or high != last_high):
            indptr[low + 1] += 1
            below[high] += 1
        last_low, last_high = low, high
    for row in range(size):
        indptr[row + 1] += indptr[row] + below[row] + 1


@unsigned
def _stamp(
    edges: Index,
    y_edge_pu: Complex,
    plain_count: int,
    y_earth_pu: Complex,
    ratio: Complex,
    v_fixed_pu: Complex,
    diagonal: Index,
    last_below: Index,
    last_above: Index,
    indices: Index,
    data: Complex,
    i_source_pu: Complex,
) -> None:
    """Add each edge's two-port. Sorted edges fill every row in the order of its columns."""
    size = len(diagonal)
    for row in range(size):
        indices[diagonal[row]], data[diagonal[row]] = row, y_earth_pu[row]
    last_low = last_high = -1
    for edge in range(len(edges)):
        branch, low, high = edges[edge, 0], edges[edge, 1], edges[edge, 2]
        y = y_edge_pu[edge]
        y_ll, y_lh, y_hl, y_hh = y, -y, -y, y
        if branch >= plain_count:
            over = inverse(ratio[branch - plain_count])
            y_ll, y_lh, y_hl = y * squared(over), -y * over.conjugate(), -y * over
        if low > high:
            low, high, y_ll, y_lh, y_hl, y_hh = high, low, y_hh, y_hl, y_lh, y_ll
        data[diagonal[low]] += y_ll
        if high >= size:
            i_source_pu[low] -= y_lh * v_fixed_pu[high - size]
        elif high == low:
            data[diagonal[low]] += y_lh + y_hl + y_hh
        else:
            if low != last_low or high != last_high:
                last_above[low] += 1
                last_below[high] += 1
                indices[last_above[low]], indices[last_below[high]] = high, low
            data[last_above[low]] += y_lh
            data[last_below[high]] += y_hl
            data[diagonal[high]] += y_hh
        last_low, last_high = low, high
