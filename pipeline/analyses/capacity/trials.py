"""Capacities by full load flows, one place at a time, with three phases or any control."""

import numpy as np

from ....kernels.arrays import Index, Real
from ...flow.load_flow import LoadFlow
from ...flow.solver import Solver
from .criteria import Criteria
from .places import CODES, ITSELF, Places

#: An addition that fits at this size has no limit.
LARGEST_KW = 1e7
_FIRST_KW = 1.0
_GROWTH = 8.0
_TOLERANCE = 0.002
_SMALLEST_KW = 1e-6


class Trials:
    """Searches from the load flow `before`, of the state that `solver` has."""

    def __init__(
        self, solver: Solver, before: LoadFlow, criteria: Criteria, step_percent: float | None
    ) -> None:
        self._solver, self._before = solver, before
        self._criteria, self._step_percent = criteria, step_percent
        names = list(criteria.allowed)
        sizes = [len(criteria.allowed[name]) for name in names]
        self._limit = np.repeat([CODES[name] for name in [*names, "voltage_step"]], [*sizes, 1])
        self._row = np.concatenate([*map(np.arange, sizes), [ITSELF]])

    def largest(self, places: Places, place: int, drawn: complex) -> tuple[float, int, int]:
        """Return the kW that fit, the limit's code and its row.

        Each slack is followed along a straight line through two trials, to the first that ends.
        """
        low_kw, low = 0.0, self._slack(self._before, places.added(place, 0).bus)
        high_kw, high, kw, number = np.inf, None, _FIRST_KW, 0
        while low_kw < LARGEST_KW:
            added = places.added(place, kw * drawn)
            flow = self._solver.solve(self._solver.prepared.with_added(added))
            slack = None if flow.solution.failures else self._slack(flow, added.bus)
            other_kw, other = low_kw, low
            if slack is not None and not (slack < 0).any():
                low_kw, low, aim = kw, slack, 1 + _TOLERANCE / 3
            else:
                high_kw, high, aim = kw, slack, 1 - _TOLERANCE / 3
            if low_kw >= (1 - _TOLERANCE) * high_kw - _SMALLEST_KW:
                if high is None:
                    return low_kw, CODES["no_solution"], ITSELF
                first = int(_ends_kw(low_kw, low, high_kw, high).argmin())
                return low_kw, int(self._limit[first]), int(self._row[first])
            if high is not None:
                other_kw, other = high_kw, high
            kw, number = aim * _ends_kw(low_kw, low, other_kw, other).min(), number + 1
            if np.isinf(high_kw):
                kw = min(kw, _GROWTH * low_kw)
            elif not low_kw < kw < high_kw or number % 4 == 0 or high is None:
                kw = (low_kw + high_kw) / 2
        return np.nan, CODES["none"], ITSELF

    def _slack(self, flow: LoadFlow, bus: Index) -> Real:
        left = np.nan
        if self._step_percent is not None:
            now, before = (np.abs(f.phasors_pu(bus)[:, :3]) for f in (flow, self._before))
            left = self._step_percent - 100 * np.nanmax(np.abs(now - before))
        return np.concatenate([*self._criteria.slack(flow).values(), [left]])


def _ends_kw(first_kw: float, first: Real, second_kw: float, second: Real) -> Real:
    """Return the size at which each slack would be used up, or infinity if it does not fall."""
    with np.errstate(all="ignore"):
        fall = (first - second) / (second_kw - first_kw)
        return np.where(fall > 0, first_kw + first / fall, np.inf)
