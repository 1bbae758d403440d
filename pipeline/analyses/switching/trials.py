"""Exact load flows of the feeders that some switching touches."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....data_schemas.tables import TABLES
from ....kernels.arrays import Index
from ....partitioning.arrays import indices
from ....partitioning.subsystems import DEENERGISED, FIXED
from ...flow.controls import has_controls
from ...flow.limits import RULES, Violations
from ...flow.load_flow import LoadFlow
from ...flow.settings import Limits, SolveSettings
from ...flow.solver import Solver
from ...model import zones
from ...model.prepared import Prepared
from .actions import Action, with_actions
from .graph import SWITCH, SwitchGraph

KEPT_BUSES = 300_000
# Plain iteration fails only near a collapse, where the drops are far beyond a limit up to this.
SAFE_DROP_PERCENT = 20


@dataclass(frozen=True)
class Trial:
    """The load flow of a zone after some actions. `whole` is that of the grid before them."""

    flow: LoadFlow
    zone: zones.Zone
    whole: LoadFlow
    #: The zone's buses that the switching may affect.
    buses: Index

    @cached_property
    def rows(self) -> dict[str, Index]:
        """The whole grid's rows of the zone's branches and customers."""
        branches = self.zone.branches(self.whole.prepared)
        return {"branch": branches, "customer": self.zone.rows["loads"]}

    @property
    def has_failed(self) -> bool:
        """Whether a subsystem that the actions touch has no solution."""
        return bool(self.flow.solution.failures) and bool(
            np.isin(
                self.flow.prepared.topology["subsystem"][self.buses],
                list(self.flow.solution.failures),
            ).any()
        )

    def before(self, limits: Limits) -> Violations:
        """Return how the zone's rows stood to the limits before."""
        read = self.whole.readings
        taken = {
            rule.reading: values[self.rows[rule.dimension]]
            for rule in RULES.values()
            if (values := getattr(read, rule.reading)) is not None
        }
        return Violations(read._replace(**taken), limits, True)


class Trials:
    """Tries actions on a solved grid. It keeps the last few zones, as trials come in runs."""

    def __init__(
        self, graph: SwitchGraph, flow: LoadFlow, settings: SolveSettings, limits: Limits
    ) -> None:
        self._may_drop_far = (
            np.fmax(flow.readings.drop_percent, limits.drop_percent) > SAFE_DROP_PERCENT
        )
        self._graph, self._flow, self._settings = graph, flow, settings
        self._zones: dict[frozenset[int] | None, zones.Zone] = {}
        of_bus = graph.prepared.topology["subsystem"]
        #: The buses of subsystems that have no solution, or none for one of their zones.
        self.is_unsolved = np.isin(of_bus, of_bus[flow.has_no_voltage[0] & (of_bus >= 0)])
        fixed = graph.subsystem == FIXED
        among_fixed = np.flatnonzero(fixed[graph.node].all(axis=1) & (graph.kind == SWITCH))
        degree = np.bincount(graph.node.ravel(), minlength=graph.node_count)
        #: The far sides of feeders' breakers, which are one with an ideal busbar until they open.
        self._is_head = fixed & (degree <= 2)
        self._is_head[graph.sources] = False
        couplers = among_fixed[~self._is_head[graph.node[among_fixed]].any(axis=1)]
        # A rated coupler carries feeders that a zone would leave out.
        self._needs_all = bool(
            np.isfinite(flow.readings.loading_percent[graph.branch[couplers]]).any()
        )

    def run(self, actions: Sequence[Action]) -> Trial:
        zone = self._zone(actions)
        local = [a._replace(row=int(np.searchsorted(zone.rows[a.table], a.row))) for a in actions]
        state = zone.prepared.with_values(with_actions(zone.prepared.grid, local))
        # A feeder that had no solution before tells nothing of the actions, unless they reach it.
        is_lost = self.is_unsolved.copy()
        is_lost[self._graph.bus_of_node[[node for a in actions for node in a.nodes]]] = False
        buses = indices(~is_lost[zone.rows["buses"]])
        is_hard = state.voltage_controls > 0 or bool(self._may_drop_far[zone.rows["loads"]].any())
        # A tap changer or a failed zone may start from a state that has no solution.
        is_hard |= has_controls(state) or len(buses) < len(zone.rows["buses"])
        flow = Solver(state, self._settings).solve(rescues=is_hard)
        return Trial(flow, zone, self._flow, buses)

    def _zone(self, actions: Sequence[Action]) -> zones.Zone:
        key = self._touched(actions)
        zone = self._zones.pop(key, None) or self._cut(key)
        self._zones[key] = zone
        sizes = [len(kept.rows["buses"]) for kept in self._zones.values()]
        while len(sizes) > 2 and sum(sizes) > KEPT_BUSES:
            sizes.pop(0)
            del self._zones[next(iter(self._zones))]
        return zone

    def _cut(self, subsystems: frozenset[int] | None) -> zones.Zone:
        whole = self._graph.prepared
        if subsystems is None:
            return _all_of(whole)
        return zones.of_subsystems(whole, np.array(sorted(subsystems), np.int32))

    def _touched(self, actions: Sequence[Action]) -> frozenset[int] | None:
        """Return the subsystems whose load flow changes, or None if that may be any."""
        graph, found = self._graph, set()
        for action in actions:
            nodes = list(action.nodes)
            of_nodes = set(graph.subsystem[nodes].tolist())
            heads = [node for node in nodes if self._is_head[node]]
            if DEENERGISED in of_nodes or (of_nodes == {FIXED} and not heads) or not nodes:
                return None
            for head in heads:
                beyond = graph.node[[edge for edge, _ in graph.ends_at[head]]]
                # Behind a breaker's second switch, more may hang on it than is seen from here.
                if (graph.subsystem[beyond] == FIXED).all():
                    return None
                of_nodes.update(graph.subsystem[beyond].ravel().tolist())
            found |= of_nodes
        found -= {FIXED, DEENERGISED}
        everything = len(found) == len(graph.prepared.layout.radial)
        return None if self._needs_all or everything else frozenset(found)


def _all_of(whole: Prepared) -> zones.Zone:
    rows = {name: np.arange(len(whole.grid[name]), dtype=np.int32) for name in TABLES}
    return zones.Zone(whole, rows)
