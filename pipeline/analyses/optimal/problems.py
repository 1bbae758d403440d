"""A part as problems that can be optimised alone.

A problem is a subsystem, with the busbars that feed it as its boundary. Subsystems are one problem
where they share a busbar that is `coupled`: its source has a cost or a limit, or may move.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

from ....kernels.arrays import Index, Mask
from ....kernels.optimal.problem import (
    AngleLimits,
    FlowLimits,
    Held,
    Problem,
    References,
    VoltageLimits,
)
from ....kernels.optimal.tangent import scaled
from ...model.graphs import group_rows
from ...model.prepared import Prepared
from .bounds import Bounds
from .nodes import Nodes
from .variables import Variables


@dataclass(frozen=True)
class Piece:
    """A problem, and where its nodes, variables and held voltages stand among the part's."""

    problem: Problem
    nodes: np.ndarray
    variables: np.ndarray
    held: np.ndarray


class Problems:
    """`of` gives the problem of each node, bus, branch, variable and subsystem, or −1 for none.

    A busbar that is not coupled has a number too, but `is_boundary`. Of the ideal links, only
    those that are `watched` get a limit in a problem.
    """

    def __init__(
        self,
        prepared: Prepared,
        nodes: Nodes,
        variables: Variables,
        bounds: Bounds,
        coupled: Mask,
        watched: Mask,
    ) -> None:
        self._prepared, self._nodes, self._variables = prepared, nodes, variables
        self._bounds, self._watched = bounds, watched
        is_boundary = np.zeros(nodes.size, np.bool_)
        is_boundary[nodes.fixed] = ~coupled[nodes.fixed]
        graph: Any = nodes.y_pu.tocoo()
        inner = ~is_boundary[graph.row] & ~is_boundary[graph.col]
        edges = np.ones(inner.sum(), np.bool_), (graph.row[inner], graph.col[inner])
        self.count, of_node = connected_components(csr_array(edges, graph.shape), directed=False)
        self.is_boundary = np.zeros(self.count + 1, np.bool_)
        self.is_boundary[of_node[is_boundary]] = True

        subsystem, branches = prepared.topology["subsystem"], prepared.network.branches
        of_subsystem = of_node[prepared.layout.offsets[:-1]]
        of_bus = np.append(of_node, -1)[nodes.of_bus]
        np.copyto(
            of_bus[: len(subsystem)],
            np.append(of_subsystem, [-1, -1])[subsystem],
            where=subsystem >= 0,
        )
        start, end = of_bus[branches.from_bus], of_bus[branches.to_bus]
        of_branch = np.where(self.is_boundary[start], end, start)
        of_branch[prepared.dead_branches] = -1
        self.of: dict[str, np.ndarray] = {
            "node": of_node,
            "bus": of_bus,
            "branch": of_branch,
            "subsystem": of_subsystem,
            "variable": of_bus[variables.bus],
            "term": of_bus[variables.terms.bus],
        }
        self._sorted: dict[str, Any] = {}

    def piece(self, number: int) -> Piece:
        part, y_pu = self._variables, self._nodes.y_pu
        own = self._rows("node", number)
        nodes = np.union1d(own, y_pu[own].indices)
        # A boundary's balance is not this problem's concern: its source takes up anything.
        references = np.flatnonzero(np.isin(part.references.node, nodes))
        held = np.flatnonzero(np.isin(part.held.node, nodes))
        dependent = np.append(part.references.p_variable[references], part.held.q_variable[held])
        variables = np.union1d(self._rows("variable", number), dependent)
        terms = np.union1d(self._rows("term", number), self._terms_of[dependent].indices)

        def among(all_rows: np.ndarray, rows: np.ndarray) -> Index:
            return np.searchsorted(all_rows, rows).astype(np.int32)

        injections = part.terms.take(terms)
        voltages, flows, angles = self._limits(number, nodes, terms)
        problem = Problem(
            y_pu[nodes][:, nodes],
            replace(injections, bus=among(nodes, self._nodes.of_bus[injections.bus])),
            part.per_variable[terms][:, variables],
            part.lower[variables],
            part.upper[variables],
            part.costs.take(variables),
            References(
                among(nodes, part.references.node[references]),
                part.references.angle_rad[references],
                among(variables, part.references.p_variable[references]),
            ),
            Held(
                among(nodes, part.held.node[held]),
                part.held.lower_pu[held],
                part.held.upper_pu[held],
                among(variables, part.held.q_variable[held]),
            ),
            voltages,
            flows,
            angles,
        )
        return Piece(problem, nodes, variables, held)

    def _rows(self, dimension: str, number: int) -> Index:
        if dimension not in self._sorted:
            group = (self.of[dimension] + 1).astype(np.int32)
            self._sorted[dimension] = group_rows(group, self.count + 1)
        order, starts = self._sorted[dimension]
        return order[starts[number + 1] : starts[number + 2]]

    @cached_property
    def _terms_of(self) -> csr_array:
        return csr_array(self._variables.per_variable.T)

    def _limits(
        self, number: int, nodes: np.ndarray, terms: np.ndarray
    ) -> tuple[VoltageLimits, FlowLimits, AngleLimits]:
        bounds, branches = self._bounds, self._prepared.network.branches
        rows = self._rows("branch", number)
        rows = rows[~self._prepared.model.is_link[rows] | self._watched[rows]]
        # Without a shunt or a ratio, a branch has one current.
        differs = (branches.y_shunt_pu[rows] != 0) | (rows >= branches.plain_count)
        ends = np.append(2 * rows, 2 * rows[differs] + 1)
        ends = ends[np.isfinite(bounds.rating_pu.ravel()[ends])]
        of_nodes, of_terms = self._currents(ends)
        limit_pu = bounds.rating_pu.ravel()[ends] * bounds.loading_percent[ends // 2] / 100
        # A dead end carries nothing, whatever the voltages are.
        carries = (abs(of_nodes).sum(axis=1) > limit_pu / 4) | (np.diff(of_terms.indptr) > 0)
        end_bus = self._end_bus[ends]
        buses = np.union1d(self._rows("bus", number), end_bus)
        buses = buses[buses < len(bounds.lower_pu)]
        is_own = self.of["bus"][buses] == number
        voltages = VoltageLimits(
            self._nodes.to_buses[buses][:, nodes],
            np.where(is_own, bounds.lower_pu[buses], 0),
            np.where(is_own, bounds.upper_pu[buses], np.inf),
            self._prepared.topology["lv_busbar"][buses],
        )
        flows = FlowLimits(
            np.searchsorted(buses, end_bus).astype(np.int32),
            of_nodes[:, nodes],
            of_terms[:, terms],
            ends // 2 >= bounds.generic.start,
            limit_pu,
        )
        mine = self.of["branch"][bounds.angle_branch] == number
        pair = self._end_bus.reshape(-1, 2)[bounds.angle_branch[mine]]
        start, end = np.searchsorted(nodes, self._nodes.of_bus[pair.T])
        angles = AngleLimits(
            start,
            end,
            np.radians(bounds.angle_lower_deg[mine]),
            np.radians(bounds.angle_upper_deg[mine]),
        )
        return voltages, flows.take(np.flatnonzero(carries)), angles

    @cached_property
    def _end_bus(self) -> Index:
        """Branch ends count as 2·branch for a start, and one more for an end."""
        branches = self._prepared.network.branches
        return np.column_stack([branches.from_bus, branches.to_bus]).ravel()

    def _two_port_currents(self, ends: np.ndarray) -> csr_array:
        branches, to_buses = self._prepared.network.branches, self._nodes.to_buses
        y_ff, y_ft, y_tf, y_tt = branches.two_ports_pu(ends // 2)
        own = scaled(to_buses[self._end_bus[ends]], np.where(ends % 2, y_tt, y_ff))
        return own + scaled(to_buses[self._end_bus[ends ^ 1]], np.where(ends % 2, y_tf, y_ft))

    def _currents(self, ends: np.ndarray) -> tuple[csr_array, csr_array]:
        """Return the currents into branch ends, by the nodes' voltages and the terms' currents."""
        of_nodes, terms = self._two_port_currents(ends), self._variables.terms
        if not self._prepared.model.is_link[ends // 2].any():
            return of_nodes, csr_array((len(ends), len(terms.bus)), dtype=complex)
        network, to_buses = self._prepared.network, self._nodes.to_buses
        left = scaled(self._link_shares[ends // 2], 1.0 - 2 * (ends % 2))
        touching = np.flatnonzero(np.isin(self._end_bus, left.indices))
        touching = touching[self.of["branch"][touching // 2] >= 0]
        shunts, sources = network.shunts, network.sources
        across = to_buses[self._nodes.source_bus] - to_buses[sources.bus]
        of_nodes = (
            of_nodes
            - left[:, self._end_bus[touching]] @ self._two_port_currents(touching)
            - left[:, shunts.bus] @ scaled(to_buses[shunts.bus], shunts.y_pu)
            + left[:, sources.bus] @ scaled(across, sources.y_pu)
        )
        return of_nodes, csr_array(left[:, terms.bus], dtype=complex)

    @cached_property
    def _link_shares(self) -> csr_array:
        """What share of the current left over at each bus a watched link carries: see `Links`."""
        links = self._prepared.links
        size, (branch, start, end) = len(links.buses), links.edges.T
        shape = len(self._watched), len(self._nodes.of_bus)
        if not size:
            return csr_array(shape)
        places = np.tile(np.arange(len(branch)), 2), np.append(start, end)
        signs = np.repeat([1.0, -1.0], len(branch))
        incidence = csr_array((signs, places), shape=(len(branch), size + 1))[:, :size]
        chosen = np.flatnonzero(self._watched[branch])
        solved = spsolve((incidence.T @ incidence).tocsc(), incidence[chosen].T.tocsc())
        shares: Any = csr_array(solved.reshape((size, len(chosen)))).tocoo()
        real = np.abs(shares.data) > 1e-9
        places = branch[chosen[shares.col[real]]], links.buses[shares.row[real]]
        return csr_array((shares.data[real], places), shape=shape)
