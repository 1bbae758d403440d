"""Summaries as text."""

import math
from collections.abc import Iterator
from itertools import takewhile
from typing import Any

from ...data_schemas.errors import printable
from ...data_schemas.results import BUILT_IN, Result, Schema
from ...data_schemas.results.growth import BANDS, BY_YEAR, YEARLY
from .scenario_text import scenario_text, series_lines

SHOWN_FAILURES = 10
EVERY_YEARS = 5
_ZONE_KEYS = ("substation_id", "feeder_id", "transformer_id")


def summary_text(summary: dict[str, Any], schema: Schema = BUILT_IN) -> str:
    lines = [] if summary["complete"] else ["UNFINISHED: these figures leave out some substations."]
    if "buses" not in summary:
        return "\n".join(lines)
    what = "Synthetic grid" if summary["synthetic"] else "Grid"
    for key in (key for key in _ZONE_KEYS if key in summary):
        what += f", {key.removesuffix('_id')} {summary[key]}"
    lines.append(
        f"{what}: {summary['buses']:,} buses, {summary['customers']:,} customers, "
        f"{summary['substations']:,} substations, {summary['subsystems']:,} subsystems"
    )
    lines.append(f"Method {summary['method']}, solver {summary['solver']}")
    if summary["settings"].get("phases"):
        lines[-1] += ", three phases and the neutral"
    if summary["settings"].get("assume_zero_sequence"):
        lines.append("Any missing zero-sequence data are assumed, as docs/three-phase.md states.")
    if summary["settings"].get("lv_only"):
        lines.append("Drops in LV are of each LV grid alone, with its LV side at nominal voltage.")
    if "superlu" in summary["solver"] and not summary["settings"].get("solver"):
        lines.append("PETSc is not installed, so SciPy's SuperLU did the solving.")
    if reused := summary.get("reused_substations"):
        solved = summary["solved_substations"]
        lines.append(f"Substations solved: {solved:,}; unchanged and taken over: {reused:,}")
    lines += _gaps(summary) + series_lines(summary["settings"])
    lines += [f"Note: {text}" for text in summary["settings"].get("notes", [])]
    for name, figures in summary.get("scenarios", {None: summary}).items():
        lines.append(scenario_text(summary["settings"], name))
        rows = list(_figure_lines(schema, figures, summary["settings"].get("limits", {})))
        width = max((len(label) for label, _ in rows), default=0)
        lines += [f"  {label:<{width}}  {value}" for label, value in rows]
        if figures.get("by"):
            lines += ["", aligned(_group_cells(schema, figures["by"]))]
        if figures.get("years"):
            lines += ["", aligned(_year_cells(schema, figures["years"]))]
            lines += _band_lines(summary["settings"], figures["years"][-1])
        if figures.get("years_by"):
            lines += ["", aligned(_year_cells(schema, figures["years_by"]))]
    return printable("\n".join(lines))


def worst_substations_text(schema: Schema, table: dict[str, list], count: int = 5) -> str:
    """Rank by failures, then by customers with a voltage problem, then by the lowest voltage."""
    shown = [figure for figure in schema.figures if figure.in_ranking and figure.name in table]
    rows = [dict(zip(table, values, strict=True)) for values in zip(*table.values(), strict=True)]
    rows = [row for row in rows if row["substation_id"]]
    rows.sort(
        key=lambda row: (
            -row["failed_subsystems"],
            -(row.get("customers_with_voltage_problem") or 0),
            row.get("min_voltage_pu") or math.inf,
        )
    )
    cells = [["Substation", *(figure.label_in(figure.in_ranking) for figure in shown)]] + [
        [printable(row["substation_id"]), *(bare_number(f, row[f.name]) for f in shown)]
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
    if any(skipped.get("rest_lacks_its_load") for skipped in details.get("skipped", ())):
        lines.append(
            "SKIPPED at import: the rest of their feeders or substations is solved without their "
            "load and generation, so drops and loadings there may be too low. That concerns "
            f"{details['customers_without_skipped_load']:,} customers in the whole grid."
        )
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
        what = "zones" if summary.get("conditional_buses") else "subsystems"
        when = " at some steps" * ("series" in summary["settings"])
        lines.append(f"FAILED: {len(failures):,} {what}{when}, which the figures leave out.")
        if summary.get("conditional_buses"):
            lines.append(
                f"CONDITIONAL: {summary['conditional_buses']:,} buses, with "
                f"{summary['conditional_customers']:,} customers, are solved with the failed zones "
                "at less than their load."
            )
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
    return lines


def _figure_lines(
    schema: Schema, figures: dict[str, Any], limits: dict[str, float]
) -> Iterator[tuple[str, str]]:
    """Yield the label and the value of each figure that is declared to stand in the text."""
    dead, failed = (figures.get(f"{why}_customers") or 0 for why in ("deenergised", "failed"))
    if figures.get("deenergised_buses") or dead:
        yield "De-energised:", f"{figures['deenergised_buses']:,} buses, {dead:,} customers"
    for figure in schema.figures:
        if not figure.in_summary or figure.name not in figures or figure.hidden_by in figures:
            continue
        label, value = figure.label_in(figure.in_summary).format_map(limits), figures[figure.name]
        if value is None:
            if figure.blank:
                yield label, figure.blank
        elif value or not figure.only_if_any:
            whole, share = figures.get(figure.share_of), ""
            if figure.share_of == "customers" and whole and (dead or failed):
                solved, others = whole - dead - failed, dead + failed
                share = (
                    f" ({value / max(solved, 1):.1%} of {solved:,} solved; {others:,} not solved)"
                )
            elif whole:
                share = f" ({value / whole:.1%})"
            yield label, figure.text(value) + figure.suffix + share


def _group_cells(schema: Schema, rows: list[dict[str, Any]]) -> list[list[str]]:
    """Return a table of the totals by some columns."""
    keys = list(takewhile(lambda name: name != "buses", rows[0]))
    more = ("failed_customers", "overloaded_transformers", "overloaded_line_km")
    shown = [
        figure
        for figure in schema.figures
        if (figure.in_ranking or figure.name in more) and figure.name in rows[0]
    ]
    labels = [f.label_in(f.in_ranking) + ", km" * (f.unit == "km") for f in shown]
    return [[*keys, *labels]] + [
        [*(_key_text(row[key]) for key in keys), *(bare_number(f, row.get(f.name)) for f in shown)]
        for row in rows
    ]


def _band_lines(settings: dict[str, Any], last: dict[str, Any]) -> list[str]:
    names = ("overloaded_transformers", "overloaded_line_km")
    ends = [last.get(f"{name}_p{band}") for name in names for band in (BANDS[0], BANDS[-1])]
    if None in ends:
        return []
    return [
        f"  These figures are of seed {settings['seed']}. From P{BANDS[0]} to P{BANDS[-1]} of "
        f"{len(settings['seeds'])} seeds, overloaded by {last['year']}: "
        + "{:,.0f} to {:,.0f} transformers, {:,.1f} to {:,.1f} km.".format(*ends)
    ]


def _key_text(value: Any) -> str:
    if value is None:
        return "(blank)"
    return f"{value:.15g}" if isinstance(value, float) else str(value).replace("\n", " ")


def _year_cells(schema: Schema, years: list[dict[str, Any]]) -> list[list[str]]:
    """Return a table of the first year, the last and every fifth, after any columns to total by."""
    yearly = {a.name.removeprefix(YEARLY): a for a in schema.arrays if a.dimensions == BY_YEAR}
    shown = {
        name: array
        for name, array in yearly.items()
        if array.in_ranking
        and name in years[-1]
        and (any(row.get(name) for row in years) or not array.only_if_any)
    }
    keys = list(takewhile(lambda name: name != "year", years[0]))
    return [[*keys, "Year", *(array.label_in(array.in_ranking) for array in shown.values())]] + [
        [
            *(_key_text(row[key]) for key in keys),
            str(row["year"]),
            *(bare_number(array, row.get(name)) for name, array in shown.items()),
        ]
        for row in years
        if row["year"] % EVERY_YEARS == 0 or row["year"] in (years[0]["year"], years[-1]["year"])
    ]


def bare_number(declared: Result, value: float | None) -> str:
    """Return a cell of a table whose heading has the unit."""
    return "-" if value is None else format(value, declared.form)
