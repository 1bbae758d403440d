"""Follow the solution from no load upwards. That path is what makes a solution the normal one."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..arrays import Complex, Real
from ..system import Collapse, Settings, Solution, System
from . import newton
from .controls import Controlled, Point
from .starts import no_load_pu, start_pu

# How closely the largest share that solves is found, relative to itself.
PRECISION = 0.005
LEAST_SHARE = 1e-9
MAX_STEPS = 200
ROUGH_TOLERANCE_PU = 1e-4
# A move this small has stayed on its branch, whatever the sensitivities say.
SMALL_MOVE_PU = 0.02

_FIRST = partial(newton.iterate, variant=newton.Variant(guarded=True))
_NEXT = partial(newton.iterate, variant=newton.Variant(patience=1, guarded=True))


def follow(system: System, settings: Settings) -> Solution:
    """Raise all loads and generators together, each block at its own pace, as far as they solve."""
    count, block = system.block_count, system.block_of_row
    rough = replace(settings, tolerance_pu=max(settings.tolerance_pu, ROUGH_TOLERANCE_PU))
    share, step = np.zeros(count), np.full(count, 0.5)
    point, total = _without_load(_at_share(system, share), rough)
    everything = np.ones(count, np.bool_)
    v_idle_pu, started = point.v_pu, total.converged
    running, was_upper, was_good = started.copy(), everything, ~everything
    for _ in range(MAX_STEPS):
        if not running.any():
            break
        aim = np.minimum(share + step, 1)
        controlled = _at_share(system, aim)
        new, out = controlled.settle(_NEXT, rough, point, running)
        total.iterations += out.iterations
        total.solvers |= out.solvers
        equations = controlled.equations(new)
        upper = newton.on_upper_branch(equations, rough, new.v_pu, new.q_pu, out.converged)
        move_pu = equations.largest(np.abs(new.v_pu - point.v_pu))
        good = upper | out.converged & (move_pu < SMALL_MOVE_PU * np.where(was_upper, 1, 5))
        point, was_upper = new.where(good[block], point), np.where(good, upper, was_upper)
        growth = np.where(good, np.where(was_good, 1.5, 0.5), np.where(share > 0, 0.5, 0.2))
        step, share, was_good = (aim - share) * growth, np.where(good, aim, share), good
        # Just short of the full load, a coarse answer would call a grid that solves a failure.
        precision = np.where(share > 1 - 4 * PRECISION, PRECISION**2, PRECISION)
        running &= (share < 1) & (good | (step > np.maximum(precision * share, LEAST_SHARE)))
    full = Controlled(system)
    _, out = full.settle(_FIRST, settings, point, share == 1)
    out.iterations += total.iterations
    out.solvers |= total.solvers
    solution = full.solution(out, "no solution")
    for k in solution.failures:
        if started[k]:
            solution.collapses[k] = _collapse(system, k, share[k], point.v_pu, v_idle_pu)
        else:
            solution.failures[k] = "its generators cannot hold their voltages, even without load"
    return solution


def _without_load(idle: Controlled, settings: Settings) -> tuple[Point, newton.Outcome]:
    """Find the path's first point, which only generators that hold a voltage make hard."""
    system, settings = idle.system, replace(settings, start=None)
    point = Point.at(start_pu(system, settings))
    total = newton.Outcome.untried(point.v_pu, point.q_pu, system.block_count)
    for start in (point, idle.at_limits(no_load_pu(system, settings))):
        new, out = idle.settle(_FIRST, settings, start, ~total.converged)
        equations = idle.equations(new)
        good = newton.on_upper_branch(equations, settings, new.v_pu, new.q_pu, out.converged)
        point = new.where(good[system.block_of_row], point)
        total.converged |= good
        total.solvers |= out.solvers
    return point, total


def _at_share(system: System, share: Real) -> Controlled:
    terms = system.injections
    return Controlled(
        replace(system, injections=terms.scaled(share[system.block_of_row[terms.bus]]))
    )


def _collapse(
    system: System, block: int, share: float, v_pu: Complex, v_idle_pu: Complex
) -> Collapse:
    """The weakest row has the lowest voltage, or where voltages rise, the one that moved most."""
    top, end = system.offsets[block : block + 2]
    v_pu, v_idle_pu = v_pu[top:end], v_idle_pu[top:end]
    rise_pu = np.abs(v_pu) - np.abs(v_idle_pu)
    falls = -rise_pu.min() >= rise_pu.max()
    row = int(np.argmin(np.abs(v_pu)) if falls else np.argmax(np.abs(v_pu - v_idle_pu)))
    return Collapse(float(share), row, float(np.abs(v_pu[row])))
