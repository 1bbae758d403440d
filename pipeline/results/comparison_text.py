"""A comparison as text."""

from typing import Any

from ...data_schemas.errors import printable
from .comparison import StoreComparison
from .differences import FAILURE
from .summaries import summarise
from .summary_text import aligned, bare_number

SHOWN, SHOWN_GROUPS = 5, 10
# What has no numbers comes first, so that it cannot pass for healthy.
_HEADINGS = {
    "unchecked": "UNCHECKED, as the new results have no numbers for them",
    "new": "New",
    "worsened": "Worsened",
    "resolved": "Resolved",
    "removed": "Gone with their assets",
}


def comparison_text(comparison: StoreComparison) -> str:
    counts = comparison.counts
    shown = [c for c in counts if counts[c] or c not in ("unchecked", "removed")]
    what = "Problems in a synthetic grid" if comparison.new.grid.synthetic else "Problems"
    lines = [*comparison.notes(), f"{what}: " + ", ".join(f"{counts[c]:,} {c}" for c in shown)]
    several = len(comparison.pairs) > 1
    labels = {problem.name: problem.label for problem in (FAILURE, *comparison.schema.problems)}
    for change, heading in _HEADINGS.items():
        for count, rows in comparison.worst(change, SHOWN):
            lines.append(f"\n{heading}: {labels[rows[0]['problem']]} ({count:,})")
            head = ["Asset", "Substation", *["Scenario"] * several, "Old", "New"]
            lines.append(aligned([head, *(_cells(row, several) for row in rows)]))
            lines += [f"  ... and {count - SHOWN:,} more"] * (count > SHOWN)
    lines += _by_feeder(comparison, labels, several) + _input_lines(comparison)
    for before, after in comparison.pairs:
        if (
            before is not None
            and after is not None
            and (table := _figures(comparison, before, after))
        ):
            label = after if before == after else f"{before}, then {after}"
            lines.append(f"\nScenario {label}\n{table}")
    return printable("\n".join(lines))


def _by_feeder(comparison: StoreComparison, labels: dict[str, str], several: bool) -> list[str]:
    rows = comparison.new_by_feeder()
    if not any(row["feeder_id"] for row in rows):
        return []
    cells = [
        [
            _one_line(row["feeder_id"]),
            _one_line(row["substation_id"]),
            *[row["scenario"]] * several,
            ", ".join(f"{count:,} {labels[name]}" for name, count in row["problems"].items()),
        ]
        for row in rows[:SHOWN_GROUPS]
    ]
    head = ["Feeder", "Substation", *["Scenario"] * several, "Problems"]
    return ["\nNew problems by feeder", aligned([head, *cells]), *_more(len(rows))]


def _input_lines(comparison: StoreComparison) -> list[str]:
    lines = [
        f"  {row['setting']}: {_one_line(row['old'])[:60]}, then {_one_line(row['new'])[:60]}"
        for row in comparison.setting_changes()[:SHOWN_GROUPS]
    ]
    for row in (rows := comparison.input_counts())[:SHOWN_GROUPS]:
        what, first = row["table"].replace("_", " "), _one_line(row["first_id"])
        if row["change"] == "changed":
            what = f"{_one_line(row['column'])} of {what}"
            first += f", from {_one_line(row['first_old'])} to {_one_line(row['first_new'])}"
        lines.append(f"  {what}: {row['count']:,} {row['change']}, such as {first}")
    return ["\nChanged inputs", *lines, *_more(len(rows))] if lines else []


def _more(count: int) -> list[str]:
    return [f"  ... and {count - SHOWN_GROUPS:,} more"] * (count > SHOWN_GROUPS)


def _one_line(value: Any) -> str:
    return "-" if value is None else printable(str(value)).replace("\n", "\\n")


def _cells(row: dict[str, Any], several: bool) -> list[str]:
    names = [
        f"{row['kind']} {row['id']}",
        row["substation_id"] or "-",
        *[row["scenario"]] * several,
    ]
    one_line = [printable(name).replace("\n", "\\n") for name in names]
    return [*one_line, _measure(row, "old"), _measure(row, "new")]


def _measure(row: dict[str, Any], side: str) -> str:
    unit = row["unit"]
    form = {"%": "{:,.2f}%", "p.u.": "{:.4f} p.u."}.get(unit, f"{{:,.7g}} {unit}".rstrip())
    forms = {"value": "{:,.0f} buses" if unit == "buses" else form}
    forms |= {"hours": "for {:,g} h", "year": "from {:.0f}"}
    values = {name: row[f"{side}_{name}"] for name in forms}
    if row["problem"] == FAILURE.name and values["hours"] and not values["value"]:
        forms["value"] = "some steps"
    return (
        " ".join(forms[n].format(value) for n, value in values.items() if value is not None) or "-"
    )


def _figures(comparison: StoreComparison, before: str, after: str) -> str:
    scope, sides = comparison.scope, []
    for store, scenario in ((comparison.old, before), (comparison.new, after)):
        there = scope.substation in (None, *store.grid.substations)
        there = there and (not scope.zones or any(scope.states(store, scenario)))
        sides.append(summarise(store, scope, scenario) if there else {})
    limits = {**comparison.old.attributes["settings"].get("limits", {})}
    limits |= comparison.new.attributes["settings"].get("limits", {})
    rows = [
        [
            ", ".join(filter(None, [f.label_in(f.in_compare).format_map(limits), f.unit])),
            *(bare_number(f, side.get(f.name)) for side in sides),
        ]
        for f in comparison.schema.figures
        if f.in_compare and any(side.get(f.name) for side in sides)
    ]
    return aligned([["", "Old", "New"], *rows]) if rows else ""
