"""The command `feederflow summary`."""

from typing import Any

import click

from .. import options, output


@click.command("summary")
@click.argument("results", metavar="RESULTS.zarr")
@options.scope
@options.scenario
@click.option(
    "--by", metavar="COLUMN", multiple=True, help="Total by this column. May be repeated."
)
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
def command(results: str, as_json: bool, **choices: Any) -> None:
    """Print the headline figures and the worst substations."""
    import json

    from ...api.results import Results

    if as_json:
        click.echo(json.dumps(Results(results).summary(**choices), indent=2))
    else:
        output.show_results(Results(results), **choices)
