"""Levenberg-Marquardt: (JᵀJ + λ·I)·Δx = Jᵀ·F, with λ = θ·‖F‖² so that it ends as Newton does.

A step that does not reduce ‖F‖ is taken back, and θ grows. JᵀJ would square a condition number that
is large already, so the step comes from [[J, −√λ], [√λ, Jᵀ]]·[Δx, r] = [F, 0] instead. Each
mismatch is divided by its bus's own admittance, or the shortest branches would be all that counts.
"""

from functools import partial

import numpy as np
from scipy.sparse import csr_array, diags_array, kron

from ..arrays import Complex, Mask, Real
from ..linear_solvers import linear_solver
from ..system import Settings, Solution, System
from .equations import Equations, Linearised
from .guarded import solve_with
from .newton import Outcome, stepped

MAX_ITERATIONS = 50
FIRST_THETA, CAREFUL_THETA, LARGEST_THETA = 1e-6, 1.0, 1e6


def solve(system: System, settings: Settings) -> Solution:
    return solve_with(_iterate, partial(_iterate, first_theta=CAREFUL_THETA), system, settings)


@np.errstate(all="ignore")
def _iterate(
    equations: Equations,
    settings: Settings,
    v_pu: Complex,
    q_pu: Real,
    running: Mask,
    first_theta: float = FIRST_THETA,
) -> Outcome:
    out = Outcome.untried(v_pu, q_pu, len(running))
    running, theta = running.copy(), np.full(len(running), first_theta)

    weight = 1 / np.abs(equations.y_pu.diagonal())
    rounding_cost = np.add.reduceat((weight * equations.rounding_pu) ** 2, equations.offsets[:-1])
    weight = np.repeat(weight, 2)
    if equations.held is not None:
        weight[2 * equations.held] = 1

    def near(v_pu: Complex) -> tuple[Linearised, Real]:
        at = Linearised(equations, v_pu, q_pu, True, equations.on_rows(running))
        return at, np.add.reduceat(
            (weight * at.residual().view(np.float64)) ** 2, 2 * equations.offsets[:-1]
        )

    for _ in range(settings.max_iterations or MAX_ITERATIONS):
        if not running.any():
            break
        here, cost = near(out.v_pu)
        step = _step(here, weight, equations.on_rows(np.sqrt(theta * cost)), settings, out.solvers)
        trial_pu = stepped(here, step, "polar", equations.held)
        # A step is also short at a minimum that is no solution, but there λ does not vanish.
        short = equations.largest(np.abs(step)) < settings.tolerance_pu
        new_cost = near(trial_pu)[1]
        done = (cost <= rounding_cost) | short & (
            new_cost <= np.maximum(cost / 4, 1e4 * rounding_cost)
        )
        better = running & (done | (new_cost < cost))
        out.v_pu = np.where(equations.on_rows(better), trial_pu, out.v_pu)
        out.iterations += running
        out.converged |= running & done
        theta = np.where(better, theta / 10, np.maximum(theta * 10, FIRST_THETA))
        running &= ~done & (theta < LARGEST_THETA)
    out.q_pu = equations.balanced_q_pu(out.v_pu, q_pu)
    return out


def _step(
    here: Linearised, weight: Real, root_lambda: Real, settings: Settings, solvers: set[str]
) -> Complex:
    jacobian, residual = (
        diags_array(weight) @ here.jacobian(),
        weight * here.residual().view(np.float64),
    )
    parts = (
        (jacobian, [[1, 0], [0, 0]]),
        (jacobian.T, [[0, 0], [0, 1]]),
        (diags_array(np.repeat(root_lambda, 2)), [[0, -1], [1, 0]]),
    )
    matrix = csr_array(sum(kron(part, np.array(place), "csr") for part, place in parts))
    with linear_solver(matrix, settings.solver, "ordered") as solver:
        solvers.add(solver.name)
        both = solver.solve(np.column_stack([residual, np.zeros_like(residual)]).ravel())
    return both[::2].copy().view(np.complex128)
