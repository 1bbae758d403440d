"""The command `feederflow solve`."""

from typing import Any

import click

from ...flow.settings import METHOD_NAMES, RANKS_FROM_ROWS, START_NAMES
from .. import options, output


@click.command("solve")
@click.argument("grid", metavar="GRID.zarr|SOURCE")
@click.argument("results", metavar="RESULTS.zarr")
@click.option("--method", type=click.Choice(METHOD_NAMES), default="auto", show_default=True)
@click.option("--tolerance", default=1e-8, show_default=True, help="Last change of voltage, p.u.")
@click.option("--load-scale", default=1.0, show_default=True, help="Multiplies every load.")
@click.option("--generation-scale", default=1.0, show_default=True, help="And every generator.")
@click.option("--enforce-q-limits", is_flag=True, help="Also where a generator is not q_limited.")
@click.option("--start", type=click.Choice(START_NAMES), help="First voltages of a newton method.")
@click.option("--voltage-estimate", default=1.0, help="At which a linear method fits loads, p.u.")
@click.option("--acceleration", default=1.0, help="Factor on each step of gauss-seidel.")
@click.option("--lv-only", is_flag=True, help="Take LV drops from each LV grid alone, at 1 p.u.")
@options.mapping
@options.phases
@options.limits
@options.solver
@click.option("--ranks", type=click.IntRange(1), default=1, help="MPI ranks for each large mesh.")
@click.option(
    "--ranks-from",
    type=options.Count(),
    default=RANKS_FROM_ROWS,
    show_default=True,
    help="Unknowns from which a mesh is large.",
)
@options.running
def command(grid: str, results: str, **choices: Any) -> None:
    """Compute the load flow of a grid."""
    from ...api.load_flow import solve

    limits = options.pop_limits(choices)
    output.finish_run(solve(grid, results, limits=limits, **choices))
