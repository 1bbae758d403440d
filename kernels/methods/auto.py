"""The default: the cheapest exact method that solves each subsystem."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..system import Settings, Solution, System
from . import successive
from .batches import Solve, in_batches

# Beyond this many successive approximations, Newton is cheaper.
STALLED_ITERATIONS = 50


def solve(system: System, settings: Settings) -> Solution:
    quick = replace(settings, max_iterations=settings.max_iterations or STALLED_ITERATIONS)
    if len(system.controls.bus):
        solution = Solution.failed(system, "not tried")
        plain = np.setdiff1d(
            np.arange(system.block_count), system.block_of_row[system.controls.bus]
        )
        _retry(successive.solve, "successive", plain, system, quick, solution)
    else:
        solution = successive.solve(system, quick)
        solution.methods = dict.fromkeys(range(system.block_count), "successive")
    if solution.failures:
        rescue(system, settings, solution)
    return solution


def rescue(system: System, settings: Settings, solution: Solution) -> None:
    from .continuation import follow
    from .guarded import attempt
    from .newton import Variant, iterate

    def newton(variant: Variant, only: np.ndarray | None = None, limits: bool = False) -> None:
        failed = np.array(sorted(solution.failures), int)
        once = partial(attempt, partial(iterate, variant=variant), from_limits=limits)
        name = f"newton-{variant.mismatch}-{variant.form}"
        blocks = failed if only is None else np.intersect1d(failed, only)
        _retry(partial(in_batches, once), name, blocks, system, settings, solution)

    controls = system.controls
    controlled = system.block_of_row[controls.bus]
    limited = controlled[np.isfinite(controls.q_min_pu) | np.isfinite(controls.q_max_pu)]
    careful = Variant(patience=4, guarded=True)
    newton(careful)
    # Generators make several starts plausible, and may leave no path from no load at all.
    newton(replace(careful, patience=8, damping=1.0), controlled)
    newton(careful, limited, limits=True)
    newton(Variant("power"), controlled)
    failed = np.array(sorted(solution.failures), int)
    idle = replace(settings, start=None)
    _retry(partial(in_batches, follow), "continuation", failed, system, idle, solution)


def _retry(
    solve: Solve,
    name: str,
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
        part.methods = dict.fromkeys(range(len(blocks)), name)
        solution.take_over(system, blocks, rows, part)
