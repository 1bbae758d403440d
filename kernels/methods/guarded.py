"""Newton and its relatives as methods: from a start, within limits, to the normal solution."""

from functools import partial

import numpy as np

from ..arrays import Mask
from ..system import Settings, Solution, System
from . import continuation, newton
from .batches import in_batches
from .controls import Controlled, Iterate, Point
from .starts import start_pu

NO_CONVERGENCE = "no convergence"
LOW_VOLTAGE = "it converged to a low-voltage or unstable solution"


def solve_newton(system: System, settings: Settings, mismatch: str, form: str) -> Solution:
    variant = newton.Variant(mismatch, form)  # type: ignore[arg-type]
    return solve_with(partial(newton.iterate, variant=variant), system, settings)


def solve_with(iterate: Iterate, system: System, settings: Settings) -> Solution:
    return _confirmed(system, settings, in_batches(partial(attempt, iterate), system, settings))


def checked(system: System, settings: Settings, solution: Solution) -> Solution:
    """Fail the low-voltage answers of a method that takes no voltage controls."""
    solved = np.ones(system.block_count, np.bool_)
    solved[list(solution.failures)] = False
    if solved.any():
        point = Point.at(solution.v_pu)
        _mark(Controlled(system), settings, point, solved, solution)
    return _confirmed(system, settings, solution)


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
    controlled, v_pu = Controlled(system), start_pu(system, settings)
    point = controlled.at_limits(v_pu) if from_limits else Point.at(v_pu)
    point, out = controlled.settle(iterate, settings, point, np.ones(system.block_count, np.bool_))
    solution = controlled.solution(out, NO_CONVERGENCE)
    _mark(controlled, settings, point, out.converged, solution)
    return solution


def _mark(
    controlled: Controlled, settings: Settings, point: Point, solved: Mask, solution: Solution
) -> None:
    equations = controlled.equations(point)
    upper = newton.on_upper_branch(equations, settings, point.v_pu, point.q_pu, solved)
    solution.failures |= dict.fromkeys(np.flatnonzero(solved & ~upper).tolist(), LOW_VOLTAGE)
