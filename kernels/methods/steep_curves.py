"""Inverters whose curves are so steep that an iteration jumps to and fro across them.

The curves' bends are rounded until they are nearly straight, and then sharpened in stages. Each
stage starts Newton from the last one's solution, and the final one has the curves as they are.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ..arrays import Index
from ..inverters import WithInverters
from ..system import Settings, Solution, System
from . import newton
from .batches import failed_blocks, in_batches, retry
from .controls import Controlled, Point
from .low_voltages import NO_CONVERGENCE, mark_low_voltages
from .starts import start_pu

NAME = "newton-rounded-curves"
WIDEST_PU, NARROWEST_PU = 0.3, 1e-6
# By how much each stage narrows the rounding: boldly at first, and gently where that fails.
NARROWING = (0.3, 0.7)
# A stage only has to bring the next one near its solution.
STAGE_TOLERANCE = 0.01


def inverter_blocks(system: System) -> Index:
    """Return the block of each inverter's terms."""
    terms = system.injections
    rows = terms.inverter_rows if isinstance(terms, WithInverters) else terms.bus[:0]
    return system.block_of_row[rows]


def rescue(system: System, settings: Settings, solution: Solution) -> None:
    """Solve again the failed blocks that have inverters."""
    for narrowing in NARROWING:
        blocks = failed_blocks(solution, inverter_blocks(system))
        solve = partial(in_batches, partial(_sharpen, narrowing))
        retry(solve, NAME, blocks, system, settings, solution)


def _sharpen(narrowing: float, system: System, settings: Settings) -> Solution:
    terms = system.injections
    assert isinstance(terms, WithInverters)
    iterate = partial(newton.iterate, variant=newton.Variant(patience=4, guarded=True))
    exact, point = Controlled(system), Point.at(start_pu(system, settings))
    total = newton.Outcome.untried(point.v_pu, point.q_pu, system.block_count)
    best, running, rounding_pu = point, np.ones(system.block_count, np.bool_), WIDEST_PU
    while running.any() and rounding_pu > NARROWEST_PU:
        rounded = replace(terms, inverters=terms.inverters._replace(rounding_pu=rounding_pu))  # pyright: ignore[reportArgumentType]
        loosely = replace(settings, tolerance_pu=STAGE_TOLERANCE * rounding_pu)
        stage = Controlled(replace(system, injections=rounded))
        point, out = stage.settle(iterate, loosely, point, running)
        running &= out.converged
        # Most blocks need few stages, so the true curves are tried after each.
        tried, final = exact.settle(iterate, settings, point, running)
        solved = final.converged & running
        best = tried.where(solved[system.block_of_row], best)
        total.iterations += out.iterations + final.iterations
        total.solvers |= out.solvers
        total.converged |= solved
        running &= ~solved
        rounding_pu *= narrowing
    total.v_pu, total.q_pu = best.v_pu, best.q_pu
    solution = exact.solution(total, NO_CONVERGENCE)
    mark_low_voltages(exact, settings, best, total.converged, solution)
    return solution
