"""How far an approximate method's voltages are from the exact ones."""

from dataclasses import replace

import numpy as np

from ...kernels.methods import METHODS
from ...kernels.system import Settings
from .load_flow import Equations, LoadFlow

# An approximation that is further than this from the exact magnitudes tells a planner nothing.
LARGEST_ERROR_PU = 0.1
# Feed-in is a negative resistance there, and too much of it turns the voltage right round.
LARGEST_DISTANCE_PU = 0.5
# The exact load flow is solved just far enough to show the error's digits.
ROUGH_TOLERANCE_PU = 1e-4


def with_error_estimate(flow: LoadFlow, exact: Equations, numerics: Settings) -> LoadFlow:
    """Return the flow with each block's error. Fail those that are far off, or have no solution."""
    if not exact.system.size:
        return replace(flow, error_pu=np.zeros(0))
    solution = exact.solve(replace(numerics, tolerance_pu=ROUGH_TOLERANCE_PU))
    aim_pu, v_pu = exact.measured_pu(solution), flow.equations.measured_pu(flow.solution)
    starts = exact.system.offsets[:-1]
    with np.errstate(invalid="ignore"):
        error_pu = np.maximum.reduceat(np.abs(np.abs(aim_pu) - np.abs(v_pu)), starts)
        distance_pu = np.abs((aim_pu if METHODS[flow.method].has_angles else abs(aim_pu)) - v_pu)
        distance_pu = np.maximum.reduceat(distance_pu, starts)
    far = (error_pu > LARGEST_ERROR_PU) | (distance_pu > LARGEST_DISTANCE_PU)
    refused = {
        block: f"the {flow.method} method is {distance_pu[block]:.2g} p.u. off here; use auto"
        for block in np.flatnonzero(far).tolist()
    } | solution.failures
    flow = replace(flow, error_pu=np.where(flow.failed.ravel(), np.nan, error_pu))
    return flow.without(refused | flow.solution.failures, solution.collapses) if refused else flow
