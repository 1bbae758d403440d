"""Solving many subsystems at once, while each fails alone."""

from collections.abc import Callable

import numpy as np

from ..linear_solvers import LinearSolveError, Structure
from ..system import Settings, Solution, System

Solve = Callable[[System, Settings], Solution]


def structure_of(system: System) -> Structure:
    return "tree" if system.radial.all() else "ordered"


def in_batches(solve: Solve, system: System, settings: Settings) -> Solution:
    """Call `solve` on all radial subsystems together, and then on all meshed ones."""
    split = int(system.radial.sum())
    return _solve_ranges(solve, system, settings, [(0, split), (split, system.block_count)])


def all_at_once(solve: Solve, system: System, settings: Settings) -> Solution:
    """Call `solve` on all subsystems together."""
    return _solve_ranges(solve, system, settings, [(0, system.block_count)])


def one_by_one(solve: Solve, system: System, settings: Settings) -> Solution:
    """Call `solve` on each subsystem alone."""
    ranges = [(block, block + 1) for block in range(system.block_count)]
    return _solve_ranges(solve, system, settings, ranges)


def _solve_ranges(
    solve: Solve, system: System, settings: Settings, ranges: list[tuple[int, int]]
) -> Solution:
    solution = Solution.empty(system)
    while ranges:
        first, stop = ranges.pop()
        if first == stop:
            continue
        batch = system.blocks(first, stop)
        try:
            part = solve(batch, settings)
            if batch is system:
                return part
            solution.insert(system, first, part)
        except LinearSolveError as error:
            if stop - first == 1:
                solution.insert(system, first, Solution.failed(batch, str(error)))
            else:
                # One singular block spoils the factors of all: halve until it stands alone.
                middle = (first + stop) // 2
                ranges += [(first, middle), (middle, stop)]
    return solution


def retry(
    solve: Solve,
    name: str | None,
    blocks: np.ndarray,
    system: System,
    settings: Settings,
    solution: Solution,
) -> None:
    """Solve `blocks` again. Their iterations count on from those of earlier attempts."""
    if len(blocks):
        chosen, rows = system.select(blocks)
        part = solve(chosen, settings)
        part.iterations += solution.iterations[blocks]
        if name:
            part.methods = dict.fromkeys(range(len(blocks)), name)
        solution.take_over(system, blocks, rows, part)


def failed_blocks(solution: Solution, among: np.ndarray | None = None) -> np.ndarray:
    blocks = np.array(sorted(solution.failures), int)
    return blocks if among is None else np.intersect1d(blocks, among)
