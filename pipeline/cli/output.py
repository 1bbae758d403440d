"""What commands print about a store."""

import sys
from typing import TYPE_CHECKING, Any

import click

from ...data_schemas.errors import printable
from .exit_statuses import EXIT_SOME_FAILED

if TYPE_CHECKING:
    from ...data_schemas.stores.grid_store import GridStore
    from ..api.results import Results


def show_grid(grid: "GridStore") -> None:
    from ..results.summary_text import skipped_lines

    for warning in grid.attributes["details"].get("warnings", []):
        click.echo(f"Warning: {printable(warning)}", err=True)
    subsystems = sum(info.features["subsystems"] for info in grid.parts)
    click.echo(
        f"{'Synthetic grid' if grid.synthetic else 'Grid'} {grid.folder}: {grid.buses:,} buses, "
        f"{len(grid.substations):,} substations, {subsystems:,} subsystems"
    )
    for line in skipped_lines(grid.attributes["details"]):
        click.echo(printable(line))


def show_results(
    results: "Results", substation: str | None = None, scenario: str | None = None, **choices: Any
) -> bool:
    """Print the summary and the worst substations. Return whether every subsystem was solved."""
    from ..api.results import store_of
    from ..results.summary_text import summary_text, worst_substations_text

    store, summary = store_of(results), results.summary(substation, scenario, **choices)
    if warnings := summary.get("warnings"):
        more = f" ({len(warnings) - 1} more: see summary --json)" * (len(warnings) > 1)
        click.echo(f"Warning at import: {printable(warnings[0])}{more}", err=True)
    click.echo(summary_text(summary, store.schema))
    if summary["substations"] > 1 and not choices.get("by"):
        for name in results.scenarios if scenario is None else [scenario]:
            label = f" in {printable(name)}" if len(results.scenarios) > 1 else ""
            click.echo(f"\nWorst {'synthetic ' * summary['synthetic']}substations{label}")
            click.echo(worst_substations_text(store.schema, store.substation_columns(name)))
    return not summary.get("failed_subsystems")


def finish_run(results: "Results") -> None:
    if not show_results(results):
        sys.exit(EXIT_SOME_FAILED)
