"""The default: the cheapest exact method that solves each subsystem."""

from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

from ..system import Settings, Solution, System
from . import successive
from .batches import failed_blocks, in_batches, retry

# Beyond this many successive approximations, Newton is cheaper.
STALLED_ITERATIONS = 50


def solve(system: System, settings: Settings) -> Solution:
    quick = replace(settings, max_iterations=settings.max_iterations or STALLED_ITERATIONS)
    if len(system.controls.bus):
        solution = Solution.failed(system, "not tried")
        plain = np.setdiff1d(
            np.arange(system.block_count), system.block_of_row[system.controls.bus]
        )
        retry(successive.solve, "successive", plain, system, quick, solution)
    else:
        solution = successive.solve(system, quick)
        solution.methods = dict.fromkeys(range(system.block_count), "successive")
    if solution.failures and (settings.rescues or len(system.controls.bus)):
        rescue(system, settings, solution)
    return solution


def rescue(system: System, settings: Settings, solution: Solution) -> None:
    """Solve the failed blocks of `solution` after all, or find how much of each would solve."""
    from . import steep_curves
    from .continuation import follow
    from .controls import limited_blocks
    from .guarded import attempt, solve_newton
    from .newton import Variant, iterate

    failed = partial(failed_blocks, solution)
    controlled = system.block_of_row[system.controls.bus]
    careful = partial(iterate, variant=Variant(patience=6, guarded=True, damping=1.0))
    for from_limits, among in ((False, None), (True, limited_blocks(system))):
        newton = partial(in_batches, partial(attempt, careful, from_limits=from_limits))
        retry(newton, "newton-current-polar", failed(among), system, settings, solution)
    steep_curves.rescue(system, settings, solution)
    retry(partial(in_batches, follow), "continuation", failed(), system, settings, solution)

    # With generators that hold a voltage, a solution may exist that no path from no load reaches.
    reasons, collapses = dict(solution.failures), dict(solution.collapses)
    for mismatch, form in product(("power", "current"), ("polar", "cartesian")):
        named = partial(solve_newton, mismatch=mismatch, form=form)
        retry(named, f"newton-{mismatch}-{form}", failed(controlled), system, settings, solution)
    solution.failures = {block: reasons[block] for block in solution.failures}
    solution.collapses = {k: found for k, found in collapses.items() if k in solution.failures}
