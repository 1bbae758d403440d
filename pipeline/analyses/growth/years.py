"""Solving one case year by year, on one factorisation."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ....data_schemas.stores.groups import Variable
from ....data_schemas.stores.results_store import PartResult
from ....kernels.arrays import Complex, Mask, Real
from ....kernels.coincidence import rusck_kw
from ...flow.assessment import assess, by_substation, customer_drops_percent, loadings_percent
from ...flow.settings import Limits
from ...flow.solver import LoadFlow
from ...model.prepared import Prepared
from ...studies.cases import Case
from ...studies.demand import Demand, Extra
from .adoption import Adoption, by_technology, draws, id_keys

if TYPE_CHECKING:
    from .settings import GrowthSettings

# Each problem, with its dimension and the column that counts it.
PROBLEMS = {
    "overload": ("branch", "overloaded_branches"),
    "voltage_problem": ("customer", "customers_with_voltage_problem"),
    "lv_voltage_problem": ("customer", "customers_with_lv_voltage_problem"),
    "overvoltage": ("customer", "customers_with_overvoltage"),
}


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
    demand, record = Demand(case, growth.rules), _Record(case.prepared, case.settings.limits)
    keys = id_keys([n for p in case.assets.parts for n in p.grid["loads"].strings("load_id")])
    uptakes = {
        name: _uptake(case, tables, draws(keys, growth.seed, name), growth.years)
        for name, tables in by_technology(growth.adoptions).items()
    }
    for age, year in enumerate(growth.years):
        factor = (1 + growth.load_percent_per_year / 100) ** age
        prepared = demand.prepared(factor, [uptake.by(year) for uptake in uptakes.values()])
        record.add(year, case.solve(record.without_failed(prepared)))
    result = demand.note(record.result())
    for name, uptake in uptakes.items():
        result.arrays[f"adopts_{name}_year"] = Variable(("customer",), uptake.year)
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
        sizes = {"branch": len(prepared.model.in_service), "customer": len(self._load_bus)}
        self._first = {name: np.full(sizes[d], np.nan) for name, (d, _) in PROBLEMS.items()}
        self._failed_year = np.full(len(prepared.layout.radial), np.nan)
        self._failures: dict[int, str] = {}
        self._collapses: dict = {}
        self._iterations = np.zeros(len(self._failed_year), np.int32)
        self._lost_bus = np.zeros(len(self._subsystem), np.bool_)
        self._lost_branch = np.zeros(sizes["branch"], np.bool_)
        self._years: list[int] = []
        self._rows: list[dict[str, np.ndarray]] = []
        self._flow: LoadFlow | None = None

    def without_failed(self, prepared: Prepared) -> Prepared:
        """Unload them: to find again each year that there is no solution would take longest."""
        if not self._failures:
            return prepared
        terms = prepared.network.injections
        network = prepared.network.with_injections(terms.take(~self._lost_bus[terms.bus]))
        return replace(prepared, network=network)

    def add(self, year: int, flow: LoadFlow) -> None:
        self._note_failures(year, flow)
        self._flow, limits, by = flow, self._limits, self._by
        voltage_pu = np.sqrt(flow.v_pu.real**2 + flow.v_pu.imag**2)
        loading_percent = loadings_percent(flow.prepared.model, flow.flows)
        drop_percent, lv_drop_percent = customer_drops_percent(flow.prepared, voltage_pu)
        beyond: dict[str, Mask] = {
            "overload": loading_percent > limits.loading_percent,
            "voltage_problem": drop_percent > limits.drop_percent,
            "lv_voltage_problem": lv_drop_percent > limits.lv_drop_percent,
            "overvoltage": self._connected & (voltage_pu[self._load_bus] > limits.overvoltage_pu),
        }
        row = {}
        for name, (dimension, column) in PROBLEMS.items():
            np.fmin(self._first[name], year, out=self._first[name], where=beyond[name])
            row[column] = by[dimension].count(beyond[name])
        self._years.append(year)
        self._rows.append(
            row
            | {
                "failed_customers": by["customer"].count(
                    self._connected & self._lost_bus[self._load_bus]
                ),
                "failed_subsystems": by["subsystem"].count(~np.isnan(self._failed_year)),
                "min_voltage_pu": by["bus"].min(voltage_pu[: self._own]),
                "max_voltage_pu": by["bus"].max(voltage_pu[: self._own]),
                "max_loading_percent": by["branch"].max(loading_percent),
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
        for name, (dimension, _) in PROBLEMS.items():
            result.arrays[f"first_{name}_year"] = Variable((dimension,), self._first[name])
            result.substations[f"first_{name}_year"] = by[dimension].min(self._first[name])
        of_bus = np.append(self._failed_year, np.nan)[np.maximum(self._subsystem, -1)]
        result.arrays["first_failed_year"] = Variable(("customer",), of_bus[self._load_bus])
        result.substations["first_failed_year"] = by["bus"].min(of_bus[: self._own])
        result.arrays["year"] = Variable(("year",), np.array(self._years))
        for name in self._rows[0]:
            values = np.column_stack([row[name] for row in self._rows])
            result.arrays[f"yearly_{name}"] = Variable(("substation", "year"), values)
        return result

    def _note_failures(self, year: int, flow: LoadFlow) -> None:
        """Make the flow show every failure so far, and the most iterations."""
        solution = flow.solution
        solution.iterations = self._iterations = np.maximum(self._iterations, solution.iterations)
        if fresh := [block for block in solution.failures if block not in self._failures]:
            self._failures |= {block: f"from {year}, {solution.failures[block]}" for block in fresh}
            self._collapses = solution.collapses | self._collapses
            self._failed_year[fresh] = year
            self._lost_bus |= np.isin(self._subsystem, fresh)
            self._lost_branch |= np.isnan(flow.flows.loss_kw)
        if self._failures:
            solution.failures, solution.collapses = dict(self._failures), self._collapses
            flow.v_pu[self._lost_bus] = complex(np.nan, np.nan)
            flow.flows.blank(np.flatnonzero(self._lost_branch).astype(np.int32))
            if flow.error_pu is not None:
                flow.error_pu[list(self._failures)] = np.nan
