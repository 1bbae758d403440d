"""The command `feederflow import`."""

from typing import Any

import click

from .. import options, output


@click.command("import")
@click.argument("source")
@click.argument("grid", metavar="GRID.zarr")
@options.mapping
@click.option("--skip-invalid", is_flag=True, help="Leave out the zones that have errors.")
@options.overwrite
@options.quiet
def command(source: str, grid: str, **choices: Any) -> None:
    """Validate a grid's files, and store the grid ready to solve."""
    from ...ingest.grid_import import import_grid

    output.show_grid(import_grid(source, grid, **choices))
