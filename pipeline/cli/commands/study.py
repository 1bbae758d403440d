"""The command `feederflow study`."""

from typing import Any

import click

from .. import options, output


@click.command("study")
@click.argument("study_file", metavar="STUDY.toml")
@click.argument("results", metavar="RESULTS.zarr")
@options.phases
@options.running
def command(study_file: str, results: str, **choices: Any) -> None:
    """Run the scenarios, years or time series of a study file."""
    from ...api.study import study

    output.finish_run(study(study_file, results, **choices))
