"""One part's short circuits, as they are stored."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ....data_schemas.grid import Grid
from ....data_schemas.results import BUILT_IN
from ....data_schemas.stores.results_store import FAILED, PartResult
from ....kernels.arrays import Real
from ....kernels.linear_solvers import SolverOptions
from ...flow.assessment import counts, describe_failures, flag, statuses
from ...flow.totals import by_substation
from ...model.conductors import name_rows
from ...model.kinds import KINDS, branch_slices
from ...model.prepared import Prepared, prepare
from . import protection
from .currents import during_fault, fault_currents
from .declarations import ASSUMPTIONS, SCHEMA
from .gaps import Gap, filled
from .network import fault_network
from .requirements import find_gaps, require_data
from .settings import FaultSettings

METHOD = "IEC 60909"
SOLVER = "selected inversion"
_MOST_NAMED = 1000
_SINGULAR = "its impedances cancel or are missing, so that the fault current has no finite value"


def assess_faults(
    prepared: Prepared, chosen: FaultSettings, clearing_a: Mapping[str, float]
) -> PartResult:
    gaps = find_gaps(prepared.grid, chosen)
    require_data([(prepared.grid, gaps)], chosen)
    grid, own = filled(prepared.grid, gaps), prepared.own_buses
    network = fault_network(prepared, grid, chosen)
    with np.errstate(divide="ignore", invalid="ignore"):
        currents = fault_currents(network)
    unknown, subsystem = ~np.isfinite(currents.ip_ka), prepared.topology["subsystem"]
    failed, branches = np.zeros(len(prepared.layout.radial), np.bool_), prepared.model.branches
    no_flow = np.zeros(len(branches.from_bus), np.bool_)
    if (lost := unknown & ~prepared.dead_buses).any():
        failed[subsystem[lost & (subsystem >= 0)]] = True
        unknown |= np.isin(subsystem, np.flatnonzero(failed))
        no_flow = unknown[branches.from_bus] | unknown[branches.to_bus]
    for values in currents:
        values[unknown] = np.nan

    status, by = statuses(prepared, unknown, no_flow), by_substation(prepared)
    arrays: dict[str, Any] = {name: values[:own] for name, values in currents._asdict().items()}
    figures = counts(prepared, by, status, failed) | {
        "max_ikss_ka": by["bus"].max(arrays["ikss_ka"]),
        "min_ikss_ka": by["bus"].min(arrays["ikss_ka"]),
        "max_ip_ka": by["bus"].max(arrays["ip_ka"]),
    }
    if chosen.is_max and (duty := protection.duty_percent(prepared, currents.ikss_ka)) is not None:
        known = ~np.isnan(duty)
        arrays |= {"fault_duty_percent": duty, "over_fault_rating": flag(duty > 100, known)}
        over = by["branch"].count(duty > 100)
        figures["branches_over_fault_rating"] = _if_any(over, by["branch"].count(known))
    if chosen.checks_fuses:
        need, verdict = protection.check_fuses(
            prepared, currents.ikss_ka, network.infeeds.bus, clearing_a
        )
        arrays |= {"fuse_need_percent": need, "fuse_verdict": verdict}
        too_slow = verdict == protection.NOT_CLEARED
        arrays["fuse_too_slow"] = flag(too_slow, too_slow | (verdict == protection.CLEARED))
        cleared, late, unfused, shared = (by["customer"].count(verdict == k) for k in range(4))
        figures["customers_not_cleared"] = _if_any(late, cleared + late)
        figures["customers_without_fuse"] = unfused
        figures["customers_with_shared_fault"] = _if_any(shared, cleared + late + shared)
    if chosen.at_bus is not None:
        arrays |= _chosen_fault(prepared, grid, chosen)

    stored = {f"{row}_status": values for row, values in status.items()}
    stored["subsystem_status"] = failed * np.int8(FAILED)
    rows, figures["assumed_rows"] = _assumptions(prepared, gaps)
    return PartResult(
        BUILT_IN.variables(stored) | SCHEMA.variables(arrays) | SCHEMA.rows(ASSUMPTIONS.name, rows),
        figures,
        describe_failures(prepared, dict.fromkeys(np.flatnonzero(failed).tolist(), _SINGULAR)),
        {SOLVER},
        {"solved_by": {METHOD: int(np.count_nonzero(~failed))}},
    )


def _if_any(count: np.ndarray, checked: np.ndarray) -> np.ndarray:
    """Where nothing was checked, a count of 0 would pass for good health."""
    return count if checked.all() else np.where(checked > 0, count, np.nan)


def _chosen_fault(prepared: Prepared, grid: Grid, chosen: FaultSettings) -> dict[str, Real]:
    own = prepared.own_buses
    bus = np.flatnonzero(grid["buses"].strings("bus_id")[:own] == chosen.at_bus).astype(np.int32)
    if not len(bus) or prepared.dead_buses[bus[0]]:
        return {}
    # With an impedance at every source, the layout leaves no current among links undecided.
    weak = grid.changed("sources", short_circuit_mva=np.ones(len(grid["sources"])))
    network = fault_network(prepare(weak, prepared.substations, own, keep=bus), grid, chosen)
    voltage_pu, current_ka = during_fault(network, int(bus[0]), SolverOptions("superlu"))
    return {"fault_voltage_pu": voltage_pu[:own], "fault_current_ka": current_ka}


def _assumptions(prepared: Prepared, gaps: list[Gap]) -> tuple[dict[str, list], np.ndarray]:
    """Return the rows of `assumptions`, and how many of the grid's each substation has in them."""
    grid, topology, count = prepared.grid, prepared.topology, len(prepared.substations)
    first_kind = {kind.table: kind.name for kind in reversed(KINDS)}
    rows: list[tuple] = []
    totals = np.zeros(count, int)
    for name in dict.fromkeys(gap.table for gap in gaps):
        table = grid[name]
        if count == 1:
            home = np.zeros(len(table), np.int8)
        elif name in first_kind:
            home = topology["branch_substation"][branch_slices(grid)[first_kind[name]]]
        else:
            home = topology["substation"][table["bus_id"]]
        own = [gap for gap in gaps if gap.table == name]
        totals += np.bincount(home[np.any([gap.rows for gap in own], axis=0)], minlength=count)
        for gap in own:
            for k in np.flatnonzero(np.bincount(home[gap.rows])).tolist():
                here = gap.rows & (home == k)
                size = int(np.count_nonzero(here))
                # Reading the id of every line would take longer than the calculation.
                ids = name_rows(table, here) if size <= _MOST_NAMED else ""
                rows.append((prepared.substations[k], name, gap.missing, gap.assumed, size, ids))
    names = [column.name for column in ASSUMPTIONS.columns]
    return {name: [row[k] for row in rows] for k, name in enumerate(names)}, totals
