"""Fitting scenarios to a grid store: where each change falls, and which parts it joins."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...data_schemas.catalogue import TYPE_KINDS, built_in
from ...data_schemas.errors import Finding, InputError
from ...data_schemas.stores.grid_store import GridStore, PartInfo
from ...data_schemas.tables import TABLES
from ...data_schemas.tables.own import heading_of, is_own
from .change_places import AssetSearch, Placing, own_ids
from .changed_parts import changed_part
from .changes import Change, Edit, EditedPart, EditedParts, values_of_type
from .sections import suggest


def plan_changes(
    grid: GridStore,
    scenarios: Sequence[Sequence[Change]],
    findings: list[Finding],
    parts: Sequence[PartInfo] | None = None,
    by_hv_grid: bool = True,
) -> list[EditedParts]:
    """Return each scenario's groups, and add to `findings`. Ids are sought in `parts`, or all."""
    changes = list({id(change): change for changes in scenarios for change in changes}.values())
    search = AssetSearch(grid, grid.parts if parts is None else parts, changes)
    placings = [Placing(search, scenario) for scenario in scenarios]
    mistakes = [finding for placing in placings for finding in placing.findings]
    values = {id(change): _values(grid, change, mistakes) for change in changes}
    findings += dict.fromkeys(mistakes)
    if mistakes:
        return [{} for _ in scenarios]
    return [group_parts(grid, placing.edits(values), by_hv_grid) for placing in placings]


def plan_near(
    grid: GridStore,
    home: PartInfo,
    earlier: Sequence[Change],
    added: Sequence[Change],
    among: Sequence[PartInfo],
    by_hv_grid: bool = True,
) -> tuple[list[PartInfo], list[EditedParts]]:
    """Return the parts to solve with `home`, and their groups without and with `added`.

    Mostly only these and their neighbours are read.
    """
    solved, before = {home.name}, [replace(change, may_miss=True) for change in earlier]
    # A new cable may lead anywhere, so its ends are sought in all parts.
    is_far = any(change.references for change in earlier)
    while True:
        near = [p for p in among if is_far or not solved.isdisjoint([p.name, *p.neighbours])]
        named = {name for info in near if info.name in solved for name in info.neighbours}
        near += [info for info in among if info.name in named and info not in near]
        near.sort(key=lambda info: info.name != home.name)
        findings: list[Finding] = []
        planned = plan_changes(grid, [before, [*before, *added]], findings, near, by_hv_grid)
        if findings:
            raise InputError(findings)
        touched = {n for n, members in planned[1].items() if members != planned[0].get(n)}
        reached = solved | touched
        tied = [groups[name] for groups in planned for name in reached if name in groups]
        reached |= {member.info.name for members in tied for member in members}
        if reached == solved:
            return [info for info in among if info.name in solved], planned
        solved = reached


def _values(grid: GridStore, change: Change, findings: list[Finding]) -> dict[str, Any]:
    """Return a change's values, with those of the type that it names."""
    values, kind = dict(change.values), TYPE_KINDS.get(change.table)
    own = grid.own_columns.get(change.table, {})
    for name in filter(is_own, change.values):
        place, form = f"{change.place}.own.{heading_of(name)}", own.get(heading_of(name))
        if form == "text" and not isinstance(values[name], str):
            values[name] = f"{values[name]:.15g}"
        elif form is None:
            remedy = suggest(heading_of(name), own, "Add that column to the grid")
            findings.append(Finding(f"is no own column of {change.table}", remedy, file=place))
        elif form == "number" and isinstance(values[name], str):
            findings.append(Finding("is a column of numbers", "Give a number", file=place))
    if kind is None or kind.column not in values:
        return values
    name, place = values[kind.column], f"{change.place}.{kind.column}"
    types = built_in(kind.schema.name) | grid.attributes.get("types", {}).get(kind.schema.name, {})
    if name not in types:
        remedy = suggest(name, types, f"Give its values, or add it to the table {kind.schema.name}")
        findings.append(
            Finding(f"is not a known {kind.schema.row}", remedy, file=place, value=name)
        )
        return values
    values = values_of_type(change.table, types[name]) | values
    # Without a rating, an overload would seem to be cured.
    needed = ["r_ohm_per_km", "x_ohm_per_km", "rating_a"]
    needed += [column.name for column in TABLES[change.table].columns if column.required]
    if blank := [column for column in needed if values.get(column, 0) is None]:
        problem = f"has no {', '.join(blank)}"
        findings.append(Finding(problem, "Add that to this change", file=place, value=name))
    return values


def group_parts(
    grid: GridStore, edits: Mapping[str, Sequence[Edit]], by_hv_grid: bool = True
) -> EditedParts:
    """Return the parts that must be solved as one, since the edits or an HV grid join them."""
    infos = {info.name: info for info in grid.parts}
    under: dict[int, set[str]] = {}
    for info in (info for info in grid.parts if by_hv_grid and info.hv_grid):
        under.setdefault(info.hv_grid, set()).add(info.name)
    together = {name: {name} for name in edits}
    together |= {name: names for names in under.values() for name in names}
    for name, mine in edits.items():
        member, years = EditedPart(infos[name], tuple(mine)), {edit.year or 0 for edit in mine}
        reached = (_reached(grid, infos, member.in_year(year)) for year in years)
        for other in {other for edit in mine for other in edit.ties}.union(*reached):
            joined = together[name] | together.get(other, {other})
            together |= dict.fromkeys(joined, joined)
    # Every part of a group solves the very same system, whatever the parts are called.
    members = {
        id(joined): tuple(
            EditedPart(infos[other], tuple(edits.get(other, ())))
            for other in sorted(joined, key=lambda other: infos[other].substations)
        )
        for joined in {id(joined): joined for joined in together.values()}.values()
    }
    return {name: members[id(joined)] for name, joined in together.items()}


def _reached(grid: GridStore, infos: Mapping[str, PartInfo], member: EditedPart) -> list[str]:
    """Return the parts whose buses the edits connect something to."""
    from ..model.connections import is_connected
    from ..model.ghosts import live_ghosts

    if not (info := member.info).neighbours:
        return []
    part, edits = changed_part(grid.part(info), member.edits), member.edits
    changed, ghosts = part.grid, []
    for table in (changed[name] for name in {edit.table for edit in edits}):
        for column in table.schema.bus_columns:
            bus = table[column]
            ghosts += bus[(bus >= part.info.buses) & is_connected(table, column)].tolist()
    if ghosts and info.hv_grid:
        live = live_ghosts(grid.part(info).grid, info.buses) + (part.info.buses - info.buses)
        ghosts = np.setdiff1d(ghosts, live).tolist()
    if not ghosts:
        return []
    ids = set(changed["buses"].strings("bus_id")[np.array(ghosts)])
    return [
        name
        for name in info.neighbours
        if name in infos and not ids.isdisjoint(own_ids(grid, infos[name], "buses"))
    ]
