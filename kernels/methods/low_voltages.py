"""Telling the normal solution from the low-voltage ones, to which Newton may converge too."""

from dataclasses import replace

import numpy as np

from ..arrays import Complex, Mask
from ..inverters import WithInverters
from ..system import Settings, Solution, System
from . import newton
from .controls import Controlled, Point

NO_CONVERGENCE = "no convergence; the method auto tries harder, and tells how much would solve"
LOW_VOLTAGE = "it converged to a low-voltage or unstable solution; use the method auto"


def mark_low_voltages(
    controlled: Controlled, settings: Settings, point: Point, solved: Mask, solution: Solution
) -> None:
    doubtful = solved & ~is_normal(controlled, settings, point, solved)
    solution.failures |= dict.fromkeys(np.flatnonzero(doubtful).tolist(), LOW_VOLTAGE)


def is_normal(controlled: Controlled, settings: Settings, point: Point, solved: Mask) -> Mask:
    """Return which of the `solved` blocks respond as the normal solution does."""
    equations, terms = controlled.equations(point), controlled.system.injections
    upper = newton.on_upper_branch(equations, settings, point.v_pu, point.q_pu, solved)
    if isinstance(terms, WithInverters):
        # A steep curve holds its voltage against the source's, which is no sign of a low one.
        fixed = replace(equations, currents=replace(terms.plain, s_pu=terms.powers_pu(point.v_pu)))
        doubtful = solved & ~upper
        upper = upper | newton.on_upper_branch(fixed, settings, point.v_pu, point.q_pu, doubtful)
    if len(controlled.rows):
        upper = upper & ~equations.largest(_past_a_right_angle(controlled.system, point.v_pu))
    return upper


@np.errstate(invalid="ignore")
def _past_a_right_angle(system: System, v_pu: Complex) -> Mask:
    """Return the rows that have turned more than 90° away from a neighbour or from their source."""
    if system.v_start_pu is None:
        return np.zeros(system.size, np.bool_)
    turned, y_pu = v_pu / system.v_start_pu, system.y_pu.tocoo()
    past = (system.i_source_pu != 0) & (turned.real < 0)
    past[y_pu.row[(turned[y_pu.row] * np.conj(turned[y_pu.col])).real < 0]] = True
    return past
