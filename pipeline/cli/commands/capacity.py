"""The command `feederflow capacity`."""

from typing import Any

import click

from .. import options, output


@click.command("capacity")
@click.option(
    "--margin",
    "margin_percent",
    type=float,
    help="Percentage points by which a broken limit may worsen.  [default: 0.1]",
)
@click.option("--power-factor", type=float, help="Of what is added; it absorbs kvar.  [default: 1]")
@click.option(
    "--voltage-step-limit",
    "voltage_step_percent",
    type=float,
    help="Percent by which an addition may move its own voltage.",
)
@click.option(
    "--reverse-flow-limit",
    "reverse_flow_percent",
    type=float,
    help="Percent of its rating that a transformer may carry upward.",
)
@click.option("--lv-rule", is_flag=True, default=None, help="Keep the LV-only drop limit too.")
@click.option("--requested-kw", type=float, help="With profiles: how much of it does not fit.")
@options.phases
@options.analysis
def command(source: str, results: str, **choices: Any) -> None:
    """Find how much more load and generation each connection can take."""
    from ...api.capacity import capacity

    output.finish_run(capacity(source, results, **choices))
