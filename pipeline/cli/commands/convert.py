"""The command `feederflow convert`."""

from typing import Any

import click

from .. import options


@click.command("convert")
@click.argument("grid", metavar="GRID.zarr|SOURCE")
@click.argument("out", metavar="FOLDER|OUT.xlsx|OUT.json")
@click.option(
    "--format",
    type=click.Choice(["csv", "parquet", "xlsx", "power-grid-model"]),
    help="[default: by the suffix, or else a folder of CSV files]",
)
@options.scope
@options.mapping
@click.option("--overwrite", is_flag=True, help="Replace a file that exists.")
def command(grid: str, out: str, **choices: Any) -> None:
    """Write a grid, or one substation, as tables or as power-grid-model JSON."""
    from ...ingest.conversion import convert

    convert(grid, out, **choices)
