"""A case together with the parts that open ties lead to."""

from collections.abc import Sequence
from dataclasses import replace

from ....data_schemas.stores.grid_store import GridStore, PartInfo
from ...studies.assets import Assets
from ...studies.cases import Case
from ...studies.change_plan import plan_near
from ...studies.changes import EditedPart
from ...studies.scenarios import Scenario
from .planning import neighbours


def as_changed(grid: GridStore, scenario: Scenario, info: PartInfo) -> tuple[EditedPart, ...]:
    """Return a part with the scenario's edits, and those that it or an HV grid joins to it."""
    if not (scenario.changes or info.hv_grid):
        return (EditedPart(info),)
    _, (groups, _) = plan_near(grid, info, scenario.changes, (), grid.parts)
    return groups.get(info.name, (EditedPart(info),))


def with_members(case: Case, grid: GridStore, members: Sequence[EditedPart]) -> Case:
    """Return the case for these parts as one grid. Its rows follow each other part by part."""
    stored = [grid.part(member.info) for member in members]
    return replace(case, assets=Assets(stored, members, case.settings, case.scenario.rating_scales))


def with_neighbours(case: Case, grid: GridStore) -> Case:
    """Return the case with its neighbours. Its own substations, buses and loads come first."""
    members = {member.info.name: member for member in case.assets.members}
    others = neighbours(grid, (member.info for member in case.assets.members))
    for info in (info for info in others if info.name not in members):
        for member in as_changed(grid, case.scenario, info):
            members.setdefault(member.info.name, member)
    return with_members(case, grid, list(members.values())) if others else case
