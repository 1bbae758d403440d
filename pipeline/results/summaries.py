"""Headline figures. But for the counts by year, they need only the groups' metadata."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from ...data_schemas.errors import BALANCED_ONLY, PHASES_ONLY
from ...data_schemas.results import Schema
from ...data_schemas.results.declaration import combine
from ...data_schemas.results.growth import YEARLY
from ...data_schemas.stores.results_store import ResultsStore, substation_columns
from .scope import Scope
from .years import has_years, year_rows


def summarise(
    store: ResultsStore, scope: Scope, scenario: str | None, by: Sequence[str] = ()
) -> dict[str, Any]:
    """Return the figures of one scenario, or of several the worst of each and then each one's.

    With columns `by`, each scenario also has a list `by` of the figures for each of their values.
    """
    substation = scope.home(store, scenario)
    names = store.scenarios if scenario is None else [scenario]
    each = {name: _figures(store, name, substation) for name in names}
    for name, figures in each.items() if scope.zones else ():
        figures |= _of_zone(store, name, scope, figures)
    solvers = sorted({solver for figures in each.values() for solver in figures.pop("solvers")})
    failures = [
        {"scenario": name, **failure}
        for name, figures in each.items()
        for failure in figures.pop("failures")
    ]
    solved_by = sum((figures.pop("solved_by") for figures in each.values()), Counter())
    columns = dict.fromkeys(column for figures in each.values() for column in figures)
    worst = {
        column: combine(
            "max" if column == "substations" else store.schema.figure(column).over_scenarios,
            [figures.get(column) for figures in each.values()],
        )
        for column in columns
    }
    for name in names:
        if has_years(store):
            each[name] |= _years(store, name, scope, by)
        if by:
            from .group_totals import totals_by

            each[name]["by"] = totals_by(store, name, scope, by)
        if len(names) == 1:
            worst |= {
                key: each[name][key] for key in ("years", "by", "years_by") if key in each[name]
            }
    settings = store.attributes["settings"]
    summary = {
        "complete": store.complete,
        "synthetic": store.grid.synthetic,
        "solver": name_solvers(solvers),
        "method": settings.get("method"),
        **({} if substation is None else {"substation_id": substation}),
        **scope.zones,
        **worst,
        "solved_by": dict(solved_by),
        **{
            name: store.attributes.get(name)
            for name in ("solved_substations", "reused_substations")
            if substation is None
        },
        "failures": failures,
        **_import_details(_for_solve(store.grid.attributes["details"], settings), substation),
        "settings": settings,
    }
    return summary | ({"scenarios": each} if len(store.scenarios) > 1 else {})


def _years(store: ResultsStore, scenario: str, scope: Scope, by: Sequence[str]) -> dict[str, Any]:
    """Return the figures by year: those that were stored, and the totals of first years."""
    # Late, since only a study of years has a summary that needs the grid.
    from .year_totals import year_totals

    rows = year_totals(store, scenario, scope, ())
    if not scope.zones:
        so_far = {row["year"]: row for row in rows}
        stored = _by_year(store.schema, year_rows(store, scenario, scope.substation))
        rows = [row | so_far.get(row["year"], {}) | row for row in stored]
    return {"years": rows} | ({"years_by": year_totals(store, scenario, scope, by)} if by else {})


def _of_zone(
    store: ResultsStore, scenario: str, scope: Scope, of_substation: dict[str, Any]
) -> dict[str, Any]:
    """Return the figures of a feeder or a transformer, in place of its substation's."""
    # Late, since the summary of substations needs none of the grid.
    from .group_totals import totals_by

    names = of_substation.keys() & store.schema.figure_by_name.keys()
    figures = dict.fromkeys(names) | dict.fromkeys(("buses", "customers", "subsystems"), 0)
    figures |= next(iter(totals_by(store, scenario, scope, ())), {})
    has_failed = figures["failed_buses"] or figures.get("max_failed_steps")
    return figures if has_failed else figures | {"failures": []}


def _for_solve(details: dict[str, Any], settings: dict[str, Any]) -> dict[str, Any]:
    """Leave out the import's warnings that concern only the other kind of solve."""
    details = dict(details)
    balanced, phases = (details.pop(f"{c}_warnings", []) for c in (BALANCED_ONLY, PHASES_ONLY))
    if other := balanced if settings.get("phases") else phases:
        details["warnings"] = [w for at, w in enumerate(details["warnings"]) if at not in other]
    return details


def _import_details(details: dict[str, Any], substation: str | None) -> dict[str, Any]:
    """Of the subsystems that import skipped, one substation's summary has only its own."""
    skipped = details.get("skipped", [])
    if substation is None or not skipped or len(skipped) < details["skipped_subsystems"]:
        return details
    own = [entry for entry in skipped if entry["substation_id"] == substation]
    totals = {f"skipped_{n}": sum(entry[n] for entry in own) for n in ("buses", "customers")}
    return details | totals | {"skipped": own, "skipped_subsystems": len(own)}


def name_solvers(solvers: list[str]) -> str:
    """Return "petsc lu, ilu" for "petsc lu" and "petsc ilu", and "none" if nothing was solved."""
    petsc = [name.removeprefix("petsc ") for name in solvers if name.startswith("petsc ")]
    others = [name for name in solvers if not name.startswith("petsc ")]
    return "; ".join([f"petsc {', '.join(petsc)}"] * bool(petsc) + others) or "none"


def _figures(store: ResultsStore, scenario: str, substation: str | None) -> dict[str, Any]:
    opened = list(store.parts(scenario, substation))
    table = substation_columns(opened, substation)
    ids = table.pop("substation_id")
    parts = [group.attributes for _, group in opened]
    return {
        "substations": sum(map(bool, ids)),
        **store.schema.added_up(table),
        "solvers": {solver for part in parts for solver in part["solvers"]},
        "solved_by": sum((Counter(part["details"].get("solved_by")) for part in parts), Counter()),
        "failures": [
            failure
            for part in parts
            for failure in part["failures"]
            if substation in (None, failure["substation_id"])
        ],
    }


def _by_year(schema: Schema, rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    years: dict[int, dict[str, list]] = {}
    for row in rows:
        columns = years.setdefault(row.pop("year"), {})
        del row["substation_id"], row["scenario"]
        for name, value in row.items():
            columns.setdefault(name, []).append(value)
    return [
        {"year": year}
        | {name: combine(schema.array(YEARLY + name).over_zones, columns[name]) for name in columns}
        for year, columns in years.items()
    ]
