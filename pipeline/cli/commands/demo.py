"""The command `feederflow demo`."""

from pathlib import Path
from typing import Any

import click

from .. import options, output


@click.command("demo")
@click.option("--buses", type=options.Count(), default="1M", show_default=True)
@click.option("--out", metavar="DIR", default="feederflow-demo", show_default=True)
@options.quiet
def command(**choices: Any) -> None:
    """Make a synthetic grid, solve it on a local cluster and write a report."""
    from ...api.synthesis import DEMO_REPORT, demo

    results = demo(**choices)
    output.finish_run(results)
    click.echo(f"\nThe results are in {results.path}")
    click.echo(f"Open the report in a browser: {Path(choices['out'], DEMO_REPORT).resolve()}")
