"""The search for the fewest switching actions that restore supply after one outage."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ....kernels.arrays import Mask, Real
from ....kernels.switching import SURE, SURE_NODE, WORST
from ....partitioning.arrays import indices
from ....partitioning.subsystems import FIXED
from ...flow.limits import RULES
from ...flow.load_flow import LoadFlow
from ...flow.settings import SolveSettings
from ..switching.actions import Action, plan_actions
from ..switching.estimates import Estimates
from ..switching.graph import SwitchGraph
from ..switching.trees import Plan, Tree
from ..switching.trials import Trials
from .isolation import Isolation
from .settings import OutageSettings

# At an effort of 1: how many plans of none, one and more ties get a further tie; and the buses
# that one outage may solve in all, where no load flow counts for fewer than `LEAST_BUSES`.
WIDTHS = (1, 300, 30)
BUS_BUDGET, LEAST_BUSES = 400_000, 1000
# Of the plans that leave customers off: how many for each tie get a further one, and among how
# many edges pairs of cuts are tried.
KEPT_PER_TIE, MOST_PAIRED = 3, 40


class Breach(NamedTuple):
    """A limit that breaks at a `row` of the rule's dimension. Without a solution there is none."""

    rule: str
    row: int = -1
    value: float = np.nan


@dataclass(frozen=True)
class Outcome:
    """What came of an outage. `left` are the nodes that stay off."""

    verdict: str
    actions: list[Action]
    left: Mask
    breach: Breach | None
    load_flows: int
    cut_short: str


class Setting:
    """A solved grid, and all that the searches of its outages share."""

    def __init__(
        self, graph: SwitchGraph, flow: LoadFlow, solving: SolveSettings, chosen: OutageSettings
    ) -> None:
        self.graph, self.flow, self.chosen = graph, flow, chosen
        self.limits = chosen.emergency(solving.limits)
        self.tree = Tree(graph, graph.conducts, graph.sources)
        self.trials = Trials(graph, flow, solving, self.limits)
        self.estimates = Estimates(graph, self.tree, flow, self.limits, chosen.worsening_percent)
        self.in_lv = graph.touches_lv & ~graph.steps_down


class Search:
    """Plans of no tie, one tie and so on are screened, and the likely ones are solved exactly."""

    def __init__(self, setting: Setting, isolation: Isolation) -> None:
        self._setting, self._isolation = setting, isolation
        self._graph = graph = setting.graph
        self._conducts = graph.conducts & ~isolation.edges
        self._sources = graph.sources[~isolation.nodes[graph.sources]]
        self._ties = graph.is_tie & ~isolation.edges
        self._start = Tree(graph, self._conducts, self._sources)
        self.lost = setting.tree.is_live & ~self._start.is_live
        self._seeds = np.zeros(graph.node_count, np.bool_)
        self._seeds[graph.node[isolation.edges]] = True
        self._is_busbar = setting.estimates.is_busbar & self._start.is_live
        self._tried: dict[Plan, Breach | None] = {}
        #: For each number of ties above one, the plans that come nearest to holding.
        self._nearest: list[list[Plan]] = []
        self._budget, self._cut_short = BUS_BUDGET * setting.chosen.effort, ""
        # Moving MV open points is no cure for the loss of an MV/LV transformer.
        self._passes_on = not graph.touches_lv[isolation.edges].all()

    @property
    def has_no_tie(self) -> bool:
        """Whether customers are off, and none of them can be reached."""
        return bool(self._graph.customers[self.lost].any() and not self._wanted.any())

    def run(self) -> Outcome:
        customers = self._graph.customers
        off, reachable = customers[self.lost].sum(), self._wanted.sum()
        if self.has_no_tie:
            return self._outcome("no_tie", Plan())
        holding, nearest = self._restore_all()
        if holding is None and nearest is not None and self._try(nearest) is None:
            holding = nearest
        if holding is not None:
            self._cut_short = ""
            return self._outcome("secure" if reachable == off else "partial", holding)
        if nearest is None:
            self._cut_short = self._cut_short or "ties"
        verdict = "limits" if reachable == off and nearest is not None else "partial"
        breach = None if nearest is None else self._tried[nearest]
        return self._outcome(verdict, self._restore_most(), breach)

    @cached_property
    def _wanted(self) -> Real:
        """The customers at each node who are off, and whom some ties could reach."""
        graph, in_lv = self._graph, self._setting.in_lv
        reached = self._start.is_live
        for edges in (
            self._conducts | (self._ties & ~in_lv),
            (self._conducts | self._ties) & in_lv,
        ):
            group = graph.groups(edges)
            reached = np.isin(group, group[reached])
        return graph.customers * (self.lost & reached)

    def _restore_all(self) -> tuple[Plan | None, Plan | None]:
        """Return a plan that reaches all within the limits, and the nearest that breaks one."""
        chosen, nearest, least = self._setting.chosen, None, np.inf
        level = {Plan(): float(self._wanted.sum())}
        for ties in range(chosen.max_ties + 1):
            plans, missing = list(level), np.array(list(level.values()))
            found = self._estimate(plans)
            whole = indices(missing == 0)
            sizes = [plans[k].size for k in whole]
            likely = whole[np.lexsort((found[whole, WORST], sizes, found[whole, WORST] > 0))]
            best = None
            for k in likely[found[likely, SURE] <= 0]:
                is_shorter = best is None or plans[k].size < best.size
                if is_shorter and self._may_try() and self._try(plans[k]) is None:
                    best = plans[k]
            if best is not None:
                return best, None
            if len(whole) and found[k := whole[found[whole, WORST].argmin()], WORST] < least - 1e-6:
                nearest, least = plans[k], found[k, WORST]
            order = np.lexsort((found[:, WORST], missing))
            if ties > 1:
                self._nearest.append([plans[k] for k in order[: round(WIDTHS[2] * chosen.effort)]])
            if ties == chosen.max_ties:
                break
            width = max(round(WIDTHS[min(ties, 2)] * chosen.effort), 1)
            level = {}
            if len(order) > width:
                self._cut_short = self._cut_short or "plans"
            for k in order[:width]:
                level.update(self._extended(plans[k], missing.item(k), found[k]))
            if not level:
                break
        return None, nearest

    def _extended(self, plan: Plan, missing: float, found: Real) -> Iterator[tuple[Plan, float]]:
        """Yield the plans with one more tie, and how many wanted customers each leaves off."""
        tree = self._tree(plan)
        for further, gained in self._energising(plan, tree):
            yield further, missing - gained
        if missing or not self._passes_on:
            return
        graph = self._graph
        ties = self._ties & ~tree.conducts & ~graph.touches_lv
        ties &= self._is_fed(tree)[graph.node].all(axis=1)
        ties &= self._at_fault(plan, tree, found)[graph.node].any(axis=1)
        for tie in indices(ties).tolist():
            for edge in tree.exchanges(tie):
                if edge not in plan.closes:
                    yield plan.then([tie], [edge]), 0.0

    def _energising(self, plan: Plan, tree: Tree) -> Iterator[tuple[Plan, float]]:
        """Yield the plans with one more tie onto what is dead, and the customers that it gains."""
        graph, in_lv = self._graph, self._setting.in_lv
        ties, is_fed = self._ties & ~tree.conducts, self._is_fed(tree)
        island = graph.groups(tree.conducts)
        wanted = np.bincount(island, self._wanted * ~tree.is_live, graph.node_count)
        tie_ends = np.bincount(island[graph.node[ties]].ravel(), minlength=graph.node_count)
        has_lv_tie = in_lv[list(plan.closes)].any()
        supplied = np.where(graph.touches_lv[:, None], tree.is_live[graph.node], is_fed[graph.node])
        for tie in indices(ties & (supplied[:, 0] != supplied[:, 1])).tolist():
            far = graph.node[tie, int(supplied[tie, 0])]
            if tree.is_live[far]:
                # It is fed backwards. If that is through an LV tie, this one would close a loop.
                if not has_lv_tie:
                    yield plan.then([tie]), 0.0
            elif wanted[island[far]] or tie_ends[island[far]] > 1:
                opens, gained = [], wanted[island[far]]
                if in_lv[tie]:
                    # Its transformers open, so that the LV grid does not feed the dead MV cables.
                    area = graph.groups(tree.conducts & in_lv)
                    feeds = graph.steps_down & tree.conducts
                    feeds &= (area[graph.node] == area[far]).any(axis=1)
                    if graph.switchable[feeds].any(axis=1).all():
                        opens, gained = (
                            indices(feeds).tolist(),
                            self._wanted[area == area[far]].sum(),
                        )
                yield plan.then([tie], opens), float(gained)

    def _at_fault(self, plan: Plan, tree: Tree, found: Real) -> Mask:
        """Return the feeders of which one must change for a plan to hold."""
        graph = self._graph
        if found[SURE] > 0:
            nodes = [int(found[SURE_NODE])]
            is_top = self._is_busbar.copy()
            is_top[nodes] = False
        else:
            is_top = (graph.subsystem == FIXED) & ~self.lost
            nodes = [*indices(self._seeds), *graph.node[[*plan.closes, *plan.opens]].ravel()]
        feeder = graph.groups(tree.conducts & ~is_top[graph.node].any(axis=1))
        return np.isin(feeder, feeder[nodes])

    def _restore_most(self) -> Plan:
        """Return the plan that holds with the most customers, among those that leave some off.

        They come from adding one tie after another with all that it can carry, and from cutting
        back the plans that came nearest to restoring all.
        """
        effort, restored = self._setting.chosen.effort, {Plan(): 0.0}
        width, most = max(round(WIDTHS[2] * effort), 1), 0.0

        def by_merit(plans: Iterable[Plan]) -> list[Plan]:
            return sorted(plans, key=lambda plan: (-restored[plan], plan.size, plan))

        def fitting(options: dict[Plan, float]) -> list[Plan]:
            plans, found = list(options), self._estimate(list(options))
            fits = [plans[k] for k in indices(found[:, WORST] <= 0)]
            doubtful = indices((found[:, WORST] > 0) & (found[:, SURE] <= 0))
            doubtful = doubtful[np.argsort(found[doubtful, WORST])][:KEPT_PER_TIE]
            restored.update({p: options[p] for p in (*fits, *(plans[k] for k in doubtful))})
            return by_merit(fits)[:KEPT_PER_TIE]

        parents = [Plan()] if self._wanted.any() else []
        for _ in range(self._setting.chosen.max_ties):
            kept: set[Plan] = set()
            for parent in parents:
                tree = self._tree(parent)
                for plan, _ in self._energising(parent, tree):
                    kept.update(fitting(self._with_cuts(plan, tree.is_live)))
            parents = by_merit(kept)[:width]
            most = max([most, *(restored[plan] for plan in kept)])
        for plan in (
            plan for level in self._nearest for plan in level if most < self._wanted.sum()
        ):
            options = self._with_cuts(plan, self._start.is_live)
            fits = fitting({cut: count for cut, count in options.items() if count > most})
            most = max([most, *(restored[fit] for fit in fits)])
        self._budget = max(self._budget, BUS_BUDGET * effort / 2)
        for plan in by_merit(restored):
            if restored[plan] and self._may_try() and self._try(plan) is None:
                return plan
        return Plan()

    def _with_cuts(self, plan: Plan, must_stay: Mask) -> dict[Plan, float]:
        """Return the customers that a plan restores, as it is and with one or two more cuts."""
        graph, tree = self._graph, self._tree(plan)
        behind, total = tree.behind(self._wanted), float(self._wanted[tree.is_live].sum())
        spare = indices((tree.behind(must_stay.astype(float)) == 0) & tree.is_live & (behind > 0))
        cuts = {
            edge: node
            for node, edge in zip(spare.tolist(), tree.edge[spare].tolist(), strict=True)
            if graph.can_open[edge] and edge not in plan.closes and edge not in tree.meshed
        }
        options = {plan: total} | {
            plan.then((), [e]): total - behind.item(n) for e, n in cuts.items()
        }
        for (one, first), (other, second) in combinations(list(cuts.items())[:MOST_PAIRED], 2):
            if one not in tree.path(second) and other not in tree.path(first):
                options[plan.then((), [one, other])] = (
                    total - behind.item(first) - behind.item(second)
                )
        return options

    def _tree(self, plan: Plan) -> Tree:
        if not plan.size:
            return self._start
        return Tree(self._graph, plan.applied(self._conducts), self._sources)

    def _is_fed(self, tree: Tree) -> Mask:
        return tree.is_live & (~tree.is_backfed | self._setting.tree.is_backfed)

    def _estimate(self, plans: list[Plan]) -> Real:
        return self._setting.estimates.of(plans, self._conducts, self._is_busbar, self._seeds)

    def _actions(self, plan: Plan) -> list[Action]:
        return [*self._isolation.actions, *plan_actions(self._graph, plan)]

    def _may_try(self) -> bool:
        if self._budget <= 0 and len(self._tried) > 1:
            self._cut_short = "load_flows"
            return False
        return True

    def _try(self, plan: Plan) -> Breach | None:
        """Solve a plan exactly, and return the limit that it breaks most."""
        if plan not in self._tried:
            limits, trial = self._setting.limits, self._setting.trials.run(self._actions(plan))
            self._budget -= max(len(trial.zone.rows["buses"]), LEAST_BUSES)
            after, margin = trial.flow.check(limits), self._setting.chosen.worsening_percent
            breach = None
            if trial.has_failed:
                breach = Breach("no_solution")
            elif worst := after.worst(before=trial.before(limits), margin=margin):
                row = trial.rows[RULES[worst.rule].dimension][worst.row]
                breach = Breach(worst.rule, int(row), float(after.values(worst.rule)[worst.row]))
            self._tried[plan] = breach
        return self._tried[plan]

    def _outcome(self, verdict: str, plan: Plan, breach: Breach | None = None) -> Outcome:
        left = self.lost & ~self._tree(plan).is_live
        flows, actions = len(self._tried), self._actions(plan)
        return Outcome(verdict, actions, left, breach, flows, self._cut_short)
