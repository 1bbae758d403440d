"""What a reader must know before any figure: what is missing, and what is made up."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from ..results.summary_text import skipped_lines
from .blocks import Notice
from .wording import NO_SUBSTATION, counted

MOST_ITEMS = 200
LONGEST_ITEM = 500


def notices(summary: dict[str, Any], missing: Sequence[str]) -> Iterator[Notice]:
    """`missing` are the substations that lack results in some scenario."""
    if not summary["complete"]:
        text = (
            f"This run was cut off, or is still going. The figures leave out "
            f"{counted(len(missing), 'substation')}. Finish it with --resume."
        )
        yield Notice("Unfinished", text, "gap", _some([n or NO_SUBSTATION for n in missing]))
    gaps = list(gap_notices(summary, summary["failures"], "scenarios" in summary))
    yield from (notice for notice in gaps if notice.tone == "gap")
    yield from _skipped(summary)
    yield from (notice for notice in gaps if notice.tone != "gap")
    if summary["synthetic"]:
        yield Notice("Synthetic", "This grid is made up. Its figures describe no real network.")
    if (error_pu := summary.get("max_error_estimate_pu")) is not None:
        text = f"Method {summary['method']} is off by an estimated {error_pu:.1e} p.u. at most."
        if unknown := summary.get("subsystems_without_error_estimate"):
            text += f" There is no estimate for {counted(unknown, 'subsystem')}."
        yield Notice("Approximate", text, "warn")
    settings = summary["settings"]
    if settings.get("assume_zero_sequence"):
        yield Notice("Assumed", "Missing zero-sequence data were filled with defaults.", "warn")
    for name, text in (
        ("regulators_out_of_band", "Tap regulators outside their band"),
        ("generators_beyond_q_limit", "Generators beyond a reactive limit that was not enforced"),
    ):
        if summary.get(name):
            yield Notice("Controls", f"{text}: {summary[name]:,}.", "warn")
    of_study = *settings.get("notes", []), *settings.get("series", {}).get("warnings", [])
    if warnings := [*of_study, *summary.get("warnings", [])]:
        text = f"The input gave {counted(len(warnings), 'warning')}."
        yield Notice("Warnings", text, "warn", _some(warnings))


def gap_notices(
    figures: Mapping[str, Any],
    failures: Sequence[Mapping[str, Any]],
    by_scenario: bool = False,
    most: int = MOST_ITEMS,
) -> Iterator[Notice]:
    at_most = " in the scenario with the most" * by_scenario
    if failures:
        when = " at some or all steps" * any("failed_steps" in failure for failure in failures)
        count = figures["failed_subsystems"] if by_scenario else len(failures)
        text = (
            f"No solution{when} for {counted(count, 'subsystem')}{at_most}. "
            "The figures leave out what failed, which may well be the worst of the grid."
        )
        items = [
            (f"Scenario {failure['scenario']}, substation " if by_scenario else "Substation ")
            + f"{failure['substation_id']}, from bus {failure['first_bus_id']} "
            + f"({_size(failure['buses'], failure['customers'])}): {failure['reason']}"
            for failure in sorted(failures, key=lambda failure: -failure["customers"])
        ]
        yield Notice("Failed", text, "gap", _some(items, most))
    elif figures.get("failed_buses") or figures.get("max_failed_steps"):
        text = "A subsystem that is tied to another substation failed. The figures leave it out."
        yield Notice("Failed", text, "gap")
    if figures.get("conditional_buses"):
        size = _size(figures["conditional_buses"], figures["conditional_customers"])
        text = f"Solved with the zones that failed at less than their load{at_most}: {size}."
        yield Notice("Conditional", text, "warn")
    if figures.get("deenergised_buses"):
        size = _size(figures["deenergised_buses"], figures["deenergised_customers"])
        yield Notice("De-energised", f"No path to a source{at_most}: {size}.", "warn")


def _skipped(summary: dict[str, Any]) -> Iterator[Notice]:
    found: list[tuple[str, list[str]]] = []
    for line in skipped_lines(summary):
        if line.startswith(" "):
            found[-1][1].append(line.strip())
        else:
            found.append((line.removeprefix("SKIPPED at import: "), []))
    for text, items in found:
        yield Notice("Skipped at import", text, "gap", _some(items))


def _size(buses: int, customers: int) -> str:
    return f"{counted(buses, 'bus', 'buses')}, {counted(customers, 'customer')}"


def _some(items: Sequence[str], most: int = MOST_ITEMS) -> list[str]:
    shown = [item[:LONGEST_ITEM] + "…" * (len(item) > LONGEST_ITEM) for item in items[:most]]
    return shown + [f"… and {len(items) - most:,} more."] * (len(items) > most)
