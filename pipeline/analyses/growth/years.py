"""Solving one case year by year, on one factorisation."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ....data_schemas.results import BUILT_IN
from ....data_schemas.stores.results_store import PartResult
from ....kernels.arrays import Mask, Real
from ...flow.assessment import assess
from ...flow.failed_zones import FailedZone
from ...flow.least_loadings import least_loadings_percent
from ...flow.limits import RULES
from ...flow.load_flow import LoadFlow
from ...flow.settings import Limits
from ...flow.totals import by_substation
from ...model.prepared import Prepared
from ...studies.cases import Case
from ...studies.demand import Demand
from .record import FAILED, Record, failed_buses, failure_counts
from .settings import GrowthSettings
from .uptake import Uptake, enter_adoptions, find_uptakes


def run_years(growth: GrowthSettings, case: Case) -> PartResult:
    """Return the last year's results, with each asset's first year beyond a limit."""
    record, starts = Record(), [year for year in case.change_years if year > growth.years[0]]
    stages = np.split(np.array(growth.years), np.searchsorted(growth.years, starts))
    for years in stages[:-1]:
        _run_stage(growth, case, years.tolist(), record)
    history, demand, uptakes = _run_stage(growth, case, stages[-1].tolist(), record)
    result = demand.note(history.result())
    enter_adoptions(result, uptakes)
    return result


def _run_stage(
    growth: GrowthSettings, case: Case, years: list[int], record: Record
) -> tuple["_History", Demand, dict[str, Uptake]]:
    """Solve years in which the assets stay the same. What failed before them is tried again."""
    case = case.in_year(years[0])
    history = _History(case.prepared, case.settings.limits, record)
    uptakes = find_uptakes(growth, case)
    with Demand(case, growth.rules) as demand:
        for year in years:
            extras = [uptake.by(year) for uptake in uptakes.values()]
            factor = growth.load_factor(year)
            flow = demand.load_flow(factor, extras, history.bus_scale, history.zones)
            history.add(year, flow, partial(demand.prepared, factor, extras))
    return history, demand, uptakes


class _History:
    """The load flows of the years so far.

    A subsystem that fails is left out from then on, and a zone keeps the power that it was given.
    """

    def __init__(self, prepared: Prepared, limits: Limits, record: Record) -> None:
        self._prepared, self._limits, self._by = prepared, limits, by_substation(prepared)
        self._record = record
        self._least_percent = np.full(len(prepared.model.in_service), np.nan)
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

    def add(self, year: int, flow: LoadFlow, asked: Callable[[], Prepared]) -> None:
        """Note a year's load flow. `asked` gives the full powers, also of what has failed."""
        self._flow = flow = self._with_earlier_failures(year, flow)
        by, read, violations = self._by, flow.readings, flow.check(self._limits)
        broken, own = {k: violations.broken(k) for k in violations.rules}, self._prepared.own_buses
        lost = failed_buses(self._prepared, self._failed, self.zones)
        if lost.any():
            self._judge_the_unsolved(broken, lost, asked())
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
        self._record.add(year, broken | {FAILED: lost[:own]}, row)

    def _judge_the_unsolved(self, broken: dict[str, Mask], lost: Mask, asked: Prepared) -> None:
        """What had a problem keeps it while it has no solution, and too much power overloads."""
        subsystem, (start, end) = asked.topology["subsystem"], asked.network.branches[:2]
        # Beside a failed zone, the rest is solved with less than that zone's load.
        in_doubt = np.isin(subsystem, subsystem[lost])
        rows = {
            "branch": (in_doubt[start] | in_doubt[end]) & asked.live_branches,
            "customer": in_doubt[asked.grid["loads"]["bus_id"]] & asked.is_customer,
        }
        least_percent = least_loadings_percent(asked, self._limits.overvoltage_pu)
        self._least_percent = np.where(rows["branch"], least_percent, np.nan)
        broken["overload"] |= self._least_percent > self._limits.loading_percent
        for rule, had in self._record.latest.items():
            if rule in broken:
                broken[rule] |= had & rows[RULES[rule].dimension]

    def result(self) -> PartResult:
        """Return the last year's load flow, with the first years and the counts by year."""
        assert self._flow is not None
        result = assess(self._flow, self._limits)
        result.arrays |= BUILT_IN.variables({"loading_at_least_percent": self._least_percent})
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
