"""The command `feederflow optimize`."""

import sys
from typing import Any

import click

from ...analyses.optimal.settings import FORMULATIONS, OBJECTIVES, STARTS, UNDERVOLTAGE_PU
from .. import options, output
from ..exit_statuses import EXIT_SOME_FAILED


@click.command("optimize")
@click.argument("source", metavar="GRID.zarr|SOURCE|STUDY.toml")
@click.argument("results", metavar="RESULTS.zarr")
@click.option("--scenario", metavar="NAME", help="One of the study's, high-feed-in or high-load.")
@click.option("--minimize", type=click.Choice(OBJECTIVES), help="[default: cost if there are any]")
@click.option(
    "--formulation",
    type=click.Choice(FORMULATIONS),
    help="[default: power-polar for cost, linear for curtailment]",
)
@click.option("--start", type=click.Choice(STARTS), help="Ipopt's first point.")
@click.option("--share-evenly", is_flag=True, help="Cut one percentage behind each transformer.")
@click.option("--flexible-load", default=0.0, help="Share of a load that may be cut, from 0 to 1.")
@click.option("--undervoltage-limit", "undervoltage_pu", default=UNDERVOLTAGE_PU, show_default=True)
@options.study_limit("overvoltage_pu")
@options.study_limit("loading_percent")
@click.option("--max-iterations", type=int, help="For one subsystem.  [default: 450; linear: 150]")
@click.option("--max-seconds", type=float, help="Ipopt's processor time for one subsystem.")
@options.running
def command(source: str, results: str, **choices: Any) -> None:
    """Find the least cost, or the least curtailment, that keeps all limits."""
    from ...api.optimum import optimize

    optimum = optimize(source, results, **choices)
    output.finish_run(optimum)
    if optimum.summary().get("unmet_limits"):
        sys.exit(EXIT_SOME_FAILED)
