"""The command `feederflow synth`."""

from typing import Any

import click

from ...flow.settings import SUBSTATION_KINDS
from .. import options, output


@click.command("synth")
@click.argument("grid", metavar="GRID.zarr")
@click.option("--buses", type=options.Count(), default="1M", show_default=True, help="Such as 24M.")
@click.option("--seed", type=click.IntRange(0), default=1, show_default=True)
@click.option(
    "--substations",
    type=click.Choice(SUBSTATION_KINDS),
    default="ideal",
    show_default=True,
    help="What holds each busbar's voltage.",
)
@options.overwrite
@options.quiet
def command(grid: str, **choices: Any) -> None:
    """Make a synthetic Dutch-style country."""
    from ...api.synthesis import synthesize

    output.show_grid(synthesize(grid, **choices))
