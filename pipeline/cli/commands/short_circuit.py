"""The command `feederflow short-circuit`."""

from typing import Any

import click

from ....data_schemas.tables.faults import CASES
from ...analyses.short_circuit.settings import FAULTS
from .. import options, output


@click.command("short-circuit")
@click.option("--fault", type=click.Choice(FAULTS), help=f"[default: {FAULTS[0]}]")
@click.option("--case", type=click.Choice(CASES), help=f"[default: {CASES[0]}]")
@click.option("--lv-tolerance-percent", type=int, help="Of the voltage: 10 or 6.  [default: 10]")
@click.option("--assume-missing", is_flag=True, help="Fill missing data with stated defaults.")
@click.option("--source-mva", type=float, help="Fault level of the sources that have none.")
@click.option("--end-temperature-c", type=float, help="Of the lines that have none.")
@click.option("--fuse-curves", metavar="FILE", help="Table of fuse_type, current_a and time_s.")
@click.option("--at-bus", metavar="ID", help="Also give all voltages and currents of this fault.")
@options.analysis
def command(source: str, results: str, **choices: Any) -> None:
    """Compute the fault current at every bus, and check ratings and fuses."""
    from ...api.short_circuit import short_circuit

    output.finish_run(short_circuit(source, results, **choices))
