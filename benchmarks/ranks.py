"""Measure from which size of mesh a solve over several MPI ranks pays.

The mesh is a square lattice, which fills in more than any real grid. Each contestant factorises it
and solves ten times, as a load flow does.
"""

import sys

import numpy as np
from feederflow.kernels.linear_solvers import SolverOptions, linear_solver
from feederflow.kernels.linear_solvers.ranks import RanksSolver
from feederflow.pipeline.model.graphs import order_blocks
from scipy.sparse import csr_array, diags_array

from .harness import Bench, Command, module, parser, size

SOLVES = 10
OPTIONS = {"mumps": "", "schwarz": "-pc_type asm -sub_pc_type ilu -sub_pc_factor_levels 3"}


def main() -> None:
    arguments = parser(__doc__)
    add = arguments.add_argument
    add("--sizes", nargs="+", type=size, default=[30_000, 100_000, 300_000, 1_000_000])
    add("--solvers", nargs="+", choices=OPTIONS, default=["mumps"], help="what the ranks use")
    options = arguments.parse_args()
    bench = Bench("ranks", options)
    for rows in options.sizes:
        commands = [Command("one process", module("ranks", "--solve", rows, 1, "mumps"))]
        for name in options.solvers:
            argv = module("ranks", "--solve", rows, options.workers, name)
            commands.append(Command(f"{options.workers} ranks, {name}", argv))
        bench.compare("mesh", rows, commands, peer="one process")
    bench.finish()


def lattice(rows: int) -> csr_array:
    """Return Y of a lattice with a supply at every 500th bus, ordered as a solve would."""
    side = round(rows**0.5)
    bus = np.arange(side**2, dtype=np.int32).reshape(side, side)
    pairs = [(bus[:, :-1], bus[:, 1:]), (bus[:-1], bus[1:])]
    ends = np.concatenate([np.column_stack([a.ravel(), b.ravel()]) for a, b in pairs])
    y_series = np.random.default_rng(1).uniform(1, 3, len(ends)) * (3 - 1j)
    one_way = csr_array((y_series, tuple(ends.T)), shape=(bus.size, bus.size))
    links = one_way + one_way.T
    y = csr_array(diags_array(links.sum(axis=1) + (bus.ravel() % 500 == 0) * (1 - 4j)) - links)
    order = order_blocks(ends, bus.ravel(), bus.size).buses
    return y[order][:, order]


def solve(rows: int, ranks: int, name: str) -> None:
    y = lattice(rows)
    current = y @ np.ones(y.shape[0], complex)
    with (
        RanksSolver(y, OPTIONS[name], ranks)
        if ranks > 1
        else linear_solver(y, SolverOptions("petsc"), "ordered")
    ) as solver:
        for _ in range(SOLVES):
            assert abs(solver.solve(current) - 1).max() < 1e-7


if __name__ == "__main__":
    if sys.argv[1:2] == ["--solve"]:
        solve(int(sys.argv[2]), int(sys.argv[3]), sys.argv[4])
    else:
        main()
