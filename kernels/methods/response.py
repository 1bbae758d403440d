"""How a solution moves with small extra currents: J·ΔV = ΔI, on one factorisation of J."""

from dataclasses import replace

import numpy as np

from ..arrays import Complex, Real
from ..linear_solvers import linear_solver
from ..system import Settings, Solution, System
from .controls import Controlled, Point
from .equations import Linearised

# A generator within this of a reactive limit stands at it, and no longer holds its voltage.
_AT_LIMIT_PU = 1e-8


class Response:
    """The Jacobian at a solution. Blocks that failed do not move."""

    def __init__(self, system: System, solution: Solution, settings: Settings) -> None:
        controls, self._system = system.controls, system
        solved = ~np.isin(system.block_of_row, list(solution.failures))
        q_control_pu = np.nan_to_num(solution.q_control_pu)
        self._is_free = (q_control_pu < controls.q_max_pu - _AT_LIMIT_PU) & (
            q_control_pu > controls.q_min_pu + _AT_LIMIT_PU
        )
        self._free_count = np.bincount(controls.bus, self._is_free, system.size)
        q_pu = np.bincount(controls.bus, q_control_pu, system.size).astype(float)
        point = Point(np.where(solved, solution.v_pu, 1), q_pu, self._free_count == 0)
        self._equations = Controlled(replace(system, factors=None)).equations(point)
        with np.errstate(all="ignore"):
            self._near = Linearised(self._equations, point.v_pu, q_pu, False, solved)
            jacobian = self._near.jacobian()
        self._solver = linear_solver(jacobian, settings.solver, "general")

    def to(self, i_pu: Complex) -> tuple[Complex, Real]:
        """Return ΔV by row and ΔQ by voltage control, for these further injected currents."""
        near, held, controls = self._near, self._equations.held, self._system.controls
        i_pu = np.nan_to_num(i_pu)
        side = near.right_side(i_pu, None if held is None else np.zeros(len(held)))
        step = self._solver.solve(side.view(np.float64)).view(np.complex128)
        dq_pu = np.zeros(self._system.size)
        if held is not None:
            dq_pu[held] = near.q_step_pu(step, i_pu) / self._free_count[held]
        return step * near.along, dq_pu[controls.bus] * self._is_free

    def close(self) -> None:
        self._solver.close()
