import sys
from dataclasses import replace
from typing import Any

import click

from ...analyses.optimal.settings import FORMULATIONS, OBJECTIVES, STARTS, UNDERVOLTAGE_PU
from ...flow.settings import Limits
from .. import EXIT_SOME_FAILED, options, output

_DEFAULT = Limits()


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
@click.option(
    "--overvoltage-limit",
    "overvoltage_pu",
    type=float,
    help=f"[default: the study's, or {_DEFAULT.overvoltage_pu:g} p.u.]",
)
@click.option(
    "--loading-limit",
    "loading_percent",
    type=float,
    help=f"[default: the study's, or {_DEFAULT.loading_percent:g}% of a rating]",
)
@click.option("--max-iterations", type=int, help="For one subsystem.  [default: 450; linear: 150]")
@click.option("--max-seconds", type=float, help="Ipopt's processor time for one subsystem.")
@options.running
def command(source: str, results: str, **choices: Any) -> None:
    """Find the least cost, or the least curtailment, that keeps all limits."""
    from ...analyses.optimal.analysis import is_study, optimize
    from ...studies.study_file import read_study

    limits = {name: choices.pop(name) for name in ("overvoltage_pu", "loading_percent")}
    if limits := {name: value for name, value in limits.items() if value is not None}:
        usual = read_study(source)[0].settings.limits if is_study(source) else _DEFAULT
        choices["limits"] = replace(usual, **limits)
    optimum = optimize(source, results, **choices)
    output.finish_run(optimum)
    if optimum.summary().get("unmet_limits"):
        sys.exit(EXIT_SOME_FAILED)
