"""The linear response of a load flow's readings to added loads, in either model."""

from dataclasses import replace
from typing import Self

import numpy as np

from ...kernels.methods.response import Response
from ..model.powers import AddedLoads
from .load_flow import LoadFlow
from .readings import Readings
from .solver import Solver, kernel_settings

# Readings are differenced over a step along the response that moves no voltage by more than this.
_STEP_PU = 1e-7


class Sensitivities:
    """One factorisation of the Jacobian at a load flow of an exact method. Use it in `with`.

    Loads follow the voltage as their models say, generators hold theirs, and taps stay put.
    """

    def __init__(self, flow: LoadFlow, solver: Solver) -> None:
        if flow.error_pu is not None or flow.step_count != 1:
            raise ValueError("Sensitivities need one step, solved by an exact method.")
        self._flow, self._admittances = flow, solver.admittances
        numerics = kernel_settings(solver.settings)
        if not self._admittances.are_shared(solver.prepared, flow.prepared):
            self._admittances = type(self._admittances)(flow.prepared, solver.settings, numerics)
        self._response = Response(flow.equations.system, flow.solution, numerics)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._response.close()

    def to(self, added: AddedLoads) -> Readings:
        """Return by how much each reading changes with these loads, to the first order."""
        flow, v_pu = self._flow, self._flow.solution.v_pu
        more = self._admittances.equations(flow.prepared.with_added(added)).system.injections
        with np.errstate(all="ignore"):
            i_pu = more.current_pu(v_pu) - flow.equations.system.injections.current_pu(v_pu)
        dv_pu, dq_pu = self._response.to(i_pu)
        share = _STEP_PU / max(float(np.abs(dv_pu).max(initial=0)), _STEP_PU)
        near = flow.prepared.with_added(added._replace(s_kva=share * added.s_kva))
        moved = replace(
            flow.solution,
            v_pu=v_pu + share * dv_pu,
            q_control_pu=flow.solution.q_control_pu + share * dq_pu,
            failures=dict(flow.solution.failures),
        )
        after = self._admittances.equations(near).load_flow(moved).readings
        return Readings._make(
            None if old is None or new is None else (new - old) / share
            for old, new in zip(flow.readings, after, strict=True)
        )
