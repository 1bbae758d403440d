"""The simplified model by which switch states are screened. See `kernels.switching`."""

from collections.abc import Sequence

import numpy as np

from ....kernels import switching
from ....kernels.arrays import Complex, Index, Mask, Real
from ....kernels.injections import POWER, sum_by_bus
from ....kernels.switching import DROP, FALL, RISE, Model
from ....partitioning.arrays import indices
from ....partitioning.subsystems import FIXED
from ...flow.limits import USUAL_RULES
from ...flow.load_flow import LoadFlow
from ...flow.settings import Limits
from ...model.branches import branch_model
from ...model.conductors import with_sequence_values
from .actions import plan_actions, with_actions
from .graph import NONE, SWITCH, SwitchGraph
from .trees import Plan, Tree

# How far switching may move a busbar that no ideal source holds.
SWAY_PU = 0.04
# The share of a power that may change, if it depends on the voltage.
VOLTAGE_DEPENDENT_SHARE = 0.3
# A doubt that rules out any bound, and that can still be multiplied by 0.
UNKNOWN_PU = 1e9


class Estimates:
    """Estimates of the states of a solved grid.

    With a `margin`, what is beyond a limit already may worsen by that much. Without one, every
    excess counts in full.
    """

    def __init__(
        self, graph: SwitchGraph, tree: Tree, flow: LoadFlow, limits: Limits, margin: float | None
    ) -> None:
        self._graph, prepared = graph, graph.prepared
        voltage_pu = np.nan_to_num(flow.readings.voltage_pu, nan=1.0)
        busbar = prepared.topology["busbar"][graph.bus_of_node]
        self.is_busbar = graph.is_mv & (busbar == graph.bus_of_node)
        check = flow.check(limits)
        room = {rule: np.nan_to_num(-check.excess(rule), nan=np.inf) for rule in USUAL_RULES}
        if margin is not None:
            room = {rule: np.where(left < 0, margin, left) for rule, left in room.items()}
        loading = flow.readings.loading_percent
        allowed = np.where(np.isnan(loading), limits.loading_percent, loading + room["overload"])

        station, is_shared = _stations(graph, tree)
        room_pu = np.full((graph.node_count, 3), np.inf)
        of_load = station[graph.node_of_load]
        np.minimum.at(room_pu[:, DROP], of_load, room["voltage_problem"] / 100)
        np.minimum.at(room_pu[:, RISE], of_load, room["overvoltage"] / 100)
        # At constant power, a current rises as the voltage falls.
        area = lv_grid_of_branches(graph)
        rows = indices((area >= 0) & (loading > 0))
        np.minimum.at(room_pu[:, FALL], station[area[rows]], 1 - loading[rows] / allowed[rows])

        s_pu, shared_pu = _powers_pu(graph, flow, is_shared)
        doubt_pu = _doubts_pu(graph, flow, station)
        is_plain = (doubt_pu == 0) & (shared_pu == 0) & tree.is_live
        screened = indices(np.repeat(graph.is_mv[graph.node].all(axis=1), 2))
        at = graph.node.ravel()[screened]
        order = np.argsort(at, kind="stable")
        v_pu = voltage_pu[graph.bus_of_node]
        self.model = Model(
            graph.node,
            screened[order],
            np.searchsorted(at[order], np.arange(graph.node_count + 1)).astype(np.int32),
            *_edges_pu(graph, allowed),
            _charged_nodes(graph),
            s_pu,
            doubt_pu + shared_pu,
            v_pu,
            np.where(busbar < 0, 0, voltage_pu[busbar] - v_pu),
            room_pu,
            is_plain,
            np.where(graph.subsystem == FIXED, 0, SWAY_PU),
            *_supplies_pu(graph, flow, self.is_busbar, s_pu, allowed),
        )

    def of(self, plans: Sequence[Plan], conducts: Mask, busbars: Mask, seeds: Mask) -> Real:
        """Return the kernel's columns for each plan, on top of a state in which some conduct."""
        width = max((plan.size for plan in plans), default=0) + 1
        rows = [(*plan.closes, *plan.opens, *(NONE,) * (width - plan.size)) for plan in plans]
        toggles = np.array(rows, np.int32).reshape(-1, width)
        # What is open besides the ties has been isolated, and its charging is within the slack.
        hangs_on = np.where(self._graph.conducts & ~conducts, np.int32(NONE), self.model.hangs_on)
        model = self.model._replace(hangs_on=hangs_on)
        return switching.estimate(model, indices(busbars), conducts, toggles, seeds)


def lv_grid_of_branches(graph: SwitchGraph) -> Index:
    """Return the LV node that each branch lies in or leads into, or `NONE`."""
    branches, extra = graph.prepared.network.branches, graph.prepared.model.extra_bus
    lv_node = np.where(np.append(graph.is_lv, False)[graph.node_of_bus], graph.node_of_bus, NONE)
    lv_node = np.concatenate([lv_node[: len(graph.prepared.grid["buses"])], lv_node[extra]])
    return np.maximum(lv_node[branches.from_bus], lv_node[branches.to_bus])


def _stations(graph: SwitchGraph, tree: Tree) -> tuple[Index, Mask]:
    """Return the MV node that stands for each node, and which edges share their LV grid."""
    group = graph.groups(graph.conducts & graph.touches_lv & ~graph.steps_down)
    feeds = indices(graph.steps_down & graph.conducts)
    upper, lower = _upper_and_lower(graph, feeds)
    of_group = np.arange(graph.node_count, dtype=np.int32)
    of_group[group[lower]] = upper
    is_shared = np.zeros(len(graph.kind), np.bool_)
    is_shared[feeds] = (of_group[group[lower]] != upper) | ~tree.is_live[upper]
    is_shared[feeds] = np.isin(group[lower], group[lower][is_shared[feeds]])
    return of_group[group], is_shared


def _upper_and_lower(graph: SwitchGraph, edges: Index) -> tuple[Index, Index]:
    first, second = graph.node[edges].T
    is_up = graph.is_lv[first]
    return np.where(is_up, second, first), np.where(is_up, first, second)


def _powers_pu(graph: SwitchGraph, flow: LoadFlow, is_shared: Mask) -> tuple[Complex, Real]:
    """Return what each MV node draws, and how much of it an LV mesh may shift."""
    network, count = graph.prepared.network, graph.node_count
    feeds = indices(graph.steps_down & graph.conducts)
    upper, _ = _upper_and_lower(graph, feeds)
    at_start = upper == graph.node[feeds, 0]
    i_pu = flow.end_currents_pu(graph.branch[feeds, 0], at_start)[:, 0]
    fed_pu = np.nan_to_num(flow.phasors_pu(graph.bus_of_node[upper])[:, 0] * i_pu.conj())
    s_pu = sum_by_bus(upper, fed_pu, count)
    s_pu -= sum_by_bus(graph.node_of_bus[network.injections.bus], network.injections.s_pu, count)
    s_pu += sum_by_bus(graph.node_of_bus[network.shunts.bus], network.shunts.y_pu.conj(), count)
    return s_pu, np.bincount(upper, (np.abs(fed_pu) + 1e-9) * is_shared[feeds], count).astype(float)


def _doubts_pu(graph: SwitchGraph, flow: LoadFlow, station: Index) -> Real:
    """Return how much of each node's power is not constant. Controls leave all in doubt."""
    prepared, count = graph.prepared, graph.node_count
    grid, network, of_bus = prepared.grid, prepared.network, station[graph.node_of_bus]
    terms, shunts = network.injections, network.shunts
    varying_pu = np.abs(terms.s_pu) * np.abs(terms.exponent - POWER) / 2
    doubt_pu = np.zeros(count)
    doubt_pu += np.bincount(of_bus[terms.bus], varying_pu, count)
    doubt_pu += np.bincount(of_bus[shunts.bus], np.abs(shunts.y_pu), count)
    doubt_pu *= VOLTAGE_DEPENDENT_SHARE
    controlled = [
        network.controls.bus,
        shunts.bus[: len(shunts.bus) * len(grid["capacitor_controls"])],
    ]
    if prepared.inverters:
        controlled.append(terms.bus[np.isin(terms.element, prepared.inverters.element)])
    doubt_pu[of_bus[np.concatenate(controlled)]] = UNKNOWN_PU
    doubt_pu[station[np.isnan(flow.readings.voltage_pu[graph.bus_of_node])]] += 1e-9
    if flow.tap_position is not None:
        regulated = graph.edge_of_branch[~np.isnan(flow.tap_position)]
        regulated = regulated[regulated >= 0]
        # A tap changer in a station moves its customers' voltages, but hardly their power.
        doubt_pu[station[graph.node[regulated]]] += 1e-9
    has_ratio = np.zeros(len(graph.edge_of_branch), np.bool_)
    has_ratio[network.branches.plain_count :] = np.abs(np.abs(network.branches.ratio) - 1) > 1e-9
    in_line = has_ratio[graph.branch[:, 0]] | graph.is_transformer
    doubt_pu[graph.node[in_line & graph.is_mv[graph.node].all(axis=1)]] = UNKNOWN_PU
    return doubt_pu


def _edges_pu(graph: SwitchGraph, allowed_percent: Real) -> tuple[Complex, Complex, Real]:
    """Return each edge's impedance, its charging, and the current that it may carry."""
    model, count = graph.prepared.model, len(graph.kind)
    rows = indices(graph.edge_of_branch >= 0)
    edge = graph.edge_of_branch[rows]
    if (~model.in_service[graph.branch[:, 0]] & ~graph.touches_lv & (graph.kind != SWITCH)).any():
        # A cable that is out of service has no admittances in the grid as given.
        ties = Plan(closes=tuple(indices(~graph.conducts).tolist()))
        closed = with_actions(graph.prepared.grid, plan_actions(graph, ties))
        model = branch_model(with_sequence_values(closed))
    branches = model.branches
    y_pu = branches.y_series_pu[rows]
    z_pu = np.divide(1, y_pu, out=np.zeros_like(y_pu), where=y_pu != 0)
    plain_pu = model.rating_a / model.base_a[branches.from_bus[: branches.plain_count]]
    # A rating in kVA allows more current at a lower voltage, so it is left to the exact load flow.
    by_current_pu = np.where(np.isnan(model.rated_power_pu), model.rating_pu.max(axis=1), np.nan)
    own_pu = np.append(plain_pu, by_current_pu)[rows] * allowed_percent[rows] / 100
    allowed_pu = np.full(count, np.inf)
    np.fmin.at(allowed_pu, edge, np.maximum(own_pu, 1e-12))
    shunt_pu = sum_by_bus(edge, branches.y_shunt_pu[rows], count)
    return sum_by_bus(edge, z_pu, count), shunt_pu, allowed_pu


def _supplies_pu(
    graph: SwitchGraph, flow: LoadFlow, is_busbar: Mask, s_pu: Complex, allowed_percent: Real
) -> tuple[Complex, Real]:
    """Return `Model.offset_pu` and `supply_pu`, which only a lone transformer limits."""
    count, in_mv = graph.node_count, graph.is_mv[graph.node].all(axis=1)
    offset_pu, supply_pu = np.zeros(count, np.complex128), np.full(count, np.inf)
    area = graph.groups(graph.conducts & in_mv)
    edges, ends = np.nonzero(
        (graph.conducts & ~in_mv & ~graph.touches_lv)[:, None] & graph.is_mv[graph.node]
    )
    busbar = graph.node[edges, ends]
    feeds = np.bincount(area[np.append(busbar, graph.sources)], minlength=count)
    branch = graph.branch[edges, ends]
    lone = (
        (feeds[area[busbar]] == 1) & is_busbar[busbar] & (flow.readings.loading_percent[branch] > 0)
    )
    lone &= graph.is_transformer[edges]
    busbar, branch = busbar[lone], branch[lone]
    i_pu = flow.end_currents_pu(branch, graph.at_start[edges, ends][lone])[:, 0]
    fed_pu = -flow.phasors_pu(graph.bus_of_node[busbar])[:, 0] * i_pu.conj()
    offset_pu[busbar] = fed_pu - sum_by_bus(area, s_pu * ~is_busbar, count)[area[busbar]]
    model, row = graph.prepared.model, branch - graph.prepared.network.branches.plain_count
    rated_pu = model.rating_pu[row, 1 - graph.at_start[edges, ends][lone]]
    rated_pu = np.fmax(
        rated_pu * flow.readings.voltage_pu[graph.bus_of_node[busbar]], model.rated_power_pu[row]
    )
    supply_pu[busbar] = rated_pu * allowed_percent[branch] / 100
    return offset_pu, supply_pu


def _charged_nodes(graph: SwitchGraph) -> Index:
    """Return the node from which each edge stays live while it is open."""
    stays = graph.closed.copy()
    edges = indices(graph.conducts)
    stays[edges, graph.opening_end[edges]] = False
    stays[graph.is_whole & graph.conducts] = False
    return np.where(stays, graph.node, np.int32(NONE)).max(axis=1)
