"""The command `feederflow outages`."""

from typing import Any

import click

from ...analyses.switching.schema import SWITCHABLE
from .. import options, output


@click.command("outages")
@click.option("--switchable", type=click.Choice(SWITCHABLE), help="[default: stations]")
@click.option("--max-ties", type=int, help="The most ties that one plan closes.  [default: 3]")
@click.option(
    "--emergency-loading-limit",
    "emergency_loading_percent",
    type=float,
    help="Percent of a branch's rating, during an outage.",
)
@click.option(
    "--emergency-drop-limit",
    "emergency_drop_percent",
    type=float,
    help="Percent from the busbar, during an outage.",
)
@click.option(
    "--emergency-overvoltage-limit",
    "emergency_overvoltage_pu",
    type=float,
    help="Highest voltage at a customer, during an outage.",
)
@click.option("--effort", type=float, help="Multiplies the bounds of the search.  [default: 1]")
@options.analysis
def command(source: str, results: str, **choices: Any) -> None:
    """Fail each MV section and transformer, and plan how to restore supply."""
    from ...api.switching import outages

    output.finish_run(outages(source, results, **choices))
