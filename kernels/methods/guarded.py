"""Newton and its relatives as methods: from a start, within limits, to the normal solution."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..system import Settings, Solution, System
from . import continuation, newton, steep_curves
from .batches import Solve, failed_blocks, in_batches, retry
from .controls import Controlled, Iterate, Point, limited_blocks
from .low_voltages import LOW_VOLTAGE, NO_CONVERGENCE, mark_low_voltages
from .starts import start_pu


def solve_newton(system: System, settings: Settings, mismatch: str, form: str) -> Solution:
    plain = newton.Variant(mismatch, form)  # type: ignore[arg-type]
    # A long Cartesian step across V also lengthens it, so the careful form steps in polar form.
    careful = replace(plain, form="polar", guarded=True, damping=1.0)
    first, second = (partial(newton.iterate, variant=variant) for variant in (plain, careful))
    return solve_with(first, second, system, settings)


def solve_with(plain: Iterate, careful: Iterate, system: System, settings: Settings) -> Solution:
    """Where generators hold voltages and `plain` fails, try `careful`, also from their limits."""
    solution = in_batches(partial(attempt, plain), system, settings)
    controlled = system.block_of_row[system.controls.bus]
    for from_limits, among in ((False, controlled), (True, limited_blocks(system))):
        again = partial(in_batches, partial(attempt, careful, from_limits=from_limits))
        retry(again, None, failed_blocks(solution, among), system, settings, solution)
    steep_curves.rescue(system, settings, solution)
    return _confirmed(system, settings, solution)


def checked(solve: Solve, system: System, settings: Settings) -> Solution:
    """Solve in batches by a method that takes no voltage controls, and fail low-voltage answers."""

    def marked(batch: System, settings: Settings) -> Solution:
        solution = solve(batch, settings)
        solved = np.ones(batch.block_count, np.bool_)
        solved[list(solution.failures)] = False
        mark_low_voltages(Controlled(batch), settings, Point.at(solution.v_pu), solved, solution)
        return solution

    return _confirmed(system, settings, in_batches(marked, system, settings))


def _confirmed(system: System, settings: Settings, solution: Solution) -> Solution:
    """A doubtful answer stands only if continuation finds it too."""
    doubtful = [block for block, reason in solution.failures.items() if reason == LOW_VOLTAGE]
    if doubtful:
        chosen, rows = system.select(np.sort(doubtful))
        followed = in_batches(continuation.follow, chosen, settings)
        gap_pu = np.maximum.reduceat(abs(followed.v_pu - solution.v_pu[rows]), chosen.offsets[:-1])
        for k, block in enumerate(sorted(doubtful)):
            if k not in followed.failures and gap_pu[k] < 1e-4 + 10 * settings.tolerance_pu:
                del solution.failures[block]
    return solution


def attempt(
    iterate: Iterate, system: System, settings: Settings, from_limits: bool = False
) -> Solution:
    """Solve a batch once, and fail each block whose answer does not respond as a normal one."""
    # The linear load flow tells which way each generator will push.
    start = replace(settings, start="linear") if from_limits else settings
    controlled, v_pu = Controlled(system), start_pu(system, start)
    point = controlled.at_limits(v_pu) if from_limits else Point.at(v_pu)
    point, out = controlled.settle(iterate, settings, point, np.ones(system.block_count, np.bool_))
    solution = controlled.solution(out, NO_CONVERGENCE)
    mark_low_voltages(controlled, settings, point, out.converged, solution)
    return solution
