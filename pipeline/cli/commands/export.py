"""The command `feederflow export`."""

from typing import Any

import click

from .. import options


@click.command("export")
@click.argument("results", metavar="RESULTS.zarr")
@click.argument("table")
@click.argument("out", metavar="OUT.csv|.parquet|.xlsx|.geojson|.gpkg")
@options.scope
@options.scenario
@click.option("--by", metavar="COLUMN", multiple=True, help="Total the years by this column.")
@click.option(
    "--steps/--no-steps", default=True, help="Write a row for each step that a time series kept."
)
def command(results: str, table: str, out: str, **choices: Any) -> None:
    """Write results as a table, or as GeoJSON or GeoPackage for a map.

    TABLE is buses, branches, customers, substations, feeders, transformers, sources,
    generators or bottlenecks, or one of the analysis that made the results, such as years.
    """
    from ...api.results import export

    export(results, table, out, **choices)
