"""The command `feederflow report`."""

from typing import Any

import click

from ....data_schemas.errors import printable
from .. import options


@click.command("report")
@click.argument("results", metavar="RESULTS.zarr")
@click.argument("out", metavar="OUT.html")
@options.scope
@options.scenario
@options.quiet
def command(results: str, out: str, **choices: Any) -> None:
    """Write a report as one HTML file, which opens offline."""
    from ...api.report import report

    click.echo(printable(f"The report is in {report(results, out, **choices)}"))
