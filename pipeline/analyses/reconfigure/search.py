"""Branch exchange: close a tie, and open another point of the loop that this makes."""

from typing import NamedTuple

import numpy as np

from ....kernels.arrays import Mask
from ....kernels.network import BASE_KVA
from ....kernels.switching import LOSS_PU, TOTAL
from ....partitioning.arrays import indices
from ...flow.limits import RULES, USUAL_RULES, Violations
from ...flow.load_flow import LoadFlow
from ...flow.settings import SolveSettings
from ..switching.actions import plan_actions
from ..switching.estimates import Estimates, lv_grid_of_branches
from ..switching.graph import SwitchGraph
from ..switching.trees import Plan, Tree
from ..switching.trials import Trial, Trials

# A percentage point beyond a limit weighs as much as this loss, so that violations go first.
KW_PER_POINT = 1e4
# An exchange must gain this much, or it is not worth sending a crew.
LEAST_GAIN_KW = 1e-3
# At an effort of 1: the estimates of a node, and the exact solves of a bus, that a search may take.
NODE_BUDGET, BUS_BUDGET, LEAST_BUSES = 2e7, 3e6, 2000
KICKS_PER_TIE, VERIFIED = 2, 8


class Scored(NamedTuple):
    cost_kw: float
    plan: Plan


class Search:
    """A descent on estimates, restarted from forced exchanges, and then one on exact load flows."""

    def __init__(
        self,
        graph: SwitchGraph,
        flow: LoadFlow,
        settings: SolveSettings,
        max_actions: int | None,
        effort: float,
    ) -> None:
        self._graph, self._limits, self._max_actions = graph, settings.limits, max_actions
        self._tree = Tree(graph, graph.conducts, graph.sources)
        self._trials = Trials(graph, flow, settings, settings.limits)
        self._estimates = Estimates(graph, self._tree, flow, settings.limits, None)
        usable = self._tree.is_live & ~self._trials.is_unsolved[graph.bus_of_node] & graph.is_mv
        #: The edges that may close: the ties, and what the search has opened itself.
        self.can_close: Mask = usable[graph.node].all(axis=1) & (graph.is_tie | graph.can_open)
        self._nodes_left, self._buses_left = NODE_BUDGET * effort, BUS_BUDGET * effort
        self._neighbours: dict[Plan, list[Scored]] = {}
        self._exact = {Plan(): 0.0}
        # Limits count once for each section and each LV grid, by the worst of its rows.
        area = lv_grid_of_branches(graph)
        of_branch = np.where(area >= 0, area, graph.node_count + 1 + graph.edge_of_branch)
        self._place = {"branch": of_branch, "customer": graph.node_of_load}

    def run(self) -> Plan:
        found = {self._descend(self._scored([Plan()])[0])}
        kicked = None
        while kicked != (best := min(found)) and self._nodes_left > 0:
            kicked = best
            for kick in self._kicks(best.plan):
                if self._nodes_left > 0:
                    found.add(
                        self._descend(kick, kept_open=set(kick.plan.opens) - {*best.plan.opens})
                    )
            found.add(self._descend(min(found)))
        plans = [Plan(), *(each.plan for each in sorted(found)[:VERIFIED])]
        return self._polish(min(plans, key=self._rank))

    def _rank(self, plan: Plan) -> float:
        return self._cost_kw(plan) + LEAST_GAIN_KW * plan.size / 2

    def _descend(self, start: Scored, kept_open: set[int] | None = None) -> Scored:
        """Take the best exchange until none gains. The first must not undo a forced one."""
        while True:
            options = self._around(start.plan)
            if kept_open:
                options, kept_open = [o for o in options if kept_open <= {*o.plan.opens}], None
            if not options or options[0].cost_kw >= start.cost_kw:
                return start
            start = options[0]

    def _kicks(self, plan: Plan) -> list[Scored]:
        """Return the least harmful exchanges of each open point."""
        by_tie: dict[tuple[int, ...], list[Scored]] = {}
        for option in self._around(plan):
            closed = {*option.plan.closes} - {*plan.closes} | {*plan.opens} - {*option.plan.opens}
            by_tie.setdefault(tuple(closed), []).append(option)
        return sorted(kick for options in by_tie.values() for kick in options[:KICKS_PER_TIE])

    def _polish(self, plan: Plan) -> Plan:
        """Try the neighbours exactly, the likeliest first, for what estimates leave out."""
        while True:
            for option in self._around(plan):
                if self._buses_left <= 0:
                    return plan
                if self._rank(option.plan) < self._rank(plan):
                    plan = option.plan
                    break
            else:
                return plan

    def _around(self, plan: Plan) -> list[Scored]:
        """Return all plans that are one exchange away, the best first."""
        if plan not in self._neighbours:
            graph = self._graph
            tree = Tree(graph, plan.applied(graph.conducts), graph.sources)
            ties = self.can_close & ~tree.conducts & ~tree.is_backfed[graph.node].any(axis=1)
            plans = [
                plan.then([tie], [edge])
                for tie in indices(ties).tolist()
                for edge in tree.exchanges(tie)
            ]
            if self._max_actions is not None:
                plans = [each for each in plans if self._actions(each) <= self._max_actions]
            self._neighbours[plan] = sorted(self._scored(plans))
        return self._neighbours[plan]

    def _actions(self, plan: Plan) -> int:
        """A section that is open at both ends takes two actions to close."""
        graph, closes = self._graph, list(plan.closes)
        is_double = ~graph.closed[closes].any(axis=1) & (np.diff(graph.branch[closes])[:, 0] != 0)
        return plan.size + int(is_double.sum())

    def _scored(self, plans: list[Plan]) -> list[Scored]:
        graph, estimates = self._graph, self._estimates
        found = estimates.of(plans, graph.conducts, estimates.is_busbar, graph.is_mv)
        self._nodes_left -= len(plans) * int(graph.is_mv.sum())
        cost_kw = found[:, LOSS_PU] * BASE_KVA + found[:, TOTAL] * KW_PER_POINT
        return [
            Scored(cost + LEAST_GAIN_KW * plan.size / 2, plan)
            for cost, plan in zip(cost_kw.tolist(), plans, strict=True)
        ]

    def _cost_kw(self, plan: Plan) -> float:
        """Return by how much a plan is worse than the grid as given, by an exact load flow."""
        if plan not in self._exact:
            trial = self._trials.run(plan_actions(self._graph, plan))
            self._buses_left -= max(len(trial.zone.rows["buses"]), LEAST_BUSES)
            self._exact[plan] = np.inf if trial.has_failed else self._change_kw(trial)
        return self._exact[plan]

    def _change_kw(self, trial: Trial) -> float:
        before_kw, after_kw = trial.whole.readings.loss_kw, trial.flow.readings.loss_kw
        # A feeder that is solved only in part before has no part in the comparison.
        counts = ~self._trials.is_unsolved[self._graph.prepared.network.branches.from_bus]
        counts = counts[trial.rows["branch"]]
        loss_kw = np.nansum(after_kw[counts]) - np.nansum(before_kw[trial.rows["branch"]][counts])
        after, before = trial.flow.check(self._limits), trial.before(self._limits)
        points = self._points(after, trial) - self._points(before, trial)
        return float(loss_kw + KW_PER_POINT * round(points, 6))

    def _points(self, check: Violations, trial: Trial) -> float:
        worst = np.zeros(self._graph.node_count + 1 + len(self._graph.kind))
        for rule in USUAL_RULES:
            dimension, excess = RULES[rule].dimension, check.excess(rule)
            rows = indices(excess > 0)
            np.maximum.at(worst, self._place[dimension][trial.rows[dimension][rows]], excess[rows])
        return float(worst.sum())
