"""The command `feederflow check`."""

import json
import sys
from typing import Any

import click

from .. import options
from ..exit_statuses import EXIT_BAD_INPUT


@click.command("check")
@click.argument("source")
@options.mapping
@click.option("--out", metavar="OUT.csv|.parquet|.xlsx", help="Write the findings as a table.")
@click.option("--json", "as_json", is_flag=True, help="Print the counts as JSON.")
@options.quiet
def command(source: str, as_json: bool, **choices: Any) -> None:
    """Report all errors and doubts in a grid's files. Exit with 2 if there are errors."""
    from ...ingest.data_quality import check

    quality = check(source, **choices)
    click.echo(json.dumps(quality.summary(), indent=2) if as_json else repr(quality))
    if quality.errors:
        sys.exit(EXIT_BAD_INPUT)
