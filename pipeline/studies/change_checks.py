"""The checks of changed assets, which must pass the same rules as at import."""

import warnings
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ...data_schemas.errors import Finding, InputError
from ...data_schemas.grid import Grid
from ...data_schemas.source import Source, SourceTable
from ...data_schemas.stores.grid_store import GridStore
from ..flow.settings import SolveSettings, require_method_fits
from .changed_parts import changed_part
from .changes import Change, Edit, EditedPart, EditedParts
from .edits import edited

# Data may have these flaws, but a scenario that brings one about does not do what it was meant to.
_REFUSED_WARNINGS = {
    "tap_range": "Choose a position within them, or change them too",
    "tap_without_step": "Give a tap_step_percent too",
    "unused_setting": "Set the model too",
}


def check_edits(
    grid: GridStore, planned: Sequence[EditedParts], settings: SolveSettings
) -> list[Finding]:
    findings: dict[Finding, None] = {}
    done: list[tuple[EditedPart, ...]] = []
    for members in (state for groups in planned for m in groups.values() for state in _by_year(m)):
        if members in done:
            continue
        done.append(members)
        grids = [edited(grid.part(member.info).grid, member.edits) for member in members]
        found = [
            finding
            for member, changed in zip(members, grids, strict=True)
            for finding in _broken_rules(changed, member.edits)
        ]
        findings |= dict.fromkeys(found or _unsolvable(grid, members, grids, settings))
    return list(findings)


def _by_year(members: tuple[EditedPart, ...]) -> Iterator[tuple[EditedPart, ...]]:
    for year in sorted({edit.year or 0 for member in members for edit in member.edits}):
        yield tuple(member.in_year(year) for member in members)


def check_years(changes: Iterable[Change], years: range | None) -> list[Finding]:
    """Return the changes whose year the study does not have."""
    problem, remedy = (
        "needs a study of years",
        "Add [growth] without profiles, or leave the year out",
    )
    if years:
        problem, remedy = f"is after the last year, {years[-1]}", "Give an earlier year"
    late = (c for c in changes if c.year is not None and not (years and c.year <= years[-1]))
    return list(dict.fromkeys(Finding(problem, remedy, file=f"{c.place}.year") for c in late))


def _broken_rules(grid: Grid, edits: Sequence[Edit]) -> Iterator[Finding]:
    from ...data_schemas.validation.report import Report
    from ...data_schemas.validation.rules import all_rules

    if not edits:
        return
    report = Report(
        Source("", {t: SourceTable(t, len(rows), {}) for t, rows in grid.tables.items()})
    )
    for rule in all_rules():
        rule(grid, report)
    for found in (found for kind in report.sorted_kinds() for found in kind.listed):
        mine = [edit for edit in edits if edit.table == found.table and found.index in edit.rows]
        if found.severity == "warning":
            mine = [edit for edit in mine if found.column in edit.values]
        if not mine:
            continue
        table = grid[mine[-1].table]
        name = table.strings(table.schema.key)[found.index]
        remedy = _REFUSED_WARNINGS.get(found.code, found.remedy)
        problem = f"the {found.column} of {name!r} {found.problem}"
        finding = Finding(problem, remedy, file=mine[-1].place)
        if found.severity == "error" or found.code in _REFUSED_WARNINGS:
            yield finding
        elif found.code == "unit":
            warnings.warn(str(finding), stacklevel=1)


def _unsolvable(
    store: GridStore, members: Sequence[EditedPart], grids: Sequence[Grid], settings: SolveSettings
) -> list[Finding]:
    from ..model.connections import is_connected
    from .joined_parts import prepare_joined

    held, controls = set(), 0
    for grid in grids:
        sources, generators = grid["sources"], grid["generators"]
        ideal = is_connected(sources) & np.isnan(sources["short_circuit_mva"])
        held |= set(zip(sources["voltage_pu"][ideal], sources["angle_deg"][ideal], strict=True))
        controls += np.count_nonzero(is_connected(generators) & ~np.isnan(generators["voltage_pu"]))
    try:
        require_method_fits(settings.method, int(controls))
        # Only the whole topology shows whether two such sources come to hold one busbar.
        if len(held) > 1:
            prepare_joined([changed_part(store.part(m.info), m.edits) for m in members], grids)
    except InputError as error:
        place = next(edit.place for member in members for edit in reversed(member.edits))
        return [Finding(str(error).removesuffix("."), file=place.rpartition(".")[0])]
    return []
