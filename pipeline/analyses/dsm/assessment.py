"""The load flows of a planned day: a time series' results, and the paper's measures."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from ....data_schemas.results import BUILT_IN
from ....data_schemas.stores.results_store import PartResult
from ....kernels.arrays import Real
from ....kernels.dsm.devices import INTERVAL_H, INTERVALS
from ...flow.load_flow import LoadFlow
from ...flow.phase_flow import PhaseFlow
from ...flow.totals import BySubstation, extreme_by_substation
from ...model.kinds import branch_slices
from ...series.driver import step_through
from ...series.load_flows import LoadFlowStepper
from ...series.profile_uses import Uses
from ..time_series.steps import CaseSeries
from .day import Day
from .schedule import Plan, shortfalls_v

#: EN 50160's band, as a share of the target voltage.
BAND = 0.1


@dataclass(frozen=True)
class _Multipliers:
    """The planned powers, as (interval, profile) with a profile for each P and each Q."""

    values: Real

    def between(self, first: int, stop: int) -> Real:
        return self.values[first:stop]


class _Meters:
    """Every interval's voltages at households, and each substation's fullest cable."""

    def __init__(self, day: Day) -> None:
        self._day, grid = day, day.prepared.grid
        self._cables = np.flatnonzero(day.lv_grid_of(grid["lines"]["from_bus"]) >= 0)
        self._cables += branch_slices(grid)["line"].start
        self.voltage_v, self.lowest_v = np.empty((2, len(day.rows), INTERVALS))
        self.loading_percent = np.empty((len(day.prepared.substations), INTERVALS))

    def read(self, flow: LoadFlow, first: int) -> None:
        assert isinstance(flow, PhaseFlow)
        day, steps, cables = self._day, slice(first, first + len(flow.v_pu)), self._cables
        shortfall_v = shortfalls_v(flow, day.rows, day.nominal_v, day.target_v)
        self.voltage_v[:, steps] = day.target_v[:, None] - shortfall_v
        lowest_pu = flow.step_readings.customer_lowest_pu[:, day.rows]
        self.lowest_v[:, steps] = (lowest_pu * day.nominal_v).T
        loading = flow.step_readings.loading_percent[:, cables]
        substation, count = day.prepared.topology["branch_substation"], len(self.loading_percent)
        self.loading_percent[:, steps] = extreme_by_substation(
            np.fmax, loading, substation[cables], count
        ).T


def assess_day(day: Day, plans: Sequence[Plan]) -> PartResult:
    case, series, grid = day.case, day.dsm.day, day.prepared.grid
    count = len(grid["loads"]) + len(grid["generators"])
    scale = day.multipliers(np.arange(count, dtype=np.int32))
    columns = {name: np.empty(len(day.rows)) for name in plans[0].columns}
    for plan in plans:
        scale[day.rows[plan.households]] = plan.s_kva
        for name, values in plan.columns.items():
            columns[name][plan.households] = values
    uses = Uses([], np.arange(count), count + np.arange(count))
    run, meters = CaseSeries(series, case, day.prepared, uses), _Meters(day)
    job = replace(run.job, source=lambda: _Multipliers(np.hstack([scale.real.T, scale.imag.T])))
    with closing(LoadFlowStepper(job, meters.read)) as stepper, case.work.storing():
        result = run.result(step_through(job, stepper, job.calendar.chunks))
    arrays, table = _measures(day, scale[day.rows].real, columns, meters)
    if job.writer:
        arrays["planned_kw"] = _of_customers(day, scale[day.rows].real)
    result.arrays |= BUILT_IN.variables(arrays)
    result.substations |= table
    return result


def _measures(
    day: Day, p_kw: Real, columns: dict[str, Real], seen: _Meters
) -> tuple[dict[str, Real], dict[str, np.ndarray]]:
    """Voltages cover the intervals that were solved. Powers are the plans, without losses."""
    substation, count = day.prepared.topology["substation"], len(day.prepared.substations)
    of_home, of_grid = substation[day.bus], substation[day.busbars]
    homes, grids = BySubstation(of_home, count), BySubstation(of_grid, count)
    total_kw = day.others_kw()
    np.add.at(total_kw, day.lv_grid, p_kw)
    solved, sum_v = (~np.isnan(seen.voltage_v)).sum(axis=1), np.nansum(seen.voltage_v, axis=1)
    outside = (np.abs(seen.voltage_v / day.target_v[:, None] - 1) > BAND).sum(axis=1)
    with np.errstate(invalid="ignore"):
        mean_v = sum_v / solved
        grid_mean_v = np.bincount(day.lv_grid, sum_v) / np.bincount(day.lv_grid, solved)
    columns = {"energy_kwh": p_kw.sum(axis=1) * INTERVAL_H, "peak_kw": p_kw.max(axis=1)} | columns
    columns |= {
        "mean_voltage_v": mean_v,
        "outside_band_h": np.where(solved, outside * INTERVAL_H, np.nan),
    }
    arrays = {name: _of_customers(day, values) for name, values in columns.items()}
    demand_kw, lowest_v = np.zeros((count, INTERVALS)), np.full((count, INTERVALS), np.nan)
    np.add.at(demand_kw, of_grid, total_kw)
    np.fmin.at(lowest_v, of_home, seen.lowest_v)
    arrays |= {
        "day_demand_kw": demand_kw,
        "day_min_voltage_v": lowest_v,
        "day_max_cable_loading_percent": seen.loading_percent,
    }
    # With nothing solved, 0 would pass for good health.
    violations = homes.sum(outside * 1.0).astype(int).astype(object)
    violations[(homes.count() > 0) & (homes.count(solved > 0) == 0)] = np.nan
    return arrays, {
        "households": homes.count(),
        "lv_grids": grids.count(),
        "household_energy_kwh": homes.sum(columns["energy_kwh"]),
        "min_mean_voltage_v": grids.min(grid_mean_v),
        "min_household_voltage_v": np.fmin.reduce(lowest_v, axis=1),
        "max_cable_loading_percent": np.fmax.reduce(seen.loading_percent, axis=1),
        "max_three_sigma_kw": grids.max(3 * total_kw.std(axis=1)),
        "max_lv_demand_kw": grids.max(total_kw.max(axis=1)),
        "voltage_violations": violations,
    }


def _of_customers(day: Day, values: Real) -> Real:
    """A customer that is no household has no value."""
    rows = np.full((len(day.prepared.grid["loads"]), *values.shape[1:]), np.nan)
    rows[day.rows] = values
    return rows
