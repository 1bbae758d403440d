"""Solving one case year by year, on one factorisation."""

from dataclasses import replace

import numpy as np

from ....data_schemas.stores.results_store import PartResult
from ....kernels.arrays import Real
from ...flow.assessment import assess
from ...flow.failed_zones import FailedZone
from ...flow.limits import RULES
from ...flow.load_flow import LoadFlow
from ...flow.settings import Limits
from ...flow.totals import by_substation
from ...model.prepared import Prepared
from ...studies.cases import Case
from ...studies.demand import Demand
from .record import FAILED, Record, failed_buses, failure_counts
from .settings import GrowthSettings
from .uptake import enter_adoptions, find_uptakes


def run_years(growth: GrowthSettings, case: Case) -> PartResult:
    """Return the last year's results, with each asset's first year beyond a limit."""
    history, uptakes = _History(case.prepared, case.settings.limits), find_uptakes(growth, case)
    with Demand(case, growth.rules) as demand:
        for year in growth.years:
            extras = [uptake.by(year) for uptake in uptakes.values()]
            factor = growth.load_factor(year)
            history.add(year, demand.load_flow(factor, extras, history.bus_scale, history.zones))
    result = demand.note(history.result())
    enter_adoptions(result, uptakes)
    return result


class _History:
    """The load flows of the years so far.

    A subsystem that fails is left out from then on, and a zone keeps the power that it was given.
    """

    def __init__(self, prepared: Prepared, limits: Limits) -> None:
        self._prepared, self._limits, self._by = prepared, limits, by_substation(prepared)
        self._record = Record()
        self._failed = np.zeros(len(prepared.layout.radial), np.bool_)
        self._failures: dict[int, str] = {}
        self._collapses: dict = {}
        self._iterations = np.zeros(len(self._failed), np.int32)
        self.zones: tuple[FailedZone, ...] = ()
        self._flow: LoadFlow | None = None

    @property
    def bus_scale(self) -> Real | None:
        """0 in the failed subsystems: to find each year that there is no solution takes longest."""
        if not self._failures:
            return None
        return np.where(failed_buses(self._prepared, self._failed), 0.0, 1.0)

    def add(self, year: int, flow: LoadFlow) -> None:
        self._flow = flow = self._with_earlier_failures(year, flow)
        by, read, violations = self._by, flow.readings, flow.check(self._limits)
        broken, own = {k: violations.broken(k) for k in violations.rules}, self._prepared.own_buses
        row = {RULES[k].column: by[RULES[k].dimension].count(rows) for k, rows in broken.items()}
        row |= failure_counts(self._prepared, self._failed, self.zones)
        extremes = {
            "min_voltage_pu": by["bus"].min(read.voltage_pu[:own]),
            "max_voltage_pu": by["bus"].max(read.highest_pu[:own]),
            "max_loading_percent": by["branch"].max(read.loading_percent),
        }
        # As in any result, the busbar's own voltage must not pass for good health.
        nothing = by["subsystem"].count(self._failed) == np.maximum(by["subsystem"].count(), 1)
        row |= {name: np.where(nothing, np.nan, values) for name, values in extremes.items()}
        self._record.add(
            year, broken | {FAILED: failed_buses(self._prepared, self._failed, self.zones)}, row
        )

    def result(self) -> PartResult:
        """Return the last year's load flow, with the first years and the counts by year."""
        assert self._flow is not None
        result = assess(self._flow, self._limits)
        self._record.enter(result, self._prepared)
        return result

    def _with_earlier_failures(self, year: int, flow: LoadFlow) -> LoadFlow:
        """Return the flow with every failure so far, and the most iterations."""
        solution = flow.solution
        solution.iterations = self._iterations = np.maximum(self._iterations, solution.iterations)
        if fresh := [block for block in solution.failures if block not in self._failures]:
            self._failures |= {block: f"from {year}, {solution.failures[block]}" for block in fresh}
            self._collapses = solution.collapses | self._collapses
            self._failed[fresh] = True
        self.zones = tuple(replace(zone, since=zone.since or year) for zone in flow.failed_zones)
        flow = replace(flow, failed_zones=self.zones)
        return flow.without(self._failures, self._collapses) if self._failures else flow
