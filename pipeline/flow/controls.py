"""Controls that act in steps: load flows are repeated until all of them are at rest."""

from collections.abc import Callable

import numpy as np

from ...kernels.methods.taps import TapSearch
from ..model.prepared import Prepared
from ..model.regulators import find_regulated
from .load_flow import LoadFlow

Solve = Callable[[Prepared], LoadFlow]


def has_controls(prepared: Prepared) -> bool:
    """Return whether the network itself may change with the solution."""
    return bool(prepared.grid["tap_regulators"]["in_service"].any())


def regulate(prepared: Prepared, solve: Solve, solve_exactly: Solve | None = None) -> LoadFlow:
    """Return the load flow with the controls at rest. `solve` leaves them where they are.

    Where it fails, `solve_exactly` tells the next step: a method's failure must not move a tap.
    """
    regulated = find_regulated(prepared)
    search = TapSearch(regulated.regulators, regulated.position)
    while True:
        tapped = prepared
        if not np.array_equal(search.position, regulated.position):
            tapped = prepared.with_values(regulated.with_taps(prepared.grid, search.position))
        flow = solve(tapped)
        measured_pu = flow.regulated_pu(regulated)
        if solve_exactly and (failed := np.isnan(measured_pu)).any():
            exact_pu = solve_exactly(tapped).regulated_pu(regulated)
            measured_pu = np.where(failed, exact_pu, measured_pu)
        if not search.advance(measured_pu):
            return flow.with_taps(regulated, search.position)
