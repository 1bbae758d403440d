"""A comparison as text."""

from typing import TYPE_CHECKING, Any

from ...data_schemas.errors import printable
from ..results.display import aligned

if TYPE_CHECKING:
    from .comparison import Comparison

SHOWN = 5
# What has no numbers comes first, so that it cannot pass for healthy.
_HEADINGS = {
    "unchecked": "UNCHECKED, as the new results have no numbers for them",
    "new": "New",
    "worsened": "Worsened",
    "resolved": "Resolved",
    "removed": "Gone with their assets",
}
_PROBLEMS = {
    "failure": "failed or skipped",
    "no_supply": "no supply",
    "overload": "overload",
    "voltage_problem": "drop from the busbar",
    "lv_voltage_problem": "drop in LV alone",
    "overvoltage": "overvoltage",
    "unbalance_problem": "unbalance",
    "en50160_violation": "outside EN 50160",
}
_FIGURES = {
    "min_voltage_pu": ("Lowest voltage, p.u.", "{:.4f}"),
    "max_voltage_pu": ("Highest voltage, p.u.", "{:.4f}"),
    "max_loading_percent": ("Highest loading, %", "{:,.1f}"),
    "losses_kw": ("Losses, kW", "{:,.1f}"),
    "customers_with_voltage_problem": ("Customers with a voltage problem", "{:,}"),
    "overloaded_branches": ("Overloaded branches", "{:,}"),
    "failed_buses": ("Failed buses", "{:,}"),
}


def comparison_text(comparison: "Comparison") -> str:
    counts = comparison.counts
    shown = [c for c in counts if counts[c] or c not in ("unchecked", "removed")]
    what = "Problems in a synthetic grid" if comparison.new._store.grid.synthetic else "Problems"
    lines = [*comparison._notes(), f"{what}: " + ", ".join(f"{counts[c]:,} {c}" for c in shown)]
    several = len(comparison._pairs) > 1
    for change, heading in _HEADINGS.items():
        for count, rows in comparison._worst(change, SHOWN):
            lines.append(f"\n{heading}: {_PROBLEMS[rows[0]['problem']]} ({count:,})")
            head = ["Asset", "Substation", *["Scenario"] * several, "Old", "New"]
            lines.append(aligned([head, *(_cells(row, several) for row in rows)]))
            lines += [f"  ... and {count - SHOWN:,} more"] * (count > SHOWN)
    for before, after in comparison._pairs:
        if (
            before is not None
            and after is not None
            and (table := _figures(comparison, before, after))
        ):
            label = after if before == after else f"{before}, then {after}"
            lines.append(f"\nScenario {label}\n{table}")
    return printable("\n".join(lines))


def _cells(row: dict[str, Any], several: bool) -> list[str]:
    names = [
        f"{row['kind']} {row['id']}",
        row["substation_id"] or "-",
        *[row["scenario"]] * several,
    ]
    one_line = [printable(name).replace("\n", "\\n") for name in names]
    return [*one_line, _measure(row, "old"), _measure(row, "new")]


def _measure(row: dict[str, Any], side: str) -> str:
    form = {"%": "{:,.2f}%", "p.u.": "{:.4f} p.u."}.get(row["unit"], "{:,.0f} buses")
    forms = {"value": form, "hours": "for {:,g} h", "year": "from {:.0f}"}
    values = {name: row[f"{side}_{name}"] for name in forms}
    if row["problem"] == "failure" and values["hours"] and not values["value"]:
        forms["value"] = "some steps"
    return (
        " ".join(forms[n].format(value) for n, value in values.items() if value is not None) or "-"
    )


def _figures(comparison: "Comparison", before: str, after: str) -> str:
    substation, sides = comparison._substation, []
    for results, scenario in ((comparison.old, before), (comparison.new, after)):
        there = substation is None or substation in results._store.grid.substations
        sides.append(results.summary(substation, scenario) if there else {})
    rows = [
        [label, *("-" if side.get(name) is None else form.format(side[name]) for side in sides)]
        for name, (label, form) in _FIGURES.items()
        if any(side.get(name) for side in sides)
    ]
    return aligned([["", "Old", "New"], *rows]) if rows else ""
