"""The command `feederflow explain`."""

from typing import Any

import click

from .. import options


@click.command("explain")
@click.argument("results", metavar="RESULTS.zarr")
@click.option("--customer", metavar="ID", help="Show its path, with each branch's drop.")
@click.option("--branch", metavar="ID", help="Show the customers behind it.")
@click.option("--kind", metavar="KIND", help="Such as line, where two branches share the id.")
@options.scenario
@click.option("--substation", metavar="ID", help="Search this substation only, which is quicker.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
def command(results: str, as_json: bool, **choices: Any) -> None:
    """Say why a customer's voltage is low, or who loads a branch."""
    import json

    from ...api.explanation import explain

    found = explain(results, **choices)
    click.echo(json.dumps(found, indent=2) if as_json else repr(found))
