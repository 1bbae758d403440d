"""The command `feederflow compare`."""

import sys
from pathlib import Path
from typing import Any

import click

from .. import options
from ..exit_statuses import EXIT_OTHER


@click.command("compare")
@click.argument("old", metavar="OLD.zarr")
@click.argument("new", metavar="NEW.zarr")
@options.scope
@click.option("--old-scenario", metavar="NAME", help="Compare this scenario of OLD only.")
@click.option("--new-scenario", metavar="NAME", help="Compare this scenario of NEW only.")
@click.option("--margin", default=0.01, show_default=True, help="Percentage points that are worse.")
@click.option("--json", "as_json", is_flag=True, help="Print every difference as JSON.")
@click.option("--out", type=Path, help="Write every difference to a .csv, .parquet or .xlsx file.")
@click.option("--inputs-out", type=Path, help="Write every change of the grid to such a file.")
@click.option(
    "--fail-on-new", is_flag=True, help="Exit with 1 if a problem is new, or NEW is unfinished."
)
def command(
    old: str,
    new: str,
    as_json: bool,
    out: Path | None,
    inputs_out: Path | None,
    fail_on_new: bool,
    **choices: Any,
) -> None:
    """List new, worsened and resolved problems."""
    from ....data_schemas.formats.table_writer import write_table
    from ...api.comparison import compare
    from ...api.results import differences_of

    comparison = compare(old, new, **choices)
    found = differences_of(comparison)
    if out is not None:
        write_table(found.tables.values(), out, "problems")
    if inputs_out is not None:
        write_table([found.inputs], inputs_out, "inputs")
    for text in found.json() if as_json else [f"{comparison!r}\n"]:
        click.echo(text, nl=False)
    if fail_on_new and (count := comparison.counts["new"]):
        click.echo(f"Error: {count:,} new problem{'s' * (count > 1)}.", err=True)
        sys.exit(EXIT_OTHER)
    if fail_on_new and not found.new.complete:
        click.echo(f"Error: {new} is unfinished, so it may hide new problems.", err=True)
        sys.exit(EXIT_OTHER)
