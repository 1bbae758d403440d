from typing import Any

import click

from .. import options

_TABLES = ("buses", "branches", "customers", "substations", "years", "setpoints", "limits")


@click.command("export")
@click.argument("results", metavar="RESULTS.zarr")
@click.argument("table", type=click.Choice(_TABLES))
@click.argument("out", metavar="OUT.csv|.parquet|.xlsx|.geojson")
@options.substation
@options.scenario
@click.option(
    "--steps/--no-steps", default=True, help="Write a row for each step that a time series kept."
)
def command(results: str, table: str, out: str, **choices: Any) -> None:
    """Write results as a table, or as GeoJSON for a map."""
    from ...api.results import export

    export(results, table, out, **choices)
