"""Newton's method on the power or current mismatch, in polar, Cartesian or complex form.

The variants are those of Sereeter, "Mathematical formulations and algorithms for fast and robust
power system simulations", chapter 4. Polar and Cartesian forms solve the same linear system, and
differ in how they take its step. All blocks share each factorisation, and each stops by itself.
"""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from ..arrays import Complex, Index, Mask, Real
from ..linear_solvers import linear_solver
from ..system import Settings
from .equations import Equations, Linearised

MAX_ITERATIONS = 40
# The complex forms converge only linearly.
MAX_COMPLEX_ITERATIONS = 200
DIVERGED_STEP_PU = 1e3
# A guarded step changes no magnitude by more than this share, and no angle by more radians.
LARGEST_SHARE, LARGEST_TURN_RAD = 0.3, 1.0
DAMPING_DECAY = 0.25


@dataclass(frozen=True)
class Variant:
    """A block is given up after `patience` steps that are no smaller than an earlier one.

    `guarded` shortens long steps. With `damping`, generators that hold a voltage at first resist a
    change of angle by this share of their power for each radian, as machines do. They then share
    the error in the losses, which a weakly connected source could not take.
    """

    mismatch: Literal["power", "current"] = "current"
    form: Literal["polar", "cartesian", "complex"] = "polar"
    patience: int = 10
    guarded: bool = False
    damping: float = 0.0


@dataclass
class Outcome:
    """V and the voltage controls' Q by row, and by block the iterations and their success."""

    v_pu: Complex
    q_pu: Real
    iterations: Index
    converged: Mask
    solvers: set[str] = field(default_factory=set)

    @staticmethod
    def untried(v_pu: Complex, q_pu: Real, block_count: int) -> "Outcome":
        return Outcome(v_pu, q_pu, np.zeros(block_count, np.int32), np.zeros(block_count, np.bool_))


@np.errstate(all="ignore")
def iterate(
    equations: Equations,
    settings: Settings,
    v_pu: Complex,
    q_pu: Real | None = None,
    running: Mask | None = None,
    variant: Variant = Variant(),
) -> Outcome:
    """Iterate the `running` blocks from V. Raises LinearSolveError if a Jacobian is singular."""
    count, held = len(equations.offsets) - 1, equations.held
    running = np.ones(count, np.bool_) if running is None else running.copy()
    q_pu = np.zeros(len(v_pu)) if q_pu is None else q_pu.copy()
    out = Outcome.untried(v_pu, q_pu, count)
    least_pu, stalled = np.full(count, np.inf), np.zeros(count, np.int32)
    damping_pu = None
    if variant.damping and held is not None:
        damping_pu = variant.damping * np.abs(equations.currents.current_pu(v_pu))
    limit = MAX_COMPLEX_ITERATIONS if variant.form == "complex" else MAX_ITERATIONS
    for _ in range(settings.max_iterations or limit):
        if not running.any():
            break
        active = equations.on_rows(running)
        near = Linearised(equations, out.v_pu, q_pu, variant.mismatch == "power", active)
        matrix = near.complex_jacobian() if variant.form == "complex" else near.jacobian(damping_pu)
        with linear_solver(matrix, settings.solver, equations.structure) as solver:
            residual = near.residual()
            step = solver.solve(residual.view(matrix.dtype)).view(np.complex128)
            out.solvers.add(solver.name)
        step_pu = equations.largest(np.abs(step))
        share = equations.on_rows(_safe_share(equations, near, step)) if variant.guarded else 1.0
        if held is not None:
            q_pu[held] += np.where(active, share, 0)[held] * np.nan_to_num(near.q_step_pu(step))
        out.v_pu = np.where(active, stepped(near, step * share, variant.form, held), out.v_pu)
        out.iterations += running
        # Beside a tiny impedance, rounding alone may move a voltage by more than the tolerance.
        only_rounding = equations.largest(np.abs(residual) - equations.rounding_pu) <= 0
        done = (step_pu < settings.tolerance_pu) | (only_rounding & (step_pu < 1e-6))
        out.converged |= running & done
        stalled = np.where(step_pu < least_pu, 0, stalled + 1)
        least_pu = np.fmin(least_pu, step_pu)
        running &= ~done & (stalled < variant.patience) & (step_pu < DIVERGED_STEP_PU)
        if damping_pu is not None:
            damping_pu *= DAMPING_DECAY
    out.q_pu = equations.balanced_q_pu(out.v_pu, q_pu)
    return out


@np.errstate(all="ignore")
def on_upper_branch(
    equations: Equations, settings: Settings, v_pu: Complex, q_pu: Real, blocks: Mask
) -> Mask:
    """Return which of `blocks` respond as the normal solution does, and a low-voltage one does not.

    Raising all sources and set points raises every voltage, and more power from the generators that
    hold a voltage advances their angles.
    """
    if not blocks.any():
        return blocks
    near, held = Linearised(equations, v_pu, q_pu, True, equations.on_rows(blocks)), equations.held
    with linear_solver(near.jacobian(), settings.solver, equations.structure) as solver:
        raised = near.right_side(equations.i_source_pu, equations.v_held_pu)
        wrong = ~(solver.solve(raised.view(np.float64))[::2] > 0)
        if held is not None:
            more_pu = np.zeros(len(v_pu), np.complex128)
            more_pu[held] = near.along[held]
            pushed = near.right_side(more_pu, np.zeros(len(held)))
            wrong[held] |= ~(solver.solve(pushed.view(np.float64))[1::2][held] > 0)
    return blocks & ~equations.largest(wrong)


def stepped(near: Linearised, step: Complex, form: str, held: Index | None) -> Complex:
    """Return V after the step a + jb. A held voltage always moves in polar form."""
    rows = slice(None) if form == "polar" else held
    local = near.magnitude_pu + step
    if rows is not None:
        local[rows] = local.real[rows] * np.exp(1j * step.imag[rows] / near.magnitude_pu[rows])
    return local * near.along


def _safe_share(equations: Equations, near: Linearised, step: Complex) -> Real:
    # A neutral conductor is near 0 V, and may well move by more than its own size.
    relative = step / np.maximum(near.magnitude_pu, 0.2)
    excess = np.maximum(
        np.abs(relative.real) / LARGEST_SHARE, abs(relative.imag) / LARGEST_TURN_RAD
    )
    return 1 / np.maximum(equations.largest(excess), 1)
