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
from .low_voltages import NO_CONVERGENCE, is_normal, mark_low_voltages
from .starts import start_pu

NAME = "newton-rounded-curves"
WIDEST_PU, NARROWEST_START_PU, NARROWEST_PU = 0.3, 0.01, 1e-8
# The share of the last stage's rounding that a stage keeps lies between these.
BOLDEST, GENTLEST = 0.3, 0.995
MAX_STAGES = 200
# A stage only has to bring the next one near its solution.
STAGE_TOLERANCE = 0.01


def inverter_blocks(system: System) -> Index:
    """Return the block of each inverter's terms."""
    terms = system.injections
    rows = terms.inverter_rows if isinstance(terms, WithInverters) else terms.bus[:0]
    return system.block_of_row[rows]


def rescue(system: System, settings: Settings, solution: Solution) -> None:
    """Solve again the failed blocks that have inverters."""
    blocks = failed_blocks(solution, inverter_blocks(system))
    retry(partial(in_batches, _sharpen), NAME, blocks, system, settings, solution)


def _sharpen(system: System, settings: Settings) -> Solution:
    terms, block, count = system.injections, system.block_of_row, system.block_count
    assert isinstance(terms, WithInverters)
    iterate = partial(newton.iterate, variant=newton.Variant(patience=3, guarded=True))
    exact, point = Controlled(system), Point.at(start_pu(system, settings))
    total, best = newton.Outcome.untried(point.v_pu, point.q_pu, count), point
    running, (has_start, normal) = np.ones(count, np.bool_), np.zeros((2, count), np.bool_)
    reached_pu, narrowing = np.full(count, WIDEST_PU / BOLDEST), np.full(count, BOLDEST)
    for _ in range(MAX_STAGES):
        if not running.any():
            break
        rounding_pu = reached_pu * narrowing
        stage = Controlled(replace(system, injections=terms.rounded(rounding_pu[block])))
        loosely = replace(settings, tolerance_pu=STAGE_TOLERANCE * rounding_pu[running].min())
        found, out = stage.settle(iterate, loosely, point, running)
        good = out.converged & running
        normal |= is_normal(stage, settings, found, good & ~has_start)
        point, has_start = found.where(good[block], point), has_start | good
        # Most blocks need few stages, so the true curves are tried after each bold one.
        bold = good & (narrowing == BOLDEST)
        tried, final = exact.settle(iterate, settings, point, bold)
        solved = final.converged & bold
        best = tried.where(solved[block], best)
        total.iterations += out.iterations + final.iterations
        total.solvers |= out.solvers
        total.converged |= solved
        # A stage that fails is tried again, nearer to the last, if there was one.
        goes_on = good | ~has_start
        reached_pu = np.where(goes_on, rounding_pu, reached_pu)
        narrowing = np.where(goes_on, np.maximum(narrowing**2, BOLDEST), narrowing**0.5)
        running &= ~solved & (narrowing < GENTLEST)
        running &= reached_pu > np.where(has_start, NARROWEST_PU, NARROWEST_START_PU)
    total.v_pu, total.q_pu = best.v_pu, best.q_pu
    solution = exact.solution(total, NO_CONVERGENCE)
    # What was followed all the way from a normal solution needs no further proof.
    mark_low_voltages(exact, settings, best, total.converged & ~normal, solution)
    return solution
