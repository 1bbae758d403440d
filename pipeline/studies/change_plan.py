"""Fitting scenarios to a grid store: where each change falls, and which parts it joins."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...data_schemas.catalogue import TYPE_KINDS, built_in
from ...data_schemas.errors import Finding, InputError
from ...data_schemas.stores.grid_store import GridStore, PartInfo
from ...data_schemas.tables import TABLES
from .changes import ASSETS, Change, Edit, EditedPart, EditedParts, edited, values_of_type
from .sections import suggest

MOST_SUGGESTIONS = 20
MOST_SUGGESTED_FROM = 2000

Places = dict[tuple[str, str], tuple[str, int]]


def plan_changes(
    grid: GridStore,
    scenarios: Sequence[Sequence[Change]],
    findings: list[Finding],
    parts: Sequence[PartInfo] | None = None,
    by_hv_grid: bool = True,
) -> list[EditedParts]:
    """Return each scenario's groups, and add to `findings`. Ids are sought in `parts`, or all."""
    changes = list({id(change): change for changes in scenarios for change in changes}.values())
    parts = grid.parts if parts is None else parts
    places = _locate(grid, parts, changes)
    mistakes = list(_unknown_ids(grid, parts, changes, places))
    values = {id(change): _values(grid, change, mistakes) for change in changes}
    findings += mistakes
    if mistakes:
        return [{} for _ in scenarios]
    planned = []
    for scenario in scenarios:
        edits: dict[str, list[Edit]] = {}
        for change in scenario:
            rows: dict[str, list[int]] = {}
            for part, row in (places[change.table, name] for name in change.ids):
                rows.setdefault(part, []).append(row)
            for part, mine in rows.items():
                written = change.place, tuple(change.values)
                edit = Edit(change.table, tuple(sorted(mine)), values[id(change)], *written)
                edits.setdefault(part, []).append(edit)
        planned.append(group_parts(grid, edits, by_hv_grid))
    return planned


def plan_near(
    grid: GridStore,
    home: PartInfo,
    earlier: Sequence[Change],
    added: Sequence[Change],
    among: Sequence[PartInfo],
    by_hv_grid: bool = True,
) -> tuple[list[PartInfo], list[EditedParts]]:
    """Return the parts to solve with `home`, and their groups without and with `added`.

    Only these and their neighbours are read.
    """
    solved = {home.name}
    while True:
        near = [p for p in among if p.name in solved or not solved.isdisjoint(p.neighbours)]
        named = {name for info in near if info.name in solved for name in info.neighbours}
        near += [info for info in among if info.name in named and info not in near]
        near.sort(key=lambda info: info.name != home.name)
        findings: list[Finding] = []
        before = changes_within(grid, near, earlier)
        planned = plan_changes(grid, [before, [*before, *added]], findings, near, by_hv_grid)
        if findings:
            raise InputError(findings)
        touched = {n for n, members in planned[1].items() if members != planned[0].get(n)}
        reached = solved | touched
        reached |= {m.info.name for groups in planned for n in reached for m in groups.get(n, ())}
        if reached == solved:
            return [info for info in among if info.name in solved], planned
        solved = reached


def changes_within(
    grid: GridStore, parts: Sequence[PartInfo], changes: Sequence[Change]
) -> list[Change]:
    """Return the changes without the assets that lie outside these parts."""
    places = _locate(grid, parts, changes)
    inside = [tuple(name for name in c.ids if (c.table, name) in places) for c in changes]
    return [replace(c, ids=ids) for c, ids in zip(changes, inside, strict=True) if ids]


def _locate(grid: GridStore, parts: Sequence[PartInfo], changes: Sequence[Change]) -> Places:
    wanted: dict[str, set[str]] = {}
    for change in changes:
        wanted.setdefault(change.table, set()).update(change.ids)
    places: Places = {}
    for info in parts:
        for table, missing in wanted.items():
            if missing and table in info.rows:
                ids = _ids(grid, info, table)
                if found := missing.intersection(ids):
                    rows = _rows(ids, found)
                    places |= {(table, name): (info.name, row) for name, row in rows.items()}
                    missing -= found
    return places


def _rows(ids: list[str], wanted: set[str]) -> dict[str, int]:
    """To search for one id takes a tenth of the time of a loop over all."""
    if len(wanted) < 10:
        return {name: ids.index(name) for name in wanted}
    return {name: row for row, name in enumerate(ids) if name in wanted}


def _ids(grid: GridStore, info: PartInfo, table: str) -> list[str]:
    return grid.part(info).grid[table].strings(TABLES[table].key).tolist()


def _unknown_ids(
    grid: GridStore, parts: Sequence[PartInfo], changes: Sequence[Change], places: Places
) -> Iterator[Finding]:
    unknown = [(c, name) for c in changes for name in c.ids if (c.table, name) not in places]
    where = "this grid" if len(parts) == len(grid.parts) else f"{parts[0].owner} or a neighbour"
    for number, (change, name) in enumerate(unknown):
        remedy = "Check the id"
        if number < MOST_SUGGESTIONS:
            remedy = _id_remedy(grid, parts[:1] if number else parts[:10], change.table, name)
        if grid.attributes["details"].get("skipped_subsystems"):
            remedy += ". It may also be in a subsystem that import skipped"
        problem = f"is not among the {change.table.replace('_', ' ')} of {where}"
        yield Finding(problem, remedy, file=f"{change.place}.{change.asset}", value=name)


def _id_remedy(grid: GridStore, parts: Sequence[PartInfo], table: str, name: str) -> str:
    """Only a few parts are searched: a country has too many ids to compare."""
    for asset, other in ASSETS.items():
        if other != table and any(name in _ids(grid, info, other) for info in parts):
            return f"It is a {asset.replace('_', ' ')}: write {asset} = {name!r}"
    ids = [known for info in parts for known in _ids(grid, info, table)]
    if len(ids) > MOST_SUGGESTED_FROM:
        ids = [known for known in ids if known.strip().lower() == name.strip().lower()] + ids[:1]
    return suggest(name, ids, f"Their ids look like {ids[0]!r}" if ids else "Check the id")


def _values(grid: GridStore, change: Change, findings: list[Finding]) -> dict[str, Any]:
    """Return a change's values, with those of the type that it names."""
    values, kind = dict(change.values), TYPE_KINDS.get(change.table)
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
        for other in _reached(grid, infos, infos[name], mine):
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


def _reached(
    grid: GridStore, infos: Mapping[str, PartInfo], info: PartInfo, edits: Sequence[Edit]
) -> list[str]:
    """Return the parts whose buses the edits connect something to."""
    from ..model.connections import is_connected
    from ..model.ghosts import live_ghosts

    if not info.neighbours:
        return []
    changed, ghosts = edited(grid.part(info).grid, edits), []
    for table in (changed[name] for name in {edit.table for edit in edits}):
        for column in table.schema.bus_columns:
            bus = table[column]
            ghosts += bus[(bus >= info.buses) & is_connected(table, column)].tolist()
    if ghosts and info.hv_grid:
        ghosts = np.setdiff1d(ghosts, live_ghosts(grid.part(info).grid, info.buses)).tolist()
    if not ghosts:
        return []
    ids = set(changed["buses"].strings("bus_id")[np.array(ghosts)])
    return [
        name
        for name in info.neighbours
        if name in infos
        and not ids.isdisjoint(_ids(grid, infos[name], "buses")[: infos[name].buses])
    ]
