"""The command `feederflow reconfigure`."""

from typing import Any

import click

from ...analyses.switching.schema import SWITCHABLE
from .. import options, output


@click.command("reconfigure")
@click.option("--switchable", type=click.Choice(SWITCHABLE), help="[default: stations]")
@click.option("--max-actions", type=int, help="The most actions in each group of tied substations.")
@click.option("--effort", type=float, help="Multiplies the bounds of the search.  [default: 1]")
@click.option("--grid-out", metavar="DIR", help="Write the changed grid as tables.")
@options.analysis
def command(source: str, results: str, **choices: Any) -> None:
    """Move the open points to remove violations and lower the losses."""
    from ...api.switching import reconfigure

    output.finish_run(reconfigure(source, results, **choices))
