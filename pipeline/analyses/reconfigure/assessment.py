"""The reconfiguration of one case, which its group of tied parts finds together."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ....data_schemas.stores.grid_store import GridStore, PartInfo
from ....data_schemas.stores.results_store import PartResult
from ...flow.assessment import assess
from ...flow.containment import solve_contained
from ...flow.limits import RULES, USUAL_RULES
from ...flow.load_flow import LoadFlow
from ...flow.settings import Limits
from ...flow.totals import BySubstation, by_substation
from ...model.prepared import Prepared
from ...studies.cases import Case
from ...studies.changes import FURTHER_EDITS, Edit, EditedPart, recorded_edits
from ..switching.actions import Action, Names, plan_actions
from ..switching.graph import switch_graph
from ..switching.regions import as_changed, with_members
from ..switching.schema import SWITCHING, columns_of
from .schema import SCHEMA
from .search import Search
from .settings import ReconfigureSettings


def reconfigure_case(
    case: Case, grid: GridStore, group: Sequence[PartInfo], chosen: ReconfigureSettings
) -> PartResult:
    """Return the load flow with the best open points.

    Each part of a `group` does the same search, and keeps its own rows. Where the scenario itself
    joins parts, each case is reconfigured alone, so that no two searches move the same feeder.
    """
    region, changed = case, [as_changed(grid, case.scenario, info) for info in group]
    if len(group) > 1 and all(len(members) == 1 for members in changed):
        members = {member.info.name: member for (member,) in changed}
        members |= {member.info.name: member for member in case.assets.members}
        region = with_members(case, grid, list(members.values()))
    prepared = region.prepared.loaded()
    graph, before = switch_graph(prepared, chosen.switchable), _solved(region)
    search = Search(graph, before, case.settings, chosen.max_actions, chosen.effort)
    actions = plan_actions(graph, search.run())

    further = _edits(region.assets.members, actions)
    members = [
        replace(member, edits=member.edits + further[member.info.name])
        for member in region.assets.members
    ]
    switched = with_members(case, grid, members) if actions else region
    after = _solved(switched) if actions else before
    result = assess(after, case.settings.limits)
    of_node = prepared.topology["substation"][graph.bus_of_node]
    homes = np.array([of_node[action.nodes[0]] for action in actions], np.intp)
    rows = [
        step | {"substation_id": prepared.substations[home], "purpose": "reconfigure"}
        for step, home in zip(Names(prepared.grid).steps(actions), homes, strict=True)
    ]
    result.arrays |= SCHEMA.rows(SWITCHING.name, columns_of(SWITCHING, rows))
    count = len(prepared.substations)
    alone = ~graph.conducts & ~search.can_close & graph.is_mv[graph.node].all(axis=1)
    losses_kw = by_substation(prepared)["branch"].sum(before.readings.loss_kw)
    result.substations |= {
        "switching_actions": BySubstation(homes, count).count(),
        "losses_before_kw": losses_kw + 0 * result.substations["losses_kw"],
        "violations_before": _violations(prepared, before, case.settings.limits),
        "violations_after": _violations(switched.prepared, after, case.settings.limits),
        "ties_left_alone": BySubstation(of_node[graph.node[alone, 0]], count).count(),
    }
    if actions:
        result.details[FURTHER_EDITS] = recorded_edits(further)
    if len(case.assets.members) > 1:
        # The subsystems are no longer those by which the case would cut its result.
        layout, of_bus = switched.prepared.layout, switched.prepared.topology["substation"]
        names = np.array(prepared.substations)[of_bus[layout.kept[layout.offsets[1:] - 1]]]
        result.arrays |= SCHEMA.variables({"subsystem_substation_id": names})
    return result if region is case else switched.assets.cut(result, case.work.info)


def _solved(case: Case) -> LoadFlow:
    return solve_contained(case.assets.solver, case.prepared)


def _violations(prepared: Prepared, flow: LoadFlow, limits: Limits) -> np.ndarray:
    by, check = by_substation(prepared), flow.check(limits)
    return np.sum([by[RULES[rule].dimension].count(check.broken(rule)) for rule in USUAL_RULES], 0)


def _edits(members: Sequence[EditedPart], actions: Sequence[Action]) -> dict[str, tuple[Edit, ...]]:
    """Return the actions as edits of the parts whose rows they change."""
    edits: dict[str, tuple[Edit, ...]] = {member.info.name: () for member in members}
    for action in actions:
        row = action.row
        for member in members:
            if row < (count := member.info.rows.get(action.table, 0)):
                edits[member.info.name] += (Edit(action.table, (row,), action.cells),)
                break
            row -= count
    return edits
