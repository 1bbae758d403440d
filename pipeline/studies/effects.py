"""Finding the changes and scales that cannot act.

A scenario with one of those would report that all is as before, and a planner would believe it.
So it is a mistake, unless no wrong conclusion can follow: then it gets a warning.
"""

import warnings
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from ...data_schemas.errors import Finding
from ...data_schemas.grid import Grid
from ...data_schemas.stores.grid_store import GridStore, PartInfo
from ..model.connections import is_connected
from .analysis import Study
from .changed_parts import changed_part, with_variants
from .changes import Edit, EditedPart, EditedParts
from .edits import edited, held_value
from .ignored_cells import Ignored
from .scenarios import SCALE_KEYS, Scale
from .selection import Labels

NAMED_IDS = 3
# A change may restate such a cell beside others that act, or take in a spare asset among many.
_INCIDENTAL = ("out_of_service", "voltage_control", "q_limits", "ideal_source", "yearly_energy")


class _Idle(NamedTuple):
    """A key of a change, with the ids of the assets on which it does not act, and why."""

    place: str
    key: str
    ids: list[str]
    why: Ignored


class _Outcome(NamedTuple):
    """What comes of a scenario's edits to one part. `new` has the places of those that alter it.

    `idle_cells` counts, by place, the pairs of an asset and a key that have no effect.
    """

    idle: list[_Idle]
    idle_cells: Counter[str]
    new: set[str]


def check_change_effects(
    grid: GridStore,
    study: Study,
    planned: Sequence[EditedParts],
    only: Collection[str] | None = None,
) -> list[Finding]:
    """Return the changes that cannot act, among all or among those at the places `only`."""
    outcomes: dict[tuple[str, ...], _Outcome] = {}
    findings: list[Finding] = []
    found: list[_Idle] = []
    acting: set[str] = set()
    for groups in planned:
        members = {member.info.name: member for tied in groups.values() for member in tied}
        idle: dict[tuple[str, str, str], _Idle] = {}
        cells: Counter[str] = Counter()
        new: set[str] = set()
        keys = []
        for name, member in members.items():
            # Scenarios that are based on one another repeat its changes.
            if (key := (name, *(edit.place for edit in member.edits))) not in outcomes:
                outcomes[key] = _outcome(grid, study, member)
            keys.append(key)
            for one in outcomes[key].idle:
                place = one.place, one.key, one.why.reason
                idle[place] = one._replace(ids=idle[place].ids + one.ids) if place in idle else one
            new |= outcomes[key].new
            for edit in member.edits:
                if only is None or edit.place in only:
                    cells[edit.place] += len(edit.rows) * len(edit.keys)
        found += [one for one in idle.values() if one.place in new and one.place in cells]
        idle_cells = sum((outcomes[key].idle_cells for key in keys), Counter())
        acting |= set(cells - idle_cells)
        findings += [
            Finding(
                "changes nothing: the grid has these values already",
                "",
                severity="warning",
                file=place,
            )
            for place in cells
            if place not in new
        ]
    return _errors([_finding(one, one.place in acting) for one in found] + findings)


def check_scale_effects(
    grid: GridStore, study: Study, planned: Sequence[EditedParts]
) -> list[Finding]:
    """Return the `scale` tables that act in no scenario. Parts are read until all have acted."""
    users: dict[tuple[str, str], list[tuple[Scale, EditedParts]]] = {}
    for scenario, groups in zip(study.scenarios, planned, strict=True):
        for scale in scenario.scales:
            for key in (key for key, factor in scale.factors.items() if factor != 1):
                users.setdefault((scale.selection.place, key), []).append((scale, groups))
    idle = dict(users)
    for info in grid.parts:
        if not idle:
            break
        labels = Labels(grid.part(info))
        idle = {
            (place, key): uses
            for (place, key), uses in idle.items()
            if not any(_acts(study, labels, key, *use) for use in uses)
        }
    findings = list(_idle_generation_scales(with_variants(grid, planned), study))
    for (place, key), uses in idle.items():
        problem = "has no effect, since all that it selects is out of service or has no power"
        factors = uses[0][0].factors
        others_act = any((place, k) in users and (place, k) not in idle for k in factors)
        severity = "warning" if others_act or factors[key] == 0 else "error"
        remedy = "Select others, or leave it out"
        findings.append(Finding(problem, remedy, severity, file=f"{place}.{key}"))
    return _errors(findings)


def _outcome(store: GridStore, study: Study, member: EditedPart) -> _Outcome:
    if not (edits := member.edits):
        return _Outcome([], Counter(), set())
    part = store.part(member.info)
    idle, idle_cells = [], Counter[str]()

    def ignored_after(count: int) -> list[Ignored]:
        so_far = changed_part(part, [*edits[:count], *(e for e in edits[count:] if e.adds)])
        return list(study.analysis.ignores(so_far.grid, Labels(so_far), study.settings))

    grown = edited(part.grid, member.unchanged().edits)

    at_end = ignored_after(len(edits))
    for number, edit in enumerate(edits):
        if not (hits := dict(_hits(at_end, edits[number:]))):
            continue
        # A later change may undo this one, as an outage does in a scenario based on a new cable.
        at_once = dict(_hits(ignored_after(number + 1), edits[number:]))
        table, cells = grown[edit.table], set()
        for (key, reason), (why, rows) in hits.items():
            if rows := sorted(rows & at_once.get((key, reason), (why, set()))[1]):
                ids = table.strings(table.schema.key)[rows].tolist()
                idle.append(_Idle(edit.place, key, ids, why))
                cells.update(product(rows, set(edit.keys).intersection(why.columns)))
        idle_cells[edit.place] += len(cells)
    return _Outcome(idle, idle_cells, set(_altering(grown, edits)))


def _hits(
    ignored: Sequence[Ignored], edits: Sequence[Edit]
) -> Iterator[tuple[tuple[str, str], tuple[Ignored, set[int]]]]:
    """Yield, by key and reason, the rows on which the first of these edits does not act."""
    edit = edits[0]
    for why in (why for why in ignored if why.table == edit.table):
        if not (keys := [key for key in edit.keys if key in why.columns]):
            continue
        rows = {row for row in edit.rows if why.rows is True or np.asarray(why.rows)[row]}
        for later in edits if rows and why.excused_by else ():
            if later.table == edit.table and not set(why.excused_by).isdisjoint(later.keys):
                rows -= set(later.rows)
        if rows:
            # To open an end of what is off already leads nobody astray.
            opens = all(edit.values.get(key) is False for key in keys)
            # A new asset may be a spare one, and may be given columns for another study too.
            is_spare = edit.adds and why.code in ("out_of_service", "yearly_energy")
            why = why._replace(is_harmless=why.is_harmless or opens or is_spare)
            yield (keys[0], why.reason), (why, rows)


def _altering(grid: Grid, edits: Sequence[Edit]) -> Iterator[str]:
    """Yield the places of the edits that give some cell another value than it had."""
    columns: dict[tuple[str, str], np.ndarray] = {}
    for edit in edits:
        table, rows = grid[edit.table], list(edit.rows)
        for name, value in edit.values.items():
            if edit.adds or (column := table.schema.by_name.get(name)) is None or column.references:
                yield edit.place
                continue
            if (edit.table, name) not in columns:
                stored = table.strings(name) if column.is_text else table[name]
                columns[edit.table, name] = stored.copy()
            cells, new = columns[edit.table, name], held_value(column, value)
            if not np.array_equal(cells[rows], [new] * len(rows), equal_nan=not column.is_text):
                yield edit.place
            cells[rows] = new


def _finding(idle: _Idle, acts: bool) -> Finding:
    """`acts` says whether the change has an effect by another key, asset or scenario."""
    more = f" and {len(idle.ids) - NAMED_IDS:,} more" * (len(idle.ids) > NAMED_IDS)
    names, why = ", ".join(map(repr, idle.ids[:NAMED_IDS])) + more, idle.why
    is_harmless = why.is_harmless or (acts and why.code in _INCIDENTAL)
    return Finding(
        f"has no effect on {names}, since {why.reason}",
        why.remedy,
        severity="warning" if is_harmless else "error",
        file=f"{idle.place}.{idle.key}",
    )


def _acts(study: Study, labels: Labels, key: str, scale: Scale, groups: EditedParts) -> bool:
    if edits := _edits(groups, labels.part.info):
        labels = Labels(changed_part(labels.part, edits))
    grid = labels.part.grid
    loads = is_connected(grid["loads"]) & scale.selection.mask(labels, "loads")
    if key == SCALE_KEYS["loads"]:
        # A load without power may get some from the analysis.
        return bool(loads.any())
    if any((loads & given.mask(labels, "loads")).any() for given in study.analysis.generating):
        return True
    table = grid["generators"]
    has_q = (table["q_kvar"] != 0) & np.isnan(table["voltage_pu"])
    has_power = is_connected(table) & ((table["p_kw"] != 0) | has_q | table["dispatchable"])
    return bool((has_power & scale.selection.mask(labels, "generators")).any())


def _edits(groups: EditedParts, info: PartInfo) -> Sequence[Edit]:
    return next((m.edits for m in groups.get(info.name, ()) if m.info.name == info.name), ())


def _idle_generation_scales(grid: GridStore, study: Study) -> Iterator[Finding]:
    """The built-in scenarios suit any grid, so 0 and 1 pass in silence."""
    if study.analysis.generating or any(len(grid.part(i).grid["generators"]) for i in grid.parts):
        return
    for scenario in (each for each in study.scenarios if each.generation_scale not in (0, 1)):
        yield Finding(
            f"the generation_scale of {scenario.name!r} has no effect: the grid has no generators",
            "A load with negative power follows the load_scale",
            severity="warning",
            file=study.name,
        )


def _errors(findings: Sequence[Finding]) -> list[Finding]:
    """Warn of the warnings and return the errors, each of them once."""
    errors = [finding for finding in dict.fromkeys(findings) if finding.severity == "error"]
    for finding in dict.fromkeys(findings):
        if finding.severity != "error":
            warnings.warn(str(finding), stacklevel=1)
    return errors
