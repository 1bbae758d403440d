"""Solving one case year by year, on one factorisation."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ....data_schemas.results import BUILT_IN
from ....data_schemas.results.growth import YEARLY
from ....data_schemas.stores.results_store import PartResult
from ....kernels.arrays import Complex, Real
from ....kernels.coincidence import rusck_kw
from ...flow.assessment import assess
from ...flow.limits import RULES
from ...flow.load_flow import LoadFlow
from ...flow.settings import Limits
from ...flow.totals import by_substation
from ...model.prepared import Prepared
from ...studies.cases import Case
from ...studies.demand import Demand, Extra
from .adoption import Adoption, by_technology, draws, id_keys

if TYPE_CHECKING:
    from .settings import GrowthSettings


@dataclass(frozen=True)
class Uptake:
    """One technology by load: the year of adoption (NaN for none), and the power from then on."""

    year: Real
    mean_kva: Complex
    spread_kva: Complex

    def by(self, year: int) -> Extra:
        adopted = self.year <= year
        return Extra(self.mean_kva * adopted, self.spread_kva * adopted)


def run_years(growth: "GrowthSettings", case: Case) -> PartResult:
    """Return the last year's results, with each asset's first year beyond a limit."""
    record = _Record(case.prepared, case.settings.limits)
    keys = id_keys([n for p in case.assets.parts for n in p.grid["loads"].strings("load_id")])
    uptakes = {
        name: _uptake(case, tables, draws(keys, growth.seed, name), growth.years)
        for name, tables in by_technology(growth.adoptions).items()
    }
    with Demand(case, growth.rules) as demand:
        for age, year in enumerate(growth.years):
            factor = (1 + growth.load_percent_per_year / 100) ** age
            prepared = demand.prepared(factor, [uptake.by(year) for uptake in uptakes.values()])
            record.add(year, demand.solver.solve(record.without_failed(prepared)))
    result = demand.note(record.result())
    for name, uptake in uptakes.items():
        result.arrays |= BUILT_IN.variables({f"adopts_{name}_year": uptake.year})
    return result


def _uptake(case: Case, tables: list[Adoption], draw: Real, years: range) -> Uptake:
    number = case.assets.first_selecting([table.selection for table in tables])
    number[~case.prepared.is_customer] = -1
    year = np.full(len(draw), np.nan)
    mean_kva, spread_kva, fed_kva = np.zeros((3, len(draw)), np.complex128)
    for index, table in enumerate(tables):
        mine = number == index
        year[mine] = np.append(years, np.nan)[np.searchsorted(table.shares, draw[mine], "right")]
        mean_kw, spread_kw = rusck_kw(np.array(table.load_kw), np.array(table.coincidence_factor))
        mean_kva[mine], spread_kva[mine] = mean_kw * table.kva_per_kw, spread_kw * table.kva_per_kw
        fed_kva[mine] = table.generation_kw * table.kva_per_kw.conjugate()
    fed_kva *= case.assets.factor(case.scenario, "loads", "generation_scale")
    return Uptake(year, mean_kva * case.load_scale - fed_kva, spread_kva * case.load_scale)


class _Record:
    """What the years have shown so far. A subsystem that fails is left out from then on."""

    def __init__(self, prepared: Prepared, limits: Limits) -> None:
        self._limits, self._by = limits, by_substation(prepared)
        self._subsystem, self._own = prepared.topology["subsystem"], prepared.own_buses
        self._load_bus = prepared.grid["loads"]["bus_id"]
        self._connected = prepared.is_customer
        self._first: dict[str, Real] = {}
        self._failed_year = np.full(len(prepared.layout.radial), np.nan)
        self._failures: dict[int, str] = {}
        self._collapses: dict = {}
        self._iterations = np.zeros(len(self._failed_year), np.int32)
        self._lost_bus = np.zeros(len(self._subsystem), np.bool_)
        self._years: list[int] = []
        self._rows: list[dict[str, np.ndarray]] = []
        self._flow: LoadFlow | None = None

    def without_failed(self, prepared: Prepared) -> Prepared:
        """Unload them: to find again each year that there is no solution would take longest."""
        return prepared.unloaded(self._lost_bus) if self._failures else prepared

    def add(self, year: int, flow: LoadFlow) -> None:
        self._flow = flow = self._with_earlier_failures(year, flow)
        by, read, violations, row = self._by, flow.readings, flow.check(self._limits), {}
        for name in violations.rules:
            broken = violations.broken(name)
            first = self._first.setdefault(name, np.full(len(broken), np.nan))
            np.fmin(first, year, out=first, where=broken)
            row[RULES[name].column] = by[RULES[name].dimension].count(broken)
        self._years.append(year)
        self._rows.append(
            row
            | {
                "failed_customers": by["customer"].count(
                    self._connected & self._lost_bus[self._load_bus]
                ),
                "failed_subsystems": by["subsystem"].count(~np.isnan(self._failed_year)),
                "min_voltage_pu": by["bus"].min(read.voltage_pu[: self._own]),
                "max_voltage_pu": by["bus"].max(read.highest_pu[: self._own]),
                "max_loading_percent": by["branch"].max(read.loading_percent),
            }
        )
        # As in any result, the busbar's own voltage must not pass for good health.
        nothing = self._rows[-1]["failed_subsystems"] == np.maximum(by["subsystem"].count(), 1)
        for name in ("min_voltage_pu", "max_voltage_pu", "max_loading_percent"):
            self._rows[-1][name][nothing] = np.nan

    def result(self) -> PartResult:
        """Return the last year's load flow, with the first years and the counts by year."""
        assert self._flow is not None
        result, by = assess(self._flow, self._limits), self._by
        for name in self._first:
            dimension = RULES[name].dimension
            result.arrays |= BUILT_IN.variables({f"first_{name}_year": self._first[name]})
            result.substations[f"first_{name}_year"] = by[dimension].min(self._first[name])
        of_bus = np.append(self._failed_year, np.nan)[np.maximum(self._subsystem, -1)]
        result.arrays |= BUILT_IN.variables({"first_failed_year": of_bus[self._load_bus]})
        result.substations["first_failed_year"] = by["bus"].min(of_bus[: self._own])
        result.arrays |= BUILT_IN.variables({"year": np.array(self._years)})
        for name in self._rows[0]:
            values = np.column_stack([row[name] for row in self._rows])
            result.arrays |= BUILT_IN.variables({YEARLY + name: values})
        return result

    def _with_earlier_failures(self, year: int, flow: LoadFlow) -> LoadFlow:
        """Return the flow with every failure so far, and the most iterations."""
        solution = flow.solution
        solution.iterations = self._iterations = np.maximum(self._iterations, solution.iterations)
        if fresh := [block for block in solution.failures if block not in self._failures]:
            self._failures |= {block: f"from {year}, {solution.failures[block]}" for block in fresh}
            self._collapses = solution.collapses | self._collapses
            self._failed_year[fresh] = year
            self._lost_bus |= np.isin(self._subsystem, fresh)
        return flow.without(self._failures, self._collapses) if self._failures else flow
