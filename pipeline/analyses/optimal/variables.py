"""What an optimisation may move in a part, and the load flow that belongs to a choice.

Elements count through the loads, the generators and then the sources.
"""

from dataclasses import fields, replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ....data_schemas.costs import MOST_COEFFICIENTS, read_lines, read_polynomial
from ....data_schemas.grid import GridTable
from ....kernels.arrays import Complex, Index, Mask, Real
from ....kernels.injections import POWER, Injections, VoltageControls, sum_by_bus
from ....kernels.network import BASE_KVA
from ....kernels.optimal.problem import Costs, Held, References
from ...flow.load_flow import LoadFlow
from ...model.connections import is_connected
from ...model.prepared import Prepared
from .nodes import Nodes
from .settings import OptimizeSettings

CUT, ACTIVE, REACTIVE = range(3)


class Variables:
    """The arrays `role`, `element`, `bus`, `lower`, `upper` and `given` are (variable,).

    `terms` and `per_variable` are as in a Problem, but by bus. `prepared` has only those reactive
    limits that a load flow enforces. `base` is its load flow, if one was needed.
    """

    def __init__(
        self,
        prepared: Prepared,
        nodes: Nodes,
        settings: OptimizeSettings,
        generation_scale: Any,
        base: LoadFlow | None,
    ) -> None:
        self._prepared, self._nodes, self._settings = prepared, nodes, settings
        grid, self.terms = prepared.grid, prepared.network.injections
        self.first_generator = len(grid["loads"])
        self.first_source = self.first_generator + len(grid["generators"])
        self._scale = np.broadcast_to(generation_scale, len(grid["generators"]))
        self._parts: list[tuple] = []
        self._entries: list[tuple] = []
        self._holders: list[tuple] = []
        self._count, self._controls = 0, prepared.network.controls
        if settings.is_cost:
            self._add_dispatchable()
        else:
            self._add_cuts()
        self._given_terms = len(self.terms.bus)
        self._add_voltage_controls(base)
        self._add_sources()
        self.role, self.element, self.bus, self.lower, self.upper, self.given = _joined(self._parts)
        term, variable, value = _joined(self._entries)
        shape = len(self.terms.bus), self._count
        self.per_variable = csr_array((value.astype(complex), (term, variable)), shape=shape)
        self.given = np.clip(self.given, self.lower, self.upper)
        self._choose_held()
        self.costs = self._costs()

    def with_set_points(self, x: Real, held_pu: Real) -> Prepared:
        """Return the part as an ordinary load flow takes it."""
        network, nodes = self._prepared.network, self._nodes
        terms = replace(self.terms, s_pu=self.terms.s_pu + self.per_variable @ x)
        network = network.with_injections(terms.take(slice(self._given_terms)))
        if self._settings.is_cost:
            variable, count = self.held.q_variable[self._chosen], np.count_nonzero(self._chosen)
            free = np.full(count, np.inf)
            more = VoltageControls(
                self.bus[variable], held_pu[self._chosen], -free, free, self.element[variable]
            )
            v_pu, held = network.sources.v_pu, nodes.of_bus[nodes.source_bus]
            v_pu = v_pu / np.abs(v_pu) * held_pu[np.searchsorted(self.held.node, held)]
            sources = network.sources._replace(v_pu=v_pu)
            network = network._replace(sources=sources, controls=_appended(self._controls, more))
        return replace(self._prepared, network=network)

    def by_element(self, values: Complex) -> Complex:
        """Sum the powers of terms."""
        count = self.first_source + len(self._prepared.grid["sources"])
        return sum_by_bus(self.terms.element, values, count)

    def _add(self, role: int, element: Index, bus: Index, *ranges: Any) -> Index:
        """Add variables with their lower, upper and given values."""
        count = len(element)
        self._parts.append(
            (np.full(count, role), element, bus, *(np.broadcast_to(r, count) for r in ranges))
        )
        self._count += count
        return np.arange(self._count - count, self._count, dtype=np.int32)

    def _add_terms(self, element: Index, bus: Index, *variables: tuple[Index, complex]) -> None:
        count, term = len(element), len(self.terms.bus) + np.arange(len(element))
        more = Injections(bus, np.zeros(count, np.complex128), np.full(count, POWER), element)
        self.terms = _appended(self.terms, more)
        self._entries += [(term, each, np.full(count, unit)) for each, unit in variables]

    def _add_cuts(self) -> None:
        """A cut takes active and reactive power alike. Shared evenly, a zone has only one."""
        prepared, terms, first = self._prepared, self.terms, self.first_generator
        loads, generators = prepared.grid["loads"], prepared.grid["generators"]
        p_pu = self.by_element(terms.s_pu).real[: self.first_source]
        share = np.nan_to_num(loads["flexible_share"], nan=self._settings.flexible_load)
        above_least_pu = p_pu[first:] - generators["p_min_kw"] * self._scale / BASE_KVA
        most_pu = np.append(
            share * np.abs(p_pu[:first]),
            np.minimum(generators["flexible_share"] * p_pu[first:], above_least_pu),
        )
        bus = np.append(loads["bus_id"], generators["bus_id"])
        element = np.flatnonzero((most_pu > 0) & (self._nodes.of_bus[bus] >= 0)).astype(np.int32)
        leader, own = element, np.arange(len(element))
        if self._settings.share_evenly:
            at, topology = bus[element], prepared.topology
            subsystem = topology["subsystem"][at]
            zone = np.where(subsystem < 0, self._nodes.of_bus[at], topology["lv_busbar"][at])
            keys = np.column_stack([subsystem, zone, element < first, p_pu[element] > 0])
            _, leaders, own = np.unique(keys, return_index=True, return_inverse=True, axis=0)
            leader, own = element[leaders], own.ravel()
        total_pu = np.bincount(own, most_pu[element], len(leader))
        variable, share = np.full(len(bus), -1), np.zeros(len(bus))
        variable[element] = self._add(CUT, leader, bus[leader], 0.0, total_pu, 0.0)[own]
        share[element] = most_pu[element] / np.abs(p_pu[element]) / total_pu[own]
        term = np.flatnonzero(variable[terms.element] >= 0)
        of_term = terms.element[term]
        self._entries.append((term, variable[of_term], -terms.s_pu[term] * share[of_term]))

    def _add_dispatchable(self) -> None:
        table, nodes, first = self._prepared.grid["generators"], self._nodes, self.first_generator
        is_live = is_connected(table) & (nodes.of_bus[table["bus_id"]] >= 0)
        rows = np.flatnonzero(table["dispatchable"] & is_live).astype(np.int32)
        element, bus, scale = first + rows, table["bus_id"][rows], self._scale[rows]
        self.terms = self.terms.take(~np.isin(self.terms.element, element))
        self._controls = self._controls.take(~np.isin(self._controls.element, element))
        p_pu, q_pu = (table[name][rows] * scale / BASE_KVA for name in ("p_kw", "q_kvar"))
        p_range = (
            side * np.where(np.isinf(side), 1, scale) for side in _range_pu(table, rows, "p_%s_kw")
        )
        q_lower, q_upper = _range_pu(table, rows, "q_%s_kvar")
        p = self._add(ACTIVE, element, bus, *p_range, p_pu)
        q = self._add(REACTIVE, element, bus, q_lower, q_upper, q_pu)
        self._add_terms(element, bus, (p, 1), (q, 1j))
        v_pu = table["voltage_pu"][rows]
        holds = ~np.isnan(v_pu) & (q_lower < q_upper)
        self._holders.append((q[holds], v_pu[holds], np.ones(holds.sum(), np.bool_)))

    def _add_voltage_controls(self, base: LoadFlow | None) -> None:
        """A generator that has let go of its voltage in the first load flow stays at its limit."""
        subsystem = self._prepared.topology["subsystem"]
        controls = self._controls.take(subsystem[self._controls.bus] >= 0)
        off_pu = np.zeros(len(controls.bus))
        if base is not None:
            off_pu = np.nan_to_num(np.abs(base.v_pu[controls.bus]) - controls.v_pu)
        lower = np.where(off_pu < -1e-6, controls.q_max_pu, controls.q_min_pu)
        upper = np.where(off_pu > 1e-6, controls.q_min_pu, controls.q_max_pu)
        q = self._add(REACTIVE, controls.element, controls.bus, lower, upper, 0.0)
        self._add_terms(controls.element, controls.bus, (q, 1j))
        holds = lower < upper
        self._holders.append((q[holds], controls.v_pu[holds], np.zeros(holds.sum(), np.bool_)))

    def _add_sources(self) -> None:
        table, v_pu = self._prepared.grid["sources"], self._prepared.network.sources.v_pu
        rows, bus = np.flatnonzero(is_connected(table)).astype(np.int32), self._nodes.source_bus
        element, p_range = self.first_source + rows, _range_pu(table, rows, "p_%s_kw")
        p = self._add(ACTIVE, element, bus, *p_range, 0.0)
        q = self._add(REACTIVE, element, bus, *_range_pu(table, rows, "q_%s_kvar"), 0.0)
        self._add_terms(element, bus, (p, 1), (q, 1j))
        node = self._nodes.of_bus[bus]
        widest = _widest(node, p_range[1] - p_range[0])
        self.references = References(node[widest], np.angle(v_pu[widest]), p[widest])
        self._holders.append(
            (q, np.abs(v_pu), table["dispatchable"][rows] & self._settings.is_cost)
        )

    def _choose_held(self) -> None:
        """Of those at one node, the one with the widest range takes up the reactive balance."""
        q, v_pu, is_free = _joined(self._holders)
        node = self._nodes.of_bus[self.bus[q]]
        widest = _widest(node, (self.upper - self.lower)[q])
        held, own = np.unique(node, return_inverse=True)
        self.held_pu, free = np.empty(len(held)), np.ones(len(held), np.bool_)
        self.held_pu[own] = v_pu
        self.held_pu[own[~is_free]], free[own[~is_free]] = v_pu[~is_free], False
        ranges = np.where(free, 0, self.held_pu), np.where(free, np.inf, self.held_pu)
        self.held = Held(held, *ranges, q[widest])
        self._chosen: Mask = free & (held < self._nodes.fixed.start)
        # A source's voltage overrules any generator's.
        sources = self._prepared.network.sources
        at = np.searchsorted(held, self._nodes.of_bus[self._nodes.source_bus])
        self.held_pu[at] = np.abs(sources.v_pu)

    def _costs(self) -> Costs:
        coefficients = np.zeros((self._count, MOST_COEFFICIENTS if self._settings.is_cost else 2))
        coefficients[self.role == CUT, 1] = BASE_KVA
        lines = [(np.zeros(0, np.int32), np.zeros(0), np.zeros(0))]
        for variable, text in self._cost_texts("cost_polynomial"):
            given = read_polynomial(text)
            coefficients[variable, : len(given)] = given * BASE_KVA ** np.arange(len(given))
        for variable, text in self._cost_texts("cost_points"):
            slope, offset = read_lines(text)
            lines.append((np.full(len(slope), variable, np.int32), slope * BASE_KVA, offset))
        return Costs(coefficients, *_joined(lines))

    def _cost_texts(self, column: str) -> list[tuple[int, str]]:
        if not self._settings.is_cost:
            return []
        grid, found = self._prepared.grid, []
        for role, name in ((ACTIVE, column), (REACTIVE, f"q_{column}")):
            generators = np.where(
                grid["generators"]["dispatchable"], grid["generators"].strings(name), ""
            )
            texts = np.append(generators, grid["sources"].strings(name))
            variables = np.flatnonzero(self.role == role)
            found += zip(
                variables, texts[self.element[variables] - self.first_generator], strict=True
            )
        return [(variable, text) for variable, text in found if text]


def _range_pu(table: GridTable, rows: Index, pattern: str) -> tuple[Real, Real]:
    lower, upper = (table[pattern % side][rows] / BASE_KVA for side in ("min", "max"))
    return np.where(np.isnan(lower), -np.inf, lower), np.where(np.isnan(upper), np.inf, upper)


def _widest(node: Index, width: Real) -> np.ndarray:
    """Return for each node, in rising order, the place of its widest."""
    order = np.lexsort([-width, node])
    return order[np.unique(node[order], return_index=True)[1]]


def _joined(parts: list[Any]) -> list[np.ndarray]:
    return [np.concatenate(column) for column in zip(*parts, strict=True)]


def _appended(first: Any, more: Any) -> Any:
    names = (field.name for field in fields(first))
    return type(first)(*(np.append(getattr(first, name), getattr(more, name)) for name in names))
