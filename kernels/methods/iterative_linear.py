"""The iterative linear method: solve with loads as impedances, and refit those at the new |V|.

It is algorithm 5 of Sereeter's thesis: (Y − diag(conj S(V̂) / V̂²))·V = I_source, then V̂ ← |V|.
"""

from dataclasses import replace

import numpy as np

from ..system import Settings, Solution, System
from . import linear
from .guarded import checked
from .low_voltages import NO_CONVERGENCE

MAX_ITERATIONS = 200
# Outside these estimates the iteration has left every solution behind.
LOWEST_PU, HIGHEST_PU = 1e-3, 1e3


def solve(system: System, settings: Settings) -> Solution:
    return checked(_iterate, system, settings)


def _iterate(system: System, settings: Settings) -> Solution:
    terms, block, starts = system.injections, system.block_of_row, system.offsets[:-1]
    estimate_pu = np.full(system.size, settings.voltage_estimate_pu)
    solution = Solution.failed(system, NO_CONVERGENCE)
    running = np.ones(system.block_count, np.bool_)
    for _ in range(settings.max_iterations or MAX_ITERATIONS):
        fitted = linear.impedances(terms, estimate_pu[terms.bus])
        solved = linear.solve_batch(replace(system, injections=fitted), settings, "preonly")
        solution.v_pu, solution.solvers = solved.v_pu, solved.solvers
        solution.iterations += running
        magnitude_pu = np.abs(solved.v_pu)
        step_pu = np.maximum.reduceat(np.abs(magnitude_pu - estimate_pu), starts)
        sane = np.minimum.reduceat((magnitude_pu > LOWEST_PU) & (magnitude_pu < HIGHEST_PU), starts)
        done = running & sane & (step_pu < settings.tolerance_pu)
        for k in np.flatnonzero(done).tolist():
            del solution.failures[k]
        running &= sane & ~done
        if not running.any():
            break
        estimate_pu = np.where(running[block], magnitude_pu, estimate_pu)
    return solution
