"""The capacities of all customers, stations, transformers and feeders of one state, as results."""

from functools import cache, cached_property
from typing import Any

import numpy as np

from ....data_schemas.results.declaration import CONDITIONAL, DEENERGISED, FAILED, OK
from ....data_schemas.stores.results_store import PartResult
from ....kernels.arrays import Index
from ....partitioning.supply import HIGHEST_LV_KV
from ...flow.assessment import assess, flag
from ...flow.load_flow import LoadFlow
from ...flow.phase_flow import PhaseFlow
from ...flow.settings import SolveSettings
from ...flow.totals import by_substation
from ...model import supply_zones
from ...model.kinds import KINDS, branch_slices
from ...model.prepared import Prepared
from .criteria import AT_BRANCHES
from .hosting import Hosting
from .places import CODES, ITSELF, Capacities, Places
from .schema import FULL_BELOW_KW, GROUPS, SCHEMA, SINGLE_PHASE, STATIONS
from .settings import DIRECTIONS, CapacitySettings


class Survey:
    """All the capacities of one load flow."""

    def __init__(self, flow: LoadFlow, solving: SolveSettings, settings: CapacitySettings) -> None:
        self._flow, self._prepared, self._solving = flow, flow.prepared, solving
        self._station, self._station_bus = stations(flow.prepared)
        self._hosting = Hosting(flow, solving, settings, self._station_bus)
        self._names, self._bus = Names(flow.prepared), flow.prepared.grid["loads"]["bus_id"]

    def result(self) -> PartResult:
        """Return the load flow's result with the capacities."""
        result, columns = assess(self._flow, self._solving.limits), {}
        status = np.asarray(result.arrays["bus_status"].values)
        by = by_substation(self._prepared)["customer"]
        for direction in DIRECTIONS:
            found = self._of_customers(direction)
            full = found.kw < FULL_BELOW_KW
            known = found.limit <= CODES["none"]
            columns |= self._columns(direction, found, self._names.customers)
            columns[f"no_room_for_{direction}"] = flag(full, known)
            result.substations[f"min_{direction}_capacity_kw"] = by.min(found.kw)
            result.substations[f"customers_without_{direction}_capacity"] = by.count(full)
            if isinstance(self._flow, PhaseFlow):
                found = self._on_one_phase(self._flow, direction)
                columns |= self._columns(SINGLE_PHASE + direction, found, self._names.customers)
        result.arrays |= SCHEMA.variables(columns)
        result.arrays |= SCHEMA.rows(STATIONS.name, self._of_stations(status))
        result.arrays |= SCHEMA.rows(GROUPS.name, self._of_groups(status))
        return result

    def _of_customers(self, direction: str) -> Capacities:
        connected = self._prepared.is_customer
        bus, place = np.unique(self._bus[connected], return_inverse=True)
        found = Capacities.empty(len(connected), "deenergised")
        found.put(connected, self._hosting.capacities(Places.of(bus), direction).take(place))
        return found

    def _on_one_phase(self, flow: PhaseFlow, direction: str) -> Capacities:
        """Return the least over the phases that each customer is connected to."""
        legs, found = flow.model.legs, Capacities.empty(len(self._bus), "deenergised")
        own = np.flatnonzero(self._prepared.is_customer[legs.row])
        load = legs.row[own]
        places = Places.of(self._bus[load], load=load, pair=legs.place[own])
        by_leg = self._hosting.capacities(places, direction)
        order = np.lexsort((by_leg.kw, load))
        loads, first = np.unique(load[order], return_index=True)
        found.put(loads, by_leg.take(order[first]))
        return found

    def _of_stations(self, status: np.ndarray) -> dict[str, Any]:
        ids, bus = self._names.of_branches(self._station), self._station_bus
        is_lv = self._prepared.model.nominal_kv[bus] <= HIGHEST_LV_KV
        columns = self._rows(self._station, Places.of(bus), ids, status)
        return columns | {
            "transformer_id": ids,
            "side": np.where(is_lv, "lv", "mv"),
            "bus_id": self._names.of_rows("buses", bus),
        }

    def _of_groups(self, status: np.ndarray) -> dict[str, Any]:
        prepared, parts = self._prepared, []
        loads = np.flatnonzero(prepared.is_customer & ~prepared.dead_buses[self._bus])
        zonings = {"transformer": supply_zones.transformers, "feeder": supply_zones.feeders}
        for kind, zoning in zonings.items():
            zone = zoning(prepared).bus[self._bus[loads]]
            order = np.argsort(zone, kind="stable")[np.count_nonzero(zone == supply_zones.NONE) :]
            head, sizes = np.unique(zone[order], return_counts=True)
            places = Places.of(self._bus[loads[order]], sizes, loads[order])
            ids = self._names.of_branches(head)
            own = {"kind": np.full(len(head), kind), "asset_id": ids, "customers": sizes}
            parts.append(self._rows(head, places, ids, status) | own)
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def _rows(
        self, branch: Index, places: Places, ids: np.ndarray, of_bus: np.ndarray
    ) -> dict[str, Any]:
        """Return the columns that both tables have, for places that are named by a branch."""
        substation = self._prepared.topology["branch_substation"][branch]
        status = np.full(len(branch), OK, np.int8)
        for worse in (CONDITIONAL, DEENERGISED, FAILED):
            status[places.owner[of_bus[places.bus] == worse]] = worse
        names = np.array(self._prepared.substations, object)
        columns = {"substation_id": names[substation], "status": status}
        for direction in DIRECTIONS:
            found = self._hosting.capacities(places, direction)
            columns |= self._columns(direction, found._replace(kw=found.kw * places.sizes), ids)
        return columns

    def _columns(self, name: str, found: Capacities, own_ids: np.ndarray) -> dict[str, Any]:
        return {
            f"{name}_capacity_kw": found.kw,
            f"{name}_limit": found.limit,
            f"{name}_limit_id": self._names.of_limits(found, own_ids),
        }


def stations(prepared: Prepared) -> tuple[Index, Index]:
    """Return the MV/LV transformers' branches, once for each of two terminals, and those buses."""
    where, (start, end) = branch_slices(prepared.grid), prepared.network.branches[:2]
    is_lv = prepared.model.nominal_kv <= HIGHEST_LV_KV
    branch = np.r_[where["transformer"]].astype(np.int32)
    branch = branch[
        prepared.model.in_service[branch] & (is_lv[start[branch]] != is_lv[end[branch]])
    ]
    branch, bus = np.repeat(branch, 2), np.column_stack([start[branch], end[branch]]).ravel()
    # The open end of a transformer is no bus of the grid.
    return branch[bus < prepared.own_buses], bus[bus < prepared.own_buses]


class Names:
    """The ids of a grid's rows, as arrays of strings."""

    def __init__(self, prepared: Prepared) -> None:
        self._grid = prepared.grid
        # A store reads a column again at each use.
        self._ids = cache(lambda table: prepared.grid[table].ids)

    @cached_property
    def customers(self) -> np.ndarray:
        return self._grid["loads"].strings("load_id")

    def of_rows(self, table: str, rows: np.ndarray) -> np.ndarray:
        rows, place = np.unique(rows, return_inverse=True)
        return np.array(self._ids(table).take(rows).to_pylist(), object)[place]

    def of_branches(self, branch: np.ndarray) -> np.ndarray:
        ids, where = np.full(len(branch), "", object), branch_slices(self._grid)
        for kind in KINDS:
            first, stop = where[kind.name].start, where[kind.name].stop
            if (own := (branch >= first) & (branch < stop)).any():
                ids[own] = self.of_rows(kind.table, branch[own] - first)
        return ids

    def of_limits(self, found: Capacities, own_ids: np.ndarray) -> np.ndarray:
        """Return where each limit lies. `own_ids` stand for the additions themselves."""
        ids = np.where(found.limit == CODES["voltage_step"], own_ids, "").astype(object)
        at_branch = np.isin(found.limit, [CODES[name] for name in AT_BRANCHES])
        at_customer = ~at_branch & (found.row != ITSELF)
        ids[at_branch] = self.of_branches(found.row[at_branch])
        ids[at_customer] = self.customers[found.row[at_customer]]
        return ids
