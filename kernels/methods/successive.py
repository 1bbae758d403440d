"""Successive approximations: V ← V₀ + Y⁻¹·conj(S(V) / V), from the no-load voltages V₀.

Y is factorised once. All subsystems of a batch share each solve, and each stops by itself.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext

import numpy as np

from ..arrays import Complex, Index, Real, squared
from ..compiling import unsigned
from ..injections import Injections, term_current_pu
from ..linear_solvers import LinearSolver, linear_solver
from ..system import Settings, Solution, System
from .batches import all_at_once, in_batches, structure_of

MAX_ITERATIONS = 200
RUNNING, CONVERGED, DIVERGED = 0, 1, 2
# No step of an iteration that will converge is this large.
DIVERGED_STEP_PU = 1e3

Factorised = AbstractContextManager[LinearSolver]


def solve(system: System, settings: Settings) -> Solution:
    # Complete factors are the same for trees and meshes. Options and ranks may treat them apart.
    apart = settings.solver.petsc_options or settings.solver.ranks > 1
    return (in_batches if apart else all_at_once)(iterate, system, settings)


def factorised(system: System, settings: Settings) -> Factorised:
    """Return the factors of Y, which stay open if the system keeps them."""
    if (kept := system.factors) is None:
        return linear_solver(system.y_rows_pu, settings.solver, structure_of(system))
    if (key := (kept.first, system.block_count)) not in kept.solvers:
        kept.solvers[key] = linear_solver(system.y_rows_pu, settings.solver, structure_of(system))
    return nullcontext(kept.solvers[key])


def iterate(
    system: System,
    settings: Settings,
    factorise: Callable[[System, Settings], Factorised] = factorised,
) -> Solution:
    terms, limit = system.injections, settings.max_iterations or MAX_ITERATIONS
    state = np.full(system.block_count, RUNNING, np.int32)
    iterations = np.zeros(system.block_count, np.int32)
    block_of_term = system.block_of_row[terms.bus]
    i_pu = np.zeros(system.size, np.complex128)
    with factorise(system, settings) as solver:
        v_no_load_pu = solver.solve(system.i_source_pu)
        v_pu = v_no_load_pu.copy()
        for _ in range(limit):
            if type(terms) is Injections:
                _inject(i_pu, v_pu, terms.bus, terms.s_pu, terms.exponent, block_of_term, state)
            else:
                i_pu = terms.current_pu(v_pu)
            rise_pu = solver.solve(i_pu)
            if not _advance(
                v_pu,
                v_no_load_pu,
                rise_pu,
                system.offsets,
                settings.tolerance_pu,
                state,
                iterations,
            ):
                break
    reasons = {RUNNING: f"no convergence in {limit} iterations", DIVERGED: "the iteration diverged"}
    failures = {int(k): reasons[int(state[k])] for k in np.flatnonzero(state != CONVERGED)}
    no_control_pu = np.zeros(len(system.controls.bus))
    return Solution(v_pu, iterations, no_control_pu, failures, solvers={solver.name})


@unsigned
def _inject(
    i_pu: Complex,
    v_pu: Complex,
    row: Index,
    s_pu: Complex,
    exponent: Real,
    block: Index,
    state: Index,
) -> None:
    for term in range(len(row)):
        i_pu[row[term]] = 0
    for term in range(len(row)):
        if state[block[term]] == RUNNING:
            v = complex(v_pu[row[term]])
            i_pu[row[term]] += term_current_pu(s_pu[term], exponent[term], v)


@unsigned
def _advance(
    v_pu: Complex,
    v_no_load_pu: Complex,
    rise_pu: Complex,
    offsets: Index,
    tolerance_pu: float,
    state: Index,
    iterations: Index,
) -> bool:
    """Take the step in each running block, and return whether any still runs."""
    any_running = False
    for block in range(len(state)):
        if state[block] != RUNNING:
            continue
        largest = total = 0.0
        for row in range(offsets[block], offsets[block + 1]):
            v = v_no_load_pu[row] + rise_pu[row]
            step = squared(v - v_pu[row])
            largest = max(largest, step)
            total += step  # `max` may drop a NaN; a sum does not.
            v_pu[row] = v
        iterations[block] += 1
        if not np.isfinite(total) or largest > DIVERGED_STEP_PU**2:
            state[block] = DIVERGED
        elif largest < tolerance_pu**2:
            state[block] = CONVERGED
        else:
            any_running = True
    return any_running
