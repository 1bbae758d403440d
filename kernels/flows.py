"""Currents and losses from voltages, and the power balance that checks those voltages."""

from typing import NamedTuple

import numpy as np

from .arrays import Complex, Index, Mask, Real, Scalar, empty_result, inverse, scaled, squared
from .assembly import admittance_matrix_pu
from .compiling import compiled, inlined, unsigned
from .injections import add_currents
from .linear_solvers import SolverOptions, linear_solver
from .network import BASE_KVA, Branches, Network
from .sparse import SparseRows

# A solution may miss the balance by this many tolerances, as a share of its subsystem's load,
# and by rounding errors that grow with the admittances.
BALANCE_TOLERANCES = 100.0
ROUNDING = 1e-14


class Flows(NamedTuple):
    """Each branch's current at the end where it is larger, its loss, and what each bus has left.

    What is left over leaves through ideal links or ideal sources, or else is an error.
    `i_ends_pu` is (start or end, branch): the current into each of the branches with a ratio.
    """

    current_a: Real
    loss_kw: Real
    i_ends_pu: Complex
    i_left_pu: Complex

    @property
    def plain_count(self) -> int:
        return len(self.current_a) - self.i_ends_pu.shape[1]

    def blank(self, branches: Index) -> None:
        """Mark these branches as not computed."""
        self.current_a[branches] = self.loss_kw[branches] = np.nan
        self.i_ends_pu[:, branches[branches >= self.plain_count] - self.plain_count] = np.nan


class Links(NamedTuple):
    """The ideal links as a network of their own, with one earthed bus in each group.

    `buses` are the others, in elimination order. `edges` is as in a Layout, and gives every earthed
    bus the row after the last.
    """

    buses: Index
    edges: Index

    def proper_edges(self) -> Index:
        """Return (place among `edges`, start, end) for the links between different rows."""
        proper = np.flatnonzero(self.edges[:, 1] != self.edges[:, 2])
        return np.column_stack([proper, self.edges[proper, 1:]]).astype(np.int32)

    def laplacian(self) -> SparseRows:
        """Return the matrix that turns potentials into what is left at each bus."""
        none, ones = (
            np.zeros(len(self.buses), np.complex128),
            np.ones(len(self.edges), np.complex128),
        )
        earth = np.zeros(1, np.complex128)
        return admittance_matrix_pu(self.proper_edges(), ones, none[:0], none, earth)[0]


def branch_flows(network: Network, base_a: Real, v_pu: Complex, q_control_pu: Real) -> Flows:
    """Return the flows, without the series currents of ideal links. NaN voltages give NaN."""
    branches, terms, sources = network.branches, network.injections, network.sources
    count = len(branches.from_bus)
    flows = Flows(
        empty_result(count),
        empty_result(count),
        np.empty((2, len(branches.ratio)), np.complex128),
        np.zeros(network.bus_count, np.complex128),
    )
    i_pu = flows.i_left_pu
    add_currents(i_pu, v_pu, terms.bus, terms.s_pu, terms.exponent)
    if len(q_control_pu):
        s_control_pu = np.asarray(1j * q_control_pu, np.complex128)
        add_currents(i_pu, v_pu, network.controls.bus, s_control_pu, np.zeros(len(q_control_pu)))
    np.add.at(i_pu, sources.bus, sources.y_pu * (sources.v_pu - v_pu[sources.bus]))
    np.add.at(i_pu, network.shunts.bus, -network.shunts.y_pu * v_pu[network.shunts.bus])
    _branch_flows(branches, base_a, v_pu, flows)
    return flows


def allowed_imbalance_pu(load_pu: Real, tolerance_pu: float) -> Real:
    """Return by how much subsystems with these loads may miss the balance, rounding aside.

    It is linear in the load, and so a compiled kernel can take it as two numbers.
    """
    return BALANCE_TOLERANCES * tolerance_pu * (load_pu + 1e-3)


def rounding_errors_pu(network: Network, subsystem: Index, count: int) -> Real:
    """Return what rounding alone leaves of each subsystem's balance."""
    return ROUNDING * total_admittances_pu(network, subsystem, count)


def supplies_pu(
    network: Network, flows: Flows, v_pu: Complex, merged: Index, fixed: Index
) -> tuple[Index, Complex]:
    """Return the sources' buses, and the power that is supplied at each.

    An ideal source supplies what is missing at its bus, and at the buses merged with it.
    """
    sources, left_pu = network.sources, flows.i_left_pu.copy()
    np.add.at(left_pu, merged[:, 1], left_pu[merged[:, 0]])
    bus = np.concatenate([fixed, sources.bus])
    i_pu = np.concatenate([-left_pu[fixed], sources.y_pu * (sources.v_pu - v_pu[sources.bus])])
    return bus, v_pu[bus] * i_pu.conj()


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
    allowed_pu = allowed_imbalance_pu(load_pu, tolerance_pu)
    if not np.all(error_pu <= allowed_pu):
        allowed_pu += rounding_errors_pu(network, subsystem, subsystem_count)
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
    if len(edges := links.proper_edges()) == size:
        i_link_pu, work = np.zeros(count, np.complex128), np.zeros((2, size + 1), np.int32)
        _along_trees(edges, np.append(i_left_pu[links.buses], 0), work[0], work[1], i_link_pu)
        return i_link_pu
    i_pu = i_left_pu[links.buses]
    unknown = np.isnan(i_pu)
    with linear_solver(links.laplacian(), SolverOptions(options.backend), "ordered") as solver:

        def through_links(injected: Complex) -> Complex:
            potential = np.append(solver.solve(injected), 0)
            return potential[start] - potential[end]

        i_link_pu = through_links(np.where(unknown, 0, i_pu))
        if unknown.any():
            # Unequal markers cannot cancel in a symmetric loop.
            markers = unknown * np.exp(1j * np.arange(size))
            i_link_pu[np.abs(through_links(markers)) > 1e-9] = np.nan
    return i_link_pu


def add_link_currents(
    flows: Flows, branches: Branches, base_a: Real, v_pu: Complex, link: Index, i_link_pu: Complex
) -> None:
    """Let these ideal links carry `i_link_pu` from start to end, beside their shunts' currents."""
    _add_link_currents(branches, base_a, v_pu, np.ascontiguousarray(link), i_link_pu, flows)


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
def _branch_flows(branches: Branches, base_a: Real, v_pu: Complex, flows: Flows) -> None:
    count = len(branches.from_bus)
    plain_count = count - len(branches.ratio)
    # In a loop of their own, the plain branches are spared all that concerns a ratio.
    for branch in range(plain_count):
        _pass_on(branches, branch, _measure(branches, branch, -1, base_a, v_pu, 0j, flows), flows)
    for branch in range(plain_count, count):
        ends = _measure(branches, branch, branch - plain_count, base_a, v_pu, 0j, flows)
        _pass_on(branches, branch, ends, flows)
    # Here the roots go into vector instructions. Above, they would hold up each branch.
    for branch in range(count):
        flows.current_a[branch] = np.sqrt(flows.current_a[branch])


@inlined
def _pass_on(branches: Branches, branch: int, i_pu: tuple[complex, complex], flows: Flows) -> None:
    # An open branch must not carry the NaN of a dead or failed bus over to a healthy one.
    if branches.y_series_pu[branch] != 0 or branches.y_shunt_pu[branch] != 0:
        flows.i_left_pu[branches.from_bus[branch]] -= i_pu[0]
        flows.i_left_pu[branches.to_bus[branch]] -= i_pu[1]


@unsigned
def _add_link_currents(
    branches: Branches, base_a: Real, v_pu: Complex, link: Index, i_link_pu: Complex, flows: Flows
) -> None:
    plain_count = len(branches.from_bus) - len(branches.ratio)
    for k in range(len(link)):
        _measure(branches, link[k], link[k] - plain_count, base_a, v_pu, i_link_pu[k], flows)
        flows.current_a[link[k]] = np.sqrt(flows.current_a[link[k]])
        if np.isnan(i_link_pu[k]):
            flows.loss_kw[link[k]] = np.nan


@inlined
def _measure(
    branches: Branches,
    branch: Scalar,
    with_ratio: Scalar,
    base_a: Real,
    v_pu: Complex,
    i_link_pu: Scalar,
    flows: Flows,
) -> tuple[complex, complex]:
    """Enter a branch's loss and squared current, and return the currents into its two ends.

    `with_ratio` is its place among the branches that have one, or negative.
    """
    start, end = branches.from_bus[branch], branches.to_bus[branch]
    y, y_half = branches.y_series_pu[branch], scaled(branches.y_shunt_pu[branch], 0.5)
    v_from, v_to, over = v_pu[start], v_pu[end], 1.0 + 0j
    if with_ratio >= 0:
        over = inverse(branches.ratio[with_ratio])
        v_from *= over
    drop = v_from - v_to
    i_series = y * drop + i_link_pu
    i_from, i_to = y_half * v_from + i_series, y_half * v_to - i_series
    if with_ratio >= 0:
        i_from *= over.conjugate()
        flows.i_ends_pu[0, with_ratio], flows.i_ends_pu[1, with_ratio] = i_from, i_to
    loss_pu = y.real * squared(drop) + y_half.real * (squared(v_from) + squared(v_to))
    flows.loss_kw[branch] = loss_pu * BASE_KVA
    at_from, at_to = squared(i_from) * base_a[start] ** 2, squared(i_to) * base_a[end] ** 2
    # `max` may drop a NaN; the sum brings it back.
    flows.current_a[branch] = max(at_from, at_to) + 0 * (at_from + at_to)
    return i_from, i_to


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
