"""Currents and losses from voltages, and the power balance that checks those voltages."""

from typing import NamedTuple

import numpy as np

from .arrays import Complex, Index, Mask, Real, inverse, scaled, squared
from .assembly import admittance_matrix_pu
from .compiling import compiled, unsigned
from .injections import add_currents
from .linear_solvers import SolverOptions, linear_solver
from .network import Network

# A solution may miss the balance by this many tolerances, as a share of its subsystem's load,
# and by rounding errors that grow with the admittances.
BALANCE_TOLERANCES = 100.0
ROUNDING = 1e-14


class Flows(NamedTuple):
    """Currents into each branch at its two ends, its loss, and the current left over at each bus.

    What is left over leaves through ideal links or ideal sources, or else is an error.
    """

    i_from_pu: Complex
    i_to_pu: Complex
    loss_pu: Real
    i_left_pu: Complex


class Links(NamedTuple):
    """The ideal links as a network of their own, with one earthed bus in each group.

    `buses` are the others, in elimination order. `edges` is as in a Layout, and gives every earthed
    bus the row after the last.
    """

    buses: Index
    edges: Index


def branch_flows(network: Network, v_pu: Complex, q_control_pu: Real) -> Flows:
    """Return the flows, without the series currents of ideal links. NaN voltages give NaN."""
    branches, terms, sources = network.branches, network.injections, network.sources
    count = len(branches.from_bus)
    flows = Flows(
        np.empty(count, np.complex128),
        np.empty(count, np.complex128),
        np.empty(count),
        np.zeros(network.bus_count, np.complex128),
    )
    i_pu = flows.i_left_pu
    add_currents(i_pu, v_pu, terms.bus, terms.s_pu, terms.exponent)
    s_control_pu = np.asarray(1j * q_control_pu, np.complex128)
    add_currents(i_pu, v_pu, network.controls.bus, s_control_pu, np.zeros(len(q_control_pu)))
    np.add.at(i_pu, sources.bus, sources.y_pu * (sources.v_pu - v_pu[sources.bus]))
    np.add.at(i_pu, network.shunts.bus, -network.shunts.y_pu * v_pu[network.shunts.bus])
    _branch_flows(
        v_pu,
        branches.from_bus,
        branches.to_bus,
        branches.y_series_pu,
        branches.y_shunt_pu,
        branches.ratio,
        flows.i_from_pu,
        flows.i_to_pu,
        flows.loss_pu,
        i_pu,
    )
    return flows


def unbalanced_subsystems(
    network: Network,
    flows: Flows,
    merged: Index,
    subsystem: Index,
    subsystem_count: int,
    tolerance_pu: float,
) -> tuple[Mask, Real]:
    """Return which subsystems break Kirchhoff's current law, and by how much in all.

    This rests on the branches as given, and so trusts neither the reduction nor the solver.
    `subsystem` is negative for buses that are in none.
    """
    i_left_pu = flows.i_left_pu
    touched = merged.ravel()
    saved_pu = i_left_pu[touched]
    np.add.at(i_left_pu, merged[:, 1], i_left_pu[merged[:, 0]])
    i_left_pu[merged[:, 0]] = 0
    error_pu = _sum_magnitudes(i_left_pu, subsystem, subsystem_count)
    i_left_pu[touched] = saved_pu
    terms = network.injections
    load_pu = _sum_magnitudes(terms.s_pu, subsystem.take(terms.bus), subsystem_count)
    allowed_pu = BALANCE_TOLERANCES * tolerance_pu * (load_pu + 1e-3)
    if not np.all(error_pu <= allowed_pu):
        allowed_pu += ROUNDING * total_admittances_pu(network, subsystem, subsystem_count)
    return ~(error_pu <= allowed_pu), error_pu


def total_admittances_pu(network: Network, subsystem: Index, count: int) -> Real:
    """Return the sum over each subsystem's branches and sources. Rounding errors grow with it."""
    branches, sources = network.branches, network.sources
    of_branch = np.maximum(subsystem.take(branches.from_bus), subsystem.take(branches.to_bus))
    y_pu = _sum_magnitudes(branches.y_series_pu, of_branch, count)
    return y_pu + _sum_magnitudes(sources.y_pu, subsystem.take(sources.bus), count)


def link_currents_pu(links: Links, i_left_pu: Complex, options: SolverOptions) -> Complex:
    """Return the current from start to end of each of `links.edges`, given what each bus has left.

    In a loop of links it divides as if all had one small resistance. A link that carries any
    unknown (NaN) current is unknown.
    """
    size, count = len(links.buses), len(links.edges)
    start, end = links.edges[:, 1], links.edges[:, 2]
    if size == 0:
        return np.zeros(count, np.complex128)
    proper = np.flatnonzero(start != end)
    edges = np.column_stack([proper, start[proper], end[proper]]).astype(np.int32)
    if len(proper) == size:
        i_link_pu, work = np.zeros(count, np.complex128), np.zeros((2, size + 1), np.int32)
        _along_trees(edges, np.append(i_left_pu[links.buses], 0), work[0], work[1], i_link_pu)
        return i_link_pu
    none = np.zeros(size, np.complex128)
    laplacian, _ = admittance_matrix_pu(
        edges, np.ones(count, np.complex128), none[:0], none, none[:1]
    )
    i_pu = i_left_pu[links.buses]
    unknown = np.isnan(i_pu)
    with linear_solver(laplacian, SolverOptions(options.backend), "ordered") as solver:

        def through_links(injected: Complex) -> Complex:
            potential = np.append(solver.solve(injected), 0)
            return potential[start] - potential[end]

        i_link_pu = through_links(np.where(unknown, 0, i_pu))
        if unknown.any():
            # Unequal markers cannot cancel in a symmetric loop.
            markers = unknown * np.exp(1j * np.arange(size))
            i_link_pu[np.abs(through_links(markers)) > 1e-9] = np.nan
    return i_link_pu


def add_link_currents(flows: Flows, links: Links, options: SolverOptions) -> None:
    i_link_pu, branch = link_currents_pu(links, flows.i_left_pu, options), links.edges[:, 0]
    flows.i_from_pu[branch] += i_link_pu
    flows.i_to_pu[branch] -= i_link_pu
    flows.loss_pu[branch[np.isnan(i_link_pu)]] = np.nan


@compiled
def _along_trees(
    edges: Index, i_pu: Complex, degree: Index, last: Index, i_link_pu: Complex
) -> None:
    """Pass each leaf's current on, towards the earthed last row. `last` is an XOR of its edges."""
    for edge in range(len(edges)):
        for side in range(1, 3):
            degree[edges[edge, side]] += 1
            last[edges[edge, side]] ^= edge
    for leaf in range(len(i_pu) - 1):
        row = leaf
        while row < len(i_pu) - 1 and degree[row] == 1:
            edge = last[row]
            other = edges[edge, 1] + edges[edge, 2] - row
            i_link_pu[edges[edge, 0]] = i_pu[row] if row == edges[edge, 1] else -i_pu[row]
            i_pu[other] += i_pu[row]
            degree[row], degree[other] = 0, degree[other] - 1
            last[other] ^= edge
            row = other


@unsigned
def _branch_flows(
    v_pu: Complex,
    from_bus: Index,
    to_bus: Index,
    y_series_pu: Complex,
    y_shunt_pu: Complex,
    ratio: Complex,
    i_from_pu: Complex,
    i_to_pu: Complex,
    loss_pu: Real,
    i_left_pu: Complex,
) -> None:
    plain_count = len(from_bus) - len(ratio)
    for branch in range(len(from_bus)):
        y, y_half = y_series_pu[branch], scaled(y_shunt_pu[branch], 0.5)
        v_from, v_to = v_pu[from_bus[branch]], v_pu[to_bus[branch]]
        over = 1.0 + 0j
        if branch >= plain_count:
            over = inverse(ratio[branch - plain_count])
            v_from *= over
        drop = v_from - v_to
        i_from, i_to = y_half * v_from + y * drop, y_half * v_to - y * drop
        if branch >= plain_count:
            i_from *= over.conjugate()
        i_from_pu[branch], i_to_pu[branch] = i_from, i_to
        loss_pu[branch] = y.real * squared(drop) + y_half.real * (squared(v_from) + squared(v_to))
        # An open branch must not carry the NaN of a dead or failed bus over to a healthy one.
        if y != 0 or y_half != 0:
            i_left_pu[from_bus[branch]] -= i_from
            i_left_pu[to_bus[branch]] -= i_to


def _sum_magnitudes(values: Complex, group: Index, size: int) -> Real:
    """Sum |re| + |im| by group, leaving out negative groups."""
    total = np.zeros(size)
    _add_magnitudes(values, group, total)
    return total


@unsigned
def _add_magnitudes(values: Complex, group: Index, total: Real) -> None:
    current, running = -1, 0.0
    for item in range(len(values)):
        mine = group[item]
        if mine != current:
            if current >= 0:
                total[current] += running
            current, running = mine, 0.0
        running += abs(values[item].real) + abs(values[item].imag)
    if current >= 0:
        total[current] += running
