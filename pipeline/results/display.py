"""Summaries as text."""

from typing import Any

from ...data_schemas.errors import printable
from .study_display import scenario_text, series_lines, study_figures, year_cells

SHOWN_FAILURES = 10
_WORST_COLUMNS = {
    "substation_id": ("Substation", "{}"),
    "customers": ("Customers", "{:,}"),
    "customers_with_voltage_problem": ("Voltage problems", "{:,}"),
    "min_voltage_pu": ("Lowest p.u.", "{:.4f}"),
    "overloaded_branches": ("Overloaded", "{:,}"),
    "failed_subsystems": ("Failed", "{:,}"),
}


def summary_text(summary: dict[str, Any]) -> str:
    lines = [] if summary["complete"] else ["UNFINISHED: these figures leave out some substations."]
    if "buses" not in summary:
        return "\n".join(lines)
    what = "Synthetic grid" if summary["synthetic"] else "Grid"
    if "substation_id" in summary:
        what += f", substation {summary['substation_id']}"
    lines.append(
        f"{what}: {summary['buses']:,} buses, {summary['customers']:,} customers, "
        f"{summary['substations']:,} substations, {summary['subsystems']:,} subsystems"
    )
    lines.append(f"Method {summary['method']}, solver {summary['solver']}")
    if summary["settings"].get("phases"):
        lines[-1] += ", three phases and the neutral"
    if summary["settings"].get("assume_zero_sequence"):
        lines.append("Any missing zero-sequence data are assumed, as docs/three-phase.md states.")
    if "superlu" in summary["solver"] and not summary["settings"].get("solver"):
        lines.append("PETSc is not installed, so SciPy's SuperLU did the solving.")
    if reused := summary.get("reused_substations"):
        solved = summary["solved_substations"]
        lines.append(f"Substations solved: {solved:,}; unchanged and taken over: {reused:,}")
    lines += _gaps(summary) + series_lines(summary["settings"])
    for name, figures in summary.get("scenarios", {None: summary}).items():
        lines.append(scenario_text(summary["settings"], name))
        rows = _figures(figures, summary["settings"].get("limits", {}))
        rows += study_figures(figures)
        width = max((len(label) for label, _ in rows), default=0)
        lines += [f"  {label:<{width}}  {value}" for label, value in rows]
        if figures.get("years"):
            lines += ["", aligned(year_cells(figures["years"]))]
    return printable("\n".join(lines))


def worst_substations_text(table: dict[str, list], count: int = 5) -> str:
    """Rank by failures, then by customers with a voltage problem, then by the lowest voltage."""
    names = [name for name in _WORST_COLUMNS if name in table]
    rows = [dict(zip(table, values, strict=True)) for values in zip(*table.values(), strict=True)]
    rows = [row for row in rows if row["substation_id"]]
    rows.sort(
        key=lambda row: (
            -row["failed_subsystems"],
            -(row.get("customers_with_voltage_problem") or 0),
            row.get("min_voltage_pu") or 2,
        )
    )
    cells = [[_WORST_COLUMNS[name][0] for name in names]] + [
        [printable(_number(row[name], _WORST_COLUMNS[name][1])) for name in names]
        for row in rows[:count]
    ]
    return aligned(cells)


def aligned(cells: list[list[str]]) -> str:
    """Return rows as a table, with the first column to the left and the others to the right."""
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        "  " + "  ".join([first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])])
        for first, *rest in cells
    )


def skipped_lines(details: dict[str, Any]) -> list[str]:
    """What `import --skip-invalid` left out."""
    lines = []
    if count := details.get("skipped_subsystems"):
        lines.append(
            f"SKIPPED at import: {count:,} subsystems with errors ({details['skipped_buses']:,} "
            f"buses, {details['skipped_customers']:,} customers), which the figures leave out."
        )
        lines += [
            f"  substation {skipped['substation_id'] or '(none)'}, with bus "
            f"{skipped['first_bus_id']} ({skipped['buses']:,} buses, "
            f"{skipped['customers']:,} customers): {skipped['reason']}"
            for skipped in details["skipped"][:SHOWN_FAILURES]
        ]
        if count > SHOWN_FAILURES:
            lines.append(f"  ... and {count - SHOWN_FAILURES:,} more, which summary --json lists.")
    if count := details.get("skipped_without_supply"):
        lines.append(
            f"SKIPPED at import: {count:,} subsystems with customers and no known supply. "
            "The figures of whichever feeders supply them lack that load."
        )
    if count := details.get("skipped_single_rows"):
        lines.append(
            f"SKIPPED at import: {count:,} rows with errors that belong to no known subsystem. "
            "The figures lack their load or supply."
        )
        lines += [f"  {text}" for text in details["skipped_single_row_reasons"][:SHOWN_FAILURES]]
    return lines


def _gaps(summary: dict[str, Any]) -> list[str]:
    """What has no numbers comes first, so that it cannot pass for healthy."""
    lines = skipped_lines(summary)
    if failures := summary["failures"]:
        when = " at some steps" * ("series" in summary["settings"])
        lines.append(f"FAILED: {len(failures):,} subsystems{when}, which the figures leave out.")
    elif summary["failed_buses"]:
        lines.append(
            f"FAILED: {summary['failed_buses']:,} buses in a subsystem that is tied to another "
            "substation, which the figures leave out."
        )
    for failure in failures[:SHOWN_FAILURES]:
        scenario = f"{failure['scenario']}, " if "scenarios" in summary else ""
        lines.append(
            f"  {scenario}substation {failure['substation_id']}, from bus "
            f"{failure['first_bus_id']} ({failure['buses']:,} buses, "
            f"{failure['customers']:,} customers): {failure['reason']}"
        )
    if (more := len(failures) - SHOWN_FAILURES) > 0:
        lines.append(f"  ... and {more:,} more, which --json lists.")
    if summary["deenergised_buses"] or summary["deenergised_customers"]:
        lines.append(
            f"De-energised: {summary['deenergised_buses']:,} buses, "
            f"{summary['deenergised_customers']:,} customers."
        )
    return lines


def _figures(figures: dict[str, Any], limits: dict[str, float]) -> list[tuple[str, str]]:
    def customers(name: str) -> str:
        share = f" ({figures[name] / figures['customers']:.1%})" if figures["customers"] else ""
        return f"{figures[name]:,} customers{share}"

    rules = {
        "customers_with_voltage_problem": "Drop over {drop_percent:g}% from the busbar",
        "customers_with_lv_voltage_problem": "Drop over {lv_drop_percent:g}% in LV alone",
        "customers_with_both_problems": "Both of these",
        "customers_with_overvoltage": "Voltage over {overvoltage_pu:g} p.u.",
        "customers_with_unbalance_problem": "Unbalance over 2%",
    }
    plain = {
        "min_voltage_pu": ("Lowest voltage", "{:.4f} p.u."),
        "max_voltage_pu": ("Highest voltage", "{:.4f} p.u."),
        "max_unbalance_percent": ("Highest unbalance", "{:.2f}%"),
        "max_neutral_voltage_v": ("Highest neutral voltage", "{:,.1f} V"),
        "max_neutral_current_a": ("Highest neutral current", "{:,.1f} A"),
        "losses_kw": ("Losses", "{:,.1f} kW"),
        "overloaded_branches": ("Overloaded branches", "{:,}"),
        "regulators_out_of_band": ("Tap regulators outside their band", "{:,}"),
        "generators_at_q_limit": ("Generators at a reactive limit", "{:,}"),
        "generators_beyond_q_limit": ("Generators beyond one, not enforced", "{:,}"),
        "iterations": ("Most iterations", "{:,}"),
        "max_error_estimate_pu": ("Estimated error of this method", "{:.1e} p.u."),
    }
    rows = [
        (label.format_map(limits), customers(name))
        for name, label in rules.items()
        if figures.get(name) is not None
    ]
    return rows + [
        (label, _number(figures[name], form))
        for name, (label, form) in plain.items()
        if name in figures
    ]


def _number(value: Any, form: str) -> str:
    return "-" if value is None else form.format(value)
